"""What the denoiser removes must look like noise. What does not is given back."""

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean

# No noise lies so many deviations out, so a sharp star or a dot stays, whatever the network takes it for.
# Other noise has longer tails than white noise. By trial on simulated cameras.
_MOST_DEVIATIONS_IF_WHITE = 4
_MOST_DEVIATIONS = 13
# Within this radius in pixels, noise has at most so many times its variance. By trial.
_ENERGY_RADIUS = 7
_MOST_ENERGY = 1.5
# This share of Gaussian noise lies within so many deviations.
_USUAL_SHARE = 0.9
_USUAL_DEVIATIONS = 1.645
# In slices, rows and columns: the deviations of the Gaussian over which light is given back. A twelfth of a plane's
# noise comes with it. By trial on galaxies at a signal-to-noise ratio of 5, which keep 90% of their light.
_LIGHT_OVER = (1.5, 3.3, 3.3)


def within_noise(change: Array, sigma: Array | float, *, is_white: bool, is_steady: bool) -> Array:
    """Return as much of a change to (channels, rows, columns) as may be noise with this deviation at each place.

    Noise that `is_steady` has the same strength at edges as elsewhere. JPEG's error and a camera's smoothing do not.
    """
    if is_steady:
        energy = box_mean(np.mean((change / sigma) ** 2, axis=0), _ENERGY_RADIUS)
        change = change / np.maximum(energy / _MOST_ENERGY, 1)
    # JPEG's error at edges is far above that in calm places, and shows in the change itself.
    shown = max(float(np.quantile(np.abs(change / sigma)[:, ::3, ::3], _USUAL_SHARE)) / _USUAL_DEVIATIONS, 1)
    most = (_MOST_DEVIATIONS_IF_WHITE if is_white else _MOST_DEVIATIONS) * shown * sigma
    return np.asarray(change.clip(-most, most))


def faint_light(removed: Array) -> Array:
    """Return the light in what was removed from (channels, [slices,] rows, columns). Noise has none in an aperture."""
    from scipy import ndimage

    return np.asarray(ndimage.gaussian_filter(removed, (0, *_LIGHT_OVER[1 - removed.ndim :]), output=removed))


def noise_in_faint_light(axes: int) -> float:
    """Return the share of white noise's deviation that comes with it, for an array with so many axes."""
    return math.prod((2 * math.sqrt(math.pi) * width) ** -0.5 for width in _LIGHT_OVER[1 - axes :])
