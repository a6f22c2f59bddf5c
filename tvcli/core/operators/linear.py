"""What a solver needs to know of the observation operator A."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tvcli.core.arrays import Array, Shape

# A user's random operator or noise often has a small seed, and a probe that shared it would be no random one.
_SEED = 0x7F4A7C15


def probe(shape: Shape, dtype: np.dtype[Any], number: int = 0) -> Array:
    """Return white noise, which is the same for the same `number`."""
    return np.random.default_rng([_SEED, number]).standard_normal(shape).astype(dtype, copy=False)


class LinearOperator(Protocol):
    """A real linear map from (channels, *input_shape) to (channels, *output_shape).

    The input is an image or a volume. The output may have any shape, and another number of channels. Solvers choose
    their penalties for an operator whose norm is about 1.
    """

    @property
    def input_shape(self) -> Shape:
        """The unknown's size, without its channels."""

    @property
    def output_shape(self) -> Shape:
        """The data's size, without its channels."""

    def forward(self, image: Array, /) -> Array:
        """Return Ax, as a new C-contiguous array in the type of x."""

    def adjoint(self, data: Array, /) -> Array:
        """Return Aᵀy, as a new C-contiguous array in the type of y."""


@dataclass(frozen=True, eq=False)
class Composition:
    """Operators that act one after another, the first of the `steps` first."""

    steps: tuple[LinearOperator, ...]

    @property
    def input_shape(self) -> Shape:
        return self.steps[0].input_shape

    @property
    def output_shape(self) -> Shape:
        return self.steps[-1].output_shape

    def forward(self, image: Array) -> Array:
        for step in self.steps:
            image = step.forward(image)
        return image

    def adjoint(self, data: Array) -> Array:
        for step in reversed(self.steps):
            data = step.adjoint(data)
        return data
