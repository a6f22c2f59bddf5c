"""`auto` for measured counts, in a volume or in a plane of stars or spots: a Poisson fit above the background."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from tvcli.core.arrays import Array, Mask, count, norm
from tvcli.core.image import Window
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.runtime.memory import release_freed_memory
from tvcli.core.units import Units
from tvcli.estimate.counts.background import CELL, Background, has_points, highest_floor
from tvcli.estimate.counts.detector import Detector, detector_of, is_saturated, with_shoulder
from tvcli.estimate.counts.flicker import Flicker, flicker_of
from tvcli.restore.algorithms.solving import psnr_of
from tvcli.restore.measurement import Measurement
from tvcli.restore.passes.volume_refiner import refine, volume_refiner_input
from tvcli.restore.plan import Footprint, ImagePlan, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.restore.self_check import sums_of
from tvcli.solvers.driver import Step
from tvcli.solvers.poisson.finishing import intensity_with_all_flux, move_towards, refit_sure_points
from tvcli.solvers.poisson.fit import PoissonFit, fit_counts
from tvcli.solvers.poisson.problem import CountProblem, domain_for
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
_FAINTEST_POINT = 3.0
# In deviations of the noise: the furthest that a subtracted background is taken to lie under the clipped samples.
_DEEPEST_CLIPPED = 10.0
# A larger share of clipped samples says no more about the sky's level.
_MOST_CLIPPED = 0.999
# A cell of the background is at least this many widths of the PSF.
_CELL_WIDTHS = 8
# In pixels: the least overlap between the tiles of a plane.
_OVERLAP = 32
VOLUME_FOOTPRINT = Footprint(arrays=8, block_domain=partial(domain_for, roomy=False))


@dataclass(frozen=True, eq=False, kw_only=True)
class CountsPlan(ImagePlan):
    """Its units put the detector's dark level at 0. `weight` is 1/λ of `solvers/poisson/`, with white at 1.

    Unless it is given, the weight is found during the solve, as are `offset` and `noise`: see `with_findings`.

    Attributes:
        detector: Offset, gain and read noise.
        background: The smooth background of a plane. A volume has one level instead, which the solver finds.
        flicker: That of a volume's slices, if they have any.
        offset: The typical background, as stored.
        z_scale: The penalty's factor on differences between slices.
        effort: The factor on the iterations, which is 1 for a small image.
        is_roomy: The image is small enough for a domain with the whole of the margins.
        refiner_views: How many views of the result the volume refiner sees, or 0. Four gain 0.1 dB over one.
    """

    detector: Detector
    background: Background | None
    flicker: Flicker | None
    offset: float = 0.0
    z_scale: float
    effort: float = 1.0
    is_roomy: bool = True
    refiner_views: int = 0


def plan(measurement: Measurement, request: Request) -> CountsPlan:
    """Measure the detector, and in a plane the background."""
    image = measurement.image
    detector = detector_of(image, request.noise, measurement.white)
    if request.is_of_stars and not image.is_volume:
        detector = with_shoulder(detector, image)
    found = CountsPlan(
        request=request,
        measurement=measurement,
        detector=detector,
        background=None if image.is_volume else _background(measurement, detector),
        flicker=_flicker(measurement, detector),
        noise=request.noise,
        units=Units(detector.dark, float(image.extremes[1]) - detector.dark + detector.noise.sigma),
        weight=request.mu or 0.0,
        tol=request.tol or 0.0,
        max_iter=request.iteration_limit,
        z_scale=_z_scale(measurement),
        footprint=VOLUME_FOOTPRINT if image.is_volume else Footprint(SOLVERS[request.solver].arrays, _OVERLAP),
        keeps_flux=True,
        spills=True,
    )
    return for_size(found, image.pixels.size)


def for_size(plan: CountsPlan, samples: int) -> CountsPlan:
    """Return the plan with the effort that an image of so many samples is worth."""
    refines = plan.measurement.image.is_volume and plan.request.allows_networks
    return replace(
        plan,
        effort=min(max((_FEW_SAMPLES / samples) ** (1 / 3), LEAST_EFFORT), 1),
        is_roomy=samples <= _FEW_SAMPLES,
        refiner_views=max(2 * _FEW_SAMPLES // samples, 1) if refines else 0,
    )


def for_part(plan: CountsPlan, part: Measurement) -> CountsPlan:
    """Return the plan for a part of the image, with its own background and flicker, and any saturation in it."""
    detector = plan.detector
    if math.isinf(detector.ceiling) and is_saturated(part.image):
        # A sample of the image may have missed its brightest places.
        detector = replace(detector, ceiling=float(part.image.extremes[1]))
    background = None if part.image.is_volume else _background(part, detector)
    return replace(plan, measurement=part, detector=detector, background=background, flicker=_flicker(part, detector))


def _flicker(measurement: Measurement, detector: Detector) -> Flicker | None:
    image, psf = measurement.image, measurement.kernel
    return flicker_of(image, psf.taps, detector) if psf.is_volume and image.known_count else None


def _background(measurement: Measurement, detector: Detector) -> Background:
    image, sigma = measurement.image, detector.noise.as_white().sigma
    psf_width = 1 / math.sqrt(measurement.kernel.taps.max())
    cell, are_points = max(CELL, round(_CELL_WIDTHS * psf_width)), has_points(image)
    found = Background.of(image, sigma, cell, under_points=are_points)
    if detector.clipped_at is None:
        return replace(found, floor=np.maximum(found.floor, 0)) if image.extremes[0] >= 0 else found
    # The more of the sky is clipped, the further under the limit it lies.
    clipped = count(image.pixels == detector.clipped_at) / image.pixels.size
    depth = max(NormalDist().inv_cdf(min(clipped, _MOST_CLIPPED)), 0) * sigma
    return replace(found, floor=np.where(found.level < detector.clipped_at + sigma, found.level - depth, found.floor))


def _lift(plan: CountsPlan) -> float:
    """Return how far a plane's floor is raised, so that points which are too faint to sharpen stay under it."""
    return (
        _FAINTEST_POINT * plan.detector.noise.as_white().sigma * norm(plan.measurement.kernel.taps) / plan.units.scale
    )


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
    if image.extremes[0] == image.extremes[1]:
        # A blank channel has nothing to restore, and no noise to go by.
        return _read(plan, job.tile.window)[0].reshape(1, *image.pixels[job.tile.window].shape[:-1]), Solved(True, [])
    fit = deconvolve(plan, job)
    floor = fit.problem.floor
    checked = sums_of(fit, job.tile.within(job.tile.core)[-2:], job.tile.core[-2:] if job.watch.examine else None)
    if plan.refiner_views:
        # The network's layers and the blur's spectra take turns in memory.
        fit.problem.blur.release()
        proposal = refine(volume_refiner_input(fit), plan.refiner_views, fit.scratch)
        release_freed_memory()
        move_towards(fit, proposal)
    if plan.background is not None:
        refit_sure_points(fit, _lift(plan))
    intensity = intensity_with_all_flux(fit)
    intensity += floor
    if image.extremes[0] >= 0:
        np.maximum(intensity, -units.offset / units.scale, out=intensity)
    solved = Solved(
        converged=fit.is_on_schedule if plan.request.tol is None else fit.history[-1]["change"] < plan.tol,
        history=fit.history,
        weight=plan.unit_in_whites / fit.weight,
        background=units.offset + units.scale * (fit.raised + floor.mean()),
        checked=checked,
    )
    return intensity[None] if image.is_volume else intensity, solved


