"""Estimate the blur of a picture from the picture alone."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.engine import compiled
from tvcli.core.kernels import IDENTITY
from tvcli.estimate.blind.evidence import cost
from tvcli.estimate.blind.frame import Frame
from tvcli.estimate.blind.pyramid import descend, level_for
from tvcli.estimate.blind.region import informative_region
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.support import centred

__all__ = ["BlurEstimate", "estimate_blur", "informative_region"]

_SMALLEST_SIDE = 48


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """A centred kernel that sums to 1, its spec when it has one, and a line that tells the user what was found."""

    kernel: Array
    spec: str | None
    verdict: str


def estimate_blur(image: Array, known: Mask | None = None) -> BlurEstimate:
    """Estimate the blur of a finite (channels, rows, columns) image with white at 1.

    `known` marks the pixels that were measured; the others must hold plausible values. The kernel is the 1×1 identity
    when the picture is sharp or no blur is credible.
    """
    if min(image.shape[1:]) < _SMALLEST_SIDE:
        return BlurEstimate(IDENTITY, None, "the picture is too small to tell its blur, so none is removed")
    rows, columns = informative_region(np.moveaxis(image, 0, -1))
    with compiled():
        scene = Scene.of(image[:, rows, columns], None if known is None else known[rows, columns])
        if scene is None:
            return BlurEstimate(IDENTITY, None, "the picture has no edges to tell its blur by, so none is removed")
        size = min(scene.grey.shape) // 7
        kernel = centred(descend(scene, None, range(level_for(size), -1, -1), size))
        frame = Frame(scene, kernel.shape)
        if cost(frame, IDENTITY) - cost(frame, kernel) < 0.2:
            return BlurEstimate(IDENTITY, None, "the picture looks sharp, so no blur is removed")
    return BlurEstimate(kernel, None, f"camera shake within {kernel.shape[1]}×{kernel.shape[0]} pixels")
