"""Differences, shrinkage, the multiplier's update and the adjoint, in one pass over the rows."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.jit import in_bands, loop_in_place, part
from tvcli.core.operators.differences import PLANE, ROOT_2, components
from tvcli.core.priors.total_variation import entry_weights
from tvcli.core.splitting import Steps

# Rows of differences have this many columns on the left, where the adjoint finds their wrapped end.
_PAD = 2
# Rows are summed in strips of this height, however many threads share them, so that the rounding is always the same.
_STRIP = 32


@part
def _first(here: Array, below: Array, across: Array, down: Array) -> None:
    width = len(here)
    for j in range(width - 1):
        across[j + _PAD] = here[j + 1] - here[j]
    across[width - 1 + _PAD] = here[0] - here[width - 1]
    for j in range(width):
        down[j + _PAD] = below[j] - here[j]


@part
def _second(here: Array, below: Array, further: Array, across: Array, mixed: Array, down: Array) -> None:
    width, root = len(here), here.dtype.type(ROOT_2)
    for j in range(width - 2):
        across[j + _PAD] = (here[j + 2] - here[j + 1]) - (here[j + 1] - here[j])
        mixed[j + _PAD] = root * ((below[j + 1] - below[j]) - (here[j + 1] - here[j]))
    for j in range(max(width - 2, 0), width):
        right = (j + 1) % width
        across[j + _PAD] = (here[(j + 2) % width] - here[right]) - (here[right] - here[j])
        mixed[j + _PAD] = root * ((below[right] - below[j]) - (here[right] - here[j]))
    for j in range(width):
        down[j + _PAD] = (further[j] - below[j]) - (below[j] - here[j])


@part
def _first_adjoint(across: Array, down: Array, here: Array, below: Array) -> None:
    for j in range(len(here)):
        here[j] += across[j + 1] - across[j + 2] - down[j + 2]
        below[j] += down[j + 2]


@part
def _second_adjoint(across: Array, mixed: Array, down: Array, here: Array, below: Array, further: Array) -> None:
    root = here.dtype.type(ROOT_2)
    for j in range(len(here)):
        both = root * (mixed[j + 2] - mixed[j + 1]) + down[j + 2]
        here[j] += (across[j] - across[j + 1]) - (across[j + 1] - across[j + 2]) + both
        below[j] -= both + down[j + 2]
        further[j] += down[j + 2]


@part
def _add_squares(row: Array, state: Array, count: int, gain: float, squares: Array) -> None:
    for j in range(count):
        point = state[j] + gain * row[j + _PAD]
        squares[j] += point * point


@part
def _share_kept(squares: Array, radius: float) -> None:
    """Turn squared norms into the share of each vector that shrinkage leaves."""
    for j in range(len(squares)):
        size = np.sqrt(squares[j])
        squares[j] = squares.dtype.type(1) - radius / (size if size > radius else radius)


@part
def _advance(row: Array, state: Array, kept: Array, start: Any, stop: int, numbers: Any) -> None:
    """`Steps.advance`, with y = kept · point and its terms gathered. Unsigned indices need no test for wrapping."""
    gain, held, penalty, to_target, to_state = numbers
    for j in range(np.uintp(start), np.uintp(stop)):
        at = j + np.uintp(_PAD)
        mapped = row[at]
        point = state[j] + gain * mapped
        split, rest = kept[j] * point, point - held * mapped
        row[at] = to_target * split - penalty * rest
        state[j] = rest - to_state * split


@part
def _clear(row: Array) -> None:
    for j in range(len(row)):
        row[j] = 0


@loop_in_place
def _strips(
    start: int,
    stop: int,
    image: Array,
    state: Array,
    out: Array,
    spills: Array,
    radii: Array,
    limits: Array,
    numbers: Any,
    order: int,
    isotropic: bool,
    rows: Array,
    shares: Array,
) -> None:
    """What belongs to the two rows below a strip goes to `spills`. `rows` and `shares`, all ones, are scratch space."""
    parts, channels, height, width = state.shape
    kept, whole, gain = shares[0], shares[1], numbers[0]
    for i in range(start * _STRIP, stop * _STRIP if stop * _STRIP < height else height):
        strip = i // _STRIP
        end = (strip + 1) * _STRIP if (strip + 1) * _STRIP < height else height
        for c in range(channels):
            here, below = image[c, i], image[c, (i + 1) % height]
            if order == 1:
                _first(here, below, rows[0, c], rows[1, c])
            else:
                _second(here, below, image[c, (i + 2) % height], rows[0, c], rows[1, c], rows[2, c])
        if isotropic:
            _clear(kept)
            for m in range(parts):
                for c in range(channels):
                    _add_squares(rows[m, c], state[m, c, i], limits[m, 1] * (i < limits[m, 0]), gain, kept)
            _share_kept(kept, radii[0])
        for c in range(channels):
            for m in range(parts):
                row, held, inside = rows[m, c], state[m, c, i], limits[m, 1] * (i < limits[m, 0])
                if not isotropic:
                    _clear(kept)
                    _add_squares(row, held, inside, gain, kept)
                    _share_kept(kept, radii[m])
                _advance(row, held, kept, np.intp(0), inside, numbers)
                _advance(row, held, whole, inside, width, numbers)
                row[1] = row[width + 1]
                row[0] = row[width]
            below = out[c, i + 1] if i + 1 < end else spills[0, c, strip]
            if order == 1:
                _first_adjoint(rows[0, c], rows[1, c], out[c, i], below)
            else:
                further = out[c, i + 2] if i + 2 < end else spills[i + 2 - end, c, strip]
                _second_adjoint(rows[0, c], rows[1, c], rows[2, c], out[c, i], below, further)


def split_differences(
    image: Array,
    state: Array,
    out: Array,
    *,
    order: int,
    threshold: float,
    penalty: float,
    steps: Steps,
    isotropic: bool,
    extent: Shape | None,
    scales: tuple[float, ...] = PLANE,
    is_complex: bool = False,
) -> Any:
    if scales != PLANE or (is_complex and not isotropic):
        return NotImplemented
    height = image.shape[1]
    if extent is None:
        limits = np.array([image.shape[1:]] * len(state))
    else:
        limits = np.maximum(
            np.array(extent) - [[along.count(axis) for axis in (-2, -1)] for along in components(order)], 0
        )
    radii = (threshold * entry_weights(order, image.dtype).ravel()).astype(image.dtype)
    gamma, relax = steps
    numbers = tuple(np.array([1 + gamma, 1 - relax, penalty, penalty * (1 + relax), gamma + relax], image.dtype))
    strips, width = -(-height // _STRIP), image.shape[2]
    spills = np.zeros((order, len(image), strips, width), image.dtype)

    def run(start: int, stop: int) -> None:
        scratch = np.empty((*state.shape[:2], width + _PAD), image.dtype), np.ones((2, width), image.dtype)
        _strips(start, stop, image, state, out, spills, radii, limits, numbers, order, isotropic, *scratch)

    in_bands(run, strips, image.size)
    for distance, spill in enumerate(spills):
        inside = out[:, _STRIP + distance :: _STRIP]
        inside += spill[:, : inside.shape[1]]
        for strip in range(inside.shape[1], strips):
            out[:, (min((strip + 1) * _STRIP, height) + distance) % height] += spill[:, strip]
    return None


@loop_in_place
def _second_differences(image: Array, field: Array, rows: Array) -> None:
    channels, height, width = image.shape
    for c in range(channels):
        for i in range(height):
            _second(image[c, i], image[c, (i + 1) % height], image[c, (i + 2) % height], rows[0], rows[1], rows[2])
            for m in range(3):
                for j in range(width):
                    field[m, c, i, j] = rows[m, j + _PAD]


def differences(image: Array, order: int = 1, scales: tuple[float, ...] = PLANE) -> Any:
    """First differences are a single pass in NumPy too."""
    if order == 1 or scales != PLANE or image.ndim != 3:
        return NotImplemented
    field = np.empty((3, *image.shape), image.dtype)
    _second_differences(np.ascontiguousarray(image), field, np.empty((3, image.shape[2] + _PAD), image.dtype))
    return field


@loop_in_place
def _laplacian(first: Array, slab: Array, last: Array, numbers: Array, out: Array) -> None:
    middle, along = numbers[0], numbers[1]
    slices, rows, columns = slab.shape
    for z in range(slices):
        for y in range(rows):
            before = slab[z - 1, y] if z > 0 else first[y]
            after = slab[z + 1, y] if z + 1 < slices else last[y]
            here, above, below, row = slab[z, y], slab[z, y - 1], slab[z, y + 1 - rows], out[z, y]
            for x in range(columns):
                row[x] = middle * here[x] - along * (before[x] + after[x]) - above[x] - below[x]
            for x in range(columns - 2):
                row[x + 1] -= here[x] + here[x + 2]
            row[0] -= here[-1] + here[1]
            row[-1] -= here[-2] + here[0]


def laplacian_between(before: Array, slab: Array, after: Array, z_scale: float) -> Any:
    if slab.shape[2] < 3:
        return NotImplemented
    out = np.empty_like(slab)
    _laplacian(before, slab, after, np.array([4 + 2 * z_scale**2, z_scale**2], slab.dtype), out)
    return out
