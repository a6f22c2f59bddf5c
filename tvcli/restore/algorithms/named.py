"""A named model, solved as it is written. Only what the request leaves open is chosen."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.fidelities import KullbackLeibler
from tvcli.core.flux import keep_flux
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.units import LinearLight, Units
from tvcli.estimate.weight import Progress
from tvcli.restore.algorithms.named_weight import plane_weight, scales_of, volume_weight
from tvcli.restore.algorithms.objectives import fidelity_of, prior_of
from tvcli.restore.algorithms.solving import read_tile, run_solver, traced, with_span_of_image
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, ImagePlan, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step
from tvcli.solvers.registry import SOLVERS

# A relative change, by trial. With an automatic weight a picture is wanted, not an optimum, so `adm` stops once it no
# longer changes visibly.
_VISIBLE_CHANGE = 7e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedPlan(ImagePlan):
    """If it `is_idle`, the best weight only keeps the model from doing harm."""

    is_idle: bool = False


def plan(measurement: Measurement, request: Request, progress: Progress) -> NamedPlan:
    """Choose the weight, unless it is given."""
    weight, noise, tol, is_idle = request.weight or 0.0, request.noise, request.tolerance, False
    units = Units(0.0, measurement.white)
    if request.needs_weight:
        natural = measurement.image.natural_units
        if request.fit == "kl":
            natural = natural._replace(offset=0.0)  # photon counts start at 0
        if not request.tunes_solver:  # whose keys are meant for white at 1
            units = natural
        if measurement.image.is_volume:
            weight, noise = volume_weight(measurement, request, natural, progress)
        else:
            assert measurement.noise is not None
            weight, is_idle = plane_weight(measurement, request, progress)
            noise = request.noise or measurement.noise.as_spec(measurement.white)
            if request.tol is None and request.solver == "adm" and request.fit == "l2":
                tol = _VISIBLE_CHANGE
    if measurement.model.linear:
        units = LinearLight(*(units if units.may_be_encoded else units.from_black()))
    return NamedPlan(
        request=request,
        measurement=measurement,
        noise=noise,
        units=units,
        weight=weight,
        tol=tol,
        max_iter=request.iteration_limit,
        footprint=Footprint(SOLVERS[request.solver].arrays),
        is_idle=is_idle,
    )


def solve(plan: NamedPlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, solved, and how that went."""
    request, measurement, has_prior = plan.request, plan.measurement, SOLVERS[plan.request.solver].weighted
    patch, domain = read_tile(plan, job)
    fidelity = fidelity_of(request, plan.solver_weight(count(patch.counted) / measurement.image.known_count))
    data = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
    problem = domain.problem(
        data, patch.weights, measurement.kernel, fidelity, prior_of(request, scales_of(measurement))
    )
    if request.needs_weight or job.tile.window != job.tile.core:
        problem = with_span_of_image(plan, problem)

    def tracer(problem: Problem, x: Array) -> Step:
        if not has_prior:
            nothing = TotalVariation(scales=(0.0,) * len(problem.shape))
            problem = replace(problem, fidelity=KullbackLeibler(1.0), prior=nothing)
        return traced(plan, job, domain, problem, x)

    solution = run_solver(plan, problem, job, tracer)
    x = solution.image
    if request.fit == "kl" and request.needs_weight:
        # At the optimum, TV has taken TV(x)/μ from the total count. Give it back.
        weights = 1 if problem.weights is None else problem.weights
        observed, predicted = (
            np.sum(each * weights, dtype=np.float64) for each in (problem.data, problem.blur.forward(x))
        )
        keep_flux(x, wanted=float(observed), held=float(predicted))
    is_counted_out = request.tol is None and not has_prior
    return domain.crop(x), Solved(solution.converged or is_counted_out, solution.history)
