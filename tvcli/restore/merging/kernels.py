"""Each frame's own shake, and the sum of frames that keeps what each has kept.

With transfer functions Kᵢ and weights wᵢ that sum to 1, the picture Σ wᵢ Kᵢ* Yᵢ has the blur A = Σ wᵢ |Kᵢ|². It has no
zeros, as the shakes differ. Filtered to the blur √A, its noise is white. Pictures are in proportion to light.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import trimmed
from tvcli.core.runtime.threads import map_threads
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.estimate.blur.shape import moments, without_specks

# The constants of this module were set by trial, on simulated and real bursts.

# The power that each frame's spectrum is weighted by in the first guess (Delbracio and Sapiro 2015).
_FAVOUR = 11
# A kernel reaches at most this share of the pictures' side from its centre, and so many pixels.
_REACH_SHARE = 0.08
_LONGEST_REACH = 48
_ITERATIONS = 150
# The share of the sharp picture's energy that is taken for its own error, and of a kernel's peak that is a speck.
_RIDGE = 0.02
_SPECK = 0.025
# In lengths of a kernel: the side of the filter that evens the sum. A shorter one leaves blotches in the dark.
_FILTER_LENGTHS = 4
# In cycles a pixel: the band in which frames are compared. They differ if their kernels pass so many times the power
# there that their mean does.
_BAND = (0.05, 0.2)
_DIFFERENT = 1.5
# The share of the common kernel's peak under which its taps are dropped, and the least power that is inverted.
_FAINT = 0.002
_LEAST_POWER = 1e-3


@dataclass(frozen=True)
class Curve:
    """Between stored values and light. Without a `white` they are the same."""

    white: float | None = None

    def light(self, stored: Array) -> Array:
        return stored if self.white is None else to_linear(stored / self.white)

    def stored(self, light: Array) -> Array:
        return light if self.white is None else to_encoded(light) * self.white

    def blurred(self, stored: Array, taps: Array) -> Array:
        return self.stored(filtered(self.light(stored), taps))


def filtered(image: Array, taps: Array) -> Array:
    """Convolve (rows, columns[, channels]), mirrored beyond its edges."""
    flipped = np.ascontiguousarray(taps[::-1, ::-1], np.float32)
    return np.asarray(cv2.filter2D(image, -1, flipped, borderType=cv2.BORDER_REFLECT)).reshape(image.shape)


def sharpest_of(pictures: Sequence[Array]) -> Array:
    """Return the picture that takes each frequency mostly from the frames in which it is strongest."""
    total = weights = np.zeros(())
    for picture in pictures:
        spectrum = np.fft.rfft2(np.pad(picture, _LONGEST_REACH, "symmetric"))
        size = cv2.GaussianBlur(np.fft.fftshift(np.abs(spectrum), 0).astype(np.float64), (0, 0), len(picture) / 100)
        weight = np.fft.ifftshift(size, 0) ** _FAVOUR + 1e-300
        total, weights = total + weight * spectrum, weights + weight
    whole = np.fft.irfft2(total / weights, np.add(pictures[0].shape, 2 * _LONGEST_REACH).tolist())
    return whole[_LONGEST_REACH:-_LONGEST_REACH, _LONGEST_REACH:-_LONGEST_REACH].astype(np.float32)


def kernels_between(sharp: Array, pictures: Sequence[Array]) -> list[Array]:
    """Return the non-negative kernels that best take the gradients of a sharp picture to those of each other."""
    reach = min(round(_REACH_SHARE * min(sharp.shape)), _LONGEST_REACH)
    fade = np.outer(*(np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) / (3 * reach), 1) for n in sharp.shape))
    fade = np.sin(np.pi / 2 * fade) ** 2

    def gradients(picture: Array) -> Array:
        return np.fft.rfft2(np.stack([np.diff(picture, axis=axis, append=0) * fade for axis in (0, 1)]))

    def around_zero(spectrum: Array, far: int) -> Array:
        lags = np.arange(-far, far + 1)
        return np.asarray(np.fft.irfft2(spectrum.sum(axis=0), sharp.shape)[np.ix_(lags, lags)], np.float32)

    ours = gradients(sharp)
    gram = around_zero(np.abs(ours) ** 2, 2 * reach)
    gram[2 * reach, 2 * reach] *= 1 + _RIDGE
    return map_threads(lambda picture: _solved(gram, around_zero(gradients(picture) * ours.conj(), reach)), pictures)


def _solved(gram: Array, match: Array) -> Array:
    """Minimise ½ k·(gram ∗ k) − match·k over k ≥ 0, by accelerated projected gradients."""
    from scipy import fft

    side = len(match)
    shape = (fft.next_fast_len(len(gram), real=True),) * 2
    spectrum = fft.rfft2(gram, shape)
    step = 1 / (np.abs(spectrum).max() + 1e-30)
    taps = ahead = np.zeros_like(match)
    for count in range(_ITERATIONS):
        product = np.roll(fft.irfft2(fft.rfft2(ahead, shape) * spectrum, shape), 1 - side, (0, 1))[:side, :side]
        taps, before = np.maximum(ahead - step * (product - match), 0), taps
        ahead = taps + count / (count + 3) * (taps - before)
    return without_specks(taps, _SPECK) if taps.any() else np.pad(np.ones((1, 1), np.float32), side // 2)


@dataclass(frozen=True, eq=False)
class Shakes:
    """The frames' `kernels`; the `common` one of their sum, and the filter that `evens` it to that."""

    kernels: Sequence[Array]
    common: Array
    evens: Array
    differ: bool

    @classmethod
    def of(cls, kernels: Sequence[Array], weights: Sequence[float]) -> "Shakes":
        side = _FILTER_LENGTHS * len(kernels[0]) | 1
        radii = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
        transfers = np.fft.rfft2(kernels, (side, side))
        power = np.average(np.abs(transfers) ** 2, 0, weights)
        in_band = (radii > _BAND[0]) & (radii < _BAND[1])
        differ = power[in_band].sum() > _DIFFERENT * np.sum(np.abs(np.average(transfers, 0, weights))[in_band] ** 2)
        common = np.fft.fftshift(np.fft.irfft2(np.sqrt(power), (side, side)))
        common = (common - _FAINT * common.max()).clip(0)
        common /= common.sum()
        ratio = np.fft.rfft2(np.fft.ifftshift(common)) * (1 + _LEAST_POWER) / (power + _LEAST_POWER)
        return cls(kernels, trimmed(common), np.fft.fftshift(np.fft.irfft2(ratio, (side, side))), bool(differ))


def centred_on_first(kernels: Sequence[Array]) -> list[Array]:
    """Move all kernels alike by whole pixels, so that the sharp picture lies where the first frame does."""
    down, across = np.rint(moments(kernels[0])[0]).astype(int).tolist()
    reach = max(abs(down), abs(across))
    return [np.roll(np.pad(taps, reach), (-down, -across), (0, 1)) for taps in kernels]
