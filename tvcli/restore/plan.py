"""Settle, once for a plane, everything that the request leaves open."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.problem import Problem
from tvcli.core.regularisers import TotalVariation
from tvcli.estimate.patch import Patch
from tvcli.estimate.weight import cross_validated_mu, robust_mu, typical_mu
from tvcli.restore import auto, models, unknown
from tvcli.restore.plane import Plane, Units
from tvcli.restore.request import Request
from tvcli.restore.survey import Survey, survey
from tvcli.solvers.registry import SOLVERS


@dataclass(frozen=True, eq=False)
class Plan:
    """How to solve each tile of a plane.

    Attributes:
        units: What the solver's numbers mean.
        weight: μ, or ε for a constrained fit, with white at 1.
        found: The noise; None if nothing depends on it.
        counted: The iterations are a schedule, so running them all is no failure to converge.
    """

    request: Request
    kernel: Array
    white: float
    units: Units
    weight: float
    found: Survey | None
    tol: float
    max_iter: int
    counted: bool

    def weight_for(self, share: float) -> float:
        """Return the weight in the solver's units, for a tile with this share of the plane's known samples."""
        ratio = self.units.scale / self.white
        if self.request.fit == "ball":
            return self.weight / ratio * math.sqrt(share)
        return self.weight if self.request.fit in ("l1", "kl") else self.weight * ratio


def settle(
    plane: Plane,
    request: Request,
    kernel: Array,
    estimate: unknown.Estimate | None,
    white: float,
    progress: Callable[[float], None],
) -> Plan:
    """Choose the weight and the stopping rule. `estimate` is there if the kernel was estimated."""
    entry, automatic = SOLVERS[request.solver], request.model == "auto"
    weight = request.epsilon if request.fit == "ball" else request.mu
    found, units, iterations = None, Units(0.0, white), entry.max_iter
    if weight is None or automatic:
        robust = automatic or request.fit == "l1"
        found = survey(plane, kernel, request.periodic, request.noise, white, robust=robust)
        if estimate is not None:
            found = unknown.allowing_for(estimate, found)
        known_share = plane.known_count / plane.pixels.size * (1 - found.impulses.share * robust)
        iterations = auto.iterations(found.level.sigma, kernel, known_share)
        if weight is None:
            weight = _automatic_weight(plane, request, kernel, estimate, found, white, iterations, progress)
        # A solver's keys are meant for white at 1. Photon counts start at 0.
        if automatic or all(request.sources[option.name] == "default" for option in entry.parameters):
            units = found.units._replace(offset=0.0) if request.fit == "kl" else found.units
    if automatic and request.tol is None:
        max_iter = min(request.max_iter or iterations, iterations)
        return Plan(request, kernel, white, units, weight, found, 0.0, max_iter, counted=max_iter == iterations)
    tol = entry.model_tol.get(request.model, entry.tol) if request.tol is None else request.tol
    return Plan(request, kernel, white, units, weight, found, tol, request.max_iter or entry.max_iter, counted=False)


def _automatic_weight(
    plane: Plane,
    request: Request,
    kernel: Array,
    estimate: unknown.Estimate | None,
    found: Survey,
    white: float,
    iterations: int,
    progress: Callable[[float], None],
) -> float:
    sigma, ratio = found.level.sigma, found.units.scale / white
    if request.fit == "ball":
        return models.automatic_epsilon(sigma * ratio, plane.known_count) * math.sqrt(request.smooth)
    if request.fit == "l1":
        return robust_mu(sigma, found.impulses.share, kernel, plane.pixels.shape[-1]) / request.smooth
    if estimate is not None:
        mu = unknown.weight(estimate, found)
    else:
        trials = [_trial(patch, request, kernel, found) for patch in found.trials]
        mu = cross_validated_mu(trials, sigma, typical_mu(sigma, kernel), iterations, progress)
    if request.fit == "kl":
        # Near the fit, the divergence is the squared residual over twice the intensity.
        mean = sum(float(patch.image.mean()) for patch in found.trials) / len(found.trials)
        return mu * max(mean + found.units.offset / found.units.scale, sigma**2) / request.smooth
    return (mu if request.model == "auto" else models.automatic_mu(request, mu)) / ratio / request.smooth


def _trial(patch: Patch, request: Request, kernel: Array, found: Survey) -> Problem:
    """Pose a problem for cross-validation, which supplies its weight."""
    frame = Frame.around(patch.size, kernel, found.periodic)
    if request.model == "auto":
        return auto.pose(patch, frame, kernel, found, 1.0)
    weights = patch.weights
    if request.fit == "kl" and (variance := auto.relative_variance(patch, found)) is not None:
        weights = patch.counted / variance
    return frame.problem(patch.image, weights, kernel, L2(1.0), TotalVariation(request.tv == "iso"))
