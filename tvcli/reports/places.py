"""Where in a picture a report's 100% views are taken."""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.filters import box_sum
from tvcli.core.resampling import cell_sums

# In pixels: the side of the cells that places are chosen among, and the rows that are read at a time.
_CELL = 16
_BAND_ROWS = 8 * _CELL
# A place with less than this share of the first one's interest is not worth a view.
_LEAST_SHARE = 0.001

Corner = tuple[int, int]


def most_changed(before: Array, after: Array, scale: float, view: Shape, count: int) -> list[Corner]:
    """Return the (left, top) of up to so many views, from the largest change down. If none differs, go by detail.

    The pictures are (rows, columns, channels), `scale` brings `after` to the units of `before`, and `view` is
    (rows, columns).
    """
    change = _energy_of_difference(before, after, scale)
    return _peaks(change, before.shape, view, count) if change.any() else most_detailed(before, view, count)


def most_detailed(image: Array, view: Shape, count: int) -> list[Corner]:
    """Like `most_changed`, for the views of one picture that have the strongest edges."""
    # Over this distance, blurred edges stand out from grain too.
    step = min(_CELL // 4, min(image.shape[:2]) - 1)
    detail = _energy_of_difference(image[step:, step:], image[: -step or None, : -step or None], 1.0)
    return _peaks(detail, image.shape, view, count)


def _energy_of_difference(first: Array, second: Array, scale: float) -> Array:
    """Return it for each cell. The pictures are read band by band."""
    rows, cells = max(len(first) // _CELL, 1) * _CELL, []
    for top in range(0, rows, _BAND_ROWS):
        band = slice(top, min(top + _BAND_ROWS, rows))
        with np.errstate(invalid="ignore", over="ignore"):
            squares = np.nan_to_num((first[band] - np.float64(scale) * second[band]) ** 2, posinf=0)
        cells.append(cell_sums(squares.reshape(len(squares), -1), (_CELL, _CELL * first.shape[-1])))
    return np.concatenate(cells)


def _peaks(interest: Array, size: Shape, view: Shape, count: int) -> list[Corner]:
    """Centre each view on the most interest that no earlier one shows."""
    left_over, corners = interest.copy(), list[Corner]()
    # The middle of a view counts, since a narrow screen shows no more.
    radius = min(view) // _CELL // 6
    first = box_sum(left_over, radius).max()
    while len(corners) < count:
        near = box_sum(np.pad(left_over, 1), radius)[1:-1, 1:-1]
        if corners and near.max() <= _LEAST_SHARE * first:
            break
        row, column = np.unravel_index(near.argmax(), near.shape)
        top, left = (
            int(np.clip((cell + 0.5) * _CELL - side / 2, 0, length - side))
            for cell, side, length in zip((row, column), view, size, strict=False)
        )
        corners.append((left, top))
        left_over[top // _CELL : -(-(top + view[0]) // _CELL), left // _CELL : -(-(left + view[1]) // _CELL)] = 0
    return corners
