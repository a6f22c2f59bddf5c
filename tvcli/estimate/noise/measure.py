"""The noise of a plane or a volume, measured once from a few windows, so that the cost does not grow with the image."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Shape, energy
from tvcli.core.filters import median3
from tvcli.core.image import WHOLE, Patch, StoredImage, Window
from tvcli.core.jpeg import BLOCK, Quantisation
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.noise import FREQUENCIES, MIDDLE_FREQUENCIES, NoiseModel
from tvcli.core.specs import Noise
from tvcli.core.units import Limits, Units
from tvcli.estimate.noise.classical import are_sparse_counts, read_variance, without_noiseless_areas
from tvcli.estimate.noise.impulses import Impulses, random_share, spikes, stuck_samples, stuck_share
from tvcli.estimate.noise.learned import Reading, read_with_denoiser
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.noise.spectrum import with_spectrum

# In pixels: a window's side, which with a small kernel fills a fast transform. There are so many along each axis.
_WINDOW_SIDE = 156
_WINDOWS_A_SIDE = 4
# The most windows of a volume whose slices are small.
_MOST_WINDOWS = 64
# The weight is tried on about this many samples, in windows that have noise in at least this share of their area.
_TRIAL_SAMPLES = 4 * _WINDOW_SIDE**2
_LEAST_COUNTED = 0.1
# In natural units. Below this, float32 rounding and slow convergence outweigh what a larger weight could gain.
LEAST_SIGMA = 1e-4
# In natural units: half a level of 8 bits, which is little more than their rounding.
_NEXT_TO_NO_NOISE = 2e-3
# A share of the samples. The denoiser has not seen denser holes, whose filling would pass for signal.
MOST_IMPULSES_FOR_NETWORK = 0.03
# Noise is white unless the denoiser removes this many times the power of the highest frequencies from the middle ones.
# Set above what it removes from simulated white noise.
_COLOURED_RATIO = 1.3
# The same under blur, where it also takes some of a busy picture for noise.
_COLOURED_RATIO_IF_BLURRED = 2.0
# Two readings of the variance agree if they differ by less than this factor.
_AGREEMENT = 1.6
# The direct reading of coloured noise counts up to so many times the denoiser's. In simulation, beyond that it is
# mostly a clean picture's texture.
_MOST_LEFT = 4.0
# A reading under this many times the rounding's deviation has found nothing else. Simulated JPEG files lie under it.
_MERE_ROUNDING = 1.75


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """What an image's windows show, all in its natural `units`.

    Attributes:
        limits: The darkest and brightest values, where samples may be clipped or stuck.
        model: The picture's noise, as given or as measured, apart from its impulses.
        suits_denoiser: The denoiser may be used, and knows such a picture.
        has_wide_range: It is to see the picture stabilised.
        has_pattern: The denoiser would take a screen or a weave in it for noise.
        is_confirmed: Not the denoiser alone speaks of noise, but also the direct reading, JPEG's tables or the user.
        overstated: A level that was given is at least so many times the true one. Otherwise it is 1.
        known_share: The share of samples that are neither missing nor, if the estimate is robust, impulses.
        trials: Patches to try weights on, without their impulses.
        raw_trials: The same with them.
        periodic: The one trial patch is the whole of a periodic image.
    """

    units: Units
    limits: Limits
    model: NoiseModel
    impulses: Impulses
    suits_denoiser: bool
    has_wide_range: bool
    has_pattern: bool
    is_confirmed: bool
    overstated: float
    known_share: float
    trials: list[Patch]
    raw_trials: list[Patch]
    periodic: bool

    @property
    def counts_photons(self) -> bool:
        """The darkest samples have next to no noise, so they caught no photons, and nothing is darker."""
        return self.model.vanishes_at(self.limits.floor)

    @property
    def is_notable(self) -> bool:
        """It is more than next to none."""
        return self.model.sigma >= _NEXT_TO_NO_NOISE or bool(self.impulses.share)

    def as_spec(self, white: float) -> Noise:
        """Describe it as a noise spec, with white at 1."""
        model, unit_in_whites = self.model, self.units.scale / white
        at_zero = float(model.variance_at(-self.units.offset / self.units.scale)) if model.gain else model.sigma**2
        return Noise(
            photons=1 / (model.gain * unit_in_whites) if model.gain else 0.0,
            sigma=math.sqrt(at_zero) * unit_in_whites if at_zero > model.sigma**2 / 10 else 0.0,
            random_valued=self.impulses.random_valued,
            salt_pepper=self.impulses.salt + self.impulses.pepper,
        )


def measure_noise(
    image: StoredImage,
    kernel: Kernel = IDENTITY,
    *,
    given: Noise | None = None,
    white: float = 1.0,
    periodic: bool = False,
    robust: bool = True,
    with_denoiser: bool = False,
    jpeg: Quantisation | None = None,
) -> NoiseEstimate:
    """Measure the noise. If it is given, only its spectrum is measured.

    Args:
        image: A plane, or a volume that is not blurred.
        kernel: Its blur.
        given: The noise that the user gave, relative to `white`.
        white: The stored value of white.
        periodic: The picture wraps around.
        robust: Impulses will be left out of the fit. Otherwise they count as part of the variance.
        with_denoiser: The denoiser may read the noise. It does if the picture is grey or RGB, and has few holes.
        jpeg: The tables of the file that the picture came from, in stored units.
    """
    units, limits = image.natural_units, image.limits(image.natural_units)
    windows, patches = _patches(image, kernel)
    periodic = periodic and windows == [WHOLE]
    impulses = _impulses(patches, limits, image.step, given)
    trials = raw_trials = _representative(patches)
    if robust and impulses.share:
        trials = [without_impulses(patch, impulses, limits, kernel, periodic) for patch in trials]

    least = max(image.rounding, LEAST_SIGMA)
    readable = trials if robust and impulses.share else patches
    model = read_variance(readable, kernel, limits).at_least(least)
    if given is None and not impulses.share:
        noisy = [without_noiseless_areas(patch, model) for patch in patches]
        trials = _representative([patch for patch in noisy if patch.counted.mean() > _LEAST_COUNTED] or patches)

    suits_denoiser = with_denoiser and image.channels in (1, 3) and impulses.share <= MOST_IMPULSES_FOR_NETWORK
    # A fit that keeps the impulses takes them for white noise, whatever was given. Sparse counts are white too.
    keeps_impulses = impulses.share and not robust
    reading, is_confirmed, overstated, direct = None, True, 1.0, model
    if not (keeps_impulses or are_sparse_counts(patches, limits)):
        model = with_spectrum(direct, readable, kernel, limits)
        if suits_denoiser:
            cleaned = (without_impulses(patch, impulses, limits, kernel, periodic) for patch in patches)
            tables = [jpeg and jpeg.within(window, units) for window in windows]
            reading = read_with_denoiser(
                _without_spikes(cleaned, kernel, direct),
                limits,
                tables,
                rough=model,
                has_wide_range=image.has_wide_range,
            )
            suits_denoiser = reading is not None
        if reading is not None and not reading.is_pattern:
            is_confirmed = bool(given or jpeg) or model.sigma >= _MERE_ROUNDING * image.rounding
            combined = (_of_sharp_picture if kernel.is_identity else _of_blurred_picture)(reading, model)
            # Beyond a plain law of photons, what looks like noise in counts is their finest structure.
            if not (image.is_in_counts and model.gain and model.is_white and combined.sigma > model.sigma):
                model = combined.at_least(least)
    if given is not None and not keeps_impulses:
        told = _converted(given, trials, units, white, least)
        overstated = max(told.sigma / max(model.sigma, direct.sigma) / math.sqrt(_AGREEMENT), 1)
        model = told if given == Noise() else _with_spectrum_of(model, told, kernel)

    return NoiseEstimate(
        units=units,
        limits=limits,
        model=model,
        impulses=impulses,
        suits_denoiser=suits_denoiser,
        has_wide_range=image.has_wide_range,
        has_pattern=reading is not None and reading.is_pattern,
        is_confirmed=is_confirmed,
        overstated=overstated,
        known_share=image.known_count / image.pixels.size * (1 - impulses.share if robust else 1),
        trials=_without_spikes(trials, kernel, model) if robust else trials,
        raw_trials=raw_trials,
        periodic=periodic,
    )


def impulses_of(image: StoredImage, given: Noise | None = None) -> Impulses:
    """Return the shares of an image's samples that are impulses, as `measure_noise` finds them."""
    return _impulses(_patches(image, IDENTITY)[1], image.limits(image.natural_units), image.step, given)


