"""`auto` for a photograph.

Weighted least squares on the samples that can be trusted, under hybrid TV. Then Wiener passes bring back texture, and
a network corrects what both get wrong. All numbers are in natural units.
"""

import math
from collections.abc import Sequence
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
from tvcli.core.jpeg import Quantisation
from tvcli.core.model import ForwardModel
from tvcli.core.noise import NoiseModel
from tvcli.core.priors.blocks import SIDE
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.core.units import Limits, Units
from tvcli.estimate.noise.impulses import spikes
from tvcli.estimate.noise.measure import NoiseEstimate
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.weight import Progress, iterations_needed, typical_mu
from tvcli.networks.denoising import RADIUS, denoising_change
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.solving import (
    least_squares_mu,
    noise_to_assume,
    read_tile,
    run_solver,
    single_step,
    traced,
    verdict_on_kernel,
)
from tvcli.restore.passes.linear_light import in_linear_light
from tvcli.restore.passes.overlays import find_overlays
from tvcli.restore.passes.refiner import RefinerInput, refiner_correction, refiner_input
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch
from tvcli.solvers.driver import Solution, Step
from tvcli.solvers.registry import SOLVERS

# The constants of this module were tuned by trial, for PSNR on the pictures that docs/benchmarks.md names.

# The share of first-order TV in the prior.
_FIRST_ORDER = 0.85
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
# Factors on the iterations: the rise with the border's share of the picture, and the most that it may give.
_RISE_FOR_BORDER = 6
_MOST_RISE = 2.5
# Above so many pixels the iterations fall, down to this factor.
_PIXELS_FOR_ALL_ITERATIONS = 1e6
_LEAST_ITERATION_SHARE = 0.47


def plan(measurement: Measurement, progress: Progress | None) -> "PhotographPlan":
    """Choose the weight and the iterations, unless the request gives them. With no `progress`, no weight is tried."""
    request, image, model, estimate = measurement.request, measurement.image, measurement.model, measurement.noise
    is_blurred, mixes_channels = not model.kernel.is_identity, model.kernel.mixes_channels
    keeps_known = request.task == "inpaint" and not is_blurred and request.mu is None and _is_clean(measurement)
    noise, share = request.noise or estimate.as_spec(measurement.white), _share_to_denoise(measurement)
    left = estimate.model.with_sigma(estimate.model.sigma * (1 - _HARM_REMOVED * share))
    assumed = noise_to_assume(measurement, left)
    if keeps_known:
        noise, assumed = Noise(), NoiseModel.line(_CLEAN_SIGMA**2)

    tol, max_iter, iteration_share = request.tolerance, request.iteration_limit, _iteration_share(measurement)
    scheduled = round(iterations_needed(assumed.sigma, model.kernel, estimate.known_share) * iteration_share)
    if request.tol is None:
        tol, max_iter = 0.0, min(max_iter, scheduled)
    # A photograph's colours and 8 bits are no measurement.
    keeps_flux = estimate.counts_photons or (image.is_deep and image.channels == 1 and not keeps_known)
    has_plain_blur = is_blurred and not (mixes_channels or model.linear or measurement.origin.is_estimated)
    refiner_knows_it = is_blurred and (image.channels == 1 or (image.channels == 3 and not mixes_channels))
    chosen = PhotographPlan(
        settings=Settings(request, request.mu or 0.0, tol, max_iter, noise),
        footprint=Footprint.of(SOLVERS[request.solver].arrays, model, RADIUS if share else 0),
        storing=Storing(estimate.units, measurement.white, keeps_known, keeps_flux),
        model=model,
        estimate=estimate,
        assumed_noise=assumed,
        jpeg=measurement.jpeg,
        camera=image.camera_units(measurement.white),
        denoised_share=share,
        iteration_share=iteration_share,
        is_scheduled=request.tol is None and max_iter == scheduled,
        in_opponent_colours=image.channels == 3 and not mixes_channels,
        refines=request.allows_networks and refiner_knows_it and bool(np.ptp(image.extremes)),
        keeps_local_flux=image.is_deep and has_plain_blur,
    )
    if request.mu is not None:
        return chosen
    if keeps_known or progress is None:
        mu = typical_mu(assumed.sigma, model.kernel)
    else:
        trial = partial(chosen.pose, fidelity=L2(1.0, estimate.limits))
        mu = least_squares_mu(measurement, assumed, estimate.trials, trial, progress)
    weight = mu / chosen.storing.unit_in_whites / request.smooth
    return replace(chosen, settings=replace(chosen.settings, weight=weight))


