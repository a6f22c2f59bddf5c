"""Noise as cameras and sensors make it, and what misleads its measurement."""

import io

import numpy as np
import pytest
from helpers import gain
from PIL import Image
from scipy import ndimage
from skimage import data

import tvcli
from tvcli.core.specs import parse_noise
from tvcli.errors import InputError

FACE, COINS = np.float32(data.astronaut()[:224, 120:344] / 255), np.float32(data.coins()[:224, :224] / 255)
EITHER_WAY = pytest.mark.parametrize("keys", [{}, {"network": "off"}], ids=["network", "tv"])


@pytest.fixture
def random():
    return np.random.default_rng(1)


def as_jpeg(image, quality):
    Image.fromarray(np.uint8(255 * image.clip(0, 1) + 0.5)).save(file := io.BytesIO(), "jpeg", quality=quality)
    return np.asarray(Image.open(file))


def test_coloured_correlated_noise_that_grows_in_the_shadows_is_removed(random):
    fields = [ndimage.gaussian_filter(random.normal(size=(224, 224, n)), (w, w, 0)) for n, w in ((1, 0.7), (3, 1.8))]
    noise = sum(field / field.std() for field in fields) * 0.016 / np.sqrt(FACE + 0.2)
    seen = as_jpeg(FACE + noise, 92)
    result = tvcli.denoise(seen)
    assert gain(255 * FACE, seen, result.image) > 2.2
    assert "correlation" in result.summary[0]


@pytest.mark.parametrize("quality", [60, 75, 90])
@pytest.mark.parametrize("truth", [FACE, COINS], ids=["colour", "grey"])
def test_noise_is_found_under_jpeg(truth, quality, random):
    seen = as_jpeg(truth + random.normal(0, 0.05, truth.shape), quality)
    found, told = (gain(255 * truth, seen, tvcli.denoise(seen, noise=level).image) for level in (None, 0.05))
    assert found > max(told - 1, 1)


@EITHER_WAY
@pytest.mark.parametrize("truth", [FACE, COINS], ids=["colour", "grey"])
def test_rare_hot_and_dead_pixels_go_without_any_blur(truth, keys, random):
    truth = 0.35 + 0.3 * ndimage.gaussian_filter(truth, 0.6, axes=(0, 1))
    seen, faulty = tvcli.degrade(truth, noise=0.01, seed=0), random.random(truth.shape) < 0.0004
    seen[faulty] = random.choice([0, 1], faulty.sum()) + random.uniform(-0.03, 0.03, faulty.sum())
    assert np.mean(np.abs(tvcli.denoise(seen, set=keys).image - truth)[faulty] > 0.1) <= 0.1


def test_barely_sampled_stars_are_not_hot_pixels(random):
    sky = np.zeros((128, 128), np.float32)
    sky[8::16, 8::16] = random.uniform(1, 2, (8, 8))
    sky = 0.1 + ndimage.gaussian_filter(sky, 0.55)
    restored = tvcli.denoise(tvcli.degrade(sky, noise=0.01, seed=0)).image
    assert restored[8::16, 8::16] == pytest.approx(sky[8::16, 8::16], rel=0.1)


@pytest.mark.parametrize("options", [{}, {"set": {"network": "off"}}, {"model": "tvkl"}], ids=["network", "tv", "tvkl"])
@pytest.mark.parametrize("photons", [0.2, 0.6])
def test_less_than_a_photon_a_pixel_is_smoothed(photons, options, random):
    truth = ndimage.gaussian_filter(COINS, 2) * photons / COINS.mean()
    counts = np.float32(random.poisson(truth))
    result = tvcli.denoise(counts, **options).image
    assert gain(truth, ndimage.gaussian_filter(counts, 4), result) > -2
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("looks", [2, 10])
def test_speckle_is_removed_though_dark_areas_have_little(looks, random):
    truth = np.float32(data.camera()[100:324, 100:324] / 280 + 0.04)
    seen = np.float32(truth * random.gamma(looks, 1 / looks, truth.shape))
    assert gain(truth, ndimage.gaussian_filter(seen, 1.5), tvcli.denoise(seen).image) > 0


@pytest.mark.parametrize("blur", ["none", "G(1.2)"])
@pytest.mark.parametrize("area", ["bars", "dithered border", "clipped sky"])
def test_the_level_is_not_read_where_there_is_no_noise(area, blur, random):
    seen = tvcli.degrade(np.float32(data.camera()[100:400, 100:400] / 320 + 0.1), blur, noise=0.04, seed=0)
    if area == "bars":
        seen[:85] = seen[-85:] = 0.06
    elif area == "clipped sky":
        seen[:170] = 1
    else:
        seen = np.where(np.pad(np.ones((200, 200)), 50), seen, np.float32(random.normal(0.5, 0.002, seen.shape)))
    assert parse_noise(tvcli.deblur(seen, blur).settings["noise"]).sigma == pytest.approx(0.04, rel=0.25)


@pytest.mark.parametrize("blur", ["G(1)", "M(5,30)"])
def test_a_scenes_own_grain_is_not_correlated_noise(blur):
    truth = data.grass()[:256, :256]
    seen = tvcli.degrade(truth, blur, noise=0.005, seed=0)
    found, told = (tvcli.deblur(seen, blur, noise=level) for level in (None, 0.005))
    assert "correlation" not in found.summary[0]
    assert gain(truth, told.image, found.image) > -0.3


def test_rounding_keeps_faint_light(cli, random):
    tvcli.write_image("in.png", counts := np.uint8(random.poisson(0.3, (96, 96))))
    assert tvcli.denoise(counts).image.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert any("rounding to uint8 loses" in line for line in tvcli.denoise(counts, model="tvl2", mu=300).notices)
    assert "rounding" not in cli("denoise", "in.png", "--depth", "float", "-o", "out.tif").stderr
    assert tvcli.read_image("out.tif").mean() == pytest.approx(counts.mean() / 255, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [{"solver": name} for name in ("ftvd", "salsa", "csalsa", "hybrid")] + [{"model": "tvl1"}, {"model": "wavelet"}],
    ids=lambda options: next(iter(options.values())),
)
@pytest.mark.parametrize("sigma", [0.015, 0.05])
def test_no_solvers_default_harms_an_unblurred_picture(sigma, options):
    noisy = tvcli.degrade(COINS[:96, :96], noise=sigma, seed=0)
    assert gain(COINS[:96, :96], noisy, tvcli.denoise(noisy, **options).image) > -0.05


@pytest.mark.parametrize("solver", ["dadmm", "dadmm-c"])
def test_a_fit_of_differences_refuses_what_it_would_harm(solver):
    noisy = tvcli.degrade(data.camera()[60:188, 180:308], noise=0.05, seed=0)
    with pytest.raises(InputError, match="use --solver adm, or give --mu"):
        tvcli.denoise(noisy, solver=solver)
    assert tvcli.denoise(noisy, solver=solver, mu=20, max_iter=2).iterations == 2
