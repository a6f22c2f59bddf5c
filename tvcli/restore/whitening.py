"""The white noise that does as much harm as JPEG's error or as correlated noise."""

import math
from dataclasses import replace

from tvcli.estimate.correlation import Correlation
from tvcli.estimate.noise import NoiseLevel

# White noise has all of its level at the highest frequencies, and smoothed noise less than this share.
_FINE_SHARE = 0.8


def as_white(measured: NoiseLevel, compression: float, correlation: Correlation | None) -> NoiseLevel:
    """Raise a level that was measured at the highest frequencies."""
    if compression:
        return NoiseLevel(math.hypot(measured.sigma, compression), kind="jpeg")
    if correlation is None or (correlation.factor == 1 and not correlation.joins_channels):
        return measured
    return _correlated(measured, correlation.factor)


def given_as_white(given: NoiseLevel, compression: float, correlation: Correlation | None) -> NoiseLevel:
    """Raise a given level, unless the picture agrees with it. It is never lowered."""
    if compression:
        measured = math.hypot(correlation.fine if correlation else 0, compression)
        return NoiseLevel(max(measured, given.sigma), kind="jpeg")
    # Photon noise is weak in the calm blocks for another reason: they are dark.
    if correlation is None or given.gain:
        return given
    if correlation.joins_channels or correlation.fine < _FINE_SHARE * given.sigma:
        return _correlated(given, max(correlation.fine * correlation.factor / given.sigma, 1))
    return given


def _correlated(level: NoiseLevel, factor: float) -> NoiseLevel:
    return replace(level, sigma=level.sigma * factor, gain=level.gain * factor**2, kind="correlated")
