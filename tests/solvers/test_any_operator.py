"""Problems whose operator is no convolution, and whose data are not shaped like the unknown, against CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

from tvcli.core.fidelities import L1, L2, KullbackLeibler
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.runtime.engine import compiled
from tvcli.errors import SettingError
from tvcli.solvers.driver import solve
from tvcli.solvers.registry import SOLVERS

SHAPE, SAMPLES = (6, 5), 22
RANDOM = np.random.default_rng(0)
TRUTH = np.kron(RANDOM.uniform(0.2, 1, (2, 2)), np.ones((3, 3)))[:, :5]
MATRIX = RANDOM.random((SAMPLES, TRUTH.size)) * (RANDOM.random((SAMPLES, TRUTH.size)) < 0.15) + 0.01
MATRIX /= np.linalg.norm(MATRIX, 2)
DATA = MATRIX @ TRUTH.ravel() * RANDOM.lognormal(0, 0.05, SAMPLES)


@dataclass
class Dense:
    matrix: np.ndarray
    input_shape: tuple = SHAPE

    @property
    def output_shape(self):
        return (len(self.matrix),)

    def forward(self, image):
        return image.reshape(len(image), -1) @ self.matrix.T

    def adjoint(self, data):
        return (data @ self.matrix).reshape(len(data), *self.input_shape)


def total_variation(x):
    pixels = np.eye(TRUTH.size).reshape(-1, *SHAPE)
    steps = [(np.roll(pixels, -1, axis) - pixels).reshape(TRUTH.size, -1).T @ x for axis in (1, 2)]
    return cp.sum(cp.norm(cp.vstack(steps), axis=0))


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("fit", ["l2", "weighted", "l1", "kl"])
def test_adm_reaches_the_optimum(fit, fused):
    x, weights = cp.Variable(TRUTH.size, nonneg=fit == "kl"), np.arange(SAMPLES) % 3 / 2
    fidelity, misfit = {
        "l2": (L2(300), 150 * cp.sum_squares(MATRIX @ x - DATA)),
        "weighted": (L2(300), 150 * weights @ cp.square(MATRIX @ x - DATA)),
        "l1": (L1(8), 8 * cp.norm1(MATRIX @ x - DATA)),
        "kl": (KullbackLeibler(100), 100 * cp.sum(cp.kl_div(DATA, MATRIX @ x))),
    }[fit]
    best = cp.Problem(cp.Minimize(total_variation(x) + misfit)).solve(cp.CLARABEL)
    problem = Problem(
        Dense(MATRIX), DATA[None], fidelity, TotalVariation(), weights[None] if fit == "weighted" else None
    )
    with compiled(fused):
        found = solve(problem, "adm", {}, tol=1e-7, max_iter=1000).image
    assert found.shape == (1, *SHAPE)
    assert problem.objective(found) == pytest.approx(best, rel=1e-3)


def test_richardson_lucy_approaches_the_most_likely_image():
    matrix = np.vstack([MATRIX, np.eye(TRUTH.size) / 4])
    counts = np.random.default_rng(1).poisson(100 * matrix @ TRUTH.ravel()) / 100
    x = cp.Variable(TRUTH.size, nonneg=True)
    cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts, matrix @ x)))).solve(cp.CLARABEL)
    problem = Problem(Dense(matrix), counts[None], KullbackLeibler(1), TotalVariation())
    assert solve(problem, "rl", {}, tol=0, max_iter=1000).image.ravel() == pytest.approx(x.value, abs=2e-3)


@pytest.mark.parametrize("solver", [name for name, entry in SOLVERS.items() if not entry.any_operator])
def test_the_other_solvers_refuse_and_name_those_that_can(solver):
    with pytest.raises(SettingError, match="only undoes a convolution; use one of adm, salsa, csalsa, pdhg, rl"):
        solve(Problem(Dense(MATRIX), DATA[None], L2(1), TotalVariation()), solver, {}, tol=0, max_iter=1)
