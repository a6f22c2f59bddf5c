"""The quantisation tables of a picture that was once a JPEG file, from its pixels."""

import io
from functools import cache

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.jpeg import BLOCK, Quantisation

_QUALITIES = range(5, 99)
_MOST_BLOCKS = 256
# Rounding to whole levels hides finer steps than this.
_LEAST_STEP = 3
# A table is taken if so many coefficients are multiples other than 0, and miss them by this share of the variance that
# chance would give. By trial.
_LEAST_COEFFICIENTS = 100
_MOST_MISS = 0.25
_LUMA = (0.299, 0.587, 0.114)


def tables_of(plane: Array) -> Quantisation | None:
    """Return the standard tables that (rows, columns, channels) was last compressed with, if it shows any.

    A picture that was cropped, turned or edited since, or a camera's own tables, give None.
    """
    rows, columns = (side // BLOCK for side in plane.shape[:2])
    if plane.dtype != np.uint8 or plane.shape[2] not in (1, 3) or not rows * columns:
        return None
    tops, lefts = np.divmod(np.unique(np.linspace(0, rows * columns - 1, _MOST_BLOCKS).astype(int)), columns)
    within = np.arange(BLOCK)
    blocks = plane[BLOCK * tops[:, None, None] + within[:, None], BLOCK * lefts[:, None, None] + within]
    blocks = blocks[((blocks > 0) & (blocks < 255)).all(axis=(1, 2, 3))]
    cosines = np.cos(np.pi * np.outer(within, within + 0.5) / BLOCK) / np.where(within, 2, 8**0.5)[:, None]
    coefficients = cosines @ (blocks @ (_LUMA if plane.shape[2] == 3 else (1.0,))) @ cosines.T
    # Flat blocks would repeat one mean, and patterns one block.
    coefficients[:, 0, 0] = 0
    coefficients = np.unique(np.float32(coefficients.round(2)), axis=0)

    def miss(tables: Quantisation) -> float:
        multiples = (coefficients / tables.luma)[:, tables.luma >= _LEAST_STEP]
        multiples = multiples[np.abs(multiples) > 0.5]
        return 12 * float(np.mean((multiples - multiples.round()) ** 2)) if len(multiples) >= _LEAST_COEFFICIENTS else 1

    best = min(_standard_tables(), key=miss)
    return best if miss(best) < _MOST_MISS else None


@cache
def _standard_tables() -> list[Quantisation]:
    """Return those of the Independent JPEG Group's library, which most programs use."""
    from PIL import Image, JpegImagePlugin

    def tables(quality: int) -> Quantisation:
        Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "JPEG", quality=quality)
        file.seek(0)
        return Quantisation.of(JpegImagePlugin.JpegImageFile(file).quantization)

    return [tables(quality) for quality in _QUALITIES]
