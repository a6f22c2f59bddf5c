"""Restoring with no tuning, through the Python API."""

from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from PIL import Image
from skimage import data, restoration

import tvcli
from tvcli.core.specs import parse_blur, parse_noise

SAMPLES = Path(__file__).parents[2] / "sample_images"
CAMERA = tvcli.read_image(SAMPLES / "camera.png")[90:250, 180:340].astype(np.float32) / 255
CAT = tvcli.read_image(SAMPLES / "chelsea.png")[60:190, 120:250].astype(np.float32) / 255


def observe(scene, blur, noise):
    """Blur light in from outside the frame. Return the observation and the part of the scene that it shows."""
    kernel = parse_blur(blur).kernel.taps.astype(np.float32) if isinstance(blur, str) else blur / blur.sum()
    blurred = scipy.signal.fftconvolve(scene, kernel if scene.ndim == 2 else kernel[..., None], "valid", (0, 1))
    truth = scene[kernel.shape[0] // 2 :, kernel.shape[1] // 2 :][: blurred.shape[0], : blurred.shape[1]]
    return tvcli.degrade(blurred, noise=noise, seed=0), truth


def best_tv(observed, truth, blur, model, weights):
    return max(tvcli.psnr(truth, tvcli.deblur(observed, blur, model=model, mu=mu).image) for mu in weights)


@pytest.mark.parametrize(("scene", "blur", "sigma"), [(CAMERA, "M(11,30)", 0.01), (CAT, "D(3)", 0.005)])
def test_auto_beats_tv_tuned_on_the_truth_and_tvl2_comes_close(scene, blur, sigma):
    observed, truth = observe(scene, blur, sigma)
    tuned = best_tv(observed, truth, blur, "tvl2", np.geomspace(0.6, 4, 5) / sigma**1.5)
    assert tvcli.psnr(truth, tvcli.deblur(observed, blur).image) > tuned + 0.15
    assert tvcli.psnr(truth, tvcli.deblur(observed, blur, model="tvl2").image) > tuned - 0.2


@pytest.mark.parametrize("noise", ["sp(0.4)+0.002", "rv(0.2)+0.002"])
def test_auto_beats_tuned_tvl1_on_impulses_and_tvl1_comes_close(noise):
    observed, truth = observe(CAMERA, "G(7,2)", noise)
    tuned = best_tv(observed, truth, "G(7,2)", "tvl1", [8, 16, 32])
    assert tvcli.psnr(truth, tvcli.deblur(observed, "G(7,2)").image) > tuned + 0.3
    assert tvcli.psnr(truth, tvcli.deblur(observed, "G(7,2)", model="tvl1").image) > tuned - 0.5


@pytest.mark.parametrize(
    "spec", ["0.003", "0.05", "0.01+sp(0.3)", "0.01+rv(0.1)", "poisson(50)", "poisson(99)+sp(0.1)"]
)
def test_the_kind_and_level_of_noise_are_found(spec):
    observed, _ = observe(np.tile(CAMERA, (2, 2)), "G(1.5)", spec)
    result = tvcli.deblur(observed.clip(0, 1) if "sp" in spec else observed, "G(1.5)", model="auto", mu=100, max_iter=1)
    found, true = parse_noise(result.settings["noise"]), parse_noise(spec)
    assert result.sources["noise"] == "estimate"
    for field in ("photons", "salt_pepper", "random_valued", *["sigma"] * (not true.photons)):
        assert getattr(found, field) == pytest.approx(getattr(true, field), rel=0.2)


@pytest.mark.parametrize("picture", [data.text(), data.hubble_deep_field()[:200, :200], data.horse() * np.uint8(255)])
def test_ink_and_stars_are_not_impulses(picture):
    stretched = (2.5 * picture - 60).clip(0, 255).astype(np.uint8)
    result = tvcli.denoise(stretched, kind="photo")
    found = parse_noise(result.settings["noise"])
    assert found.salt_pepper == found.random_valued == 0
    assert tvcli.psnr(stretched, result.image) > 30


def test_a_few_hot_pixels_are_left_out_with_a_notice():
    observed, truth = observe(CAMERA, "G(1.5)", 0.01)
    hot = observed.copy()
    hot[[20, 70, 71], [30, 90, 10]] = 9, 16, -5
    clean, result = tvcli.deblur(observed, "G(1.5)"), tvcli.deblur(hot, "G(1.5)")
    assert tvcli.psnr(truth, result.image) == pytest.approx(tvcli.psnr(truth, clean.image), abs=0.1)
    assert result.notices[0].startswith("3 samples")
    assert not clean.notices


def test_clipped_highlights_do_not_ring():
    scene = np.full((120, 120), 0.3, np.float32) + np.linspace(0, 0.3, 120, dtype=np.float32)
    scene[50:66, 50:66] = 4
    observed, truth = observe(scene, "M(15,20)", 0.004)
    errors = {
        model: np.abs(tvcli.deblur(observed.clip(0, 1), "M(15,20)", model=model).image - truth)[truth < 1].mean()
        for model in ("auto", "tvl2")
    }
    assert errors["auto"] < min(0.006, errors["tvl2"] / 3)


def test_the_frame_rings_only_when_it_is_wrongly_called_periodic():
    observed, truth = observe(CAMERA[:109, :139], "A(9)", 0.003)
    border = np.pad(np.zeros((85, 115), bool), 8, constant_values=True)
    free, periodic = (
        np.std((tvcli.deblur(observed, "A(9)", model="tvl2", mu=8000, boundary=boundary).image - truth)[border])
        for boundary in ("free", "periodic")
    )
    assert free < min(np.std((observed - truth)[border]), periodic / 3)


@pytest.mark.parametrize("scene", [CAMERA, CAT])
def test_the_rim_settles_under_a_lopsided_shake(scene):
    trace = np.zeros((23, 23), np.float32)
    trace[np.arange(3, 20), np.rint(3 + 15 * np.linspace(0, 1, 17) ** 2).astype(int)] = [20, *[1] * 16]
    kernel = scipy.ndimage.gaussian_filter(trace, 0.5)
    observed, truth = observe(scene, kernel, 0.002)
    scheduled, settled = (
        tvcli.psnr(truth, tvcli.deblur(observed, kernel, model="auto", mu=15000, **effort).image)
        for effort in ({}, {"tol": 0, "max_iter": 1000})
    )
    assert scheduled > settled - 0.6


def as_bytes(image):
    return (255 * image.clip(0, 1)).round().astype(np.uint8)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("scene", "sigma", "quality"), [(CAMERA, 0.002, 80), (CAT, 0.005, 97), (CAT, 0.02, 95)])
