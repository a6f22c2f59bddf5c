"""The noise, read without a network from the cosine transforms of 8x8 blocks.

Each block gives a variance from the frequencies that hold least signal, and an activity from the others. Gaussian noise
is independent between the two, so keeping the least active blocks leaves out texture without biasing the variance
(Ponomarenko et al. 2007). It reads too much in a sharp picture that is all fine texture.
"""

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import Patch
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.noise import FREQUENCIES, NoiseModel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.priors.blocks import BASIS, SIDE, block_variances
from tvcli.core.units import Limits
from tvcli.estimate.noise.law import CALM_SHARE, FEWEST_CELLS, NO_VARIANCE, Bins, Cells

# The constants of this module were tuned on simulated Gaussian, photon and camera noise.

# Of a block's 64 coefficients, so many are read.
_QUIET_FREQUENCIES = 16
# Noise alone leaves no cell's variance this many times from the typical one.
OTHER_NOISE = 9.0
# White noise has no more activity than this many times its variance.
_WHITE_ACTIVITY = 1.4
# At least this share of sparse counts are 0.
_SPARSE_SHARE = 0.6


def read_variance(patches: Sequence[Patch], kernel: Kernel, limits: Limits) -> NoiseModel:
    """Return white noise with the variance of the frequencies that this blur passes least.

    The patches are in natural units, and may be clipped at `limits`.
    """
    cells, clipped = cells_of(patches, kernel, limits)
    if not len(clipped):
        return NoiseModel.line(0.0)
    if are_sparse_counts(patches, limits):
        # No cell need be chosen, and calm ones would only be those that caught few photons.
        signal, variance = float(cells.signal.mean()), float(cells.variance.mean())
        return NoiseModel.line(variance, variance / (signal - limits.floor), signal)
    # A painted border says nothing about the picture's noise.
    varies = cells.variance > NO_VARIANCE
    plain = ~clipped & varies if np.count_nonzero(~clipped & varies) > np.count_nonzero(~clipped) / 2 else ~clipped
    if plain.any() and (law := Bins.of(cells.where(plain)).photon_law()):
        return law
    # In the dark, counts of zero look like clipping. Then the law leads to no noise at the floor.
    law = Bins.of(cells.where(varies | (cells.signal <= limits.floor + 1e-6))).photon_law() if varies.any() else None
    if law and law.vanishes_at(limits.floor):
        return law
    if np.count_nonzero(plain) >= max(FEWEST_CELLS, len(plain) / 10):
        cells = cells.where(plain)
    cells = _without_bars(cells)
    return Bins.of(cells).photon_law() or NoiseModel.line(cells.calm()[1])


def are_sparse_counts(patches: Sequence[Patch], limits: Limits) -> bool:
    """Tell whether most samples are at the floor, and the rest stand as much alone as photons do. Strokes do not."""
    if np.mean([limits.at_floor(patch.image).mean() for patch in patches]) < _SPARSE_SHARE:
        return False
    cells, _ = cells_of(patches, IDENTITY, limits)
    return bool(cells.activity.sum() < _WHITE_ACTIVITY * cells.variance.sum() and cells.signal.mean() > limits.floor)


def cells_of(patches: Sequence[Patch], kernel: Kernel, limits: Limits) -> tuple[Cells, Mask]:
    """Return the readings of the patches' known samples, and which of the cells reach a limit."""
    quiet = np.argsort(typical_signal(kernel), kind="stable")[:_QUIET_FREQUENCIES]
    rows = np.concatenate([_block_cells(patch, quiet, limits) for patch in patches], axis=1)
    if rows.shape[1] < max(FEWEST_CELLS, sum(math.prod(patch.size) for patch in patches) / SIDE**2 / 8):
        rows = np.concatenate([_triple_cells(patch, limits) for patch in patches], axis=1)
        if kernel.is_identity:
            # Sharp texture leaks into second differences, with over a quarter of its energy in first ones.
            rows[1] -= np.clip((rows[2] - rows[1]) / 2.5, 0, 0.8 * rows[1])
    return Cells(*rows[:3].astype(np.float64)), rows[3] > 0


