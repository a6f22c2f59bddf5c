"""The steps after a fit: take a network's proposal as far as the data allow, and give back the flux."""

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.filters import box_mean
from tvcli.solvers.poisson.fit import LEAST_MISFIT, PoissonFit

# The constants of this module were tuned by trial, on benchmarks/volumes.py and benchmarks/photometry.py.

# A proposal is taken whole if it moves the blurred picture by this share of the noise in its degrees of freedom.
_MOVE_ALLOWED = 0.45
# Those are at least this share of the samples. Among single photons the fit has more than it counts.
_LEAST_FREEDOM = 0.01
# In pixels: the radius over which flux is given back under white noise. Coarser noise needs more.
_FLUX_RADIUS = 3
# In deviations of the noise: the pedestal that shares in it, for each step. Over the first, spots take back their own
# error. Noise reaches as far under the floor as the second, and is light to be kept too.
_PEDESTALS = (0.1, 3.0)
# In photons: under less, single photons would become spots.
_LEAST_PEDESTAL = 0.3
# In deviations of the noise: the most haze that is given back.
_FAINT_HAZE = 0.05


def move_towards(fit: PoissonFit, proposal: Array) -> None:
    """Take a root of the picture's size, as far as the data allow.

    In what the data see, the truth differs from the fit by about the noise in each degree of freedom. A proposal
    that differs by more is wrong by the rest, and gets that much less weight.
    """
    blur, inside, sums = fit.problem.blur, tuple(map(slice, proposal.shape)), {}

    def change(slab: slice) -> Array:
        padded, proposed = np.zeros_like(fit.root[slab]), proposal[slab]
        padded[: len(proposed)][fit.inside] = proposed**2 - fit.root[inside][slab] ** 2
        return padded

    def measure(slab: slice, seen: Array) -> Array:
        variance = fit.variance + fit.problem.gain * np.maximum(fit.problem.data[slab], 0)
        # The last step gives back the flux, so a change of that does no harm.
        detail = seen - box_mean(seen, _FLUX_RADIUS)
        sums[slab.start] = energy(fit.counted(slab, detail / np.sqrt(variance)))
        return seen

    blur.start_forward(change)
    blur.map_residual(measure)
    moved = sum(sums[key] for key in sorted(sums))
    allowed = (
        _MOVE_ALLOWED * max(fit.degrees_of_freedom, _LEAST_FREEDOM * proposal.size) * max(fit.misfit, LEAST_MISFIT)
    )
    proposal -= fit.root[inside]
    if moved > allowed:
        proposal *= allowed / moved
    fit.root[inside] += proposal


def intensity_with_all_flux(fit: PoissonFit) -> Array:
    """Return the picture after steps of Richardson-Lucy, which give back the flux that the penalty took.

    The fit's arrays are used up.
    """
    x, sensitivity = np.square(fit.root, out=fit.root), fit.sensitivity(out=fit.spare)
    for deviations in _PEDESTALS:
        _restore_flux(fit, x, sensitivity, deviations)
    inside = tuple(map(slice, fit.problem.blur.output_shape))
    x, sensitivity = x[inside], sensitivity[inside]
    if len(x) > 1:
        _restore_haze(fit, x, sensitivity)
    x += fit.raised
    return np.asarray(x)


def _restore_flux(fit: PoissonFit, x: Array, sensitivity: Array, deviations: float) -> None:
    """Take a step in place. The light under the floor, down to so many deviations of the noise, shares in it."""
    problem, blur = fit.problem, fit.problem.blur
    pedestal = np.zeros(blur.input_shape[1:], x.dtype)
    depth = max(deviations * fit.deviation * problem.grain**0.5, _LEAST_PEDESTAL * problem.gain)
    pedestal[fit.inside[1:]] = np.maximum(np.minimum(depth, fit.raised - problem.lowest), 1e-3 * fit.deviation)

    radius = round(_FLUX_RADIUS * problem.grain**0.25)

    def ratio(slab: slice, light: Array) -> Array:
        # An earlier step may have taken light from under the floor.
        below = np.minimum(light, 0)
        error = fit.error(slab, light) + fit.counted(slab, below)
        light += below
        # Only the light of a neighbourhood is to come back, and not each sample's noise.
        error, light = (box_mean(each, radius) for each in (error, light + pedestal[fit.inside[1:]]))
        return np.asarray(np.minimum(box_mean(error / np.maximum(light, 1e-3 * fit.deviation), radius), 1))

    def scale(slab: slice, excess: Array) -> None:
        x[slab] -= (x[slab] + pedestal) * np.minimum(excess / np.maximum(sensitivity[slab], 1e-3), 1)

    blur.start_forward(lambda slab: x[slab])
    blur.map_residual(ratio)
    blur.finish_adjoint(scale)


def _restore_haze(fit: PoissonFit, x: Array, sensitivity: Array) -> None:
    """A faint haze fits as well beyond a volume as in it. Add it, in place, until as much light enters as leaves.

    It is missing where the data see beyond the volume, which under a compact PSF is only near the faces.
    """
    data, known, most = fit.problem.data, fit.problem.known, _FAINT_HAZE * fit.deviation
    where = True if known is None else known
    lost = data.sum(dtype=float, where=where) - x.sum(dtype=float, where=where)
    unseen = np.subtract(1, sensitivity, out=sensitivity)
    unseen *= lost / max(unseen.sum(dtype=float, where=where), 1)
    x += unseen.clip(-most, most, out=unseen)