def _of_sharp_picture(reading: Reading, direct: NoiseModel) -> NoiseModel:
    """Any frequency may hold the picture's own detail, which only the denoiser can tell from noise.

    If it confirms the photon noise of the `direct` reading, that law is the more exact, and reaches the brightest star.
    It leaves much of a fine grain, so where both find coloured noise, the larger reading stands.
    """
    law, finest = reading.white, float(reading.removed[FREQUENCIES > BLOCK].mean())
    expected = float(direct.relative_variance(law.signals) @ law.shares) * direct.sigma**2
    if direct.gain and 1 / _AGREEMENT < law.sigma**2 / expected < _AGREEMENT:
        law = direct
    if reading.removed[MIDDLE_FREQUENCIES].mean() <= _COLOURED_RATIO * finest:
        return law
    if not direct.is_white:
        law = law.at_least(min(direct.sigma, _MOST_LEFT * law.sigma))
    return replace(law, spectrum=reading.removed / reading.removed.mean())


def _of_blurred_picture(reading: Reading, direct: NoiseModel) -> NoiseModel:
    """The frequencies that a blur erases hold nothing but noise, so their `direct` reading is exact.

    At the others, it and the denoiser each miss some noise, so the larger reading stands.
    """
    power = direct.sigma**2 * (np.ones_like(reading.removed) if direct.spectrum is None else direct.spectrum)
    removed = reading.removed / direct.relative_variance(reading.signals).mean()
    if removed[MIDDLE_FREQUENCIES].mean() <= _COLOURED_RATIO_IF_BLURRED * power[MIDDLE_FREQUENCIES].mean():
        return direct
    return direct.with_power(np.maximum(removed, power))


