"""What a solver needs to know of the observation operator A."""

from typing import Protocol

from tvcli.core.arrays import Array, Shape


class LinearOperator(Protocol):
    """A real linear map from (channels, *input_shape) to (channels, *output_shape).

    The input is an image or a volume. The output may have any shape. Solvers choose their penalties for an operator
    whose norm is about 1.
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
