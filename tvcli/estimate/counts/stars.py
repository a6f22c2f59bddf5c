"""The PSF of a plane or a volume, from its unsaturated stars or beads: the points that share the commonest width."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.psf.measured import without_noise
from tvcli.errors import InputError
from tvcli.estimate.counts.background import Background
from tvcli.estimate.counts.detector import detector_of

# The constants of this module were set by trial.

# In pixels, for a plane and for a volume. The middle of a larger image is searched.
_LONGEST_SIDE = {2: 2048, 3: 512}
# The brightest peaks that are measured, and the most stars that are averaged.
_CANDIDATES = 600
_MOST_STARS = 80
# In deviations of the noise: the faintest star that is used.
_FAINTEST = 12
# In pixels: how far from a peak its width is sought.
_SEARCH = 16
# Stars' widths may differ by this factor.
_LIKENESS = 1.13
# The table reaches this many widths from its centre. Beads throw cones of light. A star's far wings differ over the
# field and drown among its neighbours, so they stay where they are, as does the light in an aperture this wide.
_REACH = {2: (3, 3), 3: (3, 6, 6)}
# A star is not alone if a neighbour has a larger share of its height.
_BRIGHTEST_NEIGHBOUR = 0.25


class StarPsf(NamedTuple):
    """A PSF's table, the number of `stars` that it is from, and their width at half height along each axis."""

    taps: Array
    stars: int
    widths: Array

    def in_words(self) -> str:
        """Return what the user is told of it."""
        noun = "bead" if self.taps.ndim == 3 else "star"
        sides = " x ".join(f"{width:.1f}" for width in self.widths[::-1])
        return f"measured on {self.stars} {noun if self.stars == 1 else noun + 's'}, {sides} pixels wide"


def psf_of(plane: StoredImage) -> StarPsf:
    """Measure the PSF of a plane or a volume with one channel, or refuse one that has no usable star."""
    image, sigma = _above_background(plane)
    smooth = ndimage.uniform_filter(np.nan_to_num(image, posinf=float(plane.extremes[1])), 3)
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > _FAINTEST * sigma / 2))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")[:_CANDIDATES]]
    points = [point for peak in peaks if (point := _measured(image, peak)) and point[0] > _FAINTEST * sigma]
    if points:
        heights, centres, widths = (np.array(each) for each in zip(*points, strict=True))
        alike = _commonest(widths, heights / sigma)
        width = np.median(widths[alike], axis=0)
        reach = np.minimum(np.ceil(width * _REACH[image.ndim]).astype(int), (np.array(image.shape) - 1) // 2)
        cuts = _cut_out(image, smooth, peaks, centres[alike], heights[alike], width, reach)
    if not points or not cuts:
        raise InputError(
            "--blur stars finds no star or bead that is bright, unsaturated and alone; "
            "give a PSF file, or a spec such as moffat(3)"
        )
    return StarPsf(_combined(cuts, width, sigma), len(cuts), width)


def _above_background(plane: StoredImage) -> tuple[Array, float]:
    """Return the light, with NaN where it is not known and infinity where it is saturated, and the noise."""
    side = _LONGEST_SIDE[len(plane.size)]
    window = tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in plane.size)
    detector, known = detector_of(plane, None, 1.0), plane.known(window)
    pixels, sigma = plane.pixels[window][..., 0], detector.noise.sigma
    image = pixels.astype(np.float32)
    if image.ndim == 2:
        background = Background.of(plane, sigma)
        image -= background.over(background.level, window)
    else:
        image -= np.nanmedian(image[:, ::3, ::3])
    # Noise that is correlated, or a crowd of faint stars, shows in the spread.
    sigma = max(sigma, float(np.diff(np.nanquantile(image.ravel()[::7], [0.16, 0.5]))[0]))
    image[pixels >= detector.ceiling] = np.inf
    if known is not None:
        image[~known[..., 0]] = np.nan
    return image, sigma


