"""After a run on counts: the check of the part that fits worst, and on request its resolution and its residual."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.restore.algorithms.counts import CountsPlan
from tvcli.restore.plan import ImagePlan, Solved
from tvcli.restore.resolution import Resolution, resolution_of
from tvcli.restore.result import Watch
from tvcli.restore.self_check import Check


@dataclass(frozen=True, eq=False)
class Examination:
    """`residual` is (rows, columns), in deviations of the noise."""

    check: Check
    resolution: Resolution | None = None
    residual: Array | None = None


def of(plans: Sequence[ImagePlan], solved: Sequence[Solved], watch: Watch) -> Examination | None:
    """Return None unless counts were deconvolved."""
    checked = []
    for part, plan in enumerate(plans):
        tiles = [tile.checked for tile in solved if tile.part == part and tile.checked]
        if tiles and isinstance(plan, CountsPlan) and not plan.measurement.kernel.is_identity:
            checked.append((Check.of(tiles, plan.detector.grain), plan, tiles))
    if not checked:
        return None
    check, plan, tiles = max(checked, key=lambda each: (each[0].fault is not None, each[0].misfit))
    if not watch.examine:
        return Examination(check)
    watch.progress("measuring", 0.0)
    residual = np.zeros(plan.measurement.image.size[-2:], np.float16)
    for values, place in (tile.picture for tile in tiles if tile.picture):
        # Of blocks that lie above each other, the worse shows.
        np.copyto(residual[place], values, where=np.abs(values) > np.abs(residual[place]))
    return Examination(check, resolution_of(plan), residual)
