"""Records with Kerr from us, from QuTiP and from dynamiqs, on one core.

The peers get their fastest solver, for pure states, with one step a sample, and the fewest levels
at which the master equation's photon number is right to 1%. Our error is shown beside that.
"""

import itertools
import sys
from pathlib import Path

from harness import best_time, one_core, show

one_core()
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import dynamiqs as dq
import jax
import numpy as np
import qutip as qt
from independent import fock_system, qutip_records

import kposense as kp
from kposense.simulation.kerr import FockStates

DT, STEPS = 0.02, 2000


def photons(sensor, levels):
    a, h, c, _ = fock_system(sensor, 1, levels)
    return qt.expect(a.dag() * a, qt.steadystate(h, [c]))


def our_photons(sensor):
    """The mean over 16 long records, and its standard error."""
    states, streams = FockStates(np.ones((1, 16))), np.random.default_rng(1).spawn(16)
    looks = [
        (states.advance(sensor, np.ones(250), DT, streams), states.photons)[1] for _ in range(8000)
    ]
    means = np.mean(looks[10:], axis=0)
    return means.mean(), means.std(ddof=1) / 4


def dynamiqs_records(sensor, levels, n):
    _, h, c, _ = fock_system(sensor, 1, levels)
    h, c = (dq.asqarray(operator.full(), layout=dq.dia) for operator in (h, c))
    times, keys = DT * np.arange(STEPS + 1), jax.random.split(jax.random.key(1), n)
    method = dq.method.Rouchon1(dt=DT)
    result = dq.dssesolve(h, [c], dq.fock(levels, 0), times, keys, method=method, save_states=False)
    return np.asarray(result.measurements)[:, 0] * DT


def compare(sensor):
    exact = photons(sensor, 120)
    levels = next(n for n in itertools.count(6, 2) if abs(photons(sensor, n) / exact - 1) < 0.01)
    mean, error = our_photons(sensor)
    ours = 512 * STEPS / best_time(lambda: kp.simulate(sensor, 1, STEPS * DT, DT, 512, seed=1))
    show(f"χ = {sensor.chi:g}, ε = {sensor.epsilon:g}: thousand samples a second", ours / 1e3)
    show("  our photon number's error, in %", 100 * (mean / exact - 1), least=-1, most=1)
    show("  its standard error", 100 * error / exact)
    show("  the peers' levels", levels)
    time = best_time(
        lambda: qutip_records(sensor, 1, STEPS * DT, DT, 4, levels, seed=1, substeps=1), 2
    )
    show("  our speed over QuTiP's", ours * time / (4 * STEPS), least=100)
    times = [best_time(lambda n=n: dynamiqs_records(sensor, levels, n), 2) / n for n in (16, 128)]
    show("  our speed over dynamiqs's", ours * min(times) / STEPS, least=10)


for epsilon, chi in ((1, 0.02), (1, 0.1), (1.4, 0.02)):
    compare(kp.Sensor(epsilon, 0.1072, 1, chi=chi))
