"""Impulses: how many there are, and where.

Impulses strike samples independently, while ink, highlights and stars come in clumps. So both kinds are counted
only where the neighbours are calm, and a clump counts against them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.filters import box_count, box_mean, median3, neighbour_range, padded
from tvcli.core.image import Patch
from tvcli.core.kernels import Kernel
from tvcli.core.units import Limits

# The smallest jump that is counted as an impulse, and the smallest share that is believed.
_JUMP = 0.2
_RAREST = 5e-4
# In deviations of the noise, and set on simulated cameras, whose tone curves draw out its dark tail.
_NOISE_REACH = 4
# The share of its height that a point of light gives each of its four neighbours, through the sharpest lens.
_LEAST_SPREAD = 0.05
# In pixels: a dot in print has other ink within this distance, and a glint in hair has others.
_INK_REACH = 4
# The share of the pixels so near to a drawn dot that have exactly the ground's value.
_EXACT_GROUND = 0.9


@dataclass(frozen=True)
class Impulses:
    """The shares of samples stuck at the darkest value, stuck at the brightest, and replaced by random values."""

    pepper: float = 0.0
    salt: float = 0.0
    random_valued: float = 0.0

    @property
    def share(self) -> float:
        return 1 - (1 - self.pepper - self.salt) * (1 - self.random_valued)


def _neighbours(mask: Mask) -> Array:
    """Count the true ones among each sample's four nearest."""
    wide = padded(mask.view(np.uint8), 1)
    return np.asarray(wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:])


def stuck_share(patches: Sequence[Patch], limit: float, sign: int, step: float) -> float:
    """Return the share of samples stuck at `limit`, the brightest value if `sign` is 1 and the darkest if −1.

    `step` is the gap between neighbouring values, which is wide in a count of few photons.
    """

    width = max(_JUMP / 4, 1.5 * step)
    # Where the picture is within reach of its noise, a sample at the limit was clipped, and is no impulse.
    reach = max(_JUMP, _NOISE_REACH * _deviation(patches, limit))

    def share(company: Callable[[Mask], Array]) -> float:
        sites = stuck = near = 0
        for patch in patches:
            depth = sign * (limit - patch.image)
            lone = (company(depth < reach) == 0) & patch.counted
            sites += count(lone)
            stuck += count(lone & (depth <= 0))
            near += count(lone & (depth > 0) & (depth < width))
        # The tail of noise reaches the limit too, but then it is as thick just short of it.
        return stuck / sites if stuck >= max(_RAREST * sites, 3 * near, 5) else 0.0

    found = share(_neighbours) if step < _JUMP / 2 else 0.0
    # The dots and serifs of print stand alone too, but not far from other ink.
    return share(lambda mask: box_count(mask, 3) - mask) if 0 < found < 0.03 else found


def _deviation(patches: Sequence[Patch], limit: float) -> float:
    """Return roughly the noise's standard deviation, from the steps between samples that are not at the limit."""
    # They lie two pixels apart, since neighbours may share their noise.
    rows = [patch.image[:, ::4, ::2] for patch in patches]
    steps = np.concatenate([np.diff(row)[(row[..., 1:] != limit) & (row[..., :-1] != limit)] for row in rows])
    # The lower quartile of a Gaussian's steps, which other impulses move less than the median.
    return float(np.quantile(np.abs(steps), 0.25)) / 0.45 if steps.size else 0.0


def stuck_samples(patch: Patch, impulses: Impulses, limits: Limits, blurred: bool = False) -> Mask:
    """Mark the samples at a limit, except where so many are that the picture itself must be black or white."""
    found, dark, bright = (
        np.zeros(patch.image.shape, bool),
        limits.at_floor(patch.image),
        limits.at_ceiling(patch.image),
    )
    for share, at_limit, limit in ((impulses.pepper, dark, limits.floor), (impulses.salt, bright, limits.ceiling)):
        if not share:
            continue
        real = at_limit & (box_count(at_limit, 5) > 121 * share + 5 * math.sqrt(121 * share * (1 - share)) + 2)
        if real.any():
            real &= box_count(np.abs(patch.image - limit) < _JUMP, 1) >= 2.3 + 10 * share
            if blurred:
                # Deblurring would magnify one impulse that hides on the edge of a highlight, so the edge goes too.
                real &= (box_count(~(dark | bright), 1) == 0) & (box_count(at_limit, 1) >= 5)
        found |= at_limit & ~real
    return found


