"""The width network, which tells how wide a picture's blur is at each place, and what it sees.

A width is the standard deviation of the kernel, in pixels, together with that of a good lens. The width network gives a
probability to each of `WIDTHS`, so it can also say that a place shows nothing.
"""

from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.operators.layers import fold
from tvcli.core.resampling import reduced
from tvcli.networks.correction import extended
from tvcli.networks.denoising import MULTIPLE
from tvcli.networks.features import halved
from tvcli.networks.unet import shipped

# The weights were trained with these constants.

# In pixels. The first is a good lens's own, and the last stands for all wider ones too.
WIDTHS: Array = np.geomspace(0.5, 8, 14)
# The output channel that follows those of the widths.
STREAK = len(WIDTHS)
# In pixels: the side of the cells that it is read in.
CELL = 16
# The radius, at half scale, of the local mean and contrast.
_RADIUS = 6
# With white at 1: contrast well below this is not brought up to the same size as the rest.
_FAINT = 0.01


class CellWidths(NamedTuple):
    """What the width network says of each cell of a picture.

    Attributes:
        log_chances: (rows, columns, `WIDTHS`): the log of each width's probability.
        streak: The log odds that the blur is a shake or a motion, and not round.
    """

    log_chances: Array
    streak: Array


def read_widths(plane: Array) -> CellWidths:
    """Read the whole cells of a grey picture, (rows, columns), with black at 0 and white at 1."""
    rows, columns = (side // CELL for side in plane.shape)
    said = shipped("blur_width")(for_blur_width(extended(plane[None], MULTIPLE))[None])[0]
    cells = np.moveaxis(reduced(np.moveaxis(said, -1, 0), CELL // 2), 0, -1)[:rows, :columns]
    scores = cells[..., : len(WIDTHS)]
    log_chances = scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True)
    return CellWidths(log_chances, cells[..., STREAK])


def for_blur_width(image: Array) -> Array:
    """Return its input for (1, rows, columns). Unlike the others, it does not grow with the picture's gain."""
    half = halved(image)
    mean = box_mean(half, _RADIUS)
    features = np.zeros((*half.shape[1:], 8), np.float32)
    fold(image, mean, features, 0)
    contrast = np.sqrt(box_mean(np.mean(features[..., :4] ** 2, axis=-1), _RADIUS) + _FAINT**2)
    features[..., :4] /= contrast[..., None]
    features[..., 4] = np.log(contrast / _FAINT) / 2
    features[..., 5] = half[0].clip(0, 1)
    # The networks have no biases, so a constant stands in for them.
    features[..., 6] = 1
    return features
