"""The iteration, and the search for the floor and λ on the way."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.operators.differences import laplacian, laplacian_spectrum
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.resampling import cell_sums
from tvcli.errors import DivergenceError
from tvcli.solvers.driver import Step
from tvcli.solvers.poisson.evidence import local_weights, over_domain
from tvcli.solvers.poisson.penalty import PenaltyGradient
from tvcli.solvers.poisson.problem import CountProblem
from tvcli.solvers.poisson.steps import allowed_variance, descend, extrapolate

# The constants of this module were tuned by trial, on the drawn scenes of benchmarks/volumes.py and structure.py.

# In voxels: the side and the depth of the cells in which the floor is judged.
_CELL = 16
_CELL_DEPTH = 4
# In pixels: the side of those in which λ is, in a plane and in a volume.
_WEIGHT_CELL_IN_PLANE = 2
_WEIGHT_CELL_IN_VOLUME = 4
# The iteration at which both are first judged, and the iterations between one time and the next.
_FIRST_REVIEW = 10
_REVIEW_EVERY = 5
# The floor is judged on this darkest share of the cells, and on those within so many times their noise of them.
_DARK_SHARE = 0.1
_DARK_SCATTERS = 5
# The levels of empty cells are taken to scatter at most this many times as much as the data's.
_MOST_SCATTER = 1.25
# Over the typical curvature: λ at the start.
_FIRST_WEIGHT = 1e-3
# Over the largest curvature: the least 2λ, beyond which float32 is too coarse.
_LEAST_WEIGHT = 2e-9
# Over that times the PSF's energy and the grain: the most. A faint spot could not grow against more.
_MOST_WEIGHT = 25.0
# In variances of the noise: the most that the PSF's error counts for. The steps are too short for more.
_MOST_ALLOWED = 30.0
# The length of a step, in steps of Richardson-Lucy.
_STEP = 1.15
# In variances of the noise. A closer fit than this has taken in noise.
LEAST_MISFIT = 0.9
# The samples that are left out at first, to see how well they are predicted: for this share of the iterations that are
# due, and at most for so many.
LEFT_OUT = (slice(None), slice(3, None, 11), slice(5, None, 13))
_SHARE_LEFT_OUT = 0.5
_LONGEST_LEFT_OUT = 60


class _Notes(NamedTuple):
    """A slab's sums for a review: over the floor's cells in each slice, over λ's cells, and over all of it."""

    samples: Array
    level: Array
    data: Array
    freedom: Array
    roughness: Array
    misfit: float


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


