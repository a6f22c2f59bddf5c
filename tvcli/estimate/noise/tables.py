"""The quantisation tables of a picture that was once a JPEG file, from its pixels."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.jpeg import BLOCK, Quantisation
from tvcli.core.priors.blocks import BASIS

_QUALITIES = range(5, 99)
_MOST_BLOCKS = 256
# Rounding to whole levels hides finer steps than this.
_LEAST_STEP = 3
# A table is taken if so many coefficients are multiples other than 0, and miss them by this share of the variance that
# chance would give. By trial.
_LEAST_COEFFICIENTS = 100
_MOST_MISS = 0.25
_LUMA = (0.299, 0.587, 0.114)
# The tables of the standard's Annex K, which are those of quality 50.
_LUMA_STEPS = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)
_CHROMA_STEPS = (
    (17, 18, 24, 47, 99, 99, 99, 99),
    (18, 21, 26, 66, 99, 99, 99, 99),
    (24, 26, 56, 99, 99, 99, 99, 99),
    (47, 66, 99, 99, 99, 99, 99, 99),
    (99, 99, 99, 99, 99, 99, 99, 99),
    (99, 99, 99, 99, 99, 99, 99, 99),
    (99, 99, 99, 99, 99, 99, 99, 99),
    (99, 99, 99, 99, 99, 99, 99, 99),
)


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
    coefficients = BASIS @ (blocks @ (_LUMA if plane.shape[2] == 3 else (1.0,))) @ BASIS.T
    # Flat blocks would repeat one mean, and patterns one block.
    coefficients[:, 0, 0] = 0
    coefficients = np.unique(np.float32(coefficients.round(2)), axis=0).reshape(-1, BLOCK**2)

    # Most coefficients are too small to be a multiple of any step.
    numbers, places = np.nonzero(np.abs(coefficients) > _LEAST_STEP / 2)
    steps = _scaled(_LUMA_STEPS).reshape(len(_QUALITIES), -1)[:, places]
    multiples = coefficients[numbers, places] / steps
    is_counted = (steps >= _LEAST_STEP) & (np.abs(multiples) > 0.5)
    counts = is_counted.sum(axis=1)
    misses = 12 * (np.square(multiples - multiples.round()) * is_counted).sum(axis=1) / np.maximum(counts, 1)
    best = int(np.argmin(misses := np.where(counts >= _LEAST_COEFFICIENTS, misses, 1)))
    return Quantisation(_scaled(_LUMA_STEPS)[best], _scaled(_CHROMA_STEPS)[best]) if misses[best] < _MOST_MISS else None


def _scaled(steps: tuple[tuple[int, ...], ...]) -> Array:
    """Return a table at each quality, by the rule of the Independent JPEG Group's library, which most programs use."""
    percentages = [5000 // quality if quality < 50 else 200 - 2 * quality for quality in _QUALITIES]
    return np.asarray(((np.multiply.outer(percentages, steps) + 50) // 100).clip(1, 255), np.float32)
