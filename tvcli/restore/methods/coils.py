"""An image from the undersampled k-space of several coils.

The named model is solved for one complex image for each set of sensitivities. Unless the user named the model or its
weight, what the samples hold beyond that result and beyond their noise is then put back: any detail that the prior or
the maps missed.
"""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.fidelities import L2
from tvcli.core.filters import box_mean
from tvcli.core.kspace import root_sum_of_squares
from tvcli.core.operators.coils import Sensitivities, encoding_and_data, from_channels, from_pairs
from tvcli.core.operators.linear import Composition
from tvcli.core.operators.partial_fourier import kspace_sigma
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.errors import InputError
from tvcli.estimate.coils import espirit
from tvcli.estimate.coils.mixing import noise_of, virtual_coils
from tvcli.estimate.weight import Progress
from tvcli.restore.measurement import CoilMeasurement
from tvcli.restore.methods.objectives import converted_mu, fidelity_of, prior_of
from tvcli.restore.methods.solving import psnr_of, run_solver
from tvcli.restore.plan import Job, Settings, Solved, Verdict
from tvcli.solvers import driver

# With the image's peak at 1, the best 1/μ is these shares of the noise's deviation and variance, plus a floor for the
# maps' error. The shares suit simulated scans with noise from 0.002 to 0.12, and the real brain of the benchmarks.
_SHARE_OF_DEVIATION = 0.08
_SHARE_OF_VARIANCE = 4.0
_MAPS_ERROR = 1e-4
# With an automatic weight, `adm` gains under 0.05 dB on that brain after its steps are this small.
_TOL = 3e-3
_PILOT_ITERATIONS = 40
# In pixels: the radius within which the residual is held against the noise.
_RESIDUAL_RADIUS = 8
# The noise is read a little low, and its energy there varies by chance. By trial.
_NOISE_MARGIN = 1.05
# More virtual coils than this cost time and memory, and hold next to nothing but noise.
_MOST_COILS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class CoilPlan:
    """The problem of one slice.

    Attributes:
        measurement: What is reconstructed.
        problem: For the virtual coils' samples, divided by `unit`.
        sensitivities, encoding: The two parts of its operator.
        unit, white: Both in the samples' own units.
        noise_source: Where the noise level is from, as in `Result.sources`.
        unmixing: From the virtual coils back to the real ones.
        maps_scale: What given maps were divided by.
        residual_noise: The variance that noise has in each coil's residual image. None if nothing is put back.
    """

    settings: Settings
    measurement: CoilMeasurement
    problem: Problem
    sensitivities: Sensitivities
    encoding: Composition
    unit: float
    white: float
    noise_source: str
    unmixing: Array
    maps_scale: float
    residual_noise: float | None

    def solve(self, job: Job) -> tuple[Array, Solved]:
        """Return the image's magnitude, (1, rows, columns) in the samples' own units, and how the solve went."""

        def tracer(problem: Problem, x: Array) -> driver.Step:
            in_whites = self.unit / self.white
            step = {
                "objective": problem.objective(x) * in_whites / self.maps_scale,
                "residual": problem.residual(x) * in_whites,
            }
            if job.reference is not None:
                step["psnr"] = psnr_of(_magnitude(self, x), job, self.white)
            return step

        solution = run_solver(self.settings, self.problem, job, tracer)
        return _magnitude(self, solution.image), Solved(solution.converged, solution.history)

    def check(self, solved: Solved) -> Verdict:
        """No fault of a solve with coils is known that its outcome would show."""
        return Verdict()

    def in_words(self) -> tuple[str, str]:
        """Return what was found, and what is done beyond the model."""
        coils, (sets, used) = len(self.measurement.samples), self.sensitivities.maps.shape[:2]
        found = f"{coils} coils" if coils > 1 else "one coil"
        if self.measurement.noise_scan is not None:
            found += ", whitened by the noise scan"
        if used < coils:
            found += f", combined into {used}"
        source = "estimated" if self.measurement.maps is None else "given"
        found += f"; {'one set' if sets == 1 else f'{sets} sets'} of sensitivities ({source})"
        return found, "" if self.residual_noise is None else " with the signal in its residual put back"


