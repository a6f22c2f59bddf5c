"""What every solver in the registry must do. The optimum comes from CVXPY, on matrices built here."""

from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage
from helpers import matrix

import tvcli
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar
from tvcli.core.runtime.engine import compiled
from tvcli.core.units import Limits
from tvcli.errors import InputError, SettingError
from tvcli.files.settings import read_layers
from tvcli.options import RESTORING
from tvcli.restore.methods.objectives import fidelity_of, prior_of
from tvcli.restore.request import Request
from tvcli.solvers.driver import solve
from tvcli.solvers.registry import MODELS, SOLVERS

SAMPLES = Path(__file__).parents[2] / "sample_images"
PAIRS = [(name, solver) for name, model in MODELS.items() if name not in ("auto", "tvkl") for solver in model.solvers]
MASKING = [name for name, solver in SOLVERS.items() if solver.masks and solver.weighted]
SHAPE = (8, 7)
KERNEL = np.array([[0.05, 0.2, 0.0], [0.1, 0.4, 0.15], [0.0, 0.02, 0.08]])
MU, EPSILON = {"l2": 150.0, "gradient": 300.0, "l1": 4.0}, 0.25
# The penalty method stops short of the true problem.
EXCESS = {"ftvd": 1e-2}


@cache
def photograph(name):
    return tvcli.read_image(SAMPLES / name).astype(np.float32) / 255


BLUR = matrix(lambda x: scipy.ndimage.convolve(x, KERNEL, mode="wrap"), SHAPE)
ACROSS, DOWN = (matrix(lambda x, axis=axis: np.roll(x, -1, axis) - x, SHAPE) for axis in (1, 0))


def tiny(channels):
    """Return noisy blurred steps, as (pixels, channels)."""
    random = np.random.default_rng(channels)
    steps = np.kron(random.random((2, 3, channels)), np.ones((4, 3, 1)))[:, :7].reshape(-1, channels)
    return BLUR @ steps + 0.03 * random.standard_normal(steps.shape)


def fit_of(model, solver):
    return SOLVERS[solver].fit or MODELS[model].fit


def weight_of(model, solver):
    fit = fit_of(model, solver)
    return {"epsilon": EPSILON} if fit == "ball" else {"mu": MU[fit]}


def norms(parts, tv="iso"):
    stacked = cp.hstack(parts)
    return cp.sum(cp.norm(stacked, axis=1)) if tv == "iso" else cp.sum(cp.abs(stacked))


def haar_matrix(frame="redundant", levels=4):
    haar = (RedundantHaar if frame == "redundant" else OrthogonalHaar)(levels)
    return matrix(lambda x: haar.analyse(x[None]), SHAPE)


def prior(x, model, tv, keys):
    if model == "wavelet":
        return norms([haar_matrix(**keys) @ x])
    share = keys.get("lambda", 0.8) if model == "hybrid" else 1
    first, second = [ACROSS @ x, DOWN @ x], [a @ b @ x for a in (ACROSS, DOWN) for b in (ACROSS, DOWN)]
    return share * norms(first, tv) + (1 - share) * norms(second, tv)


def misfit(residual, fit):
    if fit == "gradient":
        return MU[fit] / 8 * (cp.sum_squares(ACROSS @ residual) + cp.sum_squares(DOWN @ residual))
    return {"l2": MU["l2"] / 2 * cp.sum_squares(residual), "l1": MU["l1"] * cp.sum(cp.abs(residual)), "ball": 0}[fit]


def minimise(cost, residual, fit):
    constraints = [cp.norm(residual, "fro") <= EPSILON] * (fit == "ball")
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


def restored(f, model, solver, keys, known=None, **options):
    options |= {"blur": KERNEL, "model": model, "solver": solver, "boundary": "periodic", "set": keys}
    options |= {"tol": 3e-6, "max_iter": 600, **weight_of(model, solver)}
    image = f.reshape(*SHAPE, -1)
    result = tvcli.deblur(image, **options) if known is None else tvcli.inpaint(image, ~known.reshape(SHAPE), **options)
    return result.image.reshape(f.shape)


