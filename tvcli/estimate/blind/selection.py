"""Which candidate restores a picture best: a weighted sum of what the critic, the likelihood and the gauge say."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tvcli.core.kernels import Kernel
from tvcli.core.model import Origin
from tvcli.estimate.camera.judge import Candidate, Judge

# `python -m training.selecting` fits these on simulated shots.
WEIGHTS = {
    "belief": 9.93,
    "defocus": 1.38,
    "light_streaks": -7.7,
    "linear": 3.67,
    "motion": 2.97,
    "narrower": -10.94,
    "quality": 1.0,
    "score": 62.88,
    "score_of_round": 20.38,
    "shake": -1.66,
    "softness": -1.28,
    "streak_for_round": -18.33,
    "wider": 7.79,
}
# Clipped lamps refute even their own kernel, so no score counts for less than this.
_LEAST_SCORE = -0.1


class Gauging(NamedTuple):
    """What the gauge read: the blur's width in pixels, and the probability that it is a streak."""

    width: float
    streak_chance: float


def features(judge: Judge, candidate: Candidate, reduction: int, gauging: Gauging) -> dict[str, float]:
    """Return what speaks for a candidate, when it is tried on a picture that is reduced by this factor."""
    score = max(judge.score(candidate, reduction), _LEAST_SCORE)
    is_round = candidate.origin in (Origin.DEFOCUS, Origin.SOFTNESS)
    wider = math.log((1 + Kernel(candidate.taps).width) / (1 + gauging.width))
    return {
        "quality": judge.quality(candidate, reduction),
        "score": score,
        "score_of_round": score * is_round,
        "belief": candidate.belief,
        "linear": float(candidate.linear),
        "streak_for_round": (gauging.streak_chance - 0.5) * is_round,
        "wider": max(wider, 0.0),
        "narrower": max(-wider, 0.0),
        candidate.origin.name.lower(): 1.0,
    }


def weighed(found: Mapping[str, float], weights: Mapping[str, float]) -> float:
    """Return the weighted sum of a candidate's features."""
    return sum(weights.get(name, 0.0) * value for name, value in found.items())


def best(judge: Judge, candidates: Sequence[Candidate], gauging: Gauging) -> Candidate:
    """Return the candidate with the highest sum."""

    def merit(candidate: Candidate, reduction: int) -> float:
        return weighed(features(judge, candidate, reduction, gauging), WEIGHTS)

    return judge.best(candidates, merit)
