"""`auto` for a volume with no blur.

The denoiser cleans each slice, and also the cosine transform along Z of each few slices, where what they share stands
out. The two make different errors, and the first serves better where slices differ much, so the result is their mean.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.flux import with_flux_of
from tvcli.core.image import Patch
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.noise.gauge import Reading
from tvcli.networks import features
from tvcli.networks.correction import correction, extended
from tvcli.restore.algorithms import denoise, photograph
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, Solved, TileJob
from tvcli.restore.request import Request

# The slices that are transformed together. Groups overlap by half.
_GROUP = 8
_FOOTPRINT = Footprint(arrays=6)


@dataclass(frozen=True, eq=False, kw_only=True)
class VolumeDenoisePlan(denoise.DenoisePlan):
    """The noise is that of a few slices from all depths."""


def plan(measurement: Measurement, request: Request, reading: Reading) -> VolumeDenoisePlan:
    """Settle the noise's level, as for a plane."""
    as_plane = replace(denoise.plan(measurement, request, reading), footprint=_FOOTPRINT)
    return VolumeDenoisePlan(**vars(as_plane))


def solve(plan: VolumeDenoisePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the block's window, denoised, and how that went."""
    started, stored, limits = time.perf_counter(), plan.measurement.image, photograph.limits_of(plan)
    image = stored.patch(job.tile.window, plan.units, stored.precision).image
    volume, core = image[0], job.tile.within(job.tile.core)

    def fill_outliers(z: int) -> int:
        patch, spiked = photograph.without_outliers(plan, Patch(volume[z, None]), limits)
        volume[z] = patch.image[0]
        return count(spiked[0][core[1:]])

    spikes = sum(map_threads(fill_outliers, range(len(volume)))[core[0]])
    change = _change_by_groups(plan, volume, job)
    singly = map_threads(lambda z: denoise.denoised(plan, volume[z, None], 1, job.tick), range(len(volume)))
    for z, alone in enumerate(singly):
        change[z] = (change[z] + alone[0] - volume[z]) / 2
    step = {"iteration": 1, "change": norm(change) / max(norm(image), 1), "seconds": time.perf_counter() - started}
    change += volume
    np.maximum(change, denoise.black_of(plan), out=change)
    return with_flux_of(image, change[None], limits.floor), Solved(converged=True, history=[step], spikes=spikes)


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
    wide = extended(slices)
    variances = np.stack([plan.curve.at(features.brightness(each[None])) ** 2 for each in wide])
    waves = np.einsum("kz,zyx->kyx", cosines, wide)
    levels = np.sqrt(np.einsum("kz,zyx->kyx", cosines**2, variances))
    # Noise that the slices share, as after resampling, gathers in the slow waves.
    grain = np.median(np.abs(np.diff(np.diff(waves[:, :256, :256], 2, 1), 2, 2)), axis=(1, 2)) + 1e-12
    levels *= (grain / math.sqrt(np.mean(grain**2))).astype(np.float32)[:, None, None]

    def corrected(k: int) -> Array:
        maps = [waves[k, None], levels[k], np.zeros_like(levels[k, None])]
        return np.asarray(correction("denoiser", features.for_denoiser, maps, 1, lambda: None)[0])

    changes = np.stack(map_threads(corrected, range(len(waves))))[:, : slices.shape[1], : slices.shape[2]]
    most = denoise.MOST_DEVIATIONS * float(levels.max())
    return np.asarray(np.einsum("kz,kyx->zyx", cosines, changes.clip(-most, most)))
