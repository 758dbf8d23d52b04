"""What a filter hands to the checks of the model.

An innovation is a sample less its prediction. Over its predicted deviation it is z. If the model is
right, the z of all samples, records and currents are independent, with mean 0 and variance 1. The
checks rest on that alone, so they serve any filter and any number of currents.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense.sensor import Sensor

HELD = 1 << 17  # about how many innovations a stretch should hold, to stay in the cache


class Stretch(NamedTuple):
    """The innovations of some records over some time.

    Attributes:
        rows: the numbers of the records.
        first: the number of the first step.
        z: float32, shaped (currents, rows, steps), with NaN at gaps. Correlated currents are
            whitened, as by taking one after the other.
    """

    rows: NDArray[np.intp]
    first: int
    z: NDArray[np.float32]


class Innovations(NamedTuple):
    """The innovations of one set of records at one frequency, with κ = 1.

    Attributes:
        stretches: takes a length in steps, and cuts each record into stretches that long. It may
            yield them in any order.
        records, steps: how many there are, and how many steps each has.
        dt: the length of a step, which may hold several samples.
        reduced: the device. It and `omega` only tell the checks where to look hardest.
    """

    stretches: Callable[[int], Iterator[Stretch]]
    records: int
    steps: int
    dt: float
    reduced: Sensor
    omega: float
