"""The free-form kernel of a picture: several descents, of which the best scoring is finished."""

from collections.abc import Sequence
from typing import NamedTuple

from tvcli.core.arrays import Array, Shape
from tvcli.core.model import CREDIBLE_SCORE
from tvcli.core.resampling import reduced_kernel
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blind.shape import centred, enlarged
from tvcli.estimate.blind.sources.pyramid import RATIO, descend, level_for, seed
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.scene import Scene


class _Start(NamedTuple):
    size: float
    """The kernel's expected size, as a share of the largest."""
    width: float
    """The σ of the first kernel."""


_STARTS = (_Start(0.8, 0.45), _Start(0.4, 1.0), _Start(0.55, 0.45), _Start(0.25, 0.45))
# A smaller picture has a narrower range of kernel sizes, so half of the starts do.
_MANY_PIXELS = 120_000
_JUDGED_LEVEL = 2
_FACTOR = round(RATIO**_JUDGED_LEVEL)
# The side of a long kernel at that level, and the share of its score that it must keep when it is finished.
_LONG, _MOSTLY_KEPT = 42, 0.97
# Linear light is tried when a kernel scores nearly as well in it.
_WORTH_TRYING = 0.85
# In pixels: the longest side of a kernel, at the scale that it is sought at.
_LARGEST_KERNEL = 161


def largest_kernel(size: Shape) -> int:
    """Return the longest side, which is odd, of a kernel that a picture of this size can show."""
    return min(min(size) // 4, _LARGEST_KERNEL) | 1


def free_forms(scenes: Sequence[Scene], largest: int) -> list[Array]:
    """Return the kernel of a picture's first view, and of the second if a convolution may explain that better."""
    first, starts = scenes[0], _STARTS if scenes[0].grey.size > _MANY_PIXELS else _STARTS[:2]
    judge = _judge(first, largest)
    score, kernel = _best_attempt(first, judge, starts, largest)
    views = [(first, judge, kernel)]
    for other in scenes[1:]:
        judge = _judge(other, largest)
        carried = judge.score(kernel)
        if carried > _WORTH_TRYING * score:
            best = max((carried, kernel), _best_attempt(other, judge, starts[:2], largest), key=lambda pair: pair[0])
            if best[0] > max(score, CREDIBLE_SCORE):
                views.append((other, judge, best[1]))
    return map_threads(lambda view: _finished(*view, largest), views)


def _finished(scene: Scene, judge: Evidence, coarse: Array, largest: int) -> Array:
    """Return the kernel at full scale. A long, faint trace can fall to pieces there, and then the coarse one stands."""
    fine = descend(scene, coarse, _JUDGED_LEVEL, 0, largest)
    if max(coarse.shape) < _LONG:
        return fine
    kernels = fine, enlarged(coarse, _FACTOR)
    kept, before = (judge.score(reduced_kernel(centred(each), _FACTOR)) for each in kernels)
    return kernels[kept < _MOSTLY_KEPT * before]


def _judge(scene: Scene, largest: int) -> Evidence:
    return Evidence(scene.reduced(_FACTOR), round(largest / _FACTOR))


def _best_attempt(scene: Scene, judge: Evidence, starts: tuple[_Start, ...], largest: int) -> tuple[float, Array]:
    def attempt(start: _Start) -> tuple[float, Array]:
        top = max(level_for(start.size * largest), _JUDGED_LEVEL) + 1
        kernel = descend(scene, seed(start.width), top, _JUDGED_LEVEL, largest)
        return judge.score(kernel), kernel

    return max(map_threads(attempt, starts), key=lambda pair: pair[0])
