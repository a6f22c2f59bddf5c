"""What a file knows about its samples beyond their values, and a restoration can use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from tvcli.core.arrays import Array
from tvcli.core.jpeg import Quantisation
from tvcli.core.transfer import Encoding


class RowOrder(Enum):
    """Whether the first row is shown at the top or at the bottom, as FITS's ROWORDER says."""

    TOP_DOWN = "TOP-DOWN"
    BOTTOM_UP = "BOTTOM-UP"


def are_mirrored(one: RowOrder | None, other: RowOrder | None) -> bool:
    """Say whether two files state opposite orders. Rows whose order is not stated match as they are stored."""
    return bool(one and other and one is not other)


@dataclass(frozen=True, eq=False)
class Declared:
    """An array that came from no file has the defaults.

    Attributes:
        encoding: The transfer curve.
        jpeg: A JPEG file's tables.
        unclipping: For a noisy raw file, what to add to the pixels to give them back their noise below black:
            (rows, columns, channels) in int16.
        row_order: Where the file states one.
        exposure: A photograph's, in seconds.
    """

    encoding: Encoding = Encoding.UNDECLARED
    jpeg: Quantisation | None = None
    unclipping: Array | None = None
    row_order: RowOrder | None = None
    exposure: float | None = None

    def within(self, window: Sequence[slice]) -> "Declared":
        """Return what holds for these rows and columns."""
        unclipping = None if self.unclipping is None else self.unclipping[*window]
        return replace(self, jpeg=self.jpeg and self.jpeg.within(window), unclipping=unclipping)


UNDECLARED = Declared()
