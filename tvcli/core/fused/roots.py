"""The voxel-by-voxel passes of the Poisson fit."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.jit import loop_in_place


@loop_in_place
def _extrapolate(root: Array, previous: Array, momentum: float, squares: Array) -> None:
    for index in range(len(root)):
        point = root[index] + momentum * (root[index] - previous[index])
        previous[index], squares[index] = point, point * point


def extrapolate(root: Array, previous: Array, momentum: float) -> Array:
    squares = np.empty_like(root)
    _extrapolate(root.reshape(-1), previous.reshape(-1), root.dtype.type(momentum), squares.reshape(-1))
    return squares


@loop_in_place
def _allowed_variance(light: Array, root: Array, variance: Array, numbers: Array, out: Array) -> None:
    gain, wing_error, most = numbers[0], numbers[1], numbers[2]
    slices, rows, columns = out.shape
    for z in range(slices):
        for y in range(rows):
            for x in range(columns):
                wings = wing_error * max(light[z, y, x] - root[z, y, x] * root[z, y, x], out.dtype.type(0))
                noise = gain * light[z, y, x] + variance[y, x]
                out[z, y, x] = noise + min(wings * wings, most * noise)


def allowed_variance(light: Array, root: Array, variance: Array, gain: float, wing_error: float, most: float) -> Array:
    out = np.empty(light.shape, light.dtype)
    plane = np.full(out[:1].shape, variance, out.dtype)[0]
    _allowed_variance(np.ascontiguousarray(light), root, plane, np.array([gain, wing_error, most], out.dtype), out)
    return out


@loop_in_place
def _descend(
    ahead: Array, root: Array, slope: Array, pull: Array, curvature: Array, damping: Array, step: float, sums: Array
) -> None:
    slices, rows, columns = ahead.shape
    for z in range(slices):
        for y in range(rows):
            moved = size = ahead.dtype.type(0)
            for x in range(columns):
                twice = slope[z, y, x] + slope[z, y, x]
                bound = curvature[z, y, x] + damping[y, x] + abs(twice + twice)
                new = abs(ahead[z, y, x] - step * (ahead[z, y, x] * twice + pull[z, y, x]) / bound)
                ahead[z, y, x] = new
                moved += (new - root[z, y, x]) * (new - root[z, y, x])
                size += new * new
            sums[0] += moved
            sums[1] += size


def descend(
    ahead: Array, root: Array, slope: Array, pull: Array, curvature: Array, damping: Array, step: float
) -> tuple[float, float]:
    sums = np.zeros(2)
    _descend(ahead, root, slope, pull, curvature, damping, ahead.dtype.type(step), sums)
    return float(sums[0]), float(sums[1])
