"""Measurements get no false structure from a PSF's error, from noise or from their range, and lose no light."""

import numpy as np
import pytest
import specimens
import structure
import tifffile
from scipy import ndimage
from skimage import data

import tvcli
from tvcli.core.psf.optics import Microscope
from tvcli.core.stack import Voxel
from tvcli.errors import SettingError

Y, X = np.indices((128, 128))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def is_narrowed(result):
    return any("narrowed" in notice for notice in result.notices)


def deblurred(case, scale=1.0, **options):
    return tvcli.deblur(case.seen, case.psf(scale), kind="counts", **options)


@pytest.mark.parametrize("scene", [structure.galaxies, structure.stacked_sky, structure.empty_sky])
def test_smooth_light_and_noise_do_not_become_stars(scene):
    case = scene(np.random.default_rng(5))
    result = deblurred(case)
    assert structure.false_peaks(result.image, case) <= 1
    assert structure.gains(result.image, case)[0] > 6
    assert not is_narrowed(result)


def test_a_halo_that_the_psf_lacks_does_not_break_into_specks():
    case = structure.halos(np.random.default_rng(5))
    image = deblurred(case).image
    is_peak = (image == ndimage.maximum_filter(image, 3)) & (image > ndimage.median_filter(image, 7) + 5 * case.sigma)
    assert np.count_nonzero(is_peak & ~case.is_star) <= 3


@pytest.mark.parametrize("scene", [structure.bodies, structure.flat_bodies])
@pytest.mark.parametrize("scale", [0.85, 1.2, 1.6])
def test_filled_bodies_stay_filled_under_a_psf_of_the_wrong_width(scene, scale):
    case = scene(np.random.default_rng(5))
    result = deblurred(case, scale)
    assert structure.gains(result.image, case)[0] > 1
    assert is_narrowed(result) == (scale > 1)
    assert result.kernel.max() > 0.6 * min(case.psf(scale).max(), case.psf(1.0).max())


def test_stars_keep_the_share_of_the_psfs_width_that_is_asked_for():
    psf, scene = structure.gaussian(2.5, 2.5), np.zeros(Y.shape)
    scene[32::32, 32::32] = 1e6
    seen = np.float32(np.random.default_rng(0).poisson(500 + structure.blurred(scene, psf)))

    def variance(share):
        light = tvcli.deblur(seen, psf, set={"target": share}).image[52:77, 52:77].sum(axis=0) - 25 * 500
        return np.average((np.arange(25) - 12) ** 2, weights=light)

    assert variance(0) < 2.5**2 / 3
    assert variance(0.6) - variance(0) == pytest.approx((0.6 * 2.5) ** 2, rel=0.15)
    with pytest.raises(SettingError, match="target"):
        variance(1.5)


def test_the_exact_psf_of_a_star_field_is_not_narrowed():
    psf, scene = structure.moffat(4), np.zeros((160, 160))
    scene[16::32, 16::32] = np.resize([1e3, 3e3, 1e4, 2e4], (5, 5))
    seen = np.float32(np.random.default_rng(0).poisson(500 + structure.blurred(scene, psf)))
    assert not is_narrowed(tvcli.deblur(seen, psf))


def test_a_target_for_a_photograph_is_said_to_do_nothing():
    result = tvcli.deblur(data.camera()[:64, :64], "G(1)", set={"target": 0.5})
    assert any("--kind counts" in notice for notice in result.notices)


