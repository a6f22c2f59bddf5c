"""The scene's light x, such that curve(clip(Kx)) is the picture f.

Minimises KL(f, Kx) + 4/μ TV(√x) over x ≥ 0, in linear light. Under a curve near the square root, that is TV/L2 with
weight μ on the stored values. A clipped sample that Kx exceeds costs nothing (Whyte, Sivic and Zisserman 2014). The
steps are Richardson and Lucy's, which let a lamp grow to any brightness and never ring below black, with Nesterov's
momentum on log x.
"""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.domain import PaddedDomain
from tvcli.core.fused.jit import loop_in_place
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.transfer import to_encoded, to_linear

# The constants of this module were tuned by trial, on simulated night scenes.

# With white at 1. Added to all light, it gives shadows the noise that they have under the curve's straight toe.
PEDESTAL = 0.003
# With white at 1. Beyond this a light's edge costs no more, however bright it is.
_BRIGHTEST_EDGE = 1.3
# The length of a step, in steps of Richardson-Lucy.
_STEP = 1.3
# The iterations between updates of the sensitivity, which changes as clipped samples drop out.
_SCALING_EVERY = 5
# Added to the sensitivity, since a pixel that the data hardly see would take wild steps.
_LEAST_SENSITIVITY = 0.2


class SaturatedFit:
    """The state of a fit. `light` is x plus the pedestal, on the padded domain.

    Args:
        image: f, (channels, rows, columns) in float32, with black at 0 and white at 1.
        clipped: Where f only bounds the light from below.
        counted: The samples that are fitted, if not all.
        kernel: The blur.
        domain: The domain to solve on.
    """

    def __init__(
        self, image: Array, clipped: Mask, counted: Array | None, kernel: Kernel, domain: PaddedDomain
    ) -> None:
        self.image, self.clipped, self.domain = image, domain.embed(clipped), domain
        self.weights = domain.embed(np.ones_like(image) if counted is None else np.ones_like(image) * counted)
        self.data = domain.extend(to_linear(np.maximum(image, 0)) + PEDESTAL)
        self.light = self.data.copy()
        self.blur = Convolution.of(kernel, domain.shape, image.dtype)

    def run(self, iterations: int, mu: float, tick: Callable[[], None] = lambda: None) -> "SaturatedFit":
        """Iterate with this weight, for white at 1, calling `tick` after each step. Return the fit."""
        smoothing, previous, pull = 2 / mu, self.light.copy(), np.empty_like(self.light)
        for iteration in range(iterations):
            ratios, active = self.misfit(self.blur.forward(self.light))
            if iteration % _SCALING_EVERY == 0 and (not iteration or self.clipped.any()):
                sensitivity = self._adjoint(active)
            _smoothing_pull(self.light, max(10 * smoothing, 0.004), pull)
            momentum = iteration / (iteration + 3) * (iteration < iterations - 1)
            _step(smoothing, momentum, *map(np.ravel, (self.light, previous, self._adjoint(ratios), pull, sensitivity)))
            tick()
        return self

    def misfit(self, predicted: Array) -> tuple[Array, Array]:
        """Overwrite Kx with f / Kx − 1 times each sample's weight, and return it with those weights."""
        active = np.empty_like(predicted)
        _ratios(*map(np.ravel, (predicted, self.data, self.weights, self.clipped, active)))
        return predicted, active

    def _adjoint(self, values: Array) -> Array:
        spectrum = rfft2(values)
        spectrum *= self.blur.adjoint_spectrum
        return irfft2(spectrum, self.domain.shape)

    def picture(self) -> Array:
        """Return what a steady camera would have stored, on the domain."""
        return to_encoded(np.minimum(self.light - PEDESTAL, 1))

    def glare(self) -> Array:
        """Return what the picture lacks, within its border, for being clipped at white."""
        light = self.domain.crop(self.light) - PEDESTAL
        glare = np.zeros_like(light)
        glare[light > 1] = to_encoded(light[light > 1]) - 1
        return glare

    def as_if_stored(self, picture: Array, trust: float = 1.0) -> Array:
        """Return the data as they would be had the blur acted on stored values: the `picture` blurred, plus the misfit.

        Restoring those finds what this fit has not, with all that is known of stored values and their noise.
        `trust` scales the misfit.
        """
        misfit = self.image - to_encoded(self.domain.crop(self.blur.forward(self.light)) - PEDESTAL)
        misfit[self.domain.crop(self.clipped) & (misfit < 0)] = 0
        return np.asarray(
            self.domain.crop(self.blur.forward(picture)) + trust * misfit * (self.domain.crop(self.weights) > 0)
        )


