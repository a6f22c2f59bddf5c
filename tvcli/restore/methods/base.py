"""What every method does, with the defaults of one that runs a solver from the registry."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.frames import Frame
from tvcli.core.kernels import Kernel
from tvcli.core.light import HEAVY_CLIPPING, Losses, Units, white_of
from tvcli.core.metrics import Comparison
from tvcli.core.plane import Patch, Plane
from tvcli.core.problem import Problem
from tvcli.core.specs import Blur
from tvcli.estimate.counts.background import is_in_counts
from tvcli.estimate.survey import Survey
from tvcli.estimate.weight import Progress, cross_validated_mu, typical_mu
from tvcli.options import RESTORING
from tvcli.restore import tiles
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.solvers.driver import Solution, Step, solve
from tvcli.solvers.registry import SOLVERS

# With fewer photons a pixel, cross-validation takes the lone counts on even black for a fine picture.
_FEWEST_PHOTONS, _FOR_FEW_PHOTONS = 1.5, 0.7
# Cross-validation on fewer samples is a lottery.
_FEWEST_TO_VALIDATE = 400
_KINDS = {"white": "", "jpeg": " with JPEG's error", "correlated": " with an allowance for correlation"}
_FROM = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}


@dataclass(frozen=True, eq=False)
class TileJob:
    """`reference` is the plane's truth, which only the history sees. `progress` takes the share of the tile done."""

    tile: tiles.Tile
    watch: Watch
    reference: Array | None
    progress: Progress


@dataclass(frozen=True)
class Solved:
    """How a tile went. `spikes` counts samples, and `painted` pixels. `found` holds settings chosen on the way."""

    converged: bool
    history: list[Step]
    spikes: int = 0
    painted: int = 0
    losses: Losses = Losses()
    found: tuple[float, ...] = ()


