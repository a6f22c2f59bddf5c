"""The smooth background of a picture of counts, and whether bright points stand on it."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.filters import box_mean, median3
from tvcli.core.image import WHOLE, StoredImage, Window
from tvcli.core.resampling import cell_sums, cell_weights, resampled
from tvcli.estimate.counts.detector import detector_of

# The constants of this module were set by trial.

# In pixels: the least side of a cell of the background.
CELL = 32
# The samples that statistics of a whole picture are taken from.
_SAMPLES = 1 << 20
# This share of a cell may lie under the floor by more than noise would take a 3x3 mean.
_DARK_SHARE = 0.04
# In deviations of the noise: how far that is.
_NOISE_REACH = 0.75
# In voxels: the cells in which a volume's dark detail shows, and those that give its ground.
_FINE_CELL = (2, 4, 4)
_COARSE_CELL = (4, 16, 16)
# This share of the fine cells may lie deeper, and noise takes them so many of its deviations down.
_DARKEST_SHARE = 0.001
_DEEPEST_NOISE = 4.0
# The floor lies this many times as far under the ground as the dark detail, which is deeper than it looks.
_DEEPENING = 4.0
# Under this share of the height of what is bright, dark detail is only an uneven ground.
_NOTABLE_DEPTH = 0.02
# The rounds in which the floor is lowered.
_LOWERINGS = 4
# In a picture of points, at most this share of the samples reaches a quarter of the brightest's height.
_SPARSE = 0.03
# What a lens sends into its brightest pixel stands this many times the background's spread above it.
_CONTRAST = 10
# In pixels: the side of the part that is searched for points on an uneven ground, and the radius of that ground.
_SEARCHED = 512
_GROUND_RADIUS = 6
# This share of the detail rises at least so many times as far above the ground as the same share falls below it.
_RAREST = 0.002
_LOPSIDED = 6.0
# A dark ground covers this share of the picture.
_DARK_GROUND = 0.35
# It has under this share of the picture's brightness.
_DARKNESS = 0.03
# Among few photons, noise takes it to this share.
_DIMNESS = 0.1
# With fewer photons at the top, the networks do better.
_MANY_PHOTONS = 100


def _some_values(plane: StoredImage) -> Array:
    stride = math.isqrt(math.prod(plane.size) // _SAMPLES) + 1
    return plane.values((slice(None, None, stride),) * 2).astype(np.float64)


def has_dark_ground(plane: StoredImage) -> bool:
    """Tell whether much of the picture is about as dark as any of it."""
    darkest, ground, top = np.quantile(_some_values(plane), [_DARK_SHARE, _DARK_GROUND, 0.999])
    return bool(ground - darkest < _DIMNESS * (top - darkest))


def glows_in_the_dark(plane: StoredImage) -> bool:
    """Tell whether many photons come from things on a dark ground, as in fluorescence."""
    if not (plane.is_in_counts and plane.known_count):
        return False
    detector = detector_of(plane, None, 1.0)
    ground, top = np.quantile(_some_values(plane), [_DARK_GROUND, 0.999]) - detector.dark
    noise = detector.noise
    has_photons = noise.gain * top > 4 * noise.sigma**2 and top > _MANY_PHOTONS * noise.gain
    return bool(has_photons and max(ground, -detector.dark) < _DARKNESS * top)


def _brightest_square(plane: StoredImage, band: Window) -> float:
    """Return the highest level that 2x2 samples all reach, which hot pixels do not."""
    image, known = plane.pixels[band], plane.known(band)
    image = image if known is None else np.where(known, image, plane.extremes[0])
    image = np.minimum(image[1:], image[:-1])
    return float(np.minimum(image[:, 1:], image[:, :-1]).max(initial=plane.extremes[0]))


def has_points(plane: StoredImage) -> bool:
    """Tell whether the picture is a background with few and much brighter things on it, such as stars or spots."""
    if not (values := _some_values(plane)).size:
        return False
    low, middle = np.quantile(values, [0.16, 0.5]).tolist()
    peak = max(map(partial(_brightest_square, plane), plane.bands())) - middle
    if peak > _CONTRAST * (middle - low) and np.mean(np.abs(values - middle) > peak / 4) < _SPARSE:
        return True
    return plane.is_deep and _has_points_on_uneven_ground(plane)


def _has_points_on_uneven_ground(plane: StoredImage) -> bool:
    """In a nebula or a crowded field, detail stands far above its surroundings. In a photograph it lies below too."""
    middle = tuple(slice(max(side - _SEARCHED, 0) // 2, (side + _SEARCHED) // 2) for side in plane.size)
    part = plane.part(middle)
    if min(part.size) < 2 * CELL or not part.known_count:
        return False
    # The median of 3x3 takes hot pixels away.
    patch = part.patch(WHOLE, plane.natural_units)
    image = median3(patch.image.mean(axis=0))
    ground = image
    for _ in range(_LOWERINGS):
        ground = np.minimum(image, smooth := box_mean(ground, _GROUND_RADIUS))
    detail = (image - smooth)[patch.counted.all(axis=0)]
    below, above = np.quantile(detail, [_RAREST, 1 - _RAREST]) - np.median(detail)
    return bool(above > _LOPSIDED * -below > 0)


def highest_floor(volume: Array, known: Mask | None, sigma: float) -> float:
    """Return a level that no dark detail of (slices, rows, columns) will reach, once it is restored.

    It is infinite if all that lies under the ground, which is the level of the emptiest large parts, is noise of this
    deviation, or next to nothing.
    """
    weights = np.ones(volume.shape, np.uint8) if known is None else known.view(np.uint8)
    fine, coarse = (_cell_means(volume, weights, sides) for sides in (_FINE_CELL, _COARSE_CELL))
    if not (fine.size and coarse.size):
        return math.inf
    ground = float(np.quantile(coarse, _DARK_SHARE))
    darkest = float(np.quantile(fine, _DARKEST_SHARE)) + _DEEPEST_NOISE * sigma / math.sqrt(math.prod(_FINE_CELL))
    is_notable = ground - darkest > _NOTABLE_DEPTH * (coarse.max() - ground)
    return ground - _DEEPENING * (ground - darkest) if is_notable else math.inf


def _cell_means(volume: Array, weights: Array, sides: Shape) -> Array:
    """Return the means of the whole cells that are mostly known. What is not known is 0, and has no weight."""
    sides = tuple(np.minimum(sides, volume.shape).tolist())
    whole = tuple(slice(length // side * side) for length, side in zip(volume.shape, sides, strict=True))
    totals, counts = (cell_sums(each[whole], sides, np.float32) for each in (volume, weights))
    is_filled = counts > 0.9 * math.prod(sides)
    return np.asarray(totals[is_filled] / counts[is_filled])


def _smoothed(plane: StoredImage, band: Window) -> Array:
    """Return every second pixel's 3x3 mean, or NaN."""
    image, known = plane.pixels[band][..., 0].astype(plane.precision), plane.known(band)
    return box_mean(image if known is None else np.where(known[..., 0], image, np.nan), 1)[::2, ::2]


