"""Differences, shrinkage, the multiplier's update and the adjoint, in one pass over the rows."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.jit import in_bands, loop, part
from tvcli.core.operators.differences import PLANE, ROOT_2, components
from tvcli.core.priors.total_variation import entry_weights
from tvcli.core.splitting import Steps

# Rows of differences have this many columns on the left, where the adjoint finds their wrapped end.
_PAD = 2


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
def _advance(row: Array, state: Array, kept: Array, start: int, stop: int, numbers: Array) -> None:
    """`Steps.advance`, with y = kept · point and its terms gathered. Unsigned indices need no test for wrapping."""
    gain, held, penalty, to_target, to_state = numbers
    for j in range(np.uintp(start), np.uintp(stop)):
        at = j + np.uintp(_PAD)
        mapped = row[at]
        point = state[j] + gain * mapped
        split, rest = kept[j] * point, point - held * mapped
        row[at] = to_target * split - penalty * rest
        state[j] = rest - to_state * split


@loop
def _band(
    start: int,
    stop: int,
    image: Array,
    state: Array,
    out: Array,
    radii: Array,
    limits: Array,
    numbers: Array,
    order: int,
    isotropic: bool,
) -> tuple[int, Array]:
    """Return `stop`, and what belongs to the two rows from there, which another thread may be writing."""
    parts, channels, height, width = state.shape
    rows = np.empty((parts, channels, width + _PAD), image.dtype)
    spill = np.zeros((channels, 2, width), image.dtype)
    kept, whole = np.empty(width, image.dtype), np.ones(width, image.dtype)
    inside, gain = np.empty(parts, np.intp), numbers[0]
    for i in range(start, stop):
        for c in range(channels):
            here, below = image[c, i], image[c, (i + 1) % height]
            if order == 1:
                _first(here, below, rows[0, c], rows[1, c])
            else:
                _second(here, below, image[c, (i + 2) % height], rows[0, c], rows[1, c], rows[2, c])
        for m in range(parts):
            inside[m] = limits[m, 1] if i < limits[m, 0] else 0
        if isotropic:
            kept.fill(0)
            for m in range(parts):
                for c in range(channels):
                    _add_squares(rows[m, c], state[m, c, i], inside[m], gain, kept)
            _share_kept(kept, radii[0])
        for c in range(channels):
            for m in range(parts):
                if not isotropic:
                    kept.fill(0)
                    _add_squares(rows[m, c], state[m, c, i], inside[m], gain, kept)
                    _share_kept(kept, radii[m])
                _advance(rows[m, c], state[m, c, i], kept, 0, inside[m], numbers)
                _advance(rows[m, c], state[m, c, i], whole, inside[m], width, numbers)
                rows[m, c, 1] = rows[m, c, width + 1]
                rows[m, c, 0] = rows[m, c, width]
            below = out[c, i + 1] if i + 1 < stop else spill[c, 0]
            further = out[c, i + 2] if i + 2 < stop else spill[c, i + 2 - stop]
            if order == 1:
                _first_adjoint(rows[0, c], rows[1, c], out[c, i], below)
            else:
                _second_adjoint(rows[0, c], rows[1, c], rows[2, c], out[c, i], below, further)
    return stop, spill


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
) -> Any:
    height = image.shape[1]
    if extent is None:
        limits = np.array([image.shape[1:]] * len(state))
    else:
        limits = np.maximum(
            np.array(extent) - [[along.count(axis) for axis in PLANE] for along in components(order)], 0
        )
    radii = (threshold * entry_weights(order, image.dtype).ravel()).astype(image.dtype)
    gamma, relax = steps
    numbers = np.array([1 + gamma, 1 - relax, penalty, penalty * (1 + relax), gamma + relax], image.dtype)
    for stop, spill in in_bands(_band, height, image.size, image, state, out, radii, limits, numbers, order, isotropic):
        out[:, stop % height] += spill[:, 0]
        out[:, (stop + 1) % height] += spill[:, 1]
