"""What a check of the model found, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One reason to doubt a result.

    Attributes:
        kind: which check spoke, such as "clipped".
        misfit: whether the data contradicts the model, so that the result must not be used.
        details: the numbers behind it. Rates are angular.
        text: the words for it, where those need no unit and no option. `lab` words the others.
    """

    kind: str
    misfit: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""
