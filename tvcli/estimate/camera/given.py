"""A kernel that the user gave: whether it acted on light, and how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tvcli.core.plane import Plane
from tvcli.core.specs import Blur
from tvcli.estimate.camera.excerpt import Excerpt, clearest, possible_lights
from tvcli.estimate.camera.judge import Candidate, Judge
from tvcli.estimate.camera.region import busiest_window

_SIDE, _SMALLEST_SIDE = 256, 96
# Over the picture's range. Beyond it the critic has no experience, and the noise hides any misfit.
_MOST_NOISE = 0.04
# No camera's curve is exactly sRGB's, and any curve leaves more noise in the shadows than the survey finds.
_CURVE_ERROR = 0.005


def checked(blur: Blur, planes: Sequence[Plane], white: float, lights: Sequence[bool]) -> Blur:
    """Return the blur in the best of these `lights`, with its error."""
    plane, taps = clearest(planes), blur.kernel.taps
    if min(plane.size) < max(_SMALLEST_SIDE, 3 * max(taps.shape)) or plane.known_count < 0.9 * plane.pixels.size:
        return blur
    given = Candidate(taps)
    reduction = given.reduction
    excerpt = Excerpt.chosen(plane, lambda pixels: busiest_window(pixels.transpose(2, 0, 1), _SIDE * reduction), white)
    judge = Judge(excerpt, _SIDE)
    grey = judge.grey(reduction, False)
    if grey.noise > _MOST_NOISE * grey.span or (excerpt.known is not None and excerpt.known.mean() < 0.9):
        return blur
    best = judge.in_best_light(given, possible_lights(plane, white, lights))
    error = math.hypot(judge.allowance(best), _CURVE_ERROR * grey.span * best.linear)
    return replace(blur, linear=best.linear, model_error=error * excerpt.scale)
