"""Where in a large picture to look for the blur."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.units import nearly_clipped

SIDE = 640
# The search reads about this many pixels, whatever the picture's size.
_PIXELS_READ = 250_000
# A border takes at most one of this many parts of a side, and varies by this share of its contrast.
_WIDEST_BORDER, _EVEN = 6, 0.05


def inside_border(pixels: Array) -> tuple[slice, slice]:
    """Return the rows and columns of (rows, columns, channels) that a border of one colour leaves, if it is steep."""
    window = []
    for lines in (pixels, pixels.swapaxes(0, 1)):
        sample, ends = lines[:, :: max(lines.shape[1] // 256, 1)], []
        for side in (sample, sample[::-1]):
            outer = np.nan_to_num(side[: len(side) // _WIDEST_BORDER + 2].astype(np.float32), posinf=0, neginf=0)
            away = np.abs(outer - outer[0, 0]).mean(axis=(1, 2))
            width = int(np.argmax(away > _EVEN * away.max()))
            ends.append(width + 1 if width and away[min(width + 1, len(away) - 1)] > away.max() / 2 else 0)
        window.append(slice(ends[0], len(lines) - ends[1]) if sum(ends) < len(lines) / 2 else slice(0, len(lines)))
    return window[0], window[1]


def informative_region(pixels: Array) -> tuple[slice, slice]:
    """Return the rows and columns, about `SIDE` of each, with the most edges in every direction.

    `pixels` is (rows, columns, channels), of any real type. Only a coarse grid of it is read.
    """
    rows, columns = pixels.shape[:2]
    height = min(rows, max(SIDE, SIDE**2 // columns), 2 * SIDE)
    width = min(columns, SIDE**2 // height)
    step = max(4, round((rows * columns / _PIXELS_READ) ** 0.5))
    if (height, width) == (rows, columns) or min(height, width) < 3 * step:
        top, left = (rows - height) // 2, (columns - width) // 2
    else:
        strength = _edge_strength(pixels[::step, ::step, :3], (height // step - 1, width // step - 1))
        row, column = np.unravel_index(strength.argmax(), strength.shape)
        top, left = min(int(row) * step, rows - height), min(int(column) * step, columns - width)
    return slice(top, top + height), slice(left, left + width)


def busiest_window(image: Array, side: int) -> tuple[slice, slice]:
    """Return the square of (channels, rows, columns) with the most contrast, clipped lamps included."""
    size = [min(side, length) for length in image.shape[1:]]
    step = min(max(8, round((image[0].size / _PIXELS_READ) ** 0.5)), min(size) // 3)
    coarse = np.nan_to_num(image[:, ::step, ::step].astype(np.float64), nan=0, posinf=0, neginf=0).mean(axis=0)
    contrast = np.abs(np.diff(coarse, axis=0)[:, :-1]) + np.abs(np.diff(coarse, axis=1)[:-1])
    sums = _window_sums(contrast, (max(size[0] // step - 1, 1), max(size[1] // step - 1, 1)))
    place = np.unravel_index(sums.argmax(), sums.shape)
    top, left = (
        min(int(at) * step, length - part) for at, length, part in zip(place, image.shape[1:], size, strict=True)
    )
    return slice(top, top + size[0]), slice(left, left + size[1])


def _edge_strength(coarse: Array, window: tuple[int, int]) -> Array:
    """Return, for each place of the window, the strength of its edges in their weakest direction."""
    grey = np.nan_to_num(coarse.astype(np.float64), nan=0, posinf=0, neginf=0).mean(axis=2)
    grey /= np.abs(grey).max() or 1
    # Clipped highlights have the strongest edges, and those say the least about the blur.
    usable = ~nearly_clipped(grey, grey.max(), 0.98)
    usable = usable[:-1, :-1] & usable[1:, :-1] & usable[:-1, 1:]
    across, down = np.diff(grey, axis=1)[:-1] * usable, np.diff(grey, axis=0)[:, :-1] * usable
    xx, yy, xy = (_window_sums(product, window) for product in (across**2, down**2, across * down))
    return np.asarray(xx + yy - np.hypot(xx - yy, 2 * xy))


def _window_sums(values: Array, window: tuple[int, int]) -> Array:
    total = np.pad(values, ((1, 0), (1, 0))).cumsum(axis=0).cumsum(axis=1)
    total = total[window[0] :] - total[: -window[0]]
    return np.asarray(total[:, window[1] :] - total[:, : -window[1]])
