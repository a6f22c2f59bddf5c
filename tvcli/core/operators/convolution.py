"""The usual observation operator: periodic convolution, within or across channels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.kernels import Kernel
from tvcli.core.operators.fft import irfftn, rfftn
from tvcli.core.runtime.engine import fused_in


def around_origin(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Index a window of this shape about the origin of a periodic domain."""
    return np.ix_(*(np.arange(side) - side // 2 for side in shape))


@fused_in("data")
def mix(matrix: Array, image: Array) -> Array:
    """Multiply each pixel's three channels by a matrix, in place."""
    image[...] = np.einsum("ab,bij->aij", matrix.astype(image.dtype), image)
    return image


@dataclass(frozen=True, eq=False)
class Convolution:
    """K, held as its half spectrum over the domain's `shape`, after (channels, channels) if it `mixes_channels`.

    A blur within channels may have a `colours` matrix with orthogonal columns. Then x is in another colour basis
    than the data, and K includes the change to the data's.
    """

    spectrum: Array
    shape: Shape
    colours: Array | None = None
    mixes_channels: bool = False

    @classmethod
    def of(cls, kernel: Kernel, shape: Shape, dtype: np.dtype[np.floating]) -> "Convolution":
        """Put a kernel on a domain. One that is larger than the domain wraps around it."""
        wrapped = np.zeros((*kernel.taps.shape[: kernel.axes[0]], *shape), dtype)
        places: Any = (..., *(offsets % size for offsets, size in zip(around_origin(kernel.shape), shape, strict=True)))
        if np.less_equal(kernel.shape, shape).all():
            wrapped[places] = kernel.taps
        else:
            np.add.at(wrapped, places, kernel.taps)
        return cls(rfftn(wrapped, shape), shape, mixes_channels=kernel.mixes_channels)

    @property
    def input_shape(self) -> Shape:
        return self.shape

    @property
    def output_shape(self) -> Shape:
        return self.shape

    def per_frequency(self, factor: Array, spectrum: Array) -> Array:
        """Multiply an image's spectrum by a factor like K's own: at each frequency a number, or a matrix."""
        if not self.mixes_channels:
            return np.asarray(factor * spectrum)
        product: Array = factor[:, 0] * spectrum[0]
        for channel in range(1, len(spectrum)):
            product += factor[:, channel] * spectrum[channel]
        return product

    @cached_property
    def is_identity(self) -> bool:
        """It does not blur, though it may change the colour basis."""
        return not self.mixes_channels and all(np.abs(row - 1).max() < 1e-6 for row in self.spectrum)

    @cached_property
    def _power(self) -> Array:
        return np.asarray(np.abs(self.spectrum) ** 2)

    @cached_property
    def adjoint_spectrum(self) -> Array:
        """The half spectrum of Kᵀ, without `colours`."""
        return self.spectrum.conj().swapaxes(0, 1) if self.mixes_channels else self.spectrum.conj()

    @property
    def gains(self) -> float | Array:
        """The squared length of each column of `colours`, (channels, 1, 1)."""
        if self.colours is None:
            return 1.0
        return np.asarray((self.colours**2).sum(axis=0)[:, None, None], self.spectrum.real.dtype)

    def to_data(self, image: Array) -> Array:
        """Apply `colours`, in place."""
        return image if self.colours is None else mix(self.colours, image)

    def to_data_adjoint(self, image: Array) -> Array:
        """Apply the transpose of `colours`, in place."""
        return image if self.colours is None else mix(self.colours.T, image)

    def from_data(self, image: Array) -> Array:
        """Return the picture in the colour basis of x."""
        return image if self.colours is None else mix(np.linalg.inv(self.colours), image.copy())

    def forward(self, image: Array) -> Array:
        """Return Kx, as a new array."""
        return self.to_data(self._filter(self.spectrum, image))

    def adjoint(self, image: Array) -> Array:
        """Return Kᵀx, as a new array."""
        return self.to_data_adjoint(self._filter(self.adjoint_spectrum, image))

    def _filter(self, factor: Array, image: Array) -> Array:
        if self.is_identity:
            return image.copy()
        return irfftn(self.per_frequency(factor, rfftn(image, self.shape)), self.shape)

    def inverse_normal(self, weight: float | Array, diagonal: float | Array) -> Array:
        """Return the factor for `per_frequency` that solves (weight KᵀK + diagonal) x = b.

        Frequencies that neither term sees are set to zero.
        """
        real = self.spectrum.real.dtype
        if not self.mixes_channels:
            normal = (weight * self.gains * self._power + diagonal).astype(real, copy=False)
            normal[normal == 0] = np.inf
            return np.asarray(np.reciprocal(normal, out=normal))
        matrices = np.moveaxis(self.spectrum, (0, 1), (-2, -1)).astype(np.complex128)
        normal = weight * (matrices.conj().swapaxes(-1, -2) @ matrices)
        diagonal = np.broadcast_to(diagonal, normal.shape[:2])
        normal += diagonal[..., None, None] * np.eye(len(self.spectrum))
        inverse = np.empty_like(normal)
        inverse[diagonal > 0] = np.linalg.inv(normal[diagonal > 0])
        inverse[diagonal <= 0] = np.linalg.pinv(normal[diagonal <= 0], 1e-10, hermitian=True)
        return np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)), self.spectrum.dtype)


@fused_in("data")
def solve_normal(right: Array, target: Array, blur: Convolution, inverse: Array, weight: float, predict: bool) -> None:
    """On spectra, overwrite `right` with x = inverse (right + weight Kᵀ target) and, to `predict`, `target` with Kx."""
    right += weight * blur.per_frequency(blur.adjoint_spectrum, target)
    right[...] = blur.per_frequency(inverse, right)
    if predict:
        target[...] = blur.per_frequency(blur.spectrum, right)
