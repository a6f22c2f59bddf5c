"""A posed problem through the driver, with its weight chosen if need be, and the result in the user's units."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L2, KullbackLeibler, Pointwise
from tvcli.core.priors.by_prox import ByProx
from tvcli.core.problem import Problem
from tvcli.core.runtime.engine import compiled
from tvcli.errors import Doubt, counted
from tvcli.estimate.any_weight import chosen_weight
from tvcli.restore.inverse.posing import Posed, Terms, pose
from tvcli.restore.methods.objectives import noise_radius
from tvcli.restore.request import Request
from tvcli.restore.result import Result
from tvcli.solvers import driver
from tvcli.solvers.driver import Solution, Step
from tvcli.solvers.registry import MODELS, SOLVERS

OPTIONS = ("model", "solver", "mu", "epsilon", "noise", "tv", "boundary", "tol", "max_iter", "set")

# The default stop: an estimate of the share by which the objective lies over its optimum, and the most iterations.
_GAP = 6e-4
_MOST_ITERATIONS = 5000
# A prior of the user's own has no objective, so the change of x stops it. A denoiser may never settle.
_TOL_OF_PROX = 3e-5
_MOST_ITERATIONS_OF_PROX = 1000
# The solves that weights are tried with stop so many times sooner, or after so many iterations.
_ROUGHER = 5
_TRIAL_ITERATIONS = 200
# With fewer unknowns, the fused loops do not repay loading Numba.
_FEWEST_TO_COMPILE = 10_000

Callback = Callable[[Array, Step], object]


def solve(terms: Terms, request: Request, callback: Callback | None, trace: bool) -> Result:
    """Solve a user's problem."""
    started, posed = time.perf_counter(), pose(terms, request)
    has_weight = SOLVERS[request.solver].weighted
    tol, gap, max_iter = _stop(posed)
    with compiled(math.prod(posed.problem.shape) >= _FEWEST_TO_COMPILE):
        weight = _chosen(posed) if request.needs_weight else (request.weight or 0.0) / posed.weight_unit
        problem = replace(posed.problem, fidelity=posed.fidelity(weight) if has_weight else KullbackLeibler(1.0))
        seconds, stops = {"choose": time.perf_counter() - started}, []

        def is_enough(image: Array, step: Step) -> bool:
            stops.append(bool(callback and callback(posed.as_given(image), dict(step))))
            return stops[-1]

        solution = driver.solve(
            problem,
            request.solver,
            posed.parameters,
            tol=tol,
            gap=gap,
            max_iter=max_iter,
            measure=(lambda problem, image: _traced(posed, problem, image)) if trace else None,
            is_enough=is_enough if callback else None,
        )
    seconds["solve"] = time.perf_counter() - started - seconds["choose"]

    settings: dict[str, Any] = {name: getattr(request, name) for name in OPTIONS if name != "set"}
    settings |= {"noise": request.noise and str(request.noise), "max_iter": max_iter, **request.parameters}
    sources = {name: request.sources[name] for name in settings}
    if request.needs_weight:
        settings[request.weight_name], sources[request.weight_name] = weight * posed.weight_unit, "estimate"
    is_converged = solution.converged or not (has_weight or request.tol is not None or any(stops))
    is_cut_short = not (is_converged or any(stops) or request.tol == 0)
    return Result(
        image=posed.as_given(solution.image),
        iterations=len(solution.history),
        converged=is_converged,
        history=solution.history,
        settings=settings,
        sources=sources,
        kernel=np.ones((1, 1)),
        summary=[_summary(posed, settings, len(solution.history))],
        notices=[Doubt(f"max_iter {max_iter} ended the run before it converged; raise it")] if is_cut_short else [],
        seconds=seconds,
    )


def _stop(posed: Posed) -> tuple[float, float, int]:
    """Return the driver's `tol`, `gap` and `max_iter`."""
    request = posed.request
    if not SOLVERS[request.solver].weighted:
        return request.tolerance, 0.0, request.iteration_limit
    if isinstance(posed.problem.prior, ByProx):
        return _TOL_OF_PROX if request.tol is None else request.tol, 0.0, request.max_iter or _MOST_ITERATIONS_OF_PROX
    return request.tol or 0.0, _GAP if request.tol is None else 0.0, request.max_iter or _MOST_ITERATIONS


def _sigma(posed: Posed) -> float | None:
    """Return the deviation of the given noise in each real number of the problem's data. Impulses have none."""
    noise, data = posed.request.noise, posed.problem.data
    if noise is None or noise.salt_pepper or noise.random_valued:
        return None
    variance = noise.sigma**2 + (posed.mean_datum / noise.photons if noise.photons else 0.0)
    variance *= posed.noise_gain / (len(data) * posed.data_unit**2)
    return math.sqrt(variance + (0.0 if noise.bsnr is None else float(data.var()) / 10 ** (noise.bsnr / 10))) or None


def _chosen(posed: Posed) -> float:
    """Return the weight in the problem's units. Without the noise, ε is the residual at the best μ."""
    request, problem, sigma = posed.request, posed.problem, _sigma(posed)
    is_ball, is_by_prox = request.fit == "ball", isinstance(problem.prior, ByProx)
    if is_ball and sigma:
        return noise_radius(sigma * math.sqrt(len(problem.data)), problem.data[0].size)
    solver = "pdhg" if is_by_prox or "pdhg" in MODELS[request.model].solvers else "salsa"
    # The result of a denoiser depends on its step.
    keys = {"beta": posed.parameters.get("beta")} if is_by_prox else {}

    def solving(trial: Problem, iterations: int | None) -> Solution:
        tol, gap = (
            (0.0, 0.0) if iterations else (_ROUGHER * _TOL_OF_PROX, 0.0) if is_by_prox else (0.0, _ROUGHER * _GAP)
        )
        return driver.solve(trial, solver, keys, tol=tol, gap=gap, max_iter=iterations or _TRIAL_ITERATIONS)

    mu = chosen_weight(problem, L2 if is_ball else cast("Callable[[float], Pointwise]", posed.fidelity), solving, sigma)
    return problem.residual(solving(replace(problem, fidelity=L2(mu)), None).image) if is_ball else mu


def _traced(posed: Posed, problem: Problem, image: Array) -> Step:
    step = {"residual": problem.residual(image) * posed.data_unit}
    if not SOLVERS[posed.request.solver].weighted:
        return step | {"objective": problem.fit(image) * posed.data_unit}
    return step if isinstance(problem.prior, ByProx) else step | {"objective": problem.objective(image) * posed.unit}


def _summary(posed: Posed, settings: dict[str, Any], iterations: int) -> str:
    request = posed.request
    prior = " with your prior" if isinstance(posed.problem.prior, ByProx) else ""
    parts = [f"{request.model}{prior} by {request.solver}"]
    if SOLVERS[request.solver].weighted:
        origin = "given" if not request.needs_weight else "from the noise" if _sigma(posed) else "cross-validated"
        parts.append(f"{request.weight_name} {settings[request.weight_name]:.4g} ({origin})")
    return ", ".join([*parts, counted(iterations, "iteration")])
