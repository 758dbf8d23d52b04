"""What the choice of the next drive must know of the device, beside the density of ω."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from kposense.records import Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """How far ε and κ may differ from the values by which the drive is chosen.

    Attributes:
        prior: all that was known of ω before the data.
        stated: the standard deviations of ε and κ before the data, or of their fit if free.
        drive: the ε at which these errors of ε hold, if they grow in proportion to it; else 0.
        offsets: by how much the data puts ε and κ above their stated values.
        covariance: of ω, ε and κ, after the data.
        fitted: the best values of those that were free.
        undetermined: the names that the data cannot fix, with "omega" among them if it is one.
        detuning_offset: the detuning at the pump's latest frequency, less ω.
    """

    prior: tuple[float, float]
    stated: tuple[float, float] = (0.0, 0.0)
    drive: float = 0.0
    offsets: tuple[float, float] = (0.0, 0.0)
    covariance: Array = field(default_factory=lambda: np.zeros((3, 3)))
    fitted: Mapping[str, float] = field(default_factory=dict)
    undetermined: tuple[str, ...] = ()
    detuning_offset: float = 0.0
