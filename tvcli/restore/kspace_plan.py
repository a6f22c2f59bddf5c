"""Settle what a request leaves open for k-space: the phase, the noise, the weight and the stopping rule."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.operators.partial_fourier import PartialFourier, kspace_sigma
from tvcli.core.problem import Problem
from tvcli.core.specs import Noise
from tvcli.estimate.kspace import noise_by_validation, noise_if_real
from tvcli.restore import models
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.solvers.registry import SOLVERS

_STEP_TO_NOISE, _LEAST_TOL = 0.01, {np.complex64: 1e-6, np.complex128: 1e-7}
# The best μσ, for the solvers that take a weight.
_MU_SIGMA = 5.0


@dataclass(frozen=True, eq=False)
class KSpacePlan:
    """The problem, for the samples divided by `unit`, and the parts of the result that describe it."""

    problem: Problem
    unit: float
    unreachable: float
    settings: dict[str, Any]
    sources: dict[str, str]
    summary: list[str]
    notices: list[str]


def settle_kspace(
    samples: Array, sampled: Mask, request: Request, real: bool, sigma: float | None, watch: Watch
) -> KSpacePlan:
    white, entry, count = request.data_range or 1.0, SOLVERS[request.solver], int(np.count_nonzero(sampled))
    sources, notices, peak = dict(request.sources), list(request.notices), _peak(samples)
    # A solver's keys are for data with white at 1. Without them, the solve is the same at any scale.
    unit = white if any(sources[option.name] != "default" for option in entry.parameters) else peak
    samples, peak, to_white = samples / unit, peak / unit, unit / white

    symmetric_sigma = noise_if_real(samples, sampled)
    has_phase = not real and symmetric_sigma is None
    found = "a complex image, given as its magnitude" if has_phase else "a real image"
    if request.noise is not None:
        sigma = kspace_sigma(request.noise, samples * to_white, sampled) / to_white
    elif sigma is not None:
        sigma, sources["noise"] = sigma / unit, "record"
    elif request.mu is None and request.epsilon is None:
        sigma, sources["noise"] = symmetric_sigma, "estimate"
        if sigma is None:
            sigma = noise_by_validation(samples, sampled, real, partial(watch.progress, "estimating the noise"))

    name = request.weight_name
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
    settings = request.settled(
        blur="none",
        noise=None if sigma is None else Noise(sigma=sigma * to_white),
        weight=weight / to_white if name == "mu" else weight * to_white,
        tol=tol if request.tol is None else request.tol,
        max_iter=request.max_iter or 2 * entry.max_iter,
        white=white,
    ) | {"boundary": "periodic"}
    summary = [
        f"{sampled.mean():.1%} of k-space, {found}",
        f"{request.model} by {request.solver}, {name} {settings[name]:.4g} ({sources[name]})",
    ]
    problem = posed.problem(models.fidelity_of(request, weight), models.prior_of(request))
    return KSpacePlan(problem, unit, posed.unreachable, settings, sources, summary, notices)


def _peak(samples: Array) -> float:
    """Return the largest magnitude in the zero-filled image."""
    if not (largest := float(np.abs(samples).max())):
        return 1.0
    return largest * float(np.abs(np.fft.ifft2(samples / largest, norm="ortho")).max())


def _automatic_weight(request: Request, sigma: float, count: int, peak: float) -> float:
    if request.fit == "ball":
        return models.automatic_epsilon(sigma, count) * math.sqrt(request.smooth)
    return models.automatic_mu(request, _MU_SIGMA / max(sigma / peak, 1e-4)) / peak / request.smooth
