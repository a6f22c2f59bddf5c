"""How wide a picture's blur is, and where: the width network's readings at every scale, joined.

A width is the standard deviation of a kernel in pixels, without that of a good lens. A disk's is half its radius, and
a straight motion's a fifth of its length.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage, Window, spread_windows
from tvcli.core.model import LIKELY_STREAK, SURE_STREAK
from tvcli.core.resampling import linear_weights, reduced
from tvcli.core.runtime.threads import map_threads
from tvcli.core.units import Units
from tvcli.networks import blur_width
from tvcli.networks.blur_width import CELL, CellWidths

# In pixels: the smallest picture that is read, and the rows that are read at a time, with their margin.
SMALLEST_SIDE = 48
_STRIP = 448
_MARGIN = 32
# In pixels: the size from which a picture is sampled first, and the side of a sample. So many lie along each axis.
_FEWEST_TO_SAMPLE = 1.5e6
_SAMPLE_SIDE = 128
_SAMPLES_A_SIDE = 5
# The most cells along a side. They double in size until no more are needed.
_MOST_CELLS = 64
# In pixels: the widths that are tried for a cell, and how likely each is beforehand.
_WIDTHS = np.concatenate([[0], np.geomspace(0.4, 64, 45)])
_PRIOR = np.where(_WIDTHS, 1.0, 4.0)
# The share of each of the width network's widths in its training, which is divided out to leave a likelihood.
_TRAINED_SHARES = np.array([0.18, 0.02, 0.05, 0.09, 0.09, 0.07, 0.06, 0.05, 0.05, *[0.04] * 4, 0.18])

# The other constants of this module were set by trial, on simulated shots and on test pictures.

# In pixels: a sharp photograph's own lens reads up to this.
SHARP_WIDTH = 0.8
# The width network is wrong about this share of the cells, whatever it says.
_OUTLIER_SHARE = 0.03
# At a coarse scale a subject runs together with its background, so a narrower blur may hide in any reading.
_HIDDEN_SHARE = 0.3
# In its own pixels: a coarse scale leaves it to the finer ones to tell narrower blurs apart.
_FINEST_RESOLVED = 2.0
# No cell's log width has less variance than this.
_LEAST_VARIANCE = 0.1
# With white at 1: a cell with this much contrast counts for half as much as one with far more.
_FAINT = 0.02
# A picture needs this much weight, which is that of about two cells with sure readings.
_LEAST_WEIGHT = 10.0
# A cell is shown to the user from this weight on.
_TELLING_CELL = 1.0
# A subject has at least this share of the picture's weight. Among streaks, the edges that run along them look sharp.
_SUBJECT_SHARE = 0.02
_SUBJECT_SHARE_AMONG_STREAKS = 0.22
# A background has at least this share.
_BACKGROUND_SHARE = 0.1
# In pixels: a narrower blur than the first is none, and one narrower than the second shows no shape.
_CRISP = 0.35
_SHAPELESS = 1.3
_CRISP_AMONG_STREAKS = 0.55
# The readings of one blur are no narrower than this share of their median.
_SCATTER = 0.55
# In its own pixels: a scale shows a blur of this width best. If the subject's is wider, no finer scale is read.
_PLAINEST = 3.0
# In longer sides of the frame a second: the width that a fast shake reaches. It crosses the frame about twice.
_FASTEST_SHAKE = 0.4
# In pixels: a smaller picture may have been cut from a frame with this longer side.
_SMALLEST_FRAME = 2000


@dataclass(frozen=True, eq=False)
class WidthMap:
    """The blur in each cell of a picture. The maps are (rows, columns).

    Attributes:
        widths: The blur's width.
        weights: How much a cell counts, by its contrast and by how sure its width is.
        streaks: For each factor that the picture was reduced by, the log odds that the blur is a streak.
        widest_shake: The most that a shake is likely to leave in the time of the exposure.
        has_light_streaks: Its lights are streaked, whatever the network reads.
    """

    widths: Array
    weights: Array
    streaks: dict[int, Array]
    widest_shake: float = math.inf
    has_light_streaks: bool = False

    @property
    def is_telling(self) -> bool:
        """The picture has enough detail for its readings to mean anything."""
        return bool(self.weights.sum() > _LEAST_WEIGHT)

    @property
    def where_known(self) -> Array:
        """The widths, with NaN in the cells that have too little detail to tell."""
        return np.where(self.weights > _TELLING_CELL, self.widths, np.nan)

    @cached_property
    def typical_width(self) -> float:
        """The median blur of the picture's detail."""
        return self._quantile(0.5)

    @property
    def background_width(self) -> float:
        """The reading of the softest large part."""
        return self._quantile(1 - _BACKGROUND_SHARE)

    @property
    def subject_width(self) -> float:
        """The blur of the sharpest subject, which is the typical one unless it reads clearly less."""
        least = self._quantile(_SUBJECT_SHARE)
        # Nearly sharp pictures all look a little like streaks, but a tremor leaves nothing crisp.
        if least < _CRISP and self.typical_width < _SHAPELESS:
            return least
        if self.is_streak:
            least = self._quantile(_SUBJECT_SHARE_AMONG_STREAKS)
        # Only a panned subject escapes a plain shake, and that is crisp.
        if self.streak_chance > SURE_STREAK and least > _CRISP_AMONG_STREAKS:
            return self.typical_width
        return least if _with_lens(least) < _SCATTER * _with_lens(self.typical_width) else self.typical_width

    @cached_property
    def streak_chance(self) -> float:
        """The probability that the typical blur is a shake or a motion, as judged at the scale that shows it best."""
        width = float(_with_lens(self.typical_width))
        factor = min(self.streaks, key=lambda factor: abs(math.log(width / factor / _PLAINEST)))
        odds = self.streaks[factor] - 2 * math.log(max(width / self.widest_shake, 1))
        return float(np.average(1 + np.tanh(odds / 2), weights=self.weights) / 2)

    @property
    def is_streak(self) -> bool:
        """The typical blur is taken for a shake or a motion."""
        return self.streak_chance > LIKELY_STREAK

    def _quantile(self, share: float) -> float:
        order = np.argsort(self.widths, axis=None)
        below = np.cumsum(self.weights.ravel()[order])
        return float(np.interp(share * below[-1], below, self.widths.ravel()[order]))


