"""The grey picture that a kernel is estimated from, at any scale."""

from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.fft import fast_size, rfft2
from tvcli.estimate.blind.light import to_linear

_CLIPPED = 0.985
_EDGE_REACH = 12
# Pure noise comes out at about 0.5 edge heights.
_MOST_NOISE = 0.3
_FEWEST_PIXELS = 1000


@dataclass(frozen=True, eq=False)
class Scene:
    """Brightness as float32, in units of a typical edge's height, so that no setting depends on the exposure.

    Attributes:
        trusted: The pixels that are neither missing nor clipped.
        noise: The standard deviation, in edge heights.
        edge_height: In the image's units.
        linear: The image's sRGB curve was undone.
    """

    grey: Array
    trusted: Mask
    noise: float
    edge_height: float
    linear: bool

    @classmethod
    def of(cls, image: Array, known: Mask | None = None, *, linear: bool = False) -> "Scene | None":
        """Return the scene of a (channels, rows, columns) image, or None when it has too little to go by."""
        grey = (to_linear(image.astype(np.float64)) if linear else image).mean(axis=0, dtype=np.float64)
        height = _edge_height(grey)
        if height <= 1e-5 * np.abs(grey).max():
            return None
        grey = ((grey - grey.mean()) / height).astype(np.float32, order="C")
        noise = _noise(grey)
        trusted = (image >= _CLIPPED * max(float(image.max()), 1)).mean(axis=0) <= 0.5
        if known is not None:
            trusted &= known
        if noise > _MOST_NOISE or np.count_nonzero(trusted) < _FEWEST_PIXELS or _is_one_dimensional(grey):
            return None
        return cls(grey, trusted, noise, height, linear)

    def steepness(self) -> Array:
        """Return the step down and across, as a share of the range, that one pixel in fifty exceeds beyond noise."""
        steps = np.array([np.quantile(np.abs(np.diff(self.grey, axis=axis)), 0.98) for axis in (0, 1)])
        return np.asarray((steps - 4 * self.noise) / np.ptp(self.grey))

    def reduced(self, factor: float) -> "Scene":
        """Return the scene with pixels `factor` times as wide."""
        if factor == 1:
            return self
        rows, columns = (round(side / factor) for side in self.grey.shape)
        grey = Image.fromarray(self.grey).resize((columns, rows), Image.Resampling.LANCZOS)
        trusted = Image.fromarray(self.trusted.astype(np.float32)).resize((columns, rows), Image.Resampling.BOX)
        return replace(self, grey=np.asarray(grey), trusted=np.asarray(trusted) > 0.4, noise=self.noise / factor)


def _edge_height(grey: Array) -> float:
    """Average the differences across a blur's width, each weighted by its size so that empty areas do not count."""
    steps = np.abs(np.concatenate([(side[_EDGE_REACH:] - side[:-_EDGE_REACH]).ravel() for side in (grey, grey.T)]))
    return energy(steps) / float(steps.sum()) if steps.any() else 0.0


def _is_one_dimensional(grey: Array) -> bool:
    """Tell whether all edges run one way, so that any blur along them would fit, or there is only a slope."""
    corner = grey[:-4:2, :-4:2]
    weakest, strongest = np.linalg.eigvalsh(
        np.cov((grey[4::2, :-4:2] - corner).ravel(), (grey[:-4:2, 4::2] - corner).ravel())
    )
    return bool(weakest < 0.005 * strongest + 1e-6)


def _noise(grey: Array) -> float:
    """Return the deviation of white noise with the power of the spectrum's quietest blocks."""
    window = np.outer(*(np.hanning(side) for side in grey.shape)).astype(np.float32)
    padded = np.pad(grey * window, [(0, fast_size(side) - side) for side in grey.shape])
    power = np.abs(rfft2(padded)) ** 2 / energy(window)
    rows, columns = power.shape[0] // 16, power.shape[1] // 8
    blocks = power[: 16 * rows, : 8 * columns].reshape(16, rows, 8, columns).mean(axis=(1, 3))
    return float(np.sqrt(np.sort(blocks, axis=None)[blocks.size // 10]))
