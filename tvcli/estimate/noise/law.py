"""From readings of small cells to the law of the noise's variance. Both estimators pool their cells here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.noise import NoiseModel

# The constants of this module were tuned on simulated Gaussian, photon and camera noise.

# The shares of the cells, from dark to bright, between which the variance is measured. Stars and spots are few, so
# the brightest cells get bins of their own if there are enough.
_EQUAL_BINS = 8
_BRIGHT_EDGES = (0.95, 0.98, 0.994, 0.999)
FEWEST_CELLS = 24
# The share of a bin's cells that are calm.
CALM_SHARE = 0.25
# In natural units, a variance under this is none.
NO_VARIANCE = 1e-12
# A calm cell counts with at most this many times the median variance.
_OUTLIER = 3
# Signal leaks into every bin, so no bin is more precise than one of so many cells.
_MOST_PRECISE_CELLS = 400
# Photon noise makes the variance rise by at least this share of its mean, along a line that misses by at most this.
_LEAST_RISE = 0.3
_MOST_MISFIT = 0.15
# Or it rises from each bin to the next, by this factor in all.
_SPECKLE_RISE = 8


class Cells(NamedTuple):
    """For each cell: its mean, its noise's variance, and how much signal may have leaked into that reading."""

    signal: Array
    variance: Array
    activity: Array

    def where(self, chosen: Array) -> "Cells":
        """Return the cells that a mask or an index picks."""
        return Cells(*(each[chosen] for each in self))

    def calm(self) -> tuple[float, float]:
        """Return the mean signal and variance of the least active cells. Cells that are all alike all count."""
        calm = self.where(self.activity <= np.quantile(self.activity, CALM_SHARE))
        # Among sparse counts most cells are empty, and those that caught a photon are no outliers.
        varying = calm.variance[calm.variance > NO_VARIANCE]
        most = _OUTLIER * np.median(varying) if varying.size else 0.0
        return float(calm.signal.mean()), float(np.minimum(calm.variance, most).mean())


class Bins(NamedTuple):
    """For each range of brightness: the signal and the variance of its calm cells, and its number of cells."""

    signal: Array
    variance: Array
    cells: Array

    @classmethod
    def of(cls, cells: Cells) -> "Bins":
        """Sort one or more cells into as many bins as they can fill."""
        count = len(cells.signal)
        equal = min(max(count // FEWEST_CELLS, 1), _EQUAL_BINS)
        edges = [count * index // equal for index in range(equal)]
        for share in _BRIGHT_EDGES:
            if min(count - share * count, share * count - edges[-1]) >= FEWEST_CELLS:
                edges.append(round(share * count))
        parts = np.split(np.argsort(cells.signal, kind="stable"), edges[1:])
        signal, variance = np.array([cells.where(part).calm() for part in parts]).T
        return cls(signal, variance, np.array([len(part) for part in parts]))

    def line(self) -> tuple[NoiseModel, float]:
        """Return the best line that does not fall, and the typical share of the variance that it misses by."""
        mean = float(np.average(self.signal, weights=self.cells))
        precision = np.minimum(self.cells, _MOST_PRECISE_CELLS)
        scale = self.variance + np.median(self.variance) / 4 + 1e-6 * self.variance.max()
        gain, variance = 0.0, float(np.median(self.variance))
        if scale.all() and np.ptp(self.signal) > 0:
            slope, height = np.polyfit(self.signal - mean, self.variance, 1, w=np.sqrt(precision) / scale)
            if slope > 0 and height > 0:
                gain, variance = float(slope), float(height)
        line = NoiseModel.line(variance, gain, mean)
        misses = (line.variance_at(self.signal) - self.variance) / (scale + 1e-30)
        return line, float(np.sqrt(np.average(misses**2, weights=precision)))

    def photon_law(self) -> NoiseModel | None:
        """Return the law, with a gain, if the variance clearly rises with the signal."""
        line, misfit = self.line()
        if len(self.cells) < _EQUAL_BINS or not line.gain:
            return None
        rise = line.gain * np.ptp(self.signal) / line.sigma**2
        if rise >= _LEAST_RISE and misfit <= min(_MOST_MISFIT, rise / 5):
            return line
        # Speckle's deviation is in proportion to the light, so its variance rises far more than a line's.
        usual = self.variance[:_EQUAL_BINS]
        if (np.diff(usual) > 0).all() and usual[-1] > _SPECKLE_RISE * usual[0]:
            return replace(self.curve(), gain=float(np.ptp(self.variance) / np.ptp(self.signal)))
        return None

    def curve(self) -> NoiseModel:
        """Return the law that runs through the bins."""
        return NoiseModel(self.signal, self.variance, self.cells / self.cells.sum())
