"""The free-form kernel of a picture: several descents, of which the best scoring is finished."""

from collections.abc import Sequence
from typing import NamedTuple

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import CREDIBLE_SCORE
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.sources.pyramid import RATIO, descend, level_for, seed


class _Start(NamedTuple):
    size: float
    """The kernel's expected size, as a share of the largest."""
    width: float
    """The σ of the first kernel."""


_STARTS = (_Start(0.8, 0.45), _Start(0.4, 1.0))
_JUDGED_LEVEL = 2
_FACTOR = round(RATIO**_JUDGED_LEVEL)
# Linear light is tried when a kernel scores nearly as well in it.
_WORTH_TRYING = 0.85
# In pixels: the longest side of a kernel, at the scale that it is sought at.
_LARGEST_KERNEL = 161


def largest_kernel(size: Shape) -> int:
    """Return the longest side, which is odd, of a kernel that a picture of this size can show."""
    return min(min(size) // 4, _LARGEST_KERNEL) | 1


def free_forms(scenes: Sequence[Scene], largest: int) -> list[Array]:
    """Return the kernel of a picture's first view, and of the second if a convolution may explain that better."""
    first = scenes[0]
    judge = _judge(first, largest)
    score, kernel = _best_attempt(first, judge, largest)
    views = [(first, kernel)]
    for other in scenes[1:]:
        judge = _judge(other, largest)
        carried = judge.score(kernel)
        if carried > _WORTH_TRYING * score:
            best = max((carried, kernel), _best_attempt(other, judge, largest), key=lambda pair: pair[0])
            if best[0] > max(score, CREDIBLE_SCORE):
                views.append((other, best[1]))
    return map_threads(lambda view: descend(*view, _JUDGED_LEVEL, 0, largest), views)


def _judge(scene: Scene, largest: int) -> Likelihood:
    return Likelihood(scene.reduced(_FACTOR), round(largest / _FACTOR))


def _best_attempt(scene: Scene, judge: Likelihood, largest: int) -> tuple[float, Array]:
    def attempt(start: _Start) -> tuple[float, Array]:
        top = max(level_for(start.size * largest), _JUDGED_LEVEL) + 1
        kernel = descend(scene, seed(start.width), top, _JUDGED_LEVEL, largest)
        return judge.score(kernel), kernel

    return max(map_threads(attempt, _STARTS), key=lambda pair: pair[0])
