"""What the selection is fitted to: candidates on simulated shots, each with what it really gained, in dB."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from training.faulty import PLAIN_EVERY, FaultyShot, faulty_shot, moved_to, plain_shot
from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import BlurEstimate, ForwardModel, Sought
from tvcli.estimate.blind import SHARP_WIDTH
from tvcli.estimate.blind.blur_map import map_blur
from tvcli.estimate.blind.candidates import candidates_of
from tvcli.estimate.blind.sources.search import free_forms, largest_kernel
from tvcli.estimate.camera.assessment import Assessment, Assessor, Candidate, Gauging, Misfit
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.selection import Case
from tvcli.estimate.camera.trial import Grey, Trial
from tvcli.options import Layer
from tvcli.restore.parts import divide
from tvcli.restore.pipeline import measured_and_chosen
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.run import Tiles

# Over the picture's range: the model errors that are tried.
ERRORS = (0.0, 0.005, 0.012, 0.03)

# In pixels: the side of a shot, and the rim that is not scored.
_SIDE = 288
_RIM = 12
# The share of shots that are sharp, beyond those of `faulty_shot`. Only a run without networks seeks a kernel in them.
_SHARP_SHARE = 0.1


class Entry(NamedTuple):
    """One candidate on one shot. The gain is that of its quick trial."""

    candidate: Candidate
    found: Assessment
    gain: float


class ErrorTrial(NamedTuple):
    """The winner of one shot, and the gain of its whole restoration under each of the `ERRORS`."""

    found: Assessment
    misfit: Misfit
    gains: list[float]


def shot_of(scenes: Scenes, index: int) -> FaultyShot:
    """Return one of the shots."""
    random = np.random.default_rng([index, 8])
    if index % PLAIN_EVERY == 0:
        return plain_shot(scenes, random, _SIDE)
    return faulty_shot(scenes, random, _SIDE, "sharp" if random.random() < _SHARP_SHARE else None)


def rounds_of(shot: FaultyShot) -> dict[Case, list[list[Entry]]]:
    """Return the candidates of each case that this shot comes to, assessed at each scale that one of them needs."""
    plane = _plane(shot)
    excerpt, largest = Excerpt.of(plane, WHOLE, 1.0), largest_kernel(plane.size)
    views = [scene for linear in (False, True) if (scene := Scene.of(excerpt.image, linear=linear))]
    if len(views) < 2:
        return {}
    truth, whole = plane.display_units(1.0).solved(shot.truth), Assessor(excerpt)

    @cache
    def error(trial: Trial, linear: bool) -> float:
        return _squared_error(trial.picture[None], Grey.of(truth, 1.0, linear).values[None])

    def gain(candidate: Candidate) -> float:
        if candidate.taps.size == 1:
            return 0.0
        return 10 * np.log10(before / error(whole.trial(candidate, 1, 0.0), candidate.linear))

    def rounds(assessor: Assessor, candidates: list[Candidate]) -> list[list[Entry]]:
        return [
            [
                Entry(each, assessor.assess(each, reduction), gain(each))
                for each in candidates
                if each.reduction <= reduction
            ]
            for reduction in sorted({each.reduction for each in candidates})
        ]

    before = _squared_error(whole.grey(1, False).values[None], Grey.of(truth, 1.0, False).values[None])
    found, widths = free_forms(views, largest), map_blur(plane, 1.0)
    assessors = {Case.WITHOUT_NETWORKS: Assessor(excerpt, with_critic=False)}
    if widths.is_telling and widths.subject_width >= SHARP_WIDTH:
        whole.gauging = Gauging(widths.typical_width, widths.streak_chance)
        assessors[Case.ESTIMATED] = whole
    return {
        case: rounds(assessor, candidates_of(assessor, views, found, largest, Sought.ANY))
        for case, assessor in assessors.items()
    }


def error_trial(shot: FaultyShot, winner: Entry, case: Case) -> ErrorTrial:
    """Restore a shot as `auto` does, under the winner's kernel alone."""
    plane, candidate = _plane(shot), winner.candidate
    assessor = Assessor(Excerpt.of(plane, WHOLE, 1.0), with_critic=case is Case.ESTIMATED)
    request = Request.of("deblur", [Layer("given", {"set": {"network": "on" if assessor.with_critic else "off"}})])
    divided, model = divide(plane.pixels[None], request), ForwardModel(Kernel(candidate.taps), candidate.linear)
    before, gains = _squared_error(shot.seen, shot.truth), []
    for share in ERRORS:
        blur = BlurEstimate(replace(model, error=share * assessor.span(candidate)), candidate.origin, "")
        restored = np.empty_like(plane.pixels[None])
        Tiles.solved(measured_and_chosen(divided, blur)[1], divided.images, restored.dtype, Watch()).blended(
            0, restored[0]
        )
        gains.append(10 * np.log10(before / _squared_error(np.moveaxis(restored[0], -1, 0).clip(0, 1), shot.truth)))
    return ErrorTrial(winner.found, assessor.misfit(candidate), gains)


def _plane(shot: FaultyShot) -> StoredImage:
    return StoredImage(np.moveaxis(shot.seen, 0, -1))


def _squared_error(picture: Array, truth: Array) -> float:
    return float(np.mean((picture - moved_to(picture, truth))[:, _RIM:-_RIM, _RIM:-_RIM] ** 2)) + 1e-7