def test_jpeg_error_is_not_sharpened(scene, sigma, quality, given, tmp_path):
    observed, truth = observe(scene, "D(3)", sigma)
    Image.fromarray(as_bytes(observed)).save(tmp_path / "a.jpg", quality=quality)
    compressed = tvcli.read_image(tmp_path / "a.jpg")
    result = tvcli.deblur(compressed, "D(3)", noise=sigma if given else None)
    assert "JPEG's error" in result.summary[0]
    assert tvcli.psnr(truth, result.image) > best_tv(compressed, truth, "D(3)", "tvl2", 100 * 2 ** np.arange(8)) - 0.5


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("blur", "width"), [("D(3)", 0.8), ("M(11,30)", 0.6), ("G(1.5)", 0.7), ("none", 0.6)])
def test_noise_that_neighbours_share_is_not_sharpened(blur, width, given):
    clean, truth = observe(tvcli.read_image(SAMPLES / "camera.png")[20:220, 180:380] / np.float32(255), blur, "none")
    white = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    shared = scipy.ndimage.gaussian_filter(white, width)
    observed, level = clean + shared * (0.015 / shared.std()), 0.015 if given else None
    result = tvcli.deblur(observed, blur, noise=level)
    assert "correlation" in result.summary[0]
    assert tvcli.psnr(truth, result.image) > best_tv(observed, truth, blur, "tvl2", 25 * 2 ** np.arange(8)) - 0.5
    assert "correlation" not in tvcli.deblur(clean + 0.015 * white, blur, noise=level).summary[0]


