"""Which samples were never recorded: padding, blank slices and sentinel values.

A detector's samples are noisy, so an area of one exact value was either clipped or written by a program. Clipped data
reach their limit gradually, and noise keeps crossing it. Padding begins at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.image import StoredImage
from tvcli.core.stack import Stack

# The constants of this module were set by trial, on simulated stacks and star fields.

# In pixels: noise does not repeat a value so often in a line. A power of two.
_RUN = 8
# Of the samples with such a value, at least this share lie in its runs. In quiet noise, a few do by chance.
_LEAST_IN_RUNS = 0.25
# A step is abrupt if it is this many times the steps that follow it.
_ABRUPT = 3.0
# Beside lines or slices of one value, at least this share of the samples has other values, or the light just fades.
_LEAST_VARIED = 0.25
# Around an area of a value within the data's range, at least this share of the samples differs from it.
_LEAST_DIFFERENT = 0.7
# Second differences over first ones, by their medians: 1.7 in white noise, 1.3 if interpolated, and under 1 in a scene.
_ROUGHNESS_OF_NOISE = 1.1
# A sentinel is this many times as far from the next value as that is from the median: if it repeats, and if not.
_SENTINEL_GAP = 5.0
_LONE_SENTINEL_GAP = 1000.0
# No detector's clipping or hot pixel gives a value above this.
_HIGHEST_RECORDED = 2.0**16
# A picture with fewer values is a drawing or a mask.
_FEWEST_VALUES = 16
# The samples that statistics of a plane are taken from.
_SAMPLES = 1 << 16


class NoData(NamedTuple):
    """The pixels that hold no data, as (planes, rows, columns), and the values that they hold instead."""

    mask: Mask
    values: tuple[float, ...]


def holding(pixels: Array, value: float) -> Mask:
    """Mark the pixels of (..., channels) that have this value in every channel, as their type stores it."""
    with np.errstate(over="ignore"):
        stored = pixels.dtype.type(value) if pixels.dtype.kind == "f" else value
    return np.asarray((pixels == stored).all(axis=-1))


def sentinels(pixels: Array) -> NoData | None:
    """Find values such as -9999, which are far from all others, in (planes, rows, columns, channels)."""
    if pixels.dtype.kind == "u" or pixels.dtype.itemsize == 1:
        return None
    values = [value for sign in (-1, 1) if (value := _sentinel(pixels, sign)) is not None]
    if not values:
        return None
    return NoData(np.asarray(np.isin(pixels, np.array(values, pixels.dtype)).any(axis=-1)), tuple(values))


def _sentinel(pixels: Array, sign: int) -> float | None:
    """Return the highest value, or for a negative `sign` the lowest, if it is a sentinel."""
    image = StoredImage(pixels)
    end = image.extremes[int(sign > 0)]
    if 0 <= end <= _HIGHEST_RECORDED:
        return None
    rest = StoredImage(pixels, hidden=(pixels == end).any(axis=-1))
    sample = rest.values((slice(None, None, len(pixels) // 8 + 1), slice(None, None, pixels[0].size // _SAMPLES + 1)))
    if len(np.unique(sample)) < _FEWEST_VALUES:
        return None
    nearest = float(rest.extremes[int(sign > 0)])
    gap = _SENTINEL_GAP if image.known_count - rest.known_count > image.channels else _LONE_SENTINEL_GAP
    return float(end) if abs(float(end) - nearest) > gap * abs(nearest - float(np.median(sample))) else None


def padding(pixels: Array, stack: Stack) -> NoData | None:
    """Find padding and blank planes in a measurement, (planes, rows, columns, channels)."""
    mask, values = np.zeros(pixels.shape[:-1], bool), set()
    for index, plane in enumerate(pixels):
        for value, area in _padded_areas(plane):
            mask[index] |= area
            values.add(value)
    if stack.length("Z") < 2 and len(stack.unnamed) == 1:
        stack = stack.with_depth()
    if stack.length("Z") > 1:
        for _, slices in stack.parts(np.arange(len(pixels)), in_depth=True):
            for index in _blank_slices([pixels[z] for z in slices]):
                mask[slices[index]] = True
                values.add(float(pixels[slices[index]].flat[0]))
    return NoData(mask, tuple(sorted(values))) if values else None


def _blank_slices(slices: list[Array]) -> list[int]:
    is_blank = np.array([each.min() == each.max() for each in slices])
    found: list[int] = []
    for run in _runs(is_blank):
        value = slices[run.start].flat[0]
        beside = [slices[z] for z in (run.start - 1, run.stop) if 0 <= z < len(slices)]
        if any(np.mean(each != value) > _LEAST_VARIED and _is_noisy(each[..., 0], value) for each in beside):
            found += range(run.start, run.stop)
    return found


def _runs(flags: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _padded_areas(plane: Array) -> Iterator[tuple[float, Mask]]:
    """Yield each value that pads (rows, columns, channels), with where it does."""
    grey = plane[..., 0]
    low, high = StoredImage(plane).extremes.tolist()
    if low == high or min(grey.shape) < _RUN:
        return
    for value in {low, high, 0, *grey[:: len(grey) - 1, :: grey.shape[1] - 1].ravel().tolist()}:
        same = holding(plane, value)
        if count(same) < _RUN or not (area := _in_runs(same)).any() or not _is_noisy(grey, value):
            continue
        # The first sample beyond the area may be a blend of both, from interpolation.
        first, second, third = _beyond(area, same, grey) - value
        if len(first) < _RUN:
            continue
        step, next_step = np.median(np.abs(second)), np.median(np.abs(third - second))
        if low < value < high:
            is_padding = count(area) > _LEAST_IN_RUNS * count(same) and np.mean(second != 0) > _LEAST_DIFFERENT
        else:
            # A saturated star ends abruptly too, but does not run along the frame.
            on_frame = count(area[[0, -1]]) + count(area[:, [0, -1]])
            is_padding = step > _ABRUPT * next_step > 0 and (value == low or on_frame > min(area.shape) / 2)
            area = same
        if is_padding:
            is_blended = np.quantile(np.abs(second - first), 0.75) > _ABRUPT * np.quantile(np.abs(third - second), 0.75)
            yield float(value), _grown(area) if is_blended else area
        elif value == low and (lines := _blank_lines(same)).any():
            yield float(value), lines


def _in_runs(same: Mask) -> Mask:
    """Keep what lies in a run of `_RUN` along a row or a column."""
    kept = np.zeros_like(same)
    for flags, into in ((same, kept), (same.T, kept.T)):
        starts, length = flags, 1
        while length < _RUN:
            starts, length = starts[length:] & starts[:-length], 2 * length
        for offset in range(_RUN if starts.any() else 0):
            into[offset : offset + len(starts)] |= starts
    return kept


def _beyond(area: Mask, same: Mask, grey: Array) -> Array:
    """Return the first, second and third sample on each straight way out of an area, as rows."""
    ways = []
    for inside, equal, values in zip(*(_four_views(each) for each in (area, same, grey)), strict=True):
        rows, columns = np.nonzero(inside[:-3] & ~equal[1:-2])
        ways.append([values[rows + step, columns] for step in (1, 2, 3)])
    found = np.concatenate(ways, axis=1).astype(np.float64)
    return found[:, np.isfinite(found).all(axis=0)]


def _four_views(image: Array) -> tuple[Array, ...]:
    return image, image[::-1], image.T, image.T[::-1]


def _grown(area: Mask) -> Mask:
    grown = area.copy()
    for into, source in zip(_four_views(grown), _four_views(area), strict=True):
        into[1:] |= source[:-1]
    return grown


def _blank_lines(same: Mask) -> Mask:
    """Mark whole rows and columns at the frame, which are padding even among samples clipped to their value."""
    lines = np.zeros_like(same)
    for into, flags in zip(_four_views(lines), _four_views(same), strict=True):
        width = int(np.argmin(flags.all(axis=1)))
        if np.mean(~flags[width]) > _LEAST_VARIED:
            into[:width] = True
    return lines


def _is_noisy(grey: Array, value: float) -> bool:
    """Tell whether the samples that do not have this value are rough, as those of a drawing or a simulation are not."""
    rows = grey[:: grey.size // _SAMPLES + 1].astype(np.float64)
    a, b, c = rows[:, :-2], rows[:, 1:-1], rows[:, 2:]
    usable = (b != value) & np.isfinite(a + b + c)
    if not usable.any():
        return False
    return bool(np.median(np.abs(a - 2 * b + c)[usable]) > _ROUGHNESS_OF_NOISE * np.median(np.abs(c - b)[usable]))
