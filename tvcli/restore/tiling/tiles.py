"""How a large image is cut into overlapping tiles, which are blended at their seams."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.domain import padded_side
from tvcli.core.image import StoredImage, Window
from tvcli.core.kernels import Kernel
from tvcli.restore.tiling.ripples import ripple_cost

# A picture of up to so many pixels is solved whole.
UNTILED_PIXELS = 1 << 20
# In pixels. Tiles start on multiples of this, so that their sliding blocks fall on one grid.
ALIGN = 4
# In pixels, as measured for speed: the usual limit on a tile's padded side, and that on the core of a region's tile.
_LARGEST_DOMAIN = 960
_LARGEST_CELL = 720
# In pixels: the cells in which holes are sought, and the depth beyond which the overlap no longer grows.
_HOLE_CELL = 16
_DEEPEST_HOLE = 256
# Cuts may add this share to the error, as predicted. Real pictures show up to three times as much, which is 0.04 dB.
_RIPPLE_SHARE = 0.003
# In pixels: the most overlap that ripples get, to bound the memory.
_FARTHEST_RIPPLE = 192
# A domain is at least this many times as long as its ripples, or most of the work would go into overlaps.
_DOMAIN_TO_RIPPLE = 8
# In voxels, by trial: the least overlap of blocks along Z, Y and X, and the most along any.
_LEAST_BLOCK_OVERLAPS = (6, 16, 16)
_MOST_BLOCK_OVERLAP = 48
# The most blocks that are tried along one axis.
_MOST_BLOCKS = 40
# Along one axis of a volume: the sides of the blocks' domains, and their windows and cores.
_Cut = tuple[list[int], list[tuple[slice, slice]]]


@dataclass(frozen=True)
class Tile:
    """`window` is solved, and gives `core` of the result."""

    window: Window
    core: Window

    def within(self, part: Window) -> Window:
        """Return where a part of the image lies in the window."""
        return tuple(
            slice(span.start - outer.start, span.stop - outer.start)
            for span, outer in zip(part, self.window, strict=True)
        )

    @property
    def used(self) -> Window:
        """Where the core and its seams lie in the window, from a start on the tiles' grid."""
        rows, columns = (
            slice(
                outer.start + (core.start - outer.start) // 2 // ALIGN * ALIGN,
                core.stop + (outer.stop - core.stop) // 2,
            )
            for outer, core in zip(self.window, self.core, strict=True)
        )
        return self.within((rows, columns))

    def seams(self) -> Iterator[tuple[Window, Array]]:
        """Yield the strips beside the core that fade into the neighbours' cores, each with this tile's share."""
        for axis, (outer, core) in enumerate(zip(self.window, self.core, strict=True)):
            before, after = (core.start - outer.start) // 2, (outer.stop - core.stop) // 2
            for start, width, direction in ((core.start - before, before, 1), (core.stop, after, -1)):
                if width:
                    span = slice(start, start + width)
                    share = ((np.arange(width, dtype=np.float32) + 0.5) / (2 * width))[::direction]
                    part = (*self.core[:axis], span, *self.core[axis + 1 :])
                    yield part, share.reshape(-1, *[1] * (len(self.core) - axis))


def hole_depth(image: StoredImage) -> int:
    """Return about how far the deepest hole's middle lies from known pixels. Transparent ones do not matter."""
    image = StoredImage(image.pixels, image.missing)
    rows = []
    for band in image.bands(_HOLE_CELL):
        known = image.known(band)
        present = np.ones(image.pixels[band].shape[:2], bool) if known is None else known.all(axis=-1)
        for axis in (0, 1):
            present = np.logical_or.reduceat(present, np.arange(0, present.shape[axis], _HOLE_CELL), axis)
        rows.append(present)
    empty, depth = ~np.concatenate(rows), 0
    while empty.any() and depth < _DEEPEST_HOLE:
        wide = np.pad(empty, 1, "edge")
        empty, depth = empty & wide[:-2, 1:-1] & wide[2:, 1:-1] & wide[1:-1, :-2] & wide[1:-1, 2:], depth + _HOLE_CELL
    return depth


def whole(size: Shape) -> list[Tile]:
    """Return the one tile that is the whole image."""
    everything = tuple(slice(0, length) for length in size)
    return [Tile(everything, everything)]


def cut(size: Shape, kernel: Kernel, mu: float, depth: int = 0, least_overlap: int = 0) -> list[Tile]:
    """Cover an image with the tiles that need the least work.

    Args:
        size: (rows, columns).
        kernel: The blur, which sets the overlap together with `mu`.
        mu: The weight of TV/L2 in natural units, or 0 if nothing is inverted.
        depth: The image's `hole_depth`.
        least_overlap: In pixels, what the algorithm needs in any case.
    """
    mixed = kernel.taps.sum(axis=1).mean(axis=0) if kernel.mixes_channels else kernel.taps
    down, across = (
        _spans(length, len(turned), _ripple_length(turned, mu), max(16 + len(turned) + 2 * depth, least_overlap))
        for length, turned in zip(size, (mixed, mixed.T), strict=True)
    )
    return [Tile(*zip(rows, columns, strict=True)) for rows in down for columns in across]


