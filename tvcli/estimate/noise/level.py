"""The level of the noise, and whether it grows with brightness as photon noise does.

Small cells each give a mean, a noise variance from the frequencies that hold least signal, and an activity from
other frequencies. Gaussian noise is independent between the two, so keeping the least active cells leaves out
texture without biasing the variance (Ponomarenko et al. 2007).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.filters import box_mean
from tvcli.core.image import Patch
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.priors.blocks import BASIS, SIDE, block_variances
from tvcli.core.units import Limits

_QUIET_FREQUENCIES = 16
_CALM_SHARE = 0.25
_FEWEST_CELLS = 24
_BINS = 8
_PHOTONS_TO_JUDGE = 100
# Noise alone leaves no cell this far from its variance, and white noise no more activity than this over it.
_OTHER_NOISE, _WHITE_ACTIVITY = 9.0, 1.4


@dataclass(frozen=True)
class NoiseLevel:
    """A sample of value v has variance `sigma`² + `gain` (v − `mean`) + `speckle` (v − `mean`)².

    If its `kind` is not white, this is the white noise that does as much harm.
    """

    sigma: float
    gain: float = 0.0
    mean: float = 0.0
    kind: Literal["white", "jpeg", "correlated"] = "white"
    speckle: float = 0.0

    def relative_variance(self, values: Array) -> Array:
        """Return the variance at these values over `sigma`², kept from vanishing in the dark."""
        above = values - self.mean
        slope = self.gain + self.speckle * above if self.speckle else self.gain
        return np.asarray(np.maximum(1 + slope / self.sigma**2 * above, 0.05))

    def variance_map(self, image: Array) -> Array | None:
        """Return each sample's `relative_variance`, if they differ."""
        if not self.gain:
            return None
        # Brightness judged from too few photons would give chance darkness the most weight, and dim the picture.
        reach = math.ceil(math.sqrt(_PHOTONS_TO_JUDGE) * self.gain / self.sigma / 2)
        return self.relative_variance(box_mean(image, min(max(reach, 2), 12)))


def estimate_level(patches: Sequence[Patch], kernel: Kernel, limits: Limits) -> NoiseLevel:
    """Measure the noise in the known samples, if possible away from the darkest and brightest values, `limits`."""
    quiet = np.argsort(typical_signal(kernel), kind="stable")[:_QUIET_FREQUENCIES]
    cells = np.concatenate([_block_cells(patch, quiet, limits) for patch in patches], axis=1)
    if cells.shape[1] < max(_FEWEST_CELLS, sum(math.prod(patch.size) for patch in patches) / SIDE**2 / 8):
        cells = np.concatenate([_triple_cells(patch, limits) for patch in patches], axis=1)
        if kernel.is_identity:
            # Sharp texture leaks into second differences, with over a quarter of its energy in first ones.
            cells[2] -= np.clip((cells[1] - cells[2]) / 2.5, 0, 0.8 * cells[2])
    if not cells.shape[1]:
        return NoiseLevel(0.0)
    mean = float(np.mean([patch.image.mean() for patch in patches]))
    unclipped = cells[:, cells[3] == 0]
    if (varying := unclipped[2] > 1e-12).sum() > len(varying) / 2:
        unclipped = unclipped[:, varying]  # a painted border says nothing about the picture's noise
    if level := _growing(unclipped, mean):
        return level
    # In the dark, photon counts of zero look like clipping.
    level = _growing(cells[:, cells[2] > 1e-12], mean)
    if level and level.gain * (mean - limits.floor) > 0.75 * level.sigma**2:
        return level
    if level := _of_few_photons(cells, mean, limits):
        return level
    if unclipped.shape[1] >= max(_FEWEST_CELLS, cells.shape[1] / 10):
        cells = unclipped
    cells = _without_bars(cells)
    return _growing(cells[:, cells[3] == 0], mean) or NoiseLevel(math.sqrt(_calm(cells)[1]))


