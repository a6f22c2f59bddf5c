"""A picture through the sharpener, which removes mild blur without a kernel. That is gentle, and does not ring."""

import math
from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import ForwardModel
from tvcli.core.resampling import binned, enlarged_smoothly
from tvcli.core.units import Limits
from tvcli.networks.sharpening import WIDEST, sharpening_change
from tvcli.restore.grid import everything

# In pixels: defocus that is typically wider than this is removed at half the scale too. By trial.
_SEEN_AT_TWO_SCALES = 1.2
# In pixels: the map reads a crisp scene's own softness too, which is not to be removed. By trial.
_OWN_WIDTH = 0.5
# `--smooth` narrows the blur that the sharpener is told of by this power. Four times as smooth removes about half.
_SMOOTH_EXPONENT = -0.25
# By trial, with white at 1: a glint is so bright, and stands so far above its ground.
_DIMMEST_GLINT = 0.85
_LEAST_GLINT = 0.15
# In widths of the blur: about its radius.
_GLINT_WIDTHS = 2.5
# Within so many of their diameters, glints cover at most this share.
_AROUND = 5
_MOST_GLINTS = 0.035


def sharpened(data: Array, model: ForwardModel, limits: Limits, smooth: float, tick: Callable[[], None]) -> Array:
    """Return (channels, rows, columns), with white at 1, without the blur of the model's width."""
    width = model.width**2 / math.hypot(model.width, _OWN_WIDTH) * smooth**_SMOOTH_EXPONENT

    def change_of(picture: Array, width: float) -> Array:
        tick()
        return sharpening_change(picture, limits, min(width, WIDEST), everywhere=model.everywhere)

    change = change_of(data, width)
    if model.everywhere and width > _SEEN_AT_TWO_SCALES:
        # Depths differ in the scale that suits them, and the two make different errors.
        change = (change + enlarged_smoothly(change_of(binned(data, 2), width / 2), 2, everything(data.shape[1:]))) / 2
    return data + change


def with_glints(picture: Array, data: Array, width: float) -> Array:
    """Put the data's glints back. A camera rolls them off and clips them, so they would shrink and get dark rims."""
    from scipy import ndimage

    grey, side = data.mean(axis=0), 2 * round(_GLINT_WIDTHS * min(width, WIDEST)) + 3
    is_glint = (grey > _DIMMEST_GLINT) & (grey - ndimage.grey_opening(grey, side) > _LEAST_GLINT)
    # Where there are many, they are the picture's own pattern.
    is_glint &= ndimage.uniform_filter(is_glint.astype(np.float32), _AROUND * side) < _MOST_GLINTS
    if not is_glint.any():
        return picture
    nearness = ndimage.uniform_filter(ndimage.maximum_filter(is_glint, side + 2).astype(np.float32), 3)
    return np.asarray(picture + nearness * (data - picture))
