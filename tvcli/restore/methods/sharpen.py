"""`auto` for a photograph whose blur was estimated.

The sharpener removes the blur without a kernel. That is gentle, and does not ring. If a kernel was found, it gives a
second, bolder result, and the joiner takes the better of the two at each place.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count, energy
from tvcli.core.domain import PaddedDomain
from tvcli.core.model import ADVICE, ForwardModel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.resampling import binned, enlarged_smoothly
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import Limits, Units
from tvcli.errors import Doubt
from tvcli.estimate.weight import Progress
from tvcli.networks import joining, sharpening
from tvcli.restore.grid import everything
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods import photograph
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch

# In pixels: the sharpener alone removes a blur of up to this width about as well as its true kernel does.
_MILD = 2.0
# Under a shake the sharpener earns about 0.2 dB, and in a larger picture than this it would double the time.
_MOST_PIXELS_UNDER_SHAKE = 4e6
# A result is the gentle one if it takes less than this share of what a kernel offers.
_LEAST_TAKEN = 0.3
# In pixels: defocus that is typically wider than this is removed at half the scale too. By trial.
_SEEN_AT_TWO_SCALES = 1.2
# `--smooth` narrows the blur that the sharpener is told of by this power. Four times as smooth removes about half.
_SMOOTH_EXPONENT = -0.25


def plan(measurement: Measurement, progress: Progress) -> "SharpenPlan":
    """Return the plan of the kernel's result, with room for the sharpener."""
    deconvolution, model = photograph.plan(measurement, progress), measurement.model
    is_shake = model.is_streak and not (model.kernel.is_identity or measurement.origin.is_round)
    return SharpenPlan(
        settings=deconvolution.settings,
        footprint=replace(deconvolution.footprint, least_overlap=sharpening.RADIUS),
        storing=deconvolution.storing,
        deconvolution=deconvolution,
        camera=measurement.image.display_units(measurement.white),
        sharpens=not (is_shake and math.prod(measurement.image.size) > _MOST_PIXELS_UNDER_SHAKE),
    )


@dataclass(frozen=True, eq=False)
class SharpenPlan:
    """Its units are natural.

    Attributes:
        deconvolution: The plan of the kernel's result. The settings are its own.
        camera: The units that the networks see a tile in.
        sharpens: The sharpener runs. Otherwise the input is the gentle result.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    deconvolution: photograph.PhotographPlan
    camera: Units
    sharpens: bool

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        if self.deconvolution.model.kernel.is_identity:
            return self._without_kernel(job)
        rivals, solved = self.rivals_of(job)
        picture, core = joining.joined(rivals), job.tile.within(job.tile.core)
        offered, taken = ((each.clip(0, 1) - rivals.sharpened)[:, *core] for each in (rivals.deconvolved, picture))
        solved = replace(solved, kernel_offered=energy(offered), kernel_taken=float(np.sum(offered * taken)))
        return _converted(picture, self.camera, self.storing.units), solved

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """Say if the joiner took little of the kernel's result, and the blur is too wide for the sharpener."""
        model = measurement.model
        if sum(tile.kernel_taken for tile in solved) > _LEAST_TAKEN * sum(tile.kernel_offered for tile in solved):
            return self.deconvolution.check(measurement, solved, watch)
        if model.everywhere or max(model.width, model.kernel.width) <= _MILD:
            return Verdict(is_unsure=True)
        doubt = f"no kernel explains this picture well, so it got the gentler result, and some blur stays; {ADVICE}"
        return Verdict([Doubt(doubt)], is_unsure=True)

    def account(self, solved: Sequence[Solved]) -> Account:
        steps = ["sharpening network"]
        if not self.deconvolution.model.kernel.is_identity:
            steps = [*self.deconvolution.steps, f"joined with the {'sharpening network' if self.sharpens else 'input'}"]
        plain = self.deconvolution.account(solved)
        return replace(plain, title=title_of_auto(steps), deblurs=True, uses_network=True, kind=Kind.PHOTOGRAPH)

    def rivals_of(self, job: TileJob) -> tuple[joining.Rivals, Solved]:
        """Return what the joiner sees of a tile, and how the kernel's solve went."""
        model, units = self.deconvolution.model.at(*job.middle), self.storing.units
        deconvolved, solved = self.deconvolution.solve(job)
        deconvolved = _converted(deconvolved, units, self.camera)
        data, sharpened, _ = self._sharpened(job)
        misfit = _blurred(deconvolved, model).clip(None, max(float(data.max()), 1)) - data
        # Light beyond white explains a clipped lamp, but is not shown.
        np.minimum(deconvolved, max(float(sharpened.max()), 1), out=deconvolved)
        error = model.error * units.scale / self.camera.scale
        return joining.Rivals(data, sharpened, deconvolved, misfit, replace(model, error=error)), solved

    def _without_kernel(self, job: TileJob) -> tuple[Array, Solved]:
        started = time.perf_counter()
        *pictures, spikes = self._sharpened(job)
        data, picture = (_converted(each, self.camera, self.storing.units) for each in pictures)
        step = self.deconvolution.step_without_solve(job, data, picture, started)
        return picture, Solved(converged=True, history=[step], spikes=spikes)

    def _sharpened(self, job: TileJob) -> tuple[Array, Array, int]:
        """Return the tile's data and the sharpener's result in the camera's units, and the spikes in its core."""
        model, units = self.deconvolution.model, self.storing.units
        patch, spiked = self.deconvolution.without_outliers(self.deconvolution.read(job)[0], job.limits(units))
        data = _converted(patch.image, units, self.camera)
        spikes = count(spiked[:, *job.tile.within(job.tile.core)])
        if not self.sharpens:
            return data, data, spikes
        extremes = Limits(*_converted(np.array(job.limits(units), data.dtype), units, self.camera).tolist())
        width = model.width * self.settings.request.smooth**_SMOOTH_EXPONENT

        def change_of(picture: Array, width: float) -> Array:
            job.tick()
            return sharpening.sharpening_change(
                picture, extremes, min(width, sharpening.WIDEST), everywhere=model.everywhere
            )

        change = change_of(data, width)
        if model.everywhere and width > _SEEN_AT_TWO_SCALES:
            # Depths differ in the scale that suits them, and the two make different errors.
            change = (
                change + enlarged_smoothly(change_of(binned(data, 2), width / 2), 2, everything(data.shape[1:]))
            ) / 2
        return data, data + change, spikes


def _converted(values: Array, source: Units, target: Units) -> Array:
    return target.solved(source.stored(values, values.dtype), values.dtype.type)


def _blurred(picture: Array, model: ForwardModel) -> Array:
    """Apply the forward model to a picture in the camera's units."""
    domain = PaddedDomain.around(picture.shape[1:], model.kernel, periodic=False)
    blur = Convolution.of(model.kernel, domain.shape, picture.dtype)
    if not model.linear:
        return domain.crop(blur.forward(domain.extend(picture)))
    return to_encoded(domain.crop(blur.forward(domain.extend(to_linear(picture)))))
