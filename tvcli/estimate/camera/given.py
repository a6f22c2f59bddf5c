"""A kernel that the user gave: whether it acted on light, and how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.image import StoredImage
from tvcli.core.model import ForwardModel
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.judge import Candidate, Judge
from tvcli.estimate.camera.region import busiest_window

_SIDE, _SMALLEST_SIDE = 256, 96
# Over the picture's range. Beyond it the critic has no experience, and the noise hides any misfit.
_MOST_NOISE = 0.04
# No camera's curve is exactly sRGB's, and any curve leaves more noise in the shadows than the survey finds.
_CURVE_ERROR = 0.005
# Between these scores a kernel comes to fit so well that it is taken at its word, whatever the critic makes of a fence
# or a screen. On simulated shots, no allowance helped above the first.
_FITTING_SCORES = (0.06, 0.11)


def checked(model: ForwardModel, plane: StoredImage, white: float, lights: Sequence[bool]) -> ForwardModel:
    """Return the model in the best of these `lights`, with its error. `white` is the stored value of white."""
    taps = model.kernel.taps
    if min(plane.size) < max(_SMALLEST_SIDE, 3 * max(taps.shape)) or plane.known_count < 0.9 * plane.pixels.size:
        return model
    given = Candidate(taps)
    reduction = given.reduction
    excerpt = Excerpt.chosen(plane, lambda pixels: busiest_window(pixels.transpose(2, 0, 1), _SIDE * reduction), white)
    judge = Judge(excerpt, _SIDE)
    grey = judge.grey(reduction, False)
    if grey.noise > _MOST_NOISE * grey.span or (excerpt.known is not None and excerpt.known.mean() < 0.9):
        return model
    best = judge.in_best_light(given, lights)
    doubt = float(np.interp(judge.score(best, reduction), _FITTING_SCORES, (1, 0)))
    error = math.hypot(doubt * judge.allowance(best), _CURVE_ERROR * grey.span * best.linear)
    return replace(model, linear=best.linear, error=error * excerpt.scale)
