"""The solvers against their papers: the algorithm boxes with dense matrices, and the published limits."""

from itertools import islice
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from helpers import matrix
from hypothesis import given, settings
from hypothesis import strategies as st

import tvcli
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2, Ball, GradientL2
from tvcli.core.kernels import Kernel
from tvcli.core.operators.differences import differences
from tvcli.core.priors.total_variation import TotalVariation, tv_prox
from tvcli.core.priors.wavelets import RedundantHaar, WaveletSparsity
from tvcli.core.runtime.engine import compiled
from tvcli.core.splitting import split_field
from tvcli.solvers import csalsa, dadmm, dadmm_c, ftvd, hybrid

CAMERA = Path(__file__).parents[2] / "sample_images" / "camera.png"
SHAPE, SIZE, STEPS = (6, 5), 30, 6
KERNEL = np.array([[0.1, 0.5, 0.05], [0.0, 0.2, 0.15]])
F = np.random.default_rng(0).random(SIZE)
EYE = np.eye(SIZE)


def posed(fidelity, prior):
    return PaddedDomain.around(SHAPE, Kernel(KERNEL), True).problem(
        F.reshape(1, *SHAPE), None, Kernel(KERNEL), fidelity, prior
    )


K, D = matrix(posed(None, None).blur.forward, (1, *SHAPE)), matrix(differences, (1, *SHAPE))
DH, DV = D[:SIZE], D[SIZE:]


def shrink(values, threshold, group=1):
    vectors = values.reshape(group, -1)
    lengths = np.linalg.norm(vectors, axis=0)
    return (vectors * np.maximum(lengths - threshold, 0) / np.maximum(lengths, 1e-300)).ravel()


def iterates(solver, problem, **parameters):
    for current in islice(solver.iterate(problem, parameters), STEPS):
        yield current.picture().ravel(), current.change


def test_ftvd_alternates_with_no_multiplier():
    x = F
    for ours, _ in iterates(ftvd, posed(L2(40), TotalVariation()), beta=5, beta_max=5):
        x = np.linalg.solve(5 * D.T @ D + 40 * K.T @ K, 5 * D.T @ shrink(D @ x, 1 / 5, 2) + 40 * K.T @ F)
        np.testing.assert_allclose(ours, x)


def test_dadmm_solves_the_constrained_step_and_stops_by_the_papers_rule():
    delta, weight, blur = 0.2, 0.04, scipy.linalg.block_diag(K, K)
    curl_free = scipy.linalg.null_space(np.vstack([np.hstack([DV, -DH]), np.kron(np.eye(2), np.ones(SIZE))]))
    normal = curl_free.T @ (blur.T @ blur + delta * np.eye(2 * SIZE)) @ curl_free
    d, g, q = D @ F, D @ F, 0
    for ours, change in iterates(dadmm, posed(GradientL2(4 / weight), TotalVariation()), delta=delta, delta_max=delta):
        before = d, g
        d = curl_free @ np.linalg.solve(normal, curl_free.T @ (blur.T @ D @ F + delta * (g - q)))
        g = shrink(d + q, weight / delta, 2)
        q = q + d - g
        np.testing.assert_allclose(ours, np.linalg.pinv(D) @ d + F.mean())
        moved = [np.linalg.norm(new - old) / np.linalg.norm(old) for new, old in zip((d, g), before, strict=True)]
        assert change == pytest.approx(max(moved))


def test_dadmm_c_follows_algorithm_2():
    delta, weight, centre = 0.2, 0.04, EYE - 1 / SIZE
    d_v, g, p, q = DV @ F, D @ F, 0, 0
    problem = posed(GradientL2(4 / weight), TotalVariation(isotropic=False))
    for ours, _ in iterates(dadmm_c, problem, delta=delta, delta_max=delta):
        pull_h, pull_v = np.split(g - q, 2)
        right = K.T @ DH @ F + delta * (DV.T @ (DH @ d_v + p) + centre @ pull_h)
        d_h = np.linalg.solve(K.T @ K + delta * (DV.T @ DV + EYE), right)
        right = K.T @ DV @ F + delta * (DH.T @ (DV @ d_h - p) + centre @ pull_v)
        d_v = np.linalg.solve(K.T @ K + delta * (DH.T @ DH + EYE), right)
        d = np.concatenate([d_h, d_v])
        g = shrink(d + q, weight / delta)
        p, q = p + DH @ d_v - DV @ d_h, q + d - g
        np.testing.assert_allclose(ours, np.linalg.pinv(D) @ d + F.mean())


@pytest.mark.parametrize("solver", ["dadmm", "dadmm-c"])
def test_the_adaptive_penalty_recovers_from_a_start_far_too_small(solver):
    f = tvcli.read_image(CAMERA)[100:148, 200:248] / 255
    options = {"solver": solver, "mu": 100, "boundary": "periodic"}
    adaptive, fixed = (
        tvcli.deblur(f, "G(5,1)", set={"delta": 1e-4, "delta_max": top}, **options) for top in (100, 1e-4)
    )
    assert adaptive.converged
    assert not fixed.converged
    np.testing.assert_allclose(adaptive.image, tvcli.deblur(f, "G(5,1)", **options).image, atol=0.02)


