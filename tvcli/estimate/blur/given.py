"""A kernel that the user gave: whether it acted on light, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.image import StoredImage
from tvcli.core.model import ForwardModel, Origin
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blur.assessment import Assessor, Candidate
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.kernel_error import error_of
from tvcli.estimate.blur.windows import busiest_window

# In pixels: the side of the part that the kernel is tried on.
_SIDE = 256
# A picture says too little if it is smaller than this, in pixels or in lengths of the kernel. By trial.
_SMALLEST_SIDE = 96
_FEWEST_LENGTHS = 3
# Or if it has a smaller share of known samples.
_LEAST_KNOWN = 0.9
# Over the picture's range. Beyond it the quality network has no experience, and the noise hides any misfit.
_MOST_NOISE = 0.04

# These were set by trial.

# The dB of the quality network that a score of 1 is worth.
_WORTH_OF_SCORE = 15.0
# In dB: where the two lights explain a picture alike, stored values are the quicker and the safer. The margin goes by
# the score, as the quality network alone is less sure.
_MARGINS_OF_STORED = (0.7, 0.2)
_SCORES_FOR_MARGIN = (0.01, 0.04)


def checked(model: ForwardModel, plane: StoredImage, white: float, lights: Sequence[bool]) -> ForwardModel:
    """Return the model in the best of these `lights`, with its error. `white` is the stored value of white."""
    is_small = min(plane.size) < max(_SMALLEST_SIDE, _FEWEST_LENGTHS * max(model.kernel.taps.shape))
    if is_small or plane.known_count < _LEAST_KNOWN * plane.pixels.size:
        return model
    given = Candidate(model.kernel.taps, Origin.GIVEN)
    side = _SIDE * given.reduction
    excerpt = Excerpt.chosen(plane, lambda pixels: busiest_window(pixels.transpose(2, 0, 1), side), white)
    assessor = Assessor(excerpt, side=_SIDE)
    grey = assessor.grey(given.reduction, False)
    if grey.noise > _MOST_NOISE * grey.span or (excerpt.known is not None and excerpt.known.mean() < _LEAST_KNOWN):
        return model
    best = _in_best_light(assessor, given, lights)
    return replace(model, linear=best.linear, error=error_of(assessor, best))


def _in_best_light(assessor: Assessor, given: Candidate, lights: Sequence[bool]) -> Candidate:
    variants, at = [replace(given, linear=linear) for linear in lights], given.reduction
    if len(variants) == 1:
        return variants[0]
    stored, linear = map_threads(lambda each: assessor.assess(each, at), variants)
    lead = linear.quality - stored.quality + _WORTH_OF_SCORE * (linear.score - stored.score)
    lead -= float(np.interp(stored.score, _SCORES_FOR_MARGIN, _MARGINS_OF_STORED))
    return variants[lead > 0]
