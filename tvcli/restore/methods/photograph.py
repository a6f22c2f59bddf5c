"""`auto` for a photograph: weighted least squares on the samples that can be trusted, hybrid TV, texture, a network."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.light import OPPONENT, Limits, white_of, with_light_of
from tvcli.core.plane import Patch, Plane, Window
from tvcli.core.priors.blocks import SIDE
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Blur, Noise
from tvcli.estimate.noise.impulses import spikes
from tvcli.estimate.noise.level import NoiseLevel
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.survey import Survey, survey_plane
from tvcli.estimate.weight import Progress
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.passes.light import in_linear_light
from tvcli.restore.passes.painted import painted_on
from tvcli.restore.passes.photometry import with_missed_light
from tvcli.restore.passes.refiner import FAINTEST_SEEN, refined, refiner_maps
from tvcli.restore.passes.starts import border_start, highlight_start
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.restore.request import Request
from tvcli.solvers.driver import Solution

# The share of first-order TV. With little noise and no blur the prior only bridges holes, which curves do better.
_FIRST_ORDER, _FIRST_ORDER_IN_HOLES = 0.85, 0.2
# Colour differences cost this many times as much as differences in brightness.
_CHROMA = 2.5
_TO_RGB = OPPONENT.T / [1, _CHROMA, _CHROMA]
# The best weight falls with the noise about as variance to this power.
_TRUST = -0.7
# In natural units: the noise that may be the picture's own grain, and that assumed in a clean picture.
_GRAIN, _CLEAN_SIGMA = 0.02, 0.002
# Beyond this, the refiner stands in for the last iteration and the finest texture pass.
_MANY_PIXELS = 4 << 20
_VIEWED_PIXELS, _MOST_VIEWS = 1 << 20, 4


class _Fit(NamedTuple):
    """The TV problem, its solution, the patch that it was posed on, and what lamps have beyond white."""

    problem: Problem
    solution: Solution
    patch: Patch
    glare: Array | float = 0.0


class Photograph(Method):
    survey: Survey
    # The iterations are a schedule, so running them all is no failure to converge.
    scheduled = False

    @staticmethod
    def takes(request: Request) -> bool:
        return request.model == "auto" and not request.in_depth

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey:
        white = white_of(plane.pixels.dtype, request.data_range)
        return survey_plane(plane, blur, request.periodic, request.noise, white, robust=True)

    def choose(self, progress: Progress) -> None:
        request, self.units = self.request, self.survey.units
        if request.mu is None:
            if request.task == "inpaint" and self.kernel.is_identity and self._is_clean():
                self.survey = replace(self.survey, level=NoiseLevel(_CLEAN_SIGMA))
                self.keeps_known, self.noise = True, Noise()
            mu = self.best_mu(self.survey.trials, partial(self.pose, fidelity=L2(1.0, self.survey.limits)), progress)
            self.weight = mu / (self.units.scale / self.white) / request.smooth
        if request.tol is None:
            needed = round(self.survey.iterations(self.kernel) * self._effort())
            self.tol, self.max_iter, self.scheduled = 0.0, min(self.max_iter, needed), self.max_iter >= needed

    def _is_clean(self) -> bool:
        if self.request.noise is not None:
            return self.request.noise == Noise()
        return self.survey.level.sigma < _GRAIN and not self.survey.impulses.share

    def _effort(self) -> float:
        """Return the factor on the iterations for a picture of this size.

        The border converges last, and is more of a small picture. In a large one, the last iterations would cost
        seconds for about a tenth of a dB.
        """
        border = sum((reach - 1) / length for length, reach in zip(self.plane.size, self.kernel.shape, strict=True))
        least = 0.47 if self._hurries else 0.55
        return min(1 + 6 * border, 2.5) * min(max(math.sqrt(1e6 / math.prod(self.plane.size)), least), 1)

    @property
    def keeps_light(self) -> bool:  # type: ignore[override]
        return self.survey.counts_photons or (
            self._is_deep and not self.keeps_known and self.plane.pixels.shape[-1] == 1
        )

    @property
    def _is_deep(self) -> bool:
        """A photograph's 8 bits are no measurement."""
        return self.plane.pixels.dtype.itemsize > 1

    @property
    def _hurries(self) -> bool:
        return self._refines and math.prod(self.plane.size) > _MANY_PIXELS

    @property
    def _in_opponent_colours(self) -> bool:
        return self.plane.pixels.shape[-1] == 3 and not self.kernel.mixes_channels

    @property
    def uses_network(self) -> bool:
        """The networks know grey and RGB."""
        is_known = self.plane.pixels.shape[-1] == 1 or self._in_opponent_colours
        return is_known and self.request.allows_networks

    @property
    def _refines(self) -> bool:
        return self.uses_network and not self.kernel.is_identity and bool(np.ptp(self.plane.extremes))

    @property
    def views(self) -> int:
        """How many views a network's result is averaged over. They gain about 0.1 dB, which is cheap if it is small."""
        return min(max(_VIEWED_PIXELS // math.prod(self.plane.size), 1), _MOST_VIEWS)

    def pose(self, patch: Patch, frame: Frame, fidelity: L2, isotropic: bool = True) -> Problem:
        """Pose the model for a patch that is free of impulses."""
        level, weights = self.survey.level, patch.weights
        if (variance := level.variance_map(patch.image)) is not None:
            weights = variance**_TRUST * patch.counted
            # A photon count of zero is a measurement, not clipping.
            fidelity = L2(fidelity.mu, fidelity.limits._replace(floor=-math.inf))
        bridging = self.kernel.is_identity and level.sigma < _GRAIN and self.survey.known_share < 1
        prior = TotalVariation(isotropic, _FIRST_ORDER_IN_HOLES if bridging else _FIRST_ORDER)
        problem = frame.problem(patch.image, weights, self.kernel, fidelity, prior)
        return replace(problem, blur=replace(problem.blur, colours=_TO_RGB)) if self._in_opponent_colours else problem

    def cleaned(self, patch: Patch, limits: Limits) -> tuple[Patch, Mask]:
        """Return the patch without its impulses and spikes, and where the spikes were."""
        patch = without_impulses(patch, self.survey.impulses, limits, self.kernel, self.request.periodic)
        spiked = spikes(patch.image, self.kernel, math.inf if self.keeps_known else self.survey.level.sigma)
        return patch.without(spiked), spiked

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        (patch, frame), tick = self.read(job.tile), partial(job.progress, 0.0)
        limits = self.plane.limits(self.units, self.plane.precision)
        patch, spiked = self.cleaned(patch, limits)
        fit = self._fitted(patch, frame, limits, job)
        if (painted := self._painted(patch, fit, frame)).any():
            fit = self._fitted(patch.without(painted), frame, limits, job)
        picture = self.finish(fit, frame, job.tile.used, tick)
        np.copyto(picture, patch.image, where=painted)
        if self.survey.counts_photons:
            picture = np.maximum(picture, limits.floor)
            if self.kernel.is_identity and patch.known is None:
                with_light_of(patch.image, picture, limits.floor)
        is_plain = not (self.kernel.is_identity or self.kernel.mixes_channels or self.blur.linear or self.blur.verdict)
        if self._is_deep and is_plain:
            picture = self._with_all_light(picture, fit, frame, limits)
        stray, kept = (count(mask[:, *job.tile.within(job.tile.core)]) for mask in (spiked, painted))
        return picture, Solved(fit.solution.converged or self.scheduled, fit.solution.history, stray, kept)

    def _with_all_light(self, picture: Array, fit: _Fit, frame: Frame, limits: Limits) -> Array:
        blur, data = fit.problem.blur, fit.patch.image
        whole = blur.to_data(fit.solution.image.copy())
        frame.crop(whole)[...] = picture
        missed = (data - frame.crop(blur.apply(blur.from_data(whole)))) * (fit.patch.counted & ~limits.at_ceiling(data))
        floor = limits.floor if self.survey.counts_photons else None
        return with_missed_light(picture, missed, self.survey.level.sigma, floor)

    def _painted(self, patch: Patch, fit: _Fit, frame: Frame) -> Mask:
        ends = [*self.plane.extremes.tolist(), 0.0, self.plane.camera_units(self.white).scale]
        black, white = self.units.solved(np.array([min(ends), max(ends)])).tolist()

        def misfit() -> Array:
            blur = fit.problem.blur
            possible = blur.from_data(np.maximum(blur.to_data(fit.solution.image.copy()), black))
            return np.asarray(np.abs(frame.crop(blur.apply(possible)) - fit.patch.image) * patch.counted)

        return painted_on(patch.image, misfit, self.kernel, self.survey.level.sigma, white - black, self.blur.linear)

    def _fitted(self, patch: Patch, frame: Frame, limits: Limits, job: TileJob) -> _Fit:
        tick, mu, isotropic = partial(job.progress, 0.0), self.solver_weight(), self.request.tv == "iso"
        if self.blur.linear:
            camera, error = self.plane.camera_units(self.white), self.blur.model_error
            lit = in_linear_light(
                patch, frame, self.kernel, self.units, camera, limits, mu, error, self._effort(), tick
            )
            problem = self.pose(lit.patch, frame, L2(mu), isotropic)
            problem = replace(problem, start=problem.blur.from_data(lit.start))
            return _Fit(problem, self.run_solver(problem, frame, job), lit.patch, lit.glare)
        problem = self.pose(patch, frame, L2(mu, limits), isotropic)
        solution = self.run_solver(replace(problem, start=border_start(problem, patch, frame, self.kernel)), frame, job)
        if (start := highlight_start(problem, solution.image, self.survey.level.sigma, tick)) is not None:
            solution = self.run_solver(replace(problem, start=start), frame, job)
        return _Fit(problem, solution, patch)

    def finish(self, fit: _Fit, frame: Frame, used: Window, tick: Callable[[], None]) -> Array:
        """Run the passes that follow the TV solve, and return the picture, of which only a part may be `used`."""
        problem, smooth, patch = fit.problem, fit.solution.image, fit.patch
        sigma, levels = self.survey.level.sigma * math.sqrt(self.request.smooth), None
        if (variance := self.survey.level.variance_map(patch.image)) is not None:
            variance = variance.mean(axis=0)
            levels = np.roll(frame.extend(variance), -SIDE // 2, (0, 1)).astype(np.float32)
        if problem.blur.is_identity and patch.known is not None:
            smooth = with_holes_filled(problem, smooth, frame.embed(patch.known), sigma, tick)
        x = with_texture(problem, smooth, sigma, levels, self._hurries, tick)
        maps = None
        if self._refines:
            level = np.full(patch.size, sigma, np.float32) if variance is None else sigma * np.sqrt(variance)
            maps = refiner_maps(problem, frame, used, smooth, x, sigma, level)
        picture = np.asarray(frame.crop(self.picture(problem, x)) + fit.glare)
        if maps:
            part = picture[:, *used]
            better = part + refined(maps, part.shape[1:], self.views, tick) * min(sigma / FAINTEST_SEEN, 1)
            part[...] = better if variance is None else with_light_of(part, better, self.survey.limits.floor)
        return picture

    def title(self) -> str:
        steps = [
            "impulses left out" * bool(self.survey.impulses.share),
            "known pixels kept" * self.keeps_known,
            "photon-weighted fit" * bool(self.survey.level.gain),
            "hybrid TV" + " in opponent colours" * self._in_opponent_colours,
            "texture passes",
            "refining network" * self._refines,
        ]
        return f"auto ({', '.join(filter(None, steps))})"

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        stray, painted = sum(tile.spikes for tile in solved), sum(tile.painted for tile in solved)
        lines = [
            f"{stray:,} samples are sharper than the blur or a lens allows, like hot or dead pixels, and are left out",
            f"{painted:,} pixels are sharper than the blur allows, like a date stamp or a border, and stay as they are",
        ]
        return super().notices(solved) + list(compress(lines, (stray, painted)))