def without_noiseless_areas(patch: Patch, noise: NoiseModel) -> Patch:
    """Leave out the blocks that vary far less than this noise would make them: bars, borders and blown skies."""
    rows, columns = (side // SIDE for side in patch.size)
    if noise.gain or not rows * columns:
        return patch
    still = (blocks_of(patch.image).var(axis=(2, 3)).max(axis=1) < noise.sigma**2 / OTHER_NOISE).reshape(rows, -1)
    margins = [(0, side % SIDE) for side in patch.size]
    return patch.without(np.pad(still.repeat(SIDE, 0).repeat(SIDE, 1), margins, "edge")[None])


def typical_signal(kernel: Kernel) -> Array:
    """Return the power that a typical picture leaves in a block's coefficients under this blur."""
    shape = (64, 64)
    power = np.abs(Convolution.of(kernel, shape, np.dtype(np.float32)).spectrum) ** 2
    power = power.reshape(-1, *power.shape[-2:]).sum(axis=0)
    return block_variances(power / (laplacian_spectrum(shape, power.dtype) + 0.01), shape).ravel()


def blocks_of(image: Array, side: int = SIDE) -> Array:
    """Cut (channels, rows, columns) into (blocks, channels, side, side)."""
    channels, rows, columns = len(image), image.shape[1] // side, image.shape[2] // side
    whole = image[:, : rows * side, : columns * side].reshape(channels, rows, side, columns, side)
    return whole.transpose(1, 3, 0, 2, 4).reshape(-1, channels, side, side)


def complete_blocks(patch: Patch, limits: Limits) -> tuple[Array, Mask]:
    """Return the blocks of two grids that have no holes, and which of them reach a limit."""
    grids = [(slice(None), slice(shift, None), slice(shift, None)) for shift in (0, SIDE // 2)]
    blocks = np.concatenate(
        [blocks_of(patch.image[grid])[blocks_of(patch.counted[grid]).all(axis=(1, 2, 3))] for grid in grids]
    )
    return blocks, np.asarray(limits.clipped(blocks).any(axis=(1, 2, 3)))


def block_power(blocks: Array) -> Array:
    """Return the squared cosine coefficients of the blocks' brightness, a row for each block.

    Cameras and JPEG leave most of their noise there. Noise that is independent between channels keeps its power.
    """
    basis = BASIS.astype(blocks.dtype)
    return np.asarray((basis @ blocks.mean(axis=1) @ basis.T).reshape(-1, SIDE**2) ** 2 * blocks.shape[1])


def _block_cells(patch: Patch, quiet: Array, limits: Limits) -> Array:
    """Return rows of mean, variance, activity and clipping, for the complete blocks."""
    blocks, clipped = complete_blocks(patch, limits)
    power = block_power(blocks)
    # The lowest frequencies hold shading, which says little about fine texture.
    emphasis = np.minimum(FREQUENCIES.ravel() / 5, 1) ** 4
    emphasis[quiet] = 0
    return np.stack(
        [blocks.mean(axis=(1, 2, 3)), power[:, quiet].mean(axis=1), power @ emphasis / emphasis.sum(), clipped]
    )


def _triple_cells(patch: Patch, limits: Limits) -> Array:
    """Like `_block_cells` among holes, from the second and first differences of three known samples in a line."""
    sums = np.zeros((5, *patch.image.shape), np.float32)
    for axis in (-1, -2):
        values, known, into = patch.image.swapaxes(axis, -1), patch.counted.swapaxes(axis, -1), sums.swapaxes(axis, -1)
        a, b, c = values[..., :-2], values[..., 1:-1], values[..., 2:]
        whole = known[..., :-2] & known[..., 1:-1] & known[..., 2:]
        terms = (whole, b, (a - 2 * b + c) ** 2 / 6, (a - c) ** 2 / 2, limits.clipped(b))
        for total, term in zip(into, map(np.asarray, terms), strict=True):
            total[..., 1:-1] += whole * term
    side = min(2 * SIDE, *patch.size)
    count, *totals = (blocks_of(total, side).sum(axis=(2, 3)).ravel() for total in sums)
    enough = count >= max(np.median(count) / 2, 1)
    return np.asarray(np.stack(totals)[:, enough] / count[enough])


def _without_bars(cells: Cells) -> Cells:
    """If many cells hold white noise far above that of the calmest, return only those. Texture is not white."""
    louder = cells.where(cells.variance > OTHER_NOISE * cells.calm()[1] + NO_VARIANCE)
    if len(louder.signal) < max(FEWEST_CELLS, len(cells.signal) / 10):
        return cells
    return louder if np.quantile(louder.activity, CALM_SHARE) < _WHITE_ACTIVITY * louder.calm()[1] else cells
