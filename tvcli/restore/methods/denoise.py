"""`auto` for a picture with no blur: the denoiser removes whatever noise it finds."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.filters import box_mean
from tvcli.core.flux import with_flux_of
from tvcli.core.image import Window
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import binned, enlarged
from tvcli.core.units import Limits
from tvcli.networks.denoising import RADIUS, denoising_change
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods import photograph
from tvcli.restore.methods.solving import verdict_on_kernel
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch

# With a larger share of clipped samples, the noise has changed the flux. By trial.
_FEW_CLIPPED = 0.01
# No noise lies so many deviations out, so a sharp star or a dot stays, whatever the network takes it for.
# Other noise has longer tails than white noise. By trial on simulated cameras.
_MOST_DEVIATIONS_IF_WHITE = 4
_MOST_DEVIATIONS = 13
# Within this radius in pixels, noise has at most so many times its variance. By trial.
_ENERGY_RADIUS = 7
_MOST_ENERGY = 1.5
# This share of Gaussian noise lies within so many deviations.
_USUAL_SHARE = 0.9
_USUAL_DEVIATIONS = 1.645
# Pixels are binned until a typical lit one has so many photons, by at most this factor. By trial on drawn specimens.
_FEWEST_PHOTONS = 1.0
_MOST_BINNING = 8


def plan(measurement: Measurement) -> "DenoisePlan":
    """Decide what the network is told. Told nothing, it would take some of a picture's fine texture for noise."""
    noise, filling = measurement.noise.model, photograph.plan(measurement, progress=None)
    return DenoisePlan(
        settings=filling.settings,
        footprint=replace(filling.footprint, least_overlap=RADIUS),
        storing=filling.storing,
        filling=filling,
        told=noise.with_sigma(noise.sigma * math.sqrt(measurement.request.smooth)),
        binning=_binning(measurement),
    )


def _binning(measurement: Measurement) -> int:
    estimate, image = measurement.noise, measurement.image
    if not estimate.counts_photons:
        return 1
    # Neighbours catch their photons independently, so the mean of their product is that of the light's square.
    squares = flux = 0.0
    for band in image.bands():
        light = image.patch(band, estimate.units).image - estimate.limits.floor
        squares += float(np.sum(light[..., 1:] * light[..., :-1], dtype=np.float64))
        flux += float(light.sum(dtype=np.float64))
    factor = 1
    while factor < _MOST_BINNING and squares * factor**2 < _FEWEST_PHOTONS * estimate.model.gain * flux:
        factor *= 2
    return factor


def _share_of_noise(change: Array, sigma: float) -> Array:
    """Return the share of a change that may be noise, at each place. The rest is a screen or a weave."""
    energy = box_mean(np.mean(change**2, axis=0), _ENERGY_RADIUS)
    return np.asarray(1 / np.maximum(energy / (_MOST_ENERGY * sigma**2), 1))


@dataclass(frozen=True, eq=False)
class DenoisePlan:
    """Its units are natural.

    Attributes:
        filling: The plan of TV, which finds outliers and fills any holes first. The settings are its own.
        told: The noise that the network is told of.
        binning: The network sees the means of squares of so many pixels a side, if single ones catch too few photons.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    filling: photograph.PhotographPlan
    told: NoiseModel
    binning: int

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, limits = time.perf_counter(), job.limits(self.storing.units)
        patch, _ = self.filling.read(job)
        has_holes = patch.known is not None
        patch, spiked = self.filling.without_outliers(patch, limits)
        image = np.where(patch.counted, patch.image, self.filling.solve(job)[0]) if has_holes else patch.image
        job.tick()
        x = self.finished(image, image + self.change_of(image, job.tile.window, limits), job)
        step = self.filling.step_without_solve(job, image, x, started)
        return x, Solved(converged=True, history=[step], spikes=count(spiked[:, *job.tile.within(job.tile.core)]))

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        return verdict_on_kernel(measurement)

    def account(self, solved: Sequence[Solved]) -> Account:
        steps = ["impulses left out"] if self.filling.estimate.impulses.share else []
        title = title_of_auto([*steps, "denoising network"])
        return replace(self.filling.account(solved), title=title, uses_network=True)

    def change_of(self, image: Array, window: Window, extremes: Limits) -> Array:
        """Return what the network adds to a `window` of the picture, (channels, rows, columns)."""
        jpeg = self.filling.jpeg and self.filling.jpeg.within(window, self.storing.units)
        limits = self.told.clipping(extremes)
        if self.binning == 1:
            change = denoising_change(image, limits, level=self.told.sigma_at, jpeg=jpeg)
            deviations = _MOST_DEVIATIONS_IF_WHITE if self.told.is_white and not jpeg else _MOST_DEVIATIONS
            largest_sigma = float(self.told.sigma_at(np.append(self.told.signals, limits.ceiling)).max())
            if self.filling.estimate.has_pattern:
                change *= _share_of_noise(change, largest_sigma)
            # JPEG's error at edges is far above that in calm places, and shows in the change itself.
            shown_sigma = np.quantile(np.abs(change[:, ::3, ::3]), _USUAL_SHARE) / _USUAL_DEVIATIONS
            most = deviations * float(max(largest_sigma, shown_sigma))
            return np.asarray(change.clip(-most, most))

        small = binned(image, self.binning)
        small += denoising_change(small, limits, level=lambda brightness: self.told.sigma_at(brightness) / self.binning)
        return np.asarray(enlarged(small, self.binning, image.shape[1:]) - image)

    def finished(self, noisy: Array, x: Array, job: TileJob) -> Array:
        """Hold a result, in place, to what is known: its flux, and that it is not negative unless its input is."""
        units = self.storing.units
        limits = job.limits(units)
        floor = min(limits.floor, float(x.min()))
        if job.extremes[0] >= 0:
            floor = max(floor, -units.offset / units.scale)
            np.maximum(x, floor, out=x)
        # Noise adds no flux, unless it was clipped.
        clipped = self.told.clipping(limits).clipped(noisy)
        return x if count(clipped) > _FEW_CLIPPED * clipped.size else with_flux_of(noisy, x, floor)
