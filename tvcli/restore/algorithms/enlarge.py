"""The way back to full size, for a picture whose blur is so wide that it was removed from a reduced copy.

The copy's result is enlarged. What the picture has at finer scales is grain, or the edge of a streak, and goes. It
stays only where it stands above the noise and the copy hardly changed, as in a sharp subject or a date stamp.
"""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.resampling import enlarged_smoothly
from tvcli.restore.algorithms.solving import read_window
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, ImagePlan, Solved, TileJob
from tvcli.restore.request import Request

# The radii over which the fine detail is judged, in pixels, and the copy's change, in its own.
_DETAIL_RADIUS = 3
_CHANGE_RADIUS = 2
# Detail must have this many times the noise's variance, which is read low where it is coloured. By trial.
_NOISE_MARGIN = 2.5
# About how many copies of a tile it holds at once.
_ARRAYS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class EnlargePlan(ImagePlan):
    """Its units are natural. The weight and the stopping rule are those of the copy.

    Attributes:
        inner: The plan that restored the copy.
        reduction: The copy's pixels are so many times as wide.
        before, after: The copy and its result, (channels, rows, columns).
        change: The local energy of their difference, (1, rows, columns).
    """

    inner: ImagePlan
    reduction: int
    before: Array
    after: Array
    change: Array


def plan(measurement: Measurement, request: Request, inner: ImagePlan, reduction: int, after: Array) -> EnlargePlan:
    """Return the plan for a picture, whose copy the `inner` plan made into `after`, in stored units."""
    estimate = measurement.noise
    assert estimate is not None
    copy = inner.measurement.image
    before = estimate.units.solved(np.moveaxis(copy.pixels, -1, 0))
    after = estimate.units.solved(np.moveaxis(after[..., : copy.channels], -1, 0))
    return EnlargePlan(
        request=request,
        measurement=measurement,
        noise=request.noise or estimate.as_spec(measurement.white),
        units=estimate.units,
        weight=inner.weight,
        tol=inner.tol,
        max_iter=inner.max_iter,
        footprint=Footprint(_ARRAYS),
        inner=inner,
        reduction=reduction,
        before=before,
        after=after,
        change=box_mean(np.mean((after - before) ** 2, axis=0, keepdims=True), _CHANGE_RADIUS),
    )


def solve(plan: EnlargePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window at full size."""
    window, estimate = job.tile.window, plan.measurement.noise
    assert estimate is not None
    before, after, change = (
        enlarged_smoothly(each, plan.reduction, window) for each in (plan.before, plan.after, plan.change)
    )
    fine = read_window(plan, window).image - before
    power = box_mean(np.mean(fine**2, axis=0), _DETAIL_RADIUS)
    noise = estimate.model.sigma_at(before.mean(axis=0)) ** 2
    kept = np.maximum(power - _NOISE_MARGIN * noise, 0) / (power + change.clip(0) + np.finfo(np.float32).tiny)
    return after + kept * fine, Solved(converged=True, history=[])
