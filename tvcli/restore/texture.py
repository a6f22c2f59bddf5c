"""The passes after TV that bring back texture.

Each pass adds what the data say beyond the current estimate, by a regularised inverse filter, and removes the
coloured noise that this lets in by Wiener shrinkage in sliding blocks, with the current estimate as the pilot.
"""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.blocks import block_variances, shrink_blocks
from tvcli.core.convolution import per_frequency
from tvcli.core.fft import irfft2, rfft2
from tvcli.core.fidelities import L2
from tvcli.core.problem import Problem

P = dict(n=3, a=20, g=2.5, decay=0.85, dual=0.7, blend=0.3, stride=2)


def with_texture(
    problem: Problem, smooth: Array, sigma: float, levels: Array | None, tick: Callable[[], None]
) -> Array:
    """Refine `smooth`, the solution of an L2 problem. `levels` is the noise variance over `sigma`², by place."""
    blur, fidelity = problem.blur, problem.fidelity
    assert isinstance(fidelity, L2)
    inverse = blur.inverse_normal(1.0, P["a"] / fidelity.mu * _gains(blur))
    back = inverse * blur.adjoint_spectrum
    variances = block_variances(np.abs(back) ** 2 * _gains(blur), problem.shape).reshape(-1, 8, 8) * sigma**2
    variances = np.broadcast_to(variances, (len(smooth), 8, 8))
    levels = np.ones((1, problem.shape[1]), np.float32) if levels is None else levels
    observed = True if problem.weights is None else problem.weights > 0
    estimate, removed = smooth, 0.0
    for index in range(P["n"]):
        misfit = fidelity.residual(blur.apply(estimate - removed), problem.data) * observed
        noisy = estimate - irfft2(per_frequency(back, rfft2(blur.to_data_adjoint(misfit))), problem.shape)
        strength = P["g"] * P["decay"] ** index
        estimate = shrink_blocks(
            noisy.astype(np.float32, copy=False),
            estimate.astype(np.float32, copy=False),
            strength * variances + 1e-14,
            levels,
            P["stride"],
            index,
        ).astype(smooth.dtype, copy=False)
        removed = P["dual"] * (noisy - estimate)
        tick()
    return estimate + P["blend"] * (smooth - estimate)


def _gains(blur):
    return 1.0 if blur.colours is None else (blur.colours**2).sum(axis=0)[:, None, None].astype(np.float32)