@loop_in_place
def _ratios(guess: Array, data: Array, weight: Array, clipped: Mask, active: Array) -> None:
    for at in range(guess.size):
        ratio = data[at] / max(guess[at], np.float32(PEDESTAL / 2)) - np.float32(1)
        active[at] = np.float32(0) if clipped[at] & (ratio < 0) else weight[at]
        guess[at] = ratio * active[at]


def _smoothing_pull(light: Array, softness: float, pull: Array) -> None:
    """Leave in `pull` the gradient of TV(√x), twice over. Steps under `softness` cost their square."""
    channels, _, columns = light.shape
    shapes = (2, channels, columns + 1), (channels, columns), columns, columns + 1
    _pull(light, softness**2, pull, *(np.zeros(shape, np.float32) for shape in shapes))


@loop_in_place
def _pull(light: Array, least: float, pull: Array, roots: Array, above: Array, length: Array, across: Array) -> None:
    channels, rows, columns = light.shape
    share, top = np.float32(1 / channels), np.float32(_BRIGHTEST_EDGE)
    for row in range(-1, rows):
        here, below = roots[row % 2], roots[(row + 1) % 2]
        for column in range(columns):
            length[column] = least
        for channel in range(channels):
            source, upper, lower = light[channel, min(row + 1, rows - 1)], here[channel], below[channel]
            for column in range(columns):
                lower[column] = np.sqrt(min(source[column], top))
            lower[columns] = lower[columns - 1]
            for column in range(columns * (row >= 0)):
                right, down = upper[column + 1] - upper[column], lower[column] - upper[column]
                length[column] += share * (right * right + down * down)
        for column in range(columns):
            length[column] = np.float32(1) / np.sqrt(length[column])
        for channel in range(channels * (row >= 0)):
            upper, lower, last, out = here[channel], below[channel], above[channel], pull[channel, row]
            for column in range(columns):
                across[column + 1] = (upper[column + 1] - upper[column]) * length[column]
            for column in range(columns):
                down = (lower[column] - upper[column]) * length[column]
                out[column] = (across[column] - across[column + 1] + last[column] - down) / upper[column]
                last[column] = down


@loop_in_place
def _step(weight: float, onward: float, x: Array, last: Array, data: Array, prior: Array, sensitivity: Array) -> None:
    """Take one multiplicative step, keep it in `last`, and leave x beyond it by the momentum `onward`."""
    one, smoothing, momentum = np.float32(1), np.float32(weight), np.float32(onward)
    for at in range(x.size):
        slope = data[at] - (smoothing * prior[at] if x[at] < np.float32(_BRIGHTEST_EDGE) else np.float32(0))
        factor = one + np.float32(_STEP) * slope / max(sensitivity[at] + np.float32(_LEAST_SENSITIVITY), one / 8)
        new = max(x[at] * min(max(factor, one / 3), np.float32(3)), np.float32(0.7 * PEDESTAL))
        # Close to (new / last) to the power of the momentum, at a fraction of the cost.
        growth = momentum * (new - last[at]) / (new + last[at])
        x[at], last[at] = new * (one + growth) / (one - growth), new
