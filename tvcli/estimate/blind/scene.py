"""The grey picture that a kernel is estimated from, at any scale."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from tvcli.core.arrays import Array, Mask
from tvcli.core.fft import fast_size, rfft2

_CLIPPED = 0.985
_CONTRAST_REACH = 12


@dataclass(frozen=True, eq=False)
class Scene:
    """Float32 brightness in units of a typical edge's height, the pixels to trust, and the noise's deviation."""

    grey: Array
    trusted: Mask
    noise: float

    @classmethod
    def of(cls, image: Array, known: Mask | None) -> "Scene | None":
        """Return the scene of a (channels, rows, columns) image, or None when nothing stands out from its noise."""
        grey = image.mean(axis=0, dtype=np.float64)
        height = _edge_height(grey)
        if height <= 1e-5 * np.abs(grey).max():
            return None
        grey = ((grey - grey.mean()) / height).astype(np.float32)
        noise = _noise(grey)
        if noise > 0.3:
            return None
        clipped = (image >= _CLIPPED * max(float(image.max()), 1)).mean(axis=0) > 0.5
        return cls(grey, ~clipped if known is None else known & ~clipped, noise)

    def reduced(self, factor: float) -> "Scene":
        """Return the scene with pixels `factor` times as wide."""
        if factor == 1:
            return self
        rows, columns = (max(round(side / factor), 2) for side in self.grey.shape)
        grey = Image.fromarray(self.grey).resize((columns, rows), Image.Resampling.LANCZOS)
        trusted = Image.fromarray(self.trusted.astype(np.float32)).resize((columns, rows), Image.Resampling.BOX)
        return Scene(np.asarray(grey), np.asarray(trusted) > 0.4, self.noise / factor)


def _edge_height(grey: Array) -> float:
    """Average the differences across a blur's width, weighted by their energy so that empty areas do not count."""
    reach = _CONTRAST_REACH
    steps = np.concatenate([(grey[reach:] - grey[:-reach]).ravel(), (grey[:, reach:] - grey[:, :-reach]).ravel()])
    steps = np.abs(steps)
    return float((steps**2).sum() / steps.sum()) if steps.any() else 0.0


def _noise(grey: Array) -> float:
    """Return the deviation of white noise with the power of the spectrum's quietest blocks."""
    window = np.outer(*(np.hanning(side) for side in grey.shape)).astype(np.float32)
    padded = np.pad(grey * window, [(0, fast_size(side) - side) for side in grey.shape])
    power = np.abs(rfft2(padded)) ** 2 / (window**2).sum()
    rows, columns = power.shape[0] // 16, power.shape[1] // 8
    blocks = power[: 16 * rows, : 8 * columns].reshape(16, rows, 8, columns).mean(axis=(1, 3))
    return float(np.sqrt(np.quantile(blocks, 0.1)))
