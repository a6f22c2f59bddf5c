"""The proximal map of total variation, by the dual iteration of Chambolle (2004)."""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.differences import confine, differences, differences_adjoint
from tvcli.core.engine import fused_in
from tvcli.core.proximal import magnitudes

# The step that Chambolle proves. The usual 1/4 overshoots, which a warm start inside SALSA turns into oscillation.
STEP = 0.125


@fused_in("chambolle")
def tv_prox(
    point: Array, dual: Array, *, threshold: float, iterations: int, isotropic: bool, extent: Shape | None
) -> Array:
    """Approach the minimiser of threshold · TV(x) + ½ ‖x − point‖², which is point − Dᵀ`dual`.

    `dual` is updated in place. Zeros start afresh; the last call's value makes a few iterations enough.
    """
    for _ in range(iterations):
        ascent = confine(differences(point - differences_adjoint(dual)), extent)
        ascent *= STEP
        dual += ascent
        dual /= 1 + (magnitudes(ascent) if isotropic else np.abs(ascent)) / threshold
    return np.asarray(point - differences_adjoint(dual))
