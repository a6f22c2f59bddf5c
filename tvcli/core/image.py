"""One plane or volume of the input, read a window at a time so that a large image is never converted whole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.filters import filled
from tvcli.core.jpeg import BLOCK
from tvcli.core.resampling import binned
from tvcli.core.units import Limits, Units

Window = tuple[slice, ...]
WHOLE: Window = (slice(None), slice(None))

# The pixels that are converted at a time, and those that statistics of the whole are taken from.
_BAND_PIXELS = 1 << 18
_SAMPLE_PIXELS = 1 << 16
# As stored. A restored or resampled photograph in floats overshoots white, but not this far.
_BEYOND_WHITE = 2
_STEPS_OF_8_BITS = 256
# Natural units span at most so many times the range of this share of the samples, and leave out at most that factor.
_USUAL_SHARE = 0.9
_BRIGHTEST_OVER_USUAL = 100
_MOST_LEFT_OUT = 1e4


@dataclass(frozen=True, eq=False)
class Patch:
    """A window as floats. `known`, (1 or channels, rows, columns), marks what counts; the rest is a smooth guess."""

    image: Array
    known: Mask | None = None

    @classmethod
    def of(cls, image: Array, known: Mask) -> "Patch":
        """Return the patch with a smooth guess wherever `image` is not `known`."""
        return cls(image) if known.all() else cls(filled(image, known), known)

    @property
    def size(self) -> Shape:
        return self.image.shape[1:]

    @property
    def counted(self) -> Mask:
        """`known`, for every sample."""
        return np.broadcast_to(True if self.known is None else self.known, self.image.shape)

    @property
    def weights(self) -> Array | None:
        """`known` as floats, for a `Problem`."""
        return None if self.known is None else self.known.astype(self.image.dtype)

    def without(self, dropped: Mask) -> "Patch":
        """Return the patch in which these samples are not known either."""
        return Patch.of(self.image, self.counted & ~dropped) if dropped.any() else self


@dataclass(frozen=True, eq=False)
class StoredImage:
    """A plane or a volume in its own type and units, and which of its samples are known. NaN and infinity are not.

    Attributes:
        pixels: ([slices,] rows, columns, channels).
        missing: Like the pixels without their channels, True where they are to be filled in.
        hidden: The same, True where they are transparent or hold no data, and are to stay as they are.
    """

    pixels: Array
    missing: Mask | None = None
    hidden: Mask | None = None

    @property
    def size(self) -> Shape:
        """([slices,] rows, columns)."""
        return self.pixels.shape[:-1]

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[-1])

    @property
    def is_volume(self) -> bool:
        return len(self.size) == 3

    @property
    def is_deep(self) -> bool:
        """Its samples have more than 8 bits."""
        return self.pixels.dtype.itemsize > 1

    @property
    def is_in_counts(self) -> bool:
        """Its numbers look like a detector's counts. A photograph has colours, or 8 bits, or floats with white at 1."""
        return self.channels == 1 and self.is_deep and bool(self.extremes[1] > _BEYOND_WHITE)

    @property
    def precision(self) -> type[np.floating]:
        """The type that it is solved in."""
        return np.float64 if self.pixels.dtype == np.float64 else np.float32

    def known(self, window: Window) -> Mask | None:
        """Return (rows, columns, 1 or channels), or None if every sample is known."""
        gaps = [mask[window][..., None] for mask in (self.missing, self.hidden) if mask is not None]
        if self.pixels.dtype.kind == "f" and not (finite := np.isfinite(self.pixels[window])).all():
            gaps.append(~finite)
        return ~np.logical_or.reduce(np.broadcast_arrays(*gaps)) if any(gap.any() for gap in gaps) else None

    def patch(self, window: Window, units: Units, dtype: type[np.floating] = np.float32) -> Patch:
        """Return a window in these units, with its channels first."""
        with np.errstate(over="ignore", invalid="ignore"):
            image = units.solved(np.moveaxis(self.pixels[window], -1, 0), dtype)
        known = self.known(window)
        return Patch(image) if known is None else Patch.of(image, np.ascontiguousarray(np.moveaxis(known, -1, 0)))

    def part(self, window: Window | tuple[int]) -> "StoredImage":
        """Return a view of a window, or of one slice of a volume."""
        missing, hidden = (None if mask is None else mask[window] for mask in (self.missing, self.hidden))
        return StoredImage(self.pixels[window], missing, hidden)

    def binned(self, factor: int) -> "StoredImage":
        """Return a plane with pixels `factor` times as wide, in its own type. Those that cover a gap are hidden."""
        if factor == 1:
            return self
        pixels, gaps = [], []
        for band in self.bands(factor):
            patch = self.patch(band, Units(0.0, 1.0), self.precision)
            means = np.moveaxis(binned(patch.image, factor), 0, -1)
            pixels.append((means if self.pixels.dtype.kind == "f" else np.rint(means)).astype(self.pixels.dtype))
            gaps.append(binned(patch.counted.astype(np.float32), factor).min(axis=0) < 1)
        hidden = np.concatenate(gaps)
        return StoredImage(np.ascontiguousarray(np.concatenate(pixels)), hidden=hidden if hidden.any() else None)

    def bands(self, multiple: int = 1) -> Iterator[Window]:
        """Return windows that cover the image, each a `multiple` of rows or slices, and small enough to convert."""
        step = max(_BAND_PIXELS // math.prod(self.size[1:]) // multiple, 1) * multiple
        return ((slice(top, top + step), slice(None)) for top in range(0, self.size[0], step))

    def values(self, window: Window) -> Array:
        """Return the known samples of a window."""
        values, known = self.pixels[window], self.known(window)
        return values if known is None else values[np.broadcast_to(known, values.shape)]

    @cached_property
    def _census(self) -> tuple[int, Array]:
        count, ends = 0, []
        for values in map(self.values, self.bands()):
            count += values.size
            ends += [values.min(), values.max()] if values.size else []
        return count, np.array([min(ends), max(ends)] if ends else [0, 0], self.pixels.dtype)

    @property
    def known_count(self) -> int:
        """The number of known samples."""
        return self._census[0]

    @property
    def is_whole(self) -> bool:
        """It has no hole to fill."""
        hidden = 0 if self.hidden is None else np.count_nonzero(self.hidden) * self.channels
        return bool(self.known_count + hidden >= self.pixels.size)

    @property
    def extremes(self) -> Array:
        """The smallest and largest known values, as stored."""
        return self._census[1]

    def limits(self, units: Units, dtype: type[np.floating] = np.float32) -> Limits:
        """Return the extremes exactly as a patch of this type has them, or no sample would count as clipped."""
        return Limits(*units.solved(self.extremes, dtype).tolist())

    def _sample(self) -> Array:
        stride = math.isqrt(math.prod(self.size) // _SAMPLE_PIXELS) | 1
        return self.values((slice(None),) * (len(self.size) - 2) + (slice(None, None, stride),) * 2).ravel()

    @cached_property
    def _inner_values(self) -> Array:
        """A sample of the values between the extremes, which may be impulses."""
        values = self._sample()
        inner = values[(values > self.extremes[0]) & (values < self.extremes[1])]
        return np.sort(inner if inner.size >= max(values.size / 100, 2) else self.extremes).astype(np.float64)

    @cached_property
    def natural_units(self) -> Units:
        """The units in which the picture spans about 0 to 1, whatever its type, gain and offset."""
        values = self._inner_values
        low, high = values[len(values) // 1000], values[-1 - len(values) // 1000]
        # Beside a sun, all else would be lost in rounding.
        usual = values[int(_USUAL_SHARE * len(values))] - low
        high = low + np.clip(_BRIGHTEST_OVER_USUAL * usual, (high - low) / _MOST_LEFT_OUT, high - low)
        if low == high:
            low, high = self.extremes.astype(np.float64)
        return Units(float(low), float(high - low) or 1.0)

    def camera_units(self, white: float) -> Units:
        """The units in which black is 0 and white is 1. A picture far from the stated `white` gives its own."""
        top = float(self.extremes[1])
        return Units(0.0, white if white / 4 <= top <= 1.1 * white else top if top > 0 else 1.0)

    def display_units(self, white: float) -> Units:
        """The camera's units if the picture may be a camera's, and else the natural ones."""
        return self.camera_units(white) if self.natural_units.may_be_encoded else self.natural_units

    @cached_property
    def step(self) -> float:
        """The gap between neighbouring values in natural units; 0 for a picture in black and white alone."""
        values = np.unique(self._inner_values)
        if len(values) < 3:
            values = np.union1d(self._sample(), self.extremes).astype(np.float64)
        return float(np.diff(values).min()) / self.natural_units.scale if len(values) > 2 else 0.0

    @property
    def has_wide_range(self) -> bool:
        """Its values span more steps than 8 bits have, whatever their type."""
        return bool(self.step) and range_of([self]) > _STEPS_OF_8_BITS * self.step * self.natural_units.scale

    @property
    def rounding(self) -> float:
        """The standard deviation that the step adds. A very wide step belongs to the picture, not to rounding."""
        return min(self.step, 1 / 64) / math.sqrt(12)

    def is_grey(self) -> bool:
        """Tell whether several channels all hold the same values."""
        channels = self.pixels.shape[-1]
        return channels > 1 and all((self.pixels[band] == self.pixels[band][..., :1]).all() for band in self.bands())


def spread_windows(size: Shape, side: int, count: int) -> list[Window]:
    """Return squares in the middles of `count` by `count` equal parts of a plane. They start on JPEG's grid."""
    starts = (
        [round((at + 0.5) * length / count - side / 2) // BLOCK * BLOCK for at in range(count)] for length in size
    )
    return [(slice(top, top + side), slice(left, left + side)) for top, left in product(*starts)]


def clearest(images: Sequence[StoredImage]) -> StoredImage:
    """Return the image with the most contrast."""
    return max(images, key=lambda image: image.natural_units.scale if image.known_count else 0.0)


def range_of(images: Sequence[StoredImage]) -> float:
    """Return the widest range of known values in any of them, as stored."""
    return max(float(np.ptp(image.extremes.astype(np.float64))) for image in images)
