"""A network's layers. The 3x3 convolution is Winograd's F(4x4, 3x3), with a quarter of the multiplications.

Each 6x6 cell of the input is transformed, each of its 36 points is multiplied by a matrix over the channels, and the
products are transformed into 4x4 outputs (Lavin and Gray 2016). No BLAS is used, since its threads would compete with
ours.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.jit import in_bands, loop, part
from tvcli.core.fused.simd import LANES, broadcast, larger, load, splat, store
from tvcli.core.operators.layers import Filter

# Cells are transformed this many at a time, so that they stay in the cache.
BATCH = 16
POINTS = 36


@part
def add_product(
    left: Array,
    at: int,
    down: int,
    across: int,
    right: Array,
    on: int,
    out: Array,
    to: int,
    sizes: tuple[int, ...],
    add: bool,
) -> None:
    """Multiply matrices that start at `at` and `on`, into or onto the one at `to`.

    `sizes` is (rows, depth, columns), with rows a multiple of 4 and columns of 16. `down` and `across` are the strides
    of `left`.
    """
    rows, depth, columns = sizes
    for column in range(0, columns, 2 * LANES):
        for row in range(0, rows, 4):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            place, other = at + row * down, on + column
            for _ in range(depth):
                low, high = load(right, other), load(right, other + LANES)
                a, b = broadcast(left, place), broadcast(left, place + down)
                a0, a1, b0, b1 = a0 + a * low, a1 + a * high, b0 + b * low, b1 + b * high
                c, d = broadcast(left, place + 2 * down), broadcast(left, place + 3 * down)
                c0, c1, d0, d1 = c0 + c * low, c1 + c * high, d0 + d * low, d1 + d * high
                place, other = place + across, other + columns
            sums = (a0, a1, b0, b1, c0, c1, d0, d1)
            for index in range(8):
                target = to + (row + index // 2) * columns + column + index % 2 * LANES
                store(out, target, sums[index] + load(out, target) if add else sums[index])


@part
def _into_points(source: Array, at: int, step: int, floor: float, target: Array, to: int, stride: int) -> None:
    """Apply Bᵀ to six vectors, each raised to `floor`."""
    least, two, four, five = splat(floor), splat(2), splat(4), splat(5)
    d0, d1 = larger(load(source, at), least), larger(load(source, at + step), least)
    d2, d3 = larger(load(source, at + 2 * step), least), larger(load(source, at + 3 * step), least)
    d4, d5 = larger(load(source, at + 4 * step), least), larger(load(source, at + 5 * step), least)
    even, odd, near, far = d4 - four * d2, d3 - four * d1, d4 - d2, two * (d3 - d1)
    points = (four * d0 - five * d2 + d4, even + odd, even - odd, near + far, near - far, four * d1 - five * d3 + d5)
    for index in range(6):
        store(target, to + index * stride, points[index])


@part
def _out_of_points(source: Array, at: int, step: int, target: Array, to: int, stride: int, add: bool) -> None:
    """Apply Aᵀ to six vectors."""
    m1, m2, m3, m4 = (
        load(source, at + step),
        load(source, at + 2 * step),
        load(source, at + 3 * step),
        load(source, at + 4 * step),
    )
    near, slope, far, rise = m1 + m2, m1 - m2, m3 + m4, m3 - m4
    first, last = load(source, at) + near + far, slope + splat(8) * rise + load(source, at + 5 * step)
    values = (first, slope + splat(2) * rise, near + splat(4) * far, last)
    for index in range(4):
        place = to + index * stride
        store(target, place, values[index] + load(target, place) if add else values[index])


@part
def place_of(cell: int, rows: int, columns: int) -> tuple[int, int, int]:
    """Return the picture, the top row and the left column of a cell's outputs."""
    strip, left = divmod(cell * 4, columns)
    picture, top = divmod(strip * 4, rows)
    return picture, top, left


