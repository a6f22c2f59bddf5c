"""How a volume that is never in memory is cut into overlapping blocks, and how their results are joined."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.lazy import moved
from tvcli.restore.tiling.tiles import ALIGN, Tile

# The voxels of a block, with the margins of its solve. They take about 0.9 GB. It is the same on every machine, so that
# the result is too.
BLOCK_VOXELS = 1 << 24
# In voxels: the usual most slices of a block, and the least sides of its core.
_MOST_SLICES = 80
_LEAST_CORE = 8


@dataclass(frozen=True)
class Blocks:
    """A grid of blocks. Along Z, Y and X it has the `cuts` between the cores, ends included, and the `overlaps`."""

    cuts: tuple[tuple[int, ...], ...]
    overlaps: Shape

    @classmethod
    def of(cls, size: Shape, overlaps: Shape, margins: Shape) -> "Blocks":
        """Cover a volume. A solve adds `margins` to a block. With no overlap along Z, a block is of whole planes."""
        if overlaps[0]:
            slices = min(size[0], max(_MOST_SLICES, 6 * overlaps[0]))
        else:
            slices = max(BLOCK_VOXELS // math.prod(size[1:]), 1)
        area = BLOCK_VOXELS // (slices + margins[0])
        # A narrow volume leaves more room along its other side.
        side = max(math.isqrt(area), area // min(size[1] + margins[1], size[2] + margins[2]))
        longest = (slices, side - margins[1], side - margins[2])
        return cls(tuple(map(_cuts, size, overlaps, longest)), overlaps)

    def __iter__(self) -> Iterator[Shape]:
        """Yield the place of each block in the grid."""
        return product(*(range(len(cuts) - 1) for cuts in self.cuts))

    def tile(self, place: Shape) -> Tile:
        """Return what a block reads, and its core."""
        cores = tuple(slice(cuts[at], cuts[at + 1]) for cuts, at in zip(self.cuts, place, strict=True))
        spans = zip(cores, self.overlaps, self.cuts, strict=True)
        return Tile(
            tuple(slice(max(core.start - n, 0), min(core.stop + n, cuts[-1])) for core, n, cuts in spans), cores
        )

    def kept(self, place: Shape) -> Window:
        """Return the part of the volume that a block has a share in: its core, and half of the overlap."""
        spans = zip(self.tile(place).core, self.overlaps, self.cuts, strict=True)
        return tuple(slice(max(core.start - n // 2, 0), min(core.stop + n // 2, cuts[-1])) for core, n, cuts in spans)

    def joined(self, window: Window, result_of: Callable[[Shape], Array]) -> Array:
        """Return a window of the volume, in which the blocks fade into each other. A result covers what is `kept`."""
        shape = tuple(span.stop - span.start for span in window)
        touched = (
            [
                at
                for at, (start, stop) in enumerate(pairwise(cuts))
                if start - n // 2 < span.stop and span.start < stop + n // 2
            ]
            for span, cuts, n in zip(window, self.cuts, self.overlaps, strict=True)
        )
        mean, total = None, np.zeros(shape, np.float32)
        for place in product(*touched):
            kept, result = self.kept(place), result_of(place)
            both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(kept, window, strict=True))
            here, there = (moved(both, tuple(-span.start for span in each)) for each in (window, kept))
            mean = np.zeros(shape, np.result_type(result, np.float32)) if mean is None else mean
            weight = math.prod(np.ix_(*(self._fade(axis, place[axis], both[axis]) for axis in range(3))))
            total[here] += weight
            # A running mean leaves a value that all blocks agree on exactly as it is.
            mean[here] += weight / total[here] * (result[there] - mean[here])
        assert mean is not None
        return np.asarray(mean if result.dtype.kind == "f" else np.rint(mean), result.dtype)

    def _fade(self, axis: int, at: int, span: slice) -> Array:
        cuts, half = self.cuts[axis], self.overlaps[axis] // 2
        middles = np.arange(span.start, span.stop, dtype=np.float32) + 0.5
        weights = np.ones_like(middles)
        if half and at > 0:
            weights *= ((middles - cuts[at] + half) / (2 * half)).clip(0, 1)
        if half and at + 2 < len(cuts):
            weights *= ((cuts[at + 1] + half - middles) / (2 * half)).clip(0, 1)
        return weights


def _cuts(length: int, overlap: int, longest: int) -> tuple[int, ...]:
    """Return cuts that make the blocks about equally long, overlaps included."""
    if length <= longest:
        return 0, length
    if not overlap:
        return (*range(0, length, longest), length)
    inner = length - 2 * overlap
    count = max(math.ceil(inner / max(longest - 2 * overlap, 2 * overlap, _LEAST_CORE)), 1)
    return 0, *(overlap + inner * index // count // ALIGN * ALIGN for index in range(1, count)), length
