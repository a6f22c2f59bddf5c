"""The sharp picture's main edges, given a kernel.

Minimises ‖Kx − f‖² + weight · #{pixels where Dx ≠ 0} by half-quadratic splitting (Xu, Lu, Xu and Jia 2011): keep
the gradients above a threshold, find the picture nearest to them and to the data, lower the threshold, and repeat.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fft import irfft2, rfft2
from tvcli.core.differences import differences, differences_adjoint
from tvcli.estimate.blind.frame import Frame

FIRST = 1.0
LAST = 1.0
GROWTH = 2.5


def cartoon(frame: Frame, transfer: Array, weight: float) -> Array:
    """Return the spectrum of a picture of flat patches which, blurred, resembles the frame."""
    power = np.abs(transfer) ** 2
    data = transfer.conj() * rfft2(frame.blurred)
    penalty = weight / FIRST**2
    spectrum: Array = data * (1 / (power + penalty * frame.laplacian))
    while penalty <= LAST:
        penalty *= GROWTH
        spectrum = rfft2(pull_of_edges(irfft2(spectrum, frame.shape), weight / penalty, penalty))
        spectrum += data
        spectrum *= 1 / (power + penalty * frame.laplacian)
    return spectrum


def strong_gradients(image: Array, least_square: float) -> Array:
    """Return the gradients whose squared length is above `least_square`, and zeros elsewhere."""
    gradients = differences(image)
    gradients *= gradients[0] ** 2 + gradients[1] ** 2 > least_square
    return gradients


def pull_of_edges(image: Array, least_square: float, penalty: float) -> Array:
    """Return penalty · Dᵀ of the strong gradients."""
    return penalty * differences_adjoint(strong_gradients(image, least_square))