class Method(ABC):
    """A way of restoring. An instance holds the settings for one plane, which only `choose` and `settle` change.

    Attributes:
        units: What the numbers in a tile mean.
        weight: μ, or ε for a constrained fit, with white at 1.
        keeps_known: The picture is clean, so only its holes change.
        least_overlap: The pixels that a tile needs beyond its core, whatever the kernel.
        keeps_light: Integers are rounded so that their sum is kept.
        spills: What an integer cannot hold goes to its neighbours.
    """

    least_overlap = 0
    keeps_light = spills = False

    def __init__(self, plane: Plane, request: Request, blur: Blur, survey: Survey | None) -> None:
        self.plane, self.request, self.blur, self.kernel, self.survey = plane, request, blur, blur.kernel, survey
        self.white = white_of(plane.pixels.dtype, request.data_range)
        self.units, self.weight, self.keeps_known = Units(0.0, self.white), request.weight or 0.0, False
        self.tol = SOLVERS[request.solver].tol if request.tol is None else request.tol
        self.max_iter = request.iteration_limit
        self.noise = request.noise or (survey.noise(self.white) if survey else None)
        estimated = {
            "blur": blur.verdict,
            "noise": survey and not request.noise,
            "light": request.light == "auto" and (blur.verdict or blur.linear),
        }
        self.sources = {name: "estimate" if estimated.get(name) else source for name, source in request.sources.items()}
        if request.weight is None and SOLVERS[request.solver].weighted:
            self.sources[request.weight_name] = "estimate"

    @staticmethod
    @abstractmethod
    def takes(request: Request) -> bool:
        """Tell whether this is a candidate for the request."""

    @staticmethod
    def compiles(request: Request, samples: int, short_lived: bool) -> bool:
        """Tell whether loading the compiled loops pays."""
        return True

    @staticmethod
    def arrays(request: Request) -> int:
        """Return about how many copies of a tile's frame are held at once."""
        return SOLVERS[request.solver].arrays

    @staticmethod
    def block_frame(size: Shape, kernel: Kernel) -> Shape:
        """Return the frame that a block of a large volume is solved on."""
        return Frame.around(size, kernel, periodic=False).shape

    @staticmethod
    def is_tiled(request: Request, size: Shape) -> bool:
        """A periodic image has no border to cut from."""
        return math.prod(size) > tiles.UNTILED_PIXELS and SOLVERS[request.solver].tiles and not request.periodic

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey | None:
        """Survey a plane, if anything depends on its noise."""
        return None

    def suits(self) -> bool:
        """Tell whether to go on, given the plane and its survey, or leave it to the next candidate."""
        return True

    @abstractmethod
    def choose(self, progress: Progress) -> None:
        """Choose what the request leaves open."""

    @abstractmethod
    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        """Return the tile's window, solved and finished, as (channels, rows, columns) in `units`. Threads share it."""

    def settle(self, solved: Sequence[Solved]) -> None:  # noqa: B027
        """Take up what this plane's tiles found."""

    def settings(self) -> dict[str, Any]:
        """Return the value of every option."""
        request = self.request
        return {name: getattr(request, name) for name in RESTORING if name != "set"} | {
            "blur": self.blur.name,
            "light": self.blur.light,
            "noise": None if self.noise is None else str(self.noise),
            request.weight_name: self.weight if SOLVERS[request.solver].weighted else None,
            "tol": self.tol,
            "max_iter": self.max_iter,
            "data_range": self.white,
            **request.parameters,
        }

    def title(self) -> str:
        return f"{self.request.model} by {self.request.solver}"

    def noise_in_words(self) -> str:
        assert self.noise is not None
        kind = _KINDS[self.survey.level.kind] if self.survey else ""
        if self.survey and self.blur.model_error and not self.blur.verdict:
            kind += " and the kernel's misfit" if kind else " with an allowance for the kernel's misfit"
        return self.noise.in_words() + kind

    def summary(self) -> list[str]:
        """Return one line on the blur and the noise, and one on the model."""
        origin, name, findings = self.sources, self.request.weight_name, []
        if origin["blur"] != "default":
            described = (self.blur.verdict or self.blur.name) + ", in linear light" * self.blur.linear
            findings.append(f"blur: {described} ({_FROM[origin['blur']]})")
        if self.noise is not None:
            findings.append(f"noise: {self.noise_in_words()} ({_FROM[origin['noise']]})")
        weight = f"{name} {self.weight:.5g} ({_FROM[origin[name]]})" if origin[name] in _FROM else "no weight"
        choice = f"model: {self.title()}, {weight}, {self.request.boundary} borders"
        return ["; ".join(findings), choice] if findings else [choice]

    def account(self) -> list[str]:
        """Return what was found and what was done, in a user's words."""
        request, findings = self.request, []
        if self.sources["blur"] != "default":
            findings.append(f"blur: {self.blur.verdict or self.blur.name}")
        if self.noise is not None:
            findings.append(f"noise: {self.noise_in_plain_words()}")
        deeds = [
            "filled the holes" * (self.plane.missing is not None or request.task == "inpaint"),
            ("removed the noise" if self.kernel.is_identity else "removed the blur and the noise")
            * (not self.keeps_known),
        ]
        done = " and ".join(filter(None, deeds)) + " in 3-D" * request.in_depth
        return [*["; ".join(findings)] * bool(findings), done + f" with {self.title()}" * (request.model != "auto")]

    def noise_in_plain_words(self) -> str:
        assert self.noise is not None
        return self.noise.in_plain_words(self.white if is_in_counts(self.plane) else None)

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        """Return what was cut short, clipped or ill suited. `solved` covers all planes, and repeated lines are cut."""
        lines, limit = [], self.request.iteration_limit
        if not all(tile.converged for tile in solved) and self.request.tol != 0:
            lines.append(f"--max-iter {limit} ended the run before it converged; raise it for a finished result")
        losses = sum((tile.losses for tile in solved), Losses())
        matters = is_in_counts(self.plane) or self.keeps_light or losses.flattened > HEAVY_CLIPPING
        return lines + losses.notices(self.plane.pixels.dtype, matters)

    def at(self, tile: tiles.Tile) -> Self:
        """Return the method with the kernel of this tile's region."""
        if not (regions := self.blur.regions):
            return self
        down, across = (
            (span.start + span.stop) / 2 / side for span, side in zip(tile.core, self.plane.size, strict=True)
        )
        local = copy.copy(self)
        local.kernel = regions[int(down * len(regions))][int(across * len(regions[0]))]
        return local

    def read(self, tile: tiles.Tile) -> tuple[Patch, Frame]:
        """Return a tile's window in `units`, and the frame to solve it on."""
        patch = self.plane.patch(tile.window, self.units, self.plane.precision)
        return patch, Frame.around(patch.size, self.kernel, self.request.periodic)

    def solver_weight(self, share: float = 1) -> float:
        """Return the weight in `units`, for a tile with this share of the plane's known samples."""
        ratio = self.units.scale / self.white
        if self.request.fit == "ball":
            return self.weight / ratio * math.sqrt(share)
        return self.weight if self.request.fit in ("l1", "kl") else self.weight * ratio

    def best_mu(self, patches: Sequence[Patch], pose: Callable[[Patch, Frame], Problem], progress: Progress) -> float:
        """Return μ for least squares in natural units, tried on these patches if that can be trusted."""
        survey = self.survey
        assert survey
        mu = typical_mu(survey.level.sigma, self.kernel)
        if survey.level.sigma**2 < _FEWEST_PHOTONS * survey.level.gain**2:
            return mu * _FOR_FEW_PHOTONS
        # Cross-validation takes any error that is not white for signal, a kernel's or a curve's too.
        is_white = survey.level.kind == "white" and not (self.blur.verdict or self.blur.model_error or self.blur.linear)
        if self.keeps_known or not is_white or self.plane.known_count < _FEWEST_TO_VALIDATE:
            return mu
        trials = [pose(patch, Frame.around(patch.size, self.kernel, survey.periodic)) for patch in patches]
        return cross_validated_mu(trials, survey.level.sigma, mu, survey.iterations(self.kernel), progress)

    def run_solver(self, problem: Problem, frame: Frame, job: TileJob) -> Solution:
        """Run the request's solver, with progress and, if it is traced, a full history."""
        is_automatic = self.survey is not None or (self.request.in_depth and self.request.weight is None)
        if is_automatic or job.tile.window != job.tile.core:
            problem = replace(problem, span=self.plane.natural_units.scale / self.units.scale)

        def report(step: Step) -> None:
            # The change falls roughly as the iteration's square.
            nearness = (self.tol / step["change"]) ** 0.5 if step["change"] else 0.0
            job.progress(max(step["iteration"] / self.max_iter, nearness))

        solver, keys = self.request.solver, self.request.parameters
        traced = partial(self.traced, job, frame) if job.watch.trace else None
        return solve(problem, solver, keys, tol=self.tol, max_iter=self.max_iter, progress=report, measure=traced)

    def traced(self, job: TileJob, frame: Frame, problem: Problem, x: Array) -> Step:
        """Return what a full history has for an iterate."""
        step = self.measure(problem, x)
        if job.reference is not None:
            stored = np.moveaxis(self.units.stored(frame.crop(self.picture(problem, x.copy())), x.dtype), 0, -1)
            truth = job.reference[job.tile.window]
            both = Comparison(truth, np.broadcast_to(stored, truth.shape), job.watch.reference_white, self.white)
            step["psnr"] = both.errors()["psnr"]
        return step

    def measure(self, problem: Problem, x: Array) -> Step:
        """Return the objective and the residual, with white at 1."""
        ratio = self.units.scale / self.white
        return {"objective": problem.objective(x) * ratio, "residual": problem.residual(x) * ratio}

    def picture(self, problem: Problem, x: Array) -> Array:
        """Return the picture that an iterate stands for, in `units`. It may overwrite `x`."""
        return problem.blur.to_data(x)
