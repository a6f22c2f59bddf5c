"""The noise of a plane, measured once from a few windows, so that the cost does not grow with the image."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.filters import median3
from tvcli.core.image import WHOLE, Patch, StoredImage, Window
from tvcli.core.kernels import Kernel
from tvcli.core.model import UNBLURRED, ForwardModel, Origin
from tvcli.core.specs import Noise
from tvcli.core.units import Limits, Units
from tvcli.estimate.noise.correlation import as_white, given_as_white, measure_correlation
from tvcli.estimate.noise.impulses import Impulses, random_share, spikes, stuck_samples, stuck_share
from tvcli.estimate.noise.jpeg import BLOCK, compression_sigma
from tvcli.estimate.noise.level import NoiseLevel, estimate_level, without_noiseless_areas
from tvcli.estimate.noise.outliers import without_impulses

_WINDOW_SIDE, _WINDOWS_A_SIDE = 156, 4
# The weight is tried on about this many samples.
_TRIAL_SAMPLES = 4 * _WINDOW_SIDE**2
# Below this, float32 rounding and slow convergence outweigh what a larger weight could gain.
LEAST_SIGMA = 1e-4
_SHARP_SIGMA, _LEAST_COUNTED = 0.01, 0.1
# A share of the samples. The denoiser has not seen denser holes, whose filling would pass for signal.
MOST_IMPULSES_FOR_NETWORK = 0.03
# The slices of a volume that its noise is measured on.
_SLICES = 4


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """What a plane's windows show, all in its natural `units`.

    Attributes:
        limits: The darkest and brightest values, where samples may be clipped or stuck.
        known_share: The share of samples that are neither missing nor, if the estimate is robust, impulses.
        plain_level: The level as given or as measured, before any allowance.
        patches: All the windows, as they are.
        trials: Patches to try weights on, without their impulses.
        raw_trials: The same with them.
        periodic: The one trial patch is the whole of a periodic image.
    """

    units: Units
    limits: Limits
    level: NoiseLevel
    impulses: Impulses
    known_share: float
    plain_level: NoiseLevel
    patches: list[Patch]
    trials: list[Patch]
    raw_trials: list[Patch]
    periodic: bool

    @property
    def counts_photons(self) -> bool:
        """The darkest samples have next to no noise, so they caught no photons, and nothing is darker."""
        return bool(self.level.gain and self.level.relative_variance(np.array(self.limits.floor)) < 0.25)

    def noise(self, white: float) -> Noise:
        """Describe what was found as a noise spec, with white at 1."""
        level, ratio = self.level, self.units.scale / white
        at_zero = level.sigma**2 - level.gain * (level.mean + self.units.offset / self.units.scale)
        return Noise(
            photons=1 / (level.gain * ratio) if level.gain else 0.0,
            sigma=math.sqrt(at_zero) * ratio if at_zero > level.sigma**2 / 10 else 0.0,
            random_valued=self.impulses.random_valued,
            salt_pepper=self.impulses.salt + self.impulses.pepper,
        )

    def iterations(self, kernel: Kernel) -> int:
        """Return how many iterations of `adm` the picture needs. A count, unlike a tolerance, treats tiles alike."""
        low_noise = max(math.log2(0.005 / self.level.sigma), 0)
        long_kernel = max(max(kernel.shape) - 25, 0)
        return round((12 + 4 * low_noise + long_kernel / 6) / math.pow(max(self.known_share, 0.3), 0.7))


def measure_noise(
    plane: StoredImage,
    model: ForwardModel = UNBLURRED.model,
    origin: Origin = Origin.GIVEN,
    *,
    given: Noise | None = None,
    white: float = 1.0,
    periodic: bool = False,
    robust: bool = True,
) -> NoiseEstimate:
    """Measure the noise, or convert the one that is given.

    Args:
        plane: The picture.
        model, origin: Its blur. The error of one that was estimated or that misfits counts as noise.
        given: The noise that the user gave, relative to `white`.
        white: The stored value of white.
        periodic: The picture wraps around.
        robust: Impulses will be left out of the fit. Otherwise they count as part of the level.
    """
    units, kernel, noise = plane.natural_units, model.kernel, given
    limits = plane.limits(units)
    windows = _windows(plane, kernel)
    patches = [plane.patch(window, units) for window in windows]
    patches = [patch for patch in patches if patch.counted.any()] or [plane.patch(_first_known(plane), units)]
    periodic = periodic and windows == [WHOLE]
    impulses = _impulses(patches, limits, plane.step, noise)
    trials = raw_trials = _representative(patches)
    if robust and impulses.share:
        trials = [without_impulses(patch, impulses, limits, kernel, periodic) for patch in trials]
    if impulses.share and not robust:
        level = _measured_level(patches, kernel, limits, plane)
    elif noise is None:
        level = _measured_level(trials if impulses.share else patches, kernel, limits, plane)
    else:
        level = _given_level(noise, trials, units, white, math.hypot(plane.rounding, LEAST_SIGMA))
    plain = level
    if noise is None and not impulses.share:
        noisy = [without_noiseless_areas(patch, level) for patch in patches]
        trials = _representative([patch for patch in noisy if patch.counted.mean() > _LEAST_COUNTED] or patches)
    if robust or not impulses.share:
        compression = compression_sigma(patches) if not kernel.is_identity and not impulses.share else 0.0
        correlation = measure_correlation(trials, kernel, limits, max(plane.rounding, LEAST_SIGMA))
        level = (as_white if noise is None else given_as_white)(level, compression, correlation)
    if robust:
        trials = [patch.without(spikes(patch.image, kernel, level.sigma)) for patch in trials]
    if origin.is_estimated or model.error:
        level = _allowing_for(model, level)
    known_share = plane.known_count / plane.pixels.size * (1 - impulses.share * robust)
    return NoiseEstimate(units, limits, level, impulses, known_share, plain, patches, trials, raw_trials, periodic)


def some_slices(volume: Array) -> StoredImage:
    """Return a few slices from all depths of (slices, rows, columns, channels), one under the other."""
    picks = np.unique((np.arange(_SLICES) + 0.5) * len(volume) // _SLICES).astype(int)
    return StoredImage(np.concatenate(volume[picks]))


def _allowing_for(model: ForwardModel, level: NoiseLevel) -> NoiseLevel:
    """Count a kernel's error as noise. A sharp picture is changed little."""
    if model.kernel.is_identity:
        return replace(level, sigma=min(level.sigma, _SHARP_SIGMA), gain=0.0, speckle=0.0)
    # The kernel's error was measured on this picture, so it holds any noise that is not white already.
    sigma = (max if level.kind != "white" else math.hypot)(level.sigma, model.error)
    return replace(level, sigma=sigma, gain=0.0, speckle=0.0)


