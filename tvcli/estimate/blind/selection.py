"""Which candidate restores a picture best: a weighted sum of what the critic, the likelihood and the gauge say."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tvcli.core.kernels import Kernel
from tvcli.core.model import Origin
from tvcli.estimate.camera.judge import Candidate, Judge

# `python -m training.selecting` fits these on simulated shots.
WEIGHTS = {
    "defocus": 4.81,
    "light_streaks": -3.01,
    "linear": 2.56,
    "motion": -0.15,
    "narrower": -18.67,
    "quality": 1.0,
    "score": 68.53,
    "score_of_round": -16.24,
    "shake": -3.27,
    "softness": 0.59,
    "streak_for_round": -11.71,
    "wider": 2.7,
}
# Clipped lamps refute even their own kernel, so no score counts for less than this.
_LEAST_SCORE = -0.1
# The score that the streaks of lamps stand for when they surely agree. By trial on simulated night scenes.
_SCORE_OF_LAMPS = 0.16


class Gauging(NamedTuple):
    """What the gauge read: the blur's width in pixels, and the probability that it is a streak."""

    width: float
    streak_chance: float


def evidence(judge: Judge, candidate: Candidate, reduction: int) -> float:
    """Return a candidate's likelihood score, or what the lamps that agree on it stand for."""
    least = candidate.belief * _SCORE_OF_LAMPS if candidate.origin is Origin.LIGHT_STREAKS else _LEAST_SCORE
    return max(judge.score(candidate, reduction), least)


def features(judge: Judge, candidate: Candidate, reduction: int, gauging: Gauging) -> dict[str, float]:
    """Return what speaks for a candidate, when it is tried on a picture that is reduced by this factor."""
    score = evidence(judge, candidate, reduction)
    is_round = candidate.origin in (Origin.DEFOCUS, Origin.SOFTNESS)
    wider = math.log((1 + Kernel(candidate.taps).width) / (1 + gauging.width))
    return {
        "quality": judge.quality(candidate, reduction),
        "score": score,
        "score_of_round": score * is_round,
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
