"""`auto` for a frame of a time lapse with no blur: its neighbours count as far as they are like it, as in a merge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.image import WHOLE, Patch, StoredImage, Window
from tvcli.core.noise import NoiseModel
from tvcli.core.runtime.threads import map_threads
from tvcli.restore.measurement import Measurement
from tvcli.restore.merging.weights import Compared, Usual
from tvcli.restore.methods.denoise import DenoisePlan
from tvcli.restore.methods.denoise_volume import VolumeDenoisePlan
from tvcli.restore.passes.noise_check import faint_light, noise_in_faint_light
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict
from tvcli.restore.result import Watch

# The constants of this module were set by trial, on simulated cells that drift at several speeds.

# Within this radius in pixels, and between these times the variance of noise alone, a neighbour's weight falls to 0.
_RADIUS = 8
_EXCESS = (1.15, 1.6)
# With fewer frames' worth of samples, the frame stands as it was denoised alone.
_FEWEST = 1.5
# In deviations of its noise: between these, light that only the frame has comes to be kept.
_FLASH = (3.0, 4.0)
# In pixels: how far such a flash's wings reach.
_FLASH_REACH = 6


def plan(alone: DenoisePlan | VolumeDenoisePlan) -> "TimeLapsePlan":
    return TimeLapsePlan(alone.settings, replace(alone.footprint, uses_neighbours=True), alone.storing, alone)


@dataclass(frozen=True, eq=False)
class TimeLapsePlan:
    """The frame is denoised `alone`, which predicts its neighbours. Then their mean is, under less noise."""

    settings: Settings
    footprint: Footprint
    storing: Storing
    alone: DenoisePlan | VolumeDenoisePlan

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        predicted, solved = self.alone.solve(job)
        if min(job.image.size[-2:]) < _RADIUS:
            return predicted, solved
        units, frames = self.storing.units, [job.image, *(each for each in job.neighbours if each.known_count)]
        pooled = np.moveaxis(predicted, 0, -1).copy()

        def pool(index: tuple[int] | Window) -> float:
            patches = [each.part(index).patch(WHOLE, units) for each in frames]
            return _pool(pooled[index], patches, self.alone.told)

        planes: Sequence[tuple[int] | Window] = [(z,) for z in range(len(pooled))] if job.image.is_volume else [WHOLE]
        count = len(frames) * float(np.mean(map_threads(pool, planes)))
        if count < _FEWEST:
            return predicted, solved
        image = StoredImage(units.stored(pooled, np.dtype(np.float32)))
        x, _ = self.alone.for_mean_of(len(frames) ** 2 / count).solve(replace(job, image=image))
        x += _flashes(faint_light(predicted - x), self.alone.told.sigma_at(x))
        return x, solved

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        return self.alone.check(measurement, solved, watch)

    def account(self, solved: Sequence[Solved]) -> Account:
        account = self.alone.account(solved)
        return replace(account, title=account.title.replace(")", ", with the neighbours in time)"))


def _flashes(light: Array, sigma: Array) -> Array:
    """Return what is no chance in the smooth `light` that the mean took from a frame with noise of this deviation."""
    from scipy import ndimage

    low, high = _FLASH
    sureness = ((np.abs(light) / (sigma * noise_in_faint_light(light.ndim)) - low) / (high - low)).clip(0, 1)
    return np.asarray(light * box_mean(ndimage.maximum_filter(sureness, 2 * _FLASH_REACH + 1, axes=(-2, -1)), 2))


def _pool(plane: Array, frames: Sequence[Patch], noise: NoiseModel) -> float:
    """Replace a prediction by the frames' mean, and return the mean weight of their samples. The first is its own.

    The frames are not aligned, and where all has moved a merge would take that for their noise. So over an area, a
    neighbour must also differ from the frame by no more than their noise.
    """
    predicted, total, (low, high) = plane.astype(np.float32), 0.0, _EXCESS
    expected = 2 * box_mean(noise.sigma_at(predicted.mean(axis=-1)) ** 2, _RADIUS)
    for frame in frames:
        compared = Compared.of(np.moveaxis(frame.image, 0, -1), np.asarray(frame.counted.all(axis=0)), predicted)
        change = frame.image - frames[0].image
        # At a high signal-to-noise ratio the model reads low, and the change's finest frequencies tell.
        finest = np.pad(np.diff(np.diff(change, 2, axis=1), 2, axis=2) / 6, ((0, 0), (1, 1), (1, 1)), "edge")
        whole, white = (box_mean(np.mean(each**2, axis=0), _RADIUS) for each in (change, finest))
        excess = whole / np.maximum(expected, white)
        weights = Usual.of(compared.samples()).weights(compared) * ((high - excess) / (high - low)).clip(0, 1)
        plane += weights[..., None] * compared.difference / len(frames)
        total += float(weights.mean())
    return total / len(frames)
