"""Haar wavelet frames for images of any size, and the prior that their coefficients are sparse.

Both frames are Parseval: `synthesise` is the adjoint of `analyse`, and undoes it. Coefficients are
(bands, channels, rows, columns), with slices before the rows if a frame has three `axes`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.priors.proximal import project

_ROOT_HALF = math.sqrt(0.5)


@dataclass(frozen=True)
class OrthogonalHaar:
    """The decimated basis, as one band with the coarsest averages top left. An odd sample passes as an average."""

    levels: int
    axes: int = 2

    def _blocks(self, values: Array) -> Iterator[Array]:
        """Yield the views whose rows are paired up, in the order of analysis."""
        for level in range(self.levels):
            sides = [slice(-(-size >> level)) for size in values.shape[-self.axes :]]
            corner = values[tuple([slice(None)] * (values.ndim - self.axes) + sides)]
            for axis in range(-self.axes, 0):
                yield corner.swapaxes(axis, -2)

    def analyse(self, image: Array) -> Array:
        """Return Wx, as (bands, channels, rows, columns)."""
        coefficients = image[None].copy()
        for block in self._blocks(coefficients):
            pairs = block.shape[-2] // 2
            first, second = block[..., : 2 * pairs : 2, :] * _ROOT_HALF, block[..., 1::2, :] * _ROOT_HALF
            block[...] = np.concatenate([first + second, block[..., 2 * pairs :, :], first - second], axis=-2)
        return coefficients

    def synthesise(self, coefficients: Array) -> Array:
        """Return Wᵀc, which undoes `analyse`."""
        image: Array = coefficients[0].copy()
        for block in reversed(list(self._blocks(image))):
            pairs, odd = divmod(block.shape[-2], 2)
            sums, gaps = block[..., :pairs, :] * _ROOT_HALF, block[..., pairs + odd :, :] * _ROOT_HALF
            block[..., 2 * pairs :, :] = block[..., pairs : pairs + odd, :]
            block[..., : 2 * pairs : 2, :], block[..., 1::2, :] = sums + gaps, sums - gaps
        return image


@dataclass(frozen=True)
class RedundantHaar:
    """The undecimated, periodic frame: the bands of detail of each level, finest first, then the averages."""

    levels: int
    axes: int = 2

    def analyse(self, image: Array) -> Array:
        """Return Wx, as (bands, channels, rows, columns)."""
        details = 2**self.axes - 1
        bands = np.empty((details * self.levels + 1, *image.shape), image.dtype)
        for level in range(self.levels):
            parts = [image / 2**self.axes]
            for axis in range(-1, -1 - self.axes, -1):
                parts = [half for part in parts for half in _halves(part, 1 << level, axis)]
            image = parts[0]
            np.stack(parts[1:], out=bands[details * level : details * (level + 1)])
        bands[-1] = image
        return bands

    def synthesise(self, coefficients: Array) -> Array:
        """Return Wᵀc, which undoes `analyse`."""
        image: Array = coefficients[-1]
        details = 2**self.axes - 1
        for level in reversed(range(self.levels)):
            parts = [image, *coefficients[details * level : details * (level + 1)]]
            for axis in range(-self.axes, 0):
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [_halves_adjoint(sums, gaps, 1 << level, axis) for sums, gaps in pairs]
            image = parts[0] / 2**self.axes
        return image


def _halves(values: Array, step: int, axis: int) -> tuple[Array, Array]:
    shifted = np.roll(values, -step, axis)
    return values + shifted, values - shifted


def _halves_adjoint(sums: Array, gaps: Array, step: int, axis: int) -> Array:
    values = np.roll(sums - gaps, step, axis)
    values += sums
    values += gaps
    return values


@dataclass(frozen=True)
class WaveletSparsity:
    """‖Wx‖₁ or, in `synthesis` form, ‖c‖₁ with x = Wᵀc. In colour the norm of a coefficient runs over the channels."""

    frame: OrthogonalHaar | RedundantHaar
    synthesis: bool = False

    def counted(self, shape: Shape, extent: Shape | None) -> Mask | None:
        """Return which coefficients are penalised, or None for all. With a free border, those across it are not.

        Redundant synthesis keeps all, since its free coefficients could build any picture along the border.
        """
        if extent is None or (self.synthesis and isinstance(self.frame, RedundantHaar)):
            return None
        # Where the domain has no margin, one sample beyond it marks what would wrap round.
        wraps = isinstance(self.frame, RedundantHaar)
        sides = (side + (wraps and side == length > 1) for side, length in zip(shape, extent, strict=True))
        outside = np.full((1, *sides), np.nan, np.float32)
        outside[:, *map(slice, extent)] = 0
        return np.asarray(self.frame.analyse(outside)[:, :, *map(slice, shape)] == 0)

    def value(self, image: Array, extent: Shape | None) -> float:
        """Return ‖Wx‖₁, which is only an upper bound on the synthesis cost in a redundant frame."""
        sizes = np.linalg.norm(self.frame.analyse(image), axis=1, keepdims=True)
        counted = self.counted(image.shape[1:], extent)
        return float(sizes.sum(dtype=np.float64, where=True if counted is None else counted))


def shrink_bands(coefficients: Array, threshold: float, counted: Mask | None) -> Array:
    """Return the proximal map of `threshold` times the sum of the counted coefficients' norms."""
    shrunk = np.empty_like(coefficients)
    for index, band in enumerate(coefficients):
        removed = project(band[None], threshold, isotropic=len(band) > 1)[0]
        np.subtract(band, removed if counted is None else removed * counted[index], out=shrunk[index])
    return shrunk
