"""Detection chains with their usual defects, for the tests and the benchmarks.

The spectra come from the drift matrix itself, and the noise from a transform of random numbers. So
nothing here shares a formula with the fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import welch

import kposense as kp

TWO_PI = 2 * np.pi


def emitted(sensor, omega, nu, jitter=0.0):
    """The homodyne spectrum over the vacuum's, 1 + ηκ u R (A + Aᵀ + κ(2n + 1)) R† uᵀ."""
    kappa, epsilon = sensor.kappa, sensor.epsilon
    a, b, c = 1j * nu + kappa / 2, omega - epsilon, -omega - epsilon  # A = [[−κ/2, b], [c, −κ/2]]
    determinant, heat = a * a - b * c, 2 * kappa * sensor.thermal

    def at(phi):
        x, p = (np.cos(phi) * a + np.sin(phi) * c), (np.cos(phi) * b + np.sin(phi) * a)
        x, p = x / determinant, p / determinant
        form = heat * (abs(x) ** 2 + abs(p) ** 2) + 2 * (b + c) * (x * p.conj()).real
        return 1 + sensor.eta * kappa * form

    if not jitter:
        return at(sensor.phi)
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    return sum(w * at(sensor.phi + jitter * x) for x, w in zip(nodes, weights, strict=True)) / (
        weights.sum()
    )


@dataclass(frozen=True)
class Chain:
    """One pole at `corner`, and dark noise of `dark` × (1 + `knee`/ν + (ν/`rise`)²) behind it."""

    corner: float = 5.0
    dark: float = 0.0
    knee: float = 0.0
    rise: float = np.inf
    jitter: float = 0.0
    gain: float = 0.0  # in dB, with the pump on
    modes: tuple = ()  # of (centre, width, height), with the pump on

    def power(self, sensor, omega, nu, role="on"):
        nu = np.maximum(np.abs(nu), 1e-9)
        dark = self.dark * (1 + self.knee / nu + (nu / self.rise) ** 2)
        if role == "dark":
            return dark
        light = emitted(
            sensor if role == "on" else replace(sensor, epsilon=0), omega, nu, self.jitter
        )
        if role == "on":
            light = light + sum(h / (1 + (2 * (nu - c) / w) ** 2) for c, w, h in self.modes)
            light = light * 10 ** (self.gain / 10)
        return light / (1 + (nu / self.corner) ** 2) + dark

    def trace(self, sensor, omega, role, samples, dt, generator):
        """Gaussian noise with that spectrum, as behind an ideal filter against aliases."""
        nu = TWO_PI * np.fft.rfftfreq(samples, dt)
        white = generator.standard_normal((len(nu), 2), dtype=np.float32).view(np.complex64)[:, 0]
        coarse = np.unique(np.r_[nu[1:2000], np.geomspace(nu[1], nu[-1], 20_000)])
        size = np.interp(nu, coarse, np.sqrt(self.power(sensor, omega, coarse, role)))
        return np.fft.irfft(size * white, samples)

    def spectrum(self, sensor, omega, role, nu, averages, generator, **settings):
        """Independent points of a gamma law. With κ = 1 they are in rad/s, and so Hz are ν/2π."""
        noise = generator.gamma(averages, 1 / averages, len(nu))
        power = self.power(sensor, omega, nu, role) * noise
        return kp.Spectra(nu / TWO_PI, 10 * np.log10(power), "dB", **settings)


def welch_spectrum(samples, dt, length, padding=1, overlap=0, **settings):
    """As a script or an FFT analyser has it, with a Hann window. Padding correlates the points."""
    frequency, power = welch(samples, 1 / dt, "hann", length, overlap, padding * length)
    return kp.Spectra(frequency, power, "power", **settings)


