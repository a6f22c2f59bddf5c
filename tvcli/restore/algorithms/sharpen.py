"""`auto` for a photograph whose blur was estimated.

The sharpener removes the blur without a kernel. That is gentle, and does not ring. If a kernel was found, it gives a
second, bolder result, and the joiner takes the better of the two at each place.
"""

import time
from dataclasses import dataclass, fields, replace

import numpy as np

from tvcli.core.arrays import Array, count, energy, norm
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.model import ForwardModel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.resampling import binned, enlarged_smoothly
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import Limits, Units
from tvcli.estimate.weight import Progress
from tvcli.networks import joining, sharpening
from tvcli.restore.algorithms import photograph
from tvcli.restore.algorithms.solving import read_tile, traced
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Solved, TileJob
from tvcli.restore.request import Request

# In pixels: defocus that is typically wider than this is removed at half the scale too. By trial.
_SEEN_AT_TWO_SCALES = 1.2
# `--smooth` narrows the blur that the sharpener is told of by this power. Four times as smooth removes about half.
_SMOOTH_EXPONENT = -0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class SharpenPlan(photograph.PhotographPlan):
    """The settings that it has from a photograph's plan are for the kernel's result."""

    @property
    def sharpens(self) -> bool:
        """The sharpener runs. Under a shake it adds little, and in a large picture it would double the time."""
        return not self.is_hurried or self.measurement.origin.is_round

    @property
    def camera(self) -> Units:
        """The units that the networks see a tile in."""
        return self.measurement.image.display_units(self.measurement.white)


def plan(measurement: Measurement, request: Request, progress: Progress) -> SharpenPlan:
    """Return a photograph's plan, with room for the sharpener."""
    plain = photograph.plan(measurement, request, progress)
    settings = {field.name: getattr(plain, field.name) for field in fields(plain)}
    settings["footprint"] = replace(plain.footprint, least_overlap=sharpening.RADIUS)
    return SharpenPlan(**settings)


def solve(plan: SharpenPlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, restored, and how that went."""
    if plan.measurement.kernel.is_identity:
        return _without_kernel(plan, job)
    rivals, solved = rivals_of(plan, job)
    picture, core = joining.joined(rivals), job.tile.within(job.tile.core)
    offered, taken = ((each.clip(0, 1) - rivals.sharpened)[:, *core] for each in (rivals.deconvolved, picture))
    solved = replace(solved, kernel_offered=energy(offered), kernel_taken=float(np.sum(offered * taken)))
    return _converted(picture, plan.camera, plan.units), solved


def rivals_of(plan: SharpenPlan, job: TileJob) -> tuple[joining.Rivals, Solved]:
    """Return what the joiner sees of a tile, and how the kernel's solve went."""
    model = plan.measurement.model
    deconvolved, solved = photograph.solve(plan, job)
    deconvolved = _converted(deconvolved, plan.units, plan.camera)
    data, sharpened, _ = _sharpened(plan, job)
    misfit = _blurred(deconvolved, model).clip(None, max(float(data.max()), 1)) - data
    # Light beyond white explains a clipped lamp, but is not shown.
    np.minimum(deconvolved, max(float(sharpened.max()), 1), out=deconvolved)
    error = model.error * plan.units.scale / plan.camera.scale
    return joining.Rivals(data, sharpened, deconvolved, misfit, replace(model, error=error)), solved


def _without_kernel(plan: SharpenPlan, job: TileJob) -> tuple[Array, Solved]:
    started = time.perf_counter()
    data, sharpened, spikes = _sharpened(plan, job)
    picture = _converted(sharpened, plan.camera, plan.units)
    change = norm(sharpened - data) / max(norm(data), 1)
    step = {"iteration": 1, "change": change, "seconds": time.perf_counter() - started}
    if job.watch.trace:
        patch, domain = read_tile(plan, job)
        problem = photograph.pose(plan, patch, domain, L2(plan.solver_weight()))
        step |= traced(plan, job, domain, problem, problem.blur.from_data(domain.extend(picture)))
    return picture, Solved(converged=True, history=[step], spikes=spikes)


def _sharpened(plan: SharpenPlan, job: TileJob) -> tuple[Array, Array, int]:
    """Return the tile's data and the sharpener's result in the camera's units, and the spikes in its core."""
    model, limits = plan.measurement.model, photograph.limits_of(plan)
    patch, spiked = photograph.without_outliers(plan, read_tile(plan, job)[0], limits)
    data = _converted(patch.image, plan.units, plan.camera)
    spikes = count(spiked[:, *job.tile.within(job.tile.core)])
    if not plan.sharpens:
        return data, data, spikes
    extremes = Limits(*_converted(np.array(limits, data.dtype), plan.units, plan.camera).tolist())
    width = model.width * plan.request.smooth**_SMOOTH_EXPONENT

    def change_of(picture: Array, width: float) -> Array:
        return sharpening.sharpening_change(
            picture,
            extremes,
            min(width, sharpening.WIDEST),
            everywhere=model.everywhere,
            views=plan.views,
            tick=job.tick,
        )

    change = change_of(data, width)
    if model.everywhere and width > _SEEN_AT_TWO_SCALES:
        # Depths differ in the scale that suits them, and the two make different errors.
        coarse = change_of(binned(data, 2), width / 2)
        change = (change + enlarged_smoothly(coarse, 2, tuple(slice(0, side) for side in data.shape[1:]))) / 2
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
