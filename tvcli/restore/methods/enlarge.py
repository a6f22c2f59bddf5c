"""The way back to full size, for a picture whose blur is so wide that it was removed from a reduced copy.

The copy's result is enlarged. What the picture has at finer scales is grain, or the edge of a streak, and goes. It
stays only where it stands above the noise and the copy hardly changed, as in a date stamp. Cells with more of it
than the blur can have left, as a sharp subject has, stay as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.image import WHOLE
from tvcli.core.model import Sought
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import enlarged_smoothly
from tvcli.core.units import Units
from tvcli.estimate.blur import reblur
from tvcli.estimate.weight import Progress
from tvcli.restore.change import Change
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.estimated_blur import applied_share
from tvcli.restore.passes.trust import Checked, Detail
from tvcli.restore.plan import Account, Footprint, Plan, Settings, Solved, Storing, TileJob, Verdict
from tvcli.restore.result import Watch
from tvcli.restore.run import Tiles

# The radii over which the fine detail is judged, in pixels, and the copy's change, in its own.
_DETAIL_RADIUS = 3
_CHANGE_RADIUS = 2
# Detail must have this many times the noise's variance, which is read low where it is coloured. By trial.
_NOISE_MARGIN = 2.5
# About how many copies of a tile it holds at once.
_ARRAYS = 6


def plan(measurement: Measurement, of_copy: Plan, progress: Progress) -> "EnlargePlan":
    """Restore the reduced copy by its own plan, and return the plan that enlarges that."""
    assert measurement.copy is not None
    request, estimate, copy = measurement.request, measurement.noise, measurement.copy.image
    tiles = Tiles.solved([of_copy], [copy], np.dtype(copy.precision), Watch(lambda stage, share: progress(share)))
    before, after = (estimate.units.solved(np.moveaxis(each, -1, 0)) for each in (copy.pixels, tiles.blended(0)))
    return EnlargePlan(
        settings=replace(of_copy.settings, request=request, noise=request.noise or estimate.as_spec(measurement.white)),
        footprint=Footprint(_ARRAYS),
        storing=Storing(estimate.units, measurement.white),
        of_copy=of_copy,
        solved_in_copy=tiles.outcomes[0],
        reduction=measurement.reduction,
        is_streak=measurement.copy.model.is_streak,
        camera=measurement.image.display_units(measurement.white),
        noise=estimate.model,
        before=before,
        after=after,
        change=box_mean(np.mean((after - before) ** 2, axis=0, keepdims=True), _CHANGE_RADIUS),
    )


@dataclass(frozen=True, eq=False)
class EnlargePlan:
    """Its units are natural. The weight and the stopping rule are those of the copy.

    Attributes:
        of_copy, solved_in_copy: The plan that restored the copy, and how its tiles went.
        reduction: The copy's pixels are so many times as wide.
        is_streak: The blur is a shake or a motion.
        camera: The units in which black is 0 and white is 1.
        noise: That of the picture at full size.
        before, after: The copy and its result, (channels, rows, columns).
        change: The local energy of their difference, (1, rows, columns).
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    of_copy: Plan
    solved_in_copy: Sequence[Solved]
    reduction: int
    is_streak: bool
    camera: Units
    noise: NoiseModel
    before: Array
    after: Array
    change: Array

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        before, after, change = (
            enlarged_smoothly(each, self.reduction, job.tile.window) for each in (self.before, self.after, self.change)
        )
        data = job.image.patch(WHOLE, self.storing.units, job.image.precision).image
        fine = data - before
        power = box_mean(np.mean(fine**2, axis=0), _DETAIL_RADIUS)
        noise = self.noise.sigma_at(before.mean(axis=0)) ** 2
        kept = np.maximum(power - _NOISE_MARGIN * noise, 0) / (power + change.clip(0) + np.finfo(np.float32).tiny)
        detail = self._detail(data, fine)
        trust = detail.trust(is_enlarged=True)
        if self.settings.request.blur is not Sought.ANY:
            trust[...] = 1
        checked = Checked(data, after + kept * fine, trust, detail)
        return checked.picture, Solved(converged=True, history=[], **checked.sums(job.tile.within(job.tile.core)))

    def _detail(self, data: Array, fine: Array) -> Detail:
        """What the copy lacks, no result of it explains."""
        units, to_camera = self.storing.units, self.storing.units.scale / self.camera.scale
        grey, missed = (each.mean(axis=0, dtype=np.float32) for each in (data, fine))
        sigmas = self.noise.as_white().sigma_at(reblur.by_cell(grey)) * to_camera
        seen = self.camera.solved(units.stored(grey, grey.dtype))
        return Detail.of(seen, missed * to_camera, sigmas**2, is_streak=self.is_streak)

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """A correction must stand in the copy and at full size."""
        assert measurement.copy is not None
        share = applied_share(solved)
        in_copy = [replace(tile, applied=share * tile.applied) for tile in self.solved_in_copy]
        at_full_size = [replace(tile, offered=0, applied=0) for tile in solved]
        return self.of_copy.check(measurement.copy, in_copy + at_full_size, watch)

    def account(self, solved: Sequence[Solved]) -> Account:
        inner = self.of_copy.account(self.solved_in_copy)
        # The change that counts is that at full size.
        every = [*(replace(tile, change=Change()) for tile in inner.solved), *solved]
        title, settings = (
            f"{inner.title} at 1/{self.reduction} of the size",
            replace(self.settings, weight=inner.settings.weight),
        )
        return replace(inner, title=title, settings=settings, solved=every)
