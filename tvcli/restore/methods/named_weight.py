"""The weight of a named model, when the user gives none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.image import Patch, StoredImage, Window
from tvcli.core.operators.differences import PLANE, Scales
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.core.units import Units
from tvcli.errors import InputError
from tvcli.estimate.counts.detector import detector_of
from tvcli.estimate.noise.measure import LEAST_SIGMA
from tvcli.estimate.weight import Progress, harm_of, held_out_mu, minimiser, robust_mu, typical_mu
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.objectives import converted_mu, fidelity_of, noise_radius, prior_of
from tvcli.restore.methods.solving import least_squares_mu, noise_to_assume
from tvcli.solvers.driver import solve
from tvcli.solvers.registry import SOLVERS

# The constants of this module were set by trial.

# A kernel whose largest tap has this share of its light blurs little.
_SLIGHT_BLUR = 0.25
# With a smaller share of known samples, filling the holes is a gain at any weight.
_NEARLY_WHOLE = 0.99
# Harm is a result's squared distance from a good one, over the input's. Up to the first, the result is nearer to the
# truth than the input is. From the second, it is hardly better.
_USEFUL_HARM = 0.7
_IDLE_HARM = 0.95
_TRIAL_ITERATIONS = 60
# The factor between the weights that are tried: for a fit of differences, whose optimum is narrow, and for others.
_FINE_SEARCH = 1.6
_COARSE_SEARCH = 2.5
# In voxels: the block that weights are tried on. It is sought at so many places along each axis.
_TRIAL_BLOCK = (16, 48, 48)
_TRIAL_PLACES = 5


class Weight(NamedTuple):
    """μ or ε. If it `is_idle`, it only keeps the model from doing harm."""

    value: float
    is_idle: bool = False


def scales_of(measurement: Measurement) -> Scales:
    """Return the factor on differences along each axis, which makes them differences by length."""
    return (measurement.z_scale or 1.0, 1.0, 1.0) if measurement.image.is_volume else PLANE


def plane_weight(measurement: Measurement, progress: Progress) -> Weight:
    """Return the weight for a plane, with white at 1."""
    request, noise, kernel, image = measurement.request, measurement.noise, measurement.kernel, measurement.image
    assumed = noise_to_assume(measurement, noise.model)
    sigma, unit_in_whites = assumed.sigma, noise.units.scale / measurement.white
    # A named model's solve is light, so its choice gets half the windows.
    best_mu = cache(
        partial(least_squares_mu, measurement, assumed, noise.trials[::2], partial(_trial, measurement), progress)
    )
    harmless = partial(_harmless, measurement, best_mu, progress)

    if request.fit == "ball":
        known = image.known_count
        deviation, is_idle = harmless(noise_radius(sigma, known) / math.sqrt(known or 1))
        return Weight(deviation * math.sqrt(known * request.smooth) * unit_in_whites, is_idle)
    if request.fit == "l1":
        mu = robust_mu(sigma, noise.impulses.share, kernel, image.channels)
        # Held-out samples cannot show an impulse that survives in its own pixel, as it may under slight blur.
        if not measurement.origin.is_estimated and kernel.taps.max() < _SLIGHT_BLUR:
            mu = held_out_mu(_trials(measurement, noise.raw_trials), mu, progress)
        mu, is_idle = harmless(mu)
        return Weight(mu / request.smooth, is_idle)
    if request.fit == "kl":
        # Near the fit, the divergence is the squared residual over twice the intensity.
        mean = sum(float(patch.image.mean()) for patch in noise.trials) / len(noise.trials)
        return Weight(best_mu() * max(mean + noise.units.offset / noise.units.scale, sigma**2) / request.smooth)
    mu, is_idle = harmless(converted_mu(request, best_mu()))
    return Weight(mu / unit_in_whites / request.smooth, is_idle)


def _trial(measurement: Measurement, patch: Patch, domain: PaddedDomain) -> Problem:
    request, weights = measurement.request, patch.weights
    if request.fit == "kl" and (variance := measurement.noise.model.variance_map(patch.image)) is not None:
        weights = patch.counted / variance
    return domain.problem(patch.image, weights, measurement.kernel, L2(1.0), TotalVariation(request.tv == "iso"))


def _trials(measurement: Measurement, patches: Sequence[Patch]) -> list[Problem]:
    periodic, kernel = measurement.noise.periodic, measurement.kernel
    return [_trial(measurement, patch, PaddedDomain.around(patch.size, kernel, periodic)) for patch in patches]


def _harmless(measurement: Measurement, best_mu: Callable[[], float], progress: Progress, weight: float) -> Weight:
    """Return this weight, in natural units and with ε for one sample, or another if it would do harm.

    Objectives unlike TV/L2 can, where there is little blur to remove. A fit of differences can anywhere.
    """
    request, noise = measurement.request, measurement.noise
    fits_differences = request.fit == "gradient"
    is_like_tvl2 = request.fit == "l2" and request.model != "wavelet"
    is_blurred = measurement.kernel.taps.max() < _SLIGHT_BLUR
    gains_anyway = is_blurred or noise.impulses.share or noise.known_share < _NEARLY_WHOLE
    if not fits_differences and (is_like_tvl2 or gains_anyway):
        return Weight(weight)

    def restore(problem: Problem, weight: float) -> Array:
        if request.fit == "ball":
            weights = problem.weights
            samples = problem.data.size if weights is None else np.broadcast_to(weights, problem.data.shape).sum()
            weight *= math.sqrt(samples)
        posed = replace(problem, fidelity=fidelity_of(request, weight), prior=prior_of(request), span=1.0)
        keys = {} if request.tunes_solver else request.parameters
        return solve(posed, request.solver, keys, tol=SOLVERS[request.solver].tol, max_iter=_TRIAL_ITERATIONS).image

    harm = harm_of(restore, _trials(measurement, noise.trials[::2]), best_mu())
    if fits_differences:
        weight = minimiser(harm, weight, _FINE_SEARCH, progress)
        if harm(weight) > _USEFUL_HARM:
            raise InputError(
                f"--solver {request.solver} would not improve this picture at any weight: it fits differences, "
                "which costs contrast unless the blur is strong and the noise faint; use --solver adm, or give --mu"
            )
    elif harm(weight) > _USEFUL_HARM:
        weight = minimiser(harm, weight, _COARSE_SEARCH, progress)
        return Weight(weight, is_idle=harm(weight) > _IDLE_HARM)
    return Weight(weight)


def volume_weight(measurement: Measurement, units: Units, progress: Progress) -> tuple[float, Noise]:
    """Return μ with white at 1, and the noise. It best predicts voxels of a small block that the solve was not shown.

    The trials run in `units`, in which the volume spans about 1.
    """
    request, image, kernel, white = measurement.request, measurement.image, measurement.kernel, measurement.white
    detector, patch = detector_of(image, request.noise, white), image.patch(_busiest_block(image), units)
    mean = float(patch.image.mean())
    sigma = max(math.sqrt(detector.variance_at(units.offset + units.scale * mean)) / units.scale, LEAST_SIGMA)
    start = typical_mu(sigma, kernel) * {"l1": sigma, "kl": max(mean, sigma**2)}.get(request.fit, 1.0)
    data = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
    domain, prior = PaddedDomain.around(patch.size, kernel, periodic=False), prior_of(request, scales_of(measurement))
    problem = domain.problem(data, patch.weights, kernel, fidelity_of(request, start), prior)
    mu = held_out_mu([problem], start, progress, partial(fidelity_of, request)) / request.smooth
    weight = mu if request.fit in ("l1", "kl") else mu * white / units.scale
    return weight, request.noise or detector.as_spec(white, detector.dark)


def _busiest_block(image: StoredImage) -> Window:
    def deviation(window: Window) -> float:
        values = image.values(window)
        return float(values.std(dtype=np.float64)) if values.size else -1.0

    starts = (
        np.unique(np.linspace(0, max(length - side, 0), _TRIAL_PLACES, dtype=int))
        for length, side in zip(image.size, _TRIAL_BLOCK, strict=True)
    )
    corners = np.stack(np.meshgrid(*starts), axis=-1).reshape(-1, 3).tolist()
    blocks = (tuple(slice(at, at + side) for at, side in zip(corner, _TRIAL_BLOCK, strict=True)) for corner in corners)
    return max(blocks, key=deviation)
