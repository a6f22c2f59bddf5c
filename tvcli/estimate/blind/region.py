"""Where in a large picture to look for the blur."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.light import nearly_clipped

SIDE = 640
# The search reads about this many pixels, whatever the picture's size.
_PIXELS_READ = 250_000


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
