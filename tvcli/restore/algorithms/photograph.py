"""`auto` for a photograph.

Weighted least squares on the samples that can be trusted, under hybrid TV. Then Wiener passes bring back texture, and
a network corrects what both get wrong. All numbers are in natural units.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.colours import OPPONENT
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.flux import with_flux_of, with_local_flux
from tvcli.core.image import Patch
from tvcli.core.noise import NoiseModel
from tvcli.core.priors.blocks import SIDE
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.core.units import Limits
from tvcli.estimate.noise.impulses import spikes
from tvcli.estimate.noise.measure import NoiseEstimate
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.weight import Progress, iterations_needed, typical_mu
from tvcli.networks.denoising import RADIUS, denoising_change
from tvcli.restore.algorithms.solving import (
    least_squares_mu,
    noise_to_assume,
    read_tile,
    run_solver,
    traced,
    with_span_of_image,
)
from tvcli.restore.measurement import Measurement
from tvcli.restore.passes.linear_light import in_linear_light
from tvcli.restore.passes.overlays import find_overlays
from tvcli.restore.passes.refiner import RefinerInput, refiner_correction, refiner_input
from tvcli.restore.passes.starts import border_start, highlight_start
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.restore.plan import Footprint, ImagePlan, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.driver import Solution
from tvcli.solvers.registry import SOLVERS

# The constants of this module were tuned by trial, for PSNR on the pictures that docs/benchmarks.md names.

# The share of first-order TV in the prior.
_FIRST_ORDER = 0.85
# The same with little noise and no blur, where the prior only bridges holes, which curves do better.
_FIRST_ORDER_IN_HOLES = 0.2
# Colour differences cost this many times as much as differences in brightness.
_CHROMA_COST = 2.5
_TO_RGB = OPPONENT.T / [1, _CHROMA_COST, _CHROMA_COST]
# A sample's best weight is about its noise's variance to this power.
_WEIGHT_EXPONENT = -0.7
# In natural units: noise under this level may be the picture's own grain.
_GRAIN_SIGMA = 0.02
# In natural units: the noise that is assumed in a clean picture.
_CLEAN_SIGMA = 0.002
# Deblurring would magnify coloured noise and JPEG's damage, so the denoiser first takes a share of them away. It rises
# between these standard deviations, in natural units. Under fainter noise, the denoiser's own error does more harm.
_SIGMAS_TO_DENOISE = (0.008, 0.025)
_MOST_DENOISED = 0.65
# For each share of the noise that is taken away, its harm falls by this share. The denoiser's error is the rest.
_HARM_REMOVED = 0.6
# In a picture of more pixels, the refiner stands in for the last iteration and the finest texture pass.
_MANY_PIXELS = 4 << 20
# A network's result is averaged over as many views as fit in so many pixels, up to a limit. That gains about 0.1 dB.
_SELF_ENSEMBLE_PIXELS = 1 << 20
_MOST_VIEWS = 4
# Factors on the iterations: the rise with the border's share of the picture, and the most that it may give.
_EFFORT_FOR_BORDER = 6
_MOST_EFFORT = 2.5
# Above so many pixels the iterations fall, down to the first factor, or to the second where the refiner stands in.
_FULL_EFFORT_PIXELS = 1e6
_LEAST_EFFORT = 0.55
_LEAST_EFFORT_IF_HURRIED = 0.47


@dataclass(frozen=True, eq=False, kw_only=True)
class PhotographPlan(ImagePlan):
    """Its units are natural.

    Attributes:
        assumed_noise: The white noise that the fit assumes, with the forward model's error.
        denoised_share: The share of the noise that the denoiser takes away before the blur is removed.
        is_scheduled: The iterations are a schedule, so running them all is no failure to converge.
    """

    assumed_noise: NoiseModel
    denoised_share: float = 0.0
    is_scheduled: bool = False

    @property
    def noise_estimate(self) -> NoiseEstimate:
        """The picture's own noise."""
        assert self.measurement.noise is not None
        return self.measurement.noise

    @property
    def in_opponent_colours(self) -> bool:
        """The unknown is brightness and two colour differences."""
        return self.measurement.image.channels == 3 and not self.measurement.kernel.mixes_channels

    @property
    def refines(self) -> bool:
        """The refiner runs. It knows blurred pictures in grey and RGB."""
        image = self.measurement.image
        has_known_channels = image.channels == 1 or self.in_opponent_colours
        is_blurred = not self.measurement.kernel.is_identity
        return self.request.allows_networks and has_known_channels and is_blurred and bool(np.ptp(image.extremes))

    @property
    def is_hurried(self) -> bool:
        """The picture is so large that the refiner stands in for the last steps."""
        return self.refines and math.prod(self.measurement.image.size) > _MANY_PIXELS

    @property
    def views(self) -> int:
        """How many mirrored and turned views a network's result is averaged over."""
        return min(max(_SELF_ENSEMBLE_PIXELS // math.prod(self.measurement.image.size), 1), _MOST_VIEWS)

    @property
    def effort(self) -> float:
        """The factor on the iterations for a picture of this size.

        The border converges last, and is more of a small picture. In a large one, the last iterations would cost
        seconds for about a tenth of a dB.
        """
        size, taps = self.measurement.image.size, self.measurement.kernel.shape
        border = sum((kernel_length - 1) / length for length, kernel_length in zip(size, taps, strict=True))
        least = _LEAST_EFFORT_IF_HURRIED if self.is_hurried else _LEAST_EFFORT
        for_size = min(max(math.sqrt(_FULL_EFFORT_PIXELS / math.prod(size)), least), 1)
        return min(1 + _EFFORT_FOR_BORDER * border, _MOST_EFFORT) * for_size


class _Fit(NamedTuple):
    """The TV problem, its solution, the patch that it was posed on, and what clipped lights have beyond white."""

    problem: Problem
    solution: Solution
    patch: Patch
    glare: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Unrefined:
    """A tile after TV and the texture passes.

    Attributes:
        picture: The tile's window, (channels, rows, columns).
        refiner_input: What the refiner sees of it, if the plan `refines`.
        patch: The data, without impulses and spikes.
        spiked, overlaid: Where spikes and overlays were found.
    """

    picture: Array
    refiner_input: RefinerInput | None
    patch: Patch
    spiked: Mask
    overlaid: Mask
    fit: _Fit
    domain: PaddedDomain


def plan(measurement: Measurement, request: Request, progress: Progress) -> PhotographPlan:
    """Choose the weight and the number of iterations, unless the request gives them."""
    estimate = measurement.noise
    assert estimate is not None
    only_fills = request.task == "inpaint" and measurement.kernel.is_identity
    keeps_known = only_fills and request.mu is None and _is_clean(estimate, request)
    noise, share = request.noise or estimate.as_spec(measurement.white), _share_to_denoise(measurement, estimate)
    assumed = noise_to_assume(
        measurement, estimate.model.with_sigma(estimate.model.sigma * (1 - _HARM_REMOVED * share))
    )
    if keeps_known:
        noise, assumed = Noise(), NoiseModel.line(_CLEAN_SIGMA**2)
    chosen = PhotographPlan(
        request=request,
        measurement=measurement,
        assumed_noise=assumed,
        denoised_share=share,
        noise=noise,
        units=estimate.units,
        weight=request.mu or 0.0,
        tol=request.tolerance,
        max_iter=request.iteration_limit,
        footprint=Footprint(SOLVERS[request.solver].arrays, RADIUS if share else 0),
        keeps_known=keeps_known,
        keeps_flux=keeps_flux(measurement, keeps_known),
    )
    if request.mu is None:
        if keeps_known:
            mu = typical_mu(_CLEAN_SIGMA, measurement.kernel)
        else:
            trial = partial(pose, chosen, fidelity=L2(1.0, estimate.limits))
            mu = least_squares_mu(measurement, assumed, estimate.trials, trial, progress)
        chosen = replace(chosen, weight=mu / chosen.unit_in_whites / request.smooth)
    if request.tol is None:
        needed = round(iterations_needed(assumed.sigma, measurement.kernel, estimate.known_share) * chosen.effort)
        limit = request.iteration_limit
        chosen = replace(chosen, tol=0.0, max_iter=min(limit, needed), is_scheduled=limit >= needed)
    return chosen


def keeps_flux(measurement: Measurement, keeps_known: bool = False) -> bool:
    """Tell whether rounding must keep the flux. A photograph's colours and 8 bits are no measurement."""
    image, estimate = measurement.image, measurement.noise
    assert estimate is not None
    return estimate.counts_photons or (image.is_deep and image.channels == 1 and not keeps_known)


def _share_to_denoise(measurement: Measurement, estimate: NoiseEstimate) -> float:
    """White noise is left to the fit, which can tell it from detail that the blur has only weakened."""
    if estimate.model.is_white or measurement.kernel.is_identity or not estimate.suits_denoiser:
        return 0.0
    return float(np.interp(estimate.model.sigma, _SIGMAS_TO_DENOISE, (0, _MOST_DENOISED)))


def _is_clean(estimate: NoiseEstimate, request: Request) -> bool:
    if request.noise is not None:
        return request.noise == Noise()
    return estimate.model.sigma < _GRAIN_SIGMA and not estimate.impulses.share


def solve(plan: PhotographPlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, restored, and how that went."""
    tile, noise, model = job.tile, plan.noise_estimate, plan.measurement.model
    unrefined = deconvolve(plan, job)
    picture, patch, limits = unrefined.picture, unrefined.patch, limits_of(plan)
    if unrefined.refiner_input is not None:
        part = picture[:, *tile.used]
        refined = part + refiner_correction(unrefined.refiner_input, part.shape[1:], plan.views, job.tick)
        part[...] = with_flux_of(part, refined, noise.limits.floor) if plan.assumed_noise.gain else refined
    np.copyto(picture, patch.image, where=unrefined.overlaid)

    if noise.counts_photons:
        picture = np.maximum(picture, limits.floor)
        if model.kernel.is_identity and patch.known is None:
            with_flux_of(patch.image, picture, limits.floor)
    is_plain_blur = not (model.kernel.is_identity or model.kernel.mixes_channels or model.linear)
    if plan.measurement.image.is_deep and is_plain_blur and not plan.measurement.origin.is_estimated:
        picture = _with_all_flux(plan, picture, unrefined.fit, unrefined.domain)

    solution, core = unrefined.fit.solution, tile.within(tile.core)
    return picture, Solved(
        converged=solution.converged or plan.is_scheduled,
        history=solution.history,
        spikes=count(unrefined.spiked[:, *core]),
        overlaid=count(unrefined.overlaid[:, *core]),
    )


def deconvolve(plan: PhotographPlan, job: TileJob) -> Unrefined:
    """Take a tile through all that comes before the refiner."""
    patch, domain = read_tile(plan, job)
    patch, spiked = without_outliers(plan, patch, limits_of(plan))
    if plan.denoised_share:
        patch = _denoised(plan, patch, job)
    fit = _fit_tv(plan, patch, domain, job)
    overlaid = _overlays(plan, patch, fit, domain)
    if overlaid.any():
        fit = _fit_tv(plan, patch.without(overlaid), domain, job)

    problem, smooth, level = fit.problem, fit.solution.image, plan.assumed_noise
    sigma = level.sigma * math.sqrt(plan.request.smooth)
    block_variances = None
    if (variance := level.variance_map(fit.patch.image)) is not None:
        variance = variance.mean(axis=0)
        block_variances = np.roll(domain.extend(variance), -SIDE // 2, (0, 1)).astype(np.float32)
    if problem.blur.is_identity and fit.patch.known is not None:
        smooth = with_holes_filled(problem, smooth, domain.embed(fit.patch.known), sigma, job.tick)
    textured = with_texture(problem, smooth, sigma, block_variances, quick=plan.is_hurried, tick=job.tick)

    seen = None
    if plan.refines:
        sigmas = np.full(patch.size, sigma, np.float32) if variance is None else sigma * np.sqrt(variance)
        seen = refiner_input(
            problem, domain, job.tile.used, smooth=smooth, textured=textured, sigma=sigma, sigmas=sigmas
        )
    picture = np.asarray(domain.crop(problem.blur.to_data(textured)) + fit.glare)
    return Unrefined(picture, seen, patch, spiked, overlaid, fit, domain)


def limits_of(plan: ImagePlan) -> Limits:
    """Return the image's extremes as a tile has them."""
    image = plan.measurement.image
    return image.limits(plan.units, image.precision)


def without_outliers(plan: PhotographPlan, patch: Patch, limits: Limits) -> tuple[Patch, Mask]:
    """Return the patch with its impulses and spikes marked as not known, and where the spikes were."""
    noise, kernel = plan.noise_estimate, plan.measurement.kernel
    patch = without_impulses(patch, noise.impulses, limits, kernel, plan.request.periodic)
    spiked = spikes(patch.image, kernel, math.inf if plan.keeps_known else plan.assumed_noise.outlier_scale)
    return patch.without(spiked), spiked


def pose(plan: PhotographPlan, patch: Patch, domain: PaddedDomain, fidelity: L2, isotropic: bool = True) -> Problem:
    """Return the TV problem of a patch that is free of outliers."""
    noise, kernel, weights = plan.noise_estimate, plan.measurement.kernel, patch.weights
    if (variance := plan.assumed_noise.variance_map(patch.image)) is not None:
        weights = variance**_WEIGHT_EXPONENT * patch.counted
        # A photon count of zero is a measurement, not clipping.
        fidelity = L2(fidelity.mu, fidelity.limits._replace(floor=-math.inf))
    only_bridges_holes = kernel.is_identity and plan.assumed_noise.sigma < _GRAIN_SIGMA and noise.known_share < 1
    prior = TotalVariation(isotropic, _FIRST_ORDER_IN_HOLES if only_bridges_holes else _FIRST_ORDER)
    problem = domain.problem(patch.image, weights, kernel, fidelity, prior)
    if plan.in_opponent_colours:
        return replace(problem, operator=replace(problem.blur, colours=_TO_RGB))
    return problem


def _denoised(plan: PhotographPlan, patch: Patch, job: TileJob) -> Patch:
    """Samples that were clipped at white stay so, since the fit must know that their light may be far brighter."""
    noise, limits = plan.noise_estimate.model, limits_of(plan)
    jpeg = plan.measurement.jpeg and plan.measurement.jpeg.within(job.tile.window, plan.units)
    change = denoising_change(patch.image, noise.clipping(limits), level=noise.sigma_at, jpeg=jpeg, tick=job.tick)
    change[limits.at_ceiling(patch.image)] = 0
    return replace(patch, image=patch.image + plan.denoised_share * change)


def _fit_tv(plan: PhotographPlan, patch: Patch, domain: PaddedDomain, job: TileJob) -> _Fit:
    measurement, mu, isotropic = plan.measurement, plan.solver_weight(), plan.request.tv == "iso"

    def solved(problem: Problem, start: Array | None) -> Solution:
        started = with_span_of_image(plan, replace(problem, start=start))
        return run_solver(plan, started, job, partial(traced, plan, job, domain))

    if measurement.model.linear:
        light = in_linear_light(
            patch,
            domain,
            measurement.model,
            units=plan.units,
            camera=measurement.image.camera_units(measurement.white),
            ceiling=limits_of(plan).ceiling,
            mu=mu,
            effort=plan.effort,
            tick=job.tick,
        )
        problem = pose(plan, light.patch, domain, L2(mu), isotropic)
        return _Fit(problem, solved(problem, problem.blur.from_data(light.start)), light.patch, light.glare)

    problem = pose(plan, patch, domain, L2(mu, limits_of(plan)), isotropic)
    solution = solved(problem, border_start(problem, patch, domain, measurement.kernel))
    if (start := highlight_start(problem, solution.image, plan.assumed_noise.sigma, job.tick)) is not None:
        solution = solved(problem, start)
    return _Fit(problem, solution, patch)


def _overlays(plan: PhotographPlan, patch: Patch, fit: _Fit, domain: PaddedDomain) -> Mask:
    measurement = plan.measurement
    ends = [*measurement.image.extremes.tolist(), 0.0, measurement.image.camera_units(measurement.white).scale]
    black, white = plan.units.solved(np.array([min(ends), max(ends)])).tolist()

    def misfit() -> Array:
        blur = fit.problem.blur
        possible = blur.from_data(np.maximum(blur.to_data(fit.solution.image.copy()), black))
        return np.asarray(np.abs(domain.crop(blur.forward(possible)) - fit.patch.image) * patch.counted)

    return find_overlays(patch.image, misfit, measurement.model, plan.assumed_noise.sigma, span=white - black)


def _with_all_flux(plan: PhotographPlan, picture: Array, fit: _Fit, domain: PaddedDomain) -> Array:
    blur, data, limits, noise = fit.problem.blur, fit.patch.image, limits_of(plan), plan.noise_estimate
    whole = blur.to_data(fit.solution.image.copy())
    domain.crop(whole)[...] = picture
    residual = data - domain.crop(blur.forward(blur.from_data(whole)))
    residual *= fit.patch.counted & ~limits.at_ceiling(data)
    return with_local_flux(picture, residual, plan.assumed_noise.sigma, limits.floor if noise.counts_photons else None)
