"""The list of measurement types. Rows name each channel's type by its place here."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.core.arrays import BoolArray
from estimation.core.measurements.directions import AboveSight, Azimuth, Elevation, RightOfSight
from estimation.core.measurements.measurement import Measurement
from estimation.core.measurements.positions import East, Height, North, Up
from estimation.core.measurements.range_rate import RangeRate
from estimation.core.measurements.ranges import GroundRange, Range

Type = type[Measurement]
Codes = NDArray[np.int8]

# Those that any row may have beside its place or direction. The methods and the simulator take them all.
EXTRA_TYPES: tuple[Type, ...] = (RangeRate,)
EXTRA_NAMES = tuple(sort.name for sort in EXTRA_TYPES)
# The base class stands for a channel that was not measured.
TYPES: tuple[Type, ...] = (
    *(Measurement, East, North, Up, Height, Azimuth, Elevation, RightOfSight, AboveSight, Range, GroundRange),
    *EXTRA_TYPES,
)


def codes(*choices: tuple[Any, Type]) -> Codes:
    """For each row, the first type whose condition holds, or none."""
    return np.select([rows for rows, _ in choices], [TYPES.index(each) for _, each in choices]).astype(
        np.int8
    )


def are(found: Codes, *wanted: Type) -> BoolArray:
    return np.array([each in wanted for each in TYPES])[found]


def attribute(found: Codes, name: str) -> np.ndarray:
    """A class attribute of each channel's type."""
    return np.array([getattr(each, name, "") for each in TYPES])[found]


def layout(found: Codes) -> Iterator[tuple[int, Type, BoolArray | slice]]:
    """Each channel's types, with the rows that have them."""
    for channel, column in enumerate(found.T):
        present = np.flatnonzero(np.bincount(column))
        for code in present[present > 0]:
            yield channel, TYPES[code], column == code if len(present) > 1 else slice(None)
