"""`auto` for a photograph: weighted least squares on the samples that can be trusted, hybrid TV, texture, a network."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.light import OPPONENT, Limits, white_of
from tvcli.core.plane import Patch, Plane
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
from tvcli.restore.passes.refiner import refined, refiner_maps
from tvcli.restore.passes.starts import border_start, highlight_start
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.restore.request import Request

# The share of first-order TV. With little noise and no blur the prior only bridges holes, which curves do better.
_FIRST_ORDER, _FIRST_ORDER_IN_HOLES = 0.85, 0.2
# Colour differences cost this many times as much as differences in brightness.
_CHROMA = 2.5
_TO_RGB = OPPONENT.T / [1, _CHROMA, _CHROMA]
# The best weight falls with the noise about as variance to this power.
_TRUST = -0.7
# In natural units: the noise that may be the picture's own grain, and that assumed in a clean picture.
_GRAIN, _CLEAN_SIGMA = 0.02, 0.002
_VIEWED_PIXELS, _MOST_VIEWS = 1 << 20, 4


class Photograph(Method):
    survey: Survey
    # The iterations are a schedule, so running them all is no failure to converge.
    scheduled = False

    @staticmethod
    def takes(request: Request) -> bool:
        return request.model == "auto"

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
        return min(1 + 6 * border, 2.5) * min(max(math.sqrt(1e6 / math.prod(self.plane.size)), 0.55), 1)

    @property
    def _in_opponent_colours(self) -> bool:
        return self.plane.pixels.shape[-1] == 3 and not self.kernel.mixes_channels

    @property
    def uses_network(self) -> bool:
        """The networks know grey and RGB."""
        is_known = self.plane.pixels.shape[-1] == 1 or self._in_opponent_colours
        return is_known and self.request.parameters["network"] == "on"

    @property
    def _refines(self) -> bool:
        return self.uses_network and not self.kernel.is_identity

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
        (patch, frame), sigma, tick = self.read(job.tile), self.survey.level.sigma, partial(job.progress, 0.0)
        limits = self.plane.limits(self.units, self.plane.precision)
        patch, spiked = self.cleaned(patch, limits)
        problem = self.pose(patch, frame, L2(self.solver_weight(), limits), self.request.tv == "iso")
        solution = self.run_solver(replace(problem, start=border_start(problem, patch, frame, self.kernel)), frame, job)
        if (start := highlight_start(problem, solution.image, sigma, tick)) is not None:
            solution = self.run_solver(replace(problem, start=start), frame, job)
        picture = self.finish(problem, solution.image, patch, frame, tick)
        if self.survey.counts_photons:
            picture = np.maximum(picture, limits.floor)
        stray = count(spiked[:, *job.tile.within(job.tile.core)])
        solved = Solved(solution.converged or self.scheduled, solution.history, stray)
        return picture, solved

    def finish(self, problem: Problem, smooth: Array, patch: Patch, frame: Frame, tick: Callable[[], None]) -> Array:
        """Run the passes that follow the TV solve, and return the picture."""
        sigma, levels = self.survey.level.sigma * math.sqrt(self.request.smooth), None
        if (variance := self.survey.level.variance_map(patch.image)) is not None:
            variance = variance.mean(axis=0)
            levels = np.roll(frame.extend(variance), -SIDE // 2, (0, 1)).astype(np.float32)
        if problem.blur.is_identity and patch.known is not None:
            smooth = with_holes_filled(problem, smooth, frame.embed(patch.known), sigma, tick)
        x = with_texture(problem, smooth, sigma, levels, tick)
        if not self._refines:
            return frame.crop(self.picture(problem, x))
        level = np.full(patch.size, sigma, np.float32) if variance is None else sigma * np.sqrt(variance)
        maps = refiner_maps(problem, frame, smooth, x, sigma, level)
        return np.asarray(frame.crop(self.picture(problem, x)) + refined(maps, patch.size, self.views, tick))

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
        stray = sum(tile.spikes for tile in solved)
        line = (
            f"{stray:,} samples are sharper than the blur or a lens allows, like hot or dead pixels, and are left out"
        )
        return super().notices(solved) + [line] * bool(stray)
