"""`auto` for a photograph whose blur was estimated, and so may be wrong, or right for only a part of it.

There are up to three results, each safer than the last: the kernel's, the sharpener's, and the input. Each is blurred
again, and stands only in the cells where it gives back the input.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.domain import PaddedDomain
from tvcli.core.image import Patch
from tvcli.core.kernels import IDENTITY, Kernel, gaussian
from tvcli.core.model import MILD_WIDTH, ForwardModel, Origin, Sought
from tvcli.core.noise import NoiseModel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import Limits, Units
from tvcli.estimate.blur import reblur, verdicts
from tvcli.estimate.weight import Progress
from tvcli.networks import sharpening
from tvcli.restore.advice import PARTIAL_FIT, advised
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods import photograph
from tvcli.restore.methods.solving import verdict_on_kernel
from tvcli.restore.passes.sharpener import sharpened, with_glints
from tvcli.restore.passes.trust import Checked, Detail, log_odds_on_kernel, trust_in_kernel
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch

# Under a shake the sharpener earns about 0.2 dB, and in a larger picture than this it would double the time.
_MOST_PIXELS_UNDER_SHAKE = 4e6
# The evidence from which a Gaussian is taken at its word all the same, as on a page. By trial.
_EXACT_GAUSSIAN = 0.12
# The shares of a kernel's change that must stand for it not to be refuted, and for it to be borne out. By trial.
_LEAST_APPLIED = 0.1
_SURELY_APPLIED = 0.3


def plan(measurement: Measurement, progress: Progress) -> "EstimatedBlurPlan":
    """Return the plan of the kernel's result, with room for the sharpener."""
    request, model, origin = measurement.request, measurement.model, measurement.origin
    has_kernel = not model.kernel.is_identity
    is_large = math.prod(measurement.image.size) > _MOST_PIXELS_UNDER_SHAKE
    is_large_shake = is_large and model.is_streak and not origin.is_round
    # Whoever insists on a shake wants its result.
    has_rival = can_sharpen(measurement) and not (has_kernel and request.blur is Sought.SHAKE)
    sharpens = has_rival and not (has_kernel and is_large_shake)
    # Softness that a camera has processed is no Gaussian, and the sharpener knows it better.
    is_processed = (model.linear or not measurement.noise.model.is_white) and model.evidence < _EXACT_GAUSSIAN
    deconvolves = has_kernel and not (sharpens and origin is Origin.SOFTNESS and is_processed)
    deconvolution = photograph.plan(measurement, progress)
    return EstimatedBlurPlan(
        settings=deconvolution.settings,
        footprint=replace(deconvolution.footprint, least_overlap=sharpening.RADIUS),
        storing=deconvolution.storing,
        deconvolution=deconvolution,
        camera=measurement.image.display_units(measurement.white),
        noise=(measurement.noise_under(IDENTITY) if has_kernel else measurement.noise).model.as_white(),
        deconvolves=deconvolves,
        sharpens=sharpens,
        log_odds=log_odds_on_kernel(model, origin, measurement.noise.model) if has_rival else None,
    )


def can_sharpen(measurement: Measurement) -> bool:
    """Tell whether a width was measured, and the sharpener may remove it. A setting of the TV solve asks for that."""
    request = measurement.request
    is_plain = request.task == "deblur" and not (request.periodic or request.tunes_tv)
    is_photograph = measurement.kind is Kind.PHOTOGRAPH
    return measurement.model.width > 0 and is_plain and is_photograph and measurement.noise.suits_denoiser


def applied_share(solved: Sequence[Solved]) -> float:
    """Return the share of the boldest result's correction that passed the check."""
    offered = sum(tile.offered for tile in solved)
    return sum(tile.applied for tile in solved) / offered if offered else 1.0