def test_dim_cells_beside_a_very_bright_bead_gain():
    def with_bead(shape, random):
        scene = specimens.cells(shape, random)
        scene[tuple(np.array(shape) // 2)] += 3000 * scene.max()
        return scene

    psf = structure.gaussian(1.3, 1.3, 1.3)
    truth, seen = specimens.observed(with_bead, (16, 72, 72), psf, 30_000, seed=1)
    is_dim = ndimage.maximum_filter(truth, 11) < truth.max()
    assert rms((tvcli.deblur(seen, psf).image - truth)[is_dim]) < 0.7 * rms((seen - truth)[is_dim])


def test_wings_that_are_too_heavy_dig_no_moat():
    true, given = (
        Microscope(na, 0.46, 1.515, 1.515).table(Voxel(0.13, 0.13, 0.3), (10, 24, 24)) for na in (1.25, 1.45)
    )
    z, y, x = np.indices((20, 96, 96))
    distance = np.hypot(y - 48, x - 48)
    light = 300 + structure.blurred(5000.0 * (np.hypot(distance / 18, (z - 10) / 5) < 1), true)
    middle = tvcli.deblur(np.float32(np.random.default_rng(0).poisson(light)), given).image[10]
    assert middle[(distance[10] > 22) & (distance[10] < 32)].mean() > 300 - 0.005 * 5000


def test_a_crowd_of_sharp_stars_is_not_taken_for_smooth_noise():
    random, psf = np.random.default_rng(0), structure.gaussian(0.8, 0.8)
    scene = (random.random(Y.shape) < 0.05) * 200 * (1 + random.pareto(1.2, Y.shape))
    seen = np.float32(100 + structure.blurred(scene, psf) + random.normal(0, 1, Y.shape))
    is_faint = (scene > 0) & (scene < 400)
    assert np.median((tvcli.deblur(seen, psf, kind="counts").image - 100)[is_faint] / (seen - 100)[is_faint]) > 1.3


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("channels", [1, 3])
def test_cells_with_no_psf_are_only_denoised(dtype, channels):
    truth = 2 + 45 * np.exp(-((Y - 60) ** 2 + (X - 50) ** 2) / 700) + 110 * (np.hypot((Y - 60) / 15, (X - 55) / 11) < 1)
    light = ndimage.gaussian_filter(truth, 1)[..., None] * np.array([1, 0.6, 0.3])[:channels]
    seen = np.random.default_rng(0).poisson(light).astype(dtype).squeeze()
    result = tvcli.deblur(seen)
    assert (result.settings["blur"], result.settings["kind"], result.sources["kind"]) == ("none", "counts", "estimate")
    assert any("give a PSF" in notice for notice in result.notices)
    assert result.image.mean() == pytest.approx(seen.mean(), rel=0.005)
    assert rms(result.image - light.squeeze()) < rms(seen - light.squeeze()) / 2


def test_a_shaken_photograph_on_a_dark_ground_is_not_taken_for_counts():
    truth = np.float32(data.astronaut()[::2, ::2] / 255) ** 8
    seen = tvcli.degrade(np.uint8(255 * truth), "M(9,30)", noise="poisson(4000)", seed=0)
    result = tvcli.deblur(seen)
    assert result.settings["kind"] != "counts"
    assert tvcli.psnr(255 * truth, result.image, data_range=255) > tvcli.psnr(255 * truth, seen, data_range=255) + 2


def test_a_star_field_with_no_psf_is_sharpened_by_its_stars():
    scene = np.zeros((160, 160))
    scene[20::30, 20::30] = 10 ** np.random.default_rng(0).uniform(4, 5, (5, 5))
    seen = np.uint16(np.random.default_rng(1).poisson(500 + structure.blurred(scene, structure.moffat(3.5))))
    result = tvcli.deblur(seen)
    assert (result.settings["blur"], result.sources["blur"]) == ("stars", "estimate")
    assert result.image.max() > 2 * seen.max()


@pytest.mark.parametrize("kind", ["widefield", "confocal", None])
def test_a_stack_with_no_psf_takes_the_optics_of_its_file(cli, kind):
    scope = Microscope(1.3, 0.52, 1.515, 1.515, confocal=kind == "confocal")
    psf = scope.table(Voxel(0.1, 0.1, 0.25), (15, 40, 40))
    truth, stack = specimens.observed(specimens.filaments, (16, 56, 56), psf, 500, seed=2)
    facts = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.25}
    tifffile.imwrite("in.ome.tif", stack, metadata=facts | {"Channel": {"EmissionWavelength": 520}})
    if kind:
        text = tifffile.tiffcomment("in.ome.tif")
        text = text.replace("<Image ", '<Instrument><Objective ID="Objective:0" LensNA="1.3"/></Instrument><Image ')
        text = text.replace("<Pixels ", '<ObjectiveSettings ID="Objective:0" RefractiveIndex="1.515"/><Pixels ')
        tifffile.tiffcomment("in.ome.tif", text.encode())
    (outcome,) = cli("deblur", "in.ome.tif", "-o", "out.ome.tif", "--json").lines
    assert outcome["settings"]["blur"].startswith(kind or "none")
    assert rms(tifffile.imread("out.ome.tif") - truth) < (0.6 if kind else 1.01) * rms(stack - truth)


@pytest.mark.parametrize("brightest", [5e4, 1e7])
def test_a_bright_star_leaves_the_sky_beside_it_quiet(brightest):
    random, distance = np.random.default_rng(0), np.hypot(Y - 60, X - 70)
    light = brightest * np.exp(-(distance**2) / 3.4)
    seen = np.float32(200 + random.poisson(light) + random.normal(0, 2, Y.shape))
    errors = (tvcli.denoise(seen).image - 200)[(distance > 8) & (distance < 32)]
    assert rms(errors) < 0.5 * 2


def test_a_sun_in_floats_does_not_spoil_the_rest_of_a_photograph():
    scene = (data.astronaut()[:128, 160:288] / 255) ** 2.2
    sun = np.hypot(Y - 25, X - 25)[..., None] < 6
    noise = np.random.default_rng(0).normal(0, 0.02, scene.shape)
    plain, lit = (tvcli.denoise(np.float32(truth + noise)).image - truth for truth in (scene, scene + 1e4 * sun))
    is_far = np.hypot(Y - 25, X - 25) > 14
    assert rms(lit[is_far]) < 1.15 * rms(plain[is_far]) < 0.02


@pytest.mark.parametrize("noise", [None, "6/65535"])
def test_the_grain_of_a_tomogram_goes_beside_bone_and_air(noise):
    radius = np.hypot(Y - 64, X - 64)
    truth = ndimage.gaussian_filter(np.select([radius < 50, radius < 57], [1064.0, 2500], 24), 0.8)
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=Y.shape), 0.7)
    seen = np.uint16(np.round(truth + 6 * grain / grain.std()))
    assert rms((tvcli.denoise(seen, noise=noise).image - truth)[radius < 45]) < 0.6 * 6


