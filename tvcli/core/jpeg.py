"""What a JPEG file says about the error in its own pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.units import Units

# The side of JPEG's blocks, in pixels.
BLOCK = 8


@dataclass(frozen=True, eq=False)
class Quantisation:
    """The steps that each block's cosine coefficients were rounded to.

    Attributes:
        luma, chroma: (8, 8), in levels of the file, by vertical and horizontal frequency.
        origin: The row and column of the picture at which a block starts, each from 0 to 7.
        level: What one level of the file is in the picture's units.
    """

    luma: Array
    chroma: Array
    origin: tuple[int, int] = (0, 0)
    level: float = 1.0

    @classmethod
    def of(cls, tables: Mapping[int, Sequence[int]], level: float = 1.0) -> "Quantisation":
        """Read Pillow's `quantization`: 64 steps for each table, row by row. A grey file has one table."""
        luma, *others = (np.reshape(tables[key], (BLOCK, BLOCK)).astype(np.float32) for key in sorted(tables))
        return cls(luma, others[0] if others else luma, level=level)

    def within(self, window: Sequence[slice], units: Units = Units(0.0, 1.0)) -> "Quantisation":
        """Return the tables for these rows and columns of the picture, once they are converted to `units`."""
        top, left = ((start - (span.start or 0)) % BLOCK for start, span in zip(self.origin, window, strict=True))
        return replace(self, origin=(top, left), level=self.level / units.scale)
