"""What the algorithms that run a solver from the registry share: a tile's data, the weight, progress and tracing."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.domain import PaddedDomain
from tvcli.core.image import Patch, Window
from tvcli.core.metrics import Comparison
from tvcli.core.noise import NoiseModel
from tvcli.core.problem import Problem
from tvcli.estimate.weight import Progress, cross_validated_mu, iterations_needed, typical_mu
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


def read_window(plan: ImagePlan, window: Window) -> Patch:
    """Return a window in the plan's units, without any stripes."""
    image, stripes = plan.measurement.image, plan.measurement.stripes
    patch = image.patch(window, plan.units, image.precision)
    if stripes is not None:
        patch.image[...] -= stripes.over(window) / plan.units.scale
    return patch


def read_tile(plan: ImagePlan, job: TileJob) -> tuple[Patch, PaddedDomain]:
    """Return a tile's window in the plan's units, and the domain to solve it on."""
    patch = read_window(plan, job.tile.window)
    return patch, PaddedDomain.around(patch.size, plan.measurement.kernel, plan.request.periodic)


def noise_to_assume(measurement: Measurement, noise: NoiseModel) -> NoiseModel:
    """Return the white noise that a fit should assume in data with this `noise`, under the forward model's error."""
    white, error = noise.as_white(), measurement.model.error
    if not error:
        return white
    # The error was measured on this picture, so it holds any noise that is not white already.
    return NoiseModel.line(white.sigma**2 + error**2 if noise.is_white else max(white.sigma, error) ** 2)


def least_squares_mu(
    measurement: Measurement,
    assumed: NoiseModel,
    patches: Sequence[Patch],
    pose: Callable[[Patch, PaddedDomain], Problem],
    progress: Progress,
) -> float:
    """Return μ in natural units: by cross-validation where that can be trusted, and otherwise by a rule of thumb.

    Args:
        measurement: One whose noise was measured.
        assumed: The white noise that the fit assumes.
        patches: Parts of the picture to try weights on, in natural units.
        pose: Gives a patch's problem. Its weight is replaced.
        progress: Takes the share that is done.
    """
    noise, model, sigma = measurement.noise, measurement.model, assumed.sigma
    assert noise is not None
    mu = typical_mu(sigma, model.kernel)
    if sigma**2 < _FEWEST_PHOTONS * assumed.gain**2:
        return mu * _SHARE_FOR_FEW_PHOTONS
    # Cross-validation takes any error that is not white for signal, a kernel's or a curve's too.
    is_model_exact = not (measurement.origin.is_estimated or model.error or model.linear)
    if not (noise.model.is_white and is_model_exact and measurement.image.known_count >= _FEWEST_TO_VALIDATE):
        return mu
    trials = [pose(patch, PaddedDomain.around(patch.size, model.kernel, noise.periodic)) for patch in patches]
    return cross_validated_mu(trials, sigma, mu, iterations_needed(sigma, model.kernel, noise.known_share), progress)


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
