"""Which of several blurs a picture has, by how their restorations look to the critic and by their likelihood.

Each sees what the other misses. The critic knows ringing, softness, lamps and regular patterns, but it favours a timid
restoration over a bold one with small faults. The likelihood is far keener on a kernel's size and shape.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.model import Origin
from tvcli.core.resampling import reduced_kernel
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.region import busiest_window
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.trial import Grey, Trial

SIDE = 320
# The critic knows kernels of up to about this size, so a larger one is judged on a reduced picture.
_LARGEST_KNOWN = 40
# Between variants of one blur: the dB that a score of 1 is worth, and the least score that counts.
_WORTH_OF_SCORE = 15.0
_LEAST_SCORE = -0.1
# In dB. Where the two lights explain a picture alike, stored values are the quicker and the safer. By the
# kernel's score: the critic alone, as under a Gaussian, is less sure.
_LINEAR = (0.01, 0.04), (0.7, 0.2)
# A kernel's doubt is the dB that the critic thinks a smoother restoration gains, plus the root of the kernel's error
# by the likelihood. Exact kernels stay under the first of these doubts.
_SMOOTHER, _DOUBTS, _ALLOWANCES = 0.02, (1.2, 1.7, 2.8, 4.3), (0.0, 0.008, 0.022, 0.045)
# Where lamps blind the likelihood, the critic's gain in dB tells a rough kernel from an exact one. Its errors are as
# bright as the lamps, however dim the scene.
_GAINS_AT_LAMPS, _AT_LAMPS = (-1.0, 2.5), 0.03


@dataclass(frozen=True, eq=False)
class Candidate:
    """A blur to try.

    Attributes:
        handicap: In dB, what its freedom can win on a picture that has another blur.
        belief: From 0 to 1, how surely the streaks of lamps agree on it.
    """

    taps: Array
    linear: bool = False
    spec: str | None = None
    handicap: float = 0.0
    belief: float = 0.0
    origin: Origin = Origin.SHAKE

    @property
    def reduction(self) -> int:
        lit = np.argwhere(self.taps >= 0.05 * self.taps.max())
        return math.ceil(int(np.ptp(lit, axis=0).max() + 1) / _LARGEST_KNOWN)


NONE = Candidate(IDENTITY.taps)


_Answer = TypeVar("_Answer")


def _remembered(method: Callable[..., _Answer]) -> Callable[..., _Answer]:
    """Like `functools.cache`, without the cycle that would keep a judge's pictures until the next collection."""

    @wraps(method)
    def recall(judge: "Judge", *arguments: object) -> _Answer:
        facts = (
            (each.taps.tobytes(), each.taps.shape, each.linear) if isinstance(each, Candidate) else each
            for each in arguments
        )
        if (key := (method, *facts)) not in judge.memory:
            judge.memory[key] = method(judge, *arguments)
        answer: _Answer = judge.memory[key]
        return answer

    return recall


class Judge:
    """It tries blurs on the busiest part of an excerpt, and remembers how each `Candidate` did."""

    def __init__(self, excerpt: Excerpt, side: int = SIDE) -> None:
        self._excerpt, self._side = excerpt, side
        self.memory: dict[object, Any] = {}

    @_remembered
    def grey(self, reduction: int, linear: bool) -> Grey:
        image = self._excerpt.image
        window = busiest_window(image, self._side * reduction)
        return Grey.of(image[:, *window], self._excerpt.ceiling, linear).reduced(reduction)

    @_remembered
    def _evidence(self, reduction: int, linear: bool) -> Evidence | None:
        scene = Scene.of(self.grey(reduction, linear).values[None], linear=linear)
        return Evidence(scene, _LARGEST_KNOWN) if scene else None

    @_remembered
    def trial(self, candidate: Candidate, reduction: int, allowance: float) -> Trial:
        """Return a quick restoration, which assumes more noise by this share of the picture's range."""
        grey = self.grey(reduction, candidate.linear)
        grey = replace(grey, noise=math.hypot(grey.noise, allowance * grey.span))
        return Trial(grey, Kernel(reduced_kernel(candidate.taps, reduction)), candidate.linear)

    def quality(self, candidate: Candidate, reduction: int, allowance: float = 0.0) -> float:
        """Return the PSNR that the critic expects, over the picture's range."""
        error = self.trial(candidate, reduction, allowance).error
        return -20 * math.log10(error / self.grey(reduction, False).span + 1e-9)

    @_remembered
    def score(self, candidate: Candidate, reduction: int) -> float:
        evidence = self._evidence(reduction, candidate.linear)
        return evidence.score(reduced_kernel(candidate.taps, reduction)) if evidence else 0.0

    def merit(self, candidate: Candidate, reduction: int) -> float:
        """Return the verdict on one variant of a blur, in dB."""
        score = max(self.score(candidate, reduction), _LEAST_SCORE)
        return self.quality(candidate, reduction) + _WORTH_OF_SCORE * score - candidate.handicap

    def best(self, candidates: Sequence[Candidate], merit: Callable[..., float] | None = None) -> Candidate:
        """Return the winner, by another `merit` if one is given. The best small one meets the larger at their scale."""
        rivals: list[Candidate] = []
        for reduction in sorted({each.reduction for each in candidates}):
            rivals += [each for each in candidates if each.reduction == reduction]
            if len(rivals) > 1:
                merits = map_threads(partial(merit or self.merit, reduction=reduction), rivals)
                rivals = [rivals[int(np.argmax(merits))]]
        return rivals[0]

    def in_best_light(self, candidate: Candidate, lights: Sequence[bool]) -> Candidate:
        handicap = float(np.interp(self.score(candidate, candidate.reduction), *_LINEAR))
        variants = [replace(candidate, linear=each, handicap=handicap * each) for each in lights]
        if (best := self.best(variants)).linear and len(variants) > 1:
            # The fit in linear light smooths more, which must not be what it wins by.
            at = best.reduction
            return max(variants, key=lambda each: self.merit(each, at) + self._gain_if_smoother(each, at))
        return best

    def _gain_if_smoother(self, candidate: Candidate, reduction: int) -> float:
        return self.quality(candidate, reduction, _SMOOTHER) - self.quality(candidate, reduction)

    def allowance(self, candidate: Candidate) -> float:
        """Return the noise, with white at 1, that should stand for the kernel's error."""
        at = candidate.reduction
        doubt = self._gain_if_smoother(candidate, at)
        if evidence := self._evidence(at, candidate.linear):
            doubt += math.sqrt(evidence.error_of(reduced_kernel(candidate.taps, at)))
        grey = self.grey(at, False)
        allowance = float(np.interp(doubt, _DOUBTS, _ALLOWANCES)) * grey.span
        if candidate.linear and (candidate.belief > 0 or self.score(candidate, at) < 0):
            gain = self.quality(candidate, at) - self.quality(NONE, at)
            allowance = max(allowance, float(np.interp(gain, _GAINS_AT_LAMPS, (_AT_LAMPS, 0))))
        return allowance
