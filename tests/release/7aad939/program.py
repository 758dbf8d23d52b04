"""A user's program, with every public name, argument and result attribute of release 7aad939.

It writes two scratch files in the working folder, and prints what it found as JSON. `values` holds
the numbers. `estimates` holds each (ω, error bar) from measured traces.
"""

import json
from dataclasses import astuple, replace
from math import pi, radians
from pathlib import Path

import numpy as np

import kposense as kp

LAB = Path(__file__).parent / "lab"
values, estimates = {}, {}


def keep(label, result, attributes=""):
    """Note a result, or its attributes. Of a long array, a few evenly spaced elements do."""
    for name in attributes.split() or [""]:
        value = getattr(result, name) if name else result
        value = np.asarray(astuple(value)[:6] if isinstance(value, kp.Sensor) else value)
        some = value.ravel()[:: value.size // 7 + 1]
        values[f"{label} {name}".strip()] = {"shape": value.shape, "some": some.tolist()}


# The device and its records
sensor = kp.Sensor(epsilon=1.8, phi=0.1, eta=0.8, kappa=2.0, thermal=0.05, chi=0.0)
cold, kerr = kp.Sensor(1.8, 0.1, 0.8, 2.0, 0.0, 0.0), replace(sensor, epsilon=1.2, chi=0.04)
prior = (1.4, 4.6)
keep("Sensor", kerr, "epsilon phi eta kappa thermal chi")
try:
    kp.Sensor(1.0, 0.0, eta=2.0)
except kp.InputError as error:
    keep("InputError", isinstance(error, ValueError))

steady = kp.simulate(
    sensor=sensor, omega=2.0, duration=20, dt=0.05, n=3, seed=(1, 2), first=4, start="steady"
)
records = kp.simulate(cold, 2.0, 30, 0.01, 100, seed=1)
keep("simulate", steady, "dy dt start duration")
keep("simulate with Kerr", kp.simulate(kerr, 2.0, 2, 0.05, seed=1), "dy start")
keep("Records", kp.Records(dy=[0.1, np.nan, 0.3], dt=0.5, start="steady"), "dy dt start duration")

# The posterior
found = kp.posterior(records=steady, sensor=sensor, prior=(1.6, 4.6), times=[5, 20])
keep("posterior", found, "mean mode std peaks at_edge times")
keep("posterior interval", [found.interval(), found.interval(level=0.5)])
keep("posterior quantile", found.quantile(q=0.1))
keep("posterior density", np.trapezoid(found.density * found.omega, found.omega))
keep("posterior course", [early.std for early in found.course])
keep("posterior warnings", len(found.warnings))
keep("pooled posterior", kp.posterior([steady, records], [sensor, cold], (1.6, 4.6)), "mean std")
grid = np.linspace(0, 2, 2001)
own = kp.Posterior(omega=grid, density=grid**2, times=np.ones(1), course=(found,))
keep("Posterior", own, "omega density mean mode std times")

# Bounds, and the next settings
keep("fisher_rate", kp.fisher_rate(sensor=sensor, omega=2.0))
keep("quantum_fisher_rate", kp.quantum_fisher_rate(sensor=sensor, omega=2.0))
keep("optimal_phase", kp.optimal_phase(sensor=sensor, omega=2.0))
information = kp.fisher_information(sensor=sensor, omega=2.0, times=[1, 10], start="steady")
keep("fisher_information", information)
bound = kp.cramer_rao_bound(sensor=sensor, omega=2.0, duration=10, n=3, start="steady")
keep("cramer_rao_bound", bound)
chosen = kp.next_settings(found=found, sensor=sensor, max_photons=5, risk=0.01)
keep("next_settings", chosen, "sensor threshold_risk fisher_rate warnings")
keep("first settings", kp.next_settings(prior, sensor, max_photons=5), "sensor")

# The paper's estimator
filtering = {"v": 0.5, "f_max": 1e4, "guess": 2.4, "state_variance": 2e-3}
binning = {"peak_share": 0.35, "peak_bins": 4, "bins": 100}
track = kp.run_ekf(records=records, sensor=cold, prior=prior, times=[10, 20], **filtering)
keep("run_ekf", track, "times omega variance")
keep("run_ekf restarts", [len(times) for times in track.restarts])
peak = kp.fit_peak(estimates=track.omega[:, -1], **binning)
keep("fit_peak", peak, "mode amplitude mu sigma alpha ok failure")
modes = kp.resample_peaks(estimates=track.omega, resamples=4, seed=2, **binning)
keep("resample_peaks", modes)
keep("error_statistics", kp.error_statistics(estimates=modes, omega=2.0), "mean std mse failed")

paper = {"estimator": "ekf", "margin": 0.2, "warm_start": True, **filtering, **binning}
protocols = {
    "with a named update": paper | {"update": "geometric"},
    "with an update of its own": paper | {"update": lambda now, critical: now + 0.01},
    "with the posterior": {
        "estimator": "posterior",
        "epsilon0": 1.5,
        "max_photons": 4,
        "risk": 0.01,
        "pool": False,
    },
}
for label, options in protocols.items():
    sizes = {"duration": 40, "dt": 0.01, "n": 64, "iterations": 2}
    run = kp.run_protocol(sensor=cold, omega=2.0, prior=prior, seed=3, repeat=1, **sizes, **options)
    keep(f"run_protocol {label}", run, "outcome estimate")
    keep(f"last iteration {label}", run.iterations[-1], "sensor estimate std note")

# Feedback
oscillator = kp.Oscillator(omega=lambda t: 2.4 + 1e-3 * t, dt=0.05, seed=4, diffusion=1e-5)
loop = kp.FeedbackLoop(
    sensor=sensor, prior=prior, dt=0.05, max_photons=5, risk=0.01, diffusion=1e-5, step_rate=1e-7
)
for _ in range(4):
    loop.update(oscillator.run(loop.sensor, 50))
loop.update(dy=oscillator.run(sensor=sensor, samples=50), sensor=sensor)
loop.save(path="loop.npz")
loop = kp.FeedbackLoop.load(path="loop.npz")
keep("Oscillator", oscillator, "time omega photons")
keep("FeedbackLoop", loop, "sensor time")
keep("FeedbackLoop posterior", loop.posterior, "mean std")

# Measured traces
MHZ, STEP = 2e6 * pi, 25e-9
first, second, off = (np.load(LAB / f"{name}.npy") for name in ("first", "second_a", "pump_off"))
np.savez("scope.npz", signal=first, other=first[::-1])
traces = kp.read_traces(paths=["scope.npz"], channel="signal", dt=STEP)
keep("read_traces", traces, "dt names channel warnings")
keep("read_traces records", [traces.records[0][10:14], traces.records[0][:][-4:]])
keep("read_traces stored", traces.stored is None)

weak = kp.Sensor(1.64 * MHZ, radians(106), 0.6, 2 * MHZ, 0.05)
strong = replace(weak, epsilon=2.15 * MHZ, phi=radians(160))
prior = (1.4 * MHZ, 4.6 * MHZ)
np.savez("scope.npz", signal=second, other=second[::-1])
results = {
    "a file": kp.estimate(
        traces="scope.npz",
        sensor=strong,
        prior=prior,
        pump_off=off,
        dt=STEP,
        channel="signal",
        uncertainties={"epsilon": 0.005 * strong.epsilon, "eta": 0.02},
        mask=[12 * MHZ, (15 * MHZ, 15.5 * MHZ)],
    ),
    "two settings": kp.estimate(
        [kp.read_traces(LAB / "first.npy", dt=STEP), second],
        [weak, strong],
        prior,
        pump_off=[off, off],
        dt=STEP,
        uncertainties=[{"phi": 0.01}, {"phi": 0.01}],
    ),
    "Records": kp.estimate(
        kp.simulate(cold, 2, 2000, 0.05, seed=5, start="steady"), cold, (1.6, 4.6)
    ),
}
for label, result in results.items():
    estimates[label] = result.omega, result.std
    estimates[f"{label}, posterior"] = result.posterior.mean, result.posterior.std
    low, high = result.interval
    keep(f"{label} fit_ok", result.fit_ok)
    keep(f"{label} is ordered", [low < result.omega < high, result.std_statistical > 0])
    keep(f"{label} types", [isinstance(result.budget, dict), isinstance(result.warnings, tuple)])
    for part in result.spectra:
        columns = np.array([part.frequency, part.measured, part.model, part.residuals])
        keep(f"{label} spectrum, pumped {part.pumped}", [isinstance(part.name, str), columns.any()])

print(json.dumps({"values": values, "estimates": estimates}))
