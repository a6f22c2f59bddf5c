"""How far a result under an estimated blur is to be trusted, cell by cell, over the next safer one.

Pictures are grey, with white at 1. `misfit` is a result, blurred again, less the data.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Window
from tvcli.core.model import CREDIBLE_SCORE, ForwardModel, Origin
from tvcli.core.noise import NoiseModel
from tvcli.core.resampling import enlarged
from tvcli.estimate.blur import reblur

# The log odds on a kernel's result, rounded from a logistic regression for PSNR on about 120 simulated shots.
_LOG_ODDS = -4.0
_WORTH_OF_EVIDENCE = 40.0
_WORTH_OF_WIDTH = 3.0
_COST_OF_MISFIT = 1.0
_COST_OF_RIMS = 0.5
# The width network's probability of a streak, and what it adds for a kernel that is one. By trial.
_STREAK_CHANCES = (0.5, 0.75, 0.9)
_WORTHS_OF_STREAK = (-3.0, -1.5, 1.5)
# In pixels: between these widths, lamps that agree come to stand for a sure streak. By trial.
_WIDTHS_FOR_LAMPS = (1.3, 1.9)
# A camera's shake acts on light, so a doubtful one that fits its stored values better costs this. By trial.
_COST_OF_STORED = 3.5
# More evidence than this says nothing more, and nor does a greater width in pixels.
_SURE_EVIDENCE = 0.2
_PLAIN_WIDTH = 2.5
# The noise is this quantile of the cells' misfit.
_NOISE_QUANTILE = 0.25
# With white at 1: an energy that no one sees, and one that anyone does.
_UNSEEN = 1e-7
_PLAIN_CHANGE = 4e-4
# In widths of the kernel: how far its ringing reaches.
_RINGING_REACH = 4
# Between these shares of unexplained detail, a cell comes to be left as it is. By trial.
_UNEXPLAINED = (0.25, 0.5)
# The same for a result that lacks the finest scale, of which even the right blur leaves some.
_UNEXPLAINED_IF_ENLARGED = (0.4, 0.7)


def log_odds_on_kernel(model: ForwardModel, origin: Origin, noise: NoiseModel) -> float:
    """Return what speaks for a kernel before its result is seen. The narrower a blur, the less it needs one."""
    # Glints and windows agree on a streak as well as lamps do.
    evidence = min(model.evidence, CREDIBLE_SCORE if origin is Origin.LIGHT_STREAKS else _SURE_EVIDENCE)
    odds = _LOG_ODDS + _WORTH_OF_EVIDENCE * evidence + _WORTH_OF_WIDTH * math.log(min(model.width, _PLAIN_WIDTH))
    if origin.is_round:
        return odds
    if model.is_streak and not (model.linear or noise.is_white) and evidence < CREDIBLE_SCORE:
        odds -= _COST_OF_STORED
    chance = model.streak_chance
    if origin is Origin.LIGHT_STREAKS:
        chance = max(chance, float(np.interp(model.width, _WIDTHS_FOR_LAMPS, (0, _STREAK_CHANCES[-1]))))
    return odds + float(np.interp(chance, _STREAK_CHANCES, _WORTHS_OF_STREAK))


def trust_in_kernel(deconvolved: Array, safer: Array, misfit: Array, width: float, log_odds: float) -> Array:
    """Return the share in each cell of the result of a kernel with this `width`, and these `log_odds` beforehand.

    A wrong kernel either misses the data, or explains them by ringing. That draws rims darker than anything near.
    """
    from scipy import ndimage

    missed = reblur.by_cell(reblur.fine_detail(misfit) ** 2) + _UNSEEN
    darkest = ndimage.minimum_filter(safer, 2 * int(_RINGING_REACH * width) + 5)
    rims = reblur.by_cell((darkest - deconvolved).clip(0) ** 2) + _UNSEEN
    offered = reblur.by_cell((deconvolved - safer) ** 2) + 10 * _UNSEEN
    against = _COST_OF_MISFIT * np.log(missed / np.quantile(missed, _NOISE_QUANTILE))
    against += _COST_OF_RIMS * np.log(rims / offered)
    return np.asarray((1 + np.tanh((log_odds - against) / 2)) / 2, np.float32)


@dataclass(frozen=True, eq=False)
class Detail:
    """The `corner_energy` in each cell: of the data, of a result's misfit, and of the noise."""

    present: Array
    missed: Array
    noise: Array

    @classmethod
    def of(cls, data: Array, misfit: Array, variance: Array, *, is_streak: bool) -> "Detail":
        """`variance` is the noise's in each cell. No result explains a real lamp, so those cells pass."""
        present, missed = (reblur.corner_energy(reblur.fine_detail(each)) for each in (data, misfit))
        missed[reblur.near_lamps(data, is_streak=is_streak)] = 0
        return cls(present, missed, reblur.CORNERS_OF_NOISE * variance)

    @property
    def unexplained(self) -> Array:
        return reblur.unexplained(self.present, self.missed, self.noise)

    def trust(self, *, is_enlarged: bool = False) -> Array:
        """Return the result's share in each cell. Where the data are sharper than the blur allows, they stand."""
        bounds = _UNEXPLAINED_IF_ENLARGED if is_enlarged else _UNEXPLAINED
        return np.interp(self.unexplained, bounds, (1, 0)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Checked:
    """Two results, each (channels, rows, columns), the share of the bolder in each cell, and what it explains."""

    safer: Array
    bolder: Array
    trust: Array
    detail: Detail

    @property
    def picture(self) -> Array:
        """The result that stands."""
        shares = enlarged(self.trust[None], reblur.CELL, self.safer.shape[1:])
        return np.asarray(self.safer + shares * (self.bolder - self.safer))

    def sums(self, window: Window) -> dict[str, Any]:
        """Return what the cells of a window add to the check's figures, by the names of `Solved`."""
        cells = tuple(slice(span.start // reblur.CELL, math.ceil(span.stop / reblur.CELL)) for span in window)
        offered = reblur.by_cell((self.bolder.clip(0) - self.safer).mean(axis=0) ** 2)[cells]
        # Or the ringing of a small sharp part would outweigh all the rest.
        offered /= offered + _PLAIN_CHANGE
        present = (self.detail.present - self.detail.noise).clip(0)[cells]
        return {
            "offered": float(offered.sum()),
            "applied": float(np.sum(offered * self.trust[cells])),
            "detail": float(present.sum()),
            "unexplained": float(np.sum(present * self.detail.unexplained[cells])),
        }
