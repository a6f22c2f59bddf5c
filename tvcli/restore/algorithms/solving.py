"""What the algorithms that run a solver from the registry share: a tile's data, the weight, progress and tracing."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.domain import PaddedDomain
from tvcli.core.image import Patch
from tvcli.core.metrics import Comparison
from tvcli.core.problem import Problem
from tvcli.estimate.weight import Progress, cross_validated_mu, typical_mu
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import ImagePlan, Plan, TileJob
from tvcli.solvers.driver import Solution, Step, solve

# With fewer photons a pixel, cross-validation takes the lone counts on even black for a fine picture. This share of
# the rule of thumb is used instead. Both are by trial.
_FEWEST_PHOTONS = 1.5
_SHARE_FOR_FEW_PHOTONS = 0.7
# Cross-validation on fewer samples is a lottery.
_FEWEST_TO_VALIDATE = 400

Tracer = Callable[[Problem, Array], Step]


def read_tile(plan: ImagePlan, job: TileJob) -> tuple[Patch, PaddedDomain]:
    """Return a tile's window in the plan's units, and the domain to solve it on."""
    image = plan.measurement.image
    patch = image.patch(job.tile.window, plan.units, image.precision)
    return patch, PaddedDomain.around(patch.size, plan.measurement.kernel, plan.request.periodic)


def least_squares_mu(
    measurement: Measurement,
    patches: Sequence[Patch],
    pose: Callable[[Patch, PaddedDomain], Problem],
    progress: Progress,
) -> float:
    """Return μ in natural units: by cross-validation where that can be trusted, and otherwise by a rule of thumb.

    Args:
        measurement: One whose noise was measured.
        patches: Parts of it to try weights on, in natural units.
        pose: Gives a patch's problem. Its weight is replaced.
        progress: Takes the share that is done.
    """
    noise, model = measurement.noise, measurement.model
    assert noise is not None
    level = noise.level
    mu = typical_mu(level.sigma, model.kernel)
    if level.sigma**2 < _FEWEST_PHOTONS * level.gain**2:
        return mu * _SHARE_FOR_FEW_PHOTONS
    # Cross-validation takes any error that is not white for signal, a kernel's or a curve's too.
    is_model_exact = not (measurement.origin.is_estimated or model.error or model.linear)
    if not (level.kind == "white" and is_model_exact and measurement.image.known_count >= _FEWEST_TO_VALIDATE):
        return mu
    trials = [pose(patch, PaddedDomain.around(patch.size, model.kernel, noise.periodic)) for patch in patches]
    return cross_validated_mu(trials, level.sigma, mu, noise.iterations(model.kernel), progress)


def run_solver(plan: Plan, problem: Problem, job: TileJob, tracer: Tracer) -> Solution:
    """Run the request's solver, with progress. If the job is traced, `tracer` adds to each step of the history."""

    def report(step: Step) -> None:
        # The change falls roughly as the iteration's square.
        nearness = (plan.tol / step["change"]) ** 0.5 if step["change"] else 0.0
        job.progress(max(step["iteration"] / plan.max_iter, nearness))

    return solve(
        problem,
        plan.request.solver,
        plan.request.parameters,
        tol=plan.tol,
        max_iter=plan.max_iter,
        progress=report,
        measure=tracer if job.watch.trace else None,
    )


def with_span_of_image(plan: ImagePlan, problem: Problem) -> Problem:
    """Return the problem with penalties that follow the whole image, so that all tiles and trials get the same."""
    return replace(problem, span=plan.measurement.image.natural_units.scale / plan.units.scale)


def traced(plan: ImagePlan, job: TileJob, domain: PaddedDomain, problem: Problem, x: Array) -> Step:
    """Return the objective and the residual of an iterate with white at 1, and its PSNR if there is a reference."""
    step = {
        "objective": problem.objective(x) * plan.unit_in_whites,
        "residual": problem.residual(x) * plan.unit_in_whites,
    }
    if job.reference is not None:
        stored = plan.units.stored(domain.crop(problem.blur.to_data(x.copy())), x.dtype)
        step["psnr"] = psnr_of(stored, job, plan.measurement.white)
    return step


def psnr_of(stored: Array, job: TileJob, white: float) -> float:
    """Return the PSNR of a tile's window against the job's reference. `stored` has its channels first."""
    assert job.reference is not None
    truth = job.reference[job.tile.window]
    image = np.broadcast_to(np.moveaxis(stored, 0, -1), truth.shape)
    return Comparison(truth, image, job.watch.reference_white, white).errors()["psnr"]
