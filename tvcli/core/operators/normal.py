"""The normal equations (weight AᵀA + S) x = b + weight Aᵀt, where S is a periodic filter, such as β DᵀD.

They are solved exactly by FFT if A is a convolution, and otherwise approached by conjugate gradients.
"""

from typing import Protocol

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.operators.convolution import Convolution, solve_normal
from tvcli.core.operators.fft import irfftn, rfftn
from tvcli.core.operators.linear import LinearOperator, probe

# Each solve starts from the last solution, and cuts its residual to this share, in at most so many steps. The
# remaining error vanishes as the outer iteration converges.
_RESIDUAL_SHARE = 0.03
_MOST_STEPS = 8


class NormalEquations(Protocol):
    """The equations for one operator, weight and S. Call `aim_at` before the first `solve`."""

    def aim_at(self, target: Array) -> None:
        """Set t, which may be overwritten. If the equations predict, it holds for one solve only."""

    def smooth_by(self, smoothing: Array) -> None:
        """Set S."""

    def solve(self, right: Array, guess: Array) -> Array:
        """Return x for b = `right`, as a new array. `guess` is near it."""

    def prediction(self, x: Array) -> Array:
        """Return Ax for the x that `solve` last gave, as a new array."""


def normal_equations(operator: LinearOperator, weight: float, smoothing: Array, *, predicts: bool) -> NormalEquations:
    """Return the quickest solver for this operator.

    Args:
        operator: A.
        weight: The factor on AᵀA.
        smoothing: The eigenvalues of S, on the half spectrum of the unknown.
        predicts: `prediction` will be called after each solve.
    """
    if isinstance(operator, Convolution):
        return _ByFourierTransform(operator, weight, smoothing, predicts)
    return _ByConjugateGradients(operator, weight, smoothing)


class _ByFourierTransform:
    def __init__(self, blur: Convolution, weight: float, smoothing: Array, predicts: bool) -> None:
        self._blur, self._weight, self._predicts = blur, weight, predicts
        self.smooth_by(smoothing)

    def smooth_by(self, smoothing: Array) -> None:
        self._inverse = self._blur.inverse_normal(self._weight, smoothing)

    def aim_at(self, target: Array) -> None:
        self._target = rfftn(self._blur.to_data_adjoint(target), self._blur.shape)

    def solve(self, right: Array, guess: Array) -> Array:
        spectrum = rfftn(right, self._blur.shape)
        solve_normal(spectrum, self._target, self._blur, self._inverse, self._weight, self._predicts)
        return irfftn(spectrum, self._blur.shape)

    def prediction(self, x: Array) -> Array:
        # The solve has left the spectrum of Ax in place of the target's.
        blur = self._blur
        return blur.to_data(x.copy() if blur.is_identity else irfftn(self._target, blur.shape))


class _ByConjugateGradients:
    """The preconditioner solves the same equations with AᵀA replaced by its mean eigenvalue."""

    def __init__(self, operator: LinearOperator, weight: float, smoothing: Array) -> None:
        self._operator, self._weight = operator, weight
        self._mean_eigenvalue: float | None = None
        self.smooth_by(smoothing)

    def smooth_by(self, smoothing: Array) -> None:
        self._smoothing = smoothing

    def aim_at(self, target: Array) -> None:
        self._pull = self._weight * self._operator.adjoint(target)

    def solve(self, right: Array, guess: Array) -> Array:
        from scipy.sparse import linalg

        def filtered(image: Array, factor: Array) -> Array:
            shape = self._operator.input_shape
            return irfftn(rfftn(image, shape) * factor, shape)

        def normal(image: Array) -> Array:
            fit = self._operator.adjoint(self._operator.forward(image))
            return np.asarray(self._weight * fit + filtered(image, self._smoothing))

        if self._mean_eigenvalue is None:
            signs = np.sign(probe(guess.shape, guess.dtype))
            self._mean_eigenvalue = energy(self._operator.forward(signs)) / signs.size
        inverse = 1 / (self._weight * self._mean_eigenvalue + self._smoothing)
        system, preconditioner = (
            linalg.LinearOperator((guess.size,) * 2, on_vectors, dtype=guess.dtype)
            for on_vectors in (
                lambda vector: normal(vector.reshape(guess.shape)).ravel(),
                lambda vector: filtered(vector.reshape(guess.shape), inverse).ravel(),
            )
        )
        residual = (right + self._pull - normal(guess)).ravel()
        step, _ = linalg.cg(system, residual, rtol=_RESIDUAL_SHARE, maxiter=_MOST_STEPS, M=preconditioner)
        return np.asarray(guess + step.reshape(guess.shape))

    def prediction(self, x: Array) -> Array:
        return self._operator.forward(x)