@part
def gather(
    features: Array, cell: int, floor: float, padded: Array, half: Array, points: Array, to: int, stride: int
) -> None:
    """Transform one cell, with zeros beyond the picture. `padded` and `half` are scratch space."""
    _, rows, columns, channels = features.shape
    picture, top, left = place_of(cell, rows, columns)
    at, step = ((picture * rows + top - 1) * columns + left - 1) * channels, columns * channels
    is_inner = 0 < top < rows - 4 and 0 < left < columns - 4
    for channel in range(0, channels, LANES):
        if is_inner:
            for x in range(6):
                _into_points(features, at + x * channels + channel, step, floor, half, x * LANES, 6 * LANES)
        else:
            for x in range(6):
                for y in range(6):
                    inside = 0 < top + y <= rows and 0 < left + x <= columns
                    store(
                        padded,
                        y * LANES,
                        load(features, at + y * step + x * channels + channel) if inside else splat(0),
                    )
                _into_points(padded, 0, LANES, floor, half, x * LANES, 6 * LANES)
        for y in range(6):
            _into_points(half, y * 6 * LANES, LANES, -np.inf, points, to + y * 6 * stride + channel, stride)


@loop
def _convolve(start: int, stop: int, features: Array, filters: Array, rectify: bool, out: Array, add: bool) -> None:
    _, rows, columns, channels = features.shape
    floor = float(0 if rectify else -np.inf)
    # One more cache line for each point keeps the 36 out of each other's cache sets.
    stride = BATCH * channels + 16
    points, products = np.zeros(POINTS * stride, np.float32), np.empty(POINTS * stride, np.float32)
    padded, half = np.empty(6 * LANES, np.float32), np.empty(POINTS * LANES, np.float32)
    for first in range(start, stop, BATCH):
        batch = min(BATCH, stop - first)
        for index in range(batch):
            gather(features, first + index, floor, padded, half, points, index * channels, stride)
        for point in range(POINTS):
            at, on = point * stride, point * channels * channels
            add_product(points, at, channels, 1, filters, on, products, at, (BATCH, channels, channels), False)
        for index in range(batch):
            picture, top, left = place_of(first + index, rows, columns)
            for channel in range(0, channels, LANES):
                for x in range(6):
                    at = x * stride + index * channels + channel
                    _out_of_points(products, at, 6 * stride, half, x * LANES, 6 * LANES, False)
                for y in range(4):
                    to = ((picture * rows + top + y) * columns + left) * channels + channel
                    _out_of_points(half, y * 6 * LANES, LANES, out, to, channels, add)


def convolve_points(features: Array, points: Array, rectify: bool, out: Array, add: bool) -> None:
    cells = features.size // features.shape[-1] // 16
    in_bands(_convolve, cells, features.size, features, points, rectify, out, add)


def convolve(features: Array, weights: Filter, rectify: bool, out: Array, add: bool) -> None:
    convolve_points(features, weights.points, rectify, out, add)


@loop
def _project(start: int, stop: int, features: Array, matrix: Array, out: Array) -> None:
    """`start` and `stop` count groups of 16 places."""
    depth, columns = matrix.shape
    for top in range(16 * start, 16 * stop, 16):
        add_product(features, top * depth, depth, 1, matrix, 0, out, top * columns, (16, depth, columns), False)


def project(features: Array, matrix: Array) -> Array:
    out = np.empty((*features.shape[:-1], matrix.shape[1]), np.float32)
    in_bands(_project, features.size // len(matrix) // 16, features.size, np.ascontiguousarray(features), matrix, out)
    return out


@loop
def _fold(image: Array, less: Array, features: Array, first: int) -> None:
    for row in range(less.shape[1]):
        for c in range(len(less)):
            upper, lower, to = image[c, 2 * row], image[c, 2 * row + 1], first + 4 * c
            for column in range(less.shape[2]):
                cell, mean = features[row, column], less[c, row, column]
                cell[to], cell[to + 1] = upper[2 * column] - mean, upper[2 * column + 1] - mean
                cell[to + 2], cell[to + 3] = lower[2 * column] - mean, lower[2 * column + 1] - mean


def fold(image: Array, less: Array, features: Array, first: int) -> None:
    _fold(np.ascontiguousarray(image), np.ascontiguousarray(less), features, first)


@loop
def _unfold(features: Array, image: Array) -> None:
    for row in range(len(features)):
        for c in range(len(image)):
            upper, lower = image[c, 2 * row], image[c, 2 * row + 1]
            for column in range(features.shape[1]):
                cell = features[row, column]
                upper[2 * column], upper[2 * column + 1] = cell[4 * c], cell[4 * c + 1]
                lower[2 * column], lower[2 * column + 1] = cell[4 * c + 2], cell[4 * c + 3]


def unfold(features: Array, channels: int) -> Array:
    image = np.empty((channels, 2 * features.shape[0], 2 * features.shape[1]), np.float32)
    _unfold(features, image)
    return image
