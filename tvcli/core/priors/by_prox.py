"""A prior that is known only by its proximal map, such as a denoiser."""

import math
from dataclasses import dataclass
from typing import Protocol

from tvcli.core.arrays import Array, Shape


class Prox(Protocol):
    def __call__(self, point: Array, /, step: float) -> Array:
        """Minimise `step` times the prior plus half the squared distance to the point."""


@dataclass(frozen=True)
class ByProx:
    """A denoiser need not be a true proximal map, so a solver that over-relaxes may diverge with it."""

    prox: Prox

    def value(self, image: Array, extent: Shape | None) -> float:
        """Return NaN, since the map does not tell the cost."""
        return math.nan
