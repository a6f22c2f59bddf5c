"""An image that stays where it is stored, and is read a window at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.stack import Imaging

AXES = "TCZYX"

# Reading takes room of its own, so even the whole is read in parts.
_SLICES_AT_A_TIME = 64
_ROWS_AT_A_TIME = 512


@dataclass(frozen=True, eq=False)
class LazyImage:
    """A volume for each time and channel.

    Attributes:
        shape: The lengths of the `AXES`.
        dtype: The samples' type.
        imaging: What is known of the instrument.
        read: Takes a time, a channel and a window, whose slices have starts and stops. Gives (slices, rows, columns).
    """

    shape: Shape
    dtype: np.dtype[Any]
    imaging: Imaging
    read: Callable[[int, int, Window], Array]

    @classmethod
    def of(cls, array: Any, axes: str, imaging: Imaging = Imaging()) -> "LazyImage":
        """Wrap anything that can be sliced like an array, whose `axes` are some of the `AXES`."""
        spatial = [axis for axis in axes if axis in "ZYX"]
        dtype = np.dtype(array.dtype).newbyteorder("=")

        def read(time: int, channel: int, window: Window) -> Array:
            places = dict(zip(AXES, (time, channel, *window), strict=True))
            values = np.asarray(array[tuple(places[axis] for axis in axes)], dtype)
            values = values.transpose([spatial.index(axis) for axis in "ZYX" if axis in spatial])
            return values if "Z" in axes else values[None]

        return cls(tuple(array.shape[axes.index(axis)] if axis in axes else 1 for axis in AXES), dtype, imaging, read)

    @property
    def size(self) -> Shape:
        """The slices, rows and columns of each volume."""
        return self.shape[2:]

    def cropped(self, x: int, y: int, width: int, height: int) -> "LazyImage":
        """Return the region whose top left pixel is in column `x` and row `y`."""

        def read(time: int, channel: int, window: Window) -> Array:
            return self.read(time, channel, moved(window, (0, y, x)))

        return replace(self, shape=(*self.shape[:3], height, width), read=read)

    def whole(self) -> Array:
        """Read all of it."""
        values, (slices, rows, columns) = np.empty(self.shape, self.dtype), self.size
        for time, channel, top in product(*map(range, self.shape[:2]), range(0, rows, _ROWS_AT_A_TIME)):
            for front in range(0, slices, _SLICES_AT_A_TIME):
                window = (
                    slice(front, min(front + _SLICES_AT_A_TIME, slices)),
                    slice(top, min(top + _ROWS_AT_A_TIME, rows)),
                    slice(0, columns),
                )
                values[time, channel, *window] = self.read(time, channel, window)
        return values


def moved(window: Window, steps: Shape) -> Window:
    """Return a window that lies so much further along each axis."""
    return tuple(slice(span.start + step, span.stop + step) for span, step in zip(window, steps, strict=True))
