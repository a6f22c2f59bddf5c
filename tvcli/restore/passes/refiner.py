"""The last pass over a deblurred picture, by a network that has learnt the errors of TV and the texture passes."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.image import Window
from tvcli.core.operators.wiener import WienerFilter
from tvcli.core.problem import Problem
from tvcli.networks import features
from tvcli.networks.correction import correction, extended

# The refiner's weights were trained with these constants, and must be trained anew if one changes.

# In natural units: the error that the Wiener filter expects in the picture.
_TYPICAL_ERROR = 0.08
# In natural units: the faintest noise that the network has seen. Under fainter noise, its correction is scaled down.
FAINTEST_SEEN = 0.0015
# In cycles a pixel: where the bands of frequency meet.
_BAND_EDGES = np.array([0.065, 0.2])


@dataclass(frozen=True, eq=False)
class RefinerInput:
    """`maps` are the arguments of `features.for_refiner`, and `sigma` is the noise's typical deviation."""

    maps: list[Array]
    sigma: float


def refiner_input(
    problem: Problem, domain: PaddedDomain, part: Window, *, smooth: Array, textured: Array, sigma: float, sigmas: Array
) -> RefinerInput:
    """Return what the refiner sees of a part of the picture. All is in natural units.

    Args:
        problem: A deconvolution with an L2 fit.
        domain: The domain that it is posed on.
        part: The rows and columns of the picture to refine.
        smooth: The problem's solution.
        textured: The same after the texture passes.
        sigma: The noise's typical standard deviation.
        sigmas: Its deviation at each pixel of the picture.
    """
    blur, fidelity = problem.blur, problem.fidelity
    assert isinstance(fidelity, L2)

    def shown(image: Array, to_rgb: Array | None) -> Array:
        return features.opponent(extended(domain.crop(image)[:, *part]), to_rgb)

    misfit = fidelity.residual(blur.forward(textured), problem.data)
    if problem.weights is not None:
        misfit *= problem.weights > 0
    wiener = WienerFilter.of(replace(blur, colours=None), (sigma / _TYPICAL_ERROR) ** 2)
    residual = shown(wiener.apply(np.negative(misfit, out=misfit)), None)
    passed = _bands(wiener.signal_gain(), problem.shape) * sigma * np.sqrt(np.mean(wiener.noise_power()))
    level = features.halved(extended(sigmas[None, *part])[0])
    maps = [shown(textured, blur.colours), shown(textured - smooth, blur.colours), residual, level, passed]
    return RefinerInput(maps, sigma)


def refiner_correction(seen: RefinerInput, size: Shape) -> Array:
    """Return what to add to the part, which has this `size`, in the colours of the data."""
    change = features.from_opponent(correction("refiner", features.for_refiner(*seen.maps), len(seen.maps[0])))
    return change[:, : size[0], : size[1]] * min(seen.sigma / FAINTEST_SEEN, 1)


def _bands(values: Array, shape: Shape) -> Array:
    """Average an even function on the half spectrum over 5x5 bands of the whole, with zero frequency in the middle."""
    rows = np.digitize(np.fft.fftfreq(shape[0]), [*-_BAND_EDGES[::-1], *_BAND_EDGES])
    columns = np.digitize(np.fft.rfftfreq(shape[1]), _BAND_EDGES)
    strips = [values[rows == band].mean(axis=0) for band in range(5)]
    half = np.array([[strip[columns == band].mean() for band in range(3)] for strip in strips])
    half[:, 0] = (half[:, 0] + half[::-1, 0]) / 2
    return np.hstack([half[::-1, :0:-1], half])