# The devices of the cases: a squeezer near resonance, and two that are detuned by κ.
SQUEEZER = kp.Sensor(0.35, np.radians(45), 0.85)
DIM, LOSSY = kp.Sensor(0.9, np.radians(170), 0.1), kp.Sensor(1.009, 2.7437, 0.2)
PLACES = {SQUEEZER: (0.02, (0.0, 0.3)), DIM: (1.0, (0.7, 2.3)), LOSSY: (1.0, (0.7, 2.3))}
DT = 0.05


def fitted_traces(sensor, chain, seed, roles=("on", "off"), samples=1 << 20, **options):
    """The estimate from traces of `sensor` behind `chain`, and the true frequency."""
    (omega, prior), generator = PLACES[sensor], np.random.default_rng(seed)
    data = {role: chain.trace(sensor, omega, role, samples, DT, generator) for role in roles}
    others = {"pump_off": data.get("off"), "dark": data.get("dark"), "aliasing": False}
    return kp.estimate(data["on"], sensor, prior, dt=DT, **others | options), omega


OPTICS = Chain(corner=6, dark=0.02, knee=0.1, rise=0.8, jitter=0.04)  # 17 dB to 5 dB of clearance
POINTS, AVERAGES = np.linspace(0.03, 3, 601), 200
QUADRATURES = [replace(SQUEEZER, phi=np.radians(phi)) for phi in (45, 135)]


def four_spectra(seed):
    """Squeezed, anti-squeezed, shot noise and dark noise, of a cavity that is locked."""
    generator = np.random.default_rng(seed)
    chains = [replace(OPTICS, gain=generator.normal(0, 0.05)) for _ in QUADRATURES]
    taken = [*zip(chains, QUADRATURES, ["on"] * 2, strict=True)]
    taken += [(OPTICS, SQUEEZER, role) for role in ("off", "dark")]
    return [c.spectrum(sensor, 0, role, POINTS, AVERAGES, generator) for c, sensor, role in taken]


def fitted_squeezer(seed):
    *on, off, dark = four_spectra(seed)
    guesses = [replace(each, epsilon=0, eta=0.5) for each in QUADRATURES]
    free = "kappa", "epsilon", "eta", "jitter"
    return kp.estimate(on, guesses, (-1e-3, 1e-3), pump_off=off, dark=dark, free=free)


def squeezer_bounds(gain_std=0.1):
    """The least deviations of κ, ε, η and the jitter, by Fisher's matrix of all the points.

    The response and the dark noise are free at every point, and each gain has `gain_std` in dB.
    """
    truth = np.array([1, SQUEEZER.epsilon, SQUEEZER.eta, OPTICS.jitter, 0, 0])

    def logs(values, response=0, dark=0):
        kappa, epsilon, eta, jitter, *gains = values
        shot = np.exp(response) / (1 + (POINTS / OPTICS.corner) ** 2)
        devices = [kp.Sensor(epsilon, each.phi, eta, kappa) for each in QUADRATURES]
        light = [
            shot * 10 ** (gain / 10) * emitted(device, 0, POINTS, jitter)
            for device, gain in zip(devices, gains, strict=True)
        ]
        floor = np.exp(dark) * OPTICS.power(None, 0, POINTS, "dark")
        return np.log(np.array([*light, shot, 0 * shot]) + floor).T

    step = 1e-6
    slopes = np.stack([logs(truth + step * unit) - logs(truth) for unit in np.eye(6)], -1) / step
    nuisances = [logs(truth, step, 0) - logs(truth), logs(truth, 0, step) - logs(truth)]
    basis = np.linalg.qr(np.stack(nuisances, -1))[0]
    own = (slopes - basis @ basis.mT @ slopes).reshape(-1, 6)
    fisher = AVERAGES * own.T @ own + np.diag([0, 0, 0, 0, 1, 1]) / gain_std**2
    deviations = np.sqrt(np.diag(np.linalg.inv(fisher)))
    return dict(zip(("kappa", "epsilon", "eta", "jitter"), deviations, strict=False))
