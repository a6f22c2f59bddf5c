"""Cross-validation of a free-form kernel, which has taps enough to fit a scene's own few edges."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import CREDIBLE_SCORE
from tvcli.core.resampling import reduced_kernel
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blind.shape import centred
from tvcli.estimate.blind.sources.pyramid import descend, level_for_factor
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.selection import SURE_SCORE

# The kernel is reduced by this factor before it is fitted again, so that it forgets the other half's detail.
_FORGETTING = 2


def validated_score(score: float, scene: Scene, taps: Array, largest: int) -> float:
    """Return a kernel's `score`, or else its score on parts that it was not fitted to, if that is not credible.

    Scores are those of `Evidence`, and `largest` is the longest side of a kernel.
    """
    if not CREDIBLE_SCORE <= score < SURE_SCORE:
        return score
    held_out = _held_out_score(scene, taps, largest)
    return score if held_out >= CREDIBLE_SCORE else held_out


def _held_out_score(scene: Scene, taps: Array, largest: int) -> float:
    """Fit the kernel again on each half of a scene, and return the mean of its scores on the other half."""
    longer_axis = int(np.argmax(scene.grey.shape))
    halves = [
        replace(scene, grey=grey.copy(), trusted=trusted.copy())
        for grey, trusted in zip(
            np.array_split(scene.grey, 2, longer_axis), np.array_split(scene.trusted, 2, longer_axis), strict=True
        )
    ]
    start = reduced_kernel(taps, _FORGETTING).astype(np.float32)

    def score(pair: list[Scene]) -> float:
        fitted_on, scored_on = pair
        kernel = descend(fitted_on, start, level_for_factor(_FORGETTING), 0, largest)
        return Evidence(scored_on, largest).score(centred(kernel))

    return float(np.mean(map_threads(score, [halves, halves[::-1]])))