def test_grey_detail_in_a_noiseless_picture_is_not_shared_noise():
    observed, truth = observe(CAT, "G(0.8)", "none")
    result = tvcli.deblur(observed, "G(0.8)", noise="none")
    assert "correlation" not in result.summary[0]
    assert tvcli.psnr(truth, result.image) > 45


def test_texture_survives_and_ramps_have_no_steps():
    rows, columns = np.mgrid[:128, :128].astype(np.float32)
    for truth, gain in ((0.5 + 0.1 * np.sin(1.2 * columns + 0.4 * rows), 3), ((rows + columns) / 256, 1)):
        noisy = tvcli.degrade(truth, noise=0.04, seed=0)
        tuned = best_tv(noisy, truth, "none", "tvl2", [3, 6, 12, 25, 50, 100, 200])
        assert tvcli.psnr(truth, tvcli.denoise(noisy).image) > tuned + gain


@pytest.mark.parametrize("model", ["auto", "tvl2"])
@pytest.mark.parametrize(
    ("gain", "offset", "dtype"), [(16, 900, "u2"), (1e-8, 0, "f4"), (40, -1e4, "f4"), (1, 0, "f8")]
)
def test_units_do_not_matter(model, gain, offset, dtype):
    levels = (255 * observe(CAMERA[:90, :90], "G(1.2)", 0.01)[0]).round()
    expected = tvcli.deblur(levels, "G(1.2)", model=model).image
    result = tvcli.deblur((levels.astype(float) * gain + offset).astype(dtype), "G(1.2)", model=model).image
    assert result.dtype == dtype
    assert (result.astype(float) - offset) / gain == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("model", ["auto", "tvkl"])
@pytest.mark.parametrize("peak", [1, 30])
def test_photon_counts_stay_non_negative_and_keep_their_total(model, peak):
    observed, truth = observe(CAMERA * (CAMERA > 0.2), "G(1.2)", f"poisson({peak})")
    result = tvcli.deblur(observed, "G(1.2)", model=model).image
    assert result.min() > -1e-6
    assert result.sum() == pytest.approx(observed.sum(), rel=0.015)
    assert tvcli.psnr(truth, result) > tvcli.psnr(truth, observed) + 4


@pytest.mark.parametrize("truth", [CAMERA, CAT])
def test_inpainting_keeps_known_pixels_and_beats_biharmonic(truth):
    holed = tvcli.degrade(truth, missing=0.5, seed=0)
    mask, result = np.atleast_3d(holed.mask)[..., 0].copy(), tvcli.inpaint(holed).image
    peer = restoration.inpaint_biharmonic(holed.data, mask, channel_axis=2 if truth.ndim == 3 else None)
    assert np.array_equal(result[~mask], truth[~mask])
    assert tvcli.psnr(truth, result) > tvcli.psnr(truth, peer)


def test_inpainting_removes_noise_and_blur_too():
    for blur, noise in (("none", 0.06), ("G(1.5)", 0.003)):
        observed, truth = observe(CAMERA, blur, noise)
        mask = np.random.default_rng(0).random(truth.shape) < 0.3
        restored = tvcli.inpaint(observed * ~mask, mask, blur=blur).image
        assert tvcli.psnr(truth, restored) > tvcli.psnr(truth, observed) + 2


def test_smooth_scales_the_weight_and_runs_repeat():
    observed, _ = observe(CAMERA[:80, :80], "G(1.2)", 0.01)
    first, again, smoother = (tvcli.deblur(observed, "G(1.2)", smooth=factor) for factor in (1, 1, 2))
    assert np.array_equal(first.image, again.image)
    assert smoother.settings["mu"] == pytest.approx(first.settings["mu"] / 2)
    assert np.abs(np.diff(smoother.image)).sum() < np.abs(np.diff(first.image)).sum()
