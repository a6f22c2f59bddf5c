"""Differences, shrinkage, the multiplier's update and the adjoint, in one pass over the rows."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.differences import REACH, ROOT_2
from tvcli.core.fused.jit import in_bands, kernel, part
from tvcli.core.regularisers import entry_weights
from tvcli.core.splitting import Steps

# Rows of differences have this many columns on the left, where the adjoint finds their wrapped end.
_PAD = 2


@part
def _differences(image: Array, c: int, i: int, rows: Array) -> None:
    height, width = image.shape[1:]
    below, further = (i + 1) % height, (i + 2) % height
    if len(rows) == 2:
        for j in range(width - 1):
            rows[0, c, j + _PAD] = image[c, i, j + 1] - image[c, i, j]
        rows[0, c, width - 1 + _PAD] = image[c, i, 0] - image[c, i, width - 1]
        for j in range(width):
            rows[1, c, j + _PAD] = image[c, below, j] - image[c, i, j]
        return
    for j in range(width - 2):
        _second_across(image, c, i, below, j, j + 1, j + 2, rows)
    for j in range(max(width - 2, 0), width):
        _second_across(image, c, i, below, j, (j + 1) % width, (j + 2) % width, rows)
    for j in range(width):
        rows[2, c, j + _PAD] = (image[c, further, j] - image[c, below, j]) - (image[c, below, j] - image[c, i, j])


@part
def _second_across(image: Array, c: int, i: int, below: int, j: int, right: int, further: int, rows: Array) -> None:
    across = image[c, i, right] - image[c, i, j]
    rows[0, c, j + _PAD] = (image[c, i, further] - image[c, i, right]) - across
    rows[1, c, j + _PAD] = image.dtype.type(ROOT_2) * ((image[c, below, right] - image[c, below, j]) - across)


@part
def _add_adjoint(rows: Array, c: int, here: Array, below: Array, further: Array) -> None:
    width = len(here)
    for m in range(len(rows)):
        rows[m, c, 1] = rows[m, c, width + 1]
        rows[m, c, 0] = rows[m, c, width]
    if len(rows) == 2:
        for j in range(width):
            here[j] += rows[0, c, j + 1] - rows[0, c, j + 2] - rows[1, c, j + 2]
            below[j] += rows[1, c, j + 2]
        return
    for j in range(width):
        mixed, down = rows.dtype.type(ROOT_2) * (rows[1, c, j + 2] - rows[1, c, j + 1]), rows[2, c, j + 2]
        here[j] += (rows[0, c, j] - rows[0, c, j + 1]) - (rows[0, c, j + 1] - rows[0, c, j + 2]) + mixed + down
        below[j] -= mixed + down + down
        further[j] += down


@kernel
def _band(
    start: int,
    stop: int,
    image: Array,
    state: Array,
    out: Array,
    radii: Array,
    limits: Array,
    numbers: Array,
    isotropic: bool,
) -> tuple[int, Array]:
    """Return `stop`, and what belongs to the two rows from there, which another thread may be writing."""
    components, channels, _, width = state.shape
    penalty, gamma, relax, one, zero = numbers
    rows = np.empty((components, channels, width + _PAD), image.dtype)
    spill = np.zeros((channels, 2, width), image.dtype)
    squares, removed = np.empty(width, image.dtype), np.empty(width, image.dtype)
    for i in range(start, stop):
        for c in range(channels):
            _differences(image, c, i, rows)
        if isotropic:
            squares[:] = 0
            for m in range(components):
                for c in range(channels):
                    for j in range(limits[m, 1] if i < limits[m, 0] else 0):
                        point = state[m, c, i, j] + (one + gamma) * rows[m, c, j + _PAD]
                        squares[j] += point * point
            radius = radii[0]
            for j in range(width):
                size = np.sqrt(squares[j])
                removed[j] = radius / size if size > radius else one
        for m in range(components):
            inside, radius = limits[m, 1] if i < limits[m, 0] else 0, radii[m]
            for c in range(channels):
                for j in range(width):
                    mapped, stored = rows[m, c, j + _PAD], state[m, c, i, j]
                    point = stored + (one + gamma) * mapped
                    cut = point * removed[j] if isotropic else min(max(point, -radius), radius)
                    split = point - (cut if j < inside else zero)
                    multiplier = stored + (gamma + relax) * mapped - relax * split
                    rows[m, c, j + _PAD] = penalty * (split - multiplier)
                    state[m, c, i, j] = multiplier - gamma * split
        for c in range(channels):
            below = out[c, i + 1] if i + 1 < stop else spill[c, 0]
            further = out[c, i + 2] if i + 2 < stop else spill[c, i + 2 - stop]
            _add_adjoint(rows, c, out[c, i], below, further)
    return stop, spill


def split_differences(
    image: Array,
    state: Array,
    out: Array,
    *,
    threshold: float,
    penalty: float,
    steps: Steps,
    isotropic: bool,
    extent: Shape | None,
) -> Any:
    order, height = len(state) - 1, image.shape[1]
    if extent is None:
        limits = np.array([image.shape[1:]] * len(state))
    else:
        limits = np.maximum(np.array(extent) - REACH[order], 0)
    radii = (threshold * entry_weights(order, image.dtype).ravel()).astype(image.dtype)
    numbers = np.array([penalty, *steps, 1, 0], image.dtype)
    for stop, spill in in_bands(_band, height, image.size, image, state, out, radii, limits, numbers, isotropic):
        out[:, stop % height] += spill[:, 0]
        out[:, (stop + 1) % height] += spill[:, 1]
