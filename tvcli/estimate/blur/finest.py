"""The cheap form of the check, before any solve: can a blur have left the picture's finest detail?

A Wiener filter stands for the restoration. Blurred again, its result lacks what the kernel does not pass.
"""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.kernels import IDENTITY
from tvcli.core.model import LIKELY_STREAK, SURE_STREAK
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.resampling import reduced
from tvcli.estimate.blur import reblur
from tvcli.estimate.blur.shape import enlarged
from tvcli.estimate.noise.impulses import spikes

# In pixels: the side of an excerpt, whose middle cell is judged, and the distance between excerpts.
_SIDE = 5 * reblur.CELL
_STRIDE = 2 * reblur.CELL
# At half scale: where the stride in the middle of the first excerpt starts.
_OFFSET = (_SIDE - _STRIDE) // 4

# These were set by trial, on simulated shots and on test pictures.

# The share of the places that may show a sharp subject, and their least and greatest number.
_SUBJECT_SHARE = 0.01
_FEWEST, _MOST = 2, 48
# So many times as many are read, since lamps and the edges of streaks are among the finest.
_READ_FOR_EACH = 5
# A round blur leaves clipped lights crisp, but less so than a sharp subject that has some.
_WEIGHT_IF_CLIPPED = 0.66
# The noise is this quantile of what is missed in so many excerpts from all over the picture.
_NOISE_QUANTILE = 0.4
_NOISE_EXCERPTS = 48
# The Wiener filter's ratio of noise to signal.
_NOISE_TO_SIGNAL = 0.03
# A blur is refuted if it leaves more than this share of the finest detail unexplained. In a picture that is
# plainly shaken it takes more, since wires and railings along the shake cross each other.
_MOST_UNEXPLAINED = 0.55
_MOST_IF_SHAKEN = 0.8


@dataclass(frozen=True, eq=False)
class FinestDetail:
    """Excerpts of a picture at full size: those with the most detail in every direction, and some for the noise.

    Attributes:
        spectra, corners: Of each excerpt's fine detail, its spectrum and the `corner_energy` in its middle.
        weights: How much it counts; 0 if it is for the noise.
        count: So many of them make a subject.
        most_unexplained: A blur that leaves more is refuted.
    """

    spectra: Array
    corners: Array
    weights: Array
    count: int
    most_unexplained: float

    @classmethod
    def of(cls, plane: StoredImage, white: float, streak_chance: float) -> "FinestDetail | None":
        """Return None if there is too little to go by. `white` is the stored value of white."""
        if min(plane.size) < _SIDE + _STRIDE:
            return None
        units, is_streak = plane.display_units(white), streak_chance > LIKELY_STREAK
        rows, columns = ((side - _SIDE) // _STRIDE + 1 for side in plane.size)
        ranked, is_lit = _ranked(plane.binned(2).patch(WHOLE, units).image[:3].mean(axis=0), rows, columns, is_streak)
        plain, count = ranked[~is_lit], int(np.clip(_SUBJECT_SHARE * rows * columns, _FEWEST, _MOST))
        groups = {
            1.0: plain[: _READ_FOR_EACH * count],
            _WEIGHT_IF_CLIPPED: ranked[is_lit][: 0 if is_streak else _READ_FOR_EACH * count],
            0.0: plain[:: len(plain) // _NOISE_EXCERPTS + 1],
        }
        if not len(plain):
            return None
        places = np.concatenate(list(groups.values()))
        starts = zip(*(_STRIDE * index for index in np.divmod(places, columns)), strict=True)
        patches = [plane.patch((slice(top, top + _SIDE), slice(left, left + _SIDE)), units) for top, left in starts]
        greys = np.stack([patch.image[:3].mean(axis=0) for patch in patches])
        # Holes, even areas and hot pixels say nothing of the lens.
        is_plain = np.array([patch.known is None for patch in patches]) & (np.ptp(greys, axis=(1, 2)) > 0)
        is_plain &= ~spikes(greys, IDENTITY, 0.0).any(axis=(1, 2))
        weights = np.repeat(list(groups), [len(each) for each in groups.values()])[is_plain]
        if weights.all() or not weights.any():
            return None
        detail = reblur.fine_detail(greys[is_plain])
        most = _MOST_IF_SHAKEN if streak_chance >= SURE_STREAK else _MOST_UNEXPLAINED
        return cls(rfft2(detail), _middle(reblur.corner_energy(detail)), weights, count, most)

    def refutes(self, taps: Array, factor: int = 1) -> bool:
        """Tell whether the picture is too sharp for a kernel whose pixels are `factor` times as wide."""
        return self.unexplained_by(enlarged(taps, factor) if factor > 1 else taps) > self.most_unexplained

    def unexplained_by(self, taps: Array) -> float:
        """Return the share of the finest detail that this kernel, in the picture's own pixels, cannot have left."""
        step = math.ceil(max(taps.shape) / _SIDE)
        passed = np.abs(np.fft.rfft2(taps, (step * _SIDE,) * 2)[::step, ::step]) ** 2
        lost = (_NOISE_TO_SIGNAL / (passed + _NOISE_TO_SIGNAL)).astype(np.float32)
        missed = _middle(reblur.corner_energy(irfft2(self.spectra * lost, (_SIDE, _SIDE))))
        shares = reblur.unexplained(self.corners, missed, np.quantile(missed[self.weights == 0], _NOISE_QUANTILE))
        worst = np.sort(shares * self.weights)[-self.count :]
        return float(worst.sum() / self.count)


def _ranked(half: Array, rows: int, columns: int, is_streak: bool) -> tuple[Array, Mask]:
    """Return the excerpts' places, the finest first, and which are near lamps. At half scale a cell is one stride."""
    middles = half[_OFFSET:, _OFFSET:]
    twists = reduced(np.diff(np.diff(middles, axis=0), axis=1) ** 2, reblur.CELL)[:rows, :columns]
    places = np.argsort(-twists, axis=None, kind="stable")
    return places, reblur.near_lamps(middles, is_streak=is_streak)[:rows, :columns].ravel()[places]


def _middle(cells: Array) -> Array:
    return cells[..., cells.shape[-2] // 2, cells.shape[-1] // 2]
