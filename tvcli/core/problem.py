"""The problem that a solver is given."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.fidelities import Fidelity
from tvcli.core.operators.convolution import Convolution


class Prior(Protocol):
    def value(self, image: Array, extent: Shape | None) -> float:
        """Return the prior's cost of an image."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise prior(x) + fidelity(Kx, f) over a periodic frame.

    Attributes:
        blur: K.
        data: f, on the whole frame. Unobserved samples hold a smooth guess, so f is a fair first iterate.
        weights: How much each sample counts, 0 where it was not observed, in the type of `data`:
            (1 or channels, rows, columns). None when all count alike.
        extent: With a free border, the top-left (rows, columns) of the frame that light comes from.
            Differences stop there. None when the image is periodic.
        span: The range of the whole image's values, if known. Penalties follow it, so that all tiles get the same.
        start: A better first iterate than f, which a solver may use.
    """

    blur: Convolution
    data: Array
    fidelity: Fidelity
    prior: Prior
    weights: Array | None = None
    extent: Shape | None = None
    span: float | None = None
    start: Array | None = None

    @property
    def shape(self) -> Shape:
        return self.blur.shape

    def objective(self, image: Array) -> float:
        fit = self.fidelity.value(self.blur.apply(image), self.data, self.weights)
        return fit + self.prior.value(image, self.extent)

    def residual(self, image: Array) -> float:
        """Return ‖Kx − f‖ over the observed samples."""
        misfit = self.blur.apply(image) - self.data
        return norm(misfit if self.weights is None else misfit * (self.weights > 0))

    def contrast(self) -> float:
        """Return the size of the data, from which penalties are chosen: about 1 for a photograph from 0 to 1."""
        if self.span is not None:
            return self.span
        rows, level = self.data[..., :: 1 + self.shape[-2] // 128, :], abs(float(self.data.flat[0]))
        spread = float(np.sqrt(np.mean(np.var(rows, axis=tuple(range(1, rows.ndim)), dtype=np.float64))))
        return 4 * spread if spread > 1e-6 * level else level or 1.0