def check_optimum(model, solver, channels=1, tv="iso", keys=None, known=None):
    f, fit, keys = tiny(channels), fit_of(model, solver), keys or {}
    x = cp.Variable(f.shape)
    residual = BLUR @ x - f if known is None else (BLUR @ x - f)[known]
    cost = prior(x, model, tv, keys) + misfit(residual, fit)
    best = minimise(cost, residual, fit)
    x.value = restored(f, model, solver, keys, known, tv=tv)
    assert cost.value == pytest.approx(best, rel=EXCESS.get(solver, 1e-3))
    if fit == "ball":
        assert np.linalg.norm(residual.value) == pytest.approx(EPSILON, rel=1e-3)
    if fit == "gradient":  # which does not see the mean
        assert x.value.mean(axis=0) == pytest.approx(f.mean(axis=0))


def test_the_pairs_cover_the_registry():
    assert {solver for _, solver in PAIRS} == set(SOLVERS) - {"rl"}  # which stops short on purpose


@pytest.mark.parametrize(("channels", "tv"), [(1, "iso"), (1, "aniso"), (3, "iso")])
@pytest.mark.parametrize(("model", "solver"), PAIRS)
def test_reaches_the_optimum(model, solver, channels, tv):
    check_optimum(model, solver, channels, tv)


@pytest.mark.parametrize("share", [0, 0.3, 1])
@pytest.mark.parametrize("solver", MODELS["hybrid"].solvers)
def test_hybrid_reaches_the_optimum_at_any_share(solver, share):
    check_optimum("hybrid", solver, keys={"lambda": share})


@pytest.mark.parametrize(("model", "solver"), [pair for pair in PAIRS if pair[1] in MASKING])
def test_reaches_the_optimum_with_blur_and_holes(model, solver):
    check_optimum(model, solver, known=np.random.default_rng(0).random(np.prod(SHAPE)) > 0.3)


@pytest.mark.parametrize("solver", MODELS["wavelet"].solvers)
def test_orthogonal_analysis_reaches_the_optimum(solver):
    check_optimum("wavelet", solver, keys={"frame": "orthogonal", "levels": 2})


@pytest.mark.parametrize("frame", ["orthogonal", "redundant"])
@pytest.mark.parametrize("solver", MODELS["wavelet"].solvers)
def test_synthesis_reaches_the_optimum(solver, frame):
    f, fit, atoms = tiny(1), fit_of("wavelet", solver), haar_matrix(frame, 2).T
    coefficients = cp.Variable((atoms.shape[1], 1))
    residual = BLUR @ atoms @ coefficients - f
    cost = norms([coefficients]) + misfit(residual, fit)
    best = minimise(cost, residual, fit)
    x = restored(f, "wavelet", solver, {"frame": frame, "form": "synthesis", "levels": 2})
    cheapest = cp.Problem(cp.Minimize(cost), [atoms @ coefficients == x]).solve(cp.CLARABEL)
    assert cheapest == pytest.approx(best, rel=2e-3)


def test_solvers_of_one_objective_agree_on_a_photograph_at_their_defaults():
    f = tvcli.degrade(photograph("camera.png")[100:196, 200:296], "G(7,2)", noise=0.005, boundary="periodic", seed=0)

    def objective(model, solver, **options):
        result = tvcli.deblur(
            f, "G(7,2)", model=model, solver=solver, mu=3000, boundary="periodic", trace=True, **options
        )
        return result.history[-1]["objective"]

    best = objective("tvl2", "adm", tol=0, max_iter=500)
    assert objective("tvl2", "salsa") == pytest.approx(best, rel=1e-3)
    assert objective("tvl2", "ftvd") == pytest.approx(best, rel=1e-2)
    assert objective("tvl2", "dadmm-c") == pytest.approx(objective("tvl2", "dadmm"), rel=5e-3)
    assert objective("hybrid", "hybrid") == pytest.approx(objective("hybrid", "adm", tol=1e-5), rel=1e-3)


@pytest.mark.parametrize(("model", "solver"), PAIRS)
def test_sharpens_a_cropped_colour_photograph_with_no_settings(model, solver):
    grey = photograph("camera.png")[90:190, 190:300]
    scene = np.stack([grey, grey**2, 1 - grey], axis=-1)
    f, truth = tvcli.degrade(scene, "G(9,2)", noise=0.004, seed=0)[8:-8, 8:-8], scene[8:-8, 8:-8]
    result = tvcli.deblur(f, "G(9,2)", model=model, solver=solver)
    assert result.converged
    assert result.image.dtype == np.float32
    assert tvcli.psnr(truth, result.image) > tvcli.psnr(truth, f) + 2


