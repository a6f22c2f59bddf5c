"""`auto` for a volume with no blur.

The denoiser cleans each slice, and also the cosine transform along Z of each few slices, where what they share stands
out. The two make different errors, and the first serves better where slices differ much, so the two are mixed.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.image import WHOLE, Patch
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import binned, enlarged
from tvcli.core.runtime.threads import map_threads
from tvcli.core.units import Limits
from tvcli.estimate.noise.stripes import stripes_of
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.networks.denoising import MULTIPLE, denoising_change
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods import denoise
from tvcli.restore.methods.solving import single_step
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch

# The slices that are transformed together. Groups overlap by half.
_GROUP = 8
# The share that a slice's own result has in the mean. It earns 0.8 dB on drawn cells in slices that lie far apart.
_OWN_SHARE = 0.3
_FOOTPRINT = Footprint(arrays=6)


def plan(measurement: Measurement) -> "VolumeDenoisePlan":
    """Decide what the network is told, as for a plane."""
    of_slices = denoise.plan(measurement)
    return VolumeDenoisePlan(of_slices.settings, _FOOTPRINT, of_slices.storing, of_slices)


@dataclass(frozen=True, eq=False)
class VolumeDenoisePlan:
    """`of_slices` is the plan for one slice alone."""

    settings: Settings
    footprint: Footprint
    storing: Storing
    of_slices: denoise.DenoisePlan

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, units, plane = time.perf_counter(), self.storing.units, self.of_slices
        patch, limits = job.image.patch(WHOLE, units, job.image.precision), job.limits(units)
        image, volume, core = patch.image, patch.image[0], job.tile.within(job.tile.core)
        if (stripes := stripes_of(job.image)) is not None:
            volume -= stripes / units.scale

        def fill_outliers(z: int) -> int:
            patch, spiked = plane.filling.without_outliers(Patch(volume[z, None]), limits)
            volume[z] = patch.image[0]
            return count(spiked[0][core[1:]])

        spikes = sum(map_threads(fill_outliers, range(len(volume)))[core[0]])
        change = _change_by_groups(plane, volume, job)

        def add_own_change(z: int) -> tuple[float, float]:
            own = plane.change_of(volume[z, None], WHOLE, limits)
            change[z] += _OWN_SHARE * (own.change[0] - change[z])
            job.tick()
            return own.offered, own.applied

        offered, applied = np.sum(map_threads(add_own_change, range(len(volume))), axis=0).tolist()
        change += volume
        history = [single_step(volume, change, started)]
        solved = Solved(True, history, spikes, had_stripes=stripes is not None, offered=offered, applied=applied)
        return plane.finished(image, change[None], job), solved

    @property
    def told(self) -> NoiseModel:
        return self.of_slices.told

    def for_mean_of(self, frames: float) -> "VolumeDenoisePlan":
        """Return the plan for the mean of so many frames."""
        return replace(self, of_slices=self.of_slices.for_mean_of(frames))

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        return self.of_slices.check(measurement, solved, watch)

    def account(self, solved: Sequence[Solved]) -> Account:
        steps = ["stripes removed"] if any(tile.had_stripes for tile in solved) else []
        return replace(self.of_slices.account(solved), title=title_of_auto([*steps, "denoising network, in 3-D"]))


def _change_by_groups(plan: denoise.DenoisePlan, volume: Array, job: TileJob) -> Array:
    """Return what to add to (slices, rows, columns), from overlapping groups of slices that fade into each other."""
    depth = min(_GROUP, len(volume))
    cosines = np.cos(np.pi * np.arange(depth)[:, None] * (np.arange(depth) + 0.5) / depth) * math.sqrt(2 / depth)
    cosines[0] /= math.sqrt(2)
    fade = np.sin(np.pi * (np.arange(depth) + 0.5) / depth).astype(np.float32)
    change, shares = np.zeros_like(volume), np.zeros(len(volume), np.float32)
    for top in sorted({*range(0, len(volume) - depth, max(depth // 2, 1)), len(volume) - depth}):
        group = slice(top, top + depth)
        change[group] += _change_of_group(plan, volume[group], cosines.astype(np.float32)) * fade[:, None, None]
        shares[group] += fade
        job.progress(group.stop / len(volume))
    change /= shares[:, None, None]
    return change


def _change_of_group(plan: denoise.DenoisePlan, slices: Array, cosines: Array) -> Array:
    small = extended(binned(slices, plan.binning), MULTIPLE)
    waves = np.einsum("kz,zyx->kyx", cosines, small)
    variances = np.stack([plan.told.sigma_at(features.brightness(each[None])) ** 2 for each in small])
    levels = np.sqrt(np.einsum("kz,zyx->kyx", cosines**2, variances)) / plan.binning
    has_wide_range = plan.filling.estimate.has_wide_range

    def denoised(k: int) -> Array:
        change = denoising_change(waves[k, None], Limits(), lambda _: levels[k], has_wide_range=has_wide_range)
        return np.asarray(waves[k] + change[0])

    small = np.einsum("kz,kyx->zyx", cosines, np.stack(map_threads(denoised, range(len(waves)))))
    return np.asarray(enlarged(small, plan.binning, slices.shape[1:]) - slices)