def plan(measurement: CoilMeasurement, progress: Progress) -> CoilPlan:
    """Whiten the coils, find their noise and their sensitivities, and choose the weight."""
    request = measurement.request
    sampled, white = measurement.sampled, request.data_range or 1.0
    peak = float(root_sum_of_squares(np.fft.ifft2(measurement.samples, norm="ortho")).max())
    # A solver's keys are for data with white at 1. Without them, the solve is the same at any scale.
    unit = white if request.tunes_solver else peak
    mixing = virtual_coils(measurement.samples[:, sampled] / peak, measurement.noise_scan)
    if request.weight is None:
        mixing = mixing[:_MOST_COILS]
    samples, peak, unit_in_whites = np.tensordot(mixing, measurement.samples / unit, 1), peak / unit, unit / white

    if request.noise is not None:
        sigma = kspace_sigma(request.noise, samples * unit_in_whites, np.broadcast_to(sampled, samples.shape))
        sigma, source = sigma / unit_in_whites, request.sources["noise"]
    elif measurement.sigma is not None:
        sigma, source = measurement.sigma / unit, "record"
    else:
        sigma, source = noise_of(samples, sampled), "estimate"

    if measurement.maps is None:
        maps, maps_scale = _estimated_maps(measurement, mixing / unit, sigma), 1.0
    else:
        maps = np.einsum("vc,scyx->svyx", mixing, measurement.maps, optimize=True)
        maps_scale = max(float(root_sum_of_squares(each).max()) for each in maps) or 1.0
        maps = np.ascontiguousarray(maps / maps_scale)
    progress(0.5)

    sensitivities, (encoding, data) = Sensitivities(maps), encoding_and_data(samples, sampled)
    noise = sigma / peak
    mu = 1 / (_SHARE_OF_DEVIATION * noise + _SHARE_OF_VARIANCE * noise**2 + _MAPS_ERROR) / peak / request.smooth
    problem = Problem(Composition((sensitivities, encoding)), data, L2(mu), TotalVariation())
    # From a weight with white at 1 to the problem's.
    factor = 1 / unit_in_whites if request.fit == "ball" else unit_in_whites * maps_scale
    if request.weight is not None:
        weight = request.weight * factor
    elif request.fit == "ball":
        # The noise alone may give a radius that no image reaches, since the maps have an error too.
        weight = problem.residual(driver.solve(problem, "adm", {}, tol=_TOL, max_iter=_PILOT_ITERATIONS).image)
    else:
        weight = converted_mu(request, mu * peak) / peak

    is_left_open = request.weight is None and request.sources["model"] == "default"
    tol = _TOL if request.tol is None and request.weight is None and request.solver == "adm" else request.tolerance
    return CoilPlan(
        settings=Settings(request, weight / factor, tol, request.iteration_limit, Noise(sigma=sigma * unit_in_whites)),
        measurement=measurement,
        problem=replace(problem, fidelity=fidelity_of(request, weight), prior=prior_of(request)),
        sensitivities=sensitivities,
        encoding=encoding,
        unit=unit,
        white=white,
        noise_source=source,
        unmixing=np.linalg.pinv(mixing),
        maps_scale=maps_scale,
        residual_noise=sigma**2 * float(sampled.mean()) * request.smooth if is_left_open else None,
    )


def _estimated_maps(measurement: CoilMeasurement, mixing: Array, sigma: float) -> Array:
    samples: Array
    sampled: Mask
    samples, sampled = measurement.calibration or (measurement.samples, measurement.sampled)
    size = espirit.centre_size(sampled)
    if min(size) < espirit.LEAST_CENTRE:
        raise InputError(
            f"the fully sampled centre of k-space is {size[0]} x {size[1]} samples, and finding the coils' "
            f"sensitivities takes {espirit.LEAST_CENTRE} a side; give them with --maps FILE, or scan the centre too"
        )
    return espirit.sensitivities(np.tensordot(mixing, espirit.centre_of(samples, size), 1), sampled.shape, sigma)


def _magnitude(plan: CoilPlan, x: Array) -> Array:
    """Return the picture of a solution. With estimated maps, it is the root sum of squares over the real coils."""
    unexplained = np.zeros(x.shape[1:], x.dtype)
    if plan.residual_noise is not None:
        residual = plan.encoding.adjoint(plan.problem.data - plan.problem.operator.forward(x))
        along_maps = plan.sensitivities.adjoint(residual)
        in_all, along = np.square(residual).sum(axis=(0, -1)), np.square(along_maps).sum(axis=0)
        # The maps have a norm of 1 or, outside the object, 0.
        sets = np.square(np.abs(plan.sensitivities.maps)).sum(axis=(0, 1))
        x = x + along_maps * _share_of_signal(along, sets * plan.residual_noise)
        unexplained = in_all - along
        unexplained *= _share_of_signal(unexplained, (len(residual) - sets) * plan.residual_noise)
    if plan.measurement.maps is None:
        images = np.tensordot(plan.unmixing, from_pairs(plan.sensitivities.forward(x)), 1)
    else:
        images = from_channels(x)
    magnitude = np.hypot(root_sum_of_squares(images), np.sqrt(unexplained.clip(0)))
    return np.asarray(magnitude[None] * (plan.unit / plan.maps_scale), x.dtype)


def _share_of_signal(energy: Array, noise: Array) -> Array:
    """Return the share of the energy around each pixel that the noise does not account for."""
    local = box_mean(energy, _RESIDUAL_RADIUS)
    return np.asarray(
        (local - _NOISE_MARGIN * noise).clip(0) / np.maximum(local, np.finfo(local.dtype).tiny), energy.dtype
    )