def without_noiseless_areas(patch: Patch, level: NoiseLevel) -> Patch:
    """Leave out the blocks that vary far less than this noise would make them: bars, borders and blown skies."""
    rows, columns = (side // SIDE for side in patch.size)
    if level.gain or not rows * columns:
        return patch
    still = (_blocks(patch.image, SIDE).var(axis=(2, 3)).max(axis=1) < level.sigma**2 / _OTHER_NOISE).reshape(rows, -1)
    margins = [(0, side % SIDE) for side in patch.size]
    return patch.without(np.pad(still.repeat(SIDE, 0).repeat(SIDE, 1), margins, "edge")[None])


def typical_signal(kernel: Kernel, grainy: bool = False) -> Array:
    """Return the power that a typical picture, or white grain, leaves in a block's coefficients under this blur."""
    shape = (64, 64)
    power = np.abs(Convolution.of(kernel, shape, np.dtype(np.float32)).spectrum) ** 2
    power = power.reshape(-1, *power.shape[-2:]).sum(axis=0)
    return block_variances(power if grainy else power / (laplacian_spectrum(shape, power.dtype) + 0.01), shape).ravel()


def _blocks(image: Array, side: int) -> Array:
    """Cut (channels, rows, columns) into (blocks, channels, side, side)."""
    channels, rows, columns = len(image), image.shape[1] // side, image.shape[2] // side
    whole = image[:, : rows * side, : columns * side].reshape(channels, rows, side, columns, side)
    return whole.transpose(1, 3, 0, 2, 4).reshape(-1, channels, side, side)


def complete_blocks(patch: Patch, limits: Limits) -> tuple[Array, Mask]:
    """Return the blocks of two grids that have no holes, and which of them reach a limit."""
    grids = [(slice(None), slice(shift, None), slice(shift, None)) for shift in (0, SIDE // 2)]
    blocks = np.concatenate(
        [_blocks(patch.image[grid], SIDE)[_blocks(patch.counted[grid], SIDE).all(axis=(1, 2, 3))] for grid in grids]
    )
    return blocks, np.asarray(limits.clipped(blocks).any(axis=(1, 2, 3)))


def block_power(blocks: Array) -> Array:
    """Return the squared cosine coefficients of (blocks, side, side), a row for each block."""
    basis = BASIS.astype(blocks.dtype)
    return np.asarray((basis @ blocks @ basis.T).reshape(-1, SIDE**2) ** 2)


def _block_cells(patch: Patch, quiet: Array, limits: Limits) -> Array:
    """Return rows of mean, activity, variance and clipping, for the complete blocks.

    Colour is measured in its brightness, where cameras and JPEG leave most of the noise.
    """
    blocks, clipped = complete_blocks(patch, limits)
    brightness = blocks.mean(axis=1)
    power = block_power(brightness) * len(patch.image)
    # The lowest frequencies hold shading, which says little about fine texture.
    frequencies = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
    emphasis = np.minimum(frequencies / 5, 1) ** 4
    emphasis[quiet] = 0
    return np.stack(
        [brightness.mean(axis=(1, 2)), power @ emphasis / emphasis.sum(), power[:, quiet].mean(axis=1), clipped]
    )


def _triple_cells(patch: Patch, limits: Limits) -> Array:
    """Like `_block_cells` among holes, from the second and first differences of three known samples in a line."""
    sums = np.zeros((5, *patch.image.shape), np.float32)
    for axis in (-1, -2):
        values, known, into = patch.image.swapaxes(axis, -1), patch.counted.swapaxes(axis, -1), sums.swapaxes(axis, -1)
        a, b, c = values[..., :-2], values[..., 1:-1], values[..., 2:]
        whole = known[..., :-2] & known[..., 1:-1] & known[..., 2:]
        terms = (whole, b, (a - c) ** 2 / 2, (a - 2 * b + c) ** 2 / 6, limits.clipped(b))
        for total, term in zip(into, map(np.asarray, terms), strict=True):
            total[..., 1:-1] += whole * term
    side = min(2 * SIDE, *patch.size)
    count, *totals = (_blocks(total, side).sum(axis=(2, 3)).ravel() for total in sums)
    enough = count >= max(np.median(count) / 2, 1)
    return np.asarray(np.stack(totals)[:, enough] / count[enough])


def _calm(cells: Array) -> tuple[float, float]:
    """Return the mean value and the variance of the least active cells."""
    calm = cells[:, np.argsort(cells[1], kind="stable")[: max(round(cells.shape[1] * _CALM_SHARE), 1)]]
    return float(calm[0].mean()), float(np.minimum(calm[2], 3 * np.median(calm[2])).mean())


def _without_bars(cells: Array) -> Array:
    """If many cells hold white noise far above that of the calmest, return only those. Texture is not white."""
    louder = cells[:, cells[2] > _OTHER_NOISE * _calm(cells)[1] + 1e-12]
    if louder.shape[1] < max(_FEWEST_CELLS, cells.shape[1] / 10):
        return cells
    return louder if np.quantile(louder[1], _CALM_SHARE) < _WHITE_ACTIVITY * _calm(louder)[1] else cells


def _of_few_photons(cells: Array, mean: float, limits: Limits) -> NoiseLevel | None:
    """Return photon noise if most cells have samples at the floor, and noise drowns the picture in all of them.

    Then no cell need be chosen, and calm ones would only be those that caught few photons.
    """
    light, activity, variance, clipped = cells.mean(axis=1).tolist()
    if clipped < 0.9 or activity > _WHITE_ACTIVITY * variance or min(light, mean) <= limits.floor or not variance:
        return None
    gain = variance / (light - limits.floor)
    return NoiseLevel(math.sqrt(gain * (mean - limits.floor)), gain, mean)


def _growing(cells: Array, mean: float) -> NoiseLevel | None:
    """Return variance against brightness, as a line or else a parabola, if it rises clearly and fits well."""
    if cells.shape[1] < _BINS * _FEWEST_CELLS:
        return None
    means, variances = np.array([_calm(part) for part in np.array_split(cells[:, np.argsort(cells[0])], _BINS, 1)]).T
    if np.ptp(means) < 1e-3 or np.median(variances) < 1e-10:
        return None
    scale = variances + np.median(variances) / 4
    for degree in (1, 2):
        *bend, gain, middle = fit = np.polyfit(means - mean, variances, degree, w=1 / scale)
        misfit = np.sqrt(np.mean(((np.polyval(fit, means - mean) - variances) / scale) ** 2))
        rise = gain * np.ptp(means) / np.mean(variances)
        # Speckle's deviation is in proportion to the light, so its variance rises far more than a line's.
        if rise >= (1.5 if bend else 0.3) and misfit <= min(0.15, rise / 5) and min([middle, *bend]) > 0:
            return NoiseLevel(math.sqrt(middle), float(gain), mean, speckle=float(sum(bend)))
    return None
