"""The passes after TV that bring back texture, by Wiener shrinkage in sliding blocks with the estimate as the pilot.

They work in float32 whatever the input: they only weigh noise against signal, in natural units.
"""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.fidelities import L2
from tvcli.core.operators.wiener import WienerFilter
from tvcli.core.priors.blocks import SIDE, block_variances, shrink_blocks
from tvcli.core.problem import Problem

# The constants of this module were tuned by trial.

# In pixels: the stride and offset of the blocks, pass by pass.
_GRIDS = ((4, 0), (4, 2))
# The Wiener filter's ratio of noise to signal, times μ.
_NOISE_TO_SIGNAL = 14.0
# The factor on the noise's variance, which also stands for the estimate's own error.
_VARIANCE_FACTOR = 2.8
# The share of what a pass removed that the next one is reminded of.
_MEMORY = 0.7
# TV's share of the result.
_SMOOTH_SHARE = 0.22
# In natural units: the error assumed in the holes, pass by pass.
_HOLE_ERRORS = np.geomspace(0.06, 0.015, 20)
# The share of its step by which each pass in the holes overshoots.
_OVERSHOOT = 0.9
# In natural units: keeps a gain from being 0 / 0.
_LEAST_VARIANCE = 1e-14


def with_texture(
    problem: Problem, smooth: Array, sigma: float, levels: Array | None, tick: Callable[[], None]
) -> Array:
    """Return a TV solution with its texture brought back.

    Each pass adds what the data say beyond the estimate, through a Wiener filter, and shrinks away the coloured noise
    that this lets in.

    Args:
        problem: A deconvolution with an L2 fit.
        smooth: Its solution.
        sigma: The noise's typical standard deviation.
        levels: If the noise is uneven, its variance over `sigma`² for the block that starts at each place.
        tick: Called after each pass.
    """
    blur, fidelity = problem.blur, problem.fidelity
    assert isinstance(fidelity, L2)
    wiener = WienerFilter.of(blur, _NOISE_TO_SIGNAL / fidelity.mu)
    variances = _VARIANCE_FACTOR * sigma**2 * block_variances(wiener.noise_power(), problem.shape)
    observed = None if problem.weights is None else (problem.weights > 0).astype(smooth.dtype)
    estimate = noisy = smooth
    for index, (stride, offset) in enumerate(_GRIDS):
        start = estimate - _MEMORY * (noisy - estimate) if index else smooth
        misfit = fidelity.residual(blur.forward(start), problem.data)
        if observed is not None:
            misfit *= observed
        noisy = estimate - wiener.apply(misfit)
        estimate = _shrunk(noisy, estimate, variances, levels, stride, offset)
        tick()
    return np.asarray(estimate + _SMOOTH_SHARE * (smooth - estimate))


def with_holes_filled(problem: Problem, smooth: Array, known: Mask, sigma: float, tick: Callable[[], None]) -> Array:
    """Carry texture into the holes of an unblurred picture, shrinking less and less and restoring what is known.

    `known` marks the observed samples on the problem's domain. The other arguments are those of `with_texture`.
    """
    blur, estimate = problem.blur, smooth
    picture = np.where(known, problem.data, blur.to_data(smooth.copy()))
    for index, error in enumerate(_HOLE_ERRORS):
        # Colour varies less than brightness, so equal variances in the prior's basis suit the holes.
        variances = np.ones((SIDE, SIDE)) * (error**2 + sigma**2 / blur.gains)
        estimate = _shrunk(blur.from_data(picture), estimate, variances, None, 4, 3 * index + index // 4)
        guess = blur.to_data(estimate.copy())
        picture = np.where(known, problem.data, guess + _OVERSHOOT * (guess - picture))
        tick()
    return estimate


def without_faint_detail(plane: Array, variance: Array) -> Array:
    """Return a plane without the detail that noise with this `variance` at each pixel would hide."""
    wide = np.pad(plane, SIDE, "symmetric")[None]
    levels = np.pad(variance + _LEAST_VARIANCE, (SIDE // 2, 3 * SIDE // 2), "edge").astype(np.float32)
    return _shrunk(wide, wide, np.ones(1), levels, stride=2, offset=0)[0, SIDE:-SIDE, SIDE:-SIDE]


def _shrunk(noisy: Array, pilot: Array, variances: Array, levels: Array | None, stride: int, offset: int) -> Array:
    variances = np.broadcast_to(variances + _LEAST_VARIANCE, (len(noisy), SIDE, SIDE))
    levels = np.ones((1, noisy.shape[-1]), np.float32) if levels is None else levels
    single, guide = (image.astype(np.float32, copy=False) for image in (noisy, pilot))
    return shrink_blocks(single, guide, variances, levels, stride, offset).astype(noisy.dtype, copy=False)
