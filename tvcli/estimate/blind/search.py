"""The free-form kernel of a picture: several descents, of which the best scoring is finished."""

from typing import NamedTuple

from tvcli.core.arrays import Array
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blind.evidence import Evidence
from tvcli.estimate.blind.pyramid import RATIO, descend, level_for, seed
from tvcli.estimate.blind.scene import Scene


class _Start(NamedTuple):
    size: float
    """The kernel's expected size, as a share of the largest."""
    width: float
    """The σ of the first kernel."""


_STARTS = (_Start(0.8, 0.45), _Start(0.4, 1.0), _Start(0.55, 0.45), _Start(0.25, 0.45))
# A smaller picture has a narrower range of kernel sizes, so half of the starts do.
_MANY_PIXELS = 120_000
_JUDGED_LEVEL = 2
# Linear light is tried when a kernel scores nearly as well in it, and kept only when it scores clearly better:
# shadows suffer there from the errors of their bright neighbours.
_WORTH_TRYING, _CLEARLY_BETTER = 0.85, 1.35
_LEAST_SCORE = 0.04


def free_form(stored: Scene, linear: Scene | None, largest: int) -> tuple[Scene, Array]:
    """Return the one of two views of a picture that a convolution explains better, and its kernel."""
    starts = _STARTS if stored.grey.size > _MANY_PIXELS else _STARTS[:2]
    score, kernel = _best_attempt(stored, _judge(stored, largest), starts, largest)
    views = [(stored, kernel)]
    if linear is not None:
        judge = _judge(linear, largest)
        carried = judge.score(kernel)
        if carried > _WORTH_TRYING * score:
            best = max((carried, kernel), _best_attempt(linear, judge, starts[:2], largest), key=lambda pair: pair[0])
            if best[0] > max(score, _LEAST_SCORE):
                views.append((linear, best[1]))
    views = map_threads(lambda view: (view[0], descend(*view, _JUDGED_LEVEL, 0, largest)), views)
    if len(views) == 1:
        return views[0]
    as_stored, as_light = map_threads(lambda view: Evidence(view[0], max(view[1].shape)).score(view[1]), views)
    return views[as_light > _CLEARLY_BETTER * max(as_stored, _LEAST_SCORE)]


def _judge(scene: Scene, largest: int) -> Evidence:
    factor = RATIO**_JUDGED_LEVEL
    return Evidence(scene.reduced(factor), round(largest / factor))


def _best_attempt(scene: Scene, judge: Evidence, starts: tuple[_Start, ...], largest: int) -> tuple[float, Array]:
    def attempt(start: _Start) -> tuple[float, Array]:
        top = max(level_for(start.size * largest), _JUDGED_LEVEL) + 1
        kernel = descend(scene, seed(start.width), top, _JUDGED_LEVEL, largest)
        return judge.score(kernel), kernel

    return max(map_threads(attempt, starts), key=lambda pair: pair[0])