def _with_lens(width: Array | float) -> Array:
    return np.asarray(np.hypot(width, blur_width.WIDTHS[0]))


def map_blur(plane: StoredImage, white: float, exposure: float | None = None) -> WidthMap:
    """Read a picture of at least `SMALLEST_SIDE` a side, from coarse to fine.

    `white` is the stored value of white, and the `exposure` is in seconds.
    """
    widest_shake = _FASTEST_SHAKE * max(*plane.size, _SMALLEST_FRAME) * (exposure or math.inf)
    units = plane.display_units(white)
    pyramid = [np.concatenate([_grey(plane, band, units) for band in plane.bands()])]
    while min(pyramid[-1].shape) >= 2 * SMALLEST_SIDE and 2 ** len(pyramid) * _PLAINEST < _WIDTHS[-1]:
        pyramid.append(reduced(pyramid[-1], 2))
    # The map's cells are the width network's at this level.
    base = min(max(math.ceil(math.log2(max(plane.size) / CELL / _MOST_CELLS)), 0), len(pyramid) - 1)
    detail = _detail(pyramid[base])

    def on_grid(cells: Array, level: int) -> Array:
        """Bring (..., rows, columns) from a level's cells to the map's."""
        if level < base:
            cells = reduced(cells, 2 ** (base - level))
        for axis in (-2, -1):
            cells = cells.take(np.arange(detail.shape[axis]) >> max(level - base, 0), axis, mode="clip")
        return cells

    logs, streaks = np.zeros((len(_WIDTHS), *detail.shape)), {}
    for level in reversed(range(len(pyramid))):
        reading = _read(pyramid[level])
        logs += on_grid(_log_likelihoods(reading, 2**level), level)
        streaks[2**level] = on_grid(reading.streak, level)
        widths, variances = _expected(logs)
        found = WidthMap(widths, detail / (variances + _LEAST_VARIANCE), streaks, widest_shake)
        if level <= base and found.subject_width > _PLAINEST * 2**level:
            break
    return found


