"""The noise's level as a function of brightness, and what the gauge reads of it."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array

# At half scale: the side of the patches that the networks are trained on, and of the gauge's cells.
PATCH = 32
CELL = 8
# A clean picture has about this much noise of its own, so the gauge does not tell fainter levels apart.
FAINTEST = 0.003
KNOTS = 8
_LEAST_DOUBT = 0.03


def doubt_of(level: Array, spread: Array) -> Array:
    """Return the mean error to expect in the log of a level, from the gauge's first and third outputs for a cell."""
    return _LEAST_DOUBT + spread / (level + FAINTEST / 10)


@dataclass(frozen=True, eq=False)
class LevelCurve:
    """The standard deviation is `sigmas` at the brightnesses `knots`, linear between them and constant beyond.

    The picture has about as many pixels near each knot.
    """

    knots: Array
    sigmas: Array

    @property
    def sigma(self) -> float:
        """The standard deviation over the whole picture."""
        return float(np.sqrt(np.mean(self.sigmas**2)))

    def at(self, brightness: Array) -> Array:
        """Return the standard deviation at these brightnesses."""
        return np.asarray(np.interp(brightness, self.knots, self.sigmas), np.float32)
