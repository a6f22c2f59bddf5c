"""How much a restoration changed an image, and whether that was worth changing it for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.resampling import cell_sums

# In levels of an integer type, as a root mean square: a smaller change is lost in rounding.
NEGLIGIBLE = 1.0
# The same for a result that is compressed again, which adds an error of one to two levels of its own. On JPEG files of
# quality 90 and 95, the denoiser's change is mostly under this; on phones' and cameras' visible noise it is over.
NEGLIGIBLE_IF_LOSSY = 2.0
# A change that is negligible as a whole has no cell with more than so many times that. Even noise stays under it.
_LOCAL_FACTOR = 3.0
# In pixels: the side of those cells.
CELL = 32


class Effect(StrEnum):
    """What a run did to an image, by its word in JSON and CSV."""

    DEBLURRED = "deblurred"
    DENOISED = "denoised"
    FILLED = "filled"
    MERGED = "merged"
    RECONSTRUCTED = "reconstructed"
    UNCHANGED = "unchanged"


@dataclass(frozen=True)
class Change:
    """The difference between a result and its input, in stored units, over the samples that the input knows.

    Attributes:
        energy: The sum of its squares.
        samples: Their number.
        largest: Its root mean square in the cell where that is largest.
    """

    energy: float = 0.0
    samples: int = 0
    largest: float = 0.0

    @classmethod
    def between(cls, before: Array, after: Array, known: Mask | None) -> "Change":
        """Compare two arrays of ([slices,] rows, columns, channels)."""
        if before.ndim > 3:
            return cls.of_all(
                [cls.between(before[z], after[z], None if known is None else known[z]) for z in range(len(before))]
            )
        with np.errstate(invalid="ignore", over="ignore"):
            squares = np.subtract(after, before, dtype=np.result_type(after, np.float32)) ** 2
        if known is not None:
            squares = np.where(known, squares, 0)
        rows, columns, channels = squares.shape
        sides = (CELL, CELL * channels)
        cells = cell_sums(squares.reshape(rows, -1), sides, np.float64)
        in_a_cell = min(rows, CELL) * min(columns, CELL) * channels
        samples = squares.size if known is None else np.count_nonzero(np.broadcast_to(known, squares.shape))
        return cls(float(cells.sum()), int(samples), math.sqrt(cells.max() / in_a_cell))

    @classmethod
    def of_all(cls, parts: Sequence["Change"]) -> "Change":
        """Join the changes to the parts of an image."""
        return cls(
            energy=sum(part.energy for part in parts),
            samples=sum(part.samples for part in parts),
            largest=max((part.largest for part in parts), default=0.0),
        )

    @property
    def root_mean_square(self) -> float:
        """Over the whole image."""
        return math.sqrt(self.energy / max(self.samples, 1))

    def is_under(self, levels: float) -> bool:
        """Tell whether it is at most so large as a whole, and nowhere much larger."""
        return self.root_mean_square <= levels and self.largest <= _LOCAL_FACTOR * levels
