"""What phones, microscopes, raw files and JPEG do to a picture, and what `auto` makes of it."""

import sys
from pathlib import Path

import numpy as np
import pytest
import specimens
from helpers import gain
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import tvcli
from tvcli.core.specs import parse_noise

sys.path.append(str(Path(__file__).parents[1] / "files"))
import makers

FACE, COFFEE = data.astronaut()[20:212, 140:332], data.coffee()[60:188, 220:348]


@pytest.fixture
def random():
    return np.random.default_rng(2)


def as_bytes(image):
    return np.uint8(np.round(image).clip(0, 255))


def with_camera_noise(image, random):
    """Return the picture with grain and blotches of colour, and that noise's deviation with white at 1."""
    grain, blotches = (
        ndimage.gaussian_filter(random.normal(size=(*image.shape[:2], count)), (width, width, 0))
        for count, width in ((1, 0.7), (3, 2.2))
    )
    noise = 6 * grain / grain.std() + 4 * blotches / blotches.std()
    return as_bytes(image + noise), noise.std() / 255


def stack_of_cells(peak, shape=(16, 64, 64)):
    light = ndimage.gaussian_filter(specimens.cells(shape, np.random.default_rng(0)), 1.5)
    return light * peak / light.max()


def test_deblur_removes_the_noise_that_denoise_does_from_a_sharp_picture(random):
    seen, _ = with_camera_noise(FACE, random)
    denoised, deblurred = tvcli.denoise(seen), tvcli.deblur(seen)
    assert gain(FACE, seen, deblurred.image) > max(gain(FACE, seen, denoised.image) - 0.3, 2)
    assert deblurred.settings["noise"] == denoised.settings["noise"]


@pytest.mark.parametrize("blur", ["none", "D(3)", "D(3.6)"], ids=["sharp", "blurred", "under a wrong kernel"])
def test_the_noise_that_is_reported_is_the_pictures_own(blur):
    seen = tvcli.degrade(np.float32(FACE / 255), "none" if blur == "none" else "D(3)", noise=0.01, seed=0)
    assert parse_noise(tvcli.deblur(seen, blur).settings["noise"]).sigma == pytest.approx(0.01, rel=0.2)


def test_deblurring_does_not_sharpen_a_cameras_noise(random):
    seen, _ = with_camera_noise(tvcli.degrade(np.float32(FACE), "G(1.5)"), random)
    with_network, without = (tvcli.deblur(seen, "G(1.5)", set={"network": key}).image for key in ("on", "off"))
    assert gain(FACE, seen, with_network) > max(gain(FACE, seen, without) + 0.3, 2)


@pytest.mark.parametrize("dimming", [0.06, 0.2])
def test_noise_that_is_clipped_at_black_is_not_pepper(dimming, random):
    truth = COFFEE * dimming
    seen = as_bytes(truth + random.normal(size=truth.shape) * (16, 9, 15))
    result = tvcli.denoise(seen)
    assert not parse_noise(result.settings["noise"]).salt_pepper
    assert gain(truth, seen, result.image) > 8
    before, after = (np.abs((each - truth).mean(axis=(0, 1))) for each in (seen, result.image))
    assert (after < before + 0.5).all()


@pytest.mark.parametrize("zoom", [1.15, 1.6, 2.5])
def test_noise_that_was_enlarged_is_removed(zoom, random):
    noisy, side = as_bytes(COFFEE + random.normal(0, 12, COFFEE.shape)), round(zoom * len(COFFEE))
    truth, seen = (np.asarray(Image.fromarray(each).resize((side, side), Image.BICUBIC)) for each in (COFFEE, noisy))
    assert gain(truth, seen, tvcli.denoise(seen).image) > 4


def test_a_point_scanners_noise_is_removed_better_than_by_any_gaussian(random):
    light = stack_of_cells(25, (12, 160, 160)).max(axis=0) + 0.3
    counted = random.gamma(2 * random.poisson(light), 1 / 2)
    truth, seen = (np.float32(signal.lfilter([0.65], [1, -0.35], each)) for each in (light, counted))
    best = max(gain(truth, seen, ndimage.gaussian_filter(seen, width)) for width in (1, 1.4, 2, 2.8))
    assert gain(truth, seen, tvcli.denoise(seen).image) > best


