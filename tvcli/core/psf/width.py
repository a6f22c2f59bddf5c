"""A PSF's core, and the narrower PSFs that stand in for it."""

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.kernels import Kernel
from tvcli.core.psf.measured import resampled

_FWHM_OF_GAUSSIAN = math.sqrt(8 * math.log(2))
# The points in a pixel at which a profile is read.
_FINENESS = 20


def core_widths(taps: Array) -> list[float]:
    """Return the width at half height along each axis through the peak, in pixels."""
    peak, widths = [int(at) for at in np.unravel_index(taps.argmax(), taps.shape)], []
    for axis, side in enumerate(taps.shape):
        line = np.moveaxis(taps, axis, -1)[*peak[:axis], *peak[axis + 1 :]]
        profile = np.interp(np.arange((side - 1) * _FINENESS) / _FINENESS, np.arange(side), line)
        widths.append(count(profile > line.max() / 2) / _FINENESS)
    return widths


def blur_to_target(image: Array, psf: Kernel, share: float) -> None:
    """Give (slices, rows, columns), in place, a Gaussian PSF with this share of the core's width.

    A fit aims at points, which no data can bear out (Magain, Courbin and Sohy 1998).
    """
    from scipy import ndimage

    deviations = share * np.array(core_widths(psf.taps_in(3))) / _FWHM_OF_GAUSSIAN
    ndimage.gaussian_filter(image, deviations, output=image)


def narrowed(psf: Kernel, share: float) -> Kernel:
    """Return the PSF at this share of its size."""
    taps, _ = resampled(psf.taps, (share,) * len(psf.shape), (1.0,) * len(psf.shape))
    return replace(psf, taps=taps / taps.sum())
