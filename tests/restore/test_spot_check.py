"""A large photograph is judged on samples, which must not overlook a small fault."""

import numpy as np
import pytest
from skimage import data, transform

import tvcli
from tvcli.core.image import StoredImage, spread_windows
from tvcli.estimate.blur.width_map import SHARP_WIDTH, map_blur, map_samples
from tvcli.restore import in_memory

# Halved, so that it is sharp and has no grain of its own.
PIECE = np.uint8(transform.downscale_local_mean(data.camera(), 2).round())
FINE = np.pad(PIECE, ((0, 850), (0, 1200)), "symmetric")
# No sample lies here.
CORNER = np.s_[4:68, 4:68]


def test_samples_are_spread_evenly_on_the_grid_of_a_jpeg():
    windows = spread_windows((1000, 1500), 128, 3)
    starts = np.array([[span.start for span in window] for window in windows])
    assert not (starts % 8).any()
    middles = [(row, column) for row in (167, 500, 833) for column in (250, 750, 1250)]
    assert np.abs(starts + 64 - middles).max() <= 8


@pytest.mark.parametrize("restore", [tvcli.denoise, tvcli.deblur])
def test_a_fine_picture_is_given_back_without_being_restored(monkeypatch, restore):
    monkeypatch.setattr(in_memory.InMemory, "run", lambda *_: pytest.fail("the whole picture was restored"))
    np.testing.assert_array_equal(restore(FINE).image, FINE)


@pytest.mark.parametrize("place", [(20, 30), (1100, 1010)])
def test_a_hot_pixel_between_the_samples_is_mended(place):
    damaged = FINE // 2
    damaged[place] = 255
    assert tvcli.denoise(damaged).image[place] == pytest.approx(FINE[place] / 2, abs=20)


def test_a_white_hot_pixel_goes_though_one_colour_round_it_is_flat():
    picture = np.uint8(np.random.default_rng(0).integers(99, 102, (64, 64, 3)))
    picture[..., 1], picture[20, 30] = 100, 255
    assert np.abs(tvcli.denoise(picture).image[20, 30] - 100.0).max() < 5


@pytest.mark.parametrize("noise", [0.1, "sp(0.1)"])
def test_damage_between_the_samples_gets_what_it_would_without_them(monkeypatch, noise):
    damaged = FINE.copy()
    damaged[CORNER] = tvcli.degrade(FINE[CORNER] // 2 + 64, noise=noise, seed=0)
    in_spots = tvcli.denoise(damaged).image
    monkeypatch.setattr("tvcli.restore.pipeline.spot_checked", lambda *_: None)
    np.testing.assert_array_equal(in_spots, tvcli.denoise(damaged).image)


@pytest.mark.parametrize("blur", ["none", "G(1.2)", "M(9,40)"])
def test_samples_take_no_blurred_picture_for_sharp(blur):
    plane = StoredImage(tvcli.degrade(FINE, blur, noise=0.004, seed=0)[..., None])
    sampled, whole = (read(plane, 255.0).subject_width for read in (map_samples, map_blur))
    assert sampled > whole - 0.05
    assert (sampled < SHARP_WIDTH) == (blur == "none")
