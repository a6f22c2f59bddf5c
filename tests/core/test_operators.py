"""Operators against SciPy, proximal maps against a numerical minimiser, and the metrics."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from skimage import metrics

import tvcli
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L1, L2, KullbackLeibler
from tvcli.core.filters import box_count, box_mean, filled, median3
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import differences, differences_adjoint, laplacian_spectrum
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.priors.blocks import BASIS, block_variances
from tvcli.core.priors.proximal import shrink
from tvcli.core.units import Limits

DOUBLE = np.dtype(float)
SHAPES = st.tuples(st.integers(1, 11), st.integers(1, 11))


def draws(*shapes):
    random = np.random.default_rng(0)
    return [random.standard_normal(shape) for shape in shapes]


@given(SHAPES, SHAPES)
def test_blur_is_convolution_centred_on_half_the_size(shape, size):
    image, kernel = draws((1, *shape), size)
    expected = sum(
        kernel[i, j] * np.roll(image, (i - size[0] // 2, j - size[1] // 2), (1, 2)) for i, j in np.ndindex(size)
    )
    assert Convolution.of(Kernel.of(kernel), shape, DOUBLE).forward(image) == pytest.approx(expected)


@given(SHAPES, SHAPES)
def test_a_free_frame_sees_only_its_extent(shape, size):
    (kernel,) = draws(size)
    frame = PaddedDomain.around(shape, Kernel(kernel), periodic=False)
    (scene,) = draws((1, *frame.shape))
    expected = scipy.signal.convolve2d(scene[0, : frame.extent[0], : frame.extent[1]], kernel, "valid")
    assert frame.crop(Convolution.of(Kernel.of(kernel), frame.shape, DOUBLE).forward(scene))[0] == pytest.approx(
        expected
    )


@given(SHAPES, st.sampled_from(["within", "across", "colours"]))
def test_blur_inverts_its_normal_equations(shape, kind):
    x, kernel, turn = draws((3, *shape), (3, 3, 2, 3) if kind == "across" else (2, 3), (3, 3))
    colours = np.linalg.qr(turn)[0] * [1, 2, 3] if kind == "colours" else None
    blur = replace(Convolution.of(Kernel.of(kernel), shape, DOUBLE), colours=colours)
    right = 2 * blur.adjoint(blur.forward(x)) + 0.5 * x
    assert irfft2(blur.per_frequency(blur.inverse_normal(2, 0.5), rfft2(right)), shape) == pytest.approx(x)


@given(SHAPES, st.sampled_from([1, 2]))
def test_differences_have_their_spectrum(shape, order):
    (x,) = draws((2, *shape))
    normal = irfft2(laplacian_spectrum(shape, DOUBLE) ** order * rfft2(x), shape)
    assert differences_adjoint(differences(x, order), order) == pytest.approx(normal, abs=1e-9)


@pytest.mark.parametrize("axes", [(-1,), (-2, -1), (-3, -2, -1)])
@pytest.mark.parametrize("order", [1, 2])
def test_differences_take_their_order_and_axes_as_told(order, axes):
    (x,) = draws((2, 3, 4, 5))
    found, every = differences(x, order, (1.0,) * len(axes)), [x]
    for _ in range(order):
        every = [np.roll(each, -1, axis) - each for each in every for axis in axes]
    assert np.sum(found**2, axis=0) == pytest.approx(np.sum(np.square(every), axis=0))
    (field,) = draws(found.shape)
    assert np.vdot(found, field) == pytest.approx(np.vdot(x, differences_adjoint(field, order, (1.0,) * len(axes))))


def test_a_kernel_says_which_of_its_axes_are_spatial():
    within, across = Kernel.of(np.ones((3, 5))), Kernel.of(np.ones((2, 2, 3, 5)))
    assert (within.mixes_channels, across.mixes_channels) == (False, True)
    assert (within.shape, within.axes) == (across.shape, across.axes) == ((3, 5), (-2, -1))


@pytest.mark.parametrize("fidelity", [L2(3), L2(3, Limits(0.2, 0.8)), L1(0.7), KullbackLeibler(2)])
@given(st.floats(-2, 2), st.sampled_from([0, 0.2, 0.5, 0.8]), st.sampled_from([0, 0.3, 1]))
def test_each_data_prox_minimises_its_term(fidelity, point, data, weight):
    def cost(z):
        return fidelity.value(np.array([z]), np.array([data], float), np.array([weight])) + 1.5 / 2 * (z - point) ** 2

    bounds = (1e-9 if isinstance(fidelity, KullbackLeibler) else -3, 3)
    best = scipy.optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-8}).x
    found = fidelity.prox(np.array([point]), np.array([data], float), np.array([weight], float), 1.5)
    assert found == pytest.approx([best], abs=1e-5)


@pytest.mark.parametrize(("isotropic", "power"), [(True, 2), (False, 1)])
@pytest.mark.parametrize("threshold", [0.3, 5])
def test_shrinkage_minimises_its_norm(isotropic, power, threshold):
    (point,) = draws(4)

    def cost(y):
        return threshold * np.linalg.norm(y, power) + np.sum((y - point) ** 2) / 2

    best = scipy.optimize.minimize(cost, point, method="Powell", tol=1e-12).x
    assert shrink(point.reshape(2, 2, 1, 1), threshold, isotropic).ravel() == pytest.approx(best, abs=1e-4)


def test_block_variances_match_filtered_noise():
    noise, kernel = draws((1, 400, 401), (3, 4))
    blur = Convolution.of(Kernel.of(kernel), (400, 401), DOUBLE)
    blocks = blur.forward(noise)[0, :, :400].reshape(50, 8, 50, 8).swapaxes(1, 2)
    measured = np.mean((BASIS @ blocks @ BASIS.T) ** 2, axis=(0, 1))
    assert block_variances(np.abs(blur.spectrum) ** 2, blur.shape) == pytest.approx(measured, rel=0.12)


@given(SHAPES)
def test_filters_match_scipy(shape):
    (image,) = draws(shape)
    assert np.array_equal(median3(image), scipy.ndimage.median_filter(image, 3, mode="nearest"))
    assert box_mean(image, 2) == pytest.approx(scipy.ndimage.uniform_filter(image, 5, mode="nearest"))
    assert np.array_equal(box_count(image > 0, 2), scipy.signal.convolve2d(image > 0, np.ones((5, 5)), "same"))


def test_holes_are_filled_from_known_samples_alone():
    image, known = np.full((1, 70, 45), np.nan), np.zeros((1, 70, 45), bool)
    image[0, 3, 4], image[0, 60, 41] = 2, 3
    known[np.isfinite(image)] = True
    result = filled(image, known)
    assert 2 - 1e-9 <= result.min() <= result[0, 5, 5] < 2.5 < result[0, 62, 40] <= result.max() <= 3 + 1e-9


@pytest.mark.parametrize("shape", [(30, 41), (700, 400), (25, 30, 3)])
def test_metrics_match_scikit_image(shape):
    scene, noise = draws(shape, shape)
    reference = (128 + 200 * scipy.ndimage.gaussian_filter(scene, 2)).clip(0, 255).astype(np.uint8)
    image = (reference + 9 * noise).clip(0, 255).astype(np.uint8)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2 if len(shape) == 3 else None}
    assert tvcli.ssim(reference, image) == pytest.approx(metrics.structural_similarity(reference, image, **options))
    assert tvcli.psnr(reference, image / 255) == pytest.approx(metrics.peak_signal_noise_ratio(reference, image))
    expected = 10 * np.log10(reference.var() / metrics.mean_squared_error(reference, image))
    assert tvcli.snr(reference, image) == pytest.approx(expected)
    assert tvcli.psnr(image, image) == np.inf
