"""The frames of a burst, each read only while it is needed, and brought to the first one's place and exposure."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.image import WHOLE, StoredImage, Window
from tvcli.core.resampling import reduced
from tvcli.core.units import Units
from tvcli.errors import InputError, counted
from tvcli.restore.merging.kernels import Curve
from tvcli.restore.merging.registration import covered, moved, rescaled, warped
from tvcli.restore.merging.resampling import REACH, resampled
from tvcli.restore.request import Request
from tvcli.restore.samples import samples_of

# In pixels: the longest side of the copy that exposures are compared on, and the side of its cells.
_COPY_SIDE = 1024
_CELL = 16
# A cell counts if this share of it is known, which is all but for rounding.
_LEAST_KNOWN = 0.9999
# A cell counts by its contrast, up to that of this share of the cells.
_PLAIN_SHARE = 0.98
# The share of the blocks that are calm enough to show the noise, and their side in pixels.
_CALM_SHARE = 0.2
_BLOCK = 16


@dataclass(frozen=True, eq=False)
class Frame:
    """`read` gives its samples, (rows, columns, channels), each time that it is called."""

    name: str
    read: Callable[[], StoredImage]


def calibrated(frame: Frame, request: Request, like: Array) -> Frame:
    """Return the frame with any dark and flat applied, and what is no data hidden. It must be `like` the first."""
    shape, dtype = like.shape, like.dtype

    def read() -> StoredImage:
        image = frame.read()
        if (image.pixels.shape, image.pixels.dtype) != (shape, dtype):
            raise InputError(
                f"{frame.name} is {_described(image.pixels.shape, image.pixels.dtype)} and the first frame "
                f"{_described(shape, dtype)}; merge takes frames of one size and type"
            )
        found = samples_of(image.pixels[None], request, hidden=None if image.hidden is None else image.hidden[None])
        return StoredImage(found.pixels[0], hidden=None if found.hidden is None else found.hidden[0])

    return Frame(frame.name, read)


def _described(shape: Shape, dtype: np.dtype[np.generic]) -> str:
    return f"{shape[1]} x {shape[0]} with {counted(shape[2], 'channel')} of {dtype}"


@dataclass(frozen=True, eq=False)
class Loaded:
    """A frame's samples, (rows, columns, channels), with a guess wherever they are not `known`."""

    pixels: Array
    known: Mask | None

    @classmethod
    def of(cls, frame: Frame) -> "Loaded":
        image = frame.read()
        if image.known_count == image.pixels.size:
            return cls(image.pixels, None)
        patch = image.patch(WHOLE, Units(0.0, 1.0))
        return cls(np.moveaxis(patch.image, 0, -1), np.asarray(patch.counted.all(axis=0)))

    def seen_from(self, where: Array, window: Window) -> tuple[Array, Mask]:
        """Return a window of the first frame as this one has it, in floats, and where that is known."""
        rows, columns = window
        size, where = (rows.stop - rows.start, columns.stop - columns.start), where @ moved(columns.start, rows.start)
        corners = cv2.perspectiveTransform(np.array([[(x, y) for x in (0.0, size[1]) for y in (0.0, size[0])]]), where)
        left, top = np.clip(corners[0].min(axis=0) - REACH, 0, np.subtract(self.pixels.shape[1::-1], 1)).astype(int)
        right, bottom = np.maximum(corners[0].max(axis=0) + REACH + 1, (left + 1, top + 1)).astype(int)
        part, where = self.pixels[top:bottom, left:right], moved(-left, -top) @ where
        is_known = covered(where, size, part.shape)
        if self.known is not None:
            gaps = cv2.dilate((~self.known[top:bottom, left:right]).astype(np.float32), np.ones((3, 3)))
            is_known &= warped(gaps, where, size) < 0.5
        image = resampled(part, where, size)
        if part.dtype.itemsize > 1:
            # The spline rings round a hot pixel, by more than deep samples have noise.
            least = cv2.erode(part.astype(np.float32), np.ones((3, 3))).reshape(part.shape)
            np.maximum(image, warped(least, where, size), out=image, where=is_known[..., None])
        return image, is_known


