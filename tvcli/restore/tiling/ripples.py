"""How far a cut through the data disturbs a restoration.

Frequencies that the kernel nearly erases are recovered from samples far away, so a tile that lacks those samples has
ripples. Their size follows from a linear stand-in for TV, with a quadratic penalty on the gradient. For each frequency
along the cut, the data are whitened by the causal factor of their spectrum. Each whitened sample beyond the cut would
have removed its own share of the error (Wiener's prediction theory).
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import laplacian_spectrum

# In pixels: long enough for any overlap, and wide enough to sample the frequencies along the cut.
_DOMAIN = (1024, 64)
# The quadratic penalty that acts most like TV on a picture that spans 0 to 1, by trial.
_PENALTY = 10.0


def ripple_cost(kernel: Array, mu: float) -> Array:
    """Return, for each overlap, the error that a cut between rows adds, in rows' worth of the usual error.

    `kernel` has two dimensions, and `mu` is the weight of TV/L2 in natural units.
    """
    middle = _DOMAIN[0] // 2
    transfer = Convolution.of(Kernel(kernel), _DOMAIN, np.dtype(np.float32)).spectrum
    # Both spectra are relative to the noise's.
    scene = mu / (_PENALTY * (laplacian_spectrum(_DOMAIN, np.dtype(np.float64)) + 1e-3))
    data = np.abs(transfer) ** 2 * scene + 1
    cepstrum = np.fft.ifft(np.log(data), axis=0)[:middle]
    cepstrum[0] /= 2
    causal = np.exp(np.fft.fft(cepstrum, _DOMAIN[0], axis=0))
    below, above = (
        np.mean(np.abs(np.fft.ifft(scene * transfer / factor, axis=0)) ** 2, axis=1)
        for factor in (causal, causal.conj())
    )
    farthest_first = below[middle - 1 :: -1] + above[middle:]
    return np.asarray(farthest_first.cumsum().cumsum()[::-1] / np.mean(scene / data))
