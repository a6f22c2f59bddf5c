"""What SALSA and C-SALSA (Afonso, Bioucas-Dias and Figueiredo) share: their splits and their linear step.

The unknown u is the image x or, in synthesis form, its coefficients, with x = Wᵀu. The prior φ is split off as v = u
or, in analysis form, as v = Wx. Since WᵀW = I, each form's u-update comes down to one solve for the image,

    x ← (β + β₂ KᵀK)⁻¹ (β a + β₂ Kᵀb)                            (35), (37)

where a is v + d, taken back through Wᵀ if it holds coefficients. In synthesis form, u = v + d + W(x − a) is (39).
The papers have no bounds. These are one more split of x with the same penalty, so a is then a mean, and β counts twice.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.convolution import solve_normal
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.operators.normal import normal_equations
from tvcli.core.priors.by_prox import ByProx
from tvcli.core.priors.total_variation import TotalVariation, tv_prox
from tvcli.core.priors.wavelets import WaveletSparsity, shrink_bands
from tvcli.core.problem import Problem
from tvcli.solvers.driver import Parameters


def start_of(problem: Problem) -> Array:
    """Return the first x."""
    return problem.data if problem.is_deconvolution else problem.first_iterate()


class Split:
    """v = Hu, with scaled multiplier d. `relax` is 1 in the paper; up to 2 over-relaxes (Eckstein and Bertsekas)."""

    def __init__(self, start: Array, prox: Callable[[Array], Array], relax: float) -> None:
        self.v, self.d = start, np.zeros_like(start)
        self._prox, self._relax = prox, relax

    def target(self) -> Array:
        """Return v + d, where the u-update wants Hu."""
        return np.asarray(self.v + self.d)

    def advance(self, mapped: Array) -> None:
        """v ← prox(Hu − d), then d ← d − Hu + v."""
        point = mapped - self.v
        point *= self._relax
        point += self.v
        point -= self.d
        self.v = self._prox(point)
        np.subtract(self.v, point, out=self.d)


class PriorSplit:
    """The prior's split in any of its forms, with that of any bounds, seen from the image.

    `target` is a, and `penalty` what it counts for.
    """

    def __init__(self, problem: Problem, parameters: Parameters, beta: float) -> None:
        prior, start = problem.prior, start_of(problem)
        self.target = self._own_target = start
        self._box = box = problem.box
        self._box_split = box and Split(start, box.nearest, parameters["relax"])
        self.penalty = 2 * beta if box else beta
        self._wavelets = prior if isinstance(prior, WaveletSparsity) else None
        if isinstance(prior, WaveletSparsity):
            start = prior.frame.analyse(start)
            prox = partial(shrink_bands, threshold=1 / beta, counted=prior.counted(problem.shape, problem.extent))
        elif isinstance(prior, ByProx):
            prox = partial(prior.prox, step=1 / beta)
        else:
            assert isinstance(prior, TotalVariation)
            prox = partial(
                tv_prox,
                dual=np.zeros((len(problem.shape), *start.shape), start.dtype),
                threshold=1 / beta,
                iterations=parameters["inner"],
                tv=prior,
                extent=problem.extent,
            )
        self._split = Split(start, prox, parameters["relax"])

    def advance(self, image: Array) -> None:
        """Update v and d for the new image, and with them `target`."""
        self.target = self._own_target = self._advanced(image)
        if self._box_split:
            self._box_split.advance(image)
            self.target = (self._own_target + self._box_split.target()) / 2

    def within_bounds(self, image: Array) -> Array:
        """Return the iterate that is shown."""
        return self._box.nearest(image) if self._box else image

    def _advanced(self, image: Array) -> Array:
        if self._wavelets is None:
            self._split.advance(image)
            return self._split.target()
        frame = self._wavelets.frame
        if self._wavelets.synthesis:
            self._split.advance(self._split.target() + frame.analyse(image - self._own_target))
        else:
            self._split.advance(frame.analyse(image))
        return frame.synthesise(self._split.target())


LinearStep = Callable[[Array, Array], tuple[Array, Array]]


def linear_step_for(problem: Problem, ratio: float) -> LinearStep:
    """Return the x-update for one ratio β₂/β, which takes a and b, and gives x and Kx."""
    return _Deconvolution(problem, ratio) if problem.is_deconvolution else _AnyOperator(problem, ratio)


class _Deconvolution:
    """Without blur it needs no FFT, and B keeps only the observed samples, as in (40).

    With blur, unobserved samples stay in the split, where they carry no cost (Almeida and Figueiredo 2013).
    """

    def __init__(self, problem: Problem, ratio: float) -> None:
        self._blur, self._ratio = problem.blur, ratio
        if self._blur.is_identity:
            observed = 1 if problem.weights is None else np.sign(problem.weights)
            self._share = observed * (ratio / (1 + ratio))
        else:
            self._inverse = self._blur.inverse_normal(ratio, 1.0)

    def __call__(self, a: Array, b: Array) -> tuple[Array, Array]:
        if self._blur.is_identity:
            x = a + self._share * (b - a)
            return x, x
        spectrum, target = rfft2(a), rfft2(b)
        solve_normal(spectrum, target, self._blur, self._inverse, self._ratio, True)
        return irfft2(spectrum, self._blur.shape), irfft2(target, self._blur.shape)


class _AnyOperator:
    """The papers have no such step, which conjugate gradients take from the last x."""

    def __init__(self, problem: Problem, ratio: float) -> None:
        self._equations = normal_equations(problem.operator, ratio, np.ones(1, problem.data.dtype), predicts=True)
        self._x: Array | None = None

    def __call__(self, a: Array, b: Array) -> tuple[Array, Array]:
        self._equations.aim_at(b)
        self._x = self._equations.solve(a, a if self._x is None else self._x)
        return self._x, self._equations.prediction(self._x)
