"""The problem that a solver is given."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tvcli.core.arrays import Array, Shape, energy, norm
from tvcli.core.fidelities import Fidelity, KullbackLeibler
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.linear import LinearOperator


class Prior(Protocol):
    def value(self, image: Array, extent: Shape | None) -> float:
        """Return the prior's cost of an image."""


class Bounds(NamedTuple):
    """The limits of the unknown, each a number or an array like it."""

    low: Array | float = -np.inf
    high: Array | float = np.inf

    def nearest(self, image: Array) -> Array:
        """Return the nearest image within them."""
        return np.asarray(np.clip(image, self.low, self.high))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise prior(x) + fidelity(Ax, f). The prior's differences wrap around the unknown's domain.

    Attributes:
        operator: A. The unknown x is (channels, *A.input_shape).
        data: f, (channels, *A.output_shape). Unobserved samples hold a smooth guess.
        weights: How much each sample counts, 0 where it was not observed, in the type of `data`, with one channel or
            with all. None when all count alike.
        extent: With a free border, the top-left (rows, columns) of the domain that light comes from.
            Differences stop there. None when the image is periodic.
        span: The range of the whole image's values, if known. Penalties follow it, so that all tiles get the same.
        start: A good first iterate, which a solver may use.
        bounds: Limits on x, which the solvers that take any operator obey.
    """

    operator: LinearOperator
    data: Array
    fidelity: Fidelity
    prior: Prior
    weights: Array | None = None
    extent: Shape | None = None
    span: float | None = None
    start: Array | None = None
    bounds: Bounds | None = None

    @property
    def box(self) -> Bounds | None:
        """The `bounds`, with that which photon counts imply."""
        return Bounds(0.0) if self.bounds is None and isinstance(self.fidelity, KullbackLeibler) else self.bounds

    @property
    def shape(self) -> Shape:
        """The unknown's size, without its channels."""
        return self.operator.input_shape

    @property
    def is_deconvolution(self) -> bool:
        """The operator is a periodic convolution, so the data are an image like the unknown."""
        return isinstance(self.operator, Convolution)

    @property
    def blur(self) -> Convolution:
        """The operator, for code that takes nothing but a convolution."""
        assert isinstance(self.operator, Convolution)
        return self.operator

    def data_as_image(self) -> Array:
        """Return a rough solution: blurred data as they are, and others as the multiple of Aᵀf that fits them best."""
        if self.is_deconvolution:
            return self.blur.from_data(self.data)
        image = self.operator.adjoint(self.data)
        return image * (energy(image) / (energy(self.operator.forward(image)) or 1.0))

    def first_iterate(self) -> Array:
        """Return the `start`, or else a rough solution."""
        return self.data_as_image() if self.start is None else self.start

    def objective(self, image: Array) -> float:
        """Return the value that is minimised."""
        return self.fit(image) + self.prior.value(image, self.extent)

    def fit(self, image: Array, predicted: Array | None = None) -> float:
        """Return the data's term of the objective. `predicted` is Ax, if that is at hand."""
        predicted = self.operator.forward(image) if predicted is None else predicted
        return self.fidelity.value(predicted, self.data, self.weights)

    def residual(self, image: Array) -> float:
        """Return ‖Ax − f‖ over the observed samples."""
        misfit = self.operator.forward(image) - self.data
        return norm(misfit if self.weights is None else misfit * (self.weights > 0))

    def contrast(self) -> float:
        """Return the size of the image, from which penalties are chosen: about 1 for a photograph from 0 to 1."""
        if self.span is not None:
            return self.span
        return contrast_of(self.data if self.is_deconvolution else self.data_as_image())


def contrast_of(image: Array) -> float:
    """Return four deviations of an image, or if it is flat its level."""
    rows, level = image[..., :: 1 + image.shape[-2] // 128, :], abs(float(image.flat[0]))
    spread = float(np.sqrt(np.mean(np.var(rows, axis=tuple(range(1, rows.ndim)), dtype=np.float64))))
    return 4 * spread if spread > 1e-6 * level else level or 1.0
