"""A piece of an observed image, scaled so that the whole image spans about 0 to 1."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.filters import filled


@dataclass(frozen=True, eq=False)
class Patch:
    """`known`, (1 or channels, rows, columns), marks the samples that count; the others hold a smooth guess."""

    image: Array
    known: Mask | None = None

    @classmethod
    def of(cls, image: Array, known: Mask) -> "Patch":
        return cls(image) if known.all() else cls(filled(image, known), known)

    @property
    def size(self) -> Shape:
        return self.image.shape[1], self.image.shape[2]

    @property
    def counted(self) -> Mask:
        """`known`, for every sample."""
        return np.broadcast_to(True if self.known is None else self.known, self.image.shape)

    @property
    def weights(self) -> Array | None:
        return None if self.known is None else self.known.astype(self.image.dtype)

    def without(self, dropped: Mask) -> "Patch":
        return Patch.of(self.image, self.counted & ~dropped) if dropped.any() else self
