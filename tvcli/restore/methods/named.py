"""A named model, solved as it is written. Only what the request leaves open is chosen."""

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.fidelities import L1, L2, Ball, Fidelity, GradientL2, KullbackLeibler
from tvcli.core.frames import Frame
from tvcli.core.light import white_of
from tvcli.core.plane import Patch, Plane
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity
from tvcli.core.problem import Prior, Problem
from tvcli.core.specs import Blur
from tvcli.estimate.survey import Survey, survey_plane
from tvcli.estimate.weight import Progress, held_out_mu, robust_mu
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.registry import MODELS, SOLVERS

_WEIGHTED = {"l2": L2, "l1": L1, "kl": KullbackLeibler, "gradient": GradientL2}
# Sample-iterations from which loading Numba pays: for one command, and in a program that may call again.
_WORK_FOR_A_COMMAND, _WORK_FOR_A_LIBRARY = 3e7, 1e6
_TYPICAL_ITERATIONS = {"tvl2": 30, "hybrid": 60}
# With an automatic weight a picture is wanted, not an optimum, so stop once it no longer changes visibly.
_VISIBLE_CHANGE = 7e-4


class NamedModel(Method):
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
        if request.weight is not None:
            return None
        white = white_of(plane.pixels.dtype, request.data_range)
        return survey_plane(plane, blur, request.periodic, request.noise, white, robust=request.fit == "l1")

    def choose(self, progress: Progress) -> None:
        request, survey = self.request, self.survey
        if survey is None:
            return
        # A solver's keys are meant for white at 1. Photon counts start at 0.
        if not request.tunes_solver:
            self.units = survey.units._replace(offset=0.0) if request.fit == "kl" else survey.units
        self.weight = self._automatic_weight(survey, progress)
        if request.tol is None and (request.solver, request.fit) == ("adm", "l2"):
            self.tol = _VISIBLE_CHANGE

    def _automatic_weight(self, survey: Survey, progress: Progress) -> float:
        request, kernel, sigma, ratio = self.request, self.kernel, survey.level.sigma, survey.units.scale / self.white

        def trial(patch: Patch, frame: Frame) -> Problem:
            weights = patch.weights
            if request.fit == "kl" and (variance := survey.level.variance_map(patch.image)) is not None:
                weights = patch.counted / variance
            return frame.problem(patch.image, weights, kernel, L2(1.0), TotalVariation(request.tv == "iso"))

        if request.fit == "ball":
            return automatic_epsilon(sigma * ratio, self.plane.known_count) * math.sqrt(request.smooth)
        if request.fit == "l1":
            mu = robust_mu(sigma, survey.impulses.share, kernel, self.plane.pixels.shape[-1])
            # Held-out samples cannot show an impulse that survives in its own pixel, as it may under slight blur.
            if not self.blur.verdict and kernel.taps.max() < 0.25:
                trials = [trial(raw, Frame.around(raw.size, kernel, survey.periodic)) for raw in survey.raw_trials]
                mu = held_out_mu(trials, mu, progress)
            return mu / request.smooth
        # A named model's solve is light, so its choice gets half the windows.
        mu = self.best_mu(survey.trials[::2], trial, progress)
        if request.fit == "kl":
            # Near the fit, the divergence is the squared residual over twice the intensity.
            mean = sum(float(patch.image.mean()) for patch in survey.trials) / len(survey.trials)
            return mu * max(mean + survey.units.offset / survey.units.scale, sigma**2) / request.smooth
        return automatic_mu(request, mu) / ratio / request.smooth

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        request, (patch, frame) = self.request, self.read(job.tile)
        fidelity = fidelity_of(request, self.solver_weight(count(patch.counted) / self.plane.known_count))
        image = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        problem = frame.problem(image, patch.weights, self.kernel, fidelity, prior_of(request))
        solution = self.run_solver(problem, frame, job)
        x = _keeping_brightness(problem, solution.image) if request.fit == "kl" and self.survey else solution.image
        return frame.crop(x), Solved(solution.converged, solution.history)

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        request, lines = self.request, super().notices(solved)
        if request.fit == "kl" and self.plane.extremes[0] < 0:
            lines.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
        if request.fit != "l1" and self.survey and self.survey.impulses.share:
            lines.append(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
        return lines


def prior_of(request: Request) -> Prior:
    if request.model == "wavelet":
        frame = RedundantHaar if request.parameters["frame"] == "redundant" else OrthogonalHaar
        return WaveletSparsity(frame(request.parameters["levels"]), request.parameters["form"] == "synthesis")
    return TotalVariation(request.tv == "iso", request.parameters.get("lambda", 1.0))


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
