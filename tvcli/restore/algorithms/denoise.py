"""`auto` for a picture with no blur: the gauge reads the noise, and the denoiser removes it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.fidelities import L2
from tvcli.core.flux import with_flux_of
from tvcli.core.kernels import IDENTITY
from tvcli.estimate.counts.detector import detector_of
from tvcli.estimate.noise.gauge import Reading, read_noise
from tvcli.estimate.noise.impulses import spikes
from tvcli.estimate.noise.level import NoiseLevel
from tvcli.estimate.noise.measure import LEAST_SIGMA, NoiseEstimate
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.weight import typical_mu
from tvcli.networks import features
from tvcli.networks.correction import correction, extended
from tvcli.networks.levels import LevelCurve
from tvcli.restore.algorithms import photograph
from tvcli.restore.algorithms.solving import read_tile, traced
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Footprint, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# In pixels: about as far as the network looks.
OVERLAP = 32
# In deviations. No noise lies further out, so a picture without any stays as it is.
MOST_DEVIATIONS = 8
# With a larger share of clipped samples, the noise has changed the flux. By trial.
_FEW_CLIPPED = 0.01
# The law of photon noise describes the picture better than one level, if the gauge is within this share of it.
_AGREEMENT = 0.3
# In a plane, texture too can raise the variance in bright areas, though not by this factor.
_PHOTONS_RULE = 8
_DETECTOR_KNOTS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class DenoisePlan(photograph.PhotographPlan):
    """`curve` is the noise that the network is told of, in natural units. The rest is for TV, which fills any holes."""

    curve: LevelCurve


def read_level(measurement: Measurement) -> Reading | None:
    """Return the gauge's reading of the noise, or None if the picture is too small or too full of holes for it."""
    estimate = measurement.noise
    assert estimate is not None
    patches = []
    for patch in estimate.patches:
        patch = without_impulses(patch, estimate.impulses, estimate.limits, IDENTITY, estimate.periodic)
        patches.append(patch.without(spikes(patch.image, IDENTITY, estimate.level.sigma)))
    return read_noise(patches, estimate.limits)


def plan(measurement: Measurement, request: Request, reading: Reading) -> DenoisePlan:
    """Settle the noise's level between the gauge's `reading`, the classical estimate and the request."""
    estimate, image, white = measurement.noise, measurement.image, measurement.white
    assert estimate is not None
    curve, level, sought_blur = reading.curve, estimate.plain_level, measurement.origin.is_estimated
    if request.noise is not None:
        curve = replace(curve, sigmas=level.sigma * np.sqrt(level.relative_variance(curve.knots)))
    else:
        if sought_blur:
            # No blur was found to remove, and then little change is allowed.
            curve = replace(curve, sigmas=np.minimum(curve.sigmas, estimate.level.sigma))
        if not (level.gain and abs(curve.sigma / level.sigma - 1) < _AGREEMENT):
            level = NoiseLevel(max(curve.sigma, LEAST_SIGMA))
    if estimate.counts_photons:
        curve = _with_highlights(curve, estimate, measurement)
    if reading.is_correlated:
        level = replace(level, kind="correlated")
    estimate, units = replace(estimate, level=level), estimate.units
    noise = request.noise or estimate.noise(white)
    curve = replace(curve, sigmas=curve.sigmas * math.sqrt(request.smooth))

    if request.noise is None and not sought_blur and (image.is_volume or image.is_in_counts):
        # A few windows may have too few bright samples to show photon noise, which the whole does.
        detector = detector_of(image, None, white)
        top = float(image.extremes[1]) - detector.dark
        least_rise = 0 if image.is_volume else _PHOTONS_RULE * detector.variance
        if detector.is_white and detector.gain * top > least_rise:
            levels = detector.dark + top * np.linspace(0, 1, _DETECTOR_KNOTS) ** 2
            curve = LevelCurve(
                units.solved(levels), np.sqrt(detector.variance_at(levels) * request.smooth) / units.scale
            )
            noise = detector.noise(white, detector.dark)

    return DenoisePlan(
        request=request,
        measurement=measurement,
        noise_estimate=estimate,
        noise=noise,
        curve=curve,
        units=units,
        weight=typical_mu(level.sigma, IDENTITY) / (units.scale / white) / request.smooth,
        tol=0.0,
        max_iter=estimate.iterations(IDENTITY),
        is_scheduled=True,
        footprint=Footprint(SOLVERS[request.solver].arrays, OVERLAP),
        keeps_flux=photograph.keeps_flux(measurement, estimate),
    )


def _with_highlights(curve: LevelCurve, estimate: NoiseEstimate, measurement: Measurement) -> LevelCurve:
    """Stars are too few to have a knot of their own, so the law of photon noise goes on from the last."""
    last, brightest, law = curve.knots[-1], estimate.units.solved(measurement.image.extremes)[1], estimate.level
    knots = last + max(brightest - last, 1e-3) * np.geomspace(0.01, 1, 8)
    sigmas = curve.sigmas[-1] * np.sqrt(law.relative_variance(knots) / law.relative_variance(last))
    return LevelCurve(np.append(curve.knots, knots), np.append(curve.sigmas, sigmas))


def solve(plan: DenoisePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, denoised, and how that went."""
    started, limits = time.perf_counter(), photograph.limits_of(plan)
    patch, domain = read_tile(plan, job)
    has_holes = patch.known is not None
    patch, spiked = photograph.without_outliers(plan, patch, limits)
    image = np.where(patch.counted, patch.image, photograph.solve(plan, job)[0]) if has_holes else patch.image
    x = denoised(plan, image, plan.views, job.tick)
    step = {"iteration": 1, "change": norm(x - image) / max(norm(image), 1), "seconds": time.perf_counter() - started}
    if job.watch.trace:
        problem = photograph.pose(plan, patch, domain, L2(plan.solver_weight(), limits))
        step |= traced(plan, job, domain, problem, problem.blur.from_data(domain.extend(x)))
    return x, Solved(converged=True, history=[step], spikes=count(spiked[:, *job.tile.within(job.tile.core)]))


def denoised(plan: DenoisePlan, image: Array, views: int, tick: Callable[[], None]) -> Array:
    """Return the network's result for (channels, rows, columns) in natural units, averaged over so many `views`."""
    wide, limits, counts_photons = extended(image), photograph.limits_of(plan), plan.noise_estimate.counts_photons
    level = plan.curve.at(features.brightness(wide))
    clipping = (limits._replace(floor=-math.inf) if counts_photons else limits).side(wide)
    maps = [features.opponent(wide), level, features.opponent(features.halved(clipping).astype(np.float32))]
    change = correction("denoiser", features.for_denoiser, maps, views, tick)
    most = math.inf if counts_photons else MOST_DEVIATIONS * float(plan.curve.sigmas.max())
    x = image + features.from_opponent(change)[:, : image.shape[1], : image.shape[2]].clip(-most, most)
    np.maximum(x, black_of(plan), out=x)
    # Noise adds no flux, unless it was clipped.
    return x if count(clipping) > _FEW_CLIPPED * clipping.size else with_flux_of(image, x, limits.floor)


def black_of(plan: DenoisePlan) -> float:
    """Return the level, in natural units, under which a result is wrong: counts are never negative."""
    if plan.noise_estimate.counts_photons:
        return photograph.limits_of(plan).floor
    is_counted = plan.noise and plan.noise.photons and plan.measurement.image.extremes[0] >= 0
    return -plan.units.offset / plan.units.scale if is_counted else -math.inf
