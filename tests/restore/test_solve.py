"""`tvcli.solve`. The optimum comes from CVXPY, on matrices that are built here."""

import math
from functools import cache

import cvxpy as cp
import numpy as np
import problems
import pytest
from helpers import matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tvcli
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar
from tvcli.errors import InputError, SettingError
from tvcli.solvers.registry import MODELS, SOLVERS

PAIRS = [
    (name, solver)
    for name, model in MODELS.items()
    for solver in model.solvers
    if model.named and SOLVERS[solver].any_operator and SOLVERS[solver].weighted
]
MU, BOUNDS = {"l2": 0.02, "l1": 0.15, "kl": 30.0}, (4.5, 7.5)


@cache
def tiny(shape=(5, 4), kind=float):
    """Return an operator whose norm is far from 1, data, and weights."""
    random, size = np.random.default_rng(len(shape)), math.prod(shape)
    truth = np.where(np.indices(shape).sum(axis=0) > 3, 8.0, 3.0).ravel()
    operator = 9 * random.random((size - 3, size)) * (random.random((size - 3, size)) < 0.3) + 0.05
    noise = random.normal(0, 3, size - 3)
    if kind is complex:
        operator = operator * np.exp(6j * random.random(operator.shape))
        truth, noise = truth * np.exp(0.3j), noise + 1j * random.normal(0, 3, size - 3)
    return operator, operator @ truth + noise, np.arange(size - 3) % 4 / 2


def difference(shape, axis, periodic):
    def step(x):
        return np.roll(x, -1, axis) - x if periodic else np.diff(x, axis=axis, append=x.take([-1], axis))

    return matrix(step, shape)


def pixel_norms(parts, tv):
    stacked = cp.abs(cp.vstack(parts))
    return cp.sum(cp.norm(stacked, axis=0) if tv == "iso" else stacked)


def prior_cost(x, shape, model, tv, periodic):
    if model == "wavelet":
        size = shape if len(shape) > 1 else (1, *shape)
        frame = RedundantHaar(2, len(size))
        return cp.norm1(matrix(lambda image: frame.analyse(image[None]), size) @ x)
    steps = [difference(shape, axis, periodic) for axis in range(len(shape))]
    first = pixel_norms([step @ x for step in steps], tv)
    if model != "hybrid":
        return first
    return 0.8 * first + 0.2 * pixel_norms([a @ b @ x for a in steps for b in steps], tv)


def check_optimum(model, solver, shape=(5, 4), kind=float, tv="iso", bounds=None, weighted=False, periodic=True):
    operator, y, weights = tiny(shape, kind)
    fit, weights = SOLVERS[solver].fit or MODELS[model].fit, weights if weighted else np.ones(len(y))
    x = cp.Variable(math.prod(shape), complex=kind is complex and not bounds)
    errors, cost = cp.abs(operator @ x - y), prior_cost(x, shape, model, tv, periodic)
    residual, limits = cp.norm(cp.multiply(weights**0.5, errors)), [bounds[0] <= x, x <= bounds[1]] if bounds else []
    if fit == "ball":
        options = {"epsilon": 1.2 * cp.Problem(cp.Minimize(residual), limits).solve(cp.CLARABEL) + 8}
        limits.append(residual <= options["epsilon"])
    else:
        options = {"mu": MU[fit]}
        terms = cp.kl_div(y, operator @ x) if fit == "kl" else errors if fit == "l1" else errors**2 / 2
        cost, limits = cost + MU[fit] * weights @ terms, [*limits, x >= 0] if fit == "kl" else limits
    best = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)

    options |= {"model": model, "solver": solver, "tv": tv, "boundary": "periodic" if periodic else "free"}
    options |= {"set": {"levels": 2} if model == "wavelet" else {}, "bounds": bounds, "trace": True}
    result = tvcli.solve(operator, y, shape, weights=weights if weighted else None, **options)
    assert result.image.shape == shape
    assert result.converged
    x.value = result.image.ravel()
    assert cost.value == pytest.approx(best, rel=3e-3)
    assert result.history[-1]["objective"] == pytest.approx(cost.value)
    if fit == "ball":
        assert residual.value == pytest.approx(options["epsilon"], rel=5e-3)
    if bounds:
        assert bounds[0] <= result.image.min() <= result.image.max() <= bounds[1]


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("case", [{}, {"bounds": BOUNDS}, {"weighted": True}], ids=["plain", "bounds", "weights"])
@pytest.mark.parametrize(("model", "solver"), PAIRS)
def test_the_default_stop_is_at_the_optimum(model, solver, case, kind):
    if (model, kind) == ("tvkl", complex):
        with pytest.raises(InputError, match="real and not negative"):
            tvcli.solve(*tiny(kind=kind)[:2], (5, 4), model=model, solver=solver)
    else:
        check_optimum(model, solver, kind=kind, **case)


