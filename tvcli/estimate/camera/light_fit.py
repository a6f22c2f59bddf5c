"""The scene's light x, such that curve(clip(Kx)) is the picture f.

Minimises KL(f, Kx) + 4/μ TV(√x) over x ≥ 0, in linear light. Under a curve near the square root, that is TV/L2 with
weight μ on the stored values. A clipped sample that Kx exceeds costs nothing (Whyte, Sivic and Zisserman 2014). The
steps are Richardson and Lucy's, which let a lamp grow to any brightness and never ring below black, with Nesterov's
momentum on log x.
"""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.frames import Frame
from tvcli.core.fused.jit import loop_in_place
from tvcli.core.kernels import Kernel
from tvcli.core.light import to_encoded, to_linear
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import irfft2, rfft2

# Added to all light, it gives shadows the noise that they have under the curve's straight toe.
PEDESTAL = 0.003
# Beyond this a lamp's edge costs no more, however bright it is.
_BRIGHTEST_EDGE = 1.3
_STEP, _SCALING_EVERY = 1.3, 5
# A pixel that the data hardly see would take wild steps.
_LEAST_SEEN = 0.2


class LightFit:
    """`image` is (channels, rows, columns) in float32, with black at 0 and white at 1. `counted` samples are fitted."""

    def __init__(self, image: Array, clipped: Mask, counted: Array | None, kernel: Kernel, frame: Frame) -> None:
        self.image, self.clipped, self.frame = image, frame.embed(clipped), frame
        self.weights = frame.embed(np.ones_like(image) if counted is None else np.ones_like(image) * counted)
        self.data = frame.extend(to_linear(np.maximum(image, 0)) + PEDESTAL)
        self.light = self.data.copy()
        self.blur = Convolution.of(kernel, frame.shape, image.dtype)

    def run(self, iterations: int, mu: float, tick: Callable[[], None] = lambda: None) -> "LightFit":
        smoothing, previous, pull = 2 / mu, self.light.copy(), np.empty_like(self.light)
        for iteration in range(iterations):
            ratios, asking = self.misfit(self.blur.apply(self.light))
            if iteration % _SCALING_EVERY == 0 and (not iteration or self.clipped.any()):
                seen = self._gathered(asking)
            _smoothing_pull(self.light, max(10 * smoothing, 0.004), pull)
            momentum = iteration / (iteration + 3) * (iteration < iterations - 1)
            _step(smoothing, momentum, *map(np.ravel, (self.light, previous, self._gathered(ratios), pull, seen)))
            tick()
        return self

    def misfit(self, predicted: Array) -> tuple[Array, Array]:
        """Overwrite Kx with f / Kx − 1 times each sample's weight, and return it with those weights."""
        asking = np.empty_like(predicted)
        _ratios(*map(np.ravel, (predicted, self.data, self.weights, self.clipped, asking)))
        return predicted, asking

    def _gathered(self, values: Array) -> Array:
        spectrum = rfft2(values)
        spectrum *= self.blur.adjoint_spectrum
        return irfft2(spectrum, self.frame.shape)

    def picture(self) -> Array:
        """Return what a steady camera would have stored, on the frame."""
        return to_encoded(np.minimum(self.light - PEDESTAL, 1))

    def glare(self) -> Array:
        """Return what the picture lacks, within its border, for being clipped at white."""
        light = self.frame.crop(self.light) - PEDESTAL
        glare = np.zeros_like(light)
        glare[light > 1] = to_encoded(light[light > 1]) - 1
        return glare

    def as_if_stored(self, picture: Array, trust: float = 1.0) -> Array:
        """Return the data as they would be had the blur acted on stored values: the `picture` blurred, plus the misfit.

        Restoring those finds what this fit has not, with all that is known of stored values and their noise.
        `trust` scales the misfit.
        """
        misfit = self.image - to_encoded(self.frame.crop(self.blur.apply(self.light)) - PEDESTAL)
        misfit[self.frame.crop(self.clipped) & (misfit < 0)] = 0
        return np.asarray(
            self.frame.crop(self.blur.apply(picture)) + trust * misfit * (self.frame.crop(self.weights) > 0)
        )


@loop_in_place
def _ratios(guess: Array, seen: Array, weight: Array, full: Mask, asks: Array) -> None:
    for at in range(guess.size):
        ratio = seen[at] / max(guess[at], np.float32(PEDESTAL / 2)) - np.float32(1)
        asks[at] = np.float32(0) if full[at] & (ratio < 0) else weight[at]
        guess[at] = ratio * asks[at]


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
def _step(weight: float, onward: float, x: Array, last: Array, data: Array, prior: Array, sight: Array) -> None:
    """Take one multiplicative step, keep it in `last`, and leave x beyond it by the momentum `onward`."""
    one, smoothing, momentum = np.float32(1), np.float32(weight), np.float32(onward)
    for at in range(x.size):
        slope = data[at] - (smoothing * prior[at] if x[at] < np.float32(_BRIGHTEST_EDGE) else np.float32(0))
        factor = one + np.float32(_STEP) * slope / max(sight[at] + np.float32(_LEAST_SEEN), one / 8)
        new = max(x[at] * min(max(factor, one / 3), np.float32(3)), np.float32(0.7 * PEDESTAL))
        # Close to (new / last) to the power of the momentum, at a fraction of the cost.
        growth = momentum * (new - last[at]) / (new + last[at])
        x[at], last[at] = new * (one + growth) / (one - growth), new