@pytest.mark.parametrize("solver", [name for name, solver in SOLVERS.items() if solver.cross_channel])
def test_undoes_cross_channel_blur(solver):
    truth = photograph("chelsea.png")[100:148, 150:198]
    blur = {"kernels": [["A(3)", "M(5,45)", "G(5,1)"]] * 3, "weights": [[0.7, 0.3, 0], [0, 0.8, 0.3], [0.3, 0, 0.6]]}
    f = tvcli.degrade(truth, blur, noise=0.001, boundary="periodic", seed=0)
    result = tvcli.deblur(f, blur, solver=solver, noise=0.001, boundary="periodic")
    assert tvcli.psnr(truth, result.image) > tvcli.psnr(truth, f) + 10


@pytest.mark.parametrize(("model", "solver"), PAIRS)
def test_iterates_follow_the_scale_of_the_data_on_both_engines(model, solver):
    request = Request.of("deblur", read_layers(RESTORING, {"model": model, "solver": solver}))
    f, frame = (
        photograph("camera.png")[None, 100:132, 200:248].astype(float),
        PaddedDomain.around((32, 48), Kernel(KERNEL), True),
    )

    def run(scale):
        weight = 0.2 * scale if request.fit == "ball" else MU[request.fit] / (1 if request.fit == "l1" else scale)
        terms = fidelity_of(request, weight), prior_of(request)
        problem = frame.problem((f * scale).astype(np.float32), None, Kernel(KERNEL), *terms)
        return solve(problem, solver, request.parameters, tol=0, max_iter=12).image / scale

    plain = run(1)
    np.testing.assert_allclose(run(4096), plain, atol=1e-4)
    with compiled():
        np.testing.assert_allclose(run(1), plain, atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (6, 5, 3)])
def test_leaves_a_flat_image_alone(solver, shape):
    result = tvcli.deblur(np.full(shape, 0.4), "G(3,1)", solver=solver)
    assert result.converged
    np.testing.assert_allclose(result.image, 0.4, atol=1e-6)


@pytest.mark.parametrize("solver", [name for name, solver in SOLVERS.items() if solver.weighted])
def test_does_not_stop_before_it_has_denoised(solver):
    f = np.random.default_rng(0).normal(0.5, 0.02, (1, 24, 24))
    request = Request.of("denoise", read_layers(RESTORING, {"solver": solver}))
    fidelity = fidelity_of(request, 0.4 if request.fit == "ball" else 50)
    problem = PaddedDomain.around((24, 24), IDENTITY, True).problem(f, None, IDENTITY, fidelity, TotalVariation())
    x = solve(problem, solver, request.parameters, tol=SOLVERS[solver].tol, max_iter=500).image
    assert x.std() < 0.5 * f.std()


@pytest.mark.parametrize("solver", MASKING)
@pytest.mark.parametrize("blur", [None, "G(5,1)"])
def test_inpaints_without_looking_at_the_holes(solver, blur):
    truth = photograph("camera.png")[100:164, 200:264]
    f = tvcli.degrade(truth, blur, noise=0.003, missing=0.4, seed=0)
    dark, bright = (tvcli.inpaint(f.filled(fill), f.mask, blur=blur, solver=solver, noise=0.003) for fill in (0, 1))
    np.testing.assert_array_equal(dark.image, bright.image)
    assert tvcli.psnr(truth, dark.image) > 25


@pytest.mark.parametrize("solver", [name for name, solver in SOLVERS.items() if not solver.masks])
def test_refuses_to_inpaint_if_it_cannot(solver):
    with pytest.raises(SettingError, match="cannot fill missing pixels"):
        tvcli.inpaint(np.ones((8, 8)), np.eye(8), solver=solver)


@pytest.mark.parametrize(("mask", "message"), [(np.eye(7), "mask is 7 x 7"), (np.ones((8, 8)), "nothing is known")])
def test_refuses_a_useless_mask(mask, message):
    with pytest.raises(InputError, match=message):
        tvcli.inpaint(np.ones((8, 8)), mask, solver="csalsa")


def test_salsa_lets_clipped_samples_overshoot_as_adm_does():
    f = np.minimum(tiny(1).reshape(1, *SHAPE), 0.6)
    problem = PaddedDomain.around(SHAPE, Kernel(KERNEL), True).problem(
        f, None, Kernel(KERNEL), L2(150, Limits(ceiling=0.6)), TotalVariation()
    )
    adm, salsa = (
        problem.objective(solve(problem, solver, {"relax": 1, "inner": 5}, tol=1e-7, max_iter=2000).image)
        for solver in ("adm", "salsa")
    )
    assert salsa == pytest.approx(adm, rel=1e-3)
