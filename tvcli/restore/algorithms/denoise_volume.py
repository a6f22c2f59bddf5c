"""`auto` for a volume with no blur.

The denoiser cleans each slice, and also the cosine transform along Z of each few slices, where what they share stands
out. The two make different errors, and the first serves better where slices differ much, so the two are mixed.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.image import WHOLE, Patch
from tvcli.core.resampling import binned, enlarged
from tvcli.core.runtime.threads import map_threads
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.networks.denoising import MULTIPLE, denoising_change
from tvcli.restore.algorithms import denoise, photograph
from tvcli.restore.algorithms.solving import read_window
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, Solved, TileJob
from tvcli.restore.request import Request

# The slices that are transformed together. Groups overlap by half.
_GROUP = 8
# The share that a slice's own result has in the mean. By trial on drawn specimens.
_OWN_SHARE = 0.3
_FOOTPRINT = Footprint(arrays=6)


@dataclass(frozen=True, eq=False, kw_only=True)
class VolumeDenoisePlan(denoise.DenoisePlan):
    """It has the settings of a plane, and is solved in blocks."""


def plan(measurement: Measurement, request: Request) -> VolumeDenoisePlan:
    """Decide what the network is told, as for a plane."""
    as_plane = replace(denoise.plan(measurement, request), footprint=_FOOTPRINT)
    return VolumeDenoisePlan(**vars(as_plane))


def solve(plan: VolumeDenoisePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the block's window, denoised, and how that went."""
    started, limits = time.perf_counter(), photograph.limits_of(plan)
    patch = read_window(plan, job.tile.window)
    image, volume, core = patch.image, patch.image[0], job.tile.within(job.tile.core)
    recorded = np.flatnonzero(patch.counted[0].any(axis=(1, 2)))
    for z in np.setdiff1d(np.arange(len(volume)), recorded) if recorded.size else ():
        # A blank slice would ring through its group.
        volume[z] = volume[recorded[np.abs(recorded - z).argmin()]]

    def fill_outliers(z: int) -> int:
        patch, spiked = photograph.without_outliers(plan, Patch(volume[z, None]), limits)
        volume[z] = patch.image[0]
        return count(spiked[0][core[1:]])

    spikes = sum(map_threads(fill_outliers, range(len(volume)))[core[0]])
    change = _change_by_groups(plan, volume, job)

    def add_own_change(z: int) -> None:
        change[z] += _OWN_SHARE * (denoise.change_of(plan, volume[z, None], WHOLE, 1, job.tick)[0] - change[z])

    map_threads(add_own_change, range(len(volume)))
    step = {"iteration": 1, "change": norm(change) / max(norm(image), 1), "seconds": time.perf_counter() - started}
    change += volume
    return denoise.finished(plan, image, change[None]), Solved(converged=True, history=[step], spikes=spikes)


def _change_by_groups(plan: VolumeDenoisePlan, volume: Array, job: TileJob) -> Array:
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


def _change_of_group(plan: VolumeDenoisePlan, slices: Array, cosines: Array) -> Array:
    small = extended(binned(slices, plan.binning), MULTIPLE)
    waves = np.einsum("kz,zyx->kyx", cosines, small)
    variances = np.stack([plan.told.sigma_at(features.brightness(each[None])) ** 2 for each in small])
    levels = np.sqrt(np.einsum("kz,zyx->kyx", cosines**2, variances)) / plan.binning
    # Noise that the slices share, as after resampling, gathers in the slow waves.
    grain = np.mean(np.abs(np.diff(np.diff(waves[:, :256, :256], 2, 1), 2, 2)), axis=(1, 2)) + 1e-12
    levels *= (grain / math.sqrt(np.mean(grain**2))).astype(np.float32)[:, None, None]

    def denoised(k: int) -> Array:
        return np.asarray(waves[k] + denoising_change(waves[k, None], Limits(), level=lambda _: levels[k])[0])

    small = np.einsum("kz,kyx->zyx", cosines, np.stack(map_threads(denoised, range(len(waves)))))
    return np.asarray(enlarged(small, plan.binning, slices.shape[1:]) - slices)
