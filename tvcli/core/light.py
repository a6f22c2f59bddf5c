"""The sRGB curve, continued beyond 0 and 1. A camera blurs light first and applies such a curve afterwards."""

import numpy as np

from tvcli.core.arrays import Array

_TOE, _TOE_SLOPE, _LIFT, _GAMMA = 0.04045, 12.92, 0.055, 2.4


def to_linear(encoded: Array) -> Array:
    """Return the light that these values stand for."""
    curved = ((np.maximum(encoded, _TOE) + _LIFT) / (1 + _LIFT)) ** _GAMMA
    return np.where(encoded > _TOE, curved, encoded / _TOE_SLOPE)


def to_encoded(linear: Array) -> Array:
    """Undo `to_linear`."""
    curved = np.maximum(linear, _TOE / _TOE_SLOPE) ** (1 / _GAMMA) * (1 + _LIFT) - _LIFT
    return np.where(linear > _TOE / _TOE_SLOPE, curved, linear * _TOE_SLOPE)
