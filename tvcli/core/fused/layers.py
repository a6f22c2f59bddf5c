"""A network's layers. The 3x3 convolution is Winograd's F(4x4, 3x3), with a quarter of the multiplications.

Each 6x6 cell of the input is transformed, each of its 36 points is multiplied by a matrix over the channels, and the
products are transformed into 4x4 outputs (Lavin and Gray 2016). No BLAS is used, since its threads would compete with
ours.
"""

from functools import partial
from itertools import product

import numba
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused import simd
from tvcli.core.fused.emitting import either, emitted, returning, steps, when
from tvcli.core.fused.jit import emitted_loop, in_bands, loop, loop_in_place, with_scratch
from tvcli.core.fused.simd import LINE, Vector, aligned, larger, local, store
from tvcli.core.operators.layers import Filter

# Cells are transformed this many at a time, so that they stay in the cache.
BATCH = 16
POINTS = 36
# A layer takes at least as long as so many plain passes over its features.
_PASSES = 2
LANES = simd.WIDEST
load = partial(simd.load, lanes=LANES)
splat = partial(simd.splat, lanes=LANES)
# A product is summed in tiles that fit the registers: 16 columns wide, and 8 vectors in all.
_TILE_VECTORS = 16 // LANES
_TILE_ROWS = 8 // _TILE_VECTORS


@emitted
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

    `sizes` is (rows, depth, columns), with rows and columns multiples of 16. `down` and `across` are the strides of
    `left`.
    """
    rows, depth, columns = sizes
    tile = list(product(range(_TILE_ROWS), range(_TILE_VECTORS)))
    sums = local(len(tile) * LANES)
    for column in steps(0, columns, _TILE_VECTORS * LANES):
        for row in steps(0, rows, _TILE_ROWS):
            for index in range(len(tile)):
                store(sums, index * LANES, splat(0))
            for k in steps(0, depth):
                vectors = [load(right, on + column + k * columns + part * LANES) for part in range(_TILE_VECTORS)]
                for index, (line, part) in enumerate(tile):
                    factor = splat(left[at + (row + line) * down + k * across])
                    store(sums, index * LANES, load(sums, index * LANES) + factor * vectors[part])
            places = [to + (row + line) * columns + column + part * LANES for line, part in tile]
            _put(out, places, [load(sums, index * LANES) for index in range(len(tile))], add)


def _put(target: Array, places: list[int], vectors: list[Vector], add: bool) -> None:
    with when(add):
        for place, vector in zip(places, vectors, strict=True):
            store(target, place, vector + load(target, place))
    with when(add == 0):
        for place, vector in zip(places, vectors, strict=True):
            store(target, place, vector)


def _into_points(cell: list[Vector], target: Array, to: int, stride: int) -> None:
    """Apply Bᵀ to six vectors."""
    (d0, d1, d2, d3, d4, d5), two, four, five = cell, splat(2), splat(4), splat(5)
    even, odd, near, far = d4 - four * d2, d3 - four * d1, d4 - d2, two * (d3 - d1)
    points = (four * d0 - five * d2 + d4, even + odd, even - odd, near + far, near - far, four * d1 - five * d3 + d5)
    for index in range(6):
        store(target, to + index * stride, points[index])


def _out_of_points(source: Array, at: int, step: int, target: Array, to: int, stride: int, add: bool) -> None:
    """Apply Aᵀ to six vectors."""
    m0, m1, m2, m3, m4, m5 = _six(source, at, step)
    near, slope, far, rise = m1 + m2, m1 - m2, m3 + m4, m3 - m4
    values = [m0 + near + far, slope + splat(2) * rise, near + splat(4) * far, slope + splat(8) * rise + m5]
    _put(target, [to + index * stride for index in range(4)], values, add)


def _six(source: Array, at: int, step: int) -> list[Vector]:
    return [load(source, at + index * step) for index in range(6)]


@returning(numba.types.UniTuple(numba.types.intp, 3))
def place_of(cell: int, rows: int, columns: int) -> tuple[int, int, int]:
    """Return the picture, the top row and the left column of a cell's outputs."""
    row = cell * 4 // columns * 4
    return row // rows, row % rows, cell * 4 % columns


