"""The numerical parts of blur estimation, each against an independent calculation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, signal

from tvcli.core.kernels import gaussian
from tvcli.core.model import ForwardModel, Origin
from tvcli.core.operators.differences import differences, differences_adjoint
from tvcli.core.specs import parse_blur
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import LinearLight
from tvcli.estimate.blur.scene import smoothed
from tvcli.estimate.blur.shape import centred, enlarged, windowed, without_specks
from tvcli.estimate.blur.sources.edges import gathered, strong_gradients
from tvcli.estimate.blur.sources.families import softness
from tvcli.estimate.blur.sources.fit import non_negative_minimum
from tvcli.estimate.blur.verdicts import found_blur
from tvcli.estimate.blur.windows import informative_region

quick = settings(max_examples=25, deadline=None, derandomize=True)
arrays = st.builds(
    lambda seed, rows, columns: np.random.default_rng(seed).random((rows, columns), np.float32),
    st.integers(0, 1000),
    st.integers(6, 20),
    st.integers(6, 20),
)


@quick
@given(arrays, st.floats(0, 0.5))
def test_strong_gradients_and_their_adjoint(image, least):
    expected = differences(image)
    expected *= (expected**2).sum(axis=0) > least
    found = strong_gradients(image, least)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(gathered(found), differences_adjoint(expected), atol=1e-5)


@quick
@given(arrays, st.integers(0, 5))
def test_smoothing_is_a_periodic_box_mean(image, reach):
    expected = ndimage.uniform_filter(image, 2 * reach + 1, mode="wrap")
    np.testing.assert_allclose(smoothed(image, reach), expected, atol=1e-5)


def test_kernel_step_equals_dense_non_negative_least_squares():
    rng = np.random.default_rng(0)
    edges, shape = rng.standard_normal((12, 12)), (3, 5)
    matrix = np.stack([signal.convolve2d(edges, unit.reshape(shape)).ravel() for unit in np.eye(15)], axis=1)
    target = matrix @ rng.standard_normal(15)
    start = rng.random(shape)
    correlation = signal.correlate2d(edges, edges)[9:14, 7:16]
    descent = (matrix.T @ (target - matrix @ start.ravel())).reshape(shape)
    expected = optimize.nnls(matrix, target)[0]
    assert 0 < np.count_nonzero(expected) < 15
    found = non_negative_minimum(*(part.astype(np.float32) for part in (correlation, descent, start)), 100)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-4)


@quick
@given(arrays)
def test_centring_puts_the_centroid_in_the_middle_of_a_tight_odd_window(values):
    kernel = centred(np.pad(values**8, ((0, 5), (3, 0))))
    assert kernel.shape[0] % 2 == kernel.shape[1] % 2 == 1
    assert kernel.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(kernel) == pytest.approx([side // 2 for side in kernel.shape], abs=1e-5)
    assert kernel[[0, -1]].any()
    assert kernel[:, [0, -1]].any()


@quick
@given(arrays)
def test_specks_are_the_small_connected_patches(values):
    kernel = values * (values > 0.7)
    labels, count = ndimage.label(kernel, np.ones((3, 3)))
    light = ndimage.sum_labels(kernel, labels, range(count + 1))
    expected = kernel * (light >= min(0.03 * kernel.sum(), light.max()))[labels]
    np.testing.assert_allclose(without_specks(kernel), expected / expected.sum(), atol=1e-6)


def test_a_window_that_is_too_small_keeps_the_brightest_part():
    assert windowed(np.array([[1.0, 0, 0, 0, 2, 4, 2]]), 0, 3).tolist() == [[0.25, 0.5, 0.25]]


def test_enlarging_widens_a_gaussian():
    assert float(softness(enlarged(gaussian(19, 19, 3), 2))[2:-1]) == pytest.approx(6, rel=0.04)


def test_the_width_of_a_gaussian_ignores_its_place_and_a_speck():
    kernel = np.pad(gaussian(14, 14, 2), ((0, 9), (5, 0)))
    kernel[-1, 0] = 0.05
    assert float(softness(kernel)[2:-1]) == pytest.approx(2, rel=0.03)


def test_the_curve_is_srgb_and_can_be_undone_beyond_its_range():
    assert to_linear(np.array([0, 10, 128, 255]) / 255) == pytest.approx([0, 0.003035, 0.215861, 1], abs=1e-6)
    values = np.linspace(-0.5, 2, 500)
    np.testing.assert_allclose(to_encoded(to_linear(values)), values, atol=1e-6)


def test_linear_units_span_the_same_values_and_return_them():
    units, stored = LinearLight(20.0, 200.0), np.arange(256, dtype=np.uint8)
    solved = units.solved(stored)
    assert solved[[20, 220]] == pytest.approx([0, 1], abs=1e-6)
    assert solved[120] < 0.3
    np.testing.assert_allclose(units.stored(solved, stored.dtype), stored, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_the_region_prefers_edges_in_all_directions_to_stripes(dtype):
    pixels = np.zeros((1500, 2000, 1), dtype)
    pixels[:700, :700, 0] = 100 * (np.arange(700) // 20 % 2)
    pixels[900:1300, 1400:1800] = np.random.default_rng(0).integers(0, 60, (400, 400, 1))
    pixels[0, -1] = 127
    rows, columns = informative_region(pixels)
    assert rows.start <= 920 < 1280 <= rows.stop
    assert columns.start <= 1420 < 1780 <= columns.stop


@pytest.mark.parametrize("shape", [(1, 1), (1, 900_000), (5000, 3), (641, 640), (700, 650), (14_000, 14_000)])
def test_the_region_of_any_picture_is_small_and_inside_it(shape):
    rows, columns = informative_region(np.broadcast_to(np.float32(np.nan), (*shape, 3)))
    assert 0 <= rows.start < rows.stop <= shape[0]
    assert 0 <= columns.start < columns.stop <= shape[1]
    assert (rows.stop - rows.start) * (columns.stop - columns.start) <= 640**2


@pytest.mark.parametrize(
    ("origin", "spec", "words"),
    [(Origin.MOTION, "M(21,45)", "straight motion of about 21"), (Origin.DEFOCUS, "D(6)", "defocus of about 12")],
)
def test_a_formula_is_told_in_pixels_before_its_spec(origin, spec, words):
    assert found_blur(ForwardModel(parse_blur(spec).kernel), origin, spec).message == f"{words} pixels, {spec}"
