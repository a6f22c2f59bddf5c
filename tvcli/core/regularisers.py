"""Priors on the image."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.differences import ROOT_2, confine, differences
from tvcli.core.proximal import magnitudes


class Regulariser(Protocol):
    def value(self, image: Array, extent: Shape | None) -> float:
        """Return the prior's cost of an image."""


def entry_weights(order: int, dtype: np.dtype[np.floating]) -> Array:
    """Return what each component of `differences` counts in an anisotropic norm: Dhv stands for Dvh too."""
    return np.array([1, 1] if order == 1 else [1, ROOT_2, 1], dtype).reshape(-1, 1, 1, 1)


@dataclass(frozen=True)
class TotalVariation:
    """λ TV(x) + (1 − λ) ‖D²x‖, with λ = `first_order`."""

    isotropic: bool = True
    first_order: float = 1.0

    @property
    def orders(self) -> dict[int, float]:
        """The orders of difference that count, with their shares."""
        return {order: share for order, share in ((1, self.first_order), (2, 1 - self.first_order)) if share > 0}

    def value(self, image: Array, extent: Shape | None) -> float:
        total = 0.0
        for order, share in self.orders.items():
            field = confine(differences(image, order), extent)
            sizes = magnitudes(field) if self.isotropic else np.abs(field) * entry_weights(order, field.dtype)
            total += share * float(sizes.sum(dtype=np.float64))
        return total
