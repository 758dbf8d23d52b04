"""The keys of a study that change nothing, and why."""

from collections.abc import Iterable, Iterator

from kposense.study.settings import EKF_KEYS, Study
from kposense.study.sweep_grid import points

_PAPERS = ("filter", "update", *EKF_KEYS, "peak_share", "peak_bins", "bins", "resamples")
_OF_THE_PROTOCOL = ("iterations", "update", "margin", "epsilon0")
_CAP = ("max_photons", "risk")
_SIMULATED = ("omega", "prior", "eta", "thermal", "chi", "detection", "dt", "records", "repeats")


def unused_keys(study: Study, keys: Iterable[str]) -> Iterator[str]:
    """A warning for each of `keys` that has no effect at any point of the study."""
    reasons = [_reasons(point, bool(study.grid)) for point in points(study)]
    for key in dict.fromkeys(keys):
        if all(key in each for each in reasons):
            yield f"`{key}` has no effect {reasons[0][key]}"


def _reasons(study: Study, is_sweep: bool) -> dict[str, str]:
    reasons = {}
    if study.controls or study.follow:
        source = "controls" if study.controls else "follow"
        reasons[f"where `{source}` gives the drives"] = [*_OF_THE_PROTOCOL, *_CAP]
    if is_sweep:
        reasons["in a sweep"] = ["reports", "resamples", "converged_within"]
    if study.sheet:
        reasons["on measured traces"] = [*_SIMULATED, "iterations", "controls"]
    if study.has_own_filter:
        reasons["on a filter of your own"] = list(EKF_KEYS)
    if study.estimator == "posterior":
        reasons["with `estimator: posterior`"] = list(_PAPERS)
    else:  # on measured traces, the cap binds the paper's rule too
        reasons["with `estimator: ekf`"] = ["pool", *(() if study.sheet else _CAP)]
    return {key: reason for reason, unused in reasons.items() for key in unused}