def _measured_level(patches: list[Patch], kernel: Kernel, limits: Limits, plane: StoredImage) -> NoiseLevel:
    level = estimate_level(patches, kernel, limits)
    return replace(level, sigma=max(level.sigma, plane.rounding, LEAST_SIGMA))


def _windows(plane: StoredImage, kernel: Kernel) -> list[Window]:
    if math.prod(plane.size) <= _TRIAL_SAMPLES:
        return [WHOLE]
    spans = []
    for length, reach in zip(plane.size, kernel.shape, strict=True):
        side = min(max(_WINDOW_SIDE, 3 * reach), length)
        count = min(length // side, _WINDOWS_A_SIDE)
        starts = [round((index + 0.5) * length / count - side / 2) // BLOCK * BLOCK for index in range(count)]
        spans.append([slice(start, start + side) for start in starts])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _first_known(plane: StoredImage) -> Window:
    """Return a window around a known pixel, for a plane that is nearly all holes."""
    for rows, columns in plane.bands():
        known = plane.known((rows, columns))
        if known is None or known.any():
            row, column, _ = (0, 0, 0) if known is None else np.argwhere(known)[0]
            top, left = rows.start + row, max(column - _WINDOW_SIDE // 2, 0)
            return slice(top, top + _WINDOW_SIDE), slice(left, left + _WINDOW_SIDE)
    return WHOLE


def _representative(patches: list[Patch]) -> list[Patch]:
    """Pick a few patches, from calm to busy."""
    count = min(max(round(_TRIAL_SAMPLES / math.prod(patches[0].size)), 1), len(patches))
    if count == len(patches):
        return patches
    ranked = sorted(patches, key=lambda patch: energy(np.diff(median3(patch.image[:1, ::2, ::2]))))
    return [ranked[int((index + 0.75) * len(ranked) / count)] for index in range(count)]


def _impulses(patches: list[Patch], limits: Limits, step: float, noise: Noise | None) -> Impulses:
    if noise is not None:
        return Impulses(noise.salt_pepper / 2, noise.salt_pepper / 2, noise.random_valued)
    stuck = Impulses(stuck_share(patches, limits.floor, -1, step), stuck_share(patches, limits.ceiling, 1, step))
    rest = [patch.without(stuck_samples(patch, stuck, limits)) for patch in patches]
    return replace(stuck, random_valued=random_share(rest, step))


def _given_level(noise: Noise, patches: list[Patch], units: Units, white: float, floor: float) -> NoiseLevel:
    values = np.concatenate([patch.image[patch.counted] for patch in patches])
    mean, ratio = float(values.mean()) if values.size else 0.5, white / units.scale
    sigma = noise.sigma * ratio
    if noise.bsnr is not None:
        sigma = float(values.std()) / math.sqrt(1 + 10 ** (noise.bsnr / 10))
    gain = ratio / noise.photons if noise.photons else 0.0
    photon_variance = gain * max(mean + units.offset / units.scale, 0)
    return NoiseLevel(math.sqrt(sigma**2 + floor**2 + photon_variance), gain, mean)