def _with_spectrum_of(measured: NoiseModel, given: NoiseModel, kernel: Kernel) -> NoiseModel:
    """A level is seldom given with JPEG's error or a camera's smoothing in mind, and deblurring magnifies both."""
    if measured.is_white:
        return given
    return replace(given if kernel.is_identity else given.at_least(measured.sigma), spectrum=measured.spectrum)


def _without_spikes(patches: Iterable[Patch], kernel: Kernel, noise: NoiseModel) -> list[Patch]:
    return [patch.without(spikes(patch.image, kernel, noise.outlier_scale)) for patch in patches]


def _patches(image: StoredImage, kernel: Kernel) -> tuple[list[Window], list[Patch]]:
    """Return the windows that have any known sample, and those in natural units."""
    windows = [window for window in _windows(image, kernel) if image.values(window).size] or [_first_known(image)]
    return windows, [_flat(image.patch(window, image.natural_units)) for window in windows]


def _flat(patch: Patch) -> Patch:
    """Drop the depth of a patch that is one slice deep."""
    shape = (-1, *patch.size[-2:])
    return Patch(patch.image.reshape(shape), None if patch.known is None else patch.known.reshape(shape))


def _windows(image: StoredImage, kernel: Kernel) -> list[Window]:
    if not image.is_volume:
        return _windows_in_plane(image.size, kernel)
    # As many samples as a large plane gets, from all depths.
    slices, *size = image.size
    places = _windows_in_plane(tuple(size), kernel)
    wanted = math.ceil((_WINDOWS_A_SIDE * _WINDOW_SIDE) ** 2 / image.pixels[0][places[0]].size)
    picks = np.random.default_rng(0).permutation(slices * len(places))[: min(wanted, _MOST_WINDOWS)]
    return [(slice(z, z + 1), *places[place]) for z, place in (divmod(pick, len(places)) for pick in picks.tolist())]


def _windows_in_plane(size: Shape, kernel: Kernel) -> list[Window]:
    if math.prod(size) <= _TRIAL_SAMPLES:
        return [WHOLE]
    spans = []
    for length, kernel_length in zip(size, kernel.shape[-2:], strict=True):
        side = min(max(_WINDOW_SIDE, 3 * kernel_length), length)
        count = min(length // side, _WINDOWS_A_SIDE)
        starts = [round((index + 0.5) * length / count - side / 2) // BLOCK * BLOCK for index in range(count)]
        spans.append([slice(start, start + side) for start in starts])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def _first_known(image: StoredImage) -> Window:
    """Return a window around a known pixel, for an image that is nearly all holes."""
    place = [0] * len(image.size)
    for band in image.bands():
        known = image.known(band)
        if known is None or known.any():
            place = place if known is None else np.argwhere(known)[0][:-1].tolist()
            place[0] += band[0].start
            break
    *depth, top, column = place
    left = max(column - _WINDOW_SIDE // 2, 0)
    return (*(slice(z, z + 1) for z in depth), slice(top, top + _WINDOW_SIDE), slice(left, left + _WINDOW_SIDE))


def _representative(patches: list[Patch]) -> list[Patch]:
    """Pick a few patches, from calm to busy."""
    count = min(max(round(_TRIAL_SAMPLES / math.prod(patches[0].size)), 1), len(patches))
    if count == len(patches):
        return patches
    ranked = sorted(patches, key=lambda patch: energy(np.diff(median3(patch.image[:1, ::2, ::2]))))
    return [ranked[int((index + 0.75) * len(ranked) / count)] for index in range(count)]


def _impulses(patches: list[Patch], limits: Limits, step: float, given: Noise | None) -> Impulses:
    if given is not None:
        return Impulses(given.salt_pepper / 2, given.salt_pepper / 2, given.random_valued)
    if are_sparse_counts(patches, limits):  # whose lone photons look like salt
        return Impulses()
    stuck = Impulses(stuck_share(patches, limits.floor, -1, step), stuck_share(patches, limits.ceiling, 1, step))
    rest = [patch.without(stuck_samples(patch, stuck, limits)) for patch in patches]
    return replace(stuck, random_valued=random_share(rest, step))


def _converted(given: Noise, patches: list[Patch], units: Units, white: float, least: float) -> NoiseModel:
    """Return a spec as white noise in natural units, with the rounding noise `least` added."""
    values = np.concatenate([patch.image[patch.counted] for patch in patches])
    mean, white = float(values.mean()) if values.size else 0.5, white / units.scale
    sigma = given.sigma * white
    if given.bsnr is not None:
        sigma = float(values.std()) / math.sqrt(1 + 10 ** (given.bsnr / 10))
    gain = white / given.photons if given.photons else 0.0
    return NoiseModel.line(sigma**2 + least**2 + gain * max(mean + units.offset / units.scale, 0), gain, mean)
