"""The scales that an image's numbers come in, and the limits at which they clip. See docs/architecture.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.transfer import to_encoded, to_linear

# In spans of the picture, by trial: how far below 0 and above it a camera's darkest values may lie.
_LOWEST_CAMERA_BLACK = -0.05
_HIGHEST_CAMERA_BLACK = 4


def white_of(dtype: np.dtype[Any], data_range: float | None = None) -> float:
    """Return `data_range` if given, else the largest value of an integer type, else 1."""
    return data_range or (float(np.iinfo(dtype.name).max) if dtype.kind in "iu" else 1.0)


class Units(NamedTuple):
    """A stored value v is solved as (v − offset) / scale."""

    offset: float
    scale: float

    def solved(self, stored: Array, dtype: type[np.floating] = np.float32) -> Array:
        """Return stored values in these units, as a new C-contiguous array."""
        exact = np.result_type(stored.dtype, np.float32)
        values = np.subtract(stored, self.offset, dtype=exact, order="C")
        values /= self.scale
        return np.asarray(values, dtype)

    def stored(self, solved: Array, dtype: np.dtype[np.generic]) -> Array:
        """Return values in these units as stored ones, in floats that are precise enough to become `dtype`."""
        values: Array = np.multiply(solved, self.scale, dtype=np.result_type(dtype, np.float32))
        values += self.offset
        return values

    @property
    def may_be_encoded(self) -> bool:
        """A camera's values start at black. Signed data and data on a high pedestal come from something else."""
        return _LOWEST_CAMERA_BLACK * self.scale <= self.offset <= _HIGHEST_CAMERA_BLACK * self.scale

    def from_black(self) -> "Units":
        """Return the units with the same top, in which a stored 0 is 0."""
        return Units(0.0, self.offset + self.scale)


class LinearLight(Units):
    """Units that span the same stored values, with the sRGB curve undone in between. Their top counts as white."""

    def solved(self, stored: Array, dtype: type[np.floating] = np.float32) -> Array:
        return self._light().solved(to_linear(self.from_black().solved(stored, dtype)), dtype)

    def stored(self, solved: Array, dtype: np.dtype[np.generic]) -> Array:
        return self.from_black().stored(to_encoded(self._light().stored(solved, dtype)), dtype)

    def _light(self) -> Units:
        darkest = float(to_linear(np.array(self.offset / (self.offset + self.scale))))
        return Units(darkest, 1 - darkest)


class Limits(NamedTuple):
    """A sample at or beyond a limit is clipped: its light may lie anywhere further out."""

    floor: float = -math.inf
    ceiling: float = math.inf

    def at_floor(self, values: Array) -> Mask:
        """Mark the samples at the floor or below."""
        return values <= self.floor

    def at_ceiling(self, values: Array) -> Mask:
        """Mark the samples at the ceiling or above."""
        return values >= self.ceiling

    def clipped(self, values: Array) -> Mask:
        """Mark the samples at either limit."""
        return self.at_floor(values) | self.at_ceiling(values)

    def side(self, values: Array) -> Array:
        """Return 1 at the ceiling, −1 at the floor and 0 between."""
        return self.at_ceiling(values).view(np.int8) - self.at_floor(values).view(np.int8)


def nearly_clipped(values: Array, white: float, share: float = 0.985) -> Mask:
    """Mark what may have been clipped at `white` before noise or compression lowered it to this share."""
    return values >= share * white
