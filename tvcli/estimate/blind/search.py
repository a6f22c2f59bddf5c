"""The free-form kernel of a scene: several descents, of which the best supported is finished."""

from tvcli.core.arrays import Array
from tvcli.core.threads import map_threads
from tvcli.estimate.blind.evidence import Evidence
from tvcli.estimate.blind.pyramid import RATIO, descend, level_for, seed
from tvcli.estimate.blind.scene import Scene

# Each start: the kernel's size as a share of the largest, and the width of the seed.
STARTS = ((0.8, 0.45), (0.4, 1.0), (0.55, 0.45), (0.25, 0.45))


def free_form(scene: Scene, largest: int) -> Array:
    """Return a kernel of at most this size."""
    large = scene.grey.size > 120_000
    judged_at = 2 if large else 1
    evidence = Evidence(scene.reduced(RATIO**judged_at), (round(largest / RATIO**judged_at),) * 2)

    def attempt(start: tuple[float, float]) -> tuple[float, Array]:
        top = max(level_for(start[0] * largest), judged_at) + 1
        kernel = descend(scene, seed(start[1]), top, judged_at, largest)
        return evidence.cost(kernel), kernel

    _, kernel = min(map_threads(attempt, STARTS if large else STARTS[:2]), key=lambda result: result[0])
    return descend(scene, kernel, judged_at, 0, largest)
