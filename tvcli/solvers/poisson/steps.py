"""The voxel-by-voxel passes of an iteration, on one slab. Arrays are C-contiguous (slices, rows, columns)."""

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.runtime.engine import fused_in


@fused_in("roots")
def extrapolate(root: Array, previous: Array, momentum: float) -> Array:
    """Overwrite `previous` with the point that the momentum leads to, and return its square."""
    previous[...] = root + momentum * (root - previous)
    return np.asarray(previous * previous)


@fused_in("roots")
def allowed_variance(light: Array, root: Array, variance: Array, gain: float, wing_error: float, most: float) -> Array:
    """Return the variance of the noise and of the PSF's error, at samples with this `light`.

    What a sample has beyond its own voxel's light came through the PSF's wings. `root` covers the padded domain.
    The PSF's error counts for at `most` so many times the noise.
    """
    wings = np.maximum(light - root[:, : light.shape[1], : light.shape[2]] ** 2, 0)
    noise = gain * light + variance
    return np.asarray(noise + np.minimum((wing_error * wings) ** 2, most * noise))


@fused_in("roots")
def descend(
    ahead: Array, root: Array, slope: Array, pull: Array, curvature: Array, damping: Array, step: float
) -> tuple[float, float]:
    """Overwrite `ahead` with the next root. Return the energy of its difference from `root`, and its own.

    Args:
        ahead: Where the gradient was taken.
        root: The last iterate.
        slope: The gradient of the data term in the light.
        pull: The gradient of the penalty in the root.
        curvature: A bound on the data term's curvature near the data.
        damping: That on the penalty's, for each row and column.
        step: The step's length.
    """
    # Far from the data, the square adds curvature of its own.
    bound = curvature + damping + 4 * np.abs(slope)
    # A root that changed its sign would leave a dark crack.
    ahead[...] = np.abs(ahead - step * (2 * ahead * slope + pull) / bound)
    return energy(ahead - root), energy(ahead)