def _measured(image: Array, peak: Array) -> tuple[float, Array, Array] | None:
    """Return a point's height, centre and widths, unless it is cut, saturated, wide, or a lone hot pixel."""
    corner = np.maximum(peak - 1, 0)
    near = image[tuple(slice(at, at + 3) for at in corner)]
    if not np.isfinite(near).all():
        return None
    peak, height = corner + np.unravel_index(near.argmax(), near.shape), float(near.max())
    centre, widths = [], []
    for axis, at in enumerate(peak):
        line, ends = image[(*peak[:axis], slice(None), *peak[axis + 1 :])], []
        for side in (line[at : at + _SEARCH], line[at::-1][:_SEARCH]):
            step = int(np.argmax(side < height / 2))
            if not step or not np.isfinite(side[: step + 1]).all():
                return None
            ends.append(step - (height / 2 - side[step]) / (side[step - 1] - side[step]))
        centre.append(at + (ends[0] - ends[1]) / 2)
        widths.append(sum(ends))
    return (height, np.array(centre), np.array(widths)) if min(widths[-2:]) > 1.15 else None


def _commonest(widths: Array, contrasts: Array) -> Array:
    """Mark the points of the width that most share. Galaxies, pairs and burnt stars are wider, each in its own way."""
    logs = np.log(widths)
    gaps = np.abs(logs[:, None] - logs).max(axis=-1) / math.log(_LIKENESS)
    votes = np.exp(-(gaps**2)) @ np.minimum(contrasts / 50, 1)
    # Nothing is sharper than a star, so of two crowds the narrower is meant.
    crowded = np.flatnonzero(votes >= 0.6 * votes.max())
    return np.asarray(gaps[crowded[logs[crowded].sum(axis=1).argmin()]] < 1.3)


def _cut_out(
    image: Array, smooth: Array, peaks: Array, centres: Array, heights: Array, width: Array, reach: Array
) -> list[Array]:
    """Return the brightest stars that stand alone, each moved onto the grid, with NaN for what is not its own."""
    cuts: list[Array] = []
    others, grid = smooth[tuple(peaks.T)], np.indices(2 * reach + 1).T - reach
    for centre in centres[np.argsort(-heights)]:
        distances = np.linalg.norm((peaks - centre) / width, axis=1)
        is_own = distances < 1
        if (others[(distances < 3) & ~is_own] > _BRIGHTEST_NEIGHBOUR * others[is_own].max(initial=0)).any():
            continue
        corner = np.maximum(centre.astype(int) - reach - 3, 0)
        part = image[tuple(slice(at, at + 2 * far + 8) for at, far in zip(corner, reach, strict=True))]
        places, usable = (grid + centre - corner).T, np.isfinite(part)
        cut = ndimage.map_coordinates(np.where(usable, part, 0), places, np.float64, mode="nearest")
        cut[ndimage.map_coordinates(usable * 1.0, places, order=1) < 0.999] = np.nan
        for other in peaks[(distances >= 3) & (np.abs(peaks - centre) <= reach + width).all(axis=1)]:
            cut[np.linalg.norm((grid + centre - other) / width, axis=-1).T < 1.6] = np.nan
        if np.isfinite(cut[np.linalg.norm(grid / width, axis=-1).T < 1]).all():
            cuts.append(cut)
        if len(cuts) == _MOST_STARS:
            break
    return cuts


def _median(values: Array) -> Array:
    """Return the median along the first axis, of what is not NaN, or 0 where all is."""
    return np.asarray(np.nanmedian(np.where(np.isnan(values).all(axis=0), 0, values), axis=0))


def _combined(cuts: list[Array], width: Array, sigma: float) -> Array:
    """Return the weighted mean of the stars, without the values that stray from their median."""
    stars, shape = np.stack(cuts), np.array(cuts[0].shape)
    radii = np.linalg.norm((np.indices(cuts[0].shape).T - shape // 2) / width, axis=-1).T
    each = (slice(None), *[None] * len(shape))
    if len(shape) == 2:
        stars -= _median(stars[:, np.abs(radii / min(_REACH[2][0], radii.max()) - 0.9) < 0.15].T)[each]
        stars[:, radii > _REACH[2][0]] = 0
    fluxes = np.maximum(stars[:, radii < 1].sum(axis=1), sigma)
    scaled, noise = stars / fluxes[each], sigma / fluxes
    typical = _median(scaled)
    # However bright, a star is only so like the others.
    variances = noise[each] ** 2 + (0.05 * typical) ** 2 + (3e-4 * typical.max()) ** 2
    weights = ((scaled - typical) ** 2 < 9 * variances) / variances
    total = weights.sum(axis=0)
    mean = np.where(total > 0, (np.nan_to_num(scaled) * weights).sum(axis=0) / np.where(total > 0, total, 1), typical)
    table = without_noise(mean, float(np.sum(noise**-2.0)) ** -0.5)
    return np.asarray(table / table.sum())
