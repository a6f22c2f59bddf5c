"""Images from part of their Fourier transform, as in MRI. K-space is laid out as in `core.partial_fourier`."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.engine import compiled
from tvcli.core.kernels import IDENTITY
from tvcli.core.metrics import Comparison, white_of
from tvcli.core.partial_fourier import PartialFourier, as_plane
from tvcli.core.phantom import radial_mask
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.errors import InputError, SettingError
from tvcli.estimate.kspace import noise_by_validation, noise_if_real
from tvcli.restore import models
from tvcli.restore.degrade import Damage
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.solvers.driver import Step, solve
from tvcli.solvers.registry import SOLVERS

_STEP_TO_NOISE, _LEAST_TOL = 0.01, {np.complex64: 1e-6, np.complex128: 1e-7}
# The best μσ, for the solvers that take a weight.
_MU_SIGMA = 5.0
# Loading the compiled loops pays from about this many samples.
_WORTH_COMPILING = 100 * 100


@dataclass(frozen=True, eq=False)
class Sampled:
    """K-space of a real image with white at 1, zero where not `sampled`, and the `sigma` of its complex noise."""

    samples: Array
    sampled: Mask
    sigma: float


def sample_radially(pixels: Array, damage: Damage) -> Sampled:
    """Keep `damage.radial_lines` of the spectrum of (1, rows, columns, 1), and add circular complex noise."""
    assert damage.radial_lines
    if pixels.shape[0] != 1 or pixels.shape[-1] != 1:
        raise InputError("--radial-lines takes one grey image, not colour or a stack; convert it first")
    image = pixels[0, ..., 0].astype(np.float64) / white_of(pixels.dtype, damage.data_range)
    if not np.isfinite(image).all():
        raise InputError("the image has NaN or infinite pixels, which have no spectrum; fill them with inpaint first")
    sampled = radial_mask(pixels.shape[1:3], damage.radial_lines)
    samples = np.where(sampled, np.fft.fft2(image, norm="ortho"), 0)
    sigma = _sigma_of(damage.noise, samples, sampled)
    real, imaginary = np.random.default_rng(damage.seed).standard_normal((2, np.count_nonzero(sampled)))
    samples[sampled] += sigma / math.sqrt(2) * (real + 1j * imaginary)
    return Sampled(samples.astype(np.complex128 if pixels.dtype == np.float64 else np.complex64), sampled, sigma)


def reconstruct(
    samples: Array,
    sampled: Mask,
    request: Request,
    *,
    real: bool = False,
    sigma: float | None = None,
    watch: Watch = Watch(),
) -> Result:
    """Return the image, (1, rows, columns, 1) float in the units of the samples: its magnitude, unless it is `real`.

    `sigma` is the recorded noise level, in the units of the samples. It gives way to the request's.
    """
    if request.blur == "auto" or request.blur.kernel.size > 1:
        raise SettingError("reconstruct takes no --blur; leave it out, and deblur the result if need be")
    started = time.perf_counter()
    samples = samples.astype(np.complex64 if samples.dtype == np.complex64 else np.complex128, copy=False)
    with compiled(samples.size >= _WORTH_COMPILING):
        plan = _planned(np.where(sampled, samples, 0), sampled, request, real, sigma, watch)
        chosen, max_iter = time.perf_counter(), plan.settings["max_iter"]
        white = request.data_range or 1.0

        def picture(x: Array) -> Array:
            plane = x[0] if real else np.abs(as_plane(x))
            return np.asarray(plane[None, ..., None] * plan.unit, samples.real.dtype)

        def measure(problem: Problem, x: Array) -> Step:
            residual = math.sqrt(problem.residual(x) ** 2 + plan.unreachable)
            step = {"objective": problem.objective(x) * plan.unit / white, "residual": residual * plan.unit / white}
            if watch.reference is not None:
                step["psnr"] = Comparison(watch.reference, picture(x), watch.reference_white, white).errors()["psnr"]
            return step

        solution = solve(
            plan.problem,
            request.solver,
            request.parameters,
            tol=plan.settings["tol"],
            max_iter=max_iter,
            progress=lambda step: watch.progress("solving", step["iteration"] / max_iter),
            measure=measure if watch.trace else None,
        )
    return Result(
        image=picture(solution.image),
        iterations=len(solution.history),
        converged=solution.converged,
        history=solution.history,
        settings=plan.settings,
        sources=plan.sources,
        kernel=IDENTITY,
        summary=plan.summary,
        notices=plan.notices,
        seconds={"choose": chosen - started, "solve": time.perf_counter() - chosen},
    )


@dataclass(frozen=True, eq=False)
class _Plan:
    """The problem, for the samples divided by `unit`, and the parts of the result that describe it."""

    problem: Problem
    unit: float
    unreachable: float
    settings: dict[str, Any]
    sources: dict[str, str]
    summary: list[str]
    notices: list[str]


def _planned(samples: Array, sampled: Mask, request: Request, real: bool, sigma: float | None, watch: Watch) -> _Plan:
    white, entry, count = request.data_range or 1.0, SOLVERS[request.solver], int(np.count_nonzero(sampled))
    sources, notices, peak = dict(request.sources), list(request.notices), _peak(samples)
    # A solver's keys are for data with white at 1. Without them, the solve is the same at any scale.
    unit = white if any(sources[option.name] != "default" for option in entry.parameters) else peak
    samples, peak, to_white = samples / unit, peak / unit, unit / white

    symmetric_sigma = noise_if_real(samples, sampled)
    has_phase = not real and symmetric_sigma is None
    found = "a complex image, given as its magnitude" if has_phase else "a real image"
    if request.noise is not None:
        sigma = _sigma_of(request.noise, samples * to_white, sampled) / to_white
    elif sigma is not None:
        sigma, sources["noise"] = sigma / unit, "record"
    elif request.mu is None and request.epsilon is None:
        sigma, sources["noise"] = symmetric_sigma, "estimate"
        if sigma is None:
            sigma = noise_by_validation(samples, sampled, real, partial(watch.progress, "estimating the noise"))

    name = "epsilon" if request.fit == "ball" else "mu"
    if request.epsilon is not None:
        weight = request.epsilon / to_white
    elif request.mu is not None:
        weight = request.mu * to_white
    else:
        assert sigma is not None
        weight, sources[name] = _automatic_weight(request, sigma, count, peak), "estimate"
        found += f"; noise {sigma * to_white:.3g} ({sources['noise']})"
    posed = PartialFourier.of(samples, sampled, real=not has_phase)
    if name == "epsilon" and weight**2 < posed.unreachable - 1e-10 * energy(samples):
        least = math.sqrt(posed.unreachable) * to_white
        notices.append(f"no real image fits within epsilon, so the closest fit, {least:.3g}, is used; raise --noise")

    # Unsampled frequencies fill in slowly, so the run goes on until its steps are far below the noise.
    level = weight / math.sqrt(count) if name == "epsilon" else _MU_SIGMA / weight
    tol = float(f"{min(max(_STEP_TO_NOISE * level / peak, _LEAST_TOL[samples.dtype.type]), entry.tol):.1g}")
    settings = {
        "blur": "none",
        "noise": None if sigma is None else str(Noise(sigma=sigma * to_white)),
        "boundary": "periodic",
        "model": request.model,
        "tv": request.tv,
        "mu": weight / to_white if name == "mu" else None,
        "epsilon": weight * to_white if name == "epsilon" else None,
        "smooth": request.smooth,
        "solver": request.solver,
        "tol": tol if request.tol is None else request.tol,
        "max_iter": request.max_iter or 2 * entry.max_iter,
        "data_range": white,
        **request.parameters,
    }
    summary = [
        f"{sampled.mean():.1%} of k-space, {found}",
        f"{request.model} by {request.solver}, {name} {settings[name]:.4g} ({sources[name]})",
    ]
    problem = posed.problem(models.fidelity_of(request, weight), models.regulariser_of(request))
    return _Plan(problem, unit, posed.unreachable, settings, sources, summary, notices)


def _peak(samples: Array) -> float:
    """Return the largest magnitude in the zero-filled image."""
    if not (largest := float(np.abs(samples).max())):
        return 1.0
    return largest * float(np.abs(np.fft.ifft2(samples / largest, norm="ortho")).max())


def _sigma_of(noise: Noise, samples: Array, sampled: Mask) -> float:
    if noise != Noise(sigma=noise.sigma, bsnr=noise.bsnr):
        raise SettingError(f"--noise {noise} does not suit k-space; give Gaussian noise, such as 0.001")
    return noise.sigma if noise.bsnr is None else float(np.std(samples[sampled])) * 10 ** (-noise.bsnr / 20)


def _automatic_weight(request: Request, sigma: float, count: int, peak: float) -> float:
    if request.fit == "ball":
        return models.automatic_epsilon(sigma, count) * math.sqrt(request.smooth)
    return models.automatic_mu(request, _MU_SIGMA / max(sigma / peak, 1e-4)) / peak / request.smooth
