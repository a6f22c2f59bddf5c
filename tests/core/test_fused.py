"""Each compiled loop against its NumPy twin, on one thread and on several."""

from importlib import import_module

import numba
import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from tvcli.core.arrays import change_and_size
from tvcli.core.fidelities import L1, L2, GradientL2, KullbackLeibler
from tvcli.core.fused import fft, jit
from tvcli.core.operators.convolution import Convolution, mix, solve_normal
from tvcli.core.operators.differences import differences
from tvcli.core.operators.fft import fast_size
from tvcli.core.priors.blocks import shrink_blocks
from tvcli.core.runtime.engine import announcing_to, compiled
from tvcli.core.runtime.threads import budget, limited_to, map_threads
from tvcli.core.splitting import Steps, split_data, split_differences
from tvcli.core.units import Limits
from tvcli.solvers.poisson.steps import allowed_variance, descend, extrapolate

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 9), st.integers(1, 40))
STEPS = st.sampled_from([Steps(0.8, 1.0), Steps(1.618, 0.0), Steps(0.0, 0.0)])
FAST_SIZES = st.integers(1, 400).map(fast_size)


@pytest.fixture(autouse=True, scope="module")
def _bands_for_small_arrays():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "_SAMPLES_PER_THREAD", 1)
        yield


def draws(*shapes):
    random = np.random.default_rng(0)
    return [random.random(shape, np.float32) for shape in shapes]


def assert_twins(function, *arrays):
    """Compare the result, and the arguments afterwards, since the loops work in place."""

    def outcome(fused, threads):
        copies = [array.copy() for array in arrays]
        with compiled(fused), limited_to(threads):
            result = function(*copies)
        return copies if result is None else [result, *copies[1:]]

    for threads in (1, 3):
        for expected, found in zip(outcome(False, 1), outcome(True, threads), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=3e-5)


@given(st.integers(1, 2), FAST_SIZES, FAST_SIZES, st.integers(1, 3))
def test_fft_matches_scipy(channels, rows, columns, threads):
    (image,) = draws((channels, rows, columns))
    image -= 0.5
    with limited_to(threads):
        spectrum = fft.rfft2(image)
        np.testing.assert_allclose(spectrum, scipy.fft.rfft2(image.astype(float)), atol=1e-6 * (rows + columns))
        np.testing.assert_allclose(fft.irfft2(spectrum, (rows, columns)), image, atol=2e-6)


def test_fft_leaves_other_sizes_and_types_to_scipy():
    for image in (np.ones((16, 24), np.float32), np.ones((112, 16), np.float32), np.ones((16, 16))):
        assert fft.rfft2(image) is NotImplemented


@given(SHAPES, st.sampled_from([1, 2]), STEPS, st.booleans(), st.none() | st.integers(0, 3))
def test_differences(shape, order, steps, isotropic, margin):
    extent = None if margin is None else (max(shape[1] - margin, 1), max(shape[2] - margin, 1))
    options = {"threshold": 0.9, "penalty": 2.0, "steps": steps, "isotropic": isotropic, "extent": extent}
    assert_twins(
        lambda *arrays: split_differences(*arrays, order=order, **options), *draws(shape, (order + 1, *shape), shape)
    )


@given(SHAPES, STEPS, st.sampled_from([L2(3), L2(3, Limits(0.3, 0.6)), L1(0.4), KullbackLeibler(2)]), st.integers(0, 2))
def test_data(shape, steps, fidelity, weighting):
    predicted, state, data, weights = draws(shape, shape, shape, shape)
    weights = [None, weights[:1].round(), weights][weighting]
    assert_twins(lambda *arrays: split_data(*arrays, weights, fidelity, 1.5, steps), predicted, state - 1, data)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("rows", [32, 33, 34, 97])
def test_differences_round_alike_on_any_number_of_threads(order, rows):
    shape = (2, rows, 11)
    options = {"threshold": 0.9, "penalty": 2.0, "steps": Steps(0.8, 1.0), "isotropic": True, "extent": None}

    def summed(image, state, out):
        split_differences(image, state, out, order=order, **options)

    assert_twins(summed, *draws(shape, (order + 1, *shape), shape))
    results = set()
    for threads in (1, 2, 3):
        image, state, out = draws(shape, (order + 1, *shape), shape)
        with compiled(), limited_to(threads):
            summed(image, state, out)
        results.add(out.tobytes())
    assert len(results) == 1


def test_the_data_step_refuses_a_fidelity_that_it_does_not_know():
    class Huber(L2):
        pass

    for fidelity in (GradientL2(1), Huber(1)):
        with compiled(), pytest.raises(TypeError, match=type(fidelity).__name__):
            split_data(*draws(*[(1, 4, 4)] * 3), None, fidelity, 1.5, Steps(0.8, 1.0))


@given(SHAPES, st.booleans(), st.booleans())
def test_normal_equations(shape, predict, per_channel):
    *pairs, inverse = draws((*shape, 2), (*shape, 2), (*shape[1:], 2), shape if per_channel else shape[1:])
    spectra = [pair.view(np.complex64)[..., 0] for pair in pairs]

    def solve(right, target, spectrum):
        solve_normal(right, target, Convolution(spectrum, shape[1:]), inverse, 2.0, predict)

    assert_twins(solve, *spectra)


@given(SHAPES)
def test_colours_and_change(shape):
    image, previous, matrix = draws((3, *shape[1:]), (3, *shape[1:]), (3, 3))
    assert_twins(lambda pixels: mix(matrix.T, pixels), image)
    assert_twins(change_and_size, image, previous)


@given(st.integers(8, 20), st.integers(8, 33), st.sampled_from([1, 2, 4]), st.integers(0, 5), st.booleans())
def test_blocks(rows, columns, stride, offset, varying):
    shape = (2, rows, columns)
    noisy, pilot, variances, levels = draws(shape, shape, (2, 8, 8), (rows if varying else 1, columns))
    assert_twins(lambda *arrays: shrink_blocks(*arrays, stride, offset), noisy, pilot, variances + 0.1, levels + 0.1)


def test_threads_keep_order_share_the_budget_and_pass_errors_on():
    with limited_to(2):
        assert map_threads(lambda item: (item, budget()), range(5)) == [(item, 1) for item in range(5)]
        assert map_threads(lambda item: budget(), [0]) == [2]
        with pytest.raises(ZeroDivisionError):
            map_threads(lambda item: 1 / item, [3, 2, 0, 1])


def test_compiling_is_announced_and_running_is_not():
    import_module("tvcli.core.fused.jit")
    stages, loop = [], numba.njit(lambda value: value + 1)
    with announcing_to(lambda stage, share: stages.append(stage)):
        assert loop(1) == loop(1) == 2
    assert loop(0.5) == 1.5
    assert stages == ["compiling, once"]


@given(SHAPES)
def test_second_differences(shape):
    assert_twins(lambda image: differences(image, 2), *draws(shape))


@given(SHAPES, st.floats(0, 1))
def test_the_poisson_fits_passes(shape, momentum):
    root, previous, slope, pull, curvature, damping = draws(*[shape] * 5, shape[1:])
    assert_twins(lambda root, previous: extrapolate(root, previous, momentum), root, previous)
    assert_twins(lambda *arrays: allowed_variance(*arrays, 0.5, 9.0, 3.0), slope, root, damping)
    assert_twins(lambda _, *arrays: descend(*arrays, 1.15), root, previous, root, slope - 0.5, pull, curvature, damping)
