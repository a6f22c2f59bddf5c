"""ADM reaches the optimum of every model, as CVXPY finds it from matrices built here; and the driver's rules."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from helpers import matrix

import tvcli
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L1, L2, KullbackLeibler
from tvcli.core.kernels import Kernel
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.errors import DivergenceError
from tvcli.solvers.driver import solve

SIZE = (5, 7)
MODELS = {"tvl2": (L2(80), 1), "tvl1": (L1(3), 1), "tvkl": (KullbackLeibler(15), 1), "hybrid": (L2(80), 0.6)}


def blur_matrix(kernel, shape, periodic):
    if periodic:
        return matrix(lambda x: scipy.ndimage.convolve(x, kernel, mode="wrap"), shape)
    return matrix(lambda x: scipy.signal.convolve2d(x, kernel, "valid"), shape)


def difference_matrix(axes, shape, periodic):
    """Forward differences along each of `axes` in turn; zero where they would leave a free frame."""

    def operator(x):
        for axis in axes:
            x = np.diff(x, axis=axis, append=x.take([0], axis) if periodic else np.nan)
        return np.nan_to_num(x)

    return matrix(operator, shape)


def objective(x, data, kernels, shape, model, isotropic, periodic):
    """`x` is (channels, pixels), and kernels[i][j] blurs channel j into channel i."""
    (fidelity, share), channels = MODELS[model], range(len(data))
    cost = 0
    for weight, order in ((share, 1), (1 - share, 2)):
        operators = [difference_matrix(axes, shape, periodic) for axes in itertools.product((0, 1), repeat=order)]
        field = cp.vstack([operator @ x[c] for operator in operators for c in channels])
        cost += weight * cp.sum(cp.norm(field, 2 if isotropic else 1, axis=0)) if weight else 0
    for i in channels:
        blurred, f = sum(blur_matrix(kernels[i][j], shape, periodic) @ x[j] for j in channels), data[i].ravel()
        fits = {"tvl1": cp.norm1(blurred - f), "tvkl": cp.sum(cp.kl_div(f, blurred))}
        cost += fidelity.mu * fits.get(model, cp.sum_squares(blurred - f) / 2)
    return cost


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("colour", ["grey", "within", "across"])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_every_variant_reaches_the_optimum(model, isotropic, colour, periodic):
    random = np.random.default_rng(1)
    channels = 1 if colour == "grey" else 3
    data = np.kron(random.random((channels, 2, 2)), np.ones((3, 4)))[:, :5, :7] + 0.1 * random.random((channels, *SIZE))
    kernel = random.random((3, 2))
    kernel /= kernel.sum()
    kernels = np.eye(channels)[..., None, None] * kernel
    if colour == "across":
        kernel = kernels = 0.7 * kernels + 0.04 * random.random(kernels.shape)
    frame, (fidelity, share) = PaddedDomain.around(SIZE, Kernel.of(kernel), periodic), MODELS[model]
    shape = frame.extent or SIZE
    problem = frame.problem(data, None, Kernel.of(kernel), fidelity, TotalVariation(isotropic, share))
    ours = solve(problem, "adm", {}, tol=3e-7, max_iter=5000).image

    x = cp.Variable((channels, np.prod(shape)), nonneg=model == "tvkl")
    cost = objective(x, data, kernels, shape, model, isotropic, periodic)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    x.value = ours[:, : shape[0], : shape[1]].reshape(channels, -1)
    assert cost.value == pytest.approx(best, rel=1e-4)
    assert problem.objective(ours) == pytest.approx(cost.value)


@pytest.fixture
def noisy():
    return np.random.default_rng(0).random((12, 10))


def test_beta_and_gamma_give_the_papers_iterates(noisy):
    mu, beta, gamma, kernel = 40, 10, 1.618, np.ones((3, 3)) / 9
    blur, f = blur_matrix(kernel, noisy.shape, True), noisy.ravel()
    d = np.vstack([difference_matrix([axis], noisy.shape, True) for axis in (0, 1)])
    x, multiplier = f, np.zeros(2 * f.size)
    for _ in range(4):
        v = (d @ x + multiplier / beta).reshape(2, -1)
        y = (v * np.maximum(1 - 1 / beta / np.hypot(*v), 0)).ravel()
        x = np.linalg.solve(d.T @ d + mu / beta * blur.T @ blur, d.T @ (y - multiplier / beta) + mu / beta * blur.T @ f)
        multiplier -= gamma * beta * (y - d @ x)
    options = {"boundary": "periodic", "tol": 0, "max_iter": 4, "set": {"beta": beta, "gamma": gamma}}
    assert tvcli.deblur(noisy, kernel, model="tvl2", mu=mu, **options).image.ravel() == pytest.approx(x)


def test_a_diverging_run_is_an_error_that_names_the_key(noisy):
    with pytest.raises(DivergenceError, match=r"diverged.*gamma"):
        tvcli.deblur(noisy, "A(3)", model="tvl2", mu=40, set={"gamma": 5})


def test_the_run_says_how_it_ended(noisy):
    cut, done = (tvcli.deblur(noisy, "A(3)", model="tvl2", mu=40, max_iter=count, trace=True) for count in (3, 500))
    assert (cut.iterations, cut.converged, done.converged) == (3, False, True)
    assert "--max-iter 3" in cut.notices[0]
    assert not done.notices
    assert done.history[-1]["change"] < done.settings["tol"] <= done.history[-2]["change"]
    assert done.history[-1]["objective"] < done.history[0]["objective"]
