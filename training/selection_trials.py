"""What the selection is fitted to: candidates on simulated shots, each with what it really gained, in dB."""

from functools import cache
from typing import NamedTuple

import numpy as np

from training.faulty import PLAIN_EVERY, FaultyShot, faulty_shot, moved_to, plain_shot
from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.model import Sought
from tvcli.estimate.blur.assessment import SMOOTHER, Assessment, Assessor, Candidate, WidthReading
from tvcli.estimate.blur.candidates import candidates_of
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.sources.search import free_forms, largest_kernel
from tvcli.estimate.blur.trial import Grey, Trial
from tvcli.estimate.blur.width_map import SHARP_WIDTH, map_blur

# In pixels: the side of a shot, and the rim that is not scored.
_SIDE = 288
_RIM = 12


class Entry(NamedTuple):
    """One candidate on one shot. The gain is that of its better trial, since `auto` smooths under a rough kernel."""

    candidate: Candidate
    found: Assessment
    gain: float


def shot_of(scenes: Scenes, index: int) -> FaultyShot:
    """Return one of the shots."""
    random = np.random.default_rng([index, 8])
    if index % PLAIN_EVERY == 0:
        return plain_shot(scenes, random, _SIDE)
    return faulty_shot(scenes, random, _SIDE)


def rounds_of(shot: FaultyShot) -> list[list[Entry]]:
    """Return the candidates of a shot that is found to be blurred, assessed at each scale that one of them needs."""
    plane = StoredImage(np.moveaxis(shot.seen, 0, -1))
    excerpt, largest = Excerpt.of(plane, WHOLE, 1.0), largest_kernel(plane.size)
    views = [scene for linear in (False, True) if (scene := Scene.of(excerpt.image, linear=linear))]
    widths = map_blur(plane, 1.0)
    if len(views) < 2 or not widths.is_telling or widths.subject_width < SHARP_WIDTH:
        return []
    truth = plane.display_units(1.0).solved(shot.truth)
    assessor = Assessor(excerpt, reading=WidthReading(widths.typical_width, widths.streak_chance))

    @cache
    def error(trial: Trial, linear: bool) -> float:
        return _squared_error(trial.picture[None], Grey.of(truth, 1.0, linear).values[None])

    def gain(candidate: Candidate) -> float:
        if candidate.taps.size == 1:
            return 0.0
        errors = (error(assessor.trial(candidate, 1, more), candidate.linear) for more in (0.0, SMOOTHER))
        return 10 * np.log10(before / min(errors))

    before = _squared_error(assessor.grey(1, False).values[None], Grey.of(truth, 1.0, False).values[None])
    candidates = candidates_of(assessor, views, free_forms(views, largest), largest, Sought.ANY)
    return [
        [Entry(each, assessor.assess(each, at), gain(each)) for each in candidates if each.reduction <= at]
        for at in sorted({each.reduction for each in candidates})
    ]


def _squared_error(picture: Array, truth: Array) -> float:
    return float(np.mean((picture - moved_to(picture, truth))[:, _RIM:-_RIM, _RIM:-_RIM] ** 2)) + 1e-7
