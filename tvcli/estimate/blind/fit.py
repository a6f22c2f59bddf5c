"""The kernel, given the sharp picture's main edges: non-negative least squares on gradients."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.differences import differences
from tvcli.core.fft import fast_size, irfft2, rfft2
from tvcli.estimate.blind.frame import Frame, around_origin, kernel_spectrum

WHITE = 0.03
RIDGE = 0.01
SPARSE = 0.005
STEPS = 25


def fitted(frame: Frame, kernel: Array, transfer: Array, edges: Array) -> Array:
    """Return a kernel in the same window that better blurs `edges` into the frame's gradients.

    What the edges leave unexplained is texture, blurred by the same kernel. Weighting each frequency by the inverse
    of that power makes the fit exact where the kernel passes little, which is where errors ring.
    """
    spectra = rfft2(edges)
    residual = differences(frame.blurred) - irfft2(spectra * transfer, frame.shape)
    residual *= frame.trusted_gradients
    weights = 1 / (np.abs(transfer) ** 2 + WHITE * (frame.laplacian + 0.05))
    rows, columns = kernel.shape
    cross = (spectra.conj() * rfft2(residual)).sum(axis=0) * weights
    descent = irfft2(cross, frame.shape)[around_origin(kernel.shape)]
    power = (np.abs(spectra) ** 2).sum(axis=0) * weights
    correlation = irfft2(power.astype(np.complex64), frame.shape)[around_origin((2 * rows - 1, 2 * columns - 1))]
    scale = correlation[rows - 1, columns - 1]
    if scale <= 0:
        return kernel
    correlation[rows - 1, columns - 1] += RIDGE * scale
    peak = kernel.max()
    descent -= scale * (RIDGE * kernel + SPARSE * peak / (1 + 20 * kernel / peak))
    better = non_negative_minimum(correlation, descent, kernel, STEPS)
    return better if better.any() else kernel


def non_negative_minimum(correlation: Array, descent: Array, start: Array, steps: int) -> Array:
    """Minimise ½ dᵀHd − descentᵀd over k = start + d ≥ 0 by FISTA, where H convolves with `correlation`."""
    shape = (fast_size(correlation.shape[0]), fast_size(correlation.shape[1]))
    window = (slice(start.shape[0]), slice(start.shape[1]))
    hessian = kernel_spectrum(correlation, shape).real
    length = 1 / hessian.max()
    kept, pull = (1 - length * hessian).astype(np.complex64), start + length * descent
    change, kernel = np.zeros(shape, np.float32), start
    for step in range(steps):
        previous, kernel = kernel, np.maximum(irfft2(kept * rfft2(change), shape)[window] + pull, 0)
        change[window] = kernel - start + step / (step + 3) * (kernel - previous)
    return kernel
