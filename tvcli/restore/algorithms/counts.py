"""`auto` for measured counts, in a volume or in a plane of stars or spots: a Poisson fit above the background."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.units import Units
from tvcli.estimate.counts.background import CELL, Background
from tvcli.estimate.counts.detector import Detector, detector_of
from tvcli.restore.algorithms.solving import psnr_of, read_window
from tvcli.restore.measurement import Measurement
from tvcli.restore.passes.volume_refiner import refine, volume_refiner_input
from tvcli.restore.plan import Footprint, ImagePlan, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step
from tvcli.solvers.poisson import CountProblem, PoissonFit, domain_for, fit_counts
from tvcli.solvers.registry import SOLVERS

# The constants of this module were tuned by trial, on the drawn specimens of benchmarks/volumes.py.

# Up to this many samples, the last tenths of a dB are cheap. Beyond, the iterations fall, down to this factor.
_FEW_SAMPLES = 2 << 20
LEAST_EFFORT = 0.45
_FEWEST_ITERATIONS = 40
_MOST_ITERATIONS = 300
# The penalty's factor on differences between slices: where the voxel is not known, and the least where it is.
_USUAL_Z_SCALE = 0.6
_LEAST_Z_SCALE = 0.25
# In deviations of a point's own noise. A fainter one is not sharpened, or the sky would break into false stars.
_FAINTEST_POINT = 2.5
# A cell of the background is at least this many widths of the PSF.
_CELL_WIDTHS = 8
# In pixels: the least overlap between the tiles of a plane.
_OVERLAP = 32
VOLUME_FOOTPRINT = Footprint(arrays=11, block_domain=partial(domain_for, roomy=False))


@dataclass(frozen=True, eq=False, kw_only=True)
class CountsPlan(ImagePlan):
    """Its units put the detector's dark level at 0. `weight` is 1/λ of `solvers/poisson.py`, with white at 1.

    Unless it is given, the weight is found during the solve, as are `offset` and `noise`: see `with_findings`.

    Attributes:
        detector: Offset, gain and read noise.
        background: The smooth background of a plane. A volume has one level instead, which the solver finds.
        offset: The typical background, as stored.
        z_scale: The penalty's factor on differences between slices.
        effort: The factor on the iterations, which is 1 for a small image.
        is_roomy: The image is small enough for a domain with the whole of the margins.
        refiner_views: How many views of the result the volume refiner sees, or 0. Four gain 0.1 dB over one.
    """

    detector: Detector
    background: Background | None
    offset: float = 0.0
    z_scale: float
    effort: float
    is_roomy: bool
    refiner_views: int


def plan(measurement: Measurement, request: Request) -> CountsPlan:
    """Measure the detector, and in a plane the background."""
    image = measurement.image
    detector = detector_of(image, request.noise, measurement.white)
    refines = image.is_volume and request.allows_networks
    return CountsPlan(
        request=request,
        measurement=measurement,
        detector=detector,
        background=None if image.is_volume else _background(measurement, detector),
        noise=request.noise,
        units=Units(detector.dark, float(image.extremes[1]) - detector.dark + detector.noise.sigma),
        weight=request.mu or 0.0,
        tol=request.tol or 0.0,
        max_iter=request.iteration_limit,
        z_scale=_z_scale(measurement),
        effort=min(max((_FEW_SAMPLES / image.pixels.size) ** (1 / 3), LEAST_EFFORT), 1),
        is_roomy=image.pixels.size <= _FEW_SAMPLES,
        refiner_views=max(2 * _FEW_SAMPLES // image.pixels.size, 1) if refines else 0,
        footprint=VOLUME_FOOTPRINT if image.is_volume else Footprint(SOLVERS[request.solver].arrays, _OVERLAP),
        keeps_flux=True,
        spills=True,
    )


def _background(measurement: Measurement, detector: Detector) -> Background:
    """Return the background, with its floor raised over the points that are too faint to sharpen."""
    image, taps = measurement.image, measurement.kernel.taps
    psf_width = 1 / math.sqrt(taps.max())
    sigma = detector.noise.as_white().sigma
    background = Background.of(image, sigma, max(CELL, round(_CELL_WIDTHS * psf_width)))
    floor = background.floor + _FAINTEST_POINT * sigma * norm(taps)
    return replace(background, floor=np.maximum(floor, 0) if image.extremes[0] >= 0 else floor)


def _z_scale(measurement: Measurement) -> float:
    """Between counting by voxels and by µm, since slices are usually set as far apart as the blur allows."""
    if not measurement.image.is_volume:
        return 0.0
    if measurement.z_scale is None:
        return _USUAL_Z_SCALE
    return min(max(math.sqrt(measurement.z_scale), _LEAST_Z_SCALE), 1.0)


def with_findings(plan: CountsPlan, solved: Sequence[Solved]) -> CountsPlan:
    """Return the plan with the typical weight, offset and noise that its tiles found."""
    findings = [(tile.weight, tile.background) for tile in solved if tile.weight is not None]
    weight, offset = np.median(np.array(findings), axis=0).tolist() if findings else (plan.weight, plan.offset)
    noise = plan.request.noise or plan.detector.as_spec(plan.measurement.white, offset)
    return replace(plan, weight=weight, offset=offset, noise=noise)


def solve(plan: CountsPlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, restored, and how that went."""
    image, units = plan.measurement.image, plan.units
    fit, floor = deconvolve(plan, job)
    if plan.refiner_views:
        refine(volume_refiner_input(fit), plan.refiner_views, fit.scratch)
    intensity = fit.intensity_with_all_flux()
    intensity += floor
    if image.extremes[0] >= 0:
        np.maximum(intensity, -units.offset / units.scale, out=intensity)
    solved = Solved(
        converged=fit.is_on_schedule if plan.request.tol is None else fit.history[-1]["change"] < plan.tol,
        history=fit.history,
        weight=plan.unit_in_whites / fit.weight,
        background=units.offset + units.scale * (fit.raised + floor.mean()),
    )
    return intensity[None] if image.is_volume else intensity, solved