@dataclass(frozen=True, eq=False)
class Background:
    """The level, and a `floor` that darker detail stays above too, for equal cells of a plane of this `size`."""

    level: Array
    floor: Array
    size: Shape

    @classmethod
    def of(cls, plane: StoredImage, sigma: float, cell: int = CELL, *, under_points: bool = True) -> "Background":
        """`sigma` is the noise's deviation in the dark. The plane has one channel.

        Nothing is darker than the sky that lies `under_points`. Elsewhere there may be dark objects on the background.
        """
        counts = [max(side // cell, 1) for side in plane.size]
        smooth = np.concatenate([_smoothed(plane, band) for band in plane.bands(2)])

        def quantiles(image: Array, share: float) -> Array:
            parts = [np.array_split(band, counts[1], axis=1) for band in np.array_split(image, counts[0])]
            ranked = ((np.sort(part[np.isfinite(part)]) for part in row) for row in parts)
            return np.array([[each[int(share * each.size)] if each.size else np.nan for each in row] for row in ranked])

        middles, darkest = quantiles(smooth, 0.5), float(plane.extremes[0])
        level = median3(np.nan_to_num(middles, nan=darkest if np.isnan(middles).all() else np.nanmin(middles)))
        found = cls(level, level.copy(), plane.size)
        for _ in range(_LOWERINGS):
            above = smooth - found.over(found.floor, (slice(None, None, 2),) * 2)
            # Restored, dark detail is deeper than it looks.
            found.floor[...] += 1.5 * np.fmin(quantiles(above, _DARK_SHARE) + _NOISE_REACH * sigma, 0)
        if not np.isfinite(smooth).any():
            return found
        if under_points:
            np.maximum(found.floor, np.nanquantile(smooth, _DARKEST_SHARE), out=found.floor)
            return found
        above = smooth - found.over(found.floor, (slice(None, None, 2),) * 2)
        found.floor[...] += _DEEPENING * min(np.nanquantile(above, _DARKEST_SHARE) + _DEEPEST_NOISE * sigma / 3, 0)
        return found

    def over(self, cells: Array, window: Window) -> Array:
        """Return `level` or `floor` for each pixel of a window."""
        down, across = (
            cell_weights(count, side / count, np.arange(side)[span])
            for count, side, span in zip(cells.shape, self.size, window, strict=True)
        )
        return resampled(cells, down, across)
