"""Labs that follow `kposense next` round by round, on an oscillator that can latch. κ = 1.

The oscillator is the Langevin equation of H in the truncated Wigner approximation, with a beam
splitter for the loss. It shares nothing with the package's simulators, or with the fit.
"""

import contextlib
import io
import json
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

import kposense as kp
from kposense.cli.main import main
from kposense.control.limit import Resonator, highest_drive
from kposense.control.plan import RISK

DT, FINER, SAMPLES = 0.1, 4, 1 << 18
ROUNDS, CAP, HORIZON = 5, 20, 1e8
KINDS = "I/Q, one side", "I/Q, both sides", "homodyne"
PUMP = 12_000.0  # the first pump frequency


@numba.njit(cache=True)
def _light(motion, chi, thermal, step, bright, count, generator):
    """X + iP of the output, with the vacuum's variance at 1. It ends early at `bright` photons."""
    kept, lost = math.exp(-step / 2), math.sqrt(-math.expm1(-step))
    heat, inside, out = lost * math.sqrt(2 * thermal), 0j, np.empty(count, np.complex128)
    for k in range(count):
        x, p = inside.real, inside.imag
        photons = (x * x + p * p) / 4
        if photons > bright:
            return out[:k]
        inside = complex(motion[0, 0] * x + motion[0, 1] * p, motion[1, 0] * x + motion[1, 1] * p)
        turn = 1 - 1j * chi * (photons - 1) * step
        inside *= turn / turn.conjugate()
        vacuum = complex(generator.standard_normal(), generator.standard_normal())
        warm = heat * complex(generator.standard_normal(), generator.standard_normal()) / 2
        inside += warm
        inside, out[k] = kept * inside + lost * vacuum + warm, lost * inside - kept * vacuum
    return out


def light(omega, epsilon, chi, thermal, count, generator, step=DT / FINER):
    """From rest. It is short of `count` steps if the oscillator has latched or run away."""
    motion = expm(np.array([[0, omega - epsilon], [-omega - epsilon, 0]]) * step)
    bright = abs(omega / chi) / 2 if chi * omega < 0 else 1e12
    return _light(motion, chi, thermal, step, bright, count, generator)


def latching_rate(omega, epsilon, chi, thermal):
    """Kramers' rate, which `test_limit` holds to `light`."""
    if chi * omega >= 0 or epsilon < 0.5:
        return 0.0
    distance = omega**2 + 0.25 - epsilon**2
    barrier = distance**2 / (8 * abs(chi * omega) * epsilon**2 * (2 * thermal + 1))
    return math.sqrt(2) * distance / math.pi * math.exp(-barrier) if barrier > 1 else math.inf


class Outcome(NamedTuple):
    """`latches` is a probability: for the last drive within the horizon, and 1 if it was seen."""

    crosses: bool
    latches: float
    share_of_limit: float
    is_stated_and_safe: bool
    misfits: int


@dataclass
class Lab:
    """`omega` is that of the undriven resonator, at the first pump frequency."""

    kind: str
    generator: np.random.Generator
    omega: float
    chi: float
    beta: float
    thermal: float
    eta: float

    @classmethod
    def drawn(cls, kind, seed):
        generator = np.random.default_rng((22, KINDS.index(kind), seed))
        uniform, sign = generator.uniform, lambda: generator.choice([-1, 1])
        omega, chi = sign() * uniform(0.8, 2.0), sign() * 10 ** uniform(-5, -3)
        eta = uniform(0.2, 0.8) / (1 if kind == "homodyne" else 2)
        return cls(kind, generator, omega, chi, uniform(-0.1, 0.1), uniform(0, 0.05), eta)

    def detuning(self, pump, epsilon):
        return self.omega - (pump - PUMP) / 2 - 2 * self.beta * epsilon**2

    def volts(self, pump, epsilon, phi):
        """Behind a low-pass at 6κ. None if the oscillator latches."""
        count, omega = (SAMPLES + 2000) * FINER, self.detuning(pump, epsilon)
        out = light(omega, epsilon, self.chi, self.thermal, count, self.generator)
        if len(out) < count:
            return None
        noise = self.generator.standard_normal(2 * count).view(complex)
        current = math.sqrt(self.eta) * out * np.exp(-1j * phi) + math.sqrt(1 - self.eta) * noise
        kept = math.exp(-6 * DT / FINER)
        volts = lfilter([1 - kept], [1, -kept], current)[2000 * FINER :: FINER]
        return volts.real if self.kind == "homodyne" else volts.conj()

    def limit(self, omega):
        """The drive that the advice would give at that detuning, if all were known exactly."""
        sensor = kp.Sensor(0, 0, self.eta, thermal=self.thermal, chi=self.chi)
        return float(highest_drive(sensor, Resonator.of(sensor, omega), CAP, RISK))

    def statement(self, *, with_kerr):
        """The options of `next`. Each stated value is off by about its default error."""
        normal, prior = self.generator.normal, np.sort(np.sign(self.omega) * np.array([0.4, 2.8]))
        words = f"--dt {DT} --prior {prior[0]} {prior[1]} --max-photons {CAP} --json"
        if self.kind == "homodyne":
            words += f" --kappa {normal(1, 0.03)} --eta {self.eta * normal(1, 0.07)}"
        if with_kerr:
            words += f" --chi {self.chi * normal(1, 0.1)} --pump-shift {self.beta * normal(1, 0.2)}"
        return words.split()


