"""`auto` for a picture with no blur: the denoiser removes whatever noise it finds."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, count, energy
from tvcli.core.flux import with_flux_of
from tvcli.core.image import Window
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import binned, enlarged
from tvcli.core.units import Limits
from tvcli.errors import Doubt
from tvcli.networks.denoising import RADIUS, denoising_change
from tvcli.restore.kind import is_measured_light
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods import photograph
from tvcli.restore.methods.solving import verdict_on_kernel
from tvcli.restore.passes.noise_check import faint_light, within_noise
from tvcli.restore.passes.texture import without_faint_detail
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch

# With a larger share of clipped samples, the noise has changed the flux. By trial.
_FEW_CLIPPED = 0.01
# With less of the network's change standing, by energy, the check fails.
_LEAST_APPLIED = 0.5
# The share of the change that is made where only the network sees noise. On simulated pictures that keeps 84% of the
# gain where it is right, and does a third of the harm where it is wrong.
_UNCONFIRMED_SHARE = 0.6
# The weight of a variance that is told beyond the true one. By trial, so that `--smooth 2` is plain to see.
_WEIGHT_OF_SURPLUS = 0.5
# Pixels are binned until a typical lit one has so many photons, by at most this factor. By trial on drawn specimens.
_FEWEST_PHOTONS = 1.0
_MOST_BINNING = 8


def plan(measurement: Measurement) -> "DenoisePlan":
    """Decide what the network is told. Told nothing, it would take some of a picture's fine texture for noise."""
    estimate, filling = measurement.noise, photograph.plan(measurement, progress=None)
    factor = math.sqrt(measurement.request.smooth)
    return DenoisePlan(
        settings=filling.settings,
        footprint=replace(filling.footprint, least_overlap=RADIUS),
        storing=filling.storing,
        filling=filling,
        told=estimate.model.with_sigma(estimate.model.sigma * factor),
        overstated=estimate.overstated * factor,
        binning=_binning(measurement),
        keeps_faint_light=is_measured_light(measurement.image, measurement.kind),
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


class Denoising(NamedTuple):
    """A `change`, with its energy as the network `offered` it and as the check `applied` it."""

    change: Array
    offered: float
    applied: float


@dataclass(frozen=True, eq=False)
class DenoisePlan:
    """Its units are natural.

    Attributes:
        filling: The plan of TV, which finds outliers and fills any holes first. The settings are its own.
        told: The noise that the network is told of.
        overstated: That is so many times as strong as the picture's.
        binning: The network sees the means of squares of so many pixels a side, if single ones catch too few photons.
        keeps_faint_light: The picture is a measurement, so what is too faint to tell from noise must stay in the mean.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    filling: photograph.PhotographPlan
    told: NoiseModel
    overstated: float
    binning: int
    keeps_faint_light: bool

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, limits = time.perf_counter(), job.limits(self.storing.units)
        patch, _ = self.filling.read(job)
        has_holes = patch.known is not None
        patch, spiked = self.filling.without_outliers(patch, limits)
        image = np.where(patch.counted, patch.image, self.filling.solve(job)[0]) if has_holes else patch.image
        job.tick()
        change, offered, applied = self.change_of(image, job.tile.window, limits)
        x = self.finished(image, image + change, job)
        step = self.filling.step_without_solve(job, image, x, started)
        spikes = count(spiked[:, *job.tile.within(job.tile.core)])
        return x, Solved(converged=True, history=[step], spikes=spikes, offered=offered, applied=applied)

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """Say how much of what the network would remove looked like noise."""
        offered = sum(tile.offered for tile in solved)
        applied = sum(tile.applied for tile in solved) / offered if offered else 1.0
        verdict, has_passed = verdict_on_kernel(measurement), applied >= _LEAST_APPLIED
        is_in_doubt = not (has_passed or self.filling.estimate.has_pattern or measurement.request.noise)
        doubt = Doubt("most of what looked like noise is too strong for it, and stays; if it is noise, give --noise")
        return replace(
            verdict,
            notices=[*verdict.notices, doubt] if is_in_doubt else verdict.notices,
            figures={"passed": has_passed, "applied": applied},
            badness=(-applied,),
        )

    def account(self, solved: Sequence[Solved]) -> Account:
        steps = ["impulses left out"] if self.filling.estimate.impulses.share else []
        title = title_of_auto([*steps, "denoising network"])
        return replace(self.filling.account(solved), title=title, uses_network=True)

    def for_mean_of(self, frames: float) -> "DenoisePlan":
        """Return the plan for the mean of so many frames."""
        told = self.told.with_sigma(self.told.sigma / math.sqrt(frames))
        return replace(self, told=told, binning=max(self.binning // 2, 1))

    def change_of(self, image: Array, window: Window, extremes: Limits) -> "Denoising":
        """Return what the network adds to a `window` of the picture, (channels, rows, columns)."""
        estimate, told = self.filling.estimate, self.told
        jpeg = self.filling.jpeg and self.filling.jpeg.within(window, self.storing.units)
        limits = told.clipping(extremes)
        if self.binning > 1:
            small = binned(image, self.binning)
            small += denoising_change(small, limits, lambda brightness: told.sigma_at(brightness) / self.binning)
            change = enlarged(small, self.binning, image.shape[1:]) - image
            return Denoising(change, energy(change), energy(change))

        offered = denoising_change(image, limits, told.sigma_at, has_wide_range=estimate.has_wide_range, jpeg=jpeg)
        if not estimate.is_confirmed:
            offered *= _UNCONFIRMED_SHARE
        # A law that was read on few places may be too low at any brightness.
        sigma: Array | float = float(told.sigma_at(told.signals).max())
        if told.gain:
            sigma = np.maximum(told.sigma_at(image.max(axis=0)), max(sigma, told.gain))
        is_white = told.is_white and not jpeg
        change = within_noise(offered, sigma, is_white=is_white, is_steady=is_white or estimate.has_pattern)
        return Denoising(change, energy(offered / sigma), energy(change / sigma))

    def finished(self, noisy: Array, x: Array, job: TileJob) -> Array:
        """Hold a result, in place, to what is known: its flux, and that it is not negative unless its input is."""
        units = self.storing.units
        limits = job.limits(units)
        if self.overstated > 1:
            self._smooth_further(x)
        if self.keeps_faint_light:
            x += faint_light(noisy - x)
        floor = min(limits.floor, float(x.min()))
        if job.extremes[0] >= 0:
            floor = max(floor, -units.offset / units.scale)
            np.maximum(x, floor, out=x)
        # Noise adds no flux, unless it was clipped.
        clipped = self.told.clipping(limits).clipped(noisy)
        return x if count(clipped) > _FEW_CLIPPED * clipped.size else with_flux_of(noisy, x, floor)

    def _smooth_further(self, x: Array) -> None:
        """Shrink a result's detail, in place, by the noise that was told but is not there. The network ignores that."""
        share = _WEIGHT_OF_SURPLUS * (1 - self.overstated**-2) / self.binning**2
        for index in np.ndindex(x.shape[:-2]):
            x[index] = without_faint_detail(x[index], share * self.told.sigma_at(x[index]) ** 2)
