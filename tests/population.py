"""Devices as labs have them: each with all the usual faults at once, and none of them stated.

The light comes from the Langevin equations and the input-output relation, solved for random inputs
in the frequency domain. So nothing here shares a formula with the fit. κ is stated as 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import welch

import kposense as kp

KINDS = "homodyne", "I/Q", "spectra"
PRIOR, DT, SAMPLES = (0.7, 2.3), 0.1, 1 << 19
NU = 2 * np.pi * np.fft.rfftfreq(SAMPLES, DT)
TIME = DT * np.arange(SAMPLES)


def white(generator, rows):
    return np.fft.rfft(generator.standard_normal((rows, SAMPLES)))


def output_quadratures(sensor, omega, generator):
    """X and P of the light that leaves, with the vacuum's variance at 1."""
    kappa, vacuum = sensor.kappa, white(generator, 2)
    force = np.sqrt(kappa) * (vacuum + np.sqrt(2 * sensor.thermal) * white(generator, 2))
    damped, b, c = 1j * NU + kappa / 2, omega - sensor.epsilon, -omega - sensor.epsilon
    inside = np.array([damped * force[0] + b * force[1], c * force[0] + damped * force[1]])
    return np.fft.irfft(np.sqrt(kappa) * inside / (damped**2 - b * c) - vacuum)


@dataclass(frozen=True)
class Faults:
    """Those of the local oscillator and the detector. The defaults leave only a low-pass.

    Attributes:
        jitter, drift: in radians, as the rms and from end to end.
        flicker: the 1/f noise at κ, over the vacuum's.
        tone: its frequency, and its power over that of the vacuum in a band of κ.
        ripple: the amplitude in dB, and the period, of a ripple whose phase changes between traces.
    """

    corner: float = 6.0
    jitter: float = 0.0
    drift: float = 0.0
    flicker: float = 0.0
    tone: tuple = (0.0, 0.0)
    ripple: tuple = (0.0, 1.0)

    def phase(self, generator):
        wobble = np.fft.irfft(white(generator, 1)[0] * (NU < 0.005) * (NU > 0))
        return self.jitter * wobble / wobble.std() + self.drift * (TIME / TIME[-1] - 0.5)

    def volts(self, sensor, omega, generator):
        """A real trace, or I + iQ."""
        x, p = output_quadratures(sensor, omega, generator)
        lags = np.pi / 2 * np.arange(sensor.currents)[:, np.newaxis]
        angles = sensor.phi + self.phase(generator) - lags
        light = np.sqrt(sensor.eta) * (x * np.cos(angles) + p * np.sin(angles))
        light = np.fft.rfft(light) + np.sqrt(1 - sensor.eta) * white(generator, sensor.currents)
        decibels = self.ripple[0] * np.sin(2 * np.pi * (NU / self.ripple[1] + generator.random()))
        filtered = light * 10 ** (decibels / 20) / (1 + 1j * NU / self.corner)
        flicker = np.sqrt(self.flicker / np.maximum(NU, NU[1])) * white(generator, sensor.currents)
        tone = np.sqrt(self.tone[1] * DT * 2 / np.pi) * np.cos(self.tone[0] * TIME - lags)
        currents = np.fft.irfft(filtered + flicker) + tone
        return currents[0] if sensor.currents == 1 else currents[0] + 1j * currents[1]

    def pair(self, sensor, omega, seed):
        """With the pump on, and with it off."""
        generator = np.random.default_rng(seed)
        return [self.volts(each, omega, generator) for each in (sensor, replace(sensor, epsilon=0))]


def as_spectrum(volts):
    frequency, power = welch(volts, 1 / DT, nperseg=4096)
    return kp.Spectra(frequency, power, "power")


def device(kind, seed):
    """The stated sensor, the true one, its frequency, and the faults."""
    generator = np.random.default_rng((KINDS.index(kind), seed))
    uniform, normal = generator.uniform, generator.normal
    omega, is_iq = uniform(0.8, 2.0), kind == "I/Q"
    stated = kp.Sensor(
        uniform(0.65, 0.93) * kp.critical_drive(omega),
        uniform(0, np.pi),
        uniform(0.1, 0.8) / (1 + is_iq),
        detection="heterodyne" if is_iq else "homodyne",
    )
    if not is_iq and seed % 2:
        stated = replace(stated, phi=float(kp.optimal_phase(stated, omega)))
    true = replace(
        stated,
        epsilon=stated.epsilon * normal(1, 0.01),
        kappa=normal(1, 0.03),
        eta=min(stated.eta * normal(1, 0.07), 1 / stated.currents),
        phi=stated.phi + np.radians(normal(0, 1.5)),
        thermal=uniform(0, 0.05),
    )
    faults = Faults(
        corner=uniform(4, 10),
        jitter=uniform(0, 0.1),
        drift=uniform(-0.1, 0.1),
        flicker=uniform(0, 0.03),
        tone=(uniform(0.2, 5), 10 ** uniform(-2.5, 0)),
        ripple=(0.1, uniform(1.5, 8)),
    )
    return stated, true, omega, faults


def estimated(kind, seed):
    """The estimate with default settings, and the true frequency."""
    stated, true, omega, faults = device(kind, seed)
    on, off = faults.pair(true, omega, (9, KINDS.index(kind), seed))
    if kind == "spectra":
        return kp.estimate(as_spectrum(on), stated, PRIOR, pump_off=as_spectrum(off)), omega
    return kp.estimate(on, stated, PRIOR, pump_off=off, dt=DT), omega


def outcome(kind, seed):
    """Whether the verdict is good, whether the interval covers, and the error in error bars."""
    found, omega = estimated(kind, seed)
    covers = found.interval[0] <= omega <= found.interval[1]
    return found.fit_ok, covers, (found.omega - omega) / found.std
