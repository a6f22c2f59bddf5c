"""What was put on a picture after the blur, such as a date stamp or a border. Deblurring it would ring far around."""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.filters import box_count, neighbour_range
from tvcli.core.model import ForwardModel

# The constants of this module were set by trial.

# As shares of the step from black to white: the least step at an overlay's edge, and the most variation inside it.
_LEAST_STEP = 0.15
_MOST_VARIATION = 0.005
# The same: the least that a restoration misses there, and the least in linear light, where clipped lights miss too.
_LEAST_MISFIT = 0.025
_LEAST_MISFIT_IN_LINEAR_LIGHT = 0.13
# In pixels: an overlay has at least so many such steps.
_FEWEST_STEPS = 20
# A kernel that leaves more than this share of a step within one pixel blurs too little to tell.
_STEEPEST_KERNEL = 0.45
# The share of an overlay's steps that the restoration must miss.
_MISSED_SHARE = 0.4


def find_overlays(image: Array, misfit: Callable[[], Array], model: ForwardModel, sigma: float, *, span: float) -> Mask:
    """Mark, as (1, rows, columns), what has steps that the blur does not allow, and that a restoration misses.

    A light's streak has such steps too, but a scene explains it. An overlay needs light below black.

    Args:
        image: The data, (channels, rows, columns) in natural units.
        misfit: Gives the size of the residual of a restoration that has no light below black. It is seldom called.
        model: The blur.
        sigma: The noise's standard deviation.
        span: The step from black to white.
    """
    kernel, nothing = model.kernel, np.zeros((1, *image.shape[1:]), bool)
    if kernel.mixes_channels:
        return nothing
    steep = np.zeros(image.shape[1:], bool)
    for axis, other in ((-2, -1), (-1, -2)):
        if (share := kernel.taps.sum(axis=other).max()) < _STEEPEST_KERNEL:
            steps = np.abs(np.diff(image, axis=axis)) > max(1.2 * share, _LEAST_STEP) * span + 6 * sigma
            steep[: steps.shape[-2], : steps.shape[-1]] |= steps.any(axis=0)
    if count(steep) < _FEWEST_STEPS:
        return nothing
    least = (_LEAST_MISFIT_IN_LINEAR_LIGHT if model.linear else _LEAST_MISFIT) * span + 3 * sigma
    missed = steep & (misfit() > least).any(axis=0)
    if count(missed) < _FEWEST_STEPS:
        return nothing
    from scipy import ndimage

    # An overlay is even, so it reaches as far from its edges as the values stand still.
    low, high = neighbour_range(image)
    is_even = (high - low < min(sigma / 2, _MOST_VARIATION * span)).all(axis=0)
    labels, last = ndimage.label((box_count(steep[None], 2)[0] > 0) | is_even)
    misses, edges = (np.bincount(labels[mask], minlength=last + 1) for mask in (missed, steep))
    is_overlay = misses >= np.maximum(_MISSED_SHARE * edges, _FEWEST_STEPS / 2)
    # A few lights among many fail so by chance.
    if misses[is_overlay].sum() < max(_MISSED_SHARE / 2 * count(steep), _FEWEST_STEPS):
        return nothing
    return np.asarray(is_overlay[labels][None])
