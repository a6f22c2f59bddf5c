"""Give back the light that smoothing, clipping and a network took from a measurement, or take what they added."""

import numpy as np

from tvcli.core.arrays import Array

# Light is settled over squares of this side, so that little noise comes back with it.
_SIDE = 41
_DARKEST = 0.02


def with_missed_light(picture: Array, missed: Array, sigma: float, floor: float | None) -> Array:
    """Share out what the blurred picture `missed` of the data, in proportion to the light above any `floor`."""
    from scipy.ndimage import uniform_filter

    def spread(image: Array) -> Array:
        return np.asarray(uniform_filter(image, _SIDE, axes=(-2, -1)))

    ground = np.quantile(picture[:, ::4, ::4], _DARKEST, (1, 2), keepdims=True) - sigma if floor is None else floor
    light = np.maximum(picture - ground, 0)
    share = spread(spread(missed) / np.maximum(spread(light), sigma / 10))
    return np.asarray(picture + light * share.clip(-1, 1), picture.dtype)
