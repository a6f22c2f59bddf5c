"""The transfer curve between light and stored values. A camera blurs light first, and applies the curve afterwards."""

from enum import Enum, auto

import numpy as np

from tvcli.core.arrays import Array

# The sRGB curve of IEC 61966-2-1: a straight toe up to this stored value, and a lifted power beyond it.
_TOE = 0.04045
_TOE_SLOPE = 12.92
_LIFT = 0.055
_GAMMA = 2.4


class Encoding(Enum):
    """What a file declares about its transfer curve."""

    UNDECLARED = auto()
    """The samples may have a curve like sRGB's, or none."""
    LINEAR = auto()
    """They are in proportion to light, as an instrument's are."""
    LINEAR_PHOTOGRAPH = auto()
    """They are a photograph with a linear colour profile, such as a developed raw file."""
    HDR = auto()
    """They have the PQ or the HLG curve."""

    def rules_out_curve(self, light: str) -> bool:
        """Tell whether a `--light` that could undo the sRGB curve must give way to `stored`.

        Linear samples already are what `--light linear` asks for. On an HDR curve, that choice is left to the user.
        """
        if self is Encoding.UNDECLARED or light == "stored":
            return False
        return light == "auto" or self is not Encoding.HDR


def to_linear(encoded: Array) -> Array:
    """Return the light that sRGB values stand for, both with white at 1. The curve is continued beyond 0 and 1."""
    curved = ((np.maximum(encoded, _TOE) + _LIFT) / (1 + _LIFT)) ** _GAMMA
    return np.where(encoded > _TOE, curved, encoded / _TOE_SLOPE)


def to_encoded(linear: Array) -> Array:
    """Undo `to_linear`."""
    curved = np.maximum(linear, _TOE / _TOE_SLOPE) ** (1 / _GAMMA) * (1 + _LIFT) - _LIFT
    return np.where(linear > _TOE / _TOE_SLOPE, curved, linear * _TOE_SLOPE)
