"""How well a kernel explains a scene, on one scale for kernels of every kind and size.

The picture is filtered by the kernel's regularised inverse, of magnitude 1 / √(|K|² + ρ|D|²). The result is scored
as a sharp picture, whose gradients are Gaussian with a variance that changes from place to place. The filter's log
determinant turns this into a likelihood of the blurred picture, so that the identity has no advantage.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.differences import differences
from tvcli.core.fft import irfft2, rfft2
from tvcli.estimate.blind.frame import Frame

TEXTURE = 0.1
LEAST = 1e-3
FLOOR = 0.02
SOFT = 0.0


def cost(frame: Frame, kernel: Array) -> float:
    """Return twice the negative log likelihood of a pixel, up to a constant. Lower is better."""
    transfer = frame.spectrum_of(kernel)
    magnitude = np.abs(transfer)
    power = magnitude**2 + max((frame.scene.noise / TEXTURE) ** 2, LEAST) * frame.laplacian
    inverse = transfer.conj() * (1 / ((magnitude + 1e-6) * np.sqrt(power)))
    gradients = differences(irfft2(inverse * rfft2(frame.settled(transfer)), frame.shape))
    variance = _smoothed(gradients[0] ** 2 + gradients[1] ** 2) + FLOOR**2
    counted = frame.trusted_gradients
    return float((np.log(variance) * counted).sum() / max(counted.sum(), 1) + np.log(power).mean())


def _smoothed(values: Array) -> Array:
    for axis in (0, 1):
        values = 0.6 * values + 0.2 * (np.roll(values, 1, axis) + np.roll(values, -1, axis))
    return values
