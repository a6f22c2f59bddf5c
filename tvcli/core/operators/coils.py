"""What the coils of an MRI scanner see: the image under each one's sensitivity, Fourier transformed, and sampled.

The solvers take real arrays. A complex image is two channels, so that total variation takes one norm over both. The
coils' values have their real and imaginary parts along a last axis, which costs no copy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, count
from tvcli.core.operators.linear import Composition
from tvcli.core.runtime.threads import budget


def as_pairs(values: Array) -> Array:
    """Return complex numbers as real ones, with a last axis of length 2."""
    return np.ascontiguousarray(values)[..., None].view(values.real.dtype)


def from_pairs(pairs: Array) -> Array:
    """Undo `as_pairs`."""
    return np.ascontiguousarray(pairs).view(np.result_type(pairs.dtype, np.complex64))[..., 0]


def as_channels(images: Array) -> Array:
    """Return complex images as channels: all the real parts, and then all the imaginary ones."""
    return np.concatenate([images.real, images.imag])


def from_channels(channels: Array) -> Array:
    """Undo `as_channels`."""
    real, imaginary = np.split(channels, 2)
    return np.asarray(real + 1j * imaginary)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """From one complex image for each set of `maps`, which are (sets, coils, rows, columns), to the coils' images."""

    maps: Array

    @property
    def input_shape(self) -> Shape:
        return self.maps.shape[2:]

    @property
    def output_shape(self) -> Shape:
        return (*self.input_shape, 2)

    @cached_property
    def _conjugates(self) -> Array:
        return self.maps.conj()

    def forward(self, image: Array) -> Array:
        images = from_channels(image)
        seen = self.maps[0] * images[0]
        for maps, other in zip(self.maps[1:], images[1:], strict=True):
            seen += maps * other
        return as_pairs(seen)

    def adjoint(self, data: Array) -> Array:
        seen = from_pairs(data)
        return as_channels(np.stack([(maps * seen).sum(axis=0) for maps in self._conjugates]))


@dataclass(frozen=True)
class Fourier:
    """The unitary transform of each coil's image, of this `size`, along the `axes` among −2 and −1."""

    size: Shape
    axes: tuple[int, ...] = (-2, -1)

    @property
    def input_shape(self) -> Shape:
        return (*self.size, 2)

    output_shape = input_shape

    def forward(self, image: Array) -> Array:
        import scipy.fft

        return as_pairs(scipy.fft.fftn(from_pairs(image), axes=self.axes, norm="ortho", workers=budget()))

    def adjoint(self, data: Array) -> Array:
        import scipy.fft

        return as_pairs(scipy.fft.ifftn(from_pairs(data), axes=self.axes, norm="ortho", workers=budget()))


@dataclass(frozen=True, eq=False)
class Sampling:
    """From each coil's k-space to the list of its `sampled` values."""

    sampled: Mask

    @property
    def input_shape(self) -> Shape:
        return (*self.sampled.shape, 2)

    @property
    def output_shape(self) -> Shape:
        return (count(self.sampled), 2)

    @cached_property
    def _places(self) -> Array:
        return np.flatnonzero(self.sampled)

    def forward(self, image: Array) -> Array:
        return as_pairs(from_pairs(image).reshape(len(image), -1).take(self._places, axis=1))

    def adjoint(self, data: Array) -> Array:
        values = from_pairs(data)
        filled = np.zeros((len(values), self.sampled.size), values.dtype)
        for row, coil in zip(filled, values, strict=True):
            row[self._places] = coil
        return as_pairs(filled.reshape(len(values), *self.sampled.shape))


def encoding_and_data(samples: Array, sampled: Mask) -> tuple[Composition, Array]:
    """Return the operator from the coils' images to the data, and those data.

    `samples` are (coils, rows, columns), laid out as in `KSpace`. Where whole lines were sampled, the transform along
    them is undone once, in the data. That changes no misfit, and saves half of each transform.
    """
    whole = [axis for axis in (-2, -1) if (sampled.all(axis=axis) == sampled.any(axis=axis)).all()][:1]
    hybrid = np.fft.ifftn(samples, axes=whole, norm="ortho") if whole else samples
    fourier, sampling = Fourier(sampled.shape, tuple(axis for axis in (-2, -1) if axis not in whole)), Sampling(sampled)
    return Composition((fourier, sampling)), sampling.forward(as_pairs(hybrid))
