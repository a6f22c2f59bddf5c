"""What was put on a picture after the blur, such as a date stamp or a border. Deblurring it would ring far around."""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.filters import box_count, neighbour_range
from tvcli.core.kernels import Kernel

# As shares of the span.
_LEAST_STEP, _LEAST_MISFIT, _MISFIT_AT_LAMPS, _EVEN = 0.15, 0.025, 0.13, 0.005
_FEWEST = 20
# A kernel that leaves more than this of a step within one pixel blurs too little to tell.
_STEEPEST = 0.45
# The share of a mark's steps that must be missed.
_MOSTLY = 0.4


def painted_on(
    image: Array, misfit: Callable[[], Array], kernel: Kernel, sigma: float, span: float, has_lamps: bool
) -> Mask:
    """Mark, as (1, rows, columns), what has steps that the blur does not allow, and that a restoration misses.

    A lamp's streak has such steps too, but a scene explains it. Paint needs light below black. Units are natural,
    and `span` is the step from black to white.
    """
    steep = np.zeros(image.shape[1:], bool)
    for axis in () if kernel.mixes_channels else (-2, -1):
        if (share := kernel.taps.sum(axis=-3 - axis).max()) < _STEEPEST:
            steps = np.abs(np.diff(image, axis=axis)) > max(1.2 * share, _LEAST_STEP) * span + 6 * sigma
            steep[: steps.shape[-2], : steps.shape[-1]] |= steps.any(axis=0)
    least = (_MISFIT_AT_LAMPS if has_lamps else _LEAST_MISFIT) * span + 3 * sigma
    missed = steep if count(steep) < _FEWEST else steep & (misfit() > least).any(axis=0)
    if count(missed) < _FEWEST:
        return np.zeros_like(steep)[None]
    from scipy import ndimage

    # Paint is even, so it reaches as far from its edges as the values stand still.
    low, high = neighbour_range(image)
    marks, last = ndimage.label(
        (box_count(steep[None], 2)[0] > 0) | (high - low < min(sigma / 2, _EVEN * span)).all(axis=0)
    )
    misses, edges = (np.bincount(marks[mask], minlength=last + 1) for mask in (missed, steep))
    is_paint = misses >= np.maximum(_MOSTLY * edges, _FEWEST / 2)
    # A few lamps among many fail so by chance.
    return np.asarray(is_paint[marks][None] & (misses[is_paint].sum() >= max(_MOSTLY / 2 * count(steep), _FEWEST)))
