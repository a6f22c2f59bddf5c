"""Estimate the blur of a picture from the picture alone."""

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.runtime.engine import compiled
from tvcli.estimate.blind.choice import BlurEstimate, choose, no_blur
from tvcli.estimate.blind.region import informative_region
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.search import free_form

__all__ = ["BlurEstimate", "estimate_blur", "informative_region"]

_SMALLEST_SIDE = 48
_LARGEST_KERNEL = 115


def estimate_blur(image: Array, known: Mask | None = None, *, maybe_encoded: bool = True) -> BlurEstimate:
    """Estimate the blur of a finite (channels, rows, columns) image with black at 0 and white near 1.

    The kernel is the 1×1 identity when the picture is sharp or no blur is credible.

    Args:
        known: The pixels that were measured. The others must hold plausible values.
        maybe_encoded: The values may be light under a camera's curve, so try undoing that too.
    """
    if min(image.shape[1:]) < _SMALLEST_SIDE:
        return no_blur("the picture is too small to tell")
    rows, columns = informative_region(np.moveaxis(image, 0, -1))
    image, known = image[:, rows, columns], None if known is None else known[rows, columns]
    largest = min(min(image.shape[1:]) // 4, _LARGEST_KERNEL) | 1
    with compiled():
        stored = Scene.of(image, known)
        if stored is None:
            return no_blur("the picture has no edges to tell by")
        linear = Scene.of(image, known, linear=True) if maybe_encoded else None
        return choose(*free_form(stored, linear, largest), largest)