@pytest.mark.parametrize("shape", [(14,), (3, 2, 4)])
@pytest.mark.parametrize(("model", "solver"), PAIRS)
def test_lines_and_volumes_reach_the_optimum(model, solver, shape):
    check_optimum(model, solver, shape)


@pytest.mark.parametrize(("kind", "tv"), [(float, "iso"), (float, "aniso"), (complex, "aniso")])
@pytest.mark.parametrize("solver", [solver for model, solver in PAIRS if model == "tvl2"])
def test_a_free_boundary_and_anisotropy_reach_the_optimum(solver, kind, tv):
    check_optimum("tvl2", solver, kind=kind, tv=tv, periodic=False)


@pytest.mark.parametrize("bounds", [None, BOUNDS])
def test_richardson_lucy_approaches_the_most_likely_unknown(bounds):
    operator = np.vstack([tiny()[0], 9 * np.eye(20)])
    y, weights = np.random.default_rng(0).poisson(operator @ np.linspace(3, 9, 20)), 1 + np.arange(37) % 3
    x = cp.Variable(20, nonneg=True)
    limits = [bounds[0] <= x, x <= bounds[1]] if bounds else []
    cp.Problem(cp.Minimize(weights @ cp.kl_div(y, operator @ x)), limits).solve(cp.CLARABEL)
    result = tvcli.solve(operator, y, 20, solver="rl", weights=weights, bounds=bounds, max_iter=1000)
    assert result.image == pytest.approx(x.value, abs=0.01)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
@pytest.mark.parametrize("solver", ["pdhg", "salsa"])
def test_a_proximal_function_of_any_scale_reaches_the_optimum(solver, scale):
    operator, y, _ = tiny()
    x = cp.Variable(20)
    cost = cp.norm1(x) + 0.1 * cp.sum_squares(operator @ x - y)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)

    def shrink(point, step):
        return point - point.clip(-scale * step, scale * step)

    x.value = tvcli.solve(operator, y, 20, prior=shrink, mu=0.2 * scale, solver=solver).image
    assert cost.value == pytest.approx(best, rel=3e-3)


@pytest.mark.parametrize("kind", [float, complex])
def test_every_form_of_an_operator_gives_the_same(kind):
    operator, y, _ = tiny(kind=kind)
    shared = np.empty(17, kind)

    def careless(x):
        shared[:] = operator @ x.ravel()
        x[...] = np.nan
        return shared

    forms = [
        operator.tolist(),
        sparse.lil_matrix(operator),
        sparse.coo_array(operator),
        aslinearoperator(operator),
        (careless, lambda values: (operator.conj().T @ values).reshape(5, 4)),
    ]
    expected = tvcli.solve(operator, y, (5, 4), mu=0.02).image
    for form in forms:
        np.testing.assert_allclose(tvcli.solve(form, y, (5, 4), mu=0.02).image, expected, rtol=1e-6)


def test_a_real_operator_keeps_the_imaginary_part_of_its_data():
    operator, y, _ = tiny()
    real = LinearOperator(operator.shape, lambda x: operator @ x.real, lambda y: operator.T @ y.real, dtype=float)
    options = {"mu": 0.02, "tol": 1e-7}
    turned, plain = (tvcli.solve(real, turn * y, (5, 4), **options).image for turn in (np.exp(1j), 1))
    np.testing.assert_allclose(turned, np.exp(1j) * plain, rtol=1e-3)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(-15, 15), st.integers(-15, 15), st.sampled_from(["tvl2", "tvl1", "tvkl"]))
def test_units_do_not_matter(of_operator, of_unknown, model):
    operator, y, _ = tiny()
    gain, unit = 10.0**of_operator, 10.0**of_unknown
    mu = MU[MODELS[model].fit]
    scaled_mu = mu / (gain**2 * unit if model == "tvl2" else gain)
    plain = tvcli.solve(operator, y, (5, 4), model=model, mu=mu)
    if scaled_mu < 1e30:
        scaled = tvcli.solve(gain * operator, np.float32(gain * unit * y), (5, 4), model=model, mu=scaled_mu)
        assert scaled.image.dtype == np.float32
        np.testing.assert_allclose(scaled.image / unit, plain.image, rtol=0.02)
    chosen = [tvcli.solve(g * operator, g * u * y, (5, 4), max_iter=20).image / u for g, u in ((1, 1), (gain, unit))]
    np.testing.assert_allclose(*chosen, rtol=1e-3)


