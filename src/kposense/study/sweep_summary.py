"""What the repeats at one point of a sweep come to."""

from typing import Any

import numpy as np

from kposense.inference.errors import error_statistics


def summarise(rows: list[dict[str, Any]], lost_beyond: float) -> dict[str, float]:
    """Errors of the repeats that finished, and the shares of all that crossed or got lost.

    A repeat is lost if its fit failed, or if it ended over `lost_beyond` from the truth.
    """
    ends = list({row["repeat"]: row for row in rows}.values())
    errors, outcomes = (np.array([end[key] for end in ends]) for key in ("error", "outcome"))
    sizes, statistics = np.abs(errors[outcomes == "finished"]), error_statistics(errors, 0)
    return {
        "runs": len(ends),
        "bias": float(statistics.mean),
        "mse": float(statistics.mse),
        "median_error": float(np.median(sizes)) if sizes.size else np.nan,
        "crossed": float(np.mean(outcomes == "crossed")),
        "lost": float(np.mean((outcomes == "failed") | (np.abs(errors) > lost_beyond))),
    }