@dataclass(frozen=True, eq=False)
class Placed:
    """A frame, and what takes it to the first: `gain` times its samples plus `offset`, for each channel.

    `weight` is the first frame's variance over its own.
    """

    frame: Frame
    where: Array
    gain: Array
    offset: Array
    weight: float

    def window_of(self, loaded: Loaded, window: Window) -> tuple[Array, Mask]:
        """Return a window as the first frame would have recorded it, and where it is known."""
        image, is_known = loaded.seen_from(self.where, window)
        matched = cv2.transform(image, np.column_stack([np.diag(self.gain), self.offset]))
        return np.asarray(matched).reshape(image.shape), is_known

    def shift(self, size: Shape) -> tuple[float, float, float]:
        """Return how far the first frame's middle lies across and down in this one, and its turn in degrees."""
        middle = (np.array(size[1::-1]) - 1) / 2
        there, beside = cv2.perspectiveTransform(np.array([[middle, np.add(middle, (1, 0))]]), self.where)[0]
        across, down = beside - there
        return float(there[0] - middle[0]), float(there[1] - middle[1]), math.degrees(math.atan2(-down, across))


def grey_of(pixels: Array) -> Array:
    """Return the mean of the channels, in float32."""
    total = pixels[..., 0].astype(np.float32)
    for channel in range(1, pixels.shape[-1]):
        total += pixels[..., channel]
    total /= pixels.shape[-1]
    return total


def cell_means(loaded: Loaded, where: Array, curve: Curve) -> Array:
    """Return the means, (cells, channels), of the first frame's cells in this one, with NaN where any is not known.

    They are means of light, which no blur changes.
    """
    factor = math.ceil(max(loaded.pixels.shape[:2]) / _COPY_SIDE)

    def cells(plane: Array, curve: Curve) -> Array:
        small = reduced(plane.astype(np.float32), factor)
        seen = warped(curve.light(small), rescaled(where, 1 / factor), small.shape)
        # Cells that fade into each other do not mind on which side of a line a star's wings fall.
        return curve.stored(
            cv2.blur(cv2.blur(seen, (_CELL, _CELL)), (_CELL, _CELL))[:: _CELL // 2, :: _CELL // 2]
        ).ravel()

    known = np.ones(loaded.pixels.shape[:2], bool) if loaded.known is None else loaded.known
    means = np.stack([cells(plane, curve) for plane in np.moveaxis(loaded.pixels, -1, 0)], axis=1)
    means[cells(known, Curve()) < _LEAST_KNOWN] = np.nan
    return means


def exposure_between(first: Array, other: Array) -> tuple[Array, Array]:
    """Return the gain and the offset of each channel that take the `other` cells' means to the first's."""
    is_shared = np.isfinite(first + other).all(axis=1)
    if not is_shared.any():
        return np.ones(first.shape[1], np.float32), np.zeros(first.shape[1], np.float32)
    first, other = first[is_shared], other[is_shared]
    ours, theirs = (each - np.median(each, axis=0) for each in (first, other))
    weights = np.minimum(np.abs(ours + theirs), np.quantile(np.abs(ours + theirs), _PLAIN_SHARE, axis=0)) ** 2
    is_alike = ours * theirs > 0
    ratios = np.divide(ours, theirs, out=np.ones_like(ours), where=is_alike)
    gain = np.quantile(ratios, 0.5, axis=0, weights=weights * is_alike + 1e-30, method="inverted_cdf")
    return gain.astype(np.float32), np.median(first - gain * other, axis=0).astype(np.float32)


def noise_level(grey: Array) -> float:
    """Return about the deviation of white noise, where the picture is calm."""
    energy = reduced(np.diff(grey, 2, axis=1) ** 2 / 6, min(_BLOCK, grey.shape[0], grey.shape[1] - 2))
    return math.sqrt(np.quantile(energy[energy > 0], _CALM_SHARE)) if energy.any() else 0.0