@pytest.mark.parametrize(("signal_to_noise", "radius"), [(4, 1), (5, 2), (5, 4)])
def test_denoising_keeps_the_light_of_faint_galaxies(signal_to_noise, radius):
    y, x = np.indices((216, 216))
    distance = np.hypot(y % 36 - 18, x % 36 - 18)
    shape = ndimage.gaussian_filter(np.exp(-distance / radius), 1.5)
    light = shape * signal_to_noise * 500**0.5 / np.linalg.norm(shape[:36, :36])
    seen = np.float32(np.random.default_rng(0).poisson(500 + light))
    result, is_sky = tvcli.denoise(seen).image, distance > 14
    before, after = ((each[distance <= 7] - each[is_sky].mean()).sum() for each in (seen, result))
    assert after > 0.85 * before
    assert result[is_sky].std() < seen[is_sky].std() / 4


def test_what_the_denoiser_removes_must_look_like_noise(monkeypatch):
    seen = tvcli.degrade(data.camera()[100:228, 200:328] / 255, noise=0.02, seed=0)
    sound = tvcli.denoise(seen, noise=0.02)
    assert sound.check["passed"]
    assert sound.check["applied"] > 0.95
    monkeypatch.setattr("tvcli.restore.methods.denoise.denoising_change", lambda image, *_, **__: image.mean() - image)
    flattened = tvcli.denoise(seen)
    assert not flattened.check["passed"]
    assert any("stays" in notice for notice in flattened.notices)
    assert rms(flattened.image - seen) < 2 * 0.02


@pytest.mark.parametrize("sigma", [0.7, 0.9, 1.2])
def test_a_quiet_background_in_whole_counts_is_no_padding(sigma):
    random, cell = np.random.default_rng(0), 100 * ndimage.gaussian_filter(1.0 * (np.hypot(Y - 64, X - 64) < 30), 5)
    seen = np.uint8(np.round(random.normal(10.3, sigma, (4, *Y.shape))) + random.poisson(cell, (4, *Y.shape)))
    assert not any("padding" in notice for notice in tvcli.denoise(seen, axes="TYX", set={"network": "off"}).notices)
