"""How well a fit of counts explains its data, judged without a truth.

The fit is made to predict samples that it has not yet seen, against their neighbours' mean. And its residual should
be the noise: no stronger, and no smoother.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from tvcli.core.arrays import Array, count, energy
from tvcli.core.filters import box_mean
from tvcli.core.image import Window
from tvcli.solvers.poisson.fit import LEFT_OUT, PoissonFit

# No PSF is known to better than this share of the light, however little noise there is.
_PSF_ERROR = 0.01
# The limits of a sound fit, by trial on simulated and real stacks and star fields. The first two only count from the
# misfit that follows them.
_MOST_PREDICTION_ERROR = 1.4
_MOST_STRUCTURE = 2.6
_NOTABLE_MISFIT = 1.5
_MOST_MISFIT = 10.0
# In deviations of the noise: the largest residual that its picture holds.
_LARGEST_SHOWN = 100.0
# Fewer samples that were left out say too little.
_FEWEST_LEFT_OUT = 100


@dataclass(frozen=True, eq=False)
class Sums:
    """What one tile adds to the check. Errors are squared, in variances of the noise.

    Attributes:
        left_out: The number of samples that were left out.
        predicted: The fit's error on them.
        filtered: That of their neighbours' mean.
        samples: The number of known samples.
        misfit: The residual on them.
        coarse_misfit: The same after a 3x3 mean, times 9. The two are equal in white noise.
        picture: The residual's mean over the slices, in its own deviations, and the rows and columns that it covers.
    """

    left_out: int
    predicted: float
    filtered: float
    samples: int
    misfit: float
    coarse_misfit: float
    picture: tuple[Array, Window] | None


class Fault(Enum):
    """The likely cause of a bad fit, in a user's words."""

    SHARPER_THAN_PSF = (
        "the image is sharper than this PSF allows. The PSF is too wide, the voxel is wrong, or the image was "
        "deconvolved or denoised before"
    )
    UNEXPLAINED_STRUCTURE = (
        "the residual has structure. The PSF is wrong or varies over the image, or some samples are no data; "
        "--report shows where"
    )


@dataclass(frozen=True)
class Check:
    """The check of a plane or a volume. Each number is about 1 or less in a sound fit.

    Attributes:
        prediction: The squared error on samples that were left out, over their neighbours' mean's. None if too few.
        misfit: The squared residual over the noise's variance.
        structure: How much more of the residual is left by a 3x3 mean than would be of the noise.
    """

    prediction: float | None
    misfit: float
    structure: float

    @classmethod
    def of(cls, tiles: Sequence[Sums], grain: float) -> "Check":
        """Pool the tiles. For `grain`, see `CountProblem`."""
        misfit = float(sum(tile.misfit for tile in tiles))
        filtered = float(sum(tile.filtered for tile in tiles))
        has_enough = sum(tile.left_out for tile in tiles) >= _FEWEST_LEFT_OUT and filtered > 0
        return cls(
            prediction=float(sum(tile.predicted for tile in tiles)) / filtered if has_enough else None,
            misfit=misfit / max(sum(tile.samples for tile in tiles), 1),
            structure=float(sum(tile.coarse_misfit for tile in tiles)) / (misfit * grain) if misfit else 0.0,
        )

    @property
    def fault(self) -> Fault | None:
        """None if the fit is sound."""
        if self.misfit < _NOTABLE_MISFIT:
            return None
        if self.misfit > _MOST_MISFIT or (self.prediction or 0) > _MOST_PREDICTION_ERROR:
            return Fault.SHARPER_THAN_PSF
        return Fault.UNEXPLAINED_STRUCTURE if self.structure > _MOST_STRUCTURE else None


def sums_of(fit: PoissonFit, core: Window, place: Window | None) -> Sums:
    """Check the rows and columns of a fit's `core`. If its `place` in the image is given, keep the picture."""
    problem, sums, maps = fit.problem, {}, {}
    is_core = np.zeros(problem.data.shape[1:], bool)
    is_core[core] = True

    def measure(slab: slice, residual: Array, deviation: Array) -> None:
        known = is_core & (np.ones(residual.shape, bool) if problem.known is None else problem.known[slab])
        deviation = np.hypot(deviation, _PSF_ERROR * problem.data[slab])
        residual = residual / deviation * known
        tested = known[LEFT_OUT] / deviation[LEFT_OUT]
        errors = [fit.left_out_errors[slab], _neighbours_error(problem.data[slab], known)]
        totals = count(known[LEFT_OUT]), count(known), energy(residual), 9 * energy(box_mean(residual, 1))
        sums[slab.start] = [*totals, *(energy(error * tested) for error in errors)]
        if place is not None:
            maps[slab.start] = residual.sum(axis=0)[core]

    fit.map_residual(measure)
    left_out, samples, misfit, coarse, predicted, filtered = np.sum([sums[key] for key in sorted(sums)], axis=0)
    picture = None
    if place is not None:
        total = np.sum([maps[key] for key in sorted(maps)], axis=0) / len(problem.data) ** 0.5
        picture = total.clip(-_LARGEST_SHOWN, _LARGEST_SHOWN).astype(np.float16), place
    return Sums(int(left_out), predicted, filtered, int(samples), misfit, coarse, picture)


def residual_of(tiles: Sequence[Sums]) -> Array:
    """Join the tiles' pictures of the residual. Of blocks that lie above each other, the worse shows."""
    pictures = [tile.picture for tile in tiles if tile.picture]
    residual = np.zeros([max(place[axis].stop for _, place in pictures) for axis in (0, 1)], np.float16)
    for values, place in pictures:
        np.copyto(residual[place], values, where=np.abs(values) > np.abs(residual[place]))
    return residual


def _neighbours_error(data: Array, known: Array) -> Array:
    """Return by how much the mean of its eight neighbours, as far as they are known, misses each left-out sample."""
    wide = np.pad(np.stack([data * known, known], dtype=data.dtype), ((0, 0), (0, 0), (1, 1), (1, 1)))
    squares = np.lib.stride_tricks.sliding_window_view(wide, (3, 3), axis=(2, 3))[:, *LEFT_OUT]
    total, weight = squares.sum(axis=(-2, -1)) - squares[..., 1, 1]
    return np.asarray(total / np.maximum(weight, 1) - data[LEFT_OUT])
