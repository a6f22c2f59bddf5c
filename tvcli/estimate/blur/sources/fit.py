"""The kernel, given the sharp picture's main edges: non-negative least squares on gradients."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.jit import loop_in_place
from tvcli.core.operators.convolution import around_origin
from tvcli.core.operators.differences import differences
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.estimate.blur.scene import FramedScene, smoothed

_SWEEPS = 12


@dataclass(frozen=True)
class Penalties:
    """What a fit assumes. The penalties are relative to the edges' energy."""

    noise: float
    """The power of noise over that of texture, in what the edges leave unexplained."""
    ridge: float
    """Spreads the light, which keeps a coarse kernel from collapsing to a dot."""
    sparsity: float
    """Darkens faint weights, which would grow into a haze."""
    stride: float = 1.6
    """The edges were found with the old kernel and favour it, so a plain step, of 1, falls short."""


def fitted(frame: FramedScene, kernel: Array, transfer: Array, edges: Array, penalties: Penalties) -> Array:
    """Return a kernel in the same window that better blurs `edges` into the frame's gradients.

    What the edges leave unexplained is texture, blurred by the same kernel. So textured places count less, and so do
    the frequencies that the kernel passes. That makes the fit exact where it passes little, which is where errors ring.
    """
    spectra = rfft2(edges)
    residual = differences(frame.blurred) - irfft2(spectra * transfer, frame.shape)
    residual *= frame.trusted_gradients
    texture = smoothed(residual[0] ** 2 + residual[1] ** 2, 5)
    residual *= penalties.stride / (1 + texture * (0.5 / (texture.mean() + 1e-12)))
    weights = 1 / (np.abs(transfer) ** 2 + penalties.noise * (frame.laplacian + 0.05))

    rows, columns = kernel.shape
    cross = (spectra.conj() * rfft2(residual)).sum(axis=0) * weights
    descent = irfft2(cross, frame.shape)[around_origin(kernel.shape)]
    power = (np.abs(spectra) ** 2).sum(axis=0) * weights
    correlation = irfft2(power.astype(np.complex64), frame.shape)[around_origin((2 * rows - 1, 2 * columns - 1))]
    energy, peak = correlation[rows - 1, columns - 1], kernel.max()
    if energy <= 0:
        return kernel
    correlation[rows - 1, columns - 1] += penalties.ridge * energy
    descent -= energy * (penalties.ridge * kernel + penalties.sparsity * peak / (1 + 20 * kernel / peak))
    better = non_negative_minimum(correlation, descent, np.ascontiguousarray(kernel), _SWEEPS)
    return better if better.any() else kernel


def non_negative_minimum(correlation: Array, descent: Array, start: Array, sweeps: int) -> Array:
    """Minimise ½ dᵀHd − descentᵀd over k = start + d ≥ 0, one weight at a time. H convolves with `correlation`."""
    kernel = start.copy()
    _sweep(correlation, descent.copy(), kernel, sweeps)
    return kernel


@loop_in_place
def _sweep(correlation: Array, slope: Array, kernel: Array, sweeps: int) -> None:
    rows, columns = kernel.shape
    for sweep in range(sweeps):
        for visit in range(rows * columns):
            row, column = divmod(rows * columns - 1 - visit if sweep % 2 else visit, columns)
            step = max(slope[row, column] / correlation[rows - 1, columns - 1], -kernel[row, column])
            if step != 0:
                kernel[row, column] += step
                for other in range(rows):
                    line, coupling = slope[other], correlation[rows - 1 - row + other, columns - 1 - column :]
                    for place in range(columns):
                        line[place] -= step * coupling[place]
