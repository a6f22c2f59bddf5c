"""The Haar frames, against their defining identities and against PyWavelets."""

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

import tvcli
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 37), st.integers(1, 37))


@pytest.mark.parametrize("kind", [OrthogonalHaar, RedundantHaar])
@settings(max_examples=60)
@given(SHAPES, st.integers(1, 7))
def test_frames_are_parseval_at_any_size(kind, shape, levels):
    random, frame = np.random.default_rng(0), kind(levels)
    image = random.standard_normal(shape)
    coefficients = frame.analyse(image)
    other = random.standard_normal(coefficients.shape)
    assert np.vdot(coefficients, other) == pytest.approx(np.vdot(image, frame.synthesise(other)))
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(image))
    np.testing.assert_allclose(frame.synthesise(coefficients), image, atol=1e-12)
    assert coefficients.size == image.size * (1 if kind is OrthogonalHaar else 3 * levels + 1)
    assert frame.synthesise(frame.analyse(image.astype(np.float32))).dtype == np.float32


def test_the_orthogonal_basis_is_pywavelets_haar():
    image = np.random.default_rng(0).random((32, 48))
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(image, "haar", "periodization", level=4))
    np.testing.assert_allclose(OrthogonalHaar(4).analyse(image[None])[0, 0], expected, atol=1e-12)


def test_the_redundant_frame_is_pywavelets_stationary_haar():
    image = np.random.default_rng(0).random((16, 24))
    averages, *details = pywt.swt2(image, "haar", 3, trim_approx=True, norm=True)
    expected = [*(band for level in reversed(details) for band in level), averages]
    np.testing.assert_allclose(RedundantHaar(3).analyse(image[None])[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("kind", [OrthogonalHaar, RedundantHaar])
def test_a_free_border_hides_what_lies_beyond_it(kind):
    image = np.random.default_rng(0).random((1, 32, 32))
    prior, changed = WaveletSparsity(kind(3)), image.copy()
    changed[:, 21:], changed[:, :, 26:] = 5, -3
    assert prior.value(changed, (21, 26)) == prior.value(image, (21, 26))
    changed[:, 20] += 1
    assert prior.value(changed, (22, 26)) > prior.value(image, (22, 26))


def test_orthogonal_denoising_is_soft_thresholding():
    image = np.random.default_rng(0).random((32, 32))
    coefficients, layout = pywt.coeffs_to_array(pywt.wavedec2(image, "haar", level=4))
    expected = pywt.waverec2(pywt.array_to_coeffs(pywt.threshold(coefficients, 0.1), layout, "wavedec2"), "haar")
    result = tvcli.denoise(image, model="wavelet", mu=10, set={"frame": "orthogonal"}, boundary="periodic", tol=1e-9)
    np.testing.assert_allclose(result.image, expected, atol=1e-6)
