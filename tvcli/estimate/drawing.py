"""Tell a drawing with no damage from what a camera or a detector made: screenshots, plots, codes, pixel art, dither.

It has a few exact tones, and no noise, blur or impulses. Noise and JPEG leave ripples, blur leaves no abrupt
step, and impulses strike every row and column.
"""

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import neighbour_range
from tvcli.core.image import StoredImage
from tvcli.core.resampling import reduced
from tvcli.core.units import Units
from tvcli.estimate.noise.classical import blocks_of

# In pixels: about how many are read, in bands of so many rows, and the side of the blocks that they are judged in.
_PIXELS_READ = 500_000
_BAND = 64
_BLOCK = 16
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))

# These were set by trial, on simulated drawings and on test pictures. Contrasts are shares of white.

# The commonest tones are exact if each has this share of the samples that are so near to it.
_MOST_TONES = 32
_PURITY = 0.4
_NEAR = 0.012
# The share of the samples that have exact tones: in any drawing, and in a dithered one.
_LEAST_EXACT = 0.3
_LEAST_EXACT_IF_DITHERED = 0.98
# Dither has under this share of its finest energy at four times the scale. White noise has as much.
_MOST_COARSE_ENERGY = 0.6
# The least contrast of a mark.
_FAINT = 0.05
# Among marks, this share of the neighbours are equal, and at most this one differ by less than that.
_LEAST_EQUAL = 0.35
_MOST_RIPPLES = 0.15
# Along each axis, the steepest steps make this share of the strongest contrast.
_ABRUPT = 0.55
# This share of the ink has a neighbour of exactly its tone.
_LEAST_EVEN_INK = 0.15
# In a block of noise, neighbours correlate by less than this in every direction. A drawing has few such blocks.
_UNCORRELATED = 0.17
_MOST_NOISE_BLOCKS = 0.4
# Impulses leave lone specks in this share of the rows, and of the columns.
_STRUCK_LINES = 0.6


def is_drawing(plane: StoredImage, white: float) -> bool:
    """Tell whether a plane is a drawing with nothing to mend. `white` is the stored value of white."""
    rows, columns = plane.size
    if min(rows, columns) < _BLOCK or not plane.is_whole:
        return False
    tops = range(0, rows, _BAND * math.ceil(rows * columns / _PIXELS_READ))
    bands = (plane.patch((slice(top, top + _BAND), slice(None)), Units(0.0, white)) for top in tops)
    grey = np.concatenate([band.image.mean(axis=0) for band in bands])
    exact = _share_of_exact_tones(grey)
    if exact < _LEAST_EXACT:
        return False
    blocks = blocks_of(grey[None], _BLOCK)[:, 0]
    marked = blocks[np.ptp(blocks, axis=(1, 2)) > _FAINT]
    if not len(marked):
        return False
    if exact > _LEAST_EXACT_IF_DITHERED and _is_dithered(marked):
        return True
    steps = [np.abs(np.diff(marked, axis=axis)) for axis in (1, 2)]
    equal, nearly_equal = (np.mean([np.mean(each <= most) for each in steps]) for most in (0, _FAINT))
    return (
        bool(equal > _LEAST_EQUAL and nearly_equal - equal < _MOST_RIPPLES)
        and all(_are_abrupt(each, marked) for each in steps)
        and _have_even_strokes(marked)
        and not (_are_noise(marked) or _has_impulses(grey))
    )


def _share_of_exact_tones(grey: Array) -> float:
    tones, counts = np.unique(grey[::3], return_counts=True)
    commonest = np.argsort(counts)[-_MOST_TONES:]
    nearby = (np.abs(tones - tones[commonest, None]) < _NEAR) @ counts
    return float(counts[commonest] @ (counts[commonest] > _PURITY * nearby) / counts.sum())


def _is_dithered(blocks: Array) -> bool:
    """Dither keeps its error at the finest scale, where the eye misses it."""

    def checkerboard_energy(side: int) -> float:
        sums = reduced(blocks, side) * side
        return float(np.median(np.mean(np.diff(np.diff(sums, axis=1), axis=2) ** 2, axis=(1, 2))))

    return checkerboard_energy(4) < _MOST_COARSE_ENERGY * checkerboard_energy(1)


def _are_abrupt(steps: Array, blocks: Array) -> bool:
    """Tell whether the steps along one axis show no blur. A barcode has none along the other."""
    steepest, contrast = steps.max(axis=(1, 2)), np.ptp(blocks, axis=(1, 2))
    has_steps = steepest > 0
    return not has_steps.any() or bool(
        np.quantile(steepest[has_steps], 0.9) > _ABRUPT * np.quantile(contrast[has_steps], 0.9)
    )


def _have_even_strokes(blocks: Array) -> bool:
    """Ink goes on at one tone, at least along a stem. Photons and stars on a black ground each have their own."""
    tones, counts = np.unique(blocks, return_counts=True)
    is_ink = (blocks != tones[counts.argmax()]) & (blocks != np.median(blocks, axis=(1, 2), keepdims=True))
    goes_on = np.any([blocks == np.roll(blocks, shift, (1, 2)) for shift in _DIRECTIONS], axis=0)
    return bool(np.count_nonzero(is_ink & goes_on) >= _LEAST_EVEN_INK * np.count_nonzero(is_ink))


def _are_noise(blocks: Array) -> bool:
    """Dense impulses and a few photons have exact tones too, but no strokes."""
    centred = blocks - blocks.mean(axis=(1, 2), keepdims=True)
    shifted = (np.roll(centred, shift, (1, 2)) for shift in _DIRECTIONS)
    strongest = np.max([np.mean(centred * each, axis=(1, 2)) for each in shifted], axis=0)
    return bool(np.mean(strongest < _UNCORRELATED * centred.var(axis=(1, 2))) > _MOST_NOISE_BLOCKS)


def _has_impulses(grey: Array) -> bool:
    """Full stops and dotted rules are lone specks too, but keep to their lines."""
    low, high = neighbour_range(grey)
    specks = (low == high) & (np.abs(grey - low) > _FAINT)
    return all(specks.any(axis=axis).mean() > _STRUCK_LINES for axis in (0, 1))
