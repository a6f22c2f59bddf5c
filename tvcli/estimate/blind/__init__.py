"""Estimate the blur of a picture from the picture alone."""

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.engine import compiled
from tvcli.estimate.blind.choice import BlurEstimate, choose, no_blur
from tvcli.estimate.blind.region import informative_region
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.search import free_form

__all__ = ["BlurEstimate", "estimate_blur", "informative_region"]

_SMALLEST_SIDE = 48
_LARGEST_KERNEL = 115


def estimate_blur(image: Array, known: Mask | None = None) -> BlurEstimate:
    """Estimate the blur of a finite (channels, rows, columns) image with white at 1.

    `known` marks the pixels that were measured; the others must hold plausible values. The kernel is the 1×1 identity
    when the picture is sharp or no blur is credible.
    """
    if min(image.shape[1:]) < _SMALLEST_SIDE:
        return no_blur("the picture is too small to tell its blur")
    rows, columns = informative_region(np.moveaxis(image, 0, -1))
    with compiled():
        scene = Scene.of(image[:, rows, columns], None if known is None else known[rows, columns])
        if scene is None:
            return no_blur("the picture has no edges to tell its blur by")
        largest = min(min(scene.grey.shape) // 4, _LARGEST_KERNEL) | 1
        return choose(scene, free_form(scene, largest), largest)
