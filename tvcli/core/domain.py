"""The periodic domain that a picture is solved on."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fidelities import Fidelity
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import fast_size
from tvcli.core.problem import Prior, Problem

# Unused pixels between the extent's far edge and the wrap, so that the two sides do not drag on each other.
_GAP = 4


def padded_side(length: int, kernel_length: int) -> int:
    """Return the side of the domain around a picture with free borders."""
    return fast_size(length + kernel_length - 1 + _GAP)


@dataclass(frozen=True)
class PaddedDomain:
    """A periodic picture is its own domain. One with free borders grows by the kernel, then to a fast FFT size.

    Attributes:
        shape: The domain's size.
        picture: Where the picture lies in it.
        extent: The size of its top-left part that sends light into the picture. None if the picture is periodic.
    """

    shape: Shape
    picture: tuple[slice, ...]
    extent: Shape | None

    @classmethod
    def around(cls, size: Shape, kernel: Kernel, periodic: bool) -> "PaddedDomain":
        """Return the domain for a picture of this size under this blur."""
        if periodic:
            return cls(size, tuple(slice(0, length) for length in size), None)
        sides = list(zip(size, kernel.shape, strict=True))
        return cls(
            tuple(padded_side(length, taps) for length, taps in sides),
            tuple(slice((taps - 1) // 2, (taps - 1) // 2 + length) for length, taps in sides),
            tuple(length + taps - 1 for length, taps in sides),
        )

    def crop(self, image: Array) -> Array:
        """Return a view of the picture's part of the domain."""
        return image[(slice(None),) * (image.ndim - len(self.picture)) + self.picture]

    def embed(self, image: Array) -> Array:
        """Place a picture in the domain, with zeros around it."""
        padded = np.zeros((*image.shape[: -len(self.shape)], *self.shape), image.dtype)
        self.crop(padded)[...] = image
        return padded

    def extend(self, image: Array, axes: tuple[int, ...] = (-1, -2, -3), *, straight: bool = False) -> Array:
        """Place a picture in the domain, fading each edge into the opposite one by a cosine or a `straight` line."""
        if self.extent is None:
            return np.ascontiguousarray(image)
        padded = self.embed(image)
        for axis in axes[: len(self.shape)]:
            view, inside, length = padded.swapaxes(axis, -2), self.picture[axis], self.shape[axis]
            margin = np.arange(inside.stop, inside.start + length) % length
            ramp = np.linspace(0, 1 if straight else np.pi, len(margin) + 2, dtype=image.dtype)[1:-1, None]
            fade = ramp if straight else (1 - np.cos(ramp)) / 2
            last, first = view[..., inside.stop - 1, None, :], view[..., inside.start, None, :]
            view[..., margin, :] = last + fade * (first - last)
        return padded

    def problem(self, image: Array, weights: Array | None, kernel: Kernel, fidelity: Fidelity, prior: Prior) -> Problem:
        """Pose the restoration of a picture, whose samples count by `weights`, on this domain."""
        if self.extent is not None:
            weights = self.embed(
                np.ones((1, *image.shape[-len(self.shape) :]), image.dtype) if weights is None else weights
            )
        blur = Convolution.of(kernel, self.shape, image.dtype)
        return Problem(blur, self.extend(image), fidelity, prior, weights, self.extent)
