"""What can be measured of a blur that a picture may have: its likelihood, and the quality of its restoration.

Each sees what the other misses. The quality network knows ringing, softness, lamps and regular patterns, but it favours
a timid restoration over a bold one with small faults. The likelihood is far keener on a kernel's size and shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.model import Origin
from tvcli.core.resampling import reduced_kernel
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.trial import Grey, Trial
from tvcli.estimate.blur.windows import busiest_window

# The selection's weights were fitted with these constants.

# In pixels: the side of the part that a blur is tried on.
_SIDE = 320
# In pixels: the quality network knows kernels of up to about this size, so a larger one is tried on a reduced picture.
_LARGEST_KNOWN = 40
# A tap counts towards a kernel's size from this share of the brightest.
_LIT = 0.05
# Over the picture's range: the noise that a smoother trial assumes on top of the picture's own.
SMOOTHER = 0.02


@dataclass(frozen=True, eq=False)
class Candidate:
    """A blur to try.

    Attributes:
        taps: The kernel.
        origin: What offered it.
        linear: It acted on light.
        spec: Its formula, if it has one.
        confidence: From 0 to 1, how surely the streaks of lamps, or a page's two tones, agree on it.
    """

    taps: Array
    origin: Origin
    linear: bool = False
    spec: str | None = None
    confidence: float = 0.0

    @property
    def reduction(self) -> int:
        """The least factor by which a picture is reduced to try it."""
        lit = np.argwhere(self.taps >= _LIT * self.taps.max())
        return math.ceil(int(np.ptp(lit, axis=0).max() + 1) / _LARGEST_KNOWN)


NO_KERNEL = Candidate(IDENTITY.taps, Origin.NOT_FOUND)


class WidthReading(NamedTuple):
    """What the width network read: the blur's width in pixels, and the probability that it is a streak."""

    width: float
    streak_chance: float


class Assessment(NamedTuple):
    """How a candidate did.

    Attributes:
        origin, confidence: As in `Candidate`.
        width: The kernel's standard deviation, in pixels.
        score: See `Likelihood`.
        steepness: See `Scene.steepness_for`.
        quality: The PSNR that the quality network expects of its restoration, in dB, or 0 without networks.
        reading: What the width network read, if it was asked.
    """

    origin: Origin
    confidence: float
    width: float
    score: float
    steepness: float
    quality: float
    reading: WidthReading | None


class Misfit(NamedTuple):
    """The signs that a kernel is not exact.

    Attributes:
        kernel_error: See `Likelihood.error_of`.
        gain_if_smoother: The dB that the quality network thinks a smoother restoration gains, or 0 without networks.
    """

    kernel_error: float
    gain_if_smoother: float


_Answer = TypeVar("_Answer")


def _remembered(method: Callable[..., _Answer]) -> Callable[..., _Answer]:
    """Like `functools.cache`, without the cycle that would keep an assessor's pictures until the next collection."""

    @wraps(method)
    def recall(assessor: "Assessor", *arguments: object) -> _Answer:
        facts = (
            (each.taps.tobytes(), each.taps.shape, each.linear) if isinstance(each, Candidate) else each
            for each in arguments
        )
        if (key := (method, *facts)) not in assessor.memory:
            assessor.memory[key] = method(assessor, *arguments)
        answer: _Answer = assessor.memory[key]
        return answer

    return recall


class Assessor:
    """It tries blurs on the busiest part of an excerpt, reduced by any factor, and remembers how each did."""

    def __init__(
        self, excerpt: Excerpt, *, with_networks: bool = True, reading: WidthReading | None = None, side: int = _SIDE
    ) -> None:
        self.excerpt, self.with_networks, self.reading, self._side = excerpt, with_networks, reading, side
        self.memory: dict[object, Any] = {}

    def assess(self, candidate: Candidate, reduction: int) -> Assessment:
        """Return all that speaks for a candidate."""
        return self.evidence(candidate, reduction)._replace(quality=self.quality(candidate, reduction))

    def evidence(self, candidate: Candidate, reduction: int) -> Assessment:
        """Return what speaks for it without a trial, which takes a fifth of the time. Its quality is 0."""
        likelihood, taps = self._likelihood(reduction, candidate.linear), reduced_kernel(candidate.taps, reduction)
        return Assessment(
            origin=candidate.origin,
            confidence=candidate.confidence,
            width=Kernel(candidate.taps).width,
            score=self._score(candidate, reduction),
            steepness=likelihood.frame.scene.steepness_for(taps) if likelihood else 0.0,
            quality=0.0,
            reading=self.reading,
        )

    def misfit(self, candidate: Candidate) -> Misfit:
        """Return the signs that a candidate is not exact. They take longer to find than its assessment."""
        at = candidate.reduction
        likelihood = self._likelihood(at, candidate.linear)
        return Misfit(
            kernel_error=likelihood.error_of(reduced_kernel(candidate.taps, at)) if likelihood else 0.0,
            gain_if_smoother=self.quality(candidate, at, SMOOTHER) - self.quality(candidate, at),
        )

    def quality(self, candidate: Candidate, reduction: int, more_noise: float = 0.0) -> float:
        """Return the PSNR that the quality network expects of a `trial`, over the picture's range."""
        if not self.with_networks:
            return 0.0
        error = self.trial(candidate, reduction, more_noise).error
        return -20 * math.log10(error / self.grey(reduction, False).span + 1e-9)

    @_remembered
    def grey(self, reduction: int, linear: bool) -> Grey:
        """Return the part that blurs are tried on."""
        image = self.excerpt.image
        window = busiest_window(image, self._side * reduction)
        return Grey.of(image[:, *window], self.excerpt.ceiling, linear).reduced(reduction)

    @_remembered
    def trial(self, candidate: Candidate, reduction: int, more_noise: float) -> Trial:
        """Return a quick restoration, which assumes `more_noise`, as a share of the picture's range."""
        grey = self.grey(reduction, candidate.linear).noisier(more_noise)
        return Trial(grey, Kernel(reduced_kernel(candidate.taps, reduction)), candidate.linear)

    @_remembered
    def _likelihood(self, reduction: int, linear: bool) -> Likelihood | None:
        scene = Scene.of(self.grey(reduction, linear).values[None], linear=linear)
        return Likelihood(scene, _LARGEST_KNOWN) if scene else None

    @_remembered
    def _score(self, candidate: Candidate, reduction: int) -> float:
        likelihood = self._likelihood(reduction, candidate.linear)
        return likelihood.score(reduced_kernel(candidate.taps, reduction)) if likelihood else 0.0
