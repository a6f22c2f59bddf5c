"""A kernel that the user gave: whether it acted on light, and how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.image import StoredImage
from tvcli.core.model import ForwardModel, Origin
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.camera.assessment import NO_KERNEL, Assessor, Candidate
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.region import busiest_window
from tvcli.estimate.camera.selection import evidence_of

# In pixels: the side of the part that the kernel is tried on.
_SIDE = 256
# A picture says too little if it is smaller than this, in pixels or in lengths of the kernel. By trial.
_SMALLEST_SIDE = 96
_FEWEST_LENGTHS = 3
# Or if it has a smaller share of known samples.
_LEAST_KNOWN = 0.9
# Over the picture's range. Beyond it the critic has no experience, and the noise hides any misfit.
_MOST_NOISE = 0.04

# These were set by trial. Weights that were fitted as the selection's are took coloured noise for a kernel's error.

# The dB of the critic that a score of 1 is worth.
_WORTH_OF_SCORE = 15.0
# In dB: where the two lights explain a picture alike, stored values are the quicker and the safer. The margin goes by
# the score, as the critic alone is less sure.
_MARGINS_OF_STORED = (0.7, 0.2)
_SCORES_FOR_MARGIN = (0.01, 0.04)
# Over the picture's range: no camera's curve is exactly sRGB's.
_CURVE_ERROR = 0.005
# Between these scores a kernel comes to fit so well that it is taken at its word, whatever the critic makes of a fence.
_FITTING_SCORES = (0.06, 0.11)
# The sum of a `Misfit`'s signs, and the error for each, over the picture's range. Exact kernels stay under the first.
_DOUBTS = (1.2, 1.7, 2.8, 4.3)
_ERRORS = (0.0, 0.008, 0.022, 0.045)
# Where lamps blind the likelihood, the critic's gain in dB tells a rough kernel from an exact one. Its errors are as
# bright as the lamps, however dim the scene.
_GAINS_AT_LAMPS = (-1.0, 2.5)
_ERROR_AT_LAMPS = 0.03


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
    error = math.hypot(_kernels_error(assessor, best), _CURVE_ERROR * grey.span * best.linear)
    return replace(model, linear=best.linear, error=error * excerpt.scale)


def _in_best_light(assessor: Assessor, given: Candidate, lights: Sequence[bool]) -> Candidate:
    variants, at = [replace(given, linear=linear) for linear in lights], given.reduction
    if len(variants) == 1:
        return variants[0]
    stored, linear = map_threads(lambda each: assessor.assess(each, at), variants)
    lead = linear.quality - stored.quality + _WORTH_OF_SCORE * (evidence_of(linear) - evidence_of(stored))
    lead -= float(np.interp(stored.score, _SCORES_FOR_MARGIN, _MARGINS_OF_STORED))
    if lead > 0:
        # The fit in linear light smooths more, which must not be what it wins by.
        lead += assessor.misfit(variants[1]).gain_if_smoother - assessor.misfit(variants[0]).gain_if_smoother
    return variants[lead > 0]


def _kernels_error(assessor: Assessor, given: Candidate) -> float:
    """Return the noise, with white at 1, that should stand for the kernel's error."""
    at = given.reduction
    found = assessor.assess(given, at)
    if found.score >= _FITTING_SCORES[1]:
        return 0.0
    misfit = assessor.misfit(given)
    doubt = misfit.gain_if_smoother + math.sqrt(misfit.kernel_error)
    error = float(np.interp(doubt, _DOUBTS, _ERRORS)) * assessor.grey(at, False).span
    if given.linear and found.score < 0:
        gain = found.quality - assessor.quality(NO_KERNEL, at)
        error = max(error, float(np.interp(gain, _GAINS_AT_LAMPS, (_ERROR_AT_LAMPS, 0))))
    return error * float(np.interp(found.score, _FITTING_SCORES, (1, 0)))