def _is_clean(measurement: Measurement) -> bool:
    if measurement.request.noise is not None:
        return measurement.request.noise == Noise()
    return measurement.noise.model.sigma < _GRAIN_SIGMA and not measurement.noise.impulses.share


def _share_to_denoise(measurement: Measurement) -> float:
    """White noise is left to the fit, which can tell it from detail that the blur has only weakened."""
    estimate = measurement.noise
    if estimate.model.is_white or measurement.kernel.is_identity or not estimate.suits_denoiser:
        return 0.0
    return float(np.interp(estimate.model.sigma, _SIGMAS_TO_DENOISE, (0, _MOST_DENOISED)))


def _iteration_share(measurement: Measurement) -> float:
    """The border converges last, and is more of a small picture. In a large one, the last 0.1 dB takes seconds."""
    size, taps = measurement.image.size[-2:], measurement.kernel.shape
    border = sum((kernel_length - 1) / length for length, kernel_length in zip(size, taps, strict=True))
    for_size = min(max(math.sqrt(_PIXELS_FOR_ALL_ITERATIONS / math.prod(size)), _LEAST_ITERATION_SHARE), 1)
    return min(1 + _RISE_FOR_BORDER * border, _MOST_RISE) * for_size


class _Fit(NamedTuple):
    """The TV problem, its solution, the patch that it was posed on, and what clipped lights have beyond white."""

    problem: Problem
    solution: Solution
    patch: Patch
    glare: Array | float = 0.0


