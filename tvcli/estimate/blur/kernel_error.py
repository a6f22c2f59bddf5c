"""How far a kernel is to be trusted, whether it was given or estimated: its error, as a noise to add to the fit."""

import math

import numpy as np

from tvcli.core.model import Origin
from tvcli.estimate.blur.assessment import Assessor, Candidate

# These were set by trial, on simulated shots and on real shakes. Errors are shares of the picture's range.

# No camera's curve is exactly sRGB's.
_CURVE_ERROR = 0.005
# Between these scores a kernel comes to fit so well that it is taken at its word, however a fence looks under it.
_FITTING_SCORES = (0.06, 0.11)
# The sum of a `Misfit`'s signs, and the error for each. Exact kernels stay under the first.
_DOUBTS = (1.2, 1.7, 2.8, 4.3)
_ERRORS = (0.0, 0.008, 0.022, 0.045)
# A real camera turns as it shakes. That leaves these errors in a shake that was fitted on so many pixels a side, and
# the first in the kernel of a page or a line.
_ERRORS_OF_TURNING = (0.006, 0.014)
_SIDES = (256, 640)
# A real lamp is no point, so its streak is a rough kernel. Under less error than this, real lights ring.
_LIGHT_STREAKS_ERROR = 0.02


def error_of(assessor: Assessor, candidate: Candidate) -> float:
    """Return the deviation of the noise that stands for a candidate's error, in the picture's natural units."""
    span, turning = assessor.grey(candidate.reduction, False).span, 0.0
    if candidate.origin.is_estimated and not candidate.origin.is_round:
        side = max(assessor.excerpt.image.shape) if candidate.origin.is_free_form else 0
        turning = float(np.interp(side, _SIDES, _ERRORS_OF_TURNING))
    curve = _CURVE_ERROR if candidate.linear else 0.0
    streaks = _LIGHT_STREAKS_ERROR if candidate.origin is Origin.LIGHT_STREAKS else 0.0
    assumed = span * math.hypot(turning, curve, streaks)
    return math.hypot(_shown_by_misfit(assessor, candidate), assumed) * assessor.excerpt.scale


def _shown_by_misfit(assessor: Assessor, candidate: Candidate) -> float:
    """Return the error that the picture shows, with white at 1."""
    at = candidate.reduction
    found = assessor.assess(candidate, at)
    if found.score >= _FITTING_SCORES[1]:
        return 0.0
    misfit = assessor.misfit(candidate)
    doubt = misfit.gain_if_smoother + math.sqrt(misfit.kernel_error)
    error = float(np.interp(doubt, _DOUBTS, _ERRORS)) * assessor.grey(at, False).span
    return error * float(np.interp(found.score, _FITTING_SCORES, (1, 0)))
