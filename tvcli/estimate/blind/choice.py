"""Decide among no blur, a blur with a formula and the free-form kernel."""

from dataclasses import dataclass, replace

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import NO_BLUR, Blur, parse_blur
from tvcli.estimate.blind.evidence import Evidence
from tvcli.estimate.blind.families import defocus, softness, streak
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.shape import centred, core_share

# A sharp photograph has at least this share of its kernel in 3×3 pixels, as a Gaussian of σ 1.05 has.
_SHARP_CORE = 0.75
# With this much in its core, a kernel may be a sharp one with a tail that the scene's own streaks made.
_DOUBTFUL_CORE = 0.5
# The least score for any kernel, and for a doubtful one.
_CREDIBLE, _STRONG = 0.015, 0.045
# Summed over the pixels. In a small picture, a few features can win any kernel a high mean.
_LEAST_TOTAL = 1300
# A family is searched closely only if a first guess has this share of the free-form kernel's score.
_PROMISING = 0.4
# A wrong kernel rings at edges as noise of this many edge heights would.
_RINGING = 0.17


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    spec: str | None
    kernel: Array
    handicap: float
    """The score that its freedom can win on a picture whose blur is Gaussian."""

    @classmethod
    def of(cls, name: str, spec: str, handicap: float) -> "_Candidate":
        return cls(f"{name}, {spec}", spec, parse_blur(spec).kernel.taps, handicap)


def no_blur(reason: str) -> Blur:
    """Return the estimate that leaves a picture as it is."""
    return replace(NO_BLUR, verdict=f"none, as {reason}")


def choose(scene: Scene, kernel: Array, largest: int) -> Blur:
    """Return the simplest blur that explains the scene about as well as any, given its free-form kernel."""
    if core_share(kernel) >= _SHARP_CORE:
        return no_blur("the picture looks sharp")
    evidence, shake = Evidence(scene, largest), centred(kernel)
    promising = _PROMISING * evidence.spectral_score(shake)
    line, disk = map_threads(lambda fit: fit(evidence, shake, largest, promising), (streak, defocus))
    candidates = [
        _Candidate.of("Gaussian softness", softness(kernel), handicap=0),
        _Candidate.of("straight motion", line, handicap=0.025),
        _Candidate.of("defocus", disk, handicap=0.025),
        _Candidate(f"camera shake within {shake.shape[1]}×{shake.shape[0]} pixels", None, shake, handicap=0.04),
    ]
    steepness = scene.steepness()
    candidates = [candidate for candidate in candidates if _is_credible(candidate.kernel, evidence, steepness)]
    if not candidates:
        return no_blur("the picture shows no clear sign of one")
    scores = map_threads(lambda candidate: evidence.score(candidate.kernel), candidates)
    _, best = max(zip(scores, candidates, strict=True), key=lambda pair: pair[0] - pair[1].handicap)
    verdict = f"{best.name}, in linear light" if scene.linear else best.name
    fault = evidence.error_of(best.kernel)
    # A formula's spectrum has true zeros, so a poor one rings further than a fitted kernel does.
    error = _RINGING * scene.edge_height * fault**0.5 * (1 + 3 * fault if best.spec else 1)
    return Blur(Kernel(best.kernel), best.spec or "estimated", (), verdict, error, scene.linear)


def _is_credible(kernel: Array, evidence: Evidence, steepness: Array) -> bool:
    # A blurred edge is no steeper than the kernel's fullest row or column. Regular patterns pass every other test.
    if (steepness > [1.5 * kernel.sum(axis=axis).max() for axis in (1, 0)]).any():
        return False
    core = core_share(kernel)
    needed = max(_STRONG if core >= _DOUBTFUL_CORE else _CREDIBLE, _LEAST_TOTAL / evidence.frame.scene.grey.size)
    return core < _SHARP_CORE and evidence.spectral_score(kernel) >= needed
