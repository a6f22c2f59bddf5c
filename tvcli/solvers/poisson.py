"""Counts above a floor, restored in a square-root parametrisation, which keeps them positive.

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
from tvcli.core.resampling import cell_weights, resampled
from tvcli.errors import DivergenceError
from tvcli.solvers.driver import Step

# The constants of this module were tuned by trial, on the drawn specimens of benchmarks/volumes.py.

# In voxels: the side and the depth of the cells in which the floor and λ are judged.
_CELL = 16
_CELL_DEPTH = 4
# The iteration at which they are first judged, and the iterations between one time and the next.
_FIRST_REVIEW = 10
_REVIEW_EVERY = 5
# The levels of empty cells are taken to scatter at most this many times as much as the data's.
_MOST_SCATTER = 1.25
# The error in x is least at this share of the evidence's λ.
_EVIDENCE_FACTOR = 0.8
# The share that the whole picture has in the log of a local λ.
_GLOBAL_SHARE = 0.5
# The length of a step, in steps of Richardson-Lucy. If it diverges, the fit starts anew with shorter ones.
_STEP = 1.15
_ATTEMPTS = 3
_SHORTENING = 2.5
# Between these heights above the floor, in lifts and after a matched filter, a point comes to be surely there.
_SURE_POINT = (0.4, 1.2)
# A proposal is taken whole if it moves the blurred picture by this share of the noise in its degrees of freedom.
_MOVE_ALLOWED = 0.45
# Those are at least this share of the samples. Among single photons the fit has more than it counts.
_LEAST_FREEDOM = 0.01
# In pixels: the radius over which flux is given back.
_FLUX_RADIUS = 4
# In deviations of the noise: the pedestal that shares in it, for each step. Over the first, spots take back their own
# error. Noise reaches as far under the floor as the second, and is light to be kept too.
_PEDESTALS = (0.1, 3.0)
# In photons: under less, single photons would become spots.
_LEAST_PEDESTAL = 0.3
# In deviations of the noise: the most haze that is given back.
_FAINT_HAZE = 0.05
# Misfits beyond this many variances are a PSF's error at a bright star, or a cosmic ray, and not noise.
_OUTLIER = 9.0
# In variances of the noise. A closer fit than this has taken in noise.
_LEAST_MISFIT = 0.9
# The samples that are left out at first, to see how well they are predicted: for this share of the iterations that are
# due, and at most for so many.
LEFT_OUT = (slice(None), slice(3, None, 11), slice(5, None, 13))
_SHARE_LEFT_OUT = 0.5
_LONGEST_LEFT_OUT = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class CountProblem:
    """One channel of a window, as (slices, rows, columns).

    Attributes:
        blur: K.
        data: f. If the floor floats, the fit changes it in place.
        known: Where samples count, if not everywhere.
        saturated: Where they only bound the light from below, if anywhere.
        clipped: Where they only bound it from above, if anywhere.
        variance: V, for each row and column or for all.
        gain: The rise of the variance with the light.
        grain: The factor on the variance at the frequencies that a restoration raises: 1 for white noise.
        lowest: The level under which there can be no light, for each row and column or for all.
        z_scale: The factor on differences between slices.
        floor_floats: The fit moves the floor to where the emptiest parts are.
        highest: The level above which it may not move, since darker detail lies there.
        weight: λ, or None to find it.
        smooth: The factor on a λ that is found.
    """

    blur: SlabBlur
    data: Array
    known: Mask | None
    saturated: Mask | None
    clipped: Mask | None = None
    variance: Array
    gain: float
    grain: float
    lowest: Array
    z_scale: float
    floor_floats: bool
    highest: float = math.inf
    weight: float | None
    smooth: float


Schedule = Callable[[float], int]
Stopper = Callable[["PoissonFit", Step], bool]


def fit_counts(problem: CountProblem, due: Schedule, should_stop: Stopper) -> "PoissonFit":
    """Fit the counts, with shorter steps if the first diverge.

    Args:
        problem: What to fit.
        due: Gives the number of iterations to run, from the fit's `sharpness`.
        should_stop: Gets the fit and its last step after each iteration, and may add to the step. It is not timed.
    """
    data = problem.data.copy() if problem.floor_floats else None
    for attempt in range(_ATTEMPTS):
        with np.errstate(over="ignore", invalid="ignore"):
            fit = PoissonFit(problem, _STEP / _SHORTENING**attempt)
            if fit.run(due, should_stop):
                return fit
        del fit  # before the next takes as much memory
        if data is not None:
            problem.data[...] = data
    raise DivergenceError("the fit of counts diverged; check that the PSF has no large negative values")


def _empty_level(levels: Array, scatter: float) -> float:
    """Return the level of the emptiest cells, without the `scatter` that noise gives a cell's mean.

    Under a floor that is a little too low, points would draw the light that lies above it from all around them.
    """
    least, low, middle = np.quantile(levels, [0.023, 0.16, 0.5]).tolist()
    # In noise alone, the first two are 2 and 1 deviations under the level.
    return float(min(least + 2 * min(low - least, _MOST_SCATTER * scatter), middle))


def _censored(error: Array) -> Array:
    """Return the expected error, in deviations, of a sample that was clipped from below, given that of its limit.

    That is the normal distribution's hazard function, which a parabola and a line follow closely.
    """
    return np.asarray((error + 2.5).clip(0, 4) ** 2 / 8 + (error - 1.5).clip(0))


def _cell_sums(image: Array) -> Array:
    """Sum over squares of the last two axes. The last square of a row or column takes what is left."""
    for axis in (-2, -1):
        image = np.add.reduceat(image, np.arange(max(image.shape[axis] // _CELL, 1)) * _CELL, axis)
    return image


class PoissonFit:
    """The state of a fit. Its arrays cover the blur's padded domain, with the picture in their corner.

    Attributes:
        root: s.
        sensitivity: Kᵀ1, the share of each voxel's light that is observed.
        curvature: A bound on the diagonal of the data term's Hessian in s.
        weights: 2λ, for each row and column.
        weight: The typical λ.
        raised: How far the floor has moved up.
        sharpness: The largest curvature over λ. The larger it is, the more iterations the fit needs.
        history: A step for each iteration.
        left_out_errors: Kx − f at `LEFT_OUT`, before the fit saw those samples.
        is_on_schedule: All the iterations that are due have run.
    """

    def __init__(self, problem: CountProblem, step: float) -> None:
        blur, data = problem.blur, problem.data
        self.problem, self._step = problem, step
        self.history: list[Step] = []
        self.raised, self.sharpness, self.is_on_schedule = 0.0, 0.0, False
        self.left_out_errors, self._leaves_out = np.zeros_like(data[LEFT_OUT]), True
        self._variance, self._misfit, self._degrees_of_freedom = problem.variance, math.inf, float(data.size)
        self._inside = (slice(None), *map(slice, blur.output_shape[1:]))
        self._deviation = float(np.sqrt(problem.variance.mean()))
        self.sensitivity = blur.adjoint_of(lambda slab: self._counted(slab, np.ones_like(data[slab])))
        np.maximum(self.sensitivity, 0, out=self.sensitivity)

        def sample_curvature(slab: slice) -> Array:
            light = 1.5 * (np.maximum(data[slab], 0) + self._deviation)
            return self._counted(slab, 4 * light / (self._variance + problem.gain * light))

        self.curvature = blur.adjoint_of(sample_curvature)
        typical = 4 * self._deviation / (self._deviation**2 + problem.gain * self._deviation)
        np.maximum(self.curvature, 0.01 * typical, out=self.curvature)

        self.root = blur.adjoint_of(lambda slab: self._counted(slab, data[slab]))
        mean = max(float(self.root.mean()), 0.0)
        self.root = np.sqrt(
            (np.maximum(self.root, 0) + 0.01 * mean) / (self.sensitivity + 0.01) + 0.05 * self._deviation
        )
        self._previous, self._ahead, self._bent = self.root.copy(), np.empty_like(self.root), np.empty_like(self.root)

        self.weight = problem.weight or 1e-3 * typical
        self.weights = np.full(blur.input_shape[1:], 2 * self.weight, data.dtype)
        # The largest eigenvalue of LᵀL.
        self._bending = (8 + (4 * problem.z_scale**2 if blur.input_shape[0] > 1 else 0)) ** 2
        self._damping = self._bending * self.weights
        self._freedom = _freedom_curve(blur, problem.z_scale)

    def run(self, due: Schedule, should_stop: Stopper) -> bool:
        """Iterate as `fit_counts` says. Return False if the steps prove too long."""
        started, least = time.perf_counter(), math.inf
        while True:
            count = len(self.history)
            change = self._advance(count / (count + 3), count >= _FIRST_REVIEW and count % _REVIEW_EVERY == 0)
            least = min(least, change)
            if not change < (min(max(30 * least, 0.03), 0.3) if count > _FIRST_REVIEW else math.inf):
                return False
            paused = time.perf_counter()
            self.history.append({"iteration": count + 1, "change": change, "seconds": paused - started})
            self._leaves_out &= count < min(_SHARE_LEFT_OUT * due(self.sharpness), _LONGEST_LEFT_OUT)
            self.is_on_schedule = len(self.history) >= due(self.sharpness)
            if should_stop(self, self.history[-1]) or self.is_on_schedule:
                return True
            started += time.perf_counter() - paused

    @property
    def scratch(self) -> Array:
        """An array of the picture's size, which is free to use once the fit has run."""
        return np.asarray(self._previous[tuple(map(slice, self.problem.blur.output_shape))])

    def intensity(self) -> Array:
        """Return the picture so far, as light above the first floor."""
        return np.asarray(self.root[tuple(map(slice, self.problem.blur.output_shape))] ** 2 + self.raised)

    def _counted(self, slab: slice, values: Array) -> Array:
        return values if self.problem.known is None else values * self.problem.known[slab]

    def map_residual(self, work: Callable[[slice, Array, Array], None]) -> None:
        """Give `work` each slab, its Kx − f and the noise's deviation. That costs about an iteration."""

        def measure(slab: slice, light: Array) -> Array:
            error = self._error(slab, light)
            work(slab, error, np.sqrt(self._variance + self.problem.gain * light))
            return error

        self.problem.blur.start_forward(lambda slab: self.root[slab] ** 2)
        self.problem.blur.map_residual(measure)

    def objective_and_residual(self) -> Step:
        """Return them for the picture so far."""
        problem, sums = self.problem, {}

        def measure(slab: slice, error: Array, deviation: Array) -> None:
            sums[slab.start] = energy(error), energy(error / deviation)

        self.map_residual(measure)
        squares, misfit = np.sum([sums[key] for key in sorted(sums)], axis=0)
        penalty = energy(laplacian(self.root, slice(None), problem.z_scale) * np.sqrt(self.weights))
        return {"objective": float(misfit + penalty) / 2, "residual": math.sqrt(squares)}

    def _error(self, slab: slice, light: Array) -> Array:
        """Return Kx − f where it counts. Rounding may have left `light` below 0, which is mended in place."""
        np.maximum(light, 0, out=light)
        error = light - self.problem.data[slab]
        if self.problem.saturated is not None:
            np.minimum(error, 0, out=error, where=self.problem.saturated[slab])
        if self.problem.clipped is not None:
            np.copyto(error, self._deviation * _censored(error / self._deviation), where=self.problem.clipped[slab])
        return self._counted(slab, error)

    def _advance(self, momentum: float, reviewing: bool) -> float:
        """Take a step, and return its size over that of s."""
        problem, blur, s, ahead, notes = self.problem, self.problem.blur, self.root, self._ahead, {}

        def extrapolate(slab: slice) -> Array:
            point = np.subtract(s[slab], self._previous[slab], out=ahead[slab])
            point *= momentum
            point += s[slab]
            return np.asarray(point * point)

        def compare(slab: slice, light: Array) -> Array:
            error = self._error(slab, light)
            if self._leaves_out:
                self.left_out_errors[slab] = error[LEFT_OUT]
                error[LEFT_OUT] = 0
            light *= problem.gain
            light += self._variance
            if reviewing:
                notes[slab.start] = self._noted(slab, error, light)
            error /= light
            return error

        def bend(slab: slice) -> None:
            np.multiply(laplacian(ahead, slab, problem.z_scale), self.weights, out=self._bent[slab])

        def descend(slab: slice, slope: Array) -> tuple[float, float]:
            # Far from the data, the square adds curvature of its own.
            curvature = np.abs(slope)
            curvature *= 4
            curvature += self.curvature[slab]
            curvature += self._damping
            slope *= ahead[slab]
            slope += slope
            slope += laplacian(self._bent, slab, problem.z_scale)
            slope /= curvature
            slope *= self._step
            # A root that changed its sign would leave a dark crack.
            new = np.abs(np.subtract(ahead[slab], slope, out=slope), out=self._previous[slab])
            return energy(np.subtract(new, s[slab], out=slope)), energy(new)

        blur.start_forward(extrapolate)
        blur.map_residual(compare)
        blur.over_slabs(bend, blur.input_shape[0])
        moved, size = np.sum(blur.finish_adjoint(descend), axis=0)
        self.root, self._previous = self._previous, s
        if reviewing and math.isfinite(moved):
            self._review(np.concatenate([notes[key] for key in sorted(notes)], axis=1))
        return math.sqrt(moved / size) if size else 0.0

    def _noted(self, slab: slice, error: Array, variance: Array) -> Array:
        """Return each cell's sums: samples, level, misfit without and with outliers, roughness, degrees of freedom."""
        x, weights = self._ahead[slab][self._inside] ** 2, self.weights[self._inside[1:]]
        rough = laplacian(self._ahead, slab, self.problem.z_scale)[self._inside] ** 2
        squares = error * error / variance
        terms = (
            np.ones_like(x),
            x - error,
            np.minimum(squares, _OUTLIER * self._misfit),
            squares,
            rough,
            self._freedom(4 * x / (variance * weights)),
        )
        return np.stack([_cell_sums(self._counted(slab, term)) for term in terms]).astype(np.float64)

    def _review(self, notes: Array) -> None:
        """Move the floor to where the emptiest cells are, and λ to what the evidence asks."""
        problem = self.problem
        if problem.floor_floats:
            starts = np.arange(max(notes.shape[1] // _CELL_DEPTH, 1)) * _CELL_DEPTH
            samples, levels = np.add.reduceat(notes[:2], starts, axis=1)
            is_filled = samples > samples.max() / 8
            scatter = self._deviation * math.sqrt(problem.grain / float(np.median(samples[is_filled])))
            rise = _empty_level(levels[is_filled] / samples[is_filled], scatter)
            rise = min(rise, problem.highest - self.raised)
            rise = max(rise, float(problem.lowest.max()) - self.raised)
            problem.data[...] -= rise
            self.raised += rise
            self._variance = np.maximum(self._variance + problem.gain * rise, problem.variance / 4)
        samples, _, misfit, whole_misfit, rough, freedom = notes.sum(axis=1)
        self._degrees_of_freedom = float(freedom.sum())
        self._misfit = float(misfit.sum() / max(samples.sum() - freedom.sum(), samples.sum() / 4)) + 1e-12
        if problem.weight is None:
            noise = max(self._misfit, problem.grain if problem.grain > 1 else _LEAST_MISFIT)
            self._reweigh(freedom, rough, np.maximum(box_mean(whole_misfit, 1) / (box_mean(samples, 1) + 1), noise))
        self.sharpness = float(self.curvature[::_CELL_DEPTH, ::_CELL, ::_CELL].max()) / self.weight

    def _reweigh(self, freedom: Array, rough: Array, noise: Array) -> None:
        freedom, rough = (box_mean(each, 1) + 1e-12 * each.mean() + 1e-30 for each in (freedom, rough))
        logs = (1 - _GLOBAL_SHARE) * np.log(freedom / rough) + _GLOBAL_SHARE * math.log(freedom.sum() / rough.sum())
        logs += np.log(_EVIDENCE_FACTOR * self.problem.smooth * noise)
        # Beyond these, the steps would be too short to matter, or float32 too coarse.
        typical = math.log(float(self.curvature[::_CELL_DEPTH, ::_CELL, ::_CELL].max()))
        logs = logs.clip(typical - 20, typical + 1)
        self.weight = math.exp(float(np.average(logs, weights=freedom))) / 2
        blur, matrices = self.problem.blur, []
        for cells, length, side in zip(logs.shape, blur.output_shape[1:], blur.input_shape[1:], strict=True):
            # The margin lies between the last cell and the first.
            share = ((np.arange(side) - length) / max(side - length, 1)).clip(0)[:, None].astype(np.float32)
            matrices.append((1 - share) * cell_weights(cells, _CELL, np.arange(side)) + share * np.eye(1, cells))
        self.weights = np.exp(resampled(logs, *matrices)).astype(self.root.dtype)
        self._damping = self._bending * self.weights

    def move_towards(self, proposal: Array) -> None:
        """Take a root of the picture's size, as far as the data allow.

        In what the data see, the truth differs from the fit by about the noise in each degree of freedom. A proposal
        that differs by more is wrong by the rest, and gets that much less weight.
        """
        blur, inside, sums = self.problem.blur, tuple(map(slice, proposal.shape)), {}
        change = self._bent
        change.fill(0)
        np.subtract(proposal**2, self.root[inside] ** 2, out=change[inside])

        def measure(slab: slice, seen: Array) -> Array:
            variance = self._variance + self.problem.gain * np.maximum(self.problem.data[slab], 0)
            # The last step gives back the flux, so a change of that does no harm.
            detail = seen - box_mean(seen, _FLUX_RADIUS)
            sums[slab.start] = energy(self._counted(slab, detail / np.sqrt(variance)))
            return seen

        blur.start_forward(change.__getitem__)
        blur.map_residual(measure)
        moved = sum(sums[key] for key in sorted(sums))
        allowed = (
            _MOVE_ALLOWED
            * max(self._degrees_of_freedom, _LEAST_FREEDOM * proposal.size)
            * max(self._misfit, _LEAST_MISFIT)
        )
        proposal -= self.root[inside]
        self.root[inside] += allowed / moved * proposal if moved > allowed else proposal

    def refit_sure_points(self, lift: float) -> None:
        """Give the points that plainly stand above the floor their least-squares brightness.

        The penalty takes light from each, as a soft threshold does, and so does a floor that stood too high by `lift`,
        which is let down again.
        """
        blur = self.problem.blur
        self.problem.data[...] += lift
        self.raised -= lift
        light = blur.forward(self.root[None] ** 2)[0]
        matched = blur.adjoint_of(lambda slab: self._counted(slab, light[slab]))
        missed = -blur.adjoint_of(lambda slab: self._error(slab, light[slab]))
        sureness = np.interp(matched / lift, _SURE_POINT, (0, 1))
        self.root *= np.sqrt(1 + sureness * (missed / np.maximum(matched, _SURE_POINT[0] * lift)).clip(-0.5))

    def intensity_with_all_flux(self) -> Array:
        """Return the picture after steps of Richardson-Lucy, which give back the flux that the penalty took."""
        x = np.square(self.root, out=self._ahead)
        for deviations in _PEDESTALS:
            self._restore_flux(x, deviations)
        inside = x[tuple(map(slice, self.problem.blur.output_shape))]
        return np.asarray(inside + (self.raised + self._lost_haze(inside)))

    def _restore_flux(self, x: Array, deviations: float) -> None:
        """Take a step in place. The light under the floor, down to so many deviations of the noise, shares in it."""
        problem, blur = self.problem, self.problem.blur
        pedestal = np.zeros(blur.input_shape[1:], x.dtype)
        depth = max(deviations * self._deviation * problem.grain**0.5, _LEAST_PEDESTAL * problem.gain)
        pedestal[self._inside[1:]] = np.maximum(np.minimum(depth, self.raised - problem.lowest), 1e-3 * self._deviation)

        def ratio(slab: slice, light: Array) -> Array:
            # An earlier step may have taken light from under the floor.
            below = np.minimum(light, 0)
            error = self._error(slab, light) + self._counted(slab, below)
            light += below
            # Only the light of a neighbourhood is to come back, and not each sample's noise.
            error, light = (box_mean(each, _FLUX_RADIUS) for each in (error, light + pedestal[self._inside[1:]]))
            return np.asarray(np.minimum(box_mean(error / np.maximum(light, 1e-3 * self._deviation), _FLUX_RADIUS), 1))

        def scale(slab: slice, excess: Array) -> None:
            x[slab] -= (x[slab] + pedestal) * np.minimum(excess / np.maximum(self.sensitivity[slab], 1e-3), 1)

        blur.start_forward(lambda slab: x[slab])
        blur.map_residual(ratio)
        blur.finish_adjoint(scale)

    def _lost_haze(self, x: Array) -> float:
        """A faint haze fits as well beyond a volume as in it. Return the level at which as much enters as leaves."""
        if len(x) == 1:
            return 0.0
        data, known, most = self.problem.data, self.problem.known, _FAINT_HAZE * self._deviation
        where, count = (True, x.size) if known is None else (known, max(int(known.sum()), 1))
        lost = data.sum(dtype=float, where=where) - x.sum(dtype=float, where=where)
        return float(np.clip(lost / count, -most, most))


def _freedom_curve(blur: SlabBlur, z_scale: float) -> Callable[[Array], Array]:
    """Return a function from a voxel's precision over 2λ to the share of its frequencies that the data decide."""
    picks = np.random.default_rng(0).integers(blur.transfer.size, size=4096)
    bending = laplacian_spectrum(blur.input_shape, np.dtype(np.float32), (z_scale, 1.0, 1.0)).ravel()[picks] ** 2
    passed = np.abs(blur.transfer.ravel()[picks]) ** 2 / (bending + 1e-12)
    octaves = np.arange(-128, 129)
    strengths = 2.0 ** (octaves[:, None] + 0.5) * passed
    shares = (strengths / (strengths + 1)).mean(axis=1).astype(blur.dtype)

    def freedom(precision: Array) -> Array:
        bits = precision.astype(np.float32, copy=False).view(np.int32)
        return np.asarray(shares[(bits >> 23 & 255) + 1])  # by the float's exponent

    return freedom


def domain_for(size: Shape, taps: Shape, roomy: bool) -> Shape:
    """Return a padded domain with free borders. Unless `roomy`, the two sides share the far part of their margins."""
    least = [length + math.ceil((reach - 1) * (1 if roomy else 0.62)) for length, reach in zip(size, taps, strict=True)]
    return (fast_size(least[0], 4) if least[0] > 1 else 1, *(fast_size(side + 2) for side in least[1:]))