@emitted
def gather(
    features: Array, cell: int, floor: float, padded: Array, half: Array, points: Array, to: int, stride: int
) -> None:
    """Transform one cell, raised to `floor`, with zeros beyond the picture. `padded` and `half` are scratch space."""
    _, rows, columns, channels = features.shape
    picture, top, left = place_of(cell, rows, columns)
    at, step = ((picture * rows + top - 1) * columns + left - 1) * channels, columns * channels
    is_inner, least = (top > 0) & (top < rows - 4) & (left > 0) & (left < columns - 4), splat(floor)

    def down(x: int, column: list[Vector]) -> None:
        _into_points([larger(vector, least) for vector in column], half, x * LANES, 6 * LANES)

    for channel in steps(0, channels, LANES):
        with when(is_inner):
            for x in steps(0, 6):
                down(x, _six(features, at + x * channels + channel, step))
        with when(is_inner == 0):
            for x in steps(0, 6):
                for y in steps(0, 6):
                    store(padded, y * LANES, splat(0))
                    with when((top + y > 0) & (top + y <= rows) & (left + x > 0) & (left + x <= columns)):
                        store(padded, y * LANES, load(features, at + y * step + x * channels + channel))
                down(x, _six(padded, 0, LANES))
        for y in steps(0, 6):
            _into_points(_six(half, y * 6 * LANES, LANES), points, to + y * 6 * stride + channel, stride)


def _point_stride(channels: int) -> int:
    """One more cache line for each point keeps the 36 out of each other's cache sets."""
    return BATCH * channels + LINE


@emitted_loop
def _convolve(
    start: int, stop: int, features: Array, filters: Array, floor: float, out: Array, add: bool, scratch: Array
) -> None:
    _, rows, columns, channels = features.shape
    stride, points = _point_stride(channels), aligned(scratch)
    products, padded, half = points[POINTS * stride :], local(6 * LANES), local(POINTS * LANES)
    for at in steps(0, POINTS * stride, LANES):  # a short batch is multiplied whole
        store(points, at, splat(0))
    for first in steps(start, stop, BATCH):
        batch = either(stop - first < BATCH, stop - first, BATCH)
        for index in steps(0, batch):
            gather(features, first + index, floor, padded, half, points, index * channels, stride)
        for point in steps(0, POINTS):
            at, on = point * stride, point * channels * channels
            add_product(points, at, channels, 1, filters, on, products, at, (BATCH, channels, channels), False)
        for index in steps(0, batch):
            picture, top, left = place_of(first + index, rows, columns)
            for channel in steps(0, channels, LANES):
                for x in steps(0, 6):
                    at = x * stride + index * channels + channel
                    _out_of_points(products, at, 6 * stride, half, x * LANES, 6 * LANES, False)
                for y in steps(0, 4):
                    to = ((picture * rows + top + y) * columns + left) * channels + channel
                    _out_of_points(half, y * 6 * LANES, LANES, out, to, channels, add)


def convolve_points(features: Array, points: Array, rectify: bool, out: Array, add: bool) -> None:
    cells = features.size // features.shape[-1] // 16
    run = with_scratch(_convolve, 2 * POINTS * _point_stride(features.shape[-1]))
    in_bands(run, cells, _PASSES * features.size, features, points, 0.0 if rectify else -np.inf, out, add)


def convolve(features: Array, weights: Filter, rectify: bool, out: Array, add: bool) -> None:
    convolve_points(features, weights.points, rectify, out, add)


@emitted_loop
def _project(start: int, stop: int, features: Array, matrix: Array, out: Array) -> None:
    """`start` and `stop` count groups of 16 places."""
    depth, columns = matrix.shape
    for top in steps(16 * start, 16 * stop, 16):
        add_product(features, top * depth, depth, 1, matrix, 0, out, top * columns, (16, depth, columns), False)


def project(features: Array, matrix: Array) -> Array:
    out = np.empty((*features.shape[:-1], matrix.shape[1]), np.float32)
    groups = features.size // len(matrix) // 16
    in_bands(_project, groups, _PASSES * features.size, np.ascontiguousarray(features), matrix, out)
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


@loop_in_place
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
