"""Model selection: which candidate restores a picture best.

A candidate's merit is a weighted sum of features. `python -m training.selecting` fits the weights on simulated shots,
and writes them to `selection.json`.
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources

import numpy as np

from tvcli.core.model import Origin
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blur.assessment import NO_KERNEL, Assessment, Assessor, Candidate

Features = Mapping[str, float]

# The weights were fitted with these constants.

# Clipped lamps refute even their own kernel, so no score counts for less than this.
_LEAST_SCORE = -0.1
# The score of a kernel that plainly fits. The streaks of lamps stand for it when they surely agree.
SURE_SCORE = 0.16

# A kernel is named to the user, so it must lead having none by this much merit: about 1.5 dB of quality. By trial.
_MARGIN = 1.5
# The most merit that a better quality makes up for. In 667 choices on simulated shots, the most was 6.5.
_MOST_OVERTAKEN = 7.0


@cache
def shipped_weights() -> Features:
    """Return the weights of the merit."""
    weights: Features = json.loads((resources.files(__package__) / "selection.json").read_text())
    return weights


def weighed(features: Features, weights: Features) -> float:
    """Return the weighted sum of features."""
    return sum(weights.get(name, 0.0) * value for name, value in features.items())


def _evidence_of(found: Assessment) -> float:
    """Return a candidate's likelihood score, or what the lamps that agree on it stand for."""
    least = found.confidence * SURE_SCORE if found.origin is Origin.LIGHT_STREAKS else _LEAST_SCORE
    # Lines of print have a spectrum of their own, which speaks against any kernel.
    if found.confidence:
        least = max(least, 0.0)
    return max(found.score, least)


def merit_features(found: Assessment) -> Features:
    """Return what speaks for or against a candidate."""
    if found.origin is Origin.NOT_FOUND:
        return {"quality": found.quality}
    features = {
        found.origin.name.lower(): 1.0,
        "quality": found.quality,
        "score": _evidence_of(found),
        # A kernel that does next to nothing pleases the quality network.
        "nearly sharp": math.exp(-found.width),
        # Screens and fences have steeper edges than their false kernels would leave.
        "too steep": math.log(max(found.steepness, 1.0)),
    }
    if found.reading is not None:
        features["narrower than measured"] = max(math.log((1 + found.reading.width) / (1 + found.width)), 0.0)
        # A page's own kernel has shown its shape, and print looks like streaks under any blur.
        if found.origin.is_round:
            features["round for a streak"] = (found.reading.streak_chance - 0.5) * (1 - found.confidence)
    return features


def best(assessor: Assessor, candidates: Sequence[Candidate]) -> Candidate:
    """Return the candidate of the highest merit. The best of the small ones meets the larger at their scale."""

    rivals: list[Candidate] = []
    for reduction in sorted({each.reduction for each in candidates}):
        rivals += [each for each in candidates if each.reduction == reduction]
        if len(rivals) > 1:
            rivals = [_winner(assessor, rivals, reduction)]
    return rivals[0]


def _winner(assessor: Assessor, rivals: Sequence[Candidate], reduction: int) -> Candidate:
    """Only those that may still win are tried. The evidence says little of lamps, of a page, or of having no kernel."""
    found = dict(zip(rivals, map_threads(lambda each: assessor.evidence(each, reduction), rivals), strict=True))
    least = max(map(_merit, found.values())) - _MOST_OVERTAKEN
    tried = [each for each in rivals if _merit(found[each]) >= least or each.confidence or each is NO_KERNEL]
    qualities = map_threads(lambda each: assessor.quality(each, reduction), tried)
    merits = [_merit(found[each]._replace(quality=quality)) for each, quality in zip(tried, qualities, strict=True)]
    return tried[int(np.argmax(merits))]


def _merit(found: Assessment) -> float:
    total = weighed(merit_features(found), shipped_weights())
    return total + _MARGIN if found.origin is Origin.NOT_FOUND else total