def map_samples(plane: StoredImage, white: float) -> WidthMap | None:
    """Read windows all over a large picture, at full size alone. The map has them one below another."""
    if math.prod(plane.size) < _FEWEST_TO_SAMPLE or min(plane.size) < _SAMPLES_A_SIDE * _SAMPLE_SIDE:
        return None
    units = plane.display_units(white)
    greys = [_grey(plane, window, units) for window in spread_windows(plane.size, _SAMPLE_SIDE, _SAMPLES_A_SIDE)]
    reading = CellWidths(*map(np.concatenate, zip(*map_threads(blur_width.read_widths, greys), strict=True)))
    widths, variances = _expected(_log_likelihoods(reading, 1))
    return WidthMap(widths, _detail(np.concatenate(greys)) / (variances + _LEAST_VARIANCE), {1: reading.streak})


def _grey(plane: StoredImage, window: Window, units: Units) -> Array:
    return np.asarray(plane.patch(window, units).image[:3].mean(axis=0))


def _detail(grey: Array) -> Array:
    """Return how much each cell counts by its contrast, from 0 to 1."""
    squares = reduced(grey**2, CELL) - reduced(grey, CELL) ** 2
    return np.asarray(squares.clip(1e-9) / (squares.clip(0) + _FAINT**2))


def _expected(log_likelihoods: Array) -> tuple[Array, Array]:
    """Return each cell's expected width, and the variance of its log."""
    chances = np.exp(log_likelihoods - log_likelihoods.max(axis=0)) * _PRIOR[:, None, None]
    logs = np.log(_with_lens(_WIDTHS))
    mean, square = (np.einsum("w,wyx->yx", logs**power, chances) / chances.sum(axis=0) for power in (1, 2))
    return np.sqrt(np.maximum(np.exp(2 * mean) - blur_width.WIDTHS[0] ** 2, 0)), square - mean**2


def _read(grey: Array) -> CellWidths:
    """Read a picture strip by strip, so that the memory does not grow with it."""

    def strip(top: int) -> CellWidths:
        start = max(top - _MARGIN, 0)
        kept: Window = (slice((top - start) // CELL, (top - start + _STRIP) // CELL),)
        return CellWidths(*(each[kept] for each in blur_width.read_widths(grey[start : top + _STRIP + _MARGIN])))

    strips = map_threads(strip, range(0, len(grey) // CELL * CELL, _STRIP))
    return CellWidths(*map(np.concatenate, zip(*strips, strict=True)))


def _log_likelihoods(reading: CellWidths, factor: int) -> Array:
    """Return (`_WIDTHS`, rows, columns) for the reading of a picture that was reduced by this factor."""
    indices = np.arange(len(blur_width.WIDTHS))
    places = np.interp(np.log(_with_lens(_WIDTHS / factor)), np.log(blur_width.WIDTHS), indices)
    likelihoods = np.einsum(
        "wg,yxg->wyx", linear_weights(places, indices), np.exp(reading.log_chances) / _TRAINED_SHARES
    )
    if factor > 1:
        is_fine = _FINEST_RESOLVED * factor > _WIDTHS
        likelihoods[is_fine] = likelihoods[is_fine].max(axis=0)
        likelihoods += _HIDDEN_SHARE * np.maximum.accumulate(likelihoods[::-1])[::-1]
    return np.asarray(np.log(likelihoods + _OUTLIER_SHARE))
