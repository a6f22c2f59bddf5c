"""`auto` for measured counts, in a volume or in a plane of stars or spots: a Poisson fit above the background."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.kernels import Kernel
from tvcli.core.light import Units
from tvcli.core.metrics import Comparison
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.plane import Plane
from tvcli.core.specs import Blur
from tvcli.estimate.counts.background import CELL, Background, glows_in_the_dark, has_points
from tvcli.estimate.counts.detector import detector_of
from tvcli.estimate.survey import Survey
from tvcli.estimate.weight import Progress
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.methods.photograph import Photograph
from tvcli.restore.passes.roots import CountProblem, fit_counts, frame_for
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step

# Up to this many samples, the last tenths of a dB are cheap.
_FEW_SAMPLES, _LEAST_EFFORT = 2 << 20, 0.45
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 40, 300
_USUAL_Z_SCALE = 0.6
# Under this many deviations of its own noise, a point is not sharpened, or the sky would break into false stars.
_THRESHOLD = 2.5


class Counts(Method):
    """`weight` is 1/λ of `roots.py`, with white at 1."""

    least_overlap = 32
    keeps_light = spills = True
    offset = 0.0

    @staticmethod
    def takes(request: Request) -> bool:
        if request.model != "auto":
            return False
        return request.in_depth or (request.mu is None and not request.tunes_solver and not request.periodic)

    @staticmethod
    def arrays(request: Request) -> int:
        return 11 if request.in_depth else Method.arrays(request)

    @staticmethod
    def block_frame(size: Shape, kernel: Kernel) -> Shape:
        return frame_for(size, kernel.shape, roomy=False)

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey | None:
        return None if request.in_depth else Photograph.surveyed(plane, request, blur)

    def suits(self) -> bool:
        if self.request.in_depth:
            return True
        assert self.survey
        is_plain = self.kernel.is_identity or self.blur.linear or self.blur.regions or self.survey.impulses.share > 0.01
        plane = self.plane
        return not is_plain and plane.pixels.shape[-1] == 1 and (has_points(plane) or glows_in_the_dark(plane))

    def choose(self, progress: Progress) -> None:
        plane, request, self.survey = self.plane, self.request, None
        self.detector = detector = detector_of(plane, request.noise, self.white)
        self.units = Units(detector.dark, float(plane.extremes[1]) - detector.dark + math.sqrt(detector.variance))
        self.background = None
        if not request.in_depth:
            width = 1 / math.sqrt(self.kernel.taps.max())
            sigma = math.sqrt(detector.variance * detector.grain)
            self.background = Background.of(plane, sigma, max(CELL, round(8 * width)))
            self.background.floor[...] += _THRESHOLD * sigma * norm(self.kernel.taps)
            if plane.extremes[0] >= 0:
                np.maximum(self.background.floor, 0, out=self.background.floor)
        self.sources["noise"] = request.sources["noise"] if request.noise else "estimate"
        self.tol = request.tol or 0.0

    def _iterations(self, sharpness: float) -> int:
        """Return the schedule: a weaker penalty leaves frequencies that take longer."""
        if self.request.tol is not None:
            return self.max_iter
        effort = min(max((_FEW_SAMPLES / self.plane.pixels.size) ** (1 / 3), _LEAST_EFFORT), 1)
        return round(max(effort * min(2 * math.sqrt(sharpness), _MOST_ITERATIONS), _FEWEST_ITERATIONS))

    def _views(self) -> int:
        """Four views gain 0.1 dB over one, which is cheap in a small volume."""
        if not (self.request.in_depth and self.request.allows_networks):
            return 0
        return max(2 * _FEW_SAMPLES // self.plane.pixels.size, 1)

    def _z_scale(self) -> float:
        """Between counting by voxels and by µm, since slices are usually set as far apart as the blur allows."""
        if not self.request.in_depth:
            return 0.0
        scale = self.kernel.z_scale
        return _USUAL_Z_SCALE if scale is None else min(max(math.sqrt(scale), 0.25), 1.0)

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        plane, request, detector, window, unit = self.plane, self.request, self.detector, job.tile.window, self.units
        patch = plane.patch(window, unit, plane.precision)
        size, real = (1, *patch.size)[-3:], patch.image.dtype

        floor = np.zeros(1, real)
        if self.background:
            floor = unit.solved(self.background.over(self.background.floor, window), plane.precision)
        taps = self.kernel.taps.reshape((1, *self.kernel.shape)[-3:])
        frame = size if request.periodic else frame_for(size, taps.shape, roomy=plane.pixels.size <= _FEW_SAMPLES)
        saturated = plane.pixels[window].reshape(size) >= detector.ceiling
        problem = CountProblem(
            SlabBlur(taps, size, frame, real),
            np.subtract(patch.image, floor, out=patch.image).reshape(size),
            None if patch.known is None else patch.known.reshape(size),
            saturated if saturated.any() else None,
            (detector.variance_at(unit.stored(floor, np.dtype(float))) / unit.scale**2).astype(real),
            detector.gain / unit.scale,
            detector.grain,
            np.asarray((-unit.offset / unit.scale if plane.extremes[0] >= 0 else -np.inf) - floor, real),
            self._z_scale(),
            self.background is None,
            request.mu and unit.scale / self.white / request.mu,
            request.smooth,
            self._views(),
        )

        def watch(step: Step, picture: Callable[[], Array], measured: Callable[[], Step], due: int) -> bool:
            if job.watch.trace:
                step |= measured()
                step["residual"] *= unit.scale / self.white
            if job.watch.trace and job.reference is not None:
                truth = job.reference[window]
                stored = unit.stored(picture() + floor, real).reshape(truth.shape)
                step["psnr"] = Comparison(truth, stored, job.watch.reference_white, self.white).errors()["psnr"]
            job.progress(step["iteration"] / min(due, self.max_iter))
            return step["change"] < self.tol or step["iteration"] >= self.max_iter

        counted = fit_counts(problem, self._iterations, watch)
        last = counted.history[-1]
        converged = last["change"] < self.tol if request.tol is not None else counted.is_finished
        found = (unit.scale / self.white / counted.weight, unit.offset + unit.scale * (counted.raised + floor.mean()))
        image = np.add(counted.image, floor, out=counted.image).reshape(patch.image.shape)
        if plane.extremes[0] >= 0:
            np.maximum(image, -unit.offset / unit.scale, out=image)
        return image, replace(Solved(converged, counted.history), found=found)

    def settle(self, solved: Sequence[Solved]) -> None:
        if found := [tile.found for tile in solved if tile.found]:
            self.weight, self.offset = np.median(found, axis=0).tolist()
        self.noise = self.request.noise or self.detector.noise(self.white, self.offset)

    def noise_in_words(self) -> str:
        detector = self.detector
        level = f"{'background' if self.background else 'offset'} {self.offset:.5g}"
        deviation = f"noise there {math.sqrt(detector.variance_at(self.offset)):.2g}"
        return ", ".join([level, deviation, *[f"gain {detector.gain:.2g}"] * bool(detector.gain)])

    noise_in_plain_words = noise_in_words

    def title(self) -> str:
        network = ", refining network" * bool(self._views())
        return f"auto (photon counts above the background, in {len(self.plane.size)}-D{network})"
