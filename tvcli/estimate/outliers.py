"""Take the impulses out of a patch, by comparing it with robust restorations."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L1
from tvcli.core.filters import median3
from tvcli.core.frames import Frame
from tvcli.core.regularisers import TotalVariation
from tvcli.estimate.impulses import Impulses, outlier_threshold, stuck_samples
from tvcli.estimate.patch import Patch
from tvcli.estimate.weight import robust_mu
from tvcli.solvers.driver import solve

_ITERATIONS = 30
_TYPICAL_SIGMA = 0.005


def without_impulses(
    patch: Patch, impulses: Impulses, limits: tuple[float, float], kernel: Array, periodic: bool
) -> Patch:
    """Return the patch with its impulses marked as not known."""
    patch = patch.without(stuck_samples(patch, impulses, limits, kernel.size > 1))
    if not (share := impulses.random_valued):
        return patch
    frame = Frame.around(patch.size, kernel, periodic)
    fitted, tolerance = median3(median3(patch.image)), 0.2
    # Each round removes the impulses that it can see, so the next may trust the data more.
    for left in (share / 2, share / 8):
        trusted = patch.without(np.abs(patch.image - fitted) > tolerance)
        fidelity = L1(robust_mu(_TYPICAL_SIGMA, left, kernel, len(patch.image)))
        problem = frame.problem(trusted.image, trusted.weights, kernel, fidelity, TotalVariation(first_order=0.8))
        fitted = frame.crop(problem.blur.apply(solve(problem, "adm", {}, tol=0, max_iter=_ITERATIONS).image))
        tolerance = outlier_threshold((patch.image - fitted)[patch.counted], share)
    return patch.without(np.abs(patch.image - fitted) > tolerance)
