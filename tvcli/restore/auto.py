"""The automatic model: weighted least squares on the samples that can be trusted, with hybrid TV in opponent colours."""

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L2
from tvcli.core.filters import box_mean
from tvcli.core.frames import Frame
from tvcli.core.problem import Problem
from tvcli.core.regularisers import TotalVariation
from tvcli.estimate.patch import Patch
from tvcli.restore.survey import Survey

FIRST_ORDER = 0.8
# Colour differences cost this many times as much as differences in brightness.
_CHROMA = 2.5
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_TO_RGB = _OPPONENT.T / [1, _CHROMA, _CHROMA]
# The best weight falls with the noise about as variance to this power.
_TRUST = -0.7


def relative_variance(patch: Patch, found: Survey) -> Array | None:
    """Return each sample's noise variance over the typical one, if they differ."""
    return found.level.relative_variance(box_mean(patch.image, 2)) if found.level.gain else None


def pose(patch: Patch, frame: Frame, kernel: Array, found: Survey, mu: float, isotropic: bool = True) -> Problem:
    """Pose the automatic model for a patch that is free of impulses."""
    weights = patch.weights
    if (variance := relative_variance(patch, found)) is not None:
        weights = variance**_TRUST * patch.counted
    # A photon count of zero is a measurement, not clipping.
    fidelity = L2(mu, -math.inf if found.level.gain else found.limits[0], found.limits[1])
    problem = frame.problem(patch.image, weights, kernel, fidelity, TotalVariation(isotropic, FIRST_ORDER))
    if len(patch.image) == 3 and kernel.ndim == 2:
        return replace(problem, blur=replace(problem.blur, colours=_TO_RGB))
    return problem


def iterations(sigma: float, kernel: Array, known_share: float) -> int:
    """Return how many iterations settle the picture. A count, unlike a tolerance, treats every tile alike."""
    low_noise = max(math.log2(0.005 / sigma), 0)
    return round((12 + 4 * low_noise + max(max(kernel.shape[-2:]) - 25, 0) / 6) / max(known_share, 0.3) ** 0.7)
