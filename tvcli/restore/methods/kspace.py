"""An image from part of its Fourier transform, as in MRI, by a named model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape, count, energy
from tvcli.core.frames import Frame
from tvcli.core.light import Units
from tvcli.core.operators.partial_fourier import PartialFourier, as_plane, kspace_sigma
from tvcli.core.plane import Plane
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.estimate.kspace import noise_by_validation, noise_if_real
from tvcli.estimate.weight import Progress
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.methods.named import automatic_epsilon, automatic_mu, fidelity_of, prior_of
from tvcli.restore.request import Request
from tvcli.solvers.driver import Step

# Loading the compiled loops pays from about this many samples.
_WORTH_COMPILING = 100 * 100
_STEP_TO_NOISE, _LEAST_TOL = 0.01, {np.complex64: 1e-6, np.complex128: 1e-7}
# The best μσ, for the solvers that take a weight.
_MU_SIGMA = 5.0


@dataclass(frozen=True, eq=False)
class KSpacePlane(Plane):
    """Complex samples, laid out as in `partial_fourier`. `sigma` is their recorded noise, in their own units."""

    real: bool = False
    sigma: float | None = None

    @property
    def known_count(self) -> int:
        return self.pixels.size - (0 if self.missing is None else count(self.missing))


class KSpaceMethod(Method):
    """The problem is posed for the samples divided by `unit`. The picture is in their own units."""

    plane: KSpacePlane

    @staticmethod
    def takes(request: Request) -> bool:
        return request.task == "reconstruct"

    @staticmethod
    def compiles(request: Request, samples: int, short_lived: bool) -> bool:
        return samples >= _WORTH_COMPILING

    @staticmethod
    def arrays(request: Request) -> int:
        return 0  # k-space is small

    @staticmethod
    def is_tiled(request: Request, size: Shape) -> bool:
        return False

    def choose(self, progress: Progress) -> None:
        request, plane, name = self.request, self.plane, self.request.weight_name
        assert plane.missing is not None
        sampled, peak = ~plane.missing, _peak(plane.pixels[..., 0])
        # A solver's keys are for data with white at 1. Without them, the solve is the same at any scale.
        self.unit, self.units = self.white if request.tunes_solver else peak, Units(0.0, 1.0)
        samples, peak, to_white = plane.pixels[..., 0] / self.unit, peak / self.unit, self.unit / self.white

        sigma, symmetric_sigma = None, noise_if_real(samples, sampled)
        has_phase = not plane.real and symmetric_sigma is None
        found = "a complex image, given as its magnitude" if has_phase else "a real image"
        if request.noise is not None:
            sigma = kspace_sigma(request.noise, samples * to_white, sampled) / to_white
        elif plane.sigma is not None:
            sigma, self.sources["noise"] = plane.sigma / self.unit, "record"
        elif request.weight is None:
            sigma, self.sources["noise"] = symmetric_sigma, "estimate"
            if sigma is None:
                sigma = noise_by_validation(samples, sampled, plane.real, progress)
        self.noise = None if sigma is None else Noise(sigma=sigma * to_white)

        if request.weight is not None:
            weight = request.weight * to_white if name == "mu" else request.weight / to_white
        else:
            assert sigma is not None
            weight = _automatic_weight(request, sigma, plane.known_count, peak)
            found += f"; noise {sigma * to_white:.3g} ({self.sources['noise']})"
        self.weight = weight / to_white if name == "mu" else weight * to_white
        posed = PartialFourier.of(samples, sampled, real=not has_phase)
        self.problem, self.unreachable = (
            posed.problem(fidelity_of(request, weight), prior_of(request)),
            posed.unreachable,
        )
        self.is_too_tight = name == "epsilon" and weight**2 < posed.unreachable - 1e-10 * energy(samples)
        self.finding = f"{sampled.mean():.1%} of k-space, {found}"

        # Unsampled frequencies fill in slowly, so the run goes on until its steps are far below the noise.
        if request.tol is None:
            level = weight / math.sqrt(plane.known_count) if name == "epsilon" else _MU_SIGMA / weight
            self.tol = float(f"{min(max(_STEP_TO_NOISE * level / peak, _LEAST_TOL[samples.dtype.type]), self.tol):.1g}")
        self.max_iter = request.max_iter or 2 * self.max_iter

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        solution = self.run_solver(self.problem, Frame.around(self.plane.size, self.kernel, periodic=True), job)
        return self.picture(self.problem, solution.image), Solved(solution.converged, solution.history)

    def measure(self, problem: Problem, x: Array) -> Step:
        objective, residual = problem.objective(x), math.sqrt(problem.residual(x) ** 2 + self.unreachable)
        return {"objective": objective * self.unit / self.white, "residual": residual * self.unit / self.white}

    def picture(self, problem: Problem, x: Array) -> Array:
        image = x[0] if self.plane.real else np.abs(as_plane(x))
        return np.asarray(image[None] * self.unit, self.plane.pixels.real.dtype)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"boundary": "periodic"}

    def summary(self) -> list[str]:
        name = self.request.weight_name
        return [self.finding, f"{self.title()}, {name} {self.weight:.4g} ({self.sources[name]})"]

    def account(self) -> list[str]:
        return [self.finding, "made the image"]

    def notices(self, solved: Sequence[Solved]) -> list[str]:
        least = math.sqrt(self.unreachable) * (self.unit / self.white)
        line = f"no real image fits within epsilon, so the closest fit, {least:.3g}, is used; raise --noise"
        return [line] * self.is_too_tight


def _peak(samples: Array) -> float:
    """Return the largest magnitude in the zero-filled image."""
    if not (largest := float(np.abs(samples).max())):
        return 1.0
    return largest * float(np.abs(np.fft.ifft2(samples / largest, norm="ortho")).max())


def _automatic_weight(request: Request, sigma: float, observed: int, peak: float) -> float:
    if request.fit == "ball":
        return automatic_epsilon(sigma, observed) * math.sqrt(request.smooth)
    return automatic_mu(request, _MU_SIGMA / max(sigma / peak, 1e-4)) / peak / request.smooth