@pytest.mark.parametrize("synthesis", [False, True])
def test_csalsa_with_one_penalty_follows_the_papers_boxes(synthesis):
    beta, epsilon, frame = 20, 0.3, RedundantHaar(2)
    haar = matrix(frame.analyse, (1, *SHAPE))
    p, b = (np.eye(len(haar)), K @ haar.T) if synthesis else (haar, K)
    v1 = shrink(haar @ F, 1 / beta)
    d1, v2, d2 = v1 - haar @ F, F, 0
    for ours, _ in iterates(
        csalsa, posed(Ball(epsilon), WaveletSparsity(frame, synthesis)), beta=beta, beta2=beta, relax=1
    ):
        u = np.linalg.solve(p.T @ p + b.T @ b, p.T @ (v1 + d1) + b.T @ (v2 + d2))
        v1 = shrink(p @ u - d1, 1 / beta)
        away = b @ u - d2 - F
        v2 = F + away * min(epsilon / np.linalg.norm(away), 1)
        d1, d2 = d1 - p @ u + v1, d2 - b @ u + v2
        np.testing.assert_allclose(ours, haar.T @ u if synthesis else u)


def test_hybrid_follows_algorithm_1():
    mu, rho, share, gamma = 40, 3, 0.6, 1.618
    # Rows of `second` are ordered by component, so that the four at a pixel shrink together.
    second = scipy.linalg.block_diag(D, D)
    omega, b, c, v, d, p = *np.zeros((4, 2 * SIZE)), *np.zeros((2, 4 * SIZE))
    for ours, _ in iterates(hybrid, posed(L2(mu), TotalVariation(True, share)), beta=rho, gamma=gamma):
        u = np.linalg.solve(mu * K.T @ K + rho * D.T @ D, mu * K.T @ F + rho * D.T @ (omega - b))
        omega = np.linalg.solve(2 * np.eye(2 * SIZE) + second.T @ second, D @ u + b + v - c + second.T @ (p - d))
        p, v = shrink(second @ omega + d, (1 - share) / rho, 4), shrink(omega + c, share / rho, 2)
        b, c, d = b + gamma * (D @ u - omega), c + gamma * (omega - v), d + gamma * (second @ omega - p)
        np.testing.assert_allclose(ours, u)


@pytest.mark.parametrize(("experiment", "limit"), [("1", 232), ("2a", 150), ("2b", 100), ("3a", 59), ("3b", 37)])
def test_csalsa_meets_its_constraint_within_the_papers_iterations(experiment, limit):
    truth, preset = tvcli.read_image(CAMERA)[::2, ::2].astype(np.float32) / 255, f"csalsa-{experiment}"
    f = tvcli.degrade(truth, preset=preset, seed=0)
    result = tvcli.deblur(f, preset=preset)
    sigma = np.std(f - tvcli.degrade(truth, preset=preset, noise="none"))
    residual = np.linalg.norm(tvcli.degrade(result.image, preset=preset, noise="none") - f)
    assert result.converged
    assert result.iterations <= limit
    assert result.settings["epsilon"] == pytest.approx(sigma * np.sqrt(f.size + 8 * np.sqrt(f.size)), rel=0.01)
    assert residual == pytest.approx(result.settings["epsilon"], rel=0.01)


def test_csalsa_with_no_slack_keeps_the_known_pixels():
    truth = tvcli.read_image(CAMERA)[100:148, 200:248] / 255
    f = tvcli.degrade(truth, missing=0.5, seed=0)
    result = tvcli.inpaint(f, epsilon=0)
    assert result.converged
    assert np.abs(result.image - f).max() < 1e-4


def test_csalsa_with_a_huge_radius_gives_a_flat_image():
    result = tvcli.denoise(F.reshape(SHAPE), epsilon=100, tol=1e-6)
    assert result.converged
    assert np.ptp(result.image) < 1e-3


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("extent", [None, (5, 3)])
def test_chambolle_finds_the_proximal_point(isotropic, extent):
    x = cp.Variable(SIZE)
    rows, columns = np.indices(SHAPE).reshape(2, -1)
    height, width = extent or (99, 99)
    field = cp.vstack(
        [
            cp.multiply((rows < height) & (columns < width - 1), DH @ x),
            cp.multiply((rows < height - 1) & (columns < width), DV @ x),
        ]
    )
    cost = 0.1 * cp.sum(cp.norm(field, 2 if isotropic else 1, axis=0)) + cp.sum_squares(x - F) / 2
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    dual = np.zeros((2, 1, *SHAPE))
    for _ in range(300):
        ours = tv_prox(
            F.reshape(1, *SHAPE), dual, threshold=0.1, iterations=5, tv=TotalVariation(isotropic), extent=extent
        )
    np.testing.assert_allclose(ours.ravel(), x.value, atol=1e-3)


@settings(max_examples=40)
@given(st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(1, 20)), st.booleans(), st.booleans(), st.data())
def test_fused_chambolle_equals_its_twin(shape, isotropic, periodic, data):
    extent = None if periodic else tuple(data.draw(st.integers(1, size)) for size in shape[1:])
    point = np.random.default_rng(0).random(shape, np.float32)
    results = []
    for fused in (False, True):
        dual = np.zeros((2, *shape), np.float32)
        with compiled(fused):
            results.append(
                [tv_prox(point, dual, threshold=0.05, iterations=4, tv=TotalVariation(isotropic), extent=extent), *dual]
            )
    np.testing.assert_allclose(*results, atol=1e-6)


@settings(max_examples=20)
@given(st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(1, 20)), st.booleans())
def test_the_fused_field_step_equals_its_twin(shape, isotropic):
    results = []
    for fused in (False, True):
        new, *fields = np.random.default_rng(0).standard_normal((4, 2, *shape), np.float32)
        with compiled(fused):
            movement = split_field(list(new), *fields, threshold=1.5, isotropic=isotropic)
        results.append(np.append(fields, movement))
    np.testing.assert_allclose(*results, rtol=1e-5, atol=1e-6)
