"""Settle, once for a plane, everything that the request leaves open."""

import math
from dataclasses import dataclass, replace

from tvcli.core.arrays import Array, white_of
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.plane import Patch, Plane, Units
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.estimate.noise.level import NoiseLevel
from tvcli.estimate.survey import Survey, survey
from tvcli.estimate.weight import Progress, cross_validated_mu, held_out_mu, robust_mu, typical_mu
from tvcli.restore import auto, models, unknown
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# The noise assumed in a clean picture, in natural units.
_CLEAN_SIGMA = 0.002
# Cross-validation on fewer samples is a lottery.
_FEWEST_TO_VALIDATE = 400
# With an automatic weight a picture is wanted, not an optimum, so stop once it no longer changes visibly.
_VISIBLE_CHANGE = 7e-4


@dataclass(frozen=True, eq=False)
class Plan:
    """How to solve each tile of a plane.

    Attributes:
        units: What the solver's numbers mean.
        weight: μ, or ε for a constrained fit, with white at 1.
        found: The noise; None if nothing depends on it.
        counted: The iterations are a schedule, so running them all is no failure to converge.
        keeps_known: The picture is clean, so only its holes change.
    """

    request: Request
    kernel: Array
    white: float
    units: Units
    weight: float
    tol: float
    max_iter: int
    found: Survey | None = None
    counted: bool = False
    keeps_known: bool = False

    def weight_for(self, share: float) -> float:
        """Return the weight in the solver's units, for a tile with this share of the plane's known samples."""
        ratio = self.units.scale / self.white
        if self.request.fit == "ball":
            return self.weight / ratio * math.sqrt(share)
        return self.weight if self.request.fit in ("l1", "kl") else self.weight * ratio


def settle(
    plane: Plane, request: Request, kernel: Array, estimate: unknown.Estimate | None, progress: Progress
) -> Plan:
    """Choose the weight and the stopping rule. `estimate` is there if the kernel was estimated."""
    entry, automatic = SOLVERS[request.solver], request.model == "auto"
    white, weight = white_of(plane.pixels.dtype, request.data_range), request.weight
    tol = entry.tol if request.tol is None else request.tol
    plan = Plan(request, kernel, white, Units(0.0, white), weight or 0.0, tol, request.max_iter or entry.max_iter)
    if weight is not None and not automatic:
        return plan
    found = survey(plane, kernel, request.periodic, request.noise, white, robust=automatic or request.fit == "l1")
    if estimate is not None:
        found = unknown.allowing_for(estimate, found)
    if automatic and request.task == "inpaint" and kernel.size == 1 and weight is None and _is_clean(request, found):
        found = replace(found, level=NoiseLevel(_CLEAN_SIGMA))
        plan = replace(plan, keeps_known=True)
    plan = replace(plan, found=found)
    # A solver's keys are meant for white at 1. Photon counts start at 0.
    if automatic or all(request.sources[option.name] == "default" for option in entry.parameters):
        plan = replace(plan, units=found.units._replace(offset=0.0) if request.fit == "kl" else found.units)
    if weight is None:
        plan = replace(plan, weight=_automatic_weight(plane, plan, found, estimate, progress))
    if request.tol is None and (request.solver, request.fit, weight) == ("adm", "l2", None):
        plan = replace(plan, tol=_VISIBLE_CHANGE)
    if automatic and request.tol is None:
        count = round(auto.iterations(found, kernel) * auto.effort(plane.size, kernel))
        plan = replace(plan, tol=0.0, max_iter=min(plan.max_iter, count), counted=plan.max_iter >= count)
    return plan


def _is_clean(request: Request, found: Survey) -> bool:
    if request.noise is not None:
        return request.noise == Noise()
    return found.level.sigma < auto.GRAIN and not found.impulses.share


def _automatic_weight(
    plane: Plane, plan: Plan, found: Survey, estimate: unknown.Estimate | None, progress: Progress
) -> float:
    request, kernel, sigma, ratio = plan.request, plan.kernel, found.level.sigma, found.units.scale / plan.white
    if request.fit == "ball":
        return models.automatic_epsilon(sigma * ratio, plane.known_count) * math.sqrt(request.smooth)
    if request.fit == "l1":
        mu = robust_mu(sigma, found.impulses.share, kernel, plane.pixels.shape[-1])
        # Held-out samples cannot show an impulse that survives in its own pixel, as it may under slight blur.
        if estimate is None and kernel.max() < 0.25:
            mu = held_out_mu([_trial(patch, request, kernel, found) for patch in found.raw_trials], mu, progress)
        return mu / request.smooth
    mu = typical_mu(sigma, kernel)
    if estimate is not None:
        mu = unknown.weight(estimate, found)
    # Cross-validation takes any error that is not white for signal.
    elif not (plan.keeps_known or found.level.kind != "white" or plane.known_count < _FEWEST_TO_VALIDATE):
        # A named model's solve is lighter, so its choice gets half the windows.
        patches = found.trials if request.model == "auto" else found.trials[::2]
        trials = [_trial(patch, request, kernel, found) for patch in patches]
        mu = cross_validated_mu(trials, sigma, mu, auto.iterations(found, kernel), progress)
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
