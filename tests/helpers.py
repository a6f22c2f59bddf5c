"""What tests of several folders measure and make."""

import numpy as np

from tvcli.core.specs import parse_blur


def error(truth, image):
    """The mean squared error, in dB."""
    return 10 * np.log10(np.mean((np.float64(image) - truth) ** 2))


def gain(truth, before, after):
    """In dB. All three have the same units."""
    return error(truth, before) - error(truth, after)


def taps(spec):
    return parse_blur(spec).kernel.taps


def matrix(operator, shape):
    """The dense matrix of a linear function of arrays of this shape."""
    return np.stack([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], axis=1)
