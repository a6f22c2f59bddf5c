"""Solve one tile according to a plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.frames import Frame
from tvcli.core.metrics import Comparison
from tvcli.core.problem import Problem
from tvcli.estimate.outliers import without_impulses
from tvcli.restore import auto, models
from tvcli.restore.plan import Plan
from tvcli.restore.plane import Plane, Window
from tvcli.restore.result import Watch
from tvcli.solvers.driver import Solution, Step, solve


def solve_tile(
    plane: Plane, window: Window, plan: Plan, watch: Watch, reference: Array | None, progress: Callable[[float], None]
) -> Solution:
    """Return the restored window, (channels, rows, columns) in the plan's units. `reference` is for the history."""
    request = plan.request
    patch = plane.patch(window, plan.units, np.float64 if plane.pixels.dtype == np.float64 else np.float32)
    frame = Frame.around(patch.size, plan.kernel, request.periodic)
    weight = plan.weight_for(np.count_nonzero(patch.counted) / plane.known_count if request.fit == "ball" else 1)
    found = plan.found if request.model == "auto" else None
    if found is not None:
        found = replace(found, limits=tuple(plan.units.solved(plane.extremes, patch.image.dtype.type).tolist()))
        patch = without_impulses(patch, found.impulses, found.limits, plan.kernel, request.periodic)
        problem = auto.pose(patch, frame, plan.kernel, found, weight, request.tv == "iso")
    else:
        image = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        terms = models.fidelity_of(request, weight), models.regulariser_of(request)
        problem = frame.problem(image, patch.weights, plan.kernel, *terms)

    if plan.found is not None or patch.size != plane.size:
        problem = replace(problem, span=plane.natural_units.scale / plan.units.scale)

    def picture(x: Array) -> Array:
        return frame.crop(x if problem.blur.colours is None else problem.blur.to_data(x.copy()))

    def measure(solved: Problem, x: Array) -> Step:
        ratio = plan.units.scale / plan.white
        step = {"objective": solved.objective(x) * ratio, "residual": solved.residual(x) * ratio}
        if reference is not None:
            stored = np.moveaxis(plan.units.stored(picture(x), x.dtype), 0, -1)
            truth = reference[window]
            both = Comparison(truth, np.broadcast_to(stored, truth.shape), watch.reference_white, plan.white)
            step["psnr"] = both.errors()["psnr"]
        return step

    def report(step: Step) -> None:
        # The change falls roughly as the iteration's square.
        nearness = (plan.tol / step["change"]) ** 0.5 if step["change"] else 0.0
        progress(min(max(step["iteration"] / plan.max_iter, nearness), 1.0))

    run = partial(
        solve,
        solver=request.solver,
        parameters=request.parameters,
        tol=plan.tol,
        max_iter=plan.max_iter,
        progress=report,
        measure=measure if watch.trace else None,
    )
    solution, tick = run(problem), partial(progress, 0.0)
    if (
        found is not None
        and (start := auto.past_highlights(problem, solution.image, found.level.sigma, tick)) is not None
    ):
        solution = run(replace(problem, start=start))
    x = solution.image
    if found is not None:
        x = auto.finish(problem, x, patch, frame, found, request.smooth, tick)
    elif request.fit == "kl" and request.mu is None:
        x = _keeping_brightness(problem, x)
    return replace(solution, image=picture(x), converged=solution.converged or plan.counted)


def _keeping_brightness(problem: Problem, x: Array) -> Array:
    """At the optimum, TV has taken TV(x)/μ from the total count. Give it back."""
    weights = 1 if problem.weights is None else problem.weights
    predicted, observed = (
        float(np.sum(image * weights, dtype=np.float64)) for image in (problem.blur.apply(x), problem.data)
    )
    return x * (observed / predicted) if predicted > 0 else x
