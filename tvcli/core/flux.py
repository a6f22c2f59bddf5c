"""Give back the flux that smoothing, clipping or a network took from an image, or take what they added."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean

# In pixels, by trial. Flux is settled over squares this large, so that little noise comes back with it.
_RADIUS = 20
# The share of the samples that is taken to lie at the ground or below.
_GROUND_SHARE = 0.02


def keep_flux(image: Array, wanted: float, held: float, floor: float = 0.0) -> None:
    """Scale an image in place about `floor`, so that a flux of `held` above the floor becomes `wanted`."""
    if held > 0:
        image += (image - floor) * (wanted / held - 1)


def with_flux_of(original: Array, image: Array, floor: float) -> Array:
    """Scale each channel of `image` in place about `floor` to the flux of the original's, and return it."""
    for before, after in zip(original, image, strict=True):
        wanted, held = (float(each.mean(dtype=np.float64)) - floor for each in (before, after))
        keep_flux(after, wanted, held, floor)
    return image


def with_local_flux(image: Array, residual: Array, sigma: float, floor: float | None) -> Array:
    """Return a deblurred image with each neighbourhood's residual shared out in proportion to the intensity.

    Args:
        image: (channels, rows, columns).
        residual: The data, less the image blurred again; 0 where the data do not count.
        sigma: The noise's standard deviation.
        floor: The value of no light. If it is not known, the darkest samples stand for it.
    """

    def local_mean(values: Array) -> Array:
        return box_mean(values, _RADIUS, mirrored=True)

    ground = np.quantile(image[:, ::4, ::4], _GROUND_SHARE, (1, 2), keepdims=True) - sigma if floor is None else floor
    intensity = np.maximum(image - ground, 0)
    share = local_mean(local_mean(residual) / np.maximum(local_mean(intensity), sigma / 10))
    return np.asarray(image + intensity * share.clip(-1, 1), image.dtype)
