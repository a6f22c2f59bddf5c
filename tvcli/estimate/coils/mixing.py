"""The coils' noise, and the virtual coils in which it is white and which hold the signal."""

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.estimate.coils import espirit

# A combination of coils with less than this share of the largest variance is a dead coil, or a copy of another.
_DEAD = 1e-10
# The share of the samples, at the highest frequencies, in which the noise is read.
_OUTER_SHARE = 0.2


def virtual_coils(samples: Array, noise_scan: Array | None) -> Array:
    """Return the matrix from the coils to the virtual ones, strongest first. It keeps the noise's mean variance.

    Args:
        samples: (coils, any number) of the data.
        noise_scan: (coils, any number) of noise alone, if there are any.
    """
    whitening = np.eye(len(samples))
    if noise_scan is not None:
        variances, directions = _principal_components(noise_scan)
        whitening = np.sqrt(variances.mean() / variances)[:, None] * directions
    _, directions = _principal_components(whitening @ samples)
    return np.asarray(directions @ whitening, samples.dtype)


def noise_of(samples: Array, sampled: Mask) -> float:
    """Return the deviation of one sample's noise, from (coils, rows, columns).

    Two readings can only be too high, and the lower is taken. The signal at the highest frequencies lies mostly in a
    few combinations of the coils, so the weaker half of those is one. The other is in the centre, if there is one.
    """
    radii = np.hypot(np.fft.fftfreq(sampled.shape[0])[:, None], np.fft.fftfreq(sampled.shape[1]))
    variances, _ = _principal_components(samples[:, sampled & (radii >= np.quantile(radii[sampled], 1 - _OUTER_SHARE))])
    sigma = float(np.sqrt(variances[len(variances) // 2 :].mean())) if len(variances) else 0.0
    size = espirit.centre_size(sampled)
    return sigma if min(size) < espirit.LEAST_CENTRE else min(sigma, espirit.noise_in(espirit.centre_of(samples, size)))


def _principal_components(values: Array) -> tuple[Array, Array]:
    """Return the variances of the combinations of the rows that have any, largest first, and those combinations."""
    values = values.astype(np.complex128)
    variances, vectors = np.linalg.eigh(values @ values.conj().T / values.shape[1])
    is_alive = variances > _DEAD * variances[-1]
    return variances[is_alive][::-1], vectors.conj().T[is_alive][::-1]
