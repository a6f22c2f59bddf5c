"""Screens, stripes and weaves, which a search for the blur would explain by a kernel with their period.

They stand out in the spectrum. Along a ray from its origin, the power of a scene falls, and no blur makes it rise.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.domain import PaddedDomain
from tvcli.core.filters import box_mean
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.fft import fast_size, irfft2, rfft2

# Each frequency is compared with these shares of itself.
_INNER = (0.45, 0.55, 0.65, 0.75)
# How many times their power a pattern has, and the share of the gradients' energy from which patterns mislead.
_PEAK, _MISLEADING = 2.0, 0.12
# With this share in peaks that run both ways, the picture is a screen, as a halftone is. By trial.
_SCREEN = 0.35


def without_patterns(grey: Array) -> tuple[Array, bool]:
    """Return (rows, columns) with its peaks of power cut down if they are a fair part, and whether it is a screen."""
    shape = fast_size(grey.shape[0] + 8), fast_size(grey.shape[1] + 8)
    frame = PaddedDomain(shape, (slice(0, grey.shape[0]), slice(0, grey.shape[1])), shape)
    spectrum = rfft2(frame.extend(grey, (-2, -1), straight=True))
    power = np.fft.fftshift(box_mean(np.fft.fftshift(np.abs(spectrum) ** 2, 0), 2), 0)
    rows, columns = np.fft.fftfreq(shape[0], 1 / shape[0]), np.arange(power.shape[1])
    inner = [power[np.rint(share * rows).astype(int)][:, np.rint(share * columns).astype(int)] for share in _INNER]
    ground = np.maximum.reduce(inner)
    is_peak, slopes = power > _PEAK * ground, power * laplacian_spectrum(shape, power.dtype)
    in_peaks, in_all = float(slopes[is_peak].sum()), float(slopes.sum())
    if in_peaks <= _MISLEADING * in_all:
        return grey, False
    # Stripes and lines of print run one way. Twice their angles, those of a screen cancel.
    turns = np.exp(2j * np.arctan2(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])))
    is_screen = bool(in_peaks - abs((slopes * turns)[is_peak].sum()) > _SCREEN * in_all)
    gain = np.minimum(ground / (_PEAK**2 * power + 1e-30), 1) ** (0.5 * is_peak)
    return np.ascontiguousarray(frame.crop(irfft2(spectrum * gain.astype(np.float32), shape))), is_screen
