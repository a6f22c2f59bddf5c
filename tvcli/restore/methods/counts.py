"""`auto` for measured counts, in a volume or in a plane of stars or spots: a Poisson fit above the background."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.psf.width import blur_to_target
from tvcli.core.runtime.memory import release_freed_memory
from tvcli.core.units import Units
from tvcli.errors import Doubt
from tvcli.estimate.counts.background import CELL, Background, has_points, highest_floor
from tvcli.estimate.counts.defects import defects_of
from tvcli.estimate.counts.detector import Detector, detector_of, is_saturated, with_shoulder
from tvcli.estimate.counts.flicker import Flicker, flicker_of
from tvcli.estimate.noise.stripes import stripes_of
from tvcli.restore.grid import everything
from tvcli.restore.kind import MOST_IMPULSES_IN_COUNTS, Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.solving import psnr_of, verdict_on_kernel
from tvcli.restore.passes.volume_refiner import refine, volume_refiner_input
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.resolution import resolution_of
from tvcli.restore.result import Watch
from tvcli.restore.self_check import Check, residual_of, sums_of
from tvcli.solvers.driver import Step
from tvcli.solvers.poisson.finishing import intensity_with_all_flux, move_towards
from tvcli.solvers.poisson.fit import PoissonFit
from tvcli.solvers.poisson.problem import CountProblem, domain_for
from tvcli.solvers.registry import SOLVERS

# The constants of this module were tuned by trial, on the drawn specimens of benchmarks/volumes.py.

# Up to this many samples, the last tenths of a dB are cheap. Beyond, the iterations fall, down to this factor.
_FEW_SAMPLES = 2 << 20
_LEAST_ITERATION_SHARE = 0.45
# An empty sky takes longer to get smooth than a volume's haze does.
_FEWEST_ITERATIONS_IN_PLANE = 100
_FEWEST_ITERATIONS_IN_VOLUME = 40
_MOST_ITERATIONS = 300
# The share by which a PSF's wings may be wrong. Seeing has halos, and a volume's haze has far more samples to go by.
_WING_ERROR_IN_PLANE = 0.3
_WING_ERROR_IN_VOLUME = 0.08
# The penalty's factor on differences between slices, which are usually set about as far apart as the blur allows.
_Z_SCALE = 0.6
# In deviations of the noise: the furthest that a subtracted background is taken to lie under the clipped samples.
_DEEPEST_CLIPPED = 10.0
# With a larger share of defects, they have passed for noise, and hidden the fainter ones.
_MANY_DEFECTS = 0.003
# A cell of the background is at least this many widths of the PSF.
_CELL_WIDTHS = 8
# In pixels: the least overlap between the tiles of a plane.
_OVERLAP = 32
# About how many copies of a block's domain the fit of a volume holds at once.
VOLUME_ARRAYS = 8


def plan(measurement: Measurement) -> "CountsPlan":
    """Measure the detector. Its flaws and the background are found in each tile."""
    request, image, psf = measurement.request, measurement.image, measurement.kernel
    detector = detector_of(image, request.noise, measurement.white)
    if request.is_of_stars and not image.is_volume:
        detector = with_shoulder(detector, image)
    units = Units(detector.dark, float(image.extremes[1]) - detector.dark + detector.noise.sigma)
    footprint = Footprint(SOLVERS[request.solver].arrays, psf, _OVERLAP)
    if image.is_volume:
        footprint = Footprint(VOLUME_ARRAYS, psf, domain=domain_for)
    return CountsPlan(
        settings=Settings(request, request.mu or 0.0, request.tol or 0.0, request.iteration_limit, request.noise),
        footprint=footprint,
        storing=Storing(units, measurement.white, keeps_flux=True, spills=True),
        psf=psf,
        detector=detector,
        is_volume=image.is_volume,
        has_points=not image.is_volume and has_points(image),
        refines=image.is_volume and request.allows_networks,
    )


class Flaws(NamedTuple):
    """What one tile shows of the instrument.

    Attributes:
        image: Its samples, with any `defects` as missing: hot and dead pixels, and cosmic rays.
        detector: With any saturation that only this tile reaches.
        background: The smooth background of a plane. A volume has one level instead, which the solver finds.
        stripes, flicker: Those of a volume's slices, if they have any.
    """

    image: StoredImage
    defects: Mask | None
    detector: Detector
    background: Background | None
    stripes: Array | None
    flicker: Flicker | None


@dataclass(frozen=True, eq=False)
class CountsPlan:
    """Its units put the detector's dark level at 0. The weight is 1/λ of `solvers/poisson/`, with white at 1.

    Unless it is given, the weight is found during the solve, as is the background.

    Attributes:
        detector: Offset, gain and read noise.
        has_points: The plane shows stars or spots, under which its background is sought.
        refines: The volume refiner runs.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    psf: Kernel
    detector: Detector
    is_volume: bool
    has_points: bool
    refines: bool

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        image, units, core = job.image, self.storing.units, job.tile.within(job.tile.core)
        if image.extremes[0] == image.extremes[1]:
            # A blank tile has nothing to restore, and no noise to go by.
            return image.patch(everything(image.size), units, image.precision).image, Solved(True, [])
        flaws = self.flaws_of(job)
        fit = self.deconvolve(flaws, job)
        floor = fit.problem.floor
        checked = sums_of(fit, core[-2:], job.tile.core[-2:] if job.watch.examine else None)
        if self.refines:
            # The network's layers and the blur's spectra take turns in memory.
            fit.problem.blur.release()
            proposal = refine(volume_refiner_input(fit), fit.scratch)
            release_freed_memory()
            move_towards(fit, proposal)
        intensity = intensity_with_all_flux(fit)
        blur_to_target(intensity, self.psf, self.settings.request.parameters["target"])
        intensity += floor
        if job.extremes[0] >= 0:
            np.maximum(intensity, -units.offset / units.scale, out=intensity)
        has_tol = self.settings.request.tol is not None
        return intensity[None] if self.is_volume else intensity, Solved(
            converged=fit.history[-1]["change"] < self.settings.tol if has_tol else fit.is_on_schedule,
            history=fit.history,
            defects=0 if flaws.defects is None else count(flaws.defects[core]),
            flicker=flaws.flicker.deviation if flaws.flicker else 0.0,
            had_stripes=flaws.stripes is not None,
            weight=self.storing.unit_in_whites / fit.weight,
            background=units.offset + units.scale * (fit.raised + floor.mean()),
            checked=checked,
        )

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """Judge how well the result explains the data. On request, measure its resolution and keep its residual."""
        sums = [tile.checked for tile in solved if tile.checked]
        if not sums or self.psf.is_identity:
            return Verdict()
        check, resolution, residual = Check.of(sums, self.detector.grain), None, None
        if watch.examine:
            watch.progress("measuring", 0.0)
            resolution = resolution_of(measurement.image, self.detector, partial(_restored_alone, measurement))
            residual = residual_of(sums)
        figures = asdict(check) | {"passed": check.fault is None}
        figures |= dict(zip(("resolution_before", "resolution_after"), resolution or (None, None), strict=True))
        notices = list(verdict_on_kernel(measurement).notices)
        if check.fault and all(tile.converged for tile in solved):
            notices.append(
                Doubt(f"the result explains the data badly, and may have false structure: {check.fault.value}")
            )
        return Verdict(notices, figures=figures, badness=(check.fault is not None, check.misfit), residual=residual)

    def account(self, solved: Sequence[Solved]) -> Account:
        """The weight and the background are the typical ones that the tiles found."""
        findings = [(tile.weight, tile.background) for tile in solved if tile.weight is not None]
        weight, offset = np.median(np.array(findings), axis=0).tolist() if findings else (self.settings.weight, 0.0)
        noise = self.settings.noise or self.detector.as_spec(self.storing.white, offset)
        steps = ["stripes removed"] if any(tile.had_stripes for tile in solved) else []
        steps.append(f"photon counts above the background, in {3 if self.is_volume else 2}-D")
        words = f"{'offset' if self.is_volume else 'background'} {offset:.5g}"
        words += f", noise there {math.sqrt(self.detector.variance_at(offset)):.2g}"
        return Account(
            title=title_of_auto([*steps, "refining network"] if self.refines else steps),
            settings=replace(self.settings, weight=weight, noise=noise),
            solved=solved,
            deblurs=not self.psf.is_identity,
            uses_network=self.refines,
            kind=Kind.COUNTS,
            noise_in_words=f"{words}, gain {self.detector.noise.gain:.2g}" if self.detector.noise.gain else words,
        )

    def flaws_of(self, job: TileJob) -> Flaws:
        image, detector, defects = job.image, self.detector, None
        if self.settings.request.seeks_no_data and not self.psf.is_identity:
            found = defects_of(image, self.psf.taps, detector)
            if self.is_volume and self.settings.request.noise is None and count(found) > _MANY_DEFECTS * found.size:
                detector = detector_of(replace(image, missing=found), None, self.storing.white)
                found = defects_of(image, self.psf.taps, detector)
            if found.any() and (self.is_volume or count(found) <= MOST_IMPULSES_IN_COUNTS * found.size):
                defects = found
                image = replace(image, missing=found if image.missing is None else found | image.missing)
        # What was measured of the image may have missed its brightest places.
        if math.isinf(detector.ceiling) and image.extremes[1] >= job.extremes[1] and is_saturated(image):
            detector = replace(detector, ceiling=float(image.extremes[1]))
        if not self.is_volume:
            return Flaws(image, defects, detector, self._background(image), None, None)
        flicker = flicker_of(image, self.psf.taps, detector) if self.psf.is_volume else None
        return Flaws(image, defects, detector, None, stripes_of(image), flicker)

    def deconvolve(self, flaws: Flaws, job: TileJob) -> PoissonFit:
        """Take a tile through all that comes before the refiner."""
        settings, storing = self.settings, self.storing
        iteration_share = min(max((_FEW_SAMPLES / math.prod(job.size)) ** (1 / 3), _LEAST_ITERATION_SHARE), 1)
        fewest = _FEWEST_ITERATIONS_IN_VOLUME if self.is_volume else _FEWEST_ITERATIONS_IN_PLANE

        def due(sharpness: float) -> int:
            """A weaker penalty leaves frequencies that take longer."""
            if settings.request.tol is not None:
                return settings.max_iter
            return round(max(iteration_share * min(2 * math.sqrt(sharpness), _MOST_ITERATIONS), fewest))

        def should_stop(fit: PoissonFit, step: Step) -> bool:
            if job.watch.trace:
                step |= fit.objective_and_residual()
                step["residual"] *= storing.unit_in_whites
            if job.watch.trace and job.reference is not None:
                stored = storing.units.stored(fit.intensity() + fit.problem.floor, fit.root.dtype)
                step["psnr"] = psnr_of(stored[None] if self.is_volume else stored, job, storing.white)
            job.progress(step["iteration"] / min(due(fit.sharpness), settings.max_iter))
            return step["change"] < settings.tol or step["iteration"] >= settings.max_iter

        fit = PoissonFit(self.pose(flaws, job))
        fit.run(due, should_stop)
        return fit

    def _background(self, image: StoredImage) -> Background:
        sigma, psf_width = self.detector.coarse_sigma, 1 / math.sqrt(self.psf.taps.max())
        return Background.of(image, sigma, max(CELL, round(_CELL_WIDTHS * psf_width)), under_points=self.has_points)

    def _read(self, flaws: Flaws) -> tuple[Array, Mask | None]:
        """Return (slices, rows, columns) in the plan's units, with 0 where they are not known, and where they are."""
        image, units = flaws.image, self.storing.units
        with np.errstate(over="ignore", invalid="ignore"):
            data = units.solved(image.pixels[..., 0], image.precision)
            if flaws.stripes is not None:
                data -= flaws.stripes / units.scale
            if flaws.flicker is not None:
                zero = (flaws.flicker.zero - units.offset) / units.scale
                data -= zero
                data /= flaws.flicker.gains[:, None, None]
                data += zero
        size, known = (1, *image.size)[-3:], image.known(everything(image.size))
        if known is None:
            return data.reshape(size), None
        data[~known[..., 0]] = 0
        return data.reshape(size), known.reshape(size)

    def pose(self, flaws: Flaws, job: TileJob) -> CountProblem:
        request, units, image, detector = self.settings.request, self.storing.units, flaws.image, flaws.detector
        data, known = self._read(flaws)
        size, real, taps = data.shape, data.dtype, self.psf.taps_in(3)
        domain = domain_for(size, taps.shape, shares_margins=math.prod(size) > _FEW_SAMPLES)
        blur = SlabBlur(taps, size, size if request.periodic else domain, real)
        pixels, sigma = image.pixels.reshape(size), detector.coarse_sigma / units.scale
        saturated = pixels >= detector.ceiling

        if detector.clipped_at is not None:
            no_light = max(detector.no_light, detector.clipped_at - _DEEPEST_CLIPPED * detector.noise.sigma)
        else:
            no_light = 0.0 if job.extremes[0] >= 0 else -math.inf
        lowest, highest = (no_light - units.offset) / units.scale, math.inf
        if flaws.background is None:
            highest = max(highest_floor(data, known, sigma), lowest)
            floor = np.full(1, min(highest, 0.0), real)
            release_freed_memory()
        else:
            floor = units.solved(flaws.background.over(flaws.background.floor, everything(image.size)), image.precision)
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
            wing_error=_WING_ERROR_IN_VOLUME if self.is_volume else _WING_ERROR_IN_PLANE,
            lowest=np.asarray(lowest - floor, real),
            z_scale=_Z_SCALE if self.is_volume else 0.0,
            floor_floats=self.is_volume,
            highest=highest - float(floor.mean()),
            weight=self.storing.unit_in_whites / request.mu if request.mu else None,
            smooth=request.smooth,
        )


def _restored_alone(measurement: Measurement, image: StoredImage) -> Array:
    """Restore other samples under the same PSF, with a detector of their own."""
    request = replace(measurement.request, noise=None, no_data="none")
    return plan(replace(measurement, image=image, request=request)).solve(TileJob.whole(image))[0].reshape(image.size)
