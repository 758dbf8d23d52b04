"""What a check of the model found, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any


class Kind(StrEnum):
    """Which check spoke. A saved loop keeps the value of its misfit, so none is ever renamed."""

    # The data itself
    CLIPPED = auto()
    ROUNDING = auto()
    GAPS = auto()
    SCATTER = auto()
    DRIFT = auto()
    LINE = auto()
    # The model against the data
    SPECTRUM = auto()
    REFUTED = auto()
    NOISE = auto()
    SEVERAL_LINES = auto()
    UNRESOLVED = auto()
    UNDETERMINED = auto()
    KERR_BIAS = auto()
    # Rival accounts of it
    PUMP_OFF = auto()
    CONJUGATE = auto()
    TWO_PI = auto()
    SIGN = auto()
    EDGE = auto()
    # What the fit had to assume
    NO_PUMP_OFF = auto()
    NOTE = auto()
    # The innovations of a record, and the feedback loop
    CONSTANT = auto()
    OUTLIER = auto()
    VARIANCE = auto()
    OFFSET = auto()
    CORRELATION = auto()
    ZEROS = auto()
    NEIGHBOURS = auto()
    SKEW = auto()
    COMMON = auto()
    RECORDS = auto()
    START = auto()
    CHANGE = auto()
    PUMP_UNSEEN = auto()
    # A track
    SHORT_WINDOWS = auto()
    BAD_WINDOWS = auto()
    CHOSEN_WINDOW = auto()
    PUMP_DRIFT = auto()
    SEARCHED = auto()


# Those that the error bar allows for. After any other kind, a drive rests on the prior alone.
_COVERED = (
    Kind.GAPS,
    Kind.SCATTER,
    Kind.LINE,
    Kind.UNDETERMINED,
    Kind.KERR_BIAS,
    Kind.NO_PUMP_OFF,
    Kind.NOTE,
)

# Those that doubt the prior's range, its unit or its sign.
_OF_THE_PRIOR = (Kind.EDGE, Kind.TWO_PI, Kind.SIGN, Kind.CONJUGATE)


@dataclass(frozen=True)
class Finding:
    """One reason to doubt a result.

    Attributes:
        misfit: whether the result must not be used.
        details: the numbers behind it. Rates are angular.
        text: the words for it, where those need no unit and no option. `lab` words the others.
    """

    kind: Kind
    misfit: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""

    @property
    def may_steer(self) -> bool:
        """Whether the posterior may choose a drive in spite of it."""
        return self.kind in _COVERED and not self.misfit

    @property
    def refutes_the_prior(self) -> bool:
        """Whether ω may lie outside the prior, so that not even that gives a safe drive."""
        return self.kind in _OF_THE_PRIOR and self.misfit