@pytest.mark.parametrize("peak", [0.15, 0.6, 2])
def test_a_stack_with_under_a_photon_a_voxel_is_smoothed(peak, random):
    light = stack_of_cells(peak)
    seen = np.float32(random.poisson(light))
    result = tvcli.denoise(seen, axes="ZYX")
    assert gain(light, ndimage.gaussian_filter(seen, 1.5), result.image) > -2
    assert result.image.sum() == pytest.approx(seen.sum(), rel=0.01)
    assert not result.notices


@pytest.mark.parametrize("peak", [0.15, 0.5])
def test_single_photons_do_not_become_spots(peak, random):
    light = stack_of_cells(peak)
    restored = tvcli.deblur(np.float32(random.poisson(light)), "G3(1.5,1.5)", axes="ZYX").image
    assert restored.max() < 2.5 * peak


@pytest.mark.parametrize("blur", [None, "G3(1.5,1.5)"])
@pytest.mark.parametrize("shape", [(1, 64), (64, 1)], ids=["columns", "rows"])
def test_stripes_that_the_slices_share_are_removed(shape, blur, random):
    clean = np.float32(100 + random.poisson(stack_of_cells(300) + 10) + random.normal(0, 2, (16, 64, 64)))
    stripes = np.float32(random.normal(0, 4, shape))
    restore = tvcli.deblur if blur else tvcli.denoise
    plain, striped = (restore(each, blur=blur, axes="ZYX") for each in (clean, clean + stripes))
    assert np.std(np.diff((striped.image - plain.image).mean(axis=(0, 1 + shape.index(1))))) < stripes.std() / 4
    assert ("stripes" in plain.summary[-1], "stripes" in striped.summary[-1]) == (False, True)


def test_a_wall_through_all_slices_is_no_stripe(random):
    light = stack_of_cells(300) + 10
    light[..., 30] += 150
    seen = np.float32(random.poisson(light) + random.normal(0, 3, 64))
    restored = tvcli.denoise(seen, axes="ZYX").image
    assert (restored - light)[..., 30].mean() == pytest.approx(0, abs=10)


def test_noise_that_was_given_in_counts_gets_a_notice(random):
    seen = np.uint16(random.poisson(100 + stack_of_cells(200)[8]))
    assert "give --noise 3/65535" in tvcli.denoise(seen, noise=3).notices[0]
    assert not tvcli.denoise(seen, noise="3/65535").notices


@pytest.mark.filterwarnings("ignore:.*developed")
def test_the_shadows_of_a_noisy_raw_file_stay_black(cli, random):
    light = np.repeat([0.0, 400], 64) * np.ones((96, 1))
    makers.dng("a.dng", np.uint16(np.round(100 + light + random.normal(0, 20, light.shape))))
    cli("denoise", "a.dng", "-o", "out.tif")
    before, after = (tvcli.read_image(name) / 65535 for name in ("a.dng", "out.tif"))
    assert after[:, :56].mean() < before[:, :56].mean() / 4
    assert after[:, 72:].mean(axis=(0, 1)) == pytest.approx(0.1, rel=0.02)
    assert np.array_equal(tvcli.denoise(tvcli.read_image("a.dng")).image, tvcli.read_image("out.tif"))


@pytest.mark.parametrize(("quality", "lead"), [(12, 0.0), (50, -0.05)])
def test_jpegs_damage_is_removed_with_its_tables_and_without(quality, lead, workdir):
    Image.fromarray(FACE).save("a.jpg", quality=quality)
    seen = tvcli.read_image("a.jpg")
    with_tables, without = (tvcli.denoise(each) for each in (seen, np.float32(seen / 255)))
    assert (
        gain(FACE, seen, with_tables.image) - lead
        > gain(FACE, seen, np.uint8(255 * without.image.clip(0, 1) + 0.5))
        > 0.5
    )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_jpegs_grid_follows_turns_and_crops(orientation, workdir, random):
    blocks = np.kron(random.integers(256, size=(5, 6)), np.ones((8, 8)))[:35, :45]
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(np.uint8(blocks)).save("a.jpg", exif=exif, qtables=[list(range(1, 65))])
    part = tvcli.read_image("a.jpg")[3:, 6:]
    tables = part.declared.jpeg
    for axis, start in enumerate(tables.origin):
        edges = np.flatnonzero(np.abs(np.diff(np.float32(part), axis=axis)).mean(axis=1 - axis) > 10) + 1
        assert set(edges % 8) == {start}
    assert tables.luma[0, 1] == (2 if orientation < 5 else 9)
