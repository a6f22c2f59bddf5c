"""The one loop that runs every solver: stopping, history, progress and divergence."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array, change_and_size
from tvcli.core.fidelities import L2, GradientL2
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.errors import DivergenceError, SettingError
from tvcli.solvers.descent import Descent
from tvcli.solvers.registry import SOLVERS

Parameters = Mapping[str, Any]
Step = dict[str, float]

# No restoration is this many times larger than its data.
_RUNAWAY = 1e6
# The stopping rule of the rough solve that fills in unobserved samples.
_FILL_TOL = 1e-3
_FILL_ITERATIONS = 40


class Iterate(NamedTuple):
    """What a solver yields after each iteration.

    Attributes:
        image: The estimate, which the solver must not change later. A solver that works in another space gives a
            function that makes it, valid until the next iteration, and its own `change`.
        change: The measure that `tol` bounds, if not ‖x − previous x‖ / max(‖previous x‖, 1).
        may_stop: False while a continuation or an unmet constraint forbids stopping.
        predicted: Ax, if the solver has it at hand. It is valid until the next iteration.
    """

    image: Array | Callable[[], Array]
    change: float | None = None
    may_stop: bool = True
    predicted: Array | None = None

    def picture(self) -> Array:
        """Return the estimate."""
        return self.image() if callable(self.image) else self.image


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iterate, on the problem's whole domain, with one step of `history` for each iteration."""

    image: Array
    converged: bool
    history: list[Step]


def solve(
    problem: Problem,
    solver: str,
    parameters: Parameters,
    *,
    tol: float,
    max_iter: int,
    progress: Callable[[Step], None] | None = None,
    measure: Callable[[Problem, Array], Step] | None = None,
    gap: float = 0.0,
    is_enough: Callable[[Array, Step], bool] | None = None,
) -> Solution:
    """Iterate until the change falls below `tol`, or `max_iter` times.

    The run also ends within about the share `gap` of the optimum, and when an iterate and its step `is_enough`.
    The registry supplies any `parameters` that are left out.
    Each step has `iteration`, `change` and `seconds`, and whatever `measure` adds; measuring is not timed.
    """
    started = time.perf_counter()
    parameters = {option.name: option.default for option in SOLVERS[solver].parameters} | dict(parameters)
    if not (problem.is_deconvolution or SOLVERS[solver].any_operator):
        able = ", ".join(name for name, entry in SOLVERS.items() if entry.any_operator)
        raise SettingError(f"--solver {solver} only undoes a convolution; use one of {able}")
    if not SOLVERS[solver].masks and problem.weights is not None:
        problem = completed(problem)
    iterates: Iterator[Iterate] = import_module(f"tvcli.solvers.{SOLVERS[solver].module}").iterate(problem, parameters)
    history: list[Step] = []
    previous, limit = problem.data if problem.is_deconvolution else problem.first_iterate(), math.inf
    descent = Descent(problem, gap)
    with np.errstate(over="ignore", invalid="ignore"):
        for iteration, current in enumerate(iterates, 1):
            change, size = current.change, 0.0
            if change is None:
                change, size = change_and_size(current.picture(), previous)
                change /= max(size, 1)
                previous, limit = current.picture(), min(limit, _RUNAWAY * max(size, 1))
            if not math.isfinite(change) or size > limit:
                raise _diverged(solver, parameters, iteration)
            paused = time.perf_counter()
            step: Step = {"iteration": iteration, "change": change, "seconds": paused - started}
            history.append(step | measure(problem, current.picture()) if measure else step)
            if progress:
                progress(step)
            is_stopped = is_enough is not None and is_enough(current.picture(), history[-1])
            started += time.perf_counter() - paused
            is_near = descent.is_due(iteration) and descent.has_ended(iteration, current.picture(), current.predicted)
            converged = (change < tol or is_near) and current.may_stop
            if converged or is_stopped or iteration >= max_iter:
                break
        image = current.picture()
    if not math.isfinite(image.sum()):
        raise _diverged(solver, parameters, len(history))
    return Solution(image, converged, history)


def _diverged(solver: str, parameters: Parameters, iteration: int) -> DivergenceError:
    keys = [option.name for option in SOLVERS[solver].parameters if parameters[option.name] != option.default]
    remedy = f"lower or leave out --set {', '.join(keys)}" if keys else "check --mu and the kernel"
    return DivergenceError(f"the solver {solver} diverged at iteration {iteration}; {remedy}")


def completed(problem: Problem) -> Problem:
    """Return a periodic, fully observed problem, whose unobserved samples come from a short masked TV solve."""
    fidelity = L2(problem.fidelity.mu) if isinstance(problem.fidelity, GradientL2) else problem.fidelity
    periodic = replace(problem, extent=None)
    masked = replace(periodic, fidelity=fidelity, prior=TotalVariation())
    pilot = solve(masked, "adm", {}, tol=_FILL_TOL, max_iter=_FILL_ITERATIONS).image
    assert problem.weights is not None
    return replace(
        periodic, data=np.where(problem.weights > 0, problem.data, problem.blur.forward(pilot)), weights=None
    )