def behind_the_best_weight(posed, y, **options):
    """Return in dB how far the chosen weight is behind the best of those around it."""

    def run(**more):
        result = tvcli.solve(posed.operator, y, posed.truth.shape, **options | more)
        return result, np.mean(np.abs(result.image - posed.truth) ** 2)

    result, error = run()
    name = "mu" if result.settings["mu"] else "epsilon"
    factors = (1 / 9, 1 / 3, 3, 9) if name == "mu" else (0.5, 0.8, 1.3)
    assert result.sources[name] == "estimate"
    return 10 * np.log10(error / min(run(**{name: result.settings[name] * each}, max_iter=200)[1] for each in factors))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("few_views", {}),
        ("upscaling", {"model": "hybrid"}),
        ("coils", {}),
        ("denoising", {"model": "wavelet"}),
        ("denoising", {"solver": "csalsa", "noise": None}),
        ("denoising", {"prior": lambda x, step: ndimage.median_filter(x, 3)}),
    ],
)
@pytest.mark.parametrize("is_told", [False, True])
def test_the_chosen_weight_is_near_the_best(kind, options, is_told):
    posed = problems.posed(kind, "camera", 32, 0.1)
    assert behind_the_best_weight(posed, posed.measured, **{"noise": posed.sigma if is_told else None} | options) < 1


def test_the_chosen_weight_suits_outliers_and_counts():
    posed, random = problems.posed("few_views", "camera", 32, 0.02), np.random.default_rng(0)
    spoilt = np.where(random.random(posed.measured.shape) < 0.1, 30, posed.measured)
    assert behind_the_best_weight(posed, spoilt, model="tvl1") < 1
    counts = random.poisson(20 * posed.forward(posed.truth)) / 20
    assert behind_the_best_weight(posed, counts, model="tvkl") < 0.7
    assert behind_the_best_weight(posed, counts, model="tvkl", noise="poisson(20)") < 0.7


def test_more_noise_gives_a_smaller_weight():
    posed = problems.posed("denoising", "camera", 32, 0.1)
    weights = [
        tvcli.solve(posed.operator, posed.measured, (32, 32), noise=f * posed.sigma).settings["mu"] for f in (1, 3)
    ]
    assert weights[1] < weights[0] / 2


@pytest.mark.parametrize("solver", ["pdhg", "adm", "salsa", "csalsa", "rl"])
def test_the_callback_sees_the_iterates_and_stops_the_run(solver):
    operator, y, _ = tiny()
    seen = []

    def callback(x, step):
        seen.append((x.copy(), step["iteration"]))
        x[...] = 0
        return step["iteration"] == 3

    options = {"epsilon": 9} if solver == "csalsa" else {} if solver == "rl" else {"mu": 0.02}
    result = tvcli.solve(operator, y, (5, 4), solver=solver, callback=callback, **options)
    assert ([at for _, at in seen], result.iterations, result.converged, result.notices) == ([1, 2, 3], 3, False, [])
    np.testing.assert_array_equal(seen[-1][0], result.image)
    best = tvcli.solve(operator, y, (5, 4), solver=solver, max_iter=300, **options).image
    near = tvcli.solve(operator, y, (5, 4), solver=solver, start=best, max_iter=1, **options).image
    assert np.linalg.norm(near - best) < np.linalg.norm(seen[0][0] - best) / 2


def test_a_run_that_is_cut_short_says_so():
    result = tvcli.solve(*tiny()[:2], (5, 4), mu=0.02, max_iter=2)
    assert not result.converged
    assert "max_iter 2" in result.notices[0]


def test_data_without_weight_may_be_nan_and_bounds_may_be_arrays():
    operator, y, weights = tiny()
    ceiling = np.where(np.arange(20).reshape(5, 4) < 4, 0.0, np.inf)
    options = {"weights": weights, "bounds": (None, ceiling), "mu": 0.02}
    clean, gapped = (tvcli.solve(operator, each, (5, 4), **options).image for each in (y, np.where(weights, y, np.nan)))
    np.testing.assert_array_equal(clean, gapped)
    assert clean[0].max() == 0 < clean[-1].min()


