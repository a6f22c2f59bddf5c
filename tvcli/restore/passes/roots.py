"""Counts above a floor, restored through their square root, which keeps them positive.

With f the data less the floor, x = s², and L the Laplacian, it minimises

    Σ ∫ (u − f) / (V + gain · u) du at u = Kx,  +  Σ λ (Ls)²

whose first term is the Poisson likelihood with read noise, or least squares if the gain is 0. The steps are those of
Nesterov (1983), each scaled by the bound on the curvature that makes a plain step one of Richardson-Lucy.

λ is found on the way, by the evidence rule of MacKay (1992): the penalty should cost half a unit for each degree of
freedom that the data determine. It varies over the picture, so that a bright star does not leave the sky noisy.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, energy
from tvcli.core.filters import box_mean
from tvcli.core.operators.differences import laplacian, laplacian_spectrum
from tvcli.core.operators.fft import fast_size
from tvcli.core.operators.slabs import SlabBlur
from tvcli.errors import DivergenceError
from tvcli.estimate.counts.background import enlarged, interpolation
from tvcli.estimate.counts.detector import WHITE_GRAIN
from tvcli.networks.volumes import Fitted
from tvcli.restore.passes.volume_refiner import band_contrasts, refine
from tvcli.solvers.driver import Step

# The sides of the cells in which the floor and λ are judged.
_CELL, _CELL_DEPTH = 16, 4
_FIRST_REVIEW, _REVIEW_EVERY = 10, 5
# The share of the cells that lie at the floor or below.
_EMPTY_SHARE = 0.02
# The error in x is least a little under the evidence's weight. The share that the whole picture has in a local one.
_TRUST, _SHARED = 0.8, 0.5
_STEP, _RETRIES = 1.15, 3
_NEIGHBOURHOOD = 4
# In deviations of the noise.
_FAINT_HAZE = 0.05
# Misfits beyond this many variances are a PSF's error at a bright star, or a cosmic ray, and not noise.
_OUTLIER = 9.0
# A closer fit than this has taken in noise.
_LEAST_MISFIT = 0.9


@dataclass(frozen=True, eq=False)
class CountProblem:
    """One channel of a window, as (slices, rows, columns).

    Attributes:
        data: f. It changes with the floor, if that is `floating`.
        known, saturated: Where samples count, if not everywhere, and where they only bound the light from below.
        variance: V, for each row and column or for all.
        grain: The factor on it for noise that is correlated.
        lowest: The level under which there can be no light, for each row and column or for all.
        z_scale: The factor on differences between slices.
        weight: λ, or None to find it.
        smooth: The factor on a λ that is found.
        views: How many views of the result the volume refiner sees, if any.
    """

    blur: SlabBlur
    data: Array
    known: Mask | None
    saturated: Mask | None
    variance: Array
    gain: float
    grain: float
    lowest: Array
    z_scale: float
    floating: bool
    weight: float | None
    smooth: float
    views: int


@dataclass(frozen=True, eq=False)
class Counted:
    """The light above the first floor, how far that floor was `raised`, and the typical λ."""

    image: Array
    raised: float
    weight: float
    history: list[Step]
    is_finished: bool


Watcher = Callable[[Step, Callable[[], Array], Callable[[], Step], int], bool]


def fit_counts(problem: CountProblem, iterations: Callable[[float], int], watch: Watcher) -> Counted:
    """Run as many `iterations` as the sharpness, from 0 up, asks for, or until `watch` returns true.

    `watch` gets each step of the history, functions that give the picture and its misfit, and the count that is due.
    """
    data = problem.data.copy() if problem.floating else None
    for attempt in range(_RETRIES):
        with np.errstate(over="ignore", invalid="ignore"):
            if counted := _Descent(problem, _STEP / 2.5**attempt).run(iterations, watch):
                return counted
        if data is not None:
            problem.data[...] = data
    raise DivergenceError("the fit of counts diverged; check that the PSF has no large negative values")


def _cell_sums(image: Array) -> Array:
    """Sum over squares of the last two axes. The last square of a row or column takes what is left."""
    for axis in (-2, -1):
        image = np.add.reduceat(image, np.arange(max(image.shape[axis] // _CELL, 1)) * _CELL, axis)
    return image


class _Descent:
    def __init__(self, problem: CountProblem, step: float) -> None:
        self.problem, self.step, self.raised, blur = problem, step, 0.0, problem.blur
        self.variance, data, real = problem.variance, problem.data, problem.data.dtype.type
        self.inside = (slice(None), *map(slice, blur.size[1:]))
        self.deviation = float(np.sqrt(self.variance.mean()))
        self.seen = blur.adjoint(lambda slab: self._counted(slab, np.ones_like(data[slab])))
        np.maximum(self.seen, 0, out=self.seen)

        def stiffness(slab: slice) -> Array:
            light = 1.5 * (np.maximum(data[slab], 0) + self.deviation)
            return self._counted(slab, 4 * light / (self.variance + problem.gain * light))

        self.stiffness = blur.adjoint(stiffness)
        typical = 4 * self.deviation / (self.deviation**2 + problem.gain * self.deviation)
        np.maximum(self.stiffness, 0.01 * typical, out=self.stiffness)
        self.s = blur.adjoint(lambda slab: self._counted(slab, data[slab]))
        light = max(float(self.s.mean()), 0.0)
        self.s = np.sqrt((np.maximum(self.s, 0) + 0.01 * light) / (self.seen + 0.01) + 0.05 * self.deviation)
        self.previous, self.ahead, self.bent = self.s.copy(), np.empty_like(self.s), np.empty_like(self.s)
        self.weight = problem.weight or 1e-3 * typical
        self.weights = np.full(blur.frame[1:], 2 * self.weight, real)
        self.reach = (8 + 4 * problem.z_scale**2 * (blur.frame[0] > 1)) ** 2
        self.damping = self.reach * self.weights
        self.sharpness, self.misfit = 0.0, math.inf
        self._freedom = _freedom_curve(blur, problem.z_scale)

    def _counted(self, slab: slice, values: Array) -> Array:
        return values if self.problem.known is None else values * self.problem.known[slab]

    def run(self, iterations: Callable[[float], int], watch: Watcher) -> Counted | None:
        """Return None if the steps prove too long."""
        history: list[Step] = []
        started, least, is_done = time.perf_counter(), math.inf, False
        while not is_done:
            count = len(history)
            change = self._advance(count / (count + 3), count >= _FIRST_REVIEW and count % _REVIEW_EVERY == 0)
            least = min(least, change)
            if not change < (min(max(30 * least, 0.03), 0.3) if count > _FIRST_REVIEW else math.inf):
                return None
            paused = time.perf_counter()
            history.append({"iteration": count + 1, "change": change, "seconds": paused - started})
            due = iterations(self.sharpness)
            is_done = watch(history[-1], self._picture, self._measured, due) or len(history) >= due
            started += time.perf_counter() - paused
        if self.problem.views:
            self._refine()
        return Counted(self._with_all_light(), self.raised, self.weight, history, len(history) >= due)

    def _picture(self) -> Array:
        return np.asarray(self.s[tuple(map(slice, self.problem.blur.size))] ** 2 + self.raised)

    def _measured(self) -> Step:
        problem, sums = self.problem, {}

        def measure(slab: slice, light: Array) -> Array:
            error = self._error(slab, light)
            sums[slab.start] = energy(error), energy(error / np.sqrt(self.variance + problem.gain * light))
            return error

        problem.blur.spread(lambda slab: self.s[slab] ** 2)
        problem.blur.reply(measure)
        squares, misfit = np.sum([sums[key] for key in sorted(sums)], axis=0)
        penalty = energy(laplacian(self.s, slice(None), problem.z_scale) * np.sqrt(self.weights))
        return {"objective": float(misfit + penalty) / 2, "residual": math.sqrt(squares)}

    def _error(self, slab: slice, light: Array) -> Array:
        """Return Kx − f where it counts. Rounding may have left `light` below 0, which is mended in place."""
        np.maximum(light, 0, out=light)
        error = light - self.problem.data[slab]
        if self.problem.saturated is not None:
            np.minimum(error, 0, out=error, where=self.problem.saturated[slab])
        return self._counted(slab, error)

    def _advance(self, momentum: float, reviewing: bool) -> float:
        """Take a step, and return its size over that of s."""
        problem, blur, s, ahead, notes = self.problem, self.problem.blur, self.s, self.ahead, {}

        def extrapolate(slab: slice) -> Array:
            point = np.subtract(s[slab], self.previous[slab], out=ahead[slab])
            point *= momentum
            point += s[slab]
            return np.asarray(point * point)

        def compare(slab: slice, light: Array) -> Array:
            error = self._error(slab, light)
            light *= problem.gain
            light += self.variance
            if reviewing:
                notes[slab.start] = self._noted(slab, error, light)
            error /= light
            return error

        def bend(slab: slice) -> None:
            np.multiply(laplacian(ahead, slab, problem.z_scale), self.weights, out=self.bent[slab])

        def descend(slab: slice, slope: Array) -> tuple[float, float]:
            # Far from the data, the square adds curvature of its own.
            curvature = np.abs(slope)
            curvature *= 4
            curvature += self.stiffness[slab]
            curvature += self.damping
            slope *= ahead[slab]
            slope += slope
            slope += laplacian(self.bent, slab, problem.z_scale)
            slope /= curvature
            slope *= self.step
            # A root that changed its sign would leave a dark crack.
            new = np.abs(np.subtract(ahead[slab], slope, out=slope), out=self.previous[slab])
            return energy(np.subtract(new, s[slab], out=slope)), energy(new)

        blur.spread(extrapolate)
        blur.reply(compare)
        blur.over_slabs(bend, blur.frame[0])
        moved, size = np.sum(blur.gather(descend), axis=0)
        self.s, self.previous = self.previous, s
        if reviewing and math.isfinite(moved):
            self._review(np.concatenate([notes[key] for key in sorted(notes)], axis=1))
        return math.sqrt(moved / size) if size else 0.0

    def _noted(self, slab: slice, error: Array, variance: Array) -> Array:
        """Return each cell's sum of samples, level, misfit without and with outliers, roughness and freedom."""
        x, weights = self.ahead[slab][self.inside] ** 2, self.weights[self.inside[1:]]
        rough = laplacian(self.ahead, slab, self.problem.z_scale)[self.inside] ** 2
        squares = error * error / variance
        terms = (
            np.ones_like(x),
            x - error,
            np.minimum(squares, _OUTLIER * self.misfit),
            squares,
            rough,
            self._freedom(4 * x / (variance * weights)),
        )
        return np.stack([_cell_sums(self._counted(slab, term)) for term in terms]).astype(np.float64)

    def _review(self, notes: Array) -> None:
        """Move the floor to where the emptiest cells are, and λ to what the evidence asks."""
        problem = self.problem
        if problem.floating:
            starts = np.arange(max(notes.shape[1] // _CELL_DEPTH, 1)) * _CELL_DEPTH
            samples, levels = np.add.reduceat(notes[:2], starts, axis=1)
            rise = float(np.quantile((levels / np.maximum(samples, 1))[samples > samples.max() / 8], _EMPTY_SHARE))
            rise = max(rise, float(problem.lowest.max()) - self.raised)
            problem.data[...] -= rise
            self.raised += rise
            self.variance = np.maximum(self.variance + problem.gain * rise, problem.variance / 4)
        samples, _, misfit, whole_misfit, rough, freedom = notes.sum(axis=1)
        self.misfit = float(misfit.sum() / max(samples.sum() - freedom.sum(), samples.sum() / 4)) + 1e-12
        if problem.weight is None:
            noise = max(self.misfit, problem.grain if problem.grain > WHITE_GRAIN else _LEAST_MISFIT)
            self._reweigh(freedom, rough, np.maximum(box_mean(whole_misfit, 1) / (box_mean(samples, 1) + 1), noise))
        self.sharpness = float(self.stiffness[::_CELL_DEPTH, ::_CELL, ::_CELL].max()) / self.weight

    def _reweigh(self, freedom: Array, rough: Array, noise: Array) -> None:
        freedom, rough = (box_mean(each, 1) + 1e-12 * each.mean() + 1e-30 for each in (freedom, rough))
        logs = (1 - _SHARED) * np.log(freedom / rough) + _SHARED * math.log(freedom.sum() / rough.sum())
        logs += np.log(_TRUST * self.problem.smooth * noise)
        # Beyond these, the steps would be too short to matter, or float32 too coarse.
        typical = math.log(float(self.stiffness[::_CELL_DEPTH, ::_CELL, ::_CELL].max()))
        logs = logs.clip(typical - 20, typical + 1)
        self.weight = math.exp(float(np.average(logs, weights=freedom))) / 2
        blur, matrices = self.problem.blur, []
        for cells, length, side in zip(logs.shape, blur.size[1:], blur.frame[1:], strict=True):
            # The margin lies between the last cell and the first.
            share = ((np.arange(side) - length) / max(side - length, 1)).clip(0)[:, None].astype(np.float32)
            matrices.append((1 - share) * interpolation(cells, _CELL, np.arange(side)) + share * np.eye(1, cells))
        self.weights = np.exp(enlarged(logs, *matrices)).astype(self.s.dtype)
        self.damping = self.reach * self.weights

    def _refine(self) -> None:
        blur, z_scale = self.problem.blur, self.problem.z_scale
        seen, contrasts = tuple(map(slice, blur.size)), band_contrasts(blur, z_scale)
        fitted = Fitted(self.s[seen], self.stiffness[seen], self.weights[seen[1:]], contrasts, z_scale)
        refine(fitted, self.problem.views, self.previous[seen])

    def _with_all_light(self) -> Array:
        """Return the picture after one step of Richardson-Lucy, which gives back the light that the penalty took."""
        blur, x = self.problem.blur, np.square(self.s, out=self.ahead)
        # Noise reaches this far under the floor, and is light to be kept too.
        pedestal = np.zeros(blur.frame[1:], x.dtype)
        room = np.minimum(3 * self.deviation * self.problem.grain**0.5, self.raised - self.problem.lowest)
        pedestal[self.inside[1:]] = np.maximum(room, 1e-3 * self.deviation)

        def ratio(slab: slice, light: Array) -> Array:
            error = self._error(slab, light)
            # Only the light of a neighbourhood is to come back, and not each sample's noise.
            error, light = (box_mean(each, _NEIGHBOURHOOD) for each in (error, light + pedestal[self.inside[1:]]))
            return np.asarray(np.minimum(box_mean(error / np.maximum(light, 1e-3 * self.deviation), _NEIGHBOURHOOD), 1))

        def scale(slab: slice, excess: Array) -> None:
            x[slab] -= (x[slab] + pedestal) * np.minimum(excess / np.maximum(self.seen[slab], 1e-3), 1)

        blur.spread(lambda slab: x[slab])
        blur.reply(ratio)
        blur.gather(scale)
        inside = x[tuple(map(slice, blur.size))]
        return np.asarray(inside + (self.raised + self._lost_haze(inside)))

    def _lost_haze(self, x: Array) -> float:
        """A faint haze fits as well beyond a volume as in it. Return the level at which as much enters as leaves."""
        if len(x) == 1:
            return 0.0
        data, known, most = self.problem.data, self.problem.known, _FAINT_HAZE * self.deviation
        where, count = (True, x.size) if known is None else (known, max(int(known.sum()), 1))
        lost = data.sum(dtype=float, where=where) - x.sum(dtype=float, where=where)
        return float(np.clip(lost / count, -most, most))


def _freedom_curve(blur: SlabBlur, z_scale: float) -> Callable[[Array], Array]:
    """Return a function from a voxel's precision over 2λ to the share of its frequencies that the data decide."""
    picks = np.random.default_rng(0).integers(blur.transfer.size, size=4096)
    bending = laplacian_spectrum(blur.frame, np.dtype(np.float32), (z_scale, 1.0, 1.0)).ravel()[picks] ** 2
    passed = np.abs(blur.transfer.ravel()[picks]) ** 2 / (bending + 1e-12)
    octaves = np.arange(-128, 129)
    strengths = 2.0 ** (octaves[:, None] + 0.5) * passed
    shares = (strengths / (strengths + 1)).mean(axis=1).astype(blur.dtype)

    def freedom(precision: Array) -> Array:
        bits = precision.astype(np.float32, copy=False).view(np.int32)
        return np.asarray(shares[(bits >> 23 & 255) + 1])  # by the float's exponent

    return freedom


def frame_for(size: Shape, taps: Shape, roomy: bool) -> Shape:
    """Return a frame with free borders. Unless `roomy`, the two sides share the far part of their margins."""
    least = [length + math.ceil((reach - 1) * (1 if roomy else 0.62)) for length, reach in zip(size, taps, strict=True)]
    return (fast_size(least[0], 4) if least[0] > 1 else 1, *(fast_size(side + 2) for side in least[1:]))
