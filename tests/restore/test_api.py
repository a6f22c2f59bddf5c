"""What the Python API promises about shapes, types, holes, memory and bad input."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.ndimage

import tvcli
from tvcli.errors import InputError, SettingError

CAMERA = tvcli.read_image(Path(__file__).parents[2] / "sample_images" / "camera.png")
SMALL = CAMERA[100:164, 200:270]
MODELS = ["auto", "tvl2", "tvl1", "tvkl", "hybrid"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 1, 3), (13, 17, 2)])
def test_any_shape_comes_back_as_it_was_given(model, shape, capsys):
    image = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    image.flags.writeable = False
    result = tvcli.deblur(image, "G(9,2)", model=model).image
    assert (result.shape, result.dtype) == (shape, np.uint8)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", [0, 0.3, 7000])
def test_a_constant_image_is_unchanged(model, value):
    result = tvcli.deblur(np.full((30, 40), value, np.float32), "G(2)", model=model)
    assert result.image == pytest.approx(value, rel=1e-5)


def test_clipping_is_reported_and_floats_are_not_clipped():
    edge = np.tile(np.repeat(np.array([0, 255], np.uint8), 20), (30, 1))
    whole, floating = (tvcli.deblur(image, "G(1)", model="tvl2", mu=5000) for image in (edge, edge / 255))
    assert "clipped to fit uint8" in whole.notices[0]
    assert floating.image.max() > 1.01
    assert not floating.notices


def test_nan_and_infinity_are_filled_with_a_notice():
    image = SMALL.astype(np.float32)
    image[10:13, 20], image[40, 40] = np.nan, np.inf
    result = tvcli.denoise(image)
    assert "4 NaN or infinite" in result.notices[0]
    assert np.abs(result.image - SMALL)[~np.isfinite(image)].max() < 40


def test_grey_stored_as_colour_restores_like_grey():
    noisy = tvcli.degrade(SMALL / 255, noise=0.05, seed=0)
    assert np.array_equal(tvcli.denoise(np.dstack([noisy] * 3)).image, np.dstack([tvcli.denoise(noisy).image] * 3))


def test_a_reference_adds_psnr_to_the_history_and_steers_nothing():
    observed = tvcli.degrade(SMALL / 255, "G(1)", noise=0.01, seed=0)
    plain, watched = tvcli.deblur(observed, "G(1)"), tvcli.deblur(observed, "G(1)", reference=SMALL)
    assert np.array_equal(plain.image, watched.image)
    assert watched.history[-1]["psnr"] > tvcli.psnr(SMALL, observed)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_degrade_convolves_like_scipy(boundary, mode):
    image, kernel = SMALL / 255, np.random.default_rng(0).random((4, 7))
    expected = scipy.ndimage.convolve(image, kernel / kernel.sum(), mode=mode)
    assert tvcli.degrade(image, kernel, boundary=boundary) == pytest.approx(expected)


def test_degrade_adds_the_noise_asked_for():
    grey = np.full((300, 300), 0.5)
    assert np.std(tvcli.degrade(grey, noise="poisson(50)+0.1", seed=0)) == pytest.approx(0.02**0.5, rel=0.02)
    assert np.mean(tvcli.degrade(grey, noise="sp(0.6)", seed=0) == 1) == pytest.approx(0.3, rel=0.02)
    assert np.mean(tvcli.degrade(grey, noise="rv(0.25)", seed=0) != 0.5) == pytest.approx(0.25, rel=0.02)
    assert tvcli.snr(CAMERA / 255, tvcli.degrade(CAMERA / 255, noise="bsnr(30)", seed=0)) == pytest.approx(30, abs=0.1)
    same, again, other = (tvcli.degrade(grey, noise=0.1, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(same, again)
    assert not np.array_equal(same, other)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tvcli.inpaint(SMALL, np.ones((3, 4))), InputError, "mask is 4 x 3 and the image 70 x 64"),
        (lambda: tvcli.inpaint(SMALL, np.ones(SMALL.shape)), InputError, "nothing is known"),
        (lambda: tvcli.inpaint(SMALL), InputError, "--mask"),
        (lambda: tvcli.denoise(np.full((9, 9), np.nan)), InputError, "nothing is known"),
        (lambda: tvcli.denoise(np.ones(5)), InputError, "rows, columns"),
        (lambda: tvcli.deblur(SMALL, preset="adm-cross-channel"), InputError, "mixes 3 channels"),
        (lambda: tvcli.denoise(SMALL, modle="tvl2"), SettingError, "Did you mean model"),
        (lambda: tvcli.denoise(SMALL, mu=-1), SettingError, "--mu cannot be -1"),
        (lambda: tvcli.denoise(SMALL, mu=5, smooth=2), SettingError, "not both"),
        (lambda: tvcli.denoise(SMALL, model="tvl1", solver="salsa"), SettingError, "tvl1 has adm, ftvd"),
        (lambda: tvcli.denoise(SMALL, set={"betta": 1}), SettingError, "Did you mean beta"),
        (lambda: tvcli.psnr(SMALL, CAMERA), InputError, "same size"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("options", "pair"),
    [
        ({}, ("auto", "adm")),
        ({"mu": 9}, ("tvl2", "adm")),
        ({"epsilon": 1}, ("tvl2", "csalsa")),
        ({"solver": "hybrid"}, ("hybrid", "hybrid")),
        ({"set": {"lambda": 0.5}}, ("hybrid", "adm")),
        ({"model": "wavelet", "mu": 9}, ("wavelet", "salsa")),
    ],
)
def test_settings_pick_a_model_and_solver_that_have_them(options, pair):
    settings = tvcli.denoise(SMALL[:16, :16], max_iter=1, **options).settings
    assert (settings["model"], settings["solver"]) == pair


def test_an_untileable_problem_says_what_memory_it_needs(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10**8))
    with pytest.raises(InputError, match=r"needs about 1,\d{3} MB.*--boundary free"):
        tvcli.deblur(np.zeros((4000, 4000), np.uint8), "G(2)", model="tvl2", mu=9, boundary="periodic")
