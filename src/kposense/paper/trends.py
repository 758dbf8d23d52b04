"""Each trend that the paper states, as a row of the reproduction table.

The paper's value is 1, for "it holds". Ours is the share of bootstrap resamples in which it does,
and the two agree if that is at least 95%.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from kposense.paper.histogram import histograms
from kposense.paper.printed import Row, final_modes, row
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.storage.tables import Table
from kposense.theory.bounds import fisher_information
from kposense.theory.fisher import fisher_rate, rates

_RESAMPLES = 1000
_MEASURES: dict[str, Callable[[Array], float]] = {
    "|bias|": lambda errors: abs(errors.mean()),
    "deviation": lambda errors: errors.std(),
    "MSE": lambda errors: (errors**2).mean(),
}


def theory_rows() -> Iterator[Row]:
    """What the paper says of the Fisher information."""

    def holds(quantity: str, truth: bool, note: str) -> Row:
        return row(quantity, 1, truth, 0, note, "The formulas disagree.")

    sensor = Sensor(1, 0.1072, 1)
    values = rates(sensor, 1.0, np.linspace(0, np.pi, 4000, endpoint=False))
    peaks = values[(values > np.roll(values, 1)) & (values > np.roll(values, -1))]
    yield holds("k_F has two peaks in φ", len(peaks) == 2, f"Their heights: {_listed(peaks)}.")
    share = fisher_rate(replace(sensor, phi=1), 1) / values.max()
    yield holds("k_F nearly vanishes at φ = 1", share < 0.05, f"It is {share:.1%} of its maximum.")
    slope = np.diff(fisher_information(sensor, 1, [50, 100]))[0] / 50 / fisher_rate(sensor, 1)
    note = f"Its slope from t = 50 to 100 is {slope:.4f} k_F."
    yield holds("F(t) grows linearly at long times", abs(slope - 1) < 0.01, note)


def record_rows(phases: list[Table]) -> Iterator[Row]:
    """What it says of Figs. 1 and 2. A record has converged if it ends within 0.3 of the truth."""
    ends = [table["omega"][:, -1] for table in phases]
    near = np.abs(ends[0] - phases[0].settings["omega"]) < 0.3
    restarted = np.array([bool(times) for times in phases[0].arrow["restarts"].to_pylist()])
    note = f"{near.mean():.1%} end within 0.3 of the truth."
    yield _trend("most records converge, but not all", [near], lambda x: 0.5 < x.mean() < 1, note)
    both = np.column_stack([near & restarted, ~near & ~restarted])
    note = "{} converge after a restart, and {} fail without one.".format(*both.sum(axis=0))
    yield _trend("restarts do not explain the failures", [both], lambda x: x.any(0).all(), note)
    if len(ends) > 1:
        yield _falls("the peak is narrower at φ_opt than at φ = 1", _width, ends[1::-1])


def sharpening_rows(estimates: list[Table]) -> Iterator[Row]:
    """What it says of Fig. 3 or 5."""
    settings, ends = estimates[0].settings, [table["omega"][:, -1] for table in estimates]
    at = f"at η = {settings['eta']:g}"
    yield _falls(
        f"the peak narrows from the first iteration to the last {at}", _width, _outer(ends)
    )
    errors = np.concatenate(ends) - settings["omega"]
    note = (
        f"{np.mean(errors > 0.3):.1%} end over 0.3 too high, {np.mean(errors < -0.3):.1%} too low."
    )
    name = f"the tail lies on the right {at}"
    yield _trend(name, [errors], lambda x: np.sum(x > 0.3) > np.sum(x < -0.3), note)


def error_rows(studies: list[list[Table]]) -> Iterator[Row]:
    """What it says of Fig. 4, from the fits of each iteration of each study."""
    studies = sorted(studies, key=lambda fits: fits[0].settings["eta"])
    final = [[_errors(table, final_modes(table)) for table in fits] for fits in studies]
    for name, measure in _MEASURES.items():
        for fits, errors in zip(studies, final, strict=True):
            at = f"at η = {fits[0].settings['eta']:g}"
            yield _falls(f"{name} falls towards threshold {at}", measure, errors)
            pairs = [[_early_errors(table), end] for table, end in zip(fits, errors, strict=True)]
            yield _falls(f"{name} falls from t*/5 to t* in each iteration {at}", measure, *pairs)
        if len(studies) > 1:
            pairs = [list(pair) for pair in zip(final[0], final[-1], strict=False)]
            yield _falls(f"{name} falls with η in each iteration", measure, *pairs)


def _falls(quantity: str, measure: Callable[[Array], float], *chains: list[Array]) -> Row:
    """The trend that `measure` falls along each chain of samples."""

    def holds(*samples: Array) -> bool:
        values = iter(map(measure, samples))
        return all(np.all(np.diff(list(itertools.islice(values, len(c)))) < 0) for c in chains)

    note = "; ".join(_listed([measure(sample) for sample in c], " → ") for c in chains) + "."
    return _trend(quantity, [sample for chain in chains for sample in chain], holds, note)


def _trend(quantity: str, samples: list[Array], holds: Callable[..., object], note: str) -> Row:
    if min(map(len, samples)) < 2:
        return row(quantity, 1, np.nan, 0.05, "", "There are too few repeats to tell.")
    generator = np.random.default_rng(0)
    draws = ([generator.choice(s, len(s)) for s in samples] for _ in range(_RESAMPLES))
    share = np.mean([bool(holds(*drawn)) for drawn in draws])
    if share < 0.05:
        why = "Our runs contradict it."
    elif holds(*samples):
        why = "It holds in our run, but a step lies within the sampling error."
    else:
        why = "It fails in our run, but within the sampling error."
    return row(quantity, 1, float(share), 0.05, note, why)


def _errors(fits: Table, modes: Array) -> Array:
    return modes[np.isfinite(modes)] - fits.settings["omega"]


def _early_errors(fits: Table) -> Array:
    times = fits["time"]
    return _errors(fits, fits["mode"][times == times[np.abs(times - times.max() / 5).argmin()]])


def _width(ends: Array) -> float:
    """The shortest interval that holds 30% of the peak, without the tail."""
    left, width, counts = histograms(ends[:, None], 0.3, 1, 8)
    peak = ends[np.abs(ends - (left + width * counts.size / 2)) < 0.3]
    return histograms(peak[:, None], 0.3, 1, 8).width[0]


def _outer(samples: list[Array]) -> list[Array]:
    return [samples[0], samples[-1]]


def _listed(values: Array | list[float], between: str = ", ") -> str:
    return between.join(f"{value:.3g}" for value in values)
