"""A named model, solved as it is written. Only what the request leaves open is chosen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.fidelities import L1, L2, Ball, Fidelity, GradientL2, KullbackLeibler
from tvcli.core.frames import Frame
from tvcli.core.light import LinearLight, white_of
from tvcli.core.plane import Patch, Plane
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity
from tvcli.core.problem import Prior, Problem
from tvcli.core.specs import Blur
from tvcli.errors import InputError
from tvcli.estimate.survey import Survey, survey_plane
from tvcli.estimate.weight import Progress, harm_of, held_out_mu, minimiser, robust_mu
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step, solve
from tvcli.solvers.registry import MODELS, SOLVERS

_WEIGHTED = {"l2": L2, "l1": L1, "kl": KullbackLeibler, "gradient": GradientL2}
# Sample-iterations from which loading Numba pays: for one command, and in a program that may call again.
_WORK_FOR_A_COMMAND, _WORK_FOR_A_LIBRARY = 3e7, 1e6
_TYPICAL_ITERATIONS = {"tvl2": 30, "hybrid": 60}
# With an automatic weight a picture is wanted, not an optimum, so stop once it no longer changes visibly.
_VISIBLE_CHANGE = 7e-4
# The largest tap of a kernel that blurs little.
_SLIGHT_BLUR = 0.25
# Up to this harm, a result is nearer to the truth than its input.
_USEFUL, _TRIAL_ITERATIONS = 0.7, 60


class NamedModel(Method):
    # The best weight only keeps the model from doing harm.
    is_idle = False

    @staticmethod
    def takes(request: Request) -> bool:
        return MODELS[request.model].named

    @staticmethod
    def compiles(request: Request, samples: int, short_lived: bool) -> bool:
        iterations = _TYPICAL_ITERATIONS.get(request.model, 120) if request.solver == "adm" else 240
        if request.tol is not None and request.tol < SOLVERS[request.solver].tol:
            iterations = request.iteration_limit
        return samples * iterations >= (_WORK_FOR_A_COMMAND if short_lived else _WORK_FOR_A_LIBRARY)

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey | None:
        if request.weight is not None or not SOLVERS[request.solver].weighted:
            return None
        white = white_of(plane.pixels.dtype, request.data_range)
        return survey_plane(plane, blur, request.periodic, request.noise, white, robust=request.fit == "l1")

    def choose(self, progress: Progress) -> None:
        request, survey = self.request, self.survey
        # A solver's keys are meant for white at 1. Photon counts start at 0.
        if survey and not request.tunes_solver:
            self.units = survey.units._replace(offset=0.0) if request.fit == "kl" else survey.units
        if self.blur.linear:
            self.units = LinearLight(*(self.units if self.units.may_be_encoded else self.units.from_black()))
        if survey is None:
            return
        self.weight = self._automatic_weight(survey, progress)
        if request.tol is None and (request.solver, request.fit) == ("adm", "l2"):
            self.tol = _VISIBLE_CHANGE

    def _trials(self, survey: Survey, patches: Sequence[Patch]) -> list[Problem]:
        return [self._trial(patch, Frame.around(patch.size, self.kernel, survey.periodic)) for patch in patches]

    def _trial(self, patch: Patch, frame: Frame) -> Problem:
        assert self.survey
        weights = patch.weights
        if self.request.fit == "kl" and (variance := self.survey.level.variance_map(patch.image)) is not None:
            weights = patch.counted / variance
        return frame.problem(patch.image, weights, self.kernel, L2(1.0), TotalVariation(self.request.tv == "iso"))

    def _automatic_weight(self, survey: Survey, progress: Progress) -> float:
        request, kernel, sigma, ratio = self.request, self.kernel, survey.level.sigma, survey.units.scale / self.white
        # A named model's solve is light, so its choice gets half the windows.
        best_mu = cache(partial(self.best_mu, survey.trials[::2], self._trial, progress))
        if request.fit == "ball":
            known = self.plane.known_count
            deviation = self._harmless(automatic_epsilon(sigma, known) / math.sqrt(known or 1), best_mu, progress)
            return deviation * math.sqrt(known * request.smooth) * ratio
        if request.fit == "l1":
            mu = robust_mu(sigma, survey.impulses.share, kernel, self.plane.pixels.shape[-1])
            # Held-out samples cannot show an impulse that survives in its own pixel, as it may under slight blur.
            if not self.blur.verdict and kernel.taps.max() < _SLIGHT_BLUR:
                mu = held_out_mu(self._trials(survey, survey.raw_trials), mu, progress)
            return self._harmless(mu, best_mu, progress) / request.smooth
        if request.fit == "kl":
            # Near the fit, the divergence is the squared residual over twice the intensity.
            mean = sum(float(patch.image.mean()) for patch in survey.trials) / len(survey.trials)
            return best_mu() * max(mean + survey.units.offset / survey.units.scale, sigma**2) / request.smooth
        return self._harmless(automatic_mu(request, best_mu()), best_mu, progress) / ratio / request.smooth

    def _harmless(self, weight: float, best_mu: Callable[[], float], progress: Progress) -> float:
        """Return this weight, in natural units and with ε for one sample, or another if it would do harm.

        Objectives unlike TV/L2 can, where there is little blur to remove. A fit of differences can anywhere.
        """
        request, survey, is_gradient = self.request, self.survey, self.request.fit == "gradient"
        assert survey
        is_like_tvl2 = request.fit == "l2" and request.model != "wavelet"
        gains_anyway = self.kernel.taps.max() < _SLIGHT_BLUR or survey.impulses.share or survey.known_share < 0.99
        if not is_gradient and (is_like_tvl2 or gains_anyway):
            return weight

        def restore(problem: Problem, weight: float) -> Array:
            samples = (
                problem.data.size
                if problem.weights is None
                else np.broadcast_to(problem.weights, problem.data.shape).sum()
            )
            fidelity = fidelity_of(request, weight * math.sqrt(samples) if request.fit == "ball" else weight)
            posed, entry = (
                replace(problem, fidelity=fidelity, prior=prior_of(request), span=1.0),
                SOLVERS[request.solver],
            )
            keys = {} if request.tunes_solver else request.parameters
            return solve(posed, request.solver, keys, tol=entry.tol, max_iter=_TRIAL_ITERATIONS).image

        harm = harm_of(restore, self._trials(survey, survey.trials[::2]), best_mu())
        if is_gradient:
            weight = minimiser(harm, weight, 1.6, progress)
            if harm(weight) > _USEFUL:
                raise InputError(
                    f"--solver {request.solver} would not improve this picture at any weight: it fits differences, "
                    "which costs contrast unless the blur is strong and the noise faint; use --solver adm, or give --mu"
                )
        elif harm(weight) > _USEFUL:
            weight = minimiser(harm, weight, 2.5, progress)
            self.is_idle = harm(weight) > 0.95
        return weight

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        request, (patch, frame) = self.request, self.read(job.tile)
        fidelity = fidelity_of(request, self.solver_weight(count(patch.counted) / self.plane.known_count))
        image = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        problem = frame.problem(image, patch.weights, self.kernel, fidelity, prior_of(request))
        solution = self.run_solver(problem, frame, job)
        is_chosen = request.fit == "kl" and self.sources["mu"] == "estimate"
        x = _keeping_brightness(problem, solution.image) if is_chosen else solution.image
        is_counted_out = request.tol is None and not SOLVERS[request.solver].weighted
        return frame.crop(x), Solved(solution.converged or is_counted_out, solution.history)

    def measure(self, problem: Problem, x: Array) -> Step:
        if not SOLVERS[self.request.solver].weighted:
            problem = replace(
                problem, fidelity=KullbackLeibler(1.0), prior=TotalVariation(scales=(0.0,) * len(problem.shape))
            )
        return super().measure(problem, x)

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        request, lines = self.request, super().notices(solved)
        if request.fit == "kl" and self.plane.extremes[0] < 0:
            lines.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
        if request.fit != "l1" and self.survey and self.survey.impulses.share:
            lines.append(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
        if self.is_idle:
            lines.append(f"{self.title()} cannot improve this picture, and changes it little; use --model auto")
        return lines


def prior_of(request: Request) -> Prior:
    if request.model == "wavelet":
        frame = RedundantHaar if request.parameters["frame"] == "redundant" else OrthogonalHaar
        return WaveletSparsity(frame(request.parameters["levels"]), request.parameters["form"] == "synthesis")
    prior = TotalVariation(request.tv == "iso", request.parameters.get("lambda", 1.0))
    if isinstance(request.blur, Blur) and request.in_depth:
        return replace(prior, scales=(request.blur.kernel.z_scale or 1.0, 1.0, 1.0))
    return prior


def fidelity_of(request: Request, weight: float) -> Fidelity:
    """`weight` is ε for a constrained fit, and μ otherwise."""
    return Ball(weight) if request.fit == "ball" else _WEIGHTED[request.fit](weight)


def automatic_mu(request: Request, mu: float) -> float:
    """Convert the best weight for total variation into the one for this model and solver."""
    # The offsets matter at high noise, where these objectives would lose brightness or contrast at a small μ.
    if request.fit == "gradient":
        return 1.5 * mu + 150
    if request.model == "wavelet":
        if request.parameters["frame"] == "orthogonal":
            return 0.6 * mu
        return (2 if request.parameters["form"] == "analysis" else 1) * mu + 40
    return mu * (1 + 1.2 * (1 - float(request.parameters.get("lambda", 1))))


def automatic_epsilon(sigma: float, observed: int) -> float:
    """Return the radius that holds the noise of this many samples almost surely (Afonso et al. 2011)."""
    return sigma * math.sqrt(observed + 8 * math.sqrt(observed))


def _keeping_brightness(problem: Problem, x: Array) -> Array:
    """At the optimum, TV has taken TV(x)/μ from the total count. Give it back."""
    weights = 1 if problem.weights is None else problem.weights
    predicted, observed = (
        float(np.sum(image * weights, dtype=np.float64)) for image in (problem.blur.apply(x), problem.data)
    )
    return x * (observed / predicted) if predicted > 0 else x
