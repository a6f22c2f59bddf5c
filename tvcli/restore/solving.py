"""Solve one tile according to a plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.frames import Frame
from tvcli.core.metrics import Comparison
from tvcli.core.plane import Patch, Plane, Window
from tvcli.core.problem import Problem
from tvcli.estimate.noise.impulses import spikes
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.survey import Survey
from tvcli.restore import auto, models
from tvcli.restore.passes.starts import settled_start
from tvcli.restore.plan import Plan
from tvcli.restore.result import Watch
from tvcli.restore.samples import store
from tvcli.restore.tiles import Tile
from tvcli.solvers.driver import Solution, Step, solve


@dataclass(frozen=True, eq=False)
class Fringe:
    """A tile's pixels in a neighbour's core, and the share that they get there."""

    window: Window
    pixels: Array
    share: Array

    def fade_into(self, plane: Array) -> None:
        theirs = plane[self.window].astype(np.result_type(plane.dtype, np.float32))
        store(theirs + self.share * (self.pixels - theirs), plane[self.window])


@dataclass(frozen=True)
class Solved:
    """What is left of a tile once its pixels are stored. The counts are of samples."""

    converged: bool
    history: list[Step]
    clipped: int = 0
    spikes: int = 0
    fringes: Sequence[Fringe] = ()


@dataclass(frozen=True, eq=False)
class TileJob:
    """`reference` is the plane's truth, which only the history sees."""

    plane: Plane
    tile: Tile
    plan: Plan
    watch: Watch
    reference: Array | None
    progress: Callable[[float], None]

    def run(self, target: Array) -> Solved:
        """Restore the tile's core into `target`, which may have more channels than a grey plane."""
        plane, plan, core = self.plane, self.plan, self.tile.core
        if not plane.known_count:
            target[...] = plane.pixels[core]
            return Solved(True, [])
        patch = plane.patch(
            self.tile.window, plan.units, np.float64 if plane.pixels.dtype == np.float64 else np.float32
        )
        frame, stray = Frame.around(patch.size, plan.kernel, plan.request.periodic), 0
        if plan.request.model == "auto":
            assert plan.found is not None
            # Exactly as the patch has them, or no sample would count as clipped.
            low, high = plan.units.solved(plane.extremes, patch.image.dtype.type).tolist()
            found = replace(plan.found, limits=(low, high))
            patch = without_impulses(patch, found.impulses, found.limits, plan.kernel, plan.request.periodic)
            spiked = spikes(patch.image, plan.kernel, found.level.sigma)
            solution = self._automatic(patch.without(spiked), frame, found)
            stray = count(spiked[:, *self.tile.within(core)])
        else:
            solution = self._named(patch, frame)
        image, fringes = frame.crop(solution.image), []
        clipped = self._store(image, core, target)
        for window, share in self.tile.fringes():
            pixels = np.empty((*plane.pixels[window].shape[:2], target.shape[-1]), target.dtype)
            self._store(image, window, pixels)
            fringes.append(Fringe(window, pixels, share))
        self.progress(1.0)
        return Solved(solution.converged or plan.counted, solution.history, clipped, stray, fringes)

    def _store(self, image: Array, part: Window, target: Array) -> int:
        """Store what the solved window has for a part of the plane, and return how many samples were clipped."""
        values = self.plan.units.stored(image[:, *self.tile.within(part)], self.plane.pixels.dtype)
        if self.plan.keeps_known:
            known = self.plane.known(part)
            np.copyto(np.moveaxis(values, 0, -1), self.plane.pixels[part], where=True if known is None else known)
        return sum(store(values[c % len(values)], target[..., c]) for c in range(target.shape[-1]))

    def _automatic(self, patch: Patch, frame: Frame, found: Survey) -> Solution:
        def tick() -> None:
            self.progress(0.0)

        request = self.plan.request
        problem = auto.pose(patch, frame, self.plan.kernel, found, self.plan.weight_for(1), request.tv == "iso")
        solution = self._solve(replace(problem, start=settled_start(problem, patch, frame, self.plan.kernel)), frame)
        if (start := auto.past_highlights(problem, solution.image, found.level.sigma, tick)) is not None:
            solution = self._solve(replace(problem, start=start), frame)
        x = auto.finish(problem, solution.image, patch, frame, found, request.smooth, tick)
        return replace(solution, image=problem.blur.to_data(x))

    def _named(self, patch: Patch, frame: Frame) -> Solution:
        request = self.plan.request
        weight = self.plan.weight_for(count(patch.counted) / self.plane.known_count)
        image = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        terms = models.fidelity_of(request, weight), models.prior_of(request)
        problem = frame.problem(image, patch.weights, self.plan.kernel, *terms)
        solution = self._solve(problem, frame)
        if request.fit == "kl" and request.mu is None:
            return replace(solution, image=_keeping_brightness(problem, solution.image))
        return solution

    def _solve(self, problem: Problem, frame: Frame) -> Solution:
        plan, ratio = self.plan, self.plan.units.scale / self.plan.white
        if plan.found is not None or self.tile.window != self.tile.core:
            problem = replace(problem, span=self.plane.natural_units.scale / plan.units.scale)

        def measure(solved: Problem, x: Array) -> Step:
            step = {"objective": solved.objective(x) * ratio, "residual": solved.residual(x) * ratio}
            if self.reference is not None:
                stored = np.moveaxis(plan.units.stored(frame.crop(solved.blur.to_data(x.copy())), x.dtype), 0, -1)
                truth = self.reference[self.tile.window]
                both = Comparison(truth, np.broadcast_to(stored, truth.shape), self.watch.reference_white, plan.white)
                step["psnr"] = both.errors()["psnr"]
            return step

        def report(step: Step) -> None:
            # The change falls roughly as the iteration's square.
            nearness = (plan.tol / step["change"]) ** 0.5 if step["change"] else 0.0
            self.progress(max(step["iteration"] / plan.max_iter, nearness))

        return solve(
            problem,
            plan.request.solver,
            plan.request.parameters,
            tol=plan.tol,
            max_iter=plan.max_iter,
            progress=report,
            measure=measure if self.watch.trace else None,
        )


def _keeping_brightness(problem: Problem, x: Array) -> Array:
    """At the optimum, TV has taken TV(x)/μ from the total count. Give it back."""
    weights = 1 if problem.weights is None else problem.weights
    predicted, observed = (
        float(np.sum(image * weights, dtype=np.float64)) for image in (problem.blur.apply(x), problem.data)
    )
    return x * (observed / predicted) if predicted > 0 else x
