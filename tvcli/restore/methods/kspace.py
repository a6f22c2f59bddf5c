"""An image from part of its Fourier transform, as in MRI, by a named model."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, count, energy
from tvcli.core.operators.partial_fourier import PartialFourier, as_plane, kspace_sigma
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.estimate.kspace import noise_by_validation, noise_if_real
from tvcli.estimate.noise.measure import LEAST_SIGMA
from tvcli.estimate.weight import Progress
from tvcli.restore.measurement import KSpaceMeasurement
from tvcli.restore.methods.objectives import converted_mu, fidelity_of, noise_radius, prior_of
from tvcli.restore.methods.solving import psnr_of, run_solver
from tvcli.restore.plan import Job, Settings, Solved, Verdict
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step

# Unsampled frequencies fill in slowly, so the run goes on until its steps are this share of the noise. By trial.
_STEP_TO_NOISE = 0.01
# Smaller relative steps are lost in each type's rounding.
_LEAST_TOL = {np.complex64: 1e-6, np.complex128: 1e-7}
# The best μσ, for the solvers that take a weight. By trial.
_MU_SIGMA = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class KSpacePlan:
    """K-space is small, so its one problem is posed in advance.

    Attributes:
        measurement: What is reconstructed.
        problem: The problem, for the samples divided by `unit`.
        unit, white: Both in the samples' own units.
        noise_source: Where the noise level is from, as in `Result.sources`.
        has_phase: The unknown is complex, as two channels.
        unreachable: The squared misfit that no image can remove, in the problem's units.
        is_too_tight: ε is smaller than that allows.
    """

    settings: Settings
    measurement: KSpaceMeasurement
    problem: Problem
    unit: float
    white: float
    noise_source: str
    has_phase: bool
    unreachable: float
    is_too_tight: bool

    def solve(self, job: Job) -> tuple[Array, Solved]:
        """Return the image, (1, rows, columns) in the samples' own units, and how the solve went."""

        def picture(x: Array) -> Array:
            image = x[0] if self.measurement.real else np.abs(as_plane(x))
            return np.asarray(image[None] * self.unit, self.measurement.samples.real.dtype)

        def tracer(problem: Problem, x: Array) -> Step:
            objective, residual = problem.objective(x), math.sqrt(problem.residual(x) ** 2 + self.unreachable)
            step = {"objective": objective * self.unit / self.white, "residual": residual * self.unit / self.white}
            if job.reference is not None:
                step["psnr"] = psnr_of(picture(x).astype(x.dtype), job, self.white)
            return step

        solution = run_solver(self.settings, self.problem, job, tracer)
        return picture(solution.image), Solved(solution.converged, solution.history)

    def check(self, solved: Solved) -> Verdict:
        """Say if ε is out of reach."""
        if not self.is_too_tight:
            return Verdict()
        closest = math.sqrt(self.unreachable) * (self.unit / self.white)
        return Verdict(
            [f"no real image fits within epsilon, so the closest fit, {closest:.3g}, is used; raise --noise"]
        )

    def in_words(self) -> tuple[str, str]:
        """Return what was found, and what is done beyond the model."""
        return "a complex image, given as its magnitude" if self.has_phase else "a real image", ""


def plan(measurement: KSpaceMeasurement, progress: Progress) -> KSpacePlan:
    """Find the noise and whether the image has phase, and choose the weight and the stopping rule."""
    request = measurement.request
    sampled, white, peak = measurement.sampled, request.data_range or 1.0, _peak(measurement.samples)
    observed, is_constrained = count(sampled), request.fit == "ball"
    # A solver's keys are for data with white at 1. Without them, the solve is the same at any scale.
    unit = white if request.tunes_solver else peak
    samples, peak, unit_in_whites = measurement.samples / unit, peak / unit, unit / white

    sigma, source, sigma_if_real = None, request.sources["noise"], noise_if_real(samples, sampled)
    has_phase = not measurement.real and sigma_if_real is None
    if request.noise is not None:
        sigma = kspace_sigma(request.noise, samples * unit_in_whites, sampled) / unit_in_whites
    elif measurement.sigma is not None:
        sigma, source = measurement.sigma / unit, "record"
    elif request.weight is None:
        sigma, source = sigma_if_real, "estimate"
        if sigma is None:
            sigma = noise_by_validation(samples, sampled, measurement.real, progress)

    if request.weight is not None:
        weight = request.weight / unit_in_whites if is_constrained else request.weight * unit_in_whites
    else:
        assert sigma is not None
        weight = _automatic_weight(request, sigma, observed, peak)

    tol = request.tolerance
    if request.tol is None:
        level = weight / math.sqrt(observed) if is_constrained else _MU_SIGMA / weight
        tol = float(f"{min(max(_STEP_TO_NOISE * level / peak, _LEAST_TOL[samples.dtype.type]), tol):.1g}")

    posed = PartialFourier.of(samples, sampled, real=not has_phase)
    return KSpacePlan(
        settings=Settings(
            request,
            weight=weight * unit_in_whites if is_constrained else weight / unit_in_whites,
            tol=tol,
            max_iter=request.max_iter or 2 * request.iteration_limit,
            noise=None if sigma is None else Noise(sigma=sigma * unit_in_whites),
        ),
        measurement=measurement,
        problem=posed.problem(fidelity_of(request, weight), prior_of(request)),
        unit=unit,
        white=white,
        noise_source=source,
        has_phase=has_phase,
        unreachable=posed.unreachable,
        is_too_tight=is_constrained and weight**2 < posed.unreachable - 1e-10 * energy(samples),
    )


def _peak(samples: Array) -> float:
    """Return the largest magnitude in the zero-filled image."""
    if not (largest := float(np.abs(samples).max())):
        return 1.0
    return largest * float(np.abs(np.fft.ifft2(samples / largest, norm="ortho")).max())


def _automatic_weight(request: Request, sigma: float, observed: int, peak: float) -> float:
    if request.fit == "ball":
        return noise_radius(sigma, observed) * math.sqrt(request.smooth)
    return converted_mu(request, _MU_SIGMA / max(sigma / peak, LEAST_SIGMA)) / peak / request.smooth
