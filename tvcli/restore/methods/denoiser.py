"""`auto` for a picture with no blur: the gauge reads the noise, and the denoiser removes it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.fidelities import L2
from tvcli.core.light import Limits, with_light_of
from tvcli.estimate.counts.background import is_in_counts
from tvcli.estimate.counts.detector import Detector, detector_of
from tvcli.estimate.noise.gauge import Reading, read_noise
from tvcli.estimate.noise.level import NoiseLevel
from tvcli.estimate.survey import LEAST_SIGMA
from tvcli.estimate.weight import Progress, typical_mu
from tvcli.networks import features
from tvcli.networks.correction import correction, extended
from tvcli.networks.levels import LevelCurve
from tvcli.restore.methods.base import Solved, TileJob
from tvcli.restore.methods.photograph import Photograph
from tvcli.restore.request import Request

# The network has not seen denser holes, whose filling would pass for signal.
MOST_IMPULSES = 0.03
# On photon counts whose mean is under this share of their range, TV does better.
_STAR_FIELD = 0.04
_FEW_CLIPPED = 0.01
# No noise lies further out, so a picture without any stays as it is.
_MOST_DEVIATIONS = 8
# The survey's photon noise describes the picture better than one level, if the gauge is within this share of it.
_AGREEMENT = 0.3
# In a plane, texture too can raise the variance in bright areas, though not by this factor.
_PHOTONS_RULE, _KNOTS = 8, 16
_NEXT_TO_NONE = 5e-4


class Denoiser(Photograph):
    """`curve` is the noise that the network is told of, in `units`. `weight` is only what TV would have had."""

    least_overlap = 32
    curve: LevelCurve

    @staticmethod
    def takes(request: Request) -> bool:
        """A setting of the TV solve asks for that solve."""
        tunes_tv = request.tunes_solver or any(request.sources[name] != "default" for name in ("mu", "tol", "max_iter"))
        return Photograph.takes(request) and request.task != "inpaint" and request.tv == "iso" and not tunes_tv

    def suits(self) -> bool:
        survey = self.survey
        if not (self.uses_network and self.kernel.is_identity) or survey.impulses.share > MOST_IMPULSES:
            return False
        if survey.level.gain and survey.level.mean - survey.limits.floor < _STAR_FIELD:
            return False
        self.reading = self._read_noise()
        return self.reading is not None

    def _read_noise(self) -> Reading | None:
        survey = self.survey
        return read_noise([self.cleaned(patch, survey.limits)[0] for patch in survey.patches], survey.limits)

    def choose(self, progress: Progress) -> None:
        assert self.reading
        self.units, curve, level = self.survey.units, self.reading.curve, self.survey.plain_level
        if self.blur.verdict and self.request.noise is None:
            # No blur was found to remove, and then the survey allows little change.
            curve = replace(curve, sigmas=np.minimum(curve.sigmas, self.survey.level.sigma))
        if self.request.noise is not None:
            curve = replace(curve, sigmas=level.sigma * np.sqrt(level.relative_variance(curve.knots)))
        elif not (level.gain and abs(curve.sigma / level.sigma - 1) < _AGREEMENT):
            level = NoiseLevel(max(curve.sigma, LEAST_SIGMA))
        if self.survey.counts_photons:
            curve = self._with_highlights(curve, self.survey.level)
        if self.reading.is_correlated:
            level = replace(level, kind="correlated")
        self.survey = replace(self.survey, level=level)
        self.noise = self.request.noise or self.survey.noise(self.white)
        self.curve = replace(curve, sigmas=curve.sigmas * math.sqrt(self.request.smooth))
        self.weight = typical_mu(level.sigma, self.kernel) / (self.units.scale / self.white) / self.request.smooth
        self.tol, self.max_iter, self.scheduled = 0.0, self.survey.iterations(self.kernel), True
        if self.request.noise is None and not self.blur.verdict and (self.request.in_depth or is_in_counts(self.plane)):
            self._take_detector(detector_of(self.plane, None, self.white))

    def _take_detector(self, detector: Detector) -> None:
        """The survey's windows may have too few bright samples to show photon noise, which the whole does."""
        top = float(self.plane.extremes[1]) - detector.dark
        if detector.is_white and detector.gain * top > (not self.request.in_depth) * _PHOTONS_RULE * detector.variance:
            levels = detector.dark + top * np.linspace(0, 1, _KNOTS) ** 2
            sigmas = np.sqrt(detector.variance_at(levels) * self.request.smooth) / self.units.scale
            self.curve = LevelCurve(self.units.solved(levels), sigmas)
            self.noise = detector.noise(self.white, detector.dark)

    def _black(self, limits: Limits) -> float:
        """Return the level under which a result is wrong: counts are never negative."""
        if self.survey.counts_photons:
            return limits.floor
        is_counted = self.noise and self.noise.photons and self.plane.extremes[0] >= 0
        return -self.units.offset / self.units.scale if is_counted else -math.inf

    def _with_highlights(self, curve: LevelCurve, photons: NoiseLevel) -> LevelCurve:
        """Stars are too few to have a knot of their own, so the law of photon noise goes on from the last."""
        last, brightest = curve.knots[-1], self.units.solved(self.plane.extremes)[1]
        knots = last + max(brightest - last, 1e-3) * np.geomspace(0.01, 1, 8)
        sigmas = curve.sigmas[-1] * np.sqrt(photons.relative_variance(knots) / photons.relative_variance(last))
        return LevelCurve(np.append(curve.knots, knots), np.append(curve.sigmas, sigmas))

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, (patch, frame) = time.perf_counter(), self.read(job.tile)
        limits, has_holes = self.plane.limits(self.units, self.plane.precision), patch.known is not None
        patch, spiked = self.cleaned(patch, limits)
        image = np.where(patch.counted, patch.image, super().solve(job)[0]) if has_holes else patch.image
        x = self._denoised(image, limits, partial(job.progress, 0.0))
        step = {
            "iteration": 1,
            "change": norm(x - image) / max(norm(image), 1),
            "seconds": time.perf_counter() - started,
        }
        if job.watch.trace:
            problem = self.pose(patch, frame, L2(self.solver_weight(), limits))
            step |= self.traced(job, frame, problem, problem.blur.from_data(frame.extend(x)))
        return x, Solved(True, [step], count(spiked[:, *job.tile.within(job.tile.core)]))

    def _denoised(self, image: Array, limits: Limits, tick: Callable[[], None]) -> Array:
        wide, counts_photons = extended(image), self.survey.counts_photons
        level = self.curve.at(features.brightness(wide))
        clipping = (limits._replace(floor=-math.inf) if counts_photons else limits).side(wide)
        maps = [features.opponent(wide), level, features.opponent(features.halved(clipping).astype(np.float32))]
        change = correction("denoiser", features.for_denoiser, maps, self.views, tick)
        reach = math.inf if counts_photons else _MOST_DEVIATIONS * float(self.curve.sigmas.max())
        x = image + features.from_opponent(change)[:, : image.shape[1], : image.shape[2]].clip(-reach, reach)
        np.maximum(x, self._black(limits), out=x)
        # Noise adds no light, unless it was clipped.
        return x if count(clipping) > _FEW_CLIPPED * clipping.size else with_light_of(image, x, limits.floor)

    def account(self) -> list[str]:
        *found, done = super().account()
        is_idle = (
            self.curve.sigmas.max() < _NEXT_TO_NONE and not self.survey.impulses.share and self.request.noise is None
        )
        is_whole = self.plane.missing is None
        return [
            *found,
            "found next to no noise, so little changes (--noise gives a level)" if is_idle and is_whole else done,
        ]

    def title(self) -> str:
        return (
            "auto (impulses left out, denoising network)" if self.survey.impulses.share else "auto (denoising network)"
        )
