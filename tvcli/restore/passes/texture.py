"""The passes after TV that bring back texture, by Wiener shrinkage in sliding blocks with the estimate as the pilot.

They work in float32 whatever the input: they only weigh noise against signal, in natural units.
"""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.fidelities import L2
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.priors.blocks import SIDE, block_variances, shrink_blocks
from tvcli.core.problem import Problem

# The stride and offset of the blocks, pass by pass. Only the last pass needs a fine grid.
_GRIDS = ((4, 0), (4, 2), (2, 1))
# The inverse filter's regularisation times μ; the factor on the noise's variance, which also stands for the
# estimate's own error; the share of what a pass removed that the next one is reminded of; TV's share of the result.
_DAMPING, _STRENGTH, _MEMORY, _SMOOTH_SHARE = 14.0, 2.8, 0.7, 0.22
# The error assumed in the holes, pass by pass, and how far each pass overshoots.
_HOLE_ERRORS, _OVERSHOOT = np.geomspace(0.06, 0.015, 20), 0.9


def with_texture(
    problem: Problem, smooth: Array, sigma: float, levels: Array | None, quick: bool, tick: Callable[[], None]
) -> Array:
    """Refine `smooth`, the solution of an L2 problem. `levels` is the noise variance over `sigma`², by place.

    Each pass adds what the data say beyond the estimate, through a regularised inverse filter, and shrinks away the
    coloured noise that this lets in. If `quick`, the last pass, which costs as much as the rest, is left out.
    """
    blur, fidelity = problem.blur, problem.fidelity
    assert isinstance(fidelity, L2)
    inverse = blur.inverse_normal(1.0, _DAMPING / fidelity.mu * blur.gains)
    if blur.mixes_channels:
        back = np.einsum("abij,bcij->acij", inverse, blur.adjoint_spectrum)
        power = np.sum(np.abs(back) ** 2, axis=1)
    else:
        back = inverse * blur.adjoint_spectrum
        power = (back.real**2 + back.imag**2) * blur.gains
    variances = _STRENGTH * sigma**2 * block_variances(power, problem.shape)
    observed = None if problem.weights is None else (problem.weights > 0).astype(smooth.dtype)
    estimate = noisy = smooth
    for index, (stride, offset) in enumerate(_GRIDS[: -1 if quick else None]):
        start = estimate - _MEMORY * (noisy - estimate) if index else smooth
        misfit = fidelity.residual(blur.apply(start), problem.data)
        if observed is not None:
            misfit *= observed
        noisy = estimate - irfft2(blur.per_frequency(back, rfft2(blur.to_data_adjoint(misfit))), problem.shape)
        estimate = _shrunk(noisy, estimate, variances, levels, stride, offset)
        tick()
    return np.asarray(estimate + _SMOOTH_SHARE * (smooth - estimate))


def with_holes_filled(problem: Problem, smooth: Array, known: Mask, sigma: float, tick: Callable[[], None]) -> Array:
    """Carry texture into the holes of an unblurred picture, shrinking less and less and restoring what is known."""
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


def _shrunk(noisy: Array, pilot: Array, variances: Array, levels: Array | None, stride: int, offset: int) -> Array:
    variances = np.broadcast_to(variances + 1e-14, (len(noisy), SIDE, SIDE))
    levels = np.ones((1, noisy.shape[-1]), np.float32) if levels is None else levels
    single, guide = (image.astype(np.float32, copy=False) for image in (noisy, pilot))
    return shrink_blocks(single, guide, variances, levels, stride, offset).astype(noisy.dtype, copy=False)