class PoissonFit:
    """The state of a fit. Its arrays cover the blur's padded domain, with the picture in their corner.

    Attributes:
        root: s.
        spare: An array like it. It holds the iterate before, and is free to use once the fit has run.
        curvature: A bound on the diagonal of the data term's Hessian in s.
        weights: 2λ, for each row and column.
        weight: The typical λ.
        raised: How far the floor has moved up.
        sharpness: The largest curvature over λ. The larger it is, the more iterations the fit needs.
        variance: V, above the floor as it stands. `deviation` is its typical root at the start.
        misfit: The squared residual over the noise's variance, for each sample that is not spent on the fit.
        degrees_of_freedom: How many are.
        inside: The window of the picture's rows and columns.
        history: A step for each iteration.
        left_out_errors: Kx − f at `LEFT_OUT`, before the fit saw those samples.
        is_on_schedule: All the iterations that are due have run.
    """

    def __init__(self, problem: CountProblem) -> None:
        blur, data = problem.blur, problem.data
        self.problem = problem
        self.history: list[Step] = []
        self.raised, self.sharpness, self.is_on_schedule = 0.0, 0.0, False
        self.left_out_errors, self._leaves_out = np.zeros_like(data[LEFT_OUT]), True
        self.variance, self.misfit, self.degrees_of_freedom = problem.variance, math.inf, float(data.size)
        self.inside = (slice(None), *map(slice, blur.output_shape[1:]))
        self.deviation = float(np.sqrt(problem.variance.mean()))
        self._freedom = _freedom_curve(blur, problem.z_scale)

        def sample_curvature(slab: slice) -> Array:
            light = 1.5 * (np.maximum(data[slab], 0) + self.deviation)
            return self.counted(slab, 4 * light / (self.variance + problem.gain * light))

        self.curvature = blur.adjoint_of(sample_curvature)
        typical = 4 * self.deviation / (self.deviation**2 + problem.gain * self.deviation)
        np.maximum(self.curvature, 0.01 * typical, out=self.curvature)

        self.root = blur.adjoint_of(lambda slab: self.counted(slab, data[slab]))
        mean, self.spare = max(float(self.root.mean()), 0.0), self.sensitivity()

        def start(slab: slice) -> None:
            light = (np.maximum(self.root[slab], 0) + 0.01 * mean) / (self.spare[slab] + 0.01)
            self.root[slab] = self.spare[slab] = np.sqrt(light + 0.05 * self.deviation)

        blur.over_slabs(start, len(self.root))

        self.weight = problem.weight or _FIRST_WEIGHT * typical
        self._common_weight: float | None = None
        self._weight_cell = _WEIGHT_CELL_IN_VOLUME if len(data) > 1 else _WEIGHT_CELL_IN_PLANE
        self._set_weights(np.full(blur.input_shape[1:], 2 * self.weight))

    def run(self, due: Callable[[float], int], should_stop: Callable[["PoissonFit", Step], bool]) -> None:
        """Iterate.

        Args:
            due: Gives the number of iterations to run, from the fit's `sharpness`.
            should_stop: Gets the fit and each iteration's step, and may add to the step. It is not timed.
        """
        started, least = time.perf_counter(), math.inf
        while True:
            count = len(self.history)
            with np.errstate(over="ignore", invalid="ignore"):
                change = self._advance(count / (count + 3), count >= _FIRST_REVIEW and count % _REVIEW_EVERY == 0)
            least = min(least, change)
            if not change < (min(max(30 * least, 0.03), 0.3) if count > _FIRST_REVIEW else math.inf):
                raise DivergenceError("the fit of counts diverged; check that the PSF has no large negative values")
            paused = time.perf_counter()
            self.history.append({"iteration": count + 1, "change": change, "seconds": paused - started})
            self._leaves_out &= count < min(_SHARE_LEFT_OUT * due(self.sharpness), _LONGEST_LEFT_OUT)
            self.is_on_schedule = len(self.history) >= due(self.sharpness)
            if should_stop(self, self.history[-1]) or self.is_on_schedule:
                return
            started += time.perf_counter() - paused

    @property
    def scratch(self) -> Array:
        """An array of the picture's size, which is free to use once the fit has run."""
        return np.asarray(self.spare[tuple(map(slice, self.problem.blur.output_shape))])

    def intensity(self) -> Array:
        """Return the picture so far, as light above the first floor."""
        return np.asarray(self.root[tuple(map(slice, self.problem.blur.output_shape))] ** 2 + self.raised)

    def sensitivity(self, out: Array | None = None) -> Array:
        """Return Kᵀ1, the share of each voxel's light that is observed."""
        data = self.problem.data
        shares = self.problem.blur.adjoint_of(lambda slab: self.counted(slab, np.ones_like(data[slab])), out)
        return np.asarray(np.maximum(shares, 0, out=shares))

    def counted(self, slab: slice, values: Array) -> Array:
        """Return a slab's values, with 0 where the sample is not known."""
        return values if self.problem.known is None else values * self.problem.known[slab]

    def map_residual(self, work: Callable[[slice, Array, Array], None]) -> None:
        """Give `work` each slab, its Kx − f and the deviation that is allowed there. That costs about an iteration."""

        def measure(slab: slice, light: Array) -> Array:
            error = self.error(slab, light)
            work(slab, error, np.sqrt(self._allowed_variance(light, self.root[slab])))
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

    def error(self, slab: slice, light: Array) -> Array:
        """Return Kx − f where it counts. Rounding may have left `light` below 0, which is mended in place."""
        np.maximum(light, 0, out=light)
        error = light - self.problem.data[slab]
        if self.problem.saturated is not None:
            np.minimum(error, 0, out=error, where=self.problem.saturated[slab])
        if self.problem.clipped is not None:
            np.copyto(error, self.deviation * _censored(error / self.deviation), where=self.problem.clipped[slab])
        return self.counted(slab, error)

    def _allowed_variance(self, light: Array, root: Array) -> Array:
        return allowed_variance(light, root, self.variance, self.problem.gain, self.problem.wing_error, _MOST_ALLOWED)

    def _advance(self, momentum: float, reviewing: bool) -> float:
        """Take a step, and return its size over that of s."""
        problem, blur, notes = self.problem, self.problem.blur, {}
        # The point ahead takes the place of the previous iterate, and the next iterate takes its place in turn.
        s, ahead = self.root, self.spare
        penalty = PenaltyGradient(ahead, self.weights, problem.z_scale, blur.slabs(len(ahead)))

        def compare(slab: slice, light: Array) -> Array:
            error = self.error(slab, light)
            if self._leaves_out:
                self.left_out_errors[slab] = error[LEFT_OUT]
                error[LEFT_OUT] = 0
            variance = self._allowed_variance(light, ahead[slab])
            if reviewing:
                notes[slab.start] = self._noted(slab, error, variance)
            error /= variance
            return error

        def step(slab: slice, slope: Array) -> tuple[float, float]:
            pull = penalty.over(slab)
            return descend(ahead[slab], s[slab], slope, pull, self.curvature[slab], self._damping, _STEP)

        blur.start_forward(lambda slab: extrapolate(s[slab], ahead[slab], momentum))
        blur.map_residual(compare)
        moved, size = np.sum(blur.finish_adjoint(step), axis=0)
        self.root, self.spare = self.spare, s
        if reviewing and math.isfinite(moved):
            self._review([notes[key] for key in sorted(notes)])
        return math.sqrt(moved / size) if size else 0.0

    def _noted(self, slab: slice, error: Array, variance: Array) -> _Notes:
        ahead = self.spare
        x, weights = ahead[slab][self.inside] ** 2, self.weights[self.inside[1:]]
        roughness = laplacian(ahead, slab, self.problem.z_scale)[self.inside] ** 2
        freedom = self._freedom(4 * x / (variance * weights))
        for_floor = (np.ones_like(x), x - error, self.problem.data[slab])
        samples, level, data = (cell_sums(self.counted(slab, each), (_CELL, _CELL)) for each in for_floor)
        cell = (len(x), self._weight_cell, self._weight_cell)
        freedom, roughness = (cell_sums(self.counted(slab, each), cell)[0] for each in (freedom, roughness))
        return _Notes(samples, level, data, freedom, roughness, energy(error / np.sqrt(variance)))

    def _review(self, notes: Sequence[_Notes]) -> None:
        """Move the floor to where the emptiest cells are, and λ to what the evidence asks."""
        problem = self.problem
        samples, levels, data, freedom, roughness, misfit = zip(*notes, strict=True)
        counted = np.concatenate(samples, dtype=float)
        if problem.floor_floats:
            self._move_floor(counted, np.concatenate(levels, dtype=float), np.concatenate(data, dtype=float))
        freedom_map, roughness_map = (np.sum(each, axis=0, dtype=float) for each in (freedom, roughness))
        self.degrees_of_freedom, total = float(freedom_map.sum()), float(counted.sum())
        self.misfit = sum(misfit) / max(total - self.degrees_of_freedom, total / 4) + 1e-12
        largest_curvature = float(self.curvature[::_CELL_DEPTH, ::_CELL, ::_CELL].max())
        if problem.weight is None:
            self._reweigh(freedom_map, roughness_map, largest_curvature)
        self.sharpness = largest_curvature / self.weight

    def _move_floor(self, samples: Array, levels: Array, data: Array) -> None:
        """Wings that are too heavy dig a moat round what is bright, so only the darker cells are asked."""
        problem = self.problem
        samples, levels, data = (cell_sums(each, (_CELL_DEPTH, 1, 1)) for each in (samples, levels, data))
        is_filled = samples > samples.max() / 8
        scatter = self.deviation * math.sqrt(problem.grain / float(np.median(samples[is_filled])))
        levels, data = (each[is_filled] / samples[is_filled] for each in (levels, data))
        rise = _empty_level(levels[data <= np.quantile(data, _DARK_SHARE) + _DARK_SCATTERS * scatter], scatter)
        rise = min(rise, problem.highest - self.raised)
        rise = max(rise, float(problem.lowest.max()) - self.raised)
        problem.data[...] -= rise
        self.raised += rise
        self.variance = np.maximum(self.variance + problem.gain * rise, problem.variance / 4)

    def _reweigh(self, freedom: Array, roughness: Array, largest_curvature: float) -> None:
        problem = self.problem
        noise = max(self.misfit, problem.grain if problem.grain > 1 else LEAST_MISFIT)
        weights, self._common_weight = local_weights(freedom, roughness / noise, self._common_weight)
        bounds = np.multiply(largest_curvature, (_LEAST_WEIGHT, _MOST_WEIGHT * problem.blur.energy * problem.grain))
        logs = np.log((problem.smooth * weights).clip(*bounds))
        self.weight = math.exp(float(np.average(logs, weights=freedom + 1e-30))) / 2
        self._set_weights(over_domain(logs, self._weight_cell, problem.blur.input_shape[1:]))

    def _set_weights(self, weights: Array) -> None:
        """The damping is Gershgorin's bound on the penalty's curvature, which a neighbour's weight is part of."""
        self.weights = weights.astype(self.root.dtype)
        along_z = 4 * self.problem.z_scale**2 if len(self.root) > 1 else 0
        beside = sum(np.roll(self.weights, step, axis) for step in (1, -1) for axis in (0, 1))
        self._damping = (8 + along_z) * ((4 + along_z) * self.weights + beside)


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
