"""Take the impulses out of a patch, by comparing it with robust restorations."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L1
from tvcli.core.filters import box_mean, median3
from tvcli.core.image import Patch
from tvcli.core.kernels import Kernel
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.units import Limits
from tvcli.estimate.noise.impulses import Impulses, lonely, outlier_threshold, stuck_samples
from tvcli.estimate.weight import robust_mu
from tvcli.solvers.driver import solve

_ITERATIONS = 30
_TYPICAL_SIGMA, _FIRST_TOLERANCE, _BUSY = 0.005, 0.2, 2.0


def without_impulses(patch: Patch, impulses: Impulses, limits: Limits, kernel: Kernel, periodic: bool) -> Patch:
    """Return the patch with its impulses marked as not known."""
    patch = patch.without(stuck_samples(patch, impulses, limits, not kernel.is_identity))
    if not (share := impulses.random_valued):
        return patch
    frame = PaddedDomain.around(patch.size, kernel, periodic)
    image, is_sharp = patch.image, kernel.taps.max() > 0.5

    def outliers(fitted: Array, tolerance: float) -> Mask:
        residual = image - fitted
        if not is_sharp:
            return np.asarray(np.abs(residual) > tolerance)
        # Detail defies the fit wherever it is dense, which impulses alone do not.
        busy = box_mean(median3(np.abs(residual)), 1)
        return np.asarray((np.abs(residual) > tolerance + _BUSY * busy) & lonely(image, residual, share))

    found = outliers(median3(median3(image)), _FIRST_TOLERANCE)
    # Each round removes the impulses that it can see, so the next may trust the data more.
    for left in (share / 2, share / 8):
        trusted = patch.without(found)
        fidelity = L1(robust_mu(_TYPICAL_SIGMA, left, kernel, len(image)))
        problem = frame.problem(trusted.image, trusted.weights, kernel, fidelity, TotalVariation(first_order=0.8))
        restored = solve(replace(problem, span=1.0), "adm", {}, tol=0, max_iter=_ITERATIONS).image
        fitted = frame.crop(problem.blur.forward(restored))
        found = outliers(fitted, outlier_threshold((image - fitted)[patch.counted], share))
    return patch.without(found)
