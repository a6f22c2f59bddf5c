"""The one way to cut an image into overlapping tiles, and to blend their results. It depends on the job alone."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.lazy import moved

# In pixels. Tiles start on multiples of this, so that sliding blocks and the networks' finer levels fall on one grid.
ALIGN = 8


@dataclass(frozen=True)
class Tile:
    """`window` is solved. The result is `kept` for its `core`, and for half the overlap, where neighbours fade in."""

    window: Window
    kept: Window
    core: Window

    def within(self, part: Window) -> Window:
        """Return where a part of the image lies in the window."""
        return _relative(part, self.window)

    def in_kept(self, part: Window) -> Window:
        """Return where a part of the image lies in what is kept."""
        return _relative(part, self.kept)


class _Run(NamedTuple):
    """A stretch of one axis, with each tile that has a share in it and that share."""

    span: slice
    shares: dict[int, Array]


@dataclass(frozen=True)
class Grid:
    """For each axis: the `cuts` between the tiles' cores, ends included, and by how much a tile reaches beyond them."""

    cuts: tuple[tuple[int, ...], ...]
    overlaps: Shape

    @classmethod
    def whole(cls, size: Shape) -> "Grid":
        """Return the grid of one tile."""
        return cls(tuple((0, length) for length in size), (0,) * len(size))

    @classmethod
    def of(cls, size: Shape, overlaps: Shape, domain: Callable[[Shape], Shape], most: int, cells: Shape) -> "Grid":
        """Return the grid that takes least work.

        Args:
            size, overlaps: Along each axis.
            domain: Gives the sides that a window is solved on.
            most: The samples of a tile's domain, unless the overlaps alone need more.
            cells: No core reaches over the border between so many equal cells.
        """

        def choices(axis: int) -> Iterator[tuple[tuple[int, ...], int, int]]:
            """Yield cuts, with the longest side of their domains and the sum of all."""
            length, overlap, shortest = size[axis], overlaps[axis], math.inf
            for count in range(cells[axis], max(length // max(2 * overlap, ALIGN), cells[axis]) + 1, cells[axis]):
                cuts = (*(length * index // count // ALIGN * ALIGN for index in range(count)), length)
                widths = [min(stop + overlap, length) - max(start - overlap, 0) for start, stop in pairwise(cuts)]
                sides = {width: domain((*size[:axis], width, *size[axis + 1 :]))[axis] for width in set(widths)}
                if (longest := max(sides.values())) < shortest:
                    shortest = longest
                    yield cuts, longest, sum(sides[width] for width in widths)

        cuts, longest, totals = zip(*(zip(*choices(axis), strict=True) for axis in range(len(size))), strict=True)
        largest, work = (math.prod(np.ix_(*map(np.float64, sides))) for sides in (longest, totals))
        best = np.unravel_index(np.where(largest <= max(most, np.min(largest)), work, np.inf).argmin(), np.shape(work))
        return cls(tuple(each[index] for each, index in zip(cuts, best, strict=True)), overlaps)

    @property
    def size(self) -> Shape:
        return tuple(cuts[-1] for cuts in self.cuts)

    @property
    def largest_window(self) -> Shape:
        """A tile at an end has a neighbour on one side only."""
        pairs = zip(self.cuts, self.overlaps, strict=True)
        return tuple(int(max(np.diff(cuts))) + overlap * min(len(cuts) - 2, 2) for cuts, overlap in pairs)

    def __iter__(self) -> Iterator[Shape]:
        """Yield the place of each tile."""
        return product(*(range(len(cuts) - 1) for cuts in self.cuts))

    def tile(self, place: Shape) -> Tile:
        def reaching(share: float) -> Window:
            spans = zip(self.cuts, place, (int(share * overlap) for overlap in self.overlaps), strict=True)
            return tuple(slice(max(cuts[at] - n, 0), min(cuts[at + 1] + n, cuts[-1])) for cuts, at, n in spans)

        return Tile(window=reaching(1), kept=reaching(0.5), core=reaching(0))

    def blend(self, window: Window, kept_of: Callable[[Shape], Array], target: Array) -> None:
        """Write a window of the image into `target`, from what each tile kept. Both have channels last."""
        for runs in product(*(self._runs(axis, span) for axis, span in enumerate(window))):
            piece = tuple(run.span for run in runs)
            places = list(product(*(run.shares for run in runs)))
            first, *others = (kept_of(place)[self.tile(place).in_kept(piece)] for place in places)
            if others:
                # As differences from the first, so that a value which all agree on stays exactly as it is.
                start, mean = (first.astype(np.result_type(first, np.float32)) for _ in range(2))
                for place, values in zip(places[1:], others, strict=True):
                    share = math.prod(np.ix_(*(run.shares[at] for run, at in zip(runs, place, strict=True))))
                    difference = np.subtract(values, start, where=values != start, out=np.zeros_like(start))
                    mean += np.expand_dims(share, -1) * difference
                first = mean if target.dtype.kind == "f" else np.rint(mean)
            target[_relative(piece, window)] = first

    def _runs(self, axis: int, wanted: slice) -> Iterator[_Run]:
        """Yield the parts of a span that one tile has alone, and those where one fades into the next."""
        cuts, half = self.cuts[axis], self.overlaps[axis] // 2
        borders = [0, *(cut + side * half for cut in cuts[1:-1] for side in (-1, 1)), cuts[-1]]
        for number, (start, stop) in enumerate(pairwise(borders)):
            span, (tile, is_seam) = slice(max(start, wanted.start), min(stop, wanted.stop)), divmod(number, 2)
            if span.start < span.stop:
                rising = (np.arange(span.start, span.stop, dtype=np.float32) + 0.5 - start) / (stop - start)
                yield _Run(span, {tile: 1 - rising, tile + 1: rising} if is_seam else {tile: np.ones_like(rising)})


def _relative(part: Window, outer: Window) -> Window:
    return moved(part, tuple(-span.start for span in outer))


def everything(size: Shape) -> Window:
    """Return the window of a whole image."""
    return tuple(slice(0, length) for length in size)
