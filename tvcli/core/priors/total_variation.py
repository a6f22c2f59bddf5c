"""Total variation, and its proximal map by the dual iteration of Chambolle (2004)."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.operators.differences import (
    PLANE,
    ROOT_2,
    Scales,
    components,
    confine,
    differences,
    differences_adjoint,
)
from tvcli.core.priors.proximal import sizes
from tvcli.core.runtime.engine import fused_in


def entry_weights(order: int, dtype: np.dtype[np.floating], scales: Scales = PLANE) -> Array:
    """Return what each component of `differences` counts in an anisotropic norm: Dhv stands for Dvh too."""
    weights = [1 if along[0] == along[-1] else ROOT_2 for along in components(order, scales)]
    return np.array(weights, dtype).reshape(-1, 1, *[1] * len(scales))


@dataclass(frozen=True)
class TotalVariation:
    """λ TV(x) + (1 − λ) ‖D²x‖, with λ = `first_order`. A complex image has its parts in two channels."""

    isotropic: bool = True
    first_order: float = 1.0
    scales: Scales = PLANE
    is_complex: bool = False

    @property
    def orders(self) -> dict[int, float]:
        """The orders of difference that count, with their shares."""
        return {order: share for order, share in ((1, self.first_order), (2, 1 - self.first_order)) if share > 0}

    def value(self, image: Array, extent: Shape | None) -> float:
        """Return the cost of an image. Differences stop at the `extent`, if there is one."""
        total = 0.0
        for order, share in self.orders.items():
            field = confine(differences(image, order, self.scales), extent, order)
            costs = sizes(field, self.isotropic, self.is_complex)
            if not self.isotropic:
                costs *= entry_weights(order, field.dtype, self.scales)
            total += share * float(costs.sum(dtype=np.float64))
        return total


def chambolle_step(scales: Scales) -> float:
    """Return the step that Chambolle proves. Twice that is usual, but oscillates under a warm start inside SALSA."""
    return 1 / (4 * sum(scale**2 for scale in scales))


@fused_in("chambolle")
def tv_prox(
    point: Array, dual: Array, *, threshold: float, iterations: int, tv: TotalVariation, extent: Shape | None
) -> Array:
    """Approach the minimiser of threshold · TV(x) + ½ ‖x − point‖², which is point − Dᵀ`dual`.

    `dual` is updated in place. Zeros start afresh; the last call's value makes a few iterations enough.
    """
    for _ in range(iterations):
        ascent = confine(differences(point - differences_adjoint(dual, 1, tv.scales), 1, tv.scales), extent)
        ascent *= chambolle_step(tv.scales)
        dual += ascent
        dual /= 1 + sizes(ascent, tv.isotropic, tv.is_complex) / threshold
    return np.asarray(point - differences_adjoint(dual, 1, tv.scales))
