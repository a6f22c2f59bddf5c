"""What the methods that run a solver from the registry share: a tile's data, the weight, progress and tracing."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.domain import PaddedDomain
from tvcli.core.image import WHOLE, Patch
from tvcli.core.kernels import Kernel
from tvcli.core.metrics import Comparison
from tvcli.core.model import CREDIBLE_SCORE
from tvcli.core.noise import NoiseModel
from tvcli.core.problem import Problem
from tvcli.core.units import Units
from tvcli.estimate.weight import Progress, cross_validated_mu, iterations_needed, typical_mu
from tvcli.restore.advice import PARTIAL_FIT, advised
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Job, Settings, Storing, TileJob, Verdict
from tvcli.solvers.driver import Solution, Step, solve

# With fewer photons a pixel, cross-validation takes the lone counts on even black for a fine picture. This share of
# the rule of thumb is used instead. Both are by trial.
_FEWEST_PHOTONS = 1.5
_SHARE_FOR_FEW_PHOTONS = 0.7
# Cross-validation on fewer samples is a lottery.
_FEWEST_TO_VALIDATE = 400

Tracer = Callable[[Problem, Array], Step]


def read_tile(job: TileJob, units: Units, kernel: Kernel, periodic: bool) -> tuple[Patch, PaddedDomain]:
    """Return a tile's window in these units, and the domain to solve it on."""
    patch = job.image.patch(WHOLE, units, job.image.precision)
    return patch, PaddedDomain.around(patch.size, kernel, periodic)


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
        measurement: The picture.
        assumed: The white noise that the fit assumes.
        patches: Parts of the picture to try weights on, in natural units.
        pose: Gives a patch's problem. Its weight is replaced.
        progress: Takes the share that is done.
    """
    noise, model, sigma = measurement.noise, measurement.model, assumed.sigma
    mu = typical_mu(sigma, model.kernel)
    if sigma**2 < _FEWEST_PHOTONS * assumed.gain**2:
        return mu * _SHARE_FOR_FEW_PHOTONS
    # Cross-validation takes any error that is not white for signal, a kernel's or a curve's too.
    is_model_exact = not (measurement.origin.is_estimated or model.error or model.linear)
    if not (noise.model.is_white and is_model_exact and measurement.image.known_count >= _FEWEST_TO_VALIDATE):
        return mu
    trials = [pose(patch, PaddedDomain.around(patch.size, model.kernel, noise.periodic)) for patch in patches]
    return cross_validated_mu(trials, sigma, mu, iterations_needed(sigma, model.kernel, noise.known_share), progress)


def run_solver(settings: Settings, problem: Problem, job: Job, tracer: Tracer) -> Solution:
    """Run the request's solver, with progress. If the job is traced, `tracer` adds to each step of the history."""

    def report(step: Step) -> None:
        # The change falls roughly as the iteration's square.
        nearness = (settings.tol / step["change"]) ** 0.5 if step["change"] else 0.0
        job.progress(max(step["iteration"] / settings.max_iter, nearness))

    return solve(
        problem,
        settings.request.solver,
        settings.request.parameters,
        tol=settings.tol,
        max_iter=settings.max_iter,
        progress=report,
        measure=tracer if job.watch.trace else None,
    )


def verdict_on_kernel(measurement: Measurement) -> Verdict:
    """Say if a blur was measured and no kernel found, or if the picture does not bear out the one that was."""
    model, request = measurement.model, measurement.request
    if model.width and model.kernel.is_identity:
        return Verdict([advised("a blur was found and left, as its shape is unknown", request, model.is_streak)])
    if measurement.origin.is_free_form and not model.regions and model.evidence < CREDIBLE_SCORE:
        return Verdict([advised(PARTIAL_FIT, request, model.is_streak)], is_unsure=True)
    return Verdict()


def single_step(before: Array, after: Array, started: float) -> Step:
    """Return the history of a method that does not iterate, and that began at this `time.perf_counter`."""
    change = norm(after - before) / max(norm(before), 1)
    return {"iteration": 1, "change": change, "seconds": time.perf_counter() - started}


def traced(storing: Storing, job: Job, domain: PaddedDomain, problem: Problem, x: Array) -> Step:
    """Return the objective and the residual of an iterate with white at 1, and its PSNR if there is a reference."""
    step = {
        "objective": problem.objective(x) * storing.unit_in_whites,
        "residual": problem.residual(x) * storing.unit_in_whites,
    }
    if job.reference is not None:
        stored = storing.units.stored(domain.crop(problem.blur.to_data(x.copy())), x.dtype)
        step["psnr"] = psnr_of(stored, job, storing.white)
    return step


def psnr_of(stored: Array, job: Job, white: float) -> float:
    """Return the PSNR against the job's reference. `stored` has its channels first."""
    assert job.reference is not None
    image = np.broadcast_to(np.moveaxis(stored, 0, -1), job.reference.shape)
    return Comparison(job.reference, image, job.watch.reference_white, white).errors()["psnr"]
