"""What a JPEG file says about the error in its own pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array

# The side of JPEG's blocks, in pixels.
BLOCK = 8


@dataclass(frozen=True, eq=False)
class Quantisation:
    """The steps that each block's cosine coefficients were rounded to.

    Attributes:
        luma, chroma: (8, 8), in levels of 255, by vertical and horizontal frequency.
        origin: The row and column of the picture at which a block starts, each from 0 to 7.
    """

    luma: Array
    chroma: Array
    origin: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, tables: Mapping[int, Sequence[int]]) -> "Quantisation":
        """Read Pillow's `quantization`: 64 steps for each table, row by row. A grey file has one table."""
        luma, *others = (np.reshape(tables[key], (BLOCK, BLOCK)).astype(np.float32) for key in sorted(tables))
        return cls(luma, others[0] if others else luma)
