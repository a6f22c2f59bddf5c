"""Model selection: which candidate restores a picture best, and how far to trust it.

Both are weighted sums of features. `python -m training.selecting` fits the weights on simulated shots, and writes them
to `selection.json`.
"""

import json
import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from functools import cache, partial
from importlib import resources

import numpy as np

from tvcli.core.kernels import Kernel
from tvcli.core.model import ForwardModel, Origin
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.camera.assessment import Assessment, Assessor, Candidate, Misfit

Features = Mapping[str, float]

# The weights were fitted with these constants.

# Clipped lamps refute even their own kernel, so no score counts for less than this.
_LEAST_SCORE = -0.1
# The score of a kernel that plainly fits. The streaks of lamps stand for it when they surely agree.
SURE_SCORE = 0.16
# A picture with this share of clipped pixels counts half as a night scene.
_CLIPPED_AT_NIGHT = 0.003

# A kernel is named to the user, so it must lead having none by this much merit: about 2 dB of the critic. By trial.
_MARGIN = 1.5
# A real camera turns as it shakes, which the simulated ones do not. Over the picture's range, that leaves these errors
# in a kernel for so many pixels a side, and the first in one from lamps, a page or a line. By trial on real shakes.
_ERRORS_OF_TURNING = (0.006, 0.014)
_SIDES = (256, 640)


class Case(StrEnum):
    """What is selected among. Each has weights of its own."""

    ESTIMATED = "estimated"
    WITHOUT_NETWORKS = "estimated without networks"


@cache
def shipped_weights() -> dict[str, dict[str, Features]]:
    """Return, for each case, the weights of the `merit` and of the `error`."""
    text = (resources.files(__package__) / "selection.json").read_text()
    weights: dict[str, dict[str, Features]] = json.loads(text)
    return weights


def weighed(features: Features, weights: Features) -> float:
    """Return the weighted sum of features."""
    return sum(weights.get(name, 0.0) * value for name, value in features.items())


def evidence_of(found: Assessment) -> float:
    """Return a candidate's likelihood score, or what the lamps that agree on it stand for."""
    least = found.belief * SURE_SCORE if found.origin is Origin.LIGHT_STREAKS else _LEAST_SCORE
    return max(found.score, least)


def merit_features(found: Assessment) -> Features:
    """Return what speaks for or against a candidate."""
    if found.origin is Origin.NOT_FOUND:
        return {"quality": found.quality}
    score, is_round = evidence_of(found), found.origin.is_round
    features = {
        found.origin.name.lower(): 1.0,
        "quality": found.quality,
        "score": score,
        # A formula has less freedom to win a score with.
        "score if round": score * is_round,
        "linear": float(found.linear),
        # A kernel that does next to nothing pleases the critic.
        "nearly sharp": math.exp(-found.width),
        # Screens and fences have steeper edges than their false kernels would leave.
        "too steep": math.log(max(found.steepness, 1.0)),
    }
    if found.gauging is not None:
        narrower = max(math.log((1 + found.gauging.width) / (1 + found.width)), 0.0)
        features["narrower than gauged"] = narrower
        features["narrow disk"] = narrower * (found.origin is Origin.DEFOCUS)
        features["round for a streak"] = (found.gauging.streak_chance - 0.5) * is_round
    return features


def error_features(found: Assessment, misfit: Misfit) -> Features:
    """Return what tells of a kernel's error. The signs of a misfit count for less the better the kernel scores."""
    doubt = float(np.clip(1 - found.score / SURE_SCORE, 0, 1))
    return {
        "constant": 1.0,
        "doubt": doubt,
        "linear": float(found.linear),
        "night": found.clipped / (found.clipped + _CLIPPED_AT_NIGHT) * doubt,
        "round": float(found.origin.is_round),
        "kernel error": math.sqrt(misfit.kernel_error) * doubt,
        "gain if smoother": misfit.gain_if_smoother * doubt,
    }


def best(assessor: Assessor, candidates: Sequence[Candidate], case: Case) -> Candidate:
    """Return the candidate of the highest merit. The best of the small ones meets the larger at their scale."""

    def merit(candidate: Candidate, reduction: int) -> float:
        total = weighed(merit_features(assessor.assess(candidate, reduction)), shipped_weights()[case]["merit"])
        return total + _MARGIN if candidate.origin is Origin.NOT_FOUND else total

    rivals: list[Candidate] = []
    for reduction in sorted({each.reduction for each in candidates}):
        rivals += [each for each in candidates if each.reduction == reduction]
        if len(rivals) > 1:
            merits = map_threads(partial(merit, reduction=reduction), rivals)
            rivals = [rivals[int(np.argmax(merits))]]
    return rivals[0]


def model_of(assessor: Assessor, candidate: Candidate, found: Assessment, case: Case) -> ForwardModel:
    """Return a candidate, of which this was `found`, as a forward model with its error in natural units."""
    share = weighed(error_features(found, assessor.misfit(candidate)), shipped_weights()[case]["error"])
    share = max(share, 0.0)
    if not candidate.origin.is_round:
        side = max(assessor.excerpt.image.shape) if candidate.origin is Origin.SHAKE else 0
        share = math.hypot(share, np.interp(side, _SIDES, _ERRORS_OF_TURNING))
    error = share * assessor.span(candidate)
    return ForwardModel(Kernel(candidate.taps), candidate.linear, error, evidence=evidence_of(found))
