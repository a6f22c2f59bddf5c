"""A quick restoration of a grey picture under one blur, and what the quality network finds wrong with it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvcli.core.arrays import Array, Mask, energy, norm
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.kernels import Kernel
from tvcli.core.operators.fft import fast_size, rfft2
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import nearly_clipped
from tvcli.networks.correction import extended
from tvcli.networks.features import for_quality
from tvcli.networks.unet import PATCH, in_patches
from tvcli.solvers.driver import solve
from tvcli.solvers.saturated_rl import SaturatedFit

# No kernel is trusted more than this, as noise over the picture's range.
_LEAST_ERROR = 0.006
_LIGHT_ITERATIONS, _ITERATIONS = 25, 12


@dataclass(frozen=True, eq=False)
class Grey:
    """A picture's brightness as stored, in float32 with black at 0 and white at 1. `noise` is its deviation."""

    values: Array
    clipped: Mask
    noise: float

    @classmethod
    def of(cls, image: Array, ceiling: float, linear: bool) -> "Grey":
        """Average the channels, as light if the blur acted on that. One clipped channel leaves only a lower bound."""
        values = to_encoded(to_linear(image).mean(axis=0)) if linear and len(image) > 1 else image.mean(axis=0)
        values = np.ascontiguousarray(values, np.float32)
        return cls(values, np.asarray(nearly_clipped(image, ceiling).any(axis=0)), noise_floor(values - values.mean()))

    def reduced(self, factor: int) -> "Grey":
        rows, columns = (side // factor for side in self.values.shape)
        cells = (
            each[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
            for each in (self.values, self.clipped)
        )
        values, clipped = (each.mean(axis=(1, 3), dtype=np.float32) for each in cells)
        return Grey(values, clipped > 0, self.noise / factor)

    def noisier(self, more: float) -> "Grey":
        """Return it as if it had `more` noise, as a share of its range."""
        return replace(self, noise=math.hypot(self.noise, more * self.span))

    @cached_property
    def span(self) -> float:
        """The range of the values, but for a few lights."""
        return max(float(np.ptp(np.quantile(self.values[::3, ::3], [0.002, 0.99]))), 0.05)

    @property
    def mu(self) -> float:
        return float(1.6 / math.hypot(self.noise / self.span, _LEAST_ERROR) ** 1.5 / self.span)


def noise_floor(grey: Array) -> float:
    """Return the deviation of white noise with the power of the spectrum's quietest blocks."""
    window = np.outer(*(np.hanning(side) for side in grey.shape)).astype(np.float32)
    padded = np.pad(grey * window, [(0, fast_size(side) - side) for side in grey.shape])
    power = np.abs(rfft2(padded)) ** 2 / energy(window)
    rows, columns = power.shape[0] // 16, power.shape[1] // 8
    blocks = power[: 16 * rows, : 8 * columns].reshape(16, rows, 8, columns).mean(axis=(1, 3))
    return float(np.sqrt(np.sort(blocks, axis=None)[blocks.size // 10]))


class Trial:
    """`picture` is the restoration."""

    def __init__(self, grey: Grey, kernel: Kernel, linear: bool) -> None:
        frame, data, start = PaddedDomain.around(grey.values.shape, kernel, periodic=False), grey.values[None], None
        if linear and not kernel.is_identity:
            fit = SaturatedFit(data, grey.clipped[None], None, kernel, frame).run(_LIGHT_ITERATIONS, grey.mu)
            data = fit.as_if_stored(start := fit.picture())
        problem = frame.problem(data, None, kernel, L2(grey.mu), TotalVariation())
        iterations = 1 if kernel.is_identity else _ITERATIONS if start is None else _ITERATIONS // 2
        scene = solve(replace(problem, span=grey.span, start=start), "adm", {}, tol=0, max_iter=iterations).image[0]
        self.grey, self.picture = grey, frame.crop(scene).clip(0, 1)

    @cached_property
    def error(self) -> float:
        """The root mean square error that the quality network expects."""
        pair = (extended(each[None], 2 * PATCH) for each in (self.picture, self.grey.values))
        rows, columns = (side // 2 for side in self.grey.values.shape)
        said = in_patches("quality", for_quality(*pair))[:rows, :columns, 4:8]
        return norm(said) / math.sqrt(said.size)
