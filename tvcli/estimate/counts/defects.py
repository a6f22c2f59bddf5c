"""Hot and dead pixels and cosmic rays: samples that stand out more sharply than light through a lens can.

Light above a floor is a sum of PSFs. So nowhere is it higher, compared with the samples on either side, than the PSF's
peak is compared with its own.
"""

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import StoredImage
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.counts.detector import Detector

# The constants of this module were set by trial, on simulated stacks and star fields.

# In deviations of the noise: how far a defect stands out. So many photons are added, as rare ones come in bursts.
_DEVIATIONS = 7.5
# In deviations of the noise: how far the least of 25 samples lies under their level.
_DEPTH_OF_LEAST = 2.0
# A defect is at least so many times as high as the samples on either side. A star 1.35 pixels wide reaches that.
_LEAST_RATIO = 4.5
# And so many times the PSF's own ratio, which may be given too wide.
_MARGIN = 1.5
# In pixels: the widest defect, and the radius within which its floor is sought.
_WIDEST = 2
_RADIUS = 2
# The rows that are searched at a time.
_BAND = 256


def defects_of(image: StoredImage, taps: Array, detector: Detector) -> Mask:
    """Mark the defects of a plane or a volume with one channel, whose PSF has these `taps`."""
    in_focus = np.pad(taps[np.unravel_index(taps.argmax(), taps.shape)[:-2]], _WIDEST)
    ratios = [_ratio_of(in_focus) ** width for width in range(1, _WIDEST + 1)]

    def values(window: tuple[slice, ...]) -> Array:
        pixels, known = image.pixels[window][..., 0].astype(np.float32), image.known(window)
        return pixels if known is None else np.where(known[..., 0], pixels, np.nan)

    if not image.is_volume:
        return _in_plane(values((slice(None),)), ratios, detector, frames=1)
    depth = image.size[0]
    found = np.stack(map_threads(lambda z: _in_plane(values((slice(z, z + 1),))[0], ratios, detector, 1), range(depth)))
    # A hot pixel that is faint in each slice is plain in their mean.
    total, frames = np.zeros(image.size[1:], np.float32), np.zeros(image.size[1:], np.float32)
    for z in range(depth):
        one = values((slice(z, z + 1),))[0]
        total += np.nan_to_num(one)
        frames += np.isfinite(one)
    is_whole = frames == max(frames.max(), 1)
    mean = np.where(is_whole, total / max(frames.max(), 1), np.nan)
    persistent = _in_plane(mean, ratios, detector, float(frames.max()) or 1)
    # So is a cosmic ray, which spoils only its own slice.
    return np.asarray(found | (persistent & (found.sum(axis=0) != 1)))


def _ratio_of(psf: Array) -> float:
    """Return the most by which the PSF's peak exceeds the two samples beside it, along either axis."""
    peak, ratios = np.unravel_index(psf.argmax(), psf.shape), []
    for line, at in ((psf[peak[0]], peak[1]), (psf[:, peak[1]], peak[0])):
        ratios.append(line[at] / max((line[at - 1] + line[at + 1]) / 2, 1e-6 * line[at]))
    return float(max(ratios))


def _in_plane(plane: Array, ratios: list[float], detector: Detector, frames: float) -> Mask:
    """Search the mean of so many frames. What is not known is NaN."""
    found, margin = np.zeros(plane.shape, bool), _RADIUS + _WIDEST
    if min(plane.shape) <= margin:
        return found
    wide = np.pad(plane, margin, constant_values=np.nan)
    for top in range(0, len(plane), _BAND):
        band = wide[top : top + _BAND + 2 * margin]
        signs = np.zeros((2, *band.shape), np.int8)
        for values, into in ((band, signs[0]), (band.T, signs[1].T)):
            for width, ratio in enumerate(ratios, 1):
                _mark_runs(values, into, width, ratio, detector, frames)
        # A bright line is a cosmic ray's track, but a dark one is a gap between two things.
        # In the mean of many slices, a line is one of the sensor's stripes.
        is_bright = (signs > 0).any(axis=0) if frames == 1 else (signs > 0).all(axis=0)
        is_defect = np.asarray(is_bright | (signs < 0).all(axis=0))
        found[top : top + _BAND] = is_defect[margin:-margin, margin:-margin]
    return found


def _mark_runs(values: Array, marks: Array, width: int, ratio: float, detector: Detector, frames: float) -> None:
    """Mark the runs of this `width` down the columns that stand out: with 1 if they are bright, and -1 if dark."""
    starts = len(values) - width - 1
    before, first, last, after = (values[at : at + starts] for at in (0, 1, width, width + 1))
    beside = (before + after) / 2
    step = (first + last) / 2 - beside
    rows, columns = np.nonzero(np.abs(step) > _DEVIATIONS * detector.noise.sigma / (2 * frames**0.5))
    sign, beside = np.sign(step[rows, columns]), beside[rows, columns]
    sigma = np.sqrt(detector.variance_at(beside + step[rows, columns].clip(0) / 4) / frames)
    run = np.minimum(sign * first[rows, columns], sign * last[rows, columns])
    stands_out = run - sign * beside > _DEVIATIONS * (sigma + detector.noise.gain / frames)
    rows, columns, sign, beside, sigma, run = (each[stands_out] for each in (rows, columns, sign, beside, sigma, run))

    down, across = (steps.ravel() for steps in np.mgrid[-_RADIUS : _RADIUS + width, -_RADIUS : _RADIUS + 1])
    places = (
        (rows[:, None] + 1 + down).clip(0, len(values) - 1),
        (columns[:, None] + across).clip(0, values.shape[1] - 1),
    )
    least = np.fmin.reduce(sign[:, None] * values[places], axis=1)
    floor = least + _DEPTH_OF_LEAST * np.sqrt(detector.variance_at(sign * least) / frames)
    height, shoulders = run - floor, sign * beside - floor
    is_sharp = height > max(_LEAST_RATIO**width, _MARGIN * ratio) * (shoulders - sigma)
    is_sharp &= height > ratio * shoulders.clip(0) + _DEVIATIONS * sigma
    for offset in range(1, width + 1):
        marks[rows[is_sharp] + offset, columns[is_sharp]] = sign[is_sharp]
