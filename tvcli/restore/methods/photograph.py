"""`auto` for a photograph: weighted least squares on the samples that can be trusted, hybrid TV, then texture."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.light import white_of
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
from tvcli.restore.passes.starts import border_start, highlight_start
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.restore.request import Request

# The share of first-order TV. With little noise and no blur the prior only bridges holes, which curves do better.
_FIRST_ORDER, _FIRST_ORDER_IN_HOLES = 0.85, 0.2
# Colour differences cost this many times as much as differences in brightness.
_CHROMA = 2.5
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_TO_RGB = _OPPONENT.T / [1, _CHROMA, _CHROMA]
# The best weight falls with the noise about as variance to this power.
_TRUST = -0.7
# In natural units: the noise that may be the picture's own grain, and that assumed in a clean picture.
_GRAIN, _CLEAN_SIGMA = 0.02, 0.002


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

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        (patch, frame), sigma, tick = self.read(job.tile), self.survey.level.sigma, partial(job.progress, 0.0)
        limits = self.plane.limits(self.units, self.plane.precision)
        patch = without_impulses(patch, self.survey.impulses, limits, self.kernel, self.request.periodic)
        patch = patch.without(spiked := spikes(patch.image, self.kernel, sigma))
        problem = self.pose(patch, frame, L2(self.solver_weight(), limits), self.request.tv == "iso")
        solution = self.run_solver(replace(problem, start=border_start(problem, patch, frame, self.kernel)), frame, job)
        if (start := highlight_start(problem, solution.image, sigma, tick)) is not None:
            solution = self.run_solver(replace(problem, start=start), frame, job)
        x = self.finish(problem, solution.image, patch, frame, tick)
        if self.survey.level.gain and self.survey.level.relative_variance(np.array(limits.floor)) < 0.25:
            # The darkest samples have next to no noise, so they caught no photons, and nothing is darker.
            x = problem.blur.from_data(np.maximum(problem.blur.to_data(x), limits.floor))
        stray = count(spiked[:, *job.tile.within(job.tile.core)])
        solved = Solved(solution.converged or self.scheduled, solution.history, stray)
        return frame.crop(self.picture(problem, x)), solved

    def finish(self, problem: Problem, x: Array, patch: Patch, frame: Frame, tick: Callable[[], None]) -> Array:
        """Run the passes that follow the TV solve. `x` stays on the frame, in the colour basis of the problem."""
        sigma, levels = self.survey.level.sigma * math.sqrt(self.request.smooth), None
        if (variance := self.survey.level.variance_map(patch.image)) is not None:
            levels = np.roll(frame.extend(variance.mean(axis=0)), -SIDE // 2, (0, 1)).astype(np.float32)
        if problem.blur.is_identity and patch.known is not None:
            x = with_holes_filled(problem, x, frame.embed(patch.known), sigma, tick)
        return with_texture(problem, x, sigma, levels, tick)

    def title(self) -> str:
        steps = [
            "impulses left out" * bool(self.survey.impulses.share),
            "known pixels kept" * self.keeps_known,
            "photon-weighted fit" * bool(self.survey.level.gain),
            "hybrid TV" + " in opponent colours" * self._in_opponent_colours,
            "texture passes",
        ]
        return f"auto ({', '.join(filter(None, steps))})"

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        stray = sum(tile.spikes for tile in solved)
        line = f"{stray:,} samples are sharper than the blur allows, like hot or dead pixels, and are left out"
        return super().notices(solved) + [line] * bool(stray)
