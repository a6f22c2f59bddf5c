"""The coils' sensitivities, by ESPIRiT (Uecker, Lai, Murphy, Virtue, Elad, Pauly, Vasanawala and Lustig 2014).

Sensitivities are smooth, so all small blocks of the coils' k-space lie in one subspace, which the fully sampled centre
shows. Projecting each block onto it, and averaging the overlaps, leaves true data as they are. That is a convolution,
so in the image it is a matrix G at each pixel, and the sensitivities there are its eigenvectors of eigenvalue 1. Where
the field of view folds over, two places share a pixel, and there are two such eigenvectors.
"""

import math

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.runtime.threads import map_threads

# In samples a side: the least centre that can calibrate, the most that is used, and a block.
LEAST_CENTRE = 6
_MOST_CENTRE = 24
_BLOCK = 6
# The subspace has the singular values above this share of the largest.
_LEAST_SINGULAR_VALUE = 0.02
# Between these eigenvalues a map fades in. By trial on the real brain of the benchmarks.
_FADE = (0.6, 0.9)
# In samples: the deviation of the window that gives the image's coarse phase.
_PHASE_WINDOW = 4.0
# Eigenvectors are found by multiplying with G⁴ so many times.
_POWER_STEPS = 3
# A second set is kept if it has this mean weight.
_LEAST_SECOND_SET = 0.005
# The entries of G that are held at a time.
_BAND_ENTRIES = 1 << 18


def centre_size(sampled: Mask) -> Shape:
    """Return the rows and columns of the fully sampled block around zero frequency, as far as it is of use."""
    size = [0, 0] if not sampled[0, 0] else [1, 1]
    growing = [0, 1] if sampled[0, 0] else []
    while growing:
        for axis in tuple(growing):
            size[axis] += 1
            if size[axis] > min(_MOST_CENTRE, sampled.shape[axis]) or not centre_of(sampled, tuple(size)).all():
                size[axis] -= 1
                growing.remove(axis)
    return tuple(size)


