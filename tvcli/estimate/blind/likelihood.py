"""Decide on the blur without a network: by the likelihood of the free-form kernel, the formulas and no blur."""

from collections.abc import Sequence
from typing import NamedTuple

from tvcli.core.arrays import Array
from tvcli.core.model import BlurEstimate, Origin, Sought
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import parse_blur
from tvcli.estimate.blind.shape import centred, core_share
from tvcli.estimate.blind.sources.families import defocus, softness, streak
from tvcli.estimate.blind.sources.search import LEAST_SCORE
from tvcli.estimate.blind.verdicts import found_blur, looks_sharp, no_blur
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.scene import Scene

# A sharp photograph has at least this share of its kernel in 3×3 pixels, as a Gaussian of σ 1.05 has.
_SHARP_CORE = 0.75
# With this much in its core, a kernel may be a sharp one with a tail that the scene's own streaks made.
_DOUBTFUL_CORE = 0.5
# The least score for any kernel, and for a doubtful one.
_CREDIBLE, _STRONG = 0.015, 0.045
# Summed over the pixels. In a small picture, a few features can win any kernel a high mean.
_LEAST_TOTAL = 1300
# A wrong kernel rings at edges as noise of this many edge heights would.
_RINGING, _LEAST_ERROR = 0.17, 0.005
# Linear light must score this much better: shadows suffer there from the errors of their bright neighbours.
_CLEARLY_BETTER = 1.35


class _Candidate(NamedTuple):
    origin: Origin
    spec: str | None
    kernel: Array
    handicap: float
    """The score that its freedom can win on a picture whose blur is Gaussian."""


def choose(found: Sequence[tuple[Scene, Array]], largest: int, sought: Sought) -> BlurEstimate:
    """Return the simplest blur that explains the picture about as well as any, given its free-form kernels."""
    scene, kernel = found[0]
    if len(found) > 1:
        as_stored, as_light = map_threads(lambda view: Evidence(view[0], max(view[1].shape)).score(view[1]), found)
        scene, kernel = found[as_light > _CLEARLY_BETTER * max(as_stored, LEAST_SCORE)]
    if sought is Sought.ANY and core_share(kernel) >= _SHARP_CORE:
        return looks_sharp()
    evidence, shake = Evidence(scene, largest), centred(kernel)
    line, disk = map_threads(lambda fit: fit(evidence, shake, largest), (streak, defocus))
    formulas = [(Origin.SOFTNESS, softness(kernel), 0.0), (Origin.MOTION, line, 0.025), (Origin.DEFOCUS, disk, 0.025)]
    candidates = [_Candidate(origin, spec, parse_blur(spec).kernel.taps, cost) for origin, spec, cost in formulas]
    candidates.append(_Candidate(Origin.SHAKE, None, shake, 0.04))
    if sought is Sought.ANY:
        candidates = [candidate for candidate in candidates if _is_credible(candidate.kernel, evidence)]
    else:
        candidates = [candidate for candidate in candidates if sought.admits(candidate.origin)]
    if not candidates:
        return no_blur("the picture shows no clear sign of one")
    scores = map_threads(lambda candidate: evidence.score(candidate.kernel), candidates)
    _, (origin, spec, taps, _) = max(zip(scores, candidates, strict=True), key=lambda pair: pair[0] - pair[1].handicap)
    fault = evidence.error_of(taps)
    # A formula's spectrum has true zeros, so a poor one rings further than a fitted kernel does.
    error = _RINGING * scene.edge_height * fault**0.5 * (1 if origin is Origin.SHAKE else 1 + 3 * fault)
    return found_blur(taps, origin, spec, linear=scene.linear, error=max(error, _LEAST_ERROR))


def _is_credible(kernel: Array, evidence: Evidence) -> bool:
    if evidence.frame.scene.is_too_steep_for(kernel):
        return False
    core = core_share(kernel)
    needed = max(_STRONG if core >= _DOUBTFUL_CORE else _CREDIBLE, _LEAST_TOTAL / evidence.frame.scene.grey.size)
    return core < _SHARP_CORE and evidence.spectral_score(kernel) >= needed
