"""Data terms. Each compares the prediction Kx with the data f, sample by sample times `weights`."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.operators.differences import differences
from tvcli.core.priors.proximal import sizes
from tvcli.core.units import Limits


def _weighted(values: Array | float, weights: Array | None) -> Array | float:
    return values if weights is None else values * weights


def _total(values: Array, weights: Array | None) -> float:
    return float(np.sum(_weighted(values, weights), dtype=np.float64))


@dataclass(frozen=True)
class L2:
    """μ/2 ‖Kx − f‖². Predicting past a sample that is clipped at `limits` is free."""

    mu: float
    limits: Limits = Limits()

    @property
    def clips(self) -> bool:
        """Some samples may be clipped."""
        return self.limits != Limits()

    def residual(self, predicted: Array, data: Array) -> Array:
        """Return Kx − f, with 0 where the prediction passes a clipped sample."""
        residual: Array = predicted - data
        if self.clips:
            residual *= ~((residual >= 0) & self.limits.at_ceiling(data) | (residual <= 0) & self.limits.at_floor(data))
        return residual

    def value(self, predicted: Array, data: Array, weights: Array | None) -> float:
        """Return the term for this prediction."""
        return self.mu / 2 * _total(self.residual(predicted, data) ** 2, weights)

    def prox(self, point: Array, data: Array, weights: Array | None, penalty: float) -> Array:
        """Minimise the term plus penalty/2 times the squared distance to `point`."""
        pull = _weighted(self.mu / penalty, weights)
        return np.asarray(point - self.residual(point, data) * (pull / (1 + pull)))


@dataclass(frozen=True)
class L1:
    """μ ‖Kx − f‖₁. Complex data have their parts in two channels."""

    mu: float
    is_complex: bool = False

    def value(self, predicted: Array, data: Array, weights: Array | None) -> float:
        """Return the term for this prediction."""
        return self.mu * _total(self.errors(predicted, data), weights)

    def errors(self, predicted: Array, data: Array) -> Array:
        """Return the size of each sample's error."""
        return np.asarray(sizes((predicted - data)[None], False, self.is_complex)[0])

    def prox(self, point: Array, data: Array, weights: Array | None, penalty: float) -> Array:
        """Minimise the term plus penalty/2 times the squared distance to `point`."""
        reach = _weighted(self.mu / penalty, weights)
        residual = point - data
        if self.is_complex:
            return np.asarray(point - residual * np.minimum(reach / np.maximum(self.errors(point, data), 1e-30), 1))
        return np.asarray(point - np.clip(residual, -reach, reach))


@dataclass(frozen=True)
class KullbackLeibler:
    """μ Σ (Kx − f + f log(f / Kx)), for photon counts. It also holds x non-negative."""

    mu: float

    def value(self, predicted: Array, data: Array, weights: Array | None) -> float:
        """Return the term for this prediction."""
        tiny = np.finfo(data.dtype).eps ** 2
        ratio = np.maximum(data, tiny) / np.maximum(predicted, tiny)
        return self.mu * _total(predicted - data + data * np.log(ratio), weights)

    def prox(self, point: Array, data: Array, weights: Array | None, penalty: float) -> Array:
        """Minimise the term plus penalty/2 times the squared distance to `point`."""
        pull = _weighted(self.mu / penalty, weights)
        half = (point - pull) / 2
        return np.asarray(half + np.sqrt(half**2 + pull * data))


@dataclass(frozen=True)
class GradientL2:
    """μ/8 ‖D(Kx − f)‖², on periodic data. D multiplies white noise's energy by 4, so μ means what it does in L2."""

    mu: float

    def value(self, predicted: Array, data: Array, weights: Array | None) -> float:
        """Return the term for this prediction."""
        return self.mu / 8 * energy(differences(predicted - data))


@dataclass(frozen=True)
class Ball:
    """The constraint ‖Kx − f‖ ≤ ε on the observed samples; `weights` are 0 or 1. It adds nothing to the objective."""

    epsilon: float

    def value(self, predicted: Array, data: Array, weights: Array | None) -> float:
        """Return the term for this prediction."""
        return 0.0

    def prox(self, point: Array, data: Array, weights: Array | None, penalty: float) -> Array:
        """Minimise the term plus penalty/2 times the squared distance to `point`."""
        residual = np.asarray(_weighted(point - data, weights))
        size = math.sqrt(energy(residual))
        return point if size <= self.epsilon else np.asarray(point - residual * (1 - self.epsilon / size))


Pointwise = L2 | L1 | KullbackLeibler
Fidelity = Pointwise | GradientL2 | Ball