def deconvolve(plan: CountsPlan, job: TileJob) -> tuple[PoissonFit, Array]:
    """Take a tile through all that comes before the refiner. Return the fit, and the floor that it stands on."""
    problem, floor = _pose(plan, job)

    def due(sharpness: float) -> int:
        """A weaker penalty leaves frequencies that take longer."""
        if plan.request.tol is not None:
            return plan.max_iter
        return round(max(plan.effort * min(2 * math.sqrt(sharpness), _MOST_ITERATIONS), _FEWEST_ITERATIONS))

    def should_stop(fit: PoissonFit, step: Step) -> bool:
        if job.watch.trace:
            step |= fit.objective_and_residual()
            step["residual"] *= plan.unit_in_whites
        if job.watch.trace and job.reference is not None:
            stored = plan.units.stored(fit.intensity() + floor, problem.data.dtype)
            step["psnr"] = psnr_of(stored[None] if plan.background is None else stored, job, plan.measurement.white)
        job.progress(step["iteration"] / min(due(fit.sharpness), plan.max_iter))
        return step["change"] < plan.tol or step["iteration"] >= plan.max_iter

    return fit_counts(problem, due, should_stop), floor


def _pose(plan: CountsPlan, job: TileJob) -> tuple[CountProblem, Array]:
    request, detector, units, window = plan.request, plan.detector, plan.units, job.tile.window
    image = plan.measurement.image
    patch = read_window(plan, window)
    size, real = (1, *patch.size)[-3:], patch.image.dtype

    floor = np.zeros(1, real)
    if plan.background is not None:
        floor = units.solved(plan.background.over(plan.background.floor, window), image.precision)
    taps = plan.measurement.kernel.taps_in(3)
    domain = size if request.periodic else domain_for(size, taps.shape, roomy=plan.is_roomy)
    saturated = image.pixels[window].reshape(size) >= detector.ceiling
    zero_counts = -units.offset / units.scale if image.extremes[0] >= 0 else -np.inf
    problem = CountProblem(
        blur=SlabBlur(taps, size, domain, real),
        data=np.subtract(patch.image, floor, out=patch.image).reshape(size),
        known=None if patch.known is None else patch.known.reshape(size),
        saturated=saturated if saturated.any() else None,
        variance=(detector.variance_at(units.stored(floor, np.dtype(float))) / units.scale**2).astype(real),
        gain=detector.noise.gain / units.scale,
        grain=(detector.noise.as_white().sigma / detector.noise.sigma) ** 2,
        lowest=np.asarray(zero_counts - floor, real),
        z_scale=plan.z_scale,
        floor_floats=plan.background is None,
        weight=plan.unit_in_whites / request.mu if request.mu else None,
        smooth=request.smooth,
    )
    return problem, floor