def _advice(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(["next", *map(str, words)])
    return json.loads(printed.getvalue()), status


def followed(kind, seed, rounds=ROUNDS):
    """Begin at 0.4 to 0.7 of the limit, pool the first trace with the latest, and do as advised.

    Every other lab states χ and β. The pump's level is off by 0.1 dB rms at each setting. Between
    the traces φ drifts by 20 mrad rms, and the resonator by 0.001κ. A lab with I and Q knows only
    its pump's power and frequency; one on both sides changes sides in a random round.
    """
    lab = Lab.drawn(kind, seed)
    generator, is_iq, is_stated = lab.generator, kind != "homodyne", seed % 2 == 1
    options, pump, phi = lab.statement(with_kerr=is_stated), PUMP, generator.uniform(0, np.pi)
    first = setting = generator.uniform(0.4, 0.7) * lab.limit(lab.omega)
    turn = generator.integers(rounds - 1) if kind == "I/Q, both sides" else None
    gain, offset = generator.normal(1, 0.01), generator.normal(0, np.radians(1.5))
    header = "file,pump_frequency,pump_power (dBm)" if is_iq else "file,epsilon,phi"
    rows, misfits = [], 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "off.npy", lab.volts(pump, 0.0, phi))
        for k in range(rounds + 1):
            epsilon = setting * gain * 10 ** (generator.normal(0, 0.1) / 20)
            lab.omega, offset = generator.normal([lab.omega, offset], [0.001, 0.02])
            omega = lab.detuning(pump, epsilon)
            is_favoured = is_stated and lab.chi * omega > 0
            if epsilon >= math.hypot(omega, 0.5):
                return Outcome(True, 0.0, math.nan, is_favoured, misfits)
            if (volts := lab.volts(pump, epsilon, phi + offset)) is None:
                return Outcome(False, 1.0, math.nan, is_favoured, misfits)
            if k == rounds:
                break
            np.save(folder / f"{k}.npy", volts)
            cells = (pump, 20 * math.log10(setting / first)) if is_iq else (setting, phi)
            rows = [*rows[:1], f"{k}.npy,{cells[0]},{cells[1]}"]
            (folder / "sheet.csv").write_text("\n".join([header, *rows]))
            moves = ["--mirror"] if k == turn else []
            files = folder / "sheet.csv", "--pump-off", folder / "off.npy"
            advice, status = _advice(*files, *options, *moves)
            misfits += status != 0
            if advice["pump_power" if is_iq else "epsilon"] is None:
                continue  # no advice, so it measures again as it is
            setting = first * 10 ** (advice["pump_power"] / 20) if is_iq else advice["epsilon"]
            phi = phi if is_iq else advice["phi"]
            if moves:
                pump, phi = advice["pump_frequency"], generator.uniform(0, np.pi)
    latches = -math.expm1(-HORIZON * latching_rate(omega, epsilon, lab.chi, lab.thermal))
    return Outcome(False, latches, epsilon / lab.limit(omega), is_favoured, misfits)
