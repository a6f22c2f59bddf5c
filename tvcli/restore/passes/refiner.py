"""The last pass over a deblurred picture, by a network that has learnt the errors of TV and the texture passes."""

from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.plane import Window
from tvcli.core.problem import Problem
from tvcli.networks import features
from tvcli.networks.correction import correction, extended

# The error that the inverse filter expects in the picture, in natural units.
_TYPICAL_ERROR = 0.08
# The faintest noise that the network has seen. Under fainter noise, its correction is scaled down.
FAINTEST_SEEN = 0.0015
# In cycles a pixel.
_BAND_EDGES = np.array([0.065, 0.2])


def refiner_maps(
    problem: Problem, frame: Frame, part: Window, smooth: Array, x: Array, sigma: float, level: Array
) -> list[Array]:
    """Return the arguments of `features.for_refiner`, for a part of the picture.

    `smooth` solves the L2 problem, and `x` has its texture too. `level` is the noise's deviation at each pixel, and
    `sigma` the typical one.
    """
    blur, fidelity = problem.blur, problem.fidelity
    assert isinstance(fidelity, L2)
    misfit = fidelity.residual(blur.apply(x), problem.data)
    if problem.weights is not None:
        misfit *= problem.weights > 0
    power = blur.spectrum.real**2 + blur.spectrum.imag**2
    inverse = 1 / (power + (sigma / _TYPICAL_ERROR) ** 2)
    spectrum = rfft2(misfit)
    spectrum *= blur.adjoint_spectrum * -inverse
    residual = features.opponent(extended(frame.crop(irfft2(spectrum, problem.shape))[:, *part]))
    restored, texture = (
        features.opponent(extended(frame.crop(each)[:, *part]), blur.colours) for each in (x, x - smooth)
    )
    passed = _bands(power * inverse, problem.shape) * sigma * np.sqrt(np.mean(power * inverse**2))
    return [restored, texture, residual, features.halved(extended(level[None, *part])[0]), passed]


def refined(maps: list[Array], size: Shape, views: int, tick: Callable[[], None]) -> Array:
    """Return what to add to the picture, in the colours of the data."""
    change = correction("refiner", features.for_refiner, maps, views, tick)
    return features.from_opponent(change)[:, : size[0], : size[1]]


def _bands(values: Array, shape: Shape) -> Array:
    """Average an even function on the half spectrum over 5x5 bands of the whole, with zero frequency in the middle."""
    rows = np.digitize(np.fft.fftfreq(shape[0]), [*-_BAND_EDGES[::-1], *_BAND_EDGES])
    columns = np.digitize(np.fft.rfftfreq(shape[1]), _BAND_EDGES)
    strips = [values[rows == band].mean(axis=0) for band in range(5)]
    half = np.array([[strip[columns == band].mean() for band in range(3)] for strip in strips])
    half[:, 0] = (half[:, 0] + half[::-1, 0]) / 2
    return np.hstack([half[::-1, :0:-1], half])