def random_share(patches: Sequence[Patch], step: float) -> float:
    """Return the share of random-valued samples, judged in the calmer half of the picture."""
    # For two distances from the local median: how many samples lie further off, and how many would if all were random.
    sites, (struck, chances, clumping) = 0, np.zeros((3, 2))
    for patch in patches:
        smooth = median3(median3(patch.image))
        residual = np.abs(patch.image - smooth)
        spread = box_mean(median3(residual), 3)
        typical = float(np.median(spread[:, ::3, ::3]))
        calm = (spread <= typical) & patch.counted
        # Dense impulses defeat the median, yet leave some clean pairs. A tenth of Gaussian pairs are within 0.18 σ.
        gaps = np.abs(np.diff(patch.image[:, ::3]))
        sigma = float(np.quantile(gaps[gaps > 0], 0.1)) / 0.18 if gaps.any() else 0.0
        jump = max(_JUMP, min(7 * typical, 5 * sigma), 8 * step)
        off, company = calm & (residual > jump), _neighbours(residual > jump / 2)
        sites, centres = sites + calm.sum(), smooth[calm]
        clumping += (company[off].sum() / 4, company[calm].sum() / 4)
        for index, distance in enumerate((jump, jump + _JUMP / 2)):
            struck[index] += count(off & (residual > distance))
            chances[index] += np.maximum(centres - distance, 0).sum() + np.maximum(1 - centres - distance, 0).sum()
    if struck[0] < max(2 * _RAREST * sites, 10) or chances[1] < sites / 100:
        return 0.0
    shares = struck / chances
    is_tail, is_clumped = shares[1] < 0.75 * shares[0], clumping[0] / struck[0] > clumping[1] / sites + 0.08
    return 0.0 if is_tail or is_clumped else min(float(shares[0]), 0.8)


def lonely(image: Array, residual: Array, share: float) -> Mask:
    """Mark the samples that few neighbours resemble. In a sharp picture, the others are fine detail."""
    rows, columns = image.shape[-2:]
    wide, tolerance = np.pad(image, ((0, 0), (1, 1), (1, 1)), constant_values=np.inf), 0.3 * np.abs(residual)
    alike = sum(
        (np.abs(wide[:, top : top + rows, left : left + columns] - image) <= tolerance).view(np.uint8)
        for top in range(3)
        for left in range(3)
    )
    return np.asarray(alike <= 2 + round(8 * share - 0.4))


def spikes(image: Array, kernel: Kernel, sigma: float) -> Mask:
    """Mark the samples that stand out more sharply than this blur or any lens allows, however rare: hot pixels."""
    if not kernel.mixes_channels:
        # Even a point of light gives its brightest neighbour this share of its own height.
        shared = neighbour_range(np.pad(kernel.taps, 1))[1][1:-1, 1:-1].flat[kernel.taps.argmax()] / kernel.taps.max()
        if shared > 0.3:
            return _standing_out(image, max(_JUMP, 8 * sigma), spreads=float(2 / shared))
        return _unspread(image, max(_JUMP, 8 * sigma), sigma)
    return np.zeros(image.shape, bool)


def _standing_out(image: Array, least: float, spreads: float = 0.0) -> Mask:
    """Mark the samples that lie beyond their neighbours' range by `least`, and by so many times that range."""
    # Few samples have a steep step on both sides, and only those need a look at all their neighbours.
    steep = np.abs(np.diff(np.pad(image, ((0, 0), (0, 0), (1, 1)), "reflect"))) > least
    found: Mask = steep[..., 1:] & steep[..., :-1]
    channel, row, column = (index[:, None] for index in np.unravel_index(np.flatnonzero(found), found.shape))
    rows, columns = (np.pad(np.arange(side), 1, "reflect") for side in image.shape[1:])
    down, across = np.divmod([0, 1, 2, 3, 5, 6, 7, 8], 3)
    around = image[channel, rows[row + down], columns[column + across]]
    own, low, high = image[found], around.min(axis=1), around.max(axis=1)
    found[found.copy()] = np.maximum(own - high, low - own) > np.maximum(spreads * (high - low), least)
    return found


def _unspread(image: Array, least: float, sigma: float) -> Mask:
    """Mark the samples that stand alone by `least`, and give their nearest neighbours none of their light."""
    standing = _standing_out(image, least)
    found = standing.copy()
    channel, row, column = (index[:, None] for index in found.nonzero())
    down, across = (steps.ravel() for steps in np.mgrid[-_INK_REACH : _INK_REACH + 1, -_INK_REACH : _INK_REACH + 1])
    wide = np.pad(image, ((0, 0), *[(_INK_REACH, _INK_REACH)] * 2), "reflect")
    around, distance = wide[channel, row + _INK_REACH + down, column + _INK_REACH + across], np.hypot(down, across)
    ground = np.median(around[:, (distance > 1) & (distance < 3)], axis=1)
    unevenness = np.ptp(around[:, distance > 0], axis=1)
    height, lift = image[found] - ground, around[:, distance == 1].mean(axis=1) - ground
    # Even a barely sampled star lifts them. A dot in print has other ink near it, and a drawn one an exact ground.
    is_spread = lift * np.sign(height) > _LEAST_SPREAD * np.abs(height) + 1.5 * sigma
    is_drawn = np.mean(around == ground[:, None], axis=1) > _EXACT_GROUND
    found[found.nonzero()] = ~is_spread & ~is_drawn & (unevenness < 0.75 * np.abs(height))
    # Mended in some of its colours only, a white speck would become a coloured one.
    return np.asarray(standing & found.any(axis=0))


def outlier_threshold(residuals: Array, share: float) -> float:
    """Return the residual beyond which a sample is more likely random-valued than not, with caution.

    Random values fall evenly, so it is where the residuals' density drops to a few times theirs.
    """
    sizes = np.sort(np.abs(residuals.ravel()[:: max(residuals.size // 100_000, 1) | 1]))
    return float(sizes[np.argmax(np.linspace(0, 1, len(sizes)) - 3 * 2 * share * sizes)]) if len(sizes) else 0.0
