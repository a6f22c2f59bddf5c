"""What the two D-ADMM variants of Ren, Zhang, Zhang and Zuo (2015) share.

Problem (30), over a field d = (d_h, d_v) that stands for Dx, with the weight w = 4/μ:

    minimise ½ ‖Kd − Df‖² + w ‖d‖   subject to   D_h d_v = D_v d_h

The paper prints the constraint with transposes, which gradients do not satisfy. On a periodic frame a gradient also has
zero mean, which the curl does not enforce, so the d-updates leave out zero frequency.

Splitting: g = d, with scaled multiplier q and penalty δ. (The paper calls g "f", and the data "y".)

The scaled multipliers shrink as δ grows, which the paper leaves out. Its δ_max of 100 lets the penalty grow until the
iterates barely move, so the default is far lower.
"""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.fidelities import GradientL2
from tvcli.core.operators.differences import differences, differences_adjoint, laplacian_spectrum
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.splitting import split_field
from tvcli.solvers.driver import Iterate, Parameters

# The paper gives no values for ρ₀ and ε in (23), so these are by trial. The first is the factor on δ. The others are in
# units of w over the data's contrast: ε, the first δ, and the largest.
_GROWTH = 1.9
_STALLED = 0.15
_FIRST_DELTA = 1.0
_LAST_DELTA = 100.0


@dataclass
class Penalty:
    """δ, which grows when the iterates stall: (22) and (23)."""

    delta: float
    largest: float
    stalled: float

    def adapt(self, relative_change: float, multiplier: Array) -> bool:
        """Grow if it is time to, and say so. The scaled multiplier shrinks to match, so that the true one is kept."""
        if self.delta >= self.largest or self.delta * relative_change >= self.stalled:
            return False
        grown = min(self.delta * _GROWTH, self.largest)
        multiplier *= self.delta / grown
        self.delta = grown
        return True


class DerivativeSpace:
    """The variables d, g and q, the spectra that the d-updates need, and every step but those."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        assert isinstance(problem.fidelity, GradientL2)
        assert isinstance(problem.prior, TotalVariation)
        blur, f = problem.blur, problem.data
        self.shape, self.isotropic, self.weight = problem.shape, problem.prior.isotropic, 4 / problem.fidelity.mu
        unit = self.weight / problem.contrast()
        first = parameters.get("delta") or _FIRST_DELTA * unit
        largest = parameters.get("delta_max") or max(_LAST_DELTA * unit, first)
        self.penalty = Penalty(min(first, largest), largest, _STALLED * unit)

        self.d = differences(f)
        self.g, self.q = self.d.copy(), np.zeros_like(self.d)
        # A flat result has no size to measure a change against.
        self._least_size = 1e-3 * norm(self.d) or 1.0

        back = blur.per_frequency(blur.adjoint_spectrum, rfft2(f))
        self.across = np.expm1(2j * np.pi * np.fft.rfftfreq(self.shape[1])).astype(back.dtype)
        self.down = np.expm1(2j * np.pi * np.fft.fftfreq(self.shape[0]))[:, None].astype(back.dtype)
        self.from_data = self.across * back, self.down * back
        laplacian = laplacian_spectrum(self.shape, f.dtype)
        laplacian[0, 0] = np.inf
        self.inverse_laplacian = 1 / laplacian

        gain = blur.spectrum[..., 0, 0].real * (1 if blur.mixes_channels else np.eye(len(f)))
        self._mean = (np.linalg.pinv(gain, 1e-6) @ f.mean(axis=(1, 2), dtype=np.float64)).astype(f.dtype)

    def right_sides(self) -> list[Array]:
        """Return the spectra of KᵀDf + δ(g − q), across and down."""
        sides = [rfft2(component) for component in self.g - self.q]
        for side, known in zip(sides, self.from_data, strict=True):
            side *= self.penalty.delta
            side += known
            side[:, 0, 0] = 0
        return sides

    def advance(self, across: Array, down: Array) -> tuple[Iterate, bool]:
        """Take the new d from its spectra, then update g, q and δ. Return the iterate, and whether δ grew."""
        new = [irfft2(across, self.shape), irfft2(down, self.shape)]
        step = split_field(
            new, self.d, self.g, self.q, threshold=self.weight / self.penalty.delta, isotropic=self.isotropic
        )
        d_size, g_size = max(step.d_size, self._least_size), max(step.g_size, self._least_size)
        grew = self.penalty.adapt(step.g_moved / d_size, self.q)
        return Iterate(self.image, max(step.d_moved / d_size, step.g_moved / g_size)), grew

    def image(self) -> Array:
        """Return the left inverse of d (17), with the mean that the data imply."""
        spectrum = rfft2(differences_adjoint(self.d)) * self.inverse_laplacian
        return np.asarray(irfft2(spectrum, self.shape) + self._mean[:, None, None])