def block_overlaps(taps: Shape) -> Shape:
    """Return by how much the blocks of a volume reach beyond their cores, under a PSF of this size."""
    spans = zip(taps, _LEAST_BLOCK_OVERLAPS, strict=True)
    return tuple(min(max(side // 3, least), _MOST_BLOCK_OVERLAP) for side, least in spans)


def in_blocks(size: Shape, taps: Shape, domain: Callable[[Shape], Shape], most_voxels: int) -> list[Tile]:
    """Cover a volume with the blocks that need least work, each on a `domain` of at most so many voxels if any is."""
    if math.prod(domain(size)) <= most_voxels:
        return whole(size)

    def cuts(axis: int) -> Iterator[_Cut]:
        def side(width: int) -> int:
            return domain((*size[:axis], width, *size[axis + 1 :]))[axis]

        length, overlap = size[axis], block_overlaps(taps)[axis]
        span = max(length - 2 * overlap, 1)
        for count in range(1, min(max(length // (3 * overlap), 1), _MOST_BLOCKS) + 1):
            step = -(-span // count)
            # Blocks grow to fill their domains, so that the last may need a smaller one. It keeps half of its share.
            while count > 1 and side(step + 1 + 2 * overlap) == side(step + 2 * overlap):
                if span - (count - 1) * (step + 1) < span / count / 2:
                    break
                step += 1
            cores = list(pairwise([0, *range(overlap + step, overlap + span, step), length]))
            spans = [(slice(max(a - overlap, 0), min(b + overlap, length)), slice(a, b)) for a, b in cores]
            yield [side(window.stop - window.start) for window, _ in spans], spans

    def cost(choice: Sequence[_Cut]) -> tuple[int, int]:
        largest, total = (math.prod(fold(sides) for sides, _ in choice) for fold in (max, sum))
        return max(largest, most_voxels), total

    best = min(product(*map(cuts, range(3))), key=cost)
    return [Tile(*zip(*spans, strict=True)) for spans in product(*(spans for _, spans in best))]


def by_region(size: Shape, regions: Sequence[Sequence[Kernel]]) -> list[Tile]:
    """Cover an image with tiles whose cores each lie in one of these equal cells."""

    def spans(axis: int, cells: int) -> Iterator[tuple[slice, slice]]:
        length, overlap = size[axis], 24 + max(kernel.shape[axis] for row in regions for kernel in row)
        count = cells * math.ceil(length / cells / _LARGEST_CELL)
        for start, stop in pairwise(length * index // count for index in range(count + 1)):
            yield slice(max(start - overlap, 0), min(stop + overlap, length)), slice(start, stop)

    down, across = list(spans(0, len(regions))), list(spans(1, len(regions[0])))
    return [Tile(*zip(rows, columns, strict=True)) for rows in down for columns in across]


def _ripple_length(kernel: Array, mu: float) -> int:
    """Return the overlap between rows from which the ripples no longer count."""
    if not mu:  # a method that inverts nothing
        return 0
    overlaps = np.arange(_FARTHEST_RIPPLE)
    cores = np.maximum(_LARGEST_DOMAIN, _DOMAIN_TO_RIPPLE * overlaps) - 2 * overlaps
    return int(np.count_nonzero(ripple_cost(kernel, mu)[overlaps] > _RIPPLE_SHARE * cores))


def _spans(length: int, kernel_length: int, ripple: int, least_overlap: int) -> list[tuple[slice, slice]]:
    # The ripples are predicted for a converged solve, and a tile's own border is not quite that.
    overlap = math.ceil(max(least_overlap, ripple + kernel_length // 2) / ALIGN) * ALIGN
    largest = max(_LARGEST_DOMAIN, 4 * (overlap + kernel_length), _DOMAIN_TO_RIPPLE * ripple)

    def step(count: int) -> int:
        return math.ceil((length - 2 * overlap) / count / ALIGN) * ALIGN

    if padded_side(length, kernel_length) <= largest:
        return [(slice(0, length),) * 2]
    fewest = next(
        count for count in range(2, length) if padded_side(step(count) + 2 * overlap, kernel_length) <= largest
    )
    count = min(
        range(fewest, 2 * fewest), key=lambda count: count * padded_side(step(count) + 2 * overlap, kernel_length)
    )
    spans = []
    for start in range(0, length - 2 * overlap, step(count)):
        stop = min(start + step(count) + 2 * overlap, length)
        first, last = start + overlap if start else 0, stop - overlap if stop < length else length
        spans.append((slice(start, stop), slice(first, last)))
    return spans
