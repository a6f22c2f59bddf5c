"""The grey picture that a kernel is estimated from, at any scale, and on a periodic frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from PIL import Image

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.domain import PaddedDomain
from tvcli.core.fused.jit import loop_in_place
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.fft import fast_size, irfft2, rfft2
from tvcli.core.transfer import to_linear
from tvcli.core.units import nearly_clipped
from tvcli.estimate.blur.patterns import without_patterns
from tvcli.estimate.blur.trial import noise_floor

_EDGE_REACH = 12
# Pure noise comes out at about 0.5 edge heights.
_MOST_NOISE = 0.3
_FEWEST_PIXELS = 1000
_OVER_RELAXATION = 1.5


@dataclass(frozen=True, eq=False)
class Scene:
    """Brightness as float32, in units of a typical edge's height, so that no setting depends on the exposure.

    Attributes:
        trusted: The pixels that are neither missing nor clipped.
        noise: The standard deviation, in edge heights.
        edge_height: In the image's units.
        linear: The image's sRGB curve was undone.
        is_screen: Most of its detail was a regular pattern, which is taken out.
    """

    grey: Array
    trusted: Mask
    noise: float
    edge_height: float
    linear: bool
    is_screen: bool = False

    @classmethod
    def of(cls, image: Array, known: Mask | None = None, *, linear: bool = False) -> "Scene | None":
        """Return the scene of a (channels, rows, columns) image, or None when it has too little to go by."""
        grey = (to_linear(image.astype(np.float64)) if linear else image).mean(axis=0, dtype=np.float64)
        height = _edge_height(grey)
        if height <= 1e-5 * np.abs(grey).max():
            return None
        grey = ((grey - grey.mean()) / height).astype(np.float32, order="C")
        noise = noise_floor(grey)
        trusted = nearly_clipped(image, max(float(image.max()), 1)).mean(axis=0) <= 0.5
        if known is not None:
            trusted &= known
        if noise > _MOST_NOISE or np.count_nonzero(trusted) < _FEWEST_PIXELS or _is_one_dimensional(grey):
            return None
        grey, is_screen = without_patterns(grey)
        return cls(grey, trusted, noise, height, linear, is_screen)

    @cached_property
    def _steepness(self) -> Array:
        """The step down and across, as a share of the range, that one pixel in fifty exceeds beyond noise."""
        steps = np.array([np.quantile(np.abs(np.diff(self.grey, axis=axis)), 0.98) for axis in (0, 1)])
        return np.asarray((steps - 4 * self.noise) / np.ptp(self.grey))

    def steepness_for(self, kernel: Array) -> float:
        """Return the edges' steepness over the most that a kernel leaves, which is its fullest row or column."""
        return float((self._steepness / [kernel.sum(axis=axis).max() for axis in (1, 0)]).max())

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


class FramedScene(PaddedDomain):
    """`blurred` has the scene in its top-left corner, and a margin for kernels up to the given shape."""

    def __init__(self, scene: Scene, kernel_shape: tuple[int, ...]) -> None:
        rows, columns = scene.grey.shape
        shape = (fast_size(rows + kernel_shape[0]), fast_size(columns + kernel_shape[1]))
        super().__init__(shape, (slice(0, rows), slice(0, columns)), shape)
        self.scene, self.blurred = scene, self.extend(scene.grey, (-2, -1), straight=True)
        self.laplacian = laplacian_spectrum(self.shape, np.dtype(np.float32))
        trusted = scene.trusted
        self.trusted_gradients = np.zeros(self.shape, np.float32)
        self.trusted_gradients[: rows - 1, : columns - 1] = trusted[:-1, :-1] & trusted[1:, :-1] & trusted[:-1, 1:]

    def spectrum_of(self, kernel: Array) -> Array:
        """Return the kernel's half spectrum on this frame."""
        return Convolution.of(Kernel(kernel), self.shape, self.blurred.dtype).spectrum

    def refilled(self, blurred: Array, prediction: Array) -> Array:
        """Return `blurred` with its margin moved towards the image whose spectrum is `prediction`."""
        filled = irfft2(prediction, self.shape)
        filled -= blurred
        filled *= _OVER_RELAXATION
        filled[self.picture] = 0
        filled += blurred
        return filled

    def with_margin(self, transfer: Array, rounds: int = 3) -> Array:
        """Return `blurred` with a margin that a blur with this spectrum could have made."""
        power = np.abs(transfer) ** 2
        passed = power / (power + 0.02 * self.laplacian)
        blurred = self.blurred
        for _ in range(rounds):
            blurred = self.refilled(blurred, passed * rfft2(blurred))
        return blurred


def smoothed(values: Array, reach: int) -> Array:
    """Return the periodic mean over squares that reach this far each way."""
    means, line = np.zeros_like(values), np.empty(values.shape[1] + 2 * reach, values.dtype)
    _box_means(values, reach, np.float32(1 / (2 * reach + 1) ** 2), means, line)
    return means


@loop_in_place
def _box_means(values: Array, reach: int, share: np.float32, means: Array, line: Array) -> None:
    rows, columns = values.shape
    for row in range(rows):
        for column in range(line.size):
            line[column] = 0
        middle, mean = line[reach:], means[row]
        for other in range(row - reach, row + reach + 1):
            source = values[other % rows]
            for column in range(columns):
                middle[column] += source[column]
        for column in range(reach):
            line[column], middle[columns + column] = line[columns + column], middle[column]
        for shift in range(2 * reach + 1):
            source = line[shift:]
            for column in range(columns):
                mean[column] += share * source[column]
