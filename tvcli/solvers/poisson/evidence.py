"""λ for each place, from the degrees of freedom and the roughness that a fit has there.

MacKay's rule gives λ as their ratio. Each small neighbourhood has a λ of its own, drawn towards a common one by a
gamma prior. The roughness then has Student's distribution: a star makes λ small for itself alone, and the galaxy
beside it stays smooth.
"""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.filters import box_sum
from tvcli.core.resampling import enlarged

# The degrees of freedom that the common λ counts for in each place. By trial on benchmarks/structure.py.
_PRIOR_FREEDOM = 4.0
# The steps of expectation-maximisation that move the common λ, at each review.
_STEPS = 12
# The cells that they are taken on, at most.
_SAMPLED = 1 << 16


def local_weights(freedom: Array, roughness: Array, common: float | None) -> tuple[Array, float]:
    """Return 2λ for each cell, and the common one. `roughness` is in variances of the noise; `common` is the last."""
    freedom, roughness = (box_sum(each, 1) + 1e-12 * each.mean() + 1e-30 for each in (freedom, roughness))
    some_freedom, some_roughness = (each.ravel()[:: each.size // _SAMPLED + 1] for each in (freedom, roughness))
    common = common or float(freedom.sum() / roughness.sum())
    for _ in range(_STEPS):
        relative = (some_freedom + _PRIOR_FREEDOM) / (common * some_roughness + _PRIOR_FREEDOM)
        common = float(some_freedom.sum() / np.sum(relative * some_roughness))
    return (freedom + _PRIOR_FREEDOM) / (roughness + _PRIOR_FREEDOM / common), common


def over_domain(logs: Array, cell: int, domain: Shape) -> Array:
    """Return the cells' weights, from their `logs`, for each row and column. The margins have those of the edges."""
    for axis, side in enumerate(domain):
        spare = max(-(-side // cell) - logs.shape[axis], 0)
        # The far half of a margin lies before the first cell.
        last = logs.shape[axis] - 1
        logs = logs.take([*range(last + 1), *[last] * (spare - spare // 2), *[0] * (spare // 2)], axis)
    return np.asarray(np.exp(enlarged(logs[None], cell, domain)[0]))