@pytest.mark.parametrize("model", [name for name, model in MODELS.items() if model.named])
@pytest.mark.parametrize("level", [0, 5])
def test_flat_data_give_a_flat_result(model, level):
    result = tvcli.solve(np.eye(12), np.full(12, level), (3, 4), model=model)
    np.testing.assert_allclose(result.image, level, atol=0.02)


A, Y, _ = tiny()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"A": (lambda x: A @ x.ravel(), lambda y: 1.05 * A.T @ y)}, InputError, "adjoint does not match"),
        ({"A": (lambda x: A @ x.ravel(), lambda y: np.linalg.pinv(A) @ y)}, InputError, "not its inverse"),
        ({"A": (lambda x: 1j * A @ x.ravel(), lambda y: 1j * A.T @ y)}, InputError, "conjugate transpose"),
        ({"A": (lambda x: A @ x.ravel() + 1, lambda y: A.T @ y)}, InputError, "adjoint does not match"),
        ({"A": (lambda x: A @ x, lambda y: A.T @ y)}, InputError, r"fails on an array of shape \(5, 4\)"),
        ({"A": (lambda x: A @ x.ravel(), lambda y: (A.T @ y).reshape(4, 5))}, InputError, r"shape \(4, 5\)"),
        ({"A": (lambda x: None, lambda y: None)}, InputError, "NoneType"),
        ({"A": LinearOperator(A.shape, lambda x: A @ x)}, InputError, "rmatvec"),
        ({"A": lambda x: x}, InputError, "without its adjoint"),
        ({"A": A.T}, InputError, "y has 17 values"),
        ({"A": 0 * A}, InputError, "gives 0"),
        ({"A": A * np.nan}, InputError, "NaN"),
        ({"A": -A, "model": "tvkl"}, InputError, "negative counts"),
        ({"y": np.r_[np.inf, Y[1:]]}, InputError, "1 value of y"),
        ({"y": np.ma.masked_less(Y, Y[0])}, InputError, "masked"),
        ({"y": "data.npy"}, InputError, "array of numbers"),
        ({"shape": (5, 2, 2, 1)}, InputError, "one to three"),
        ({"shape": (5.0, 4)}, InputError, "one to three"),
        ({"weights": -Y}, InputError, "not negative"),
        ({"weights": Y[1:]}, InputError, r"weights has the shape \(16,\)"),
        ({"start": np.ones((4, 5))}, InputError, r"give the shape \(5, 4\)"),
        ({"bounds": (2, 1)}, SettingError, "lower first"),
        ({"bounds": 0}, SettingError, r"\(low, high\)"),
        ({"prior": "tv"}, SettingError, "prox"),
        ({"prior": lambda x, step: x[1:]}, InputError, "what the prior gives"),
        ({"prior": lambda x, step: x, "solver": "adm"}, SettingError, "salsa, csalsa, pdhg"),
        ({"solver": "ftvd"}, SettingError, "adm, salsa, csalsa, pdhg, rl"),
        ({"muu": 1}, SettingError, "Did you mean mu"),
    ],
)
def test_bad_input_names_its_cause_before_any_iteration(changes, error, message):
    with pytest.raises(error, match=message):
        tvcli.solve(**{"A": A, "y": Y, "shape": (5, 4), "callback": lambda *_: pytest.fail("it ran")} | changes)


@pytest.mark.parametrize("kind", [OrthogonalHaar, RedundantHaar])
def test_the_frames_of_a_volume_are_parseval(kind):
    frame = kind(2, 3)
    analysis = matrix(lambda volume: frame.analyse(volume[None]), (3, 4, 5))
    np.testing.assert_allclose(analysis.T @ analysis, np.eye(60), atol=1e-12)
    coefficients = np.random.default_rng(0).normal(size=len(analysis))
    np.testing.assert_allclose(
        frame.synthesise(coefficients.reshape(-1, 1, 3, 4, 5)).ravel(), analysis.T @ coefficients
    )


def test_wavelets_do_not_join_the_ends_of_a_free_line():
    ramp = np.linspace(-1, 1, 32)
    options = {"model": "wavelet", "mu": 20, "set": {"levels": 1}}
    free, wrapped = (tvcli.solve(np.eye(32), ramp, 32, boundary=each, **options).image for each in ("free", "periodic"))
    assert abs(free[-1] - 1) < 0.8 * abs(wrapped[-1] - 1)