def deconvolve(plan: CountsPlan, job: TileJob) -> PoissonFit:
    """Take a tile through all that comes before the refiner."""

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
            stored = plan.units.stored(fit.intensity() + fit.problem.floor, fit.root.dtype)
            step["psnr"] = psnr_of(stored[None] if plan.background is None else stored, job, plan.measurement.white)
        job.progress(step["iteration"] / min(due(fit.sharpness), plan.max_iter))
        return step["change"] < plan.tol or step["iteration"] >= plan.max_iter

    return fit_counts(partial(_pose, plan, job), due, should_stop)


def _read(plan: CountsPlan, window: Window) -> tuple[Array, Mask | None]:
    """Return a window as (slices, rows, columns) in the plan's units, with 0 where it is not known, and where it is."""
    image, stripes, units = plan.measurement.image, plan.measurement.stripes, plan.units
    pixels, known = image.pixels[window][..., 0], image.known(window)
    with np.errstate(over="ignore", invalid="ignore"):
        data = units.solved(pixels, image.precision)
        if stripes is not None:
            data -= stripes.over(window) / units.scale
        if plan.flicker is not None:
            zero = (plan.flicker.zero - units.offset) / units.scale
            data -= zero
            data /= plan.flicker.gains[window[0], None, None]
            data += zero
    size = (1, *pixels.shape)[-3:]
    if known is None:
        return data.reshape(size), None
    data[~known[..., 0]] = 0
    return data.reshape(size), known.reshape(size)


def _pose(plan: CountsPlan, job: TileJob) -> CountProblem:
    request, detector, units, window = plan.request, plan.detector, plan.units, job.tile.window
    image = plan.measurement.image
    data, known = _read(plan, window)
    size, real = data.shape, data.dtype
    taps = plan.measurement.kernel.taps_in(3)
    blur = SlabBlur(taps, size, size if request.periodic else domain_for(size, taps.shape, roomy=plan.is_roomy), real)
    pixels, sigma = image.pixels[window].reshape(size), detector.noise.as_white().sigma / units.scale
    saturated = pixels >= detector.ceiling

    if detector.clipped_at is not None:
        no_light = max(detector.no_light, detector.clipped_at - _DEEPEST_CLIPPED * detector.noise.sigma)
    else:
        no_light = 0.0 if image.extremes[0] >= 0 else -math.inf
    lowest, highest = (no_light - units.offset) / units.scale, math.inf
    if plan.background is None:
        highest = max(highest_floor(data, known, sigma), lowest)
        floor = np.full(1, min(highest, 0.0), real)
    else:
        floor = units.solved(plan.background.over(plan.background.floor, window), image.precision)
        floor += _lift(plan)
    if image.is_volume:
        release_freed_memory()
    return CountProblem(
        blur=blur,
        data=np.subtract(data, floor, out=data),
        floor=floor,
        known=known,
        saturated=saturated if saturated.any() else None,
        clipped=None if detector.clipped_at is None else pixels == detector.clipped_at,
        variance=(detector.variance_at(units.stored(floor, np.dtype(float))) / units.scale**2).astype(real),
        gain=detector.noise.gain / units.scale,
        grain=detector.grain,
        lowest=np.asarray(lowest - floor, real),
        z_scale=plan.z_scale,
        floor_floats=plan.background is None,
        highest=highest - float(floor.mean()),
        weight=plan.unit_in_whites / request.mu if request.mu else None,
        smooth=request.smooth,
    )
