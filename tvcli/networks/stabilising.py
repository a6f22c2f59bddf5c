"""The scale on which the denoiser sees a picture of a wide range, so that the brightest thing in view does not matter.

A network's error is a share of the contrast around it. So the detail is divided by the noise's level where that is
high, and is bounded, and the ground under it is shown by its logarithm. The network gives only the noise, which is
small on this scale, so nothing has to be inverted but the division.
"""

from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.resampling import enlarged

# These were chosen on simulated stars, cells, CT and HDR photographs.

# In deviations of the noise: contrast is kept as it is up to about here.
_KNEE = 12.0
# The quiet level is that of this share of the picture. Noise of up to so many times as much is shown as it is.
_QUIET_SHARE = 0.1
_LOUDEST = 3.0
# In pixels: the radius of each of the two means that give the ground.
_GROUND_RADIUS = 2


class Stabilised(NamedTuple):
    """A picture, its noise's level at half scale, and the `gain` that takes a change of it back to the original's."""

    image: Array
    level: Array
    gain: Array | float = 1.0


def stabilised(image: Array, level: Array) -> Stabilised:
    """Take (channels, rows, columns) with its darkest values near 0, whose noise has this `level` at half scale."""
    quiet = float(np.quantile(level[::3, ::3], _QUIET_SHARE))
    if not quiet:
        return Stabilised(image, level)
    levels = enlarged(level.clip(quiet)[None], 2, image.shape[1:])
    shown = np.minimum(levels, _LOUDEST * quiet)
    ground = box_mean(box_mean(image, _GROUND_RADIUS), _GROUND_RADIUS)
    seen = np.tanh((image - ground) / (_KNEE * levels)) * (_KNEE * shown)
    seen += np.arcsinh(ground / (_KNEE * quiet)) * (_KNEE * quiet)
    return Stabilised(seen.astype(np.float32, copy=False), np.minimum(level, _LOUDEST * quiet), levels / shown)
