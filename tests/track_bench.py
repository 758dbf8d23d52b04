"""Traces whose frequency moves, for the tests and the benchmarks of tracking.

They come from the Langevin equations and the input-output relation, by a method of their own.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

import kposense as kp

DT = 0.1
IQ = {"detection": "heterodyne"}
# Each is a sensor, its mean frequency, the prior, and the size of the frequency's changes.
DEVICES = {
    "cold homodyne": (kp.Sensor(1.009, 2.7437, 0.2), 1.0, (0.7, 2.3), 0.03),
    "cold I/Q": (kp.Sensor(1.009, 0.3, 0.1, **IQ), 1.0, (0.7, 2.3), 0.03),
    "hot homodyne": (kp.Sensor(0.9, 2.0, 0.2, thermal=20), 1.2, (0.8, 2.3), 0.1),
    "hot I/Q": (kp.Sensor(0.0, 0.0, 0.1, thermal=200, **IQ), -3.0, (-7.0, 7.0), 1.5),
}
_HELD = 100  # samples for which the frequency is constant


def course(kind, samples, seed=0):
    """A change of about ±1 at each sample: "fixed", "swings", "steps" or "wanders"."""
    x = (np.arange(samples // _HELD) + 0.5) / (samples // _HELD)
    walk = np.cumsum(np.random.default_rng(seed).normal(size=len(x)))
    shapes = {
        "fixed": 0 * x,
        "swings": np.sin(6 * np.pi * x),
        "steps": np.array([0.0, 1, -1, 0.5])[(4 * x).astype(int)],
        "wanders": np.interp(walk, [walk.min(), walk.max()], [-1, 1]),
    }
    return np.repeat(shapes[kind], _HELD)


def current(sensor, omegas, seed, dt=DT, drive=1.0):
    """dy at a frequency for each sample, and with ε times the `drive` of each."""
    generator, count = np.random.default_rng(seed), len(omegas) // _HELD
    epsilons = (sensor.epsilon * drive * np.ones(len(omegas)))[::_HELD]
    steps, roots = _exact_steps(sensor, omegas[::_HELD], epsilons, dt)
    kicks = roots @ generator.standard_normal((count, roots.shape[1], _HELD))
    kicks, move = np.ascontiguousarray(kicks.transpose(2, 0, 1)), steps[:, :2, :2]
    # First what each stretch's own noise leaves, and then the state with which each begins.
    own = np.zeros((count, 2))
    for kick in kicks:
        own = np.einsum("nij,nj->ni", move, own) + kick[:, :2]
    state, across = np.zeros((count, 2)), np.linalg.matrix_power(move, _HELD)
    state[0] = generator.normal(0, np.sqrt(sensor.thermal + 0.5), 2)
    for k in range(1, count):
        state[k] = across[k - 1] @ state[k - 1] + own[k - 1]
    for kick in kicks:
        kick += np.einsum("nij,nj->ni", steps[:, :, :2], state)
        state = kick[:, :2]
    dy = kicks[..., 2] if sensor.currents == 1 else kicks[..., 2] + 1j * kicks[..., 3]
    return dy.T.ravel()


def _exact_steps(sensor, omegas, epsilons, dt):
    """Of x, p and the samples, and the root of their noise's covariance, by Van Loan's method."""
    k, phases = sensor.kappa, sensor.phi - np.pi / 2 * np.arange(sensor.currents)
    values, places = np.unique(np.round(omegas, 4) + 1j * epsilons, return_inverse=True)
    size = 2 + len(phases)
    drift, noise = np.zeros((len(values), size, size)), np.eye(size)
    drift[:, 0, 0] = drift[:, 1, 1] = -k / 2
    drift[:, 0, 1], drift[:, 1, 0] = values.real - values.imag, -values.real - values.imag
    readout = np.sqrt(2 * k * sensor.eta) * np.transpose([np.cos(phases), np.sin(phases)])
    drift[:, 2:, :2] = readout
    noise[:2, :2] *= k * (sensor.thermal + 0.5)
    noise[2:, :2], noise[:2, 2:] = -readout / 2, -readout.T / 2
    loan = expm(dt * np.block([[-drift, noise + 0 * drift], [0 * drift, drift.mT]]))
    steps = loan[:, size:, size:].mT
    return steps[places], np.linalg.cholesky(steps @ loan[:, :size, size:])[places]


def volts(dy, dt=DT):
    """Behind one pole at 8κ, with a gain and an offset. Q has 3% more gain than I."""
    kept = np.exp(-8 * dt)
    filtered = lfilter([0.05], [1, -kept], dy) + 0.004
    return filtered + 0.03j * filtered.imag if np.iscomplexobj(dy) else filtered


def traces(name, kind, duration, seed):
    """Volts with the pump on and with it off, and the true frequency at each sample."""
    sensor, omega, _, size = DEVICES[name]
    omegas = omega + size * course(kind, round(duration / DT), (seed, 0))
    off = current(replace(sensor, epsilon=0.0), np.full(len(omegas), omega), (seed, 2))
    return volts(current(sensor, omegas, (seed, 1))), volts(off), omegas


def tracked(name, on, window, **options):
    sensor, _, prior, _ = DEVICES[name]
    given = {"sensor": sensor, "prior": prior, "dt": DT, "aliasing": False} | options
    return kp.track(on, window=window, **given)


def truth_of(found, omegas):
    """The mean true frequency in each window."""
    size = round(found.window / DT)
    return omegas[: size * len(found.time)].reshape(-1, size).mean(axis=1)


def scores_of(found, omegas):
    """The errors of the good windows, over their error bars."""
    return ((found.omega - truth_of(found, omegas)) / found.std)[found.window_ok]