@dataclass(frozen=True, eq=False)
class EstimatedBlurPlan:
    """Its units are natural.

    Attributes:
        deconvolution: The plan of the kernel's result. The settings are its own.
        camera: The units in which results are sharpened and checked.
        noise: What the check allows for. It is read without the kernel, which would explain away its own misses.
        deconvolves, sharpens: Which results are made.
        log_odds: Those on the kernel, if its result must earn its place. Otherwise it stands unless it is contradicted.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    deconvolution: photograph.PhotographPlan
    camera: Units
    noise: NoiseModel
    deconvolves: bool
    sharpens: bool
    log_odds: float | None

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, units, model = time.perf_counter(), self.storing.units, self.deconvolution.model.at(*job.middle)
        patch, spiked = self.deconvolution.without_outliers(self.deconvolution.read(job)[0], job.limits(units))
        seen, core = replace(patch, image=_converted(patch.image, units, self.camera)), job.tile.within(job.tile.core)
        if self.deconvolves:
            safer = self._sharpened(seen, model, job).picture if self.sharpens else seen.image
            deconvolved, solved = self.deconvolution.solve(job)
            checked = self._deconvolved(seen, model, _converted(deconvolved, units, self.camera), safer)
            result = _converted(checked.picture, self.camera, units)
            if seen.known is not None:
                np.copyto(result, deconvolved, where=~seen.known)
        else:
            checked = self._sharpened(seen, model, job)
            result = _converted(checked.picture, self.camera, units)
            step = self.deconvolution.step_without_solve(job, patch.image, result, started)
            solved = Solved(converged=True, history=[step], spikes=count(spiked[:, *core]))
        return result, replace(solved, **checked.sums(core))

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """A wide blur whose result failed nearly everywhere is refuted. A mild one has the sharpener's left."""
        model = measurement.model
        applied = applied_share(solved)
        unexplained = sum(tile.unexplained for tile in solved) / (sum(tile.detail for tile in solved) or 1)
        is_mild = self.sharpens and (model.everywhere or max(model.width, model.kernel.width) <= MILD_WIDTH)
        is_refuted = applied < _LEAST_APPLIED and not is_mild
        is_unsure = applied < _SURELY_APPLIED or verdict_on_kernel(measurement).is_unsure
        return Verdict(
            notices=[advised(PARTIAL_FIT, measurement.request, model.is_streak)] if is_unsure and not is_mild else [],
            is_unsure=is_unsure,
            is_refuted=is_refuted,
            figures=verdicts.check_figures(unexplained, applied, passed=not is_refuted),
            badness=(-applied,),
        )

    def account(self, solved: Sequence[Solved]) -> Account:
        steps = [*self.deconvolution.steps] if self.deconvolves else []
        steps += ["sharpening network"] if self.sharpens else []
        plain = self.deconvolution.account(solved)
        title, uses_network = title_of_auto([*steps, "checked"]), plain.uses_network or self.sharpens
        return replace(plain, title=title, deblurs=True, uses_network=uses_network, kind=Kind.PHOTOGRAPH)

    def _sharpened(self, seen: Patch, model: ForwardModel, job: TileJob) -> Checked:
        extremes = np.array(job.limits(self.storing.units), seen.image.dtype)
        limits = Limits(*_converted(extremes, self.storing.units, self.camera).tolist())
        gentle = sharpened(seen.image, model, limits, self.settings.request.smooth, job.tick)
        # Under a likely kernel, or a defocus that the user named, a glint is a picture of the blur.
        has_likely_kernel = self.deconvolves and self.log_odds is not None and self.log_odds > 0
        if not (has_likely_kernel or model.everywhere):
            gentle = with_glints(gentle, seen.image, model.width)
        detail = self._detail(seen, self._misfit(seen, gentle, _gaussian_of(model)))
        # Asked to, it removes any blur or none, so nothing contradicts it.
        return Checked(seen.image, gentle, np.ones_like(detail.present) if model.everywhere else detail.trust(), detail)

    def _deconvolved(self, seen: Patch, model: ForwardModel, bolder: Array, safer: Array) -> Checked:
        # Ringing explains anything by light below black, which no scene has.
        misfit = self._misfit(seen, bolder.clip(min(float(seen.image.min()), 0)), model)
        # Light beyond white explains a clipped lamp, but is not shown.
        np.minimum(bolder, max(float(safer.max()), 1), out=bolder)
        detail = self._detail(seen, misfit)
        trust = np.ones_like(detail.present) if self.settings.request.blur is Sought.SHAKE else detail.trust()
        if self.log_odds is not None:
            trust *= trust_in_kernel(_grey(bolder), _grey(safer), misfit, model.kernel.width, self.log_odds)
        return Checked(safer, bolder, trust, detail)

    def _misfit(self, seen: Patch, picture: Array, model: ForwardModel) -> Array:
        """Put a picture through the forward model, and return the grey by which it misses the known data."""
        domain = PaddedDomain.around(picture.shape[1:], model.kernel, self.settings.request.periodic)
        blur = Convolution.of(model.kernel, domain.shape, picture.dtype)
        blurred = domain.crop(blur.forward(domain.extend(to_linear(picture) if model.linear else picture)))
        blurred = to_encoded(blurred) if model.linear else blurred
        return _grey((blurred.clip(None, max(float(seen.image.max()), 1)) - seen.image) * seen.counted)

    def _detail(self, seen: Patch, misfit: Array) -> Detail:
        grey, units = _grey(seen.image), self.storing.units
        brightness = _converted(reblur.by_cell(grey), self.camera, units)
        sigmas = self.noise.sigma_at(brightness) * units.scale / self.camera.scale
        return Detail.of(grey, misfit, sigmas**2, is_streak=self.deconvolution.model.is_streak)


def _gaussian_of(model: ForwardModel) -> ForwardModel:
    """Return what the sharpener takes the blur for."""
    width = min(model.width, sharpening.WIDEST)
    side = 2 * math.ceil(3 * width) + 1
    return ForwardModel(Kernel(gaussian(side, side, width)))


def _grey(picture: Array) -> Array:
    return np.asarray(picture.mean(axis=0, dtype=np.float32))


def _converted(values: Array, source: Units, target: Units) -> Array:
    return target.solved(source.stored(values, values.dtype), values.dtype.type)