def centre_of(samples: Array, size: Shape) -> Array:
    """Return the block of this size around zero frequency, in one piece."""
    rows, columns = (np.arange(side) - side // 2 for side in size)
    return samples.take(rows, axis=-2).take(columns, axis=-1)


def sensitivities(centre: Array, size: Shape, sigma: float) -> Array:
    """Return one or two sets of maps, (sets, coils, *size), which are orthonormal at each pixel or fade to 0.

    Args:
        centre: The fully sampled (coils, rows, columns) around zero frequency.
        size: The image's rows and columns.
        sigma: The noise of a sample.
    """
    coils, taps = len(centre), _projection_taps(centre, sigma)
    down, across = (_waves(length, side, centre.dtype) for length, side in zip(size, taps.shape, strict=False))
    # The taps are now those of each column of the image.
    by_column = np.einsum("xj,ijcd->ixcd", across, taps, optimize=True).reshape(len(taps), -1)
    coarse = _coarse_images(centre, size)
    principal = np.linalg.svd(centre.reshape(coils, -1), full_matrices=False).U
    maps = np.empty((2, coils, *size), centre.dtype)

    def fill(rows: slice) -> None:
        matrices = (down[rows] @ by_column).reshape(-1, size[1], coils, coils)
        # The first set starts from the image itself. It so takes the image's phase, which total variation then need
        # not pay for, and most of its energy.
        starts = np.stack([coarse[rows], np.broadcast_to(principal[:, :3].sum(axis=1), coarse[rows].shape)], axis=-1)
        vectors, values = _eigenvectors(matrices, starts)
        weights = np.interp(values, _FADE, (0, 1)).astype(values.dtype)
        maps[:, :, rows] = (vectors * weights[..., None, :]).transpose(3, 2, 0, 1)

    height = max(_BAND_ENTRIES // (size[1] * coils**2), 1)
    map_threads(fill, [slice(top, top + height) for top in range(0, size[0], height)])
    return maps if np.linalg.norm(maps[1], axis=0).mean() >= _LEAST_SECOND_SET else maps[:1].copy()


def noise_in(centre: Array) -> float:
    """Return the deviation of one sample's noise, from what lies outside the blocks' subspace."""
    calibration, _ = _calibration_matrix(centre)
    lower_quartile = float(np.quantile(np.linalg.svd(calibration, compute_uv=False), 0.25))
    # Noise alone has about this lower quartile.
    return lower_quartile / (math.sqrt(max(calibration.shape)) - 0.5 * math.sqrt(min(calibration.shape)))


def _calibration_matrix(centre: Array) -> tuple[Array, Shape]:
    """Return a row for each block of the centre, and the blocks' size."""
    block = tuple(min(_BLOCK, side // 2) for side in centre.shape[1:])
    windows = np.lib.stride_tricks.sliding_window_view(centre, block, axis=(1, 2))
    return windows.transpose(1, 2, 0, 3, 4).reshape(-1, len(centre) * math.prod(block)), block


def _projection_taps(centre: Array, sigma: float) -> Array:
    """Return the convolution that projects and averages, as (row shift, column shift, coils, coils)."""
    coils, (calibration, block) = len(centre), _calibration_matrix(centre)
    _, values, basis = np.linalg.svd(calibration, full_matrices=False)
    # The second is the largest that noise alone gives (Marchenko and Pastur 1967).
    least = max(_LEAST_SINGULAR_VALUE * values[0], sigma * sum(map(math.sqrt, calibration.shape)))
    basis = basis[values >= min(least, values[0])]
    projection = (basis.T @ basis.conj()).reshape(coils, *block, coils, *block) / math.prod(block)
    taps = np.zeros((2 * block[0] - 1, 2 * block[1] - 1, coils, coils), centre.dtype)
    for row, column in np.ndindex(block):
        source = projection[:, row, column, :, ::-1, ::-1]
        taps[row : row + block[0], column : column + block[1]] += source.transpose(2, 3, 0, 1)
    return taps


def _waves(length: int, frequencies: int, dtype: np.dtype[np.complexfloating]) -> Array:
    """Return the inverse transform from so many frequencies around zero to so many pixels, as a matrix."""
    turns = np.outer(np.arange(length), np.arange(frequencies) - frequencies // 2) / length
    return np.asarray(np.exp(2j * np.pi * turns), dtype)


def _coarse_images(centre: Array, size: Shape) -> Array:
    """Return the coils' images at a low resolution and without ringing, as (rows, columns, coils)."""
    transforms = []
    for length, side in zip(size, centre.shape[1:], strict=True):
        window = np.exp(-0.5 * ((np.arange(side) - side // 2) / min(_PHASE_WINDOW, side / 4)) ** 2)
        transforms.append(_waves(length, side, centre.dtype) * window.astype(centre.dtype))
    return np.asarray((transforms[0] @ centre @ transforms[1].T).transpose(1, 2, 0))


def _eigenvectors(matrices: Array, starts: Array) -> tuple[Array, Array]:
    """Return two orthonormal vectors that span each matrix's leading eigenvectors, and their Rayleigh quotients.

    Unlike those of a full decomposition, they vary smoothly from pixel to pixel, also where two eigenvalues cross.
    """
    squared = matrices @ matrices
    fourth, vectors = squared @ squared, starts
    for _ in range(_POWER_STEPS):
        vectors = fourth @ _orthonormal(vectors)
    vectors = _orthonormal(vectors)
    return vectors, np.einsum("...cs,...cs->...s", vectors.conj(), matrices @ vectors).real


def _orthonormal(vectors: Array) -> Array:
    def inner(one: Array, other: Array) -> Array:
        return np.asarray(np.einsum("...c,...c->...", one.conj(), other)[..., None])

    def unit(vector: Array) -> Array:
        return np.asarray(vector * (inner(vector, vector).real + 1e-30) ** -0.5)

    first = unit(vectors[..., 0])
    second = vectors[..., 1]
    for _ in range(2):  # Once leaves rounding errors along the first, which are all there is if the two are parallel.
        second = unit(second - inner(first, second) * first)
    return np.stack([first, second], axis=-1)
