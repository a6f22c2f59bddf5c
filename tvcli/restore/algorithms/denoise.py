"""`auto` for a picture with no blur: the denoiser removes whatever noise it finds."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.fidelities import L2
from tvcli.core.flux import with_flux_of
from tvcli.core.image import Window
from tvcli.core.kernels import IDENTITY
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import binned, enlarged
from tvcli.estimate.weight import iterations_needed, typical_mu
from tvcli.networks.denoising import RADIUS, denoising_change
from tvcli.restore.algorithms import photograph
from tvcli.restore.algorithms.solving import read_tile, traced
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# With a larger share of clipped samples, the noise has changed the flux. By trial.
_FEW_CLIPPED = 0.01
# No noise lies so many deviations out, so a sharp star or a dot stays, whatever the network takes it for.
# Other noise has longer tails than white noise. By trial on simulated cameras.
_MOST_DEVIATIONS_IF_WHITE = 4
_MOST_DEVIATIONS = 13
# This share of Gaussian noise lies within so many deviations.
_USUAL_SHARE = 0.9
_USUAL_DEVIATIONS = 1.645
# Pixels are binned until a typical lit one has so many photons, by at most this factor. By trial on drawn specimens.
_FEWEST_PHOTONS = 1.0
_MOST_BINNING = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class DenoisePlan(photograph.PhotographPlan):
    """The settings that it has from a photograph's plan are for TV, which fills any holes.

    Attributes:
        told: The noise that the network is told of, in natural units.
        binning: The network sees the means of squares of so many pixels a side, if single ones catch too few photons.
    """

    told: NoiseModel
    binning: int


def plan(measurement: Measurement, request: Request) -> DenoisePlan:
    """Decide what the network is told. Told nothing, it would take some of a picture's fine texture for noise."""
    estimate = measurement.noise
    assert estimate is not None
    model, units = estimate.model, estimate.units
    assumed = model.as_white()
    return DenoisePlan(
        request=request,
        measurement=measurement,
        noise=request.noise or estimate.as_spec(measurement.white),
        told=model.with_sigma(model.sigma * math.sqrt(request.smooth)),
        binning=_binning(measurement),
        assumed_noise=assumed,
        units=units,
        weight=typical_mu(assumed.sigma, IDENTITY) / (units.scale / measurement.white) / request.smooth,
        tol=0.0,
        max_iter=iterations_needed(assumed.sigma, IDENTITY, estimate.known_share),
        is_scheduled=True,
        footprint=Footprint(SOLVERS[request.solver].arrays, RADIUS),
        keeps_flux=photograph.keeps_flux(measurement),
    )


def _binning(measurement: Measurement) -> int:
    estimate, image = measurement.noise, measurement.image
    assert estimate is not None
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


def solve(plan: DenoisePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, denoised, and how that went."""
    started, limits = time.perf_counter(), photograph.limits_of(plan)
    patch, domain = read_tile(plan, job)
    has_holes = patch.known is not None
    patch, spiked = photograph.without_outliers(plan, patch, limits)
    image = np.where(patch.counted, patch.image, photograph.solve(plan, job)[0]) if has_holes else patch.image
    x = finished(plan, image, image + change_of(plan, image, job.tile.window, plan.views, job.tick))
    step = {"iteration": 1, "change": norm(x - image) / max(norm(image), 1), "seconds": time.perf_counter() - started}
    if job.watch.trace:
        problem = photograph.pose(plan, patch, domain, L2(plan.solver_weight(), limits))
        step |= traced(plan, job, domain, problem, problem.blur.from_data(domain.extend(x)))
    return x, Solved(converged=True, history=[step], spikes=count(spiked[:, *job.tile.within(job.tile.core)]))


def change_of(plan: DenoisePlan, image: Array, window: Window, views: int, tick: Callable[[], None]) -> Array:
    """Return what the network adds to a `window` of the picture, (channels, rows, columns) in natural units."""
    jpeg = plan.measurement.jpeg and plan.measurement.jpeg.within(window, plan.units)
    limits = plan.told.clipping(photograph.limits_of(plan))
    if plan.binning == 1:
        change = denoising_change(image, limits, level=plan.told.sigma_at, jpeg=jpeg, views=views, tick=tick)
        deviations = _MOST_DEVIATIONS_IF_WHITE if plan.told.is_white and not jpeg else _MOST_DEVIATIONS
        largest_sigma = plan.told.sigma_at(np.append(plan.told.signals, limits.ceiling)).max()
        # JPEG's error at edges is far above that in calm places, and shows in the change itself.
        shown_sigma = np.quantile(np.abs(change[:, ::3, ::3]), _USUAL_SHARE) / _USUAL_DEVIATIONS
        most = deviations * float(max(largest_sigma, shown_sigma))
        return np.asarray(change.clip(-most, most))

    def level(brightness: Array) -> Array:
        return plan.told.sigma_at(brightness) / plan.binning

    small = binned(image, plan.binning)
    small += denoising_change(small, limits, level=level, views=views, tick=tick)
    return np.asarray(enlarged(small, plan.binning, image.shape[1:]) - image)


def finished(plan: DenoisePlan, noisy: Array, x: Array) -> Array:
    """Hold a result, in place, to what is known of it: its flux, and that it is not negative unless its input is."""
    limits, units = photograph.limits_of(plan), plan.units
    floor = min(limits.floor, float(x.min()))
    if plan.measurement.image.extremes[0] >= 0:
        floor = max(floor, -units.offset / units.scale)
        np.maximum(x, floor, out=x)
    # Noise adds no flux, unless it was clipped.
    clipped = plan.told.clipping(limits).clipped(noisy)
    return x if count(clipped) > _FEW_CLIPPED * clipped.size else with_flux_of(noisy, x, floor)
