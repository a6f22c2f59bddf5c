"""How a large image is cut into overlapping tiles."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.frames import frame_side
from tvcli.restore.plane import Plane, Window

UNTILED_PIXELS = 1 << 20
# Tiles start on multiples of this, so that their sliding blocks fall on one grid.
_ALIGN = 4
_LARGEST_FRAME = 960
_HOLE_CELL, _DEEPEST_HOLE = 16, 256


@dataclass(frozen=True)
class Tile:
    """`window` is solved; the part `kept` of it becomes `core` of the result."""

    window: Window
    core: Window
    kept: Window


def overlap_for(reach: int, hole_depth: int = 0) -> int:
    """Return how far a tile's border disturbs the solution, for a kernel of this length."""
    return math.ceil((16 + reach + 2 * hole_depth) / _ALIGN) * _ALIGN


def hole_depth(plane: Plane) -> int:
    """Return about how far the deepest hole's middle lies from known pixels. Transparent ones do not matter."""
    plane = Plane(plane.pixels, plane.missing)
    rows = []
    for band in plane.bands(_HOLE_CELL):
        known = plane.known(band)
        present = np.ones(plane.pixels[band].shape[:2], bool) if known is None else known.all(axis=-1)
        for axis in (0, 1):
            present = np.logical_or.reduceat(present, np.arange(0, present.shape[axis], _HOLE_CELL), axis)
        rows.append(present)
    empty, depth = ~np.concatenate(rows), 0
    while empty.any() and depth < _DEEPEST_HOLE:
        wide = np.pad(empty, 1, "edge")
        empty, depth = empty & wide[:-2, 1:-1] & wide[2:, 1:-1] & wide[1:-1, :-2] & wide[1:-1, 2:], depth + _HOLE_CELL
    return depth


def whole(size: Shape) -> list[Tile]:
    everything = (slice(0, size[0]), slice(0, size[1]))
    return [Tile(everything, everything, everything)]


def cut(size: Shape, kernel: Array, depth: int = 0) -> list[Tile]:
    """Cover an image with the tiles that need the least work."""
    down, across = (_spans(length, reach, depth) for length, reach in zip(size, kernel.shape[-2:], strict=True))
    return [Tile(*zip(rows, columns, strict=True)) for rows in down for columns in across]


def _spans(length: int, reach: int, depth: int) -> list[tuple[slice, slice, slice]]:
    overlap = overlap_for(reach, depth)
    largest = max(_LARGEST_FRAME, 4 * (overlap + reach))

    def step(count: int) -> int:
        return math.ceil((length - 2 * overlap) / count / _ALIGN) * _ALIGN

    if frame_side(length, reach) <= largest:
        return [(slice(0, length),) * 3]
    fewest = next(count for count in range(2, length) if frame_side(step(count) + 2 * overlap, reach) <= largest)
    count = min(range(fewest, 2 * fewest), key=lambda count: count * frame_side(step(count) + 2 * overlap, reach))
    spans = []
    for start in range(0, length - 2 * overlap, step(count)):
        stop = min(start + step(count) + 2 * overlap, length)
        first, last = start + overlap if start else 0, stop - overlap if stop < length else length
        spans.append((slice(start, stop), slice(first, last), slice(first - start, last - start)))
    return spans