class Unrefined(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class PhotographPlan:
    """Its units are natural.

    Attributes:
        estimate: The picture's own noise.
        assumed_noise: The white noise that the fit assumes, with the forward model's error.
        camera: The units in which black is 0 and white is 1.
        denoised_share: The share of the noise that the denoiser takes away before the blur is removed.
        iteration_share: The factor on the iterations for a picture of this size.
        is_scheduled: The iterations are a schedule, so running them all is no failure to converge.
        in_opponent_colours: The unknown is brightness and two colour differences.
        refines: The refiner runs.
        keeps_local_flux: Light that the prior took is given back.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    model: ForwardModel
    estimate: NoiseEstimate
    assumed_noise: NoiseModel
    jpeg: Quantisation | None
    camera: Units
    denoised_share: float
    iteration_share: float
    is_scheduled: bool
    in_opponent_colours: bool
    refines: bool
    keeps_local_flux: bool

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        unrefined = replace(self, model=self.model.at(*job.middle)).deconvolve(job)
        picture, patch, limits = unrefined.picture, unrefined.patch, job.limits(self.storing.units)
        if unrefined.refiner_input is not None:
            part = picture[:, *job.tile.within(job.tile.kept)]
            refined = part + refiner_correction(unrefined.refiner_input, part.shape[1:])
            part[...] = with_flux_of(part, refined, self.estimate.limits.floor) if self.assumed_noise.gain else refined
        np.copyto(picture, patch.image, where=unrefined.overlaid)

        if self.estimate.counts_photons:
            picture = np.maximum(picture, limits.floor)
            if self.model.kernel.is_identity and patch.known is None:
                with_flux_of(patch.image, picture, limits.floor)
        if self.keeps_local_flux:
            picture = self._with_all_flux(picture, unrefined.fit, unrefined.domain, limits)

        solution, core = unrefined.fit.solution, job.tile.within(job.tile.core)
        return picture, Solved(
            converged=solution.converged or self.is_scheduled,
            history=solution.history,
            spikes=count(unrefined.spiked[:, *core]),
            overlaid=count(unrefined.overlaid[:, *core]),
        )

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        return verdict_on_kernel(measurement)

    def account(self, solved: Sequence[Solved]) -> Account:
        is_blurred = not self.model.kernel.is_identity
        return Account(
            title=title_of_auto(self.steps),
            settings=self.settings,
            solved=solved,
            deblurs=is_blurred,
            uses_network=self.refines or bool(self.denoised_share),
            found_noise=not self.storing.keeps_known
            and (self.settings.request.noise is not None or self.estimate.is_notable),
            kind=Kind.PHOTOGRAPH if is_blurred else None,
        )

    @property
    def steps(self) -> list[str]:
        """Their names, in their order."""
        taken = {
            "impulses left out": self.estimate.impulses.share,
            "denoising network": self.denoised_share,
            "known pixels kept": self.storing.keeps_known,
            "photon-weighted fit": self.assumed_noise.gain,
            "hybrid TV in opponent colours" if self.in_opponent_colours else "hybrid TV": True,
            "texture passes": True,
            "refining network": self.refines,
        }
        return [name for name, is_taken in taken.items() if is_taken]

    @property
    def mu(self) -> float:
        """The weight in natural units."""
        return self.settings.weight * self.storing.unit_in_whites

    def read(self, job: TileJob) -> tuple[Patch, PaddedDomain]:
        return read_tile(job, self.storing.units, self.model.kernel, self.settings.request.periodic)

    def deconvolve(self, job: TileJob) -> Unrefined:
        """Take a tile through all that comes before the refiner."""
        patch, domain = self.read(job)
        patch, spiked = self.without_outliers(patch, job.limits(self.storing.units))
        if self.denoised_share:
            patch = self._denoised(patch, job)
        fit = self._fit_tv(patch, domain, job)
        overlaid = self._overlays(patch, fit, domain, job)
        if overlaid.any():
            fit = self._fit_tv(patch.without(overlaid), domain, job)

        problem, smooth, level = fit.problem, fit.solution.image, self.assumed_noise
        sigma = level.sigma * math.sqrt(self.settings.request.smooth)
        block_variances = None
        if (variance := level.variance_map(fit.patch.image)) is not None:
            variance = variance.mean(axis=0)
            block_variances = np.roll(domain.extend(variance), -SIDE // 2, (0, 1)).astype(np.float32)
        if problem.blur.is_identity and fit.patch.known is not None:
            smooth = with_holes_filled(problem, smooth, domain.embed(fit.patch.known), sigma, job.tick)
        textured = with_texture(problem, smooth, sigma, block_variances, job.tick)

        seen = None
        if self.refines:
            sigmas = np.full(patch.size, sigma, np.float32) if variance is None else sigma * np.sqrt(variance)
            kept = job.tile.within(job.tile.kept)
            seen = refiner_input(problem, domain, kept, smooth=smooth, textured=textured, sigma=sigma, sigmas=sigmas)
        picture = np.asarray(domain.crop(problem.blur.to_data(textured)) + fit.glare)
        return Unrefined(picture, seen, patch, spiked, overlaid, fit, domain)

    def without_outliers(self, patch: Patch, limits: Limits) -> tuple[Patch, Mask]:
        """Return the patch with its impulses and spikes marked as not known, and where the spikes were."""
        kernel, periodic = self.model.kernel, self.settings.request.periodic
        patch = without_impulses(patch, self.estimate.impulses, limits, kernel, periodic)
        spiked = spikes(patch.image, kernel, math.inf if self.storing.keeps_known else self.assumed_noise.outlier_scale)
        return patch.without(spiked), spiked

    def pose(self, patch: Patch, domain: PaddedDomain, fidelity: L2, isotropic: bool = True) -> Problem:
        """Return the TV problem of a patch that is free of outliers."""
        kernel, weights = self.model.kernel, patch.weights
        if (variance := self.assumed_noise.variance_map(patch.image)) is not None:
            weights = variance**_WEIGHT_EXPONENT * patch.counted
            # A photon count of zero is a measurement, not clipping.
            fidelity = L2(fidelity.mu, fidelity.limits._replace(floor=-math.inf))
        prior = TotalVariation(isotropic, _FIRST_ORDER)
        problem = domain.problem(patch.image, weights, kernel, fidelity, prior)
        if self.in_opponent_colours:
            return replace(problem, operator=replace(problem.blur, colours=_TO_RGB))
        return problem

    def step_without_solve(self, job: TileJob, before: Array, after: Array, started: float) -> Step:
        """Return the one step of history of a network's result. If it is traced, this plan's objective judges it."""
        step = single_step(before, after, started)
        if job.watch.trace:
            patch, domain = self.read(job)
            problem = self.pose(patch, domain, L2(self.mu, job.limits(self.storing.units)))
            step |= traced(self.storing, job, domain, problem, problem.blur.from_data(domain.extend(after)))
        return step

    def _denoised(self, patch: Patch, job: TileJob) -> Patch:
        """Samples that were clipped at white stay so, since the fit must know that their light may be far brighter."""
        noise, limits = self.estimate.model, job.limits(self.storing.units)
        jpeg = self.jpeg and self.jpeg.within(job.tile.window, self.storing.units)
        change = denoising_change(
            patch.image, noise.clipping(limits), noise.sigma_at, has_wide_range=self.estimate.has_wide_range, jpeg=jpeg
        )
        change[limits.at_ceiling(patch.image)] = 0
        return replace(patch, image=patch.image + self.denoised_share * change)

    def _fit_tv(self, patch: Patch, domain: PaddedDomain, job: TileJob) -> _Fit:
        limits, isotropic = job.limits(self.storing.units), self.settings.request.tv == "iso"

        def solved(problem: Problem, start: Array | None) -> Solution:
            started = replace(problem, start=start, span=1.0)
            return run_solver(self.settings, started, job, partial(traced, self.storing, job, domain))

        if self.model.linear:
            light = in_linear_light(
                patch,
                domain,
                self.model,
                units=self.storing.units,
                camera=self.camera,
                ceiling=limits.ceiling,
                mu=self.mu,
                iteration_share=self.iteration_share,
                tick=job.tick,
            )
            problem = self.pose(light.patch, domain, L2(self.mu), isotropic)
            return _Fit(problem, solved(problem, problem.blur.from_data(light.start)), light.patch, light.glare)

        problem = self.pose(patch, domain, L2(self.mu, limits), isotropic)
        return _Fit(problem, solved(problem, None), patch)

    def _overlays(self, patch: Patch, fit: _Fit, domain: PaddedDomain, job: TileJob) -> Mask:
        ends = [*job.extremes.tolist(), 0.0, self.camera.scale]
        black, white = self.storing.units.solved(np.array([min(ends), max(ends)])).tolist()

        def misfit() -> Array:
            blur = fit.problem.blur
            possible = blur.from_data(np.maximum(blur.to_data(fit.solution.image.copy()), black))
            return np.asarray(np.abs(domain.crop(blur.forward(possible)) - fit.patch.image) * patch.counted)

        return find_overlays(patch.image, misfit, self.model, self.assumed_noise.sigma, span=white - black)

    def _with_all_flux(self, picture: Array, fit: _Fit, domain: PaddedDomain, limits: Limits) -> Array:
        blur, data = fit.problem.blur, fit.patch.image
        whole = blur.to_data(fit.solution.image.copy())
        domain.crop(whole)[...] = picture
        residual = data - domain.crop(blur.forward(blur.from_data(whole)))
        residual *= fit.patch.counted & ~limits.at_ceiling(data)
        floor = limits.floor if self.estimate.counts_photons else None
        return with_local_flux(picture, residual, self.assumed_noise.sigma, floor)
