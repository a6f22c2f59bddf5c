"""Reconstruction from part of k-space."""

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st

import tvcli
from tvcli.core.operators.partial_fourier import PartialFourier, as_plane, opposite
from tvcli.errors import InputError, SettingError
from tvcli.estimate.kspace import noise_if_real
from tvcli.simulate.kspace import radial_mask
from tvcli.simulate.phantom import shepp_logan
from tvcli.solvers.registry import SOLVERS

HEAD = shepp_logan(48)
DOWN, ACROSS = np.mgrid[-1:1:48j, -1:1:48j]
PHASE = np.exp(1j * (1.5 * ACROSS + DOWN**2 + 0.4))
# Whole lines, more on one side than on the other, as a scanner takes them.
LINES = np.broadcast_to((np.random.default_rng(0).random(48) < 0.45) | (np.abs(np.fft.fftfreq(48)) < 0.1), (48, 48))


def measured(image, sampled, sigma=0.002):
    real, imaginary = np.random.default_rng(0).normal(0, sigma / np.sqrt(2), (2, *image.shape))
    return (np.fft.fft2(image, norm="ortho") + real + 1j * imaginary) * sampled


def test_the_phantom_looks_like_scikit_images():
    expected = skimage.data.shepp_logan_phantom()
    assert np.mean(np.abs(shepp_logan(len(expected)) - expected) < 0.01) > 0.99


@pytest.mark.parametrize("shape", [(128, 128), (33, 50), (7, 5)])
def test_radial_lines_are_symmetric_and_include_the_mean(shape):
    sampled = radial_mask(shape, 5)
    assert sampled[0, 0]
    np.testing.assert_array_equal(sampled, opposite(sampled))


def test_27_lines_keep_a_fifth_as_in_the_paper():
    assert radial_mask((128, 128), 27).mean() == pytest.approx(0.2, abs=0.005)


@settings(max_examples=60)
@given(st.tuples(st.integers(2, 11), st.integers(2, 11)), st.booleans(), st.integers(0, 99))
def test_the_posed_misfit_is_the_misfit_in_kspace(shape, real, seed):
    random = np.random.default_rng(seed)
    sampled = random.random(shape) < 0.5
    samples = measured(random.standard_normal(shape), sampled, sigma=1)
    posed = PartialFourier.of(samples, sampled, real)
    x, y = random.standard_normal((2, *posed.data.shape))
    expected = np.sum(np.abs(np.fft.fft2(as_plane(x), norm="ortho") - samples)[sampled] ** 2)
    assert np.sum((posed.blur.forward(x) - posed.data) ** 2) + posed.unreachable == pytest.approx(expected)
    assert np.vdot(posed.blur.forward(x), y) == pytest.approx(np.vdot(x, posed.blur.adjoint(y)))


@pytest.mark.parametrize("options", [{"preset": "csalsa-mri"}, {}])
def test_the_papers_phantom_reaches_the_papers_error(options):
    truth = shepp_logan().astype(np.float32)
    result = tvcli.reconstruct(tvcli.degrade(truth, preset="csalsa-mri", seed=0), **options)
    assert result.converged
    assert np.mean((result.image - truth) ** 2) <= 2.44e-6


def test_degrade_adds_noise_of_the_stated_size_on_the_lines_only():
    clean, noisy = (tvcli.degrade(HEAD, radial_lines=30, noise=sigma, seed=0) for sigma in (0, 0.01))
    sampled = radial_mask(HEAD.shape, 30)
    np.testing.assert_allclose(clean, np.fft.fft2(HEAD, norm="ortho") * sampled)
    assert np.std((noisy - clean)[sampled]) == pytest.approx(0.01, rel=0.05)
    assert not noisy[~sampled].any()


def test_symmetry_gives_the_noise_of_a_real_image_and_shows_slight_phase():
    sampled = radial_mask(HEAD.shape, 30)
    assert noise_if_real(measured(HEAD, sampled), sampled) == pytest.approx(0.002, rel=0.1)
    assert noise_if_real(measured(HEAD * np.exp(0.02j * ACROSS), sampled), sampled) is None


@pytest.mark.parametrize("solver", [name for name, solver in SOLVERS.items() if solver.cross_channel])
def test_every_solver_recovers_the_magnitude_of_an_image_with_phase(solver):
    samples = measured(HEAD * PHASE, LINES)
    result = tvcli.reconstruct(samples, solver=solver, noise=0.002)
    assert tvcli.psnr(HEAD, result.image) > tvcli.psnr(HEAD, np.abs(np.fft.ifft2(samples, norm="ortho"))) + 12


def test_scale_and_layout_do_not_change_the_result():
    samples = measured(HEAD * PHASE, LINES).astype(np.complex64)
    plain = tvcli.reconstruct(samples).image
    assert plain.dtype == np.float32
    assert tvcli.psnr(HEAD, plain) > 40
    np.testing.assert_allclose(tvcli.reconstruct(samples * 1e-25).image * 1e25, plain, atol=2e-3)
    np.testing.assert_allclose(tvcli.reconstruct(np.fft.fftshift(samples * 1e20)).image / 1e20, plain, atol=2e-3)


def test_a_mask_hides_samples_that_are_there():
    full = measured(HEAD * PHASE, True)
    masked, zeroed = tvcli.reconstruct(full, LINES, noise=0.002), tvcli.reconstruct(full * LINES, noise=0.002)
    np.testing.assert_array_equal(masked.image, zeroed.image)


def test_epsilon_is_the_misfit_in_the_units_of_the_samples():
    sampled = radial_mask(HEAD.shape, 30)
    samples = 50 * measured(HEAD + 0.2, sampled)
    result = tvcli.reconstruct(samples, epsilon=6, trace=True)
    misfit = np.linalg.norm(np.fft.fft2(result.image, norm="ortho") * sampled - samples)
    assert misfit == pytest.approx(6, rel=0.01)
    assert result.history[-1]["residual"] == pytest.approx(misfit)


def test_an_epsilon_that_no_real_image_meets_is_reported():
    result = tvcli.reconstruct(measured(HEAD, radial_mask(HEAD.shape, 30)), epsilon=1e-3, max_iter=5)
    assert any("no real image fits" in notice for notice in result.notices)


@pytest.mark.parametrize(
    ("kspace", "options", "error", "message"),
    [
        (HEAD, {}, InputError, "give complex"),
        (np.zeros((8, 8), complex), {}, InputError, "no samples"),
        (np.full((8, 8), np.inf + 0j), {}, InputError, "infinite"),
        (PHASE, {"mask": np.ones((5, 5))}, InputError, "same size"),
        (PHASE, {"blur": "G(1)"}, SettingError, "no --blur"),
        (PHASE, {"noise": "sp(0.1)"}, SettingError, "Gaussian"),
    ],
)
def test_bad_input_is_refused(kspace, options, error, message):
    with pytest.raises(error, match=message):
        tvcli.reconstruct(kspace, **options)


def test_colour_has_no_kspace():
    with pytest.raises(InputError, match="grey"):
        tvcli.degrade(np.ones((8, 8, 3)), radial_lines=4)
