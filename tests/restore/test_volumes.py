"""`auto` on volumes and on star fields: better than Richardson-Lucy at its best, with counts that stay counts."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import specimens
import tifffile
from scipy import ndimage, signal

import tvcli
from tvcli.core.image import StoredImage
from tvcli.core.psf.optics import Microscope
from tvcli.core.stack import Voxel
from tvcli.errors import InputError
from tvcli.estimate.counts.detector import detector_of
from tvcli.files.blurs import read_blur

SHAPE = (20, 56, 56)
PSF = Microscope(1.3, 0.52, 1.515, 1.515).table(Voxel(0.1, 0.1, 0.25), (7, 10, 10))
SEEING = read_blur("moffat(3.2)").kernel.taps
SKY = 1000


def error(truth, image):
    """In dB."""
    return 10 * np.log10(np.mean((truth - image) ** 2))


@cache
def specimen(draw=specimens.cells, photons=500):
    return specimens.observed(draw, SHAPE, PSF, photons, seed=2)


@cache
def star_field(brightest=5.3):
    random = np.random.default_rng(1)
    stars = specimens.stars((192, 192), random, 25, brightest)
    light = SKY + signal.fftconvolve(stars, SEEING, "same")
    return stars, np.uint16(random.poisson(light).clip(0, 65535))


@pytest.mark.parametrize(("draw", "photons"), [(specimens.cells, 500), (specimens.spots, 80)])
def test_a_volume_beats_richardson_lucy_at_its_best(draw, photons):
    truth, stack = specimen(draw, photons)
    result = tvcli.deblur(stack, PSF)
    assert (result.image.dtype, result.image.shape) == (stack.dtype, stack.shape)
    assert error(truth, result.image) < specimens.best_richardson_lucy(truth, stack, PSF, 100)[0] - 1


@pytest.mark.parametrize(
    ("draw", "gain"), [(specimens.cells, 0.3), (specimens.filaments, 0.3), (specimens.spots, -0.55)]
)
def test_the_network_gains_on_structure_loses_little_on_spots_and_says_so(draw, gain):
    psf = Microscope(1.2, 0.52, 1.333, 1.333, confocal=True).table(Voxel(0.07, 0.07, 0.2), (6, 8, 8))
    truth, stack = specimens.observed(draw, (19, 61, 75), psf, 150, seed=3)
    on, off = (tvcli.deblur(stack, psf, set={"network": network}) for network in ("on", "off"))
    assert error(truth, on.image) < error(truth, off.image) - gain
    assert ("network" in on.summary[-1], "network" in off.summary[-1]) == (True, False)


def test_a_volume_is_restored_alike_in_any_units():
    stack = np.float32(specimen()[1])
    plain, scaled = (tvcli.deblur(stack * factor, PSF).image / factor for factor in (1, 3e-4))
    assert error(plain, scaled) < error(plain, stack) - 30


@pytest.mark.parametrize(("gain", "read"), [(0.4, 3.0), (3.0, 6.0)])
def test_the_camera_is_measured(gain, read):
    _, stack = specimens.observed(specimens.spots, (24, 96, 96), PSF, 4000, 0, 400, gain, read)
    detector = detector_of(StoredImage(stack[..., None]), None, 65535)
    assert detector.noise.gain == pytest.approx(gain, rel=0.15)
    assert detector.variance_at(400 + 30 * gain) == pytest.approx(read**2 + 30 * gain**2, rel=0.15)


@pytest.mark.parametrize("is_noisy", [True, False])
@pytest.mark.parametrize("flux", [3e3, 1e6])
def test_a_volume_keeps_its_light(flux, is_noisy):
    beads = flux * (specimens.stars((32, 56, 56), np.random.default_rng(0), 8) > 0)
    light = signal.fftconvolve(beads, PSF, "same").clip(0)
    stack = np.float32(100 + (np.random.default_rng(0).poisson(light) if is_noisy else light))
    restored = tvcli.deblur(stack, PSF).image
    assert restored.max() - 100 > 4 * (stack.max() - 100)
    assert np.sum(restored - 100) == pytest.approx(np.sum(stack - 100), rel=0.01)


def test_haze_that_is_lost_at_the_faces_does_not_brighten_the_middle():
    random, psf = np.random.default_rng(0), read_blur("G3(1.5,2)").kernel.taps
    scene = np.zeros((24, 120, 120))
    scene[12, 24:100:24, 24:100:24] = random.choice([300, 1000, 8000], (4, 4))
    light = 20 + signal.fftconvolve(scene, psf, "same").clip(0)
    stack = np.float32(100 + random.poisson(light) + random.normal(0, 2, light.shape))
    change = tvcli.deblur(stack, psf, kind="counts", axes="ZYX").image - stack
    # In photons. Over a wide aperture, 0.05 would be a quarter of a spot's flux.
    assert abs(change[4:-4, 12:-12, 12:-12].mean()) < 0.025


def test_a_volume_whose_light_is_far_under_the_noise_keeps_it_under_a_wide_psf():
    psf = Microscope(1.4, 0.52, 1.515, 1.515).table(Voxel(0.1, 0.1, 0.25), (12, 24, 24))
    random = np.random.default_rng(0)
    light = signal.fftconvolve(np.pad(specimens.spots((12, 40, 40), random), ((10,), (20,), (20,))), psf, "same")
    stack = np.float32(random.poisson(15 * light.clip(0) / light.max()) + random.normal(100, 2, light.shape))
    restored = tvcli.deblur(stack, psf).image
    assert np.sum(restored - 100) == pytest.approx(np.sum(stack - 100), rel=0.01)


def test_blocks_give_nearly_what_the_whole_does(monkeypatch):
    truth, stack = specimens.observed(specimens.cells, (12, 200, 200), PSF, 500, seed=1)
    whole = tvcli.deblur(stack, PSF).image
    monkeypatch.setattr("tvcli.restore.capacity._BLOCK_BYTES", 30_000_000)
    cut = tvcli.deblur(stack, PSF).image
    assert not np.array_equal(whole, cut)
    assert error(truth, cut) < error(truth, whole) + 0.3


def test_a_flat_kernel_acts_plane_by_plane():
    stack, options = specimen()[1][:3], {"blur": "G(1)", "model": "tvl2", "mu": 1e5, "max_iter": 5}
    together = tvcli.deblur(stack, axes="ZYX", **options).image
    assert np.array_equal(together, [tvcli.deblur(plane, **options).image for plane in stack])


def test_axes_may_come_in_any_order():
    stack = specimen()[1]
    turned = tvcli.deblur(stack.transpose(1, 2, 0), PSF.transpose(1, 2, 0), axes="YXZ", max_iter=5).image
    assert np.array_equal(turned.transpose(2, 0, 1), tvcli.deblur(stack, PSF, max_iter=5).image)
    assert np.array_equal(turned.transpose(2, 0, 1), tvcli.deblur(stack[..., None], PSF, max_iter=5).image[..., 0])


def test_a_deep_kernel_refuses_a_plane():
    with pytest.raises(InputError, match="3-D"):
        tvcli.deblur(specimen()[1][0], PSF)


@pytest.mark.parametrize("model", ["tvl2", "tvkl"])
def test_a_named_model_chooses_its_weight(model):
    truth, stack = specimen()
    assert error(truth, tvcli.deblur(stack, PSF, model=model, max_iter=40).image) < error(truth, stack) - 4


@pytest.mark.parametrize("network", ["on", "off"])
def test_denoising_gains_from_neighbouring_slices(network):
    truth, stack = specimens.observed(specimens.cells, (12, 64, 64), np.ones((1, 1, 1)), 800, seed=1)
    deep, flat = (tvcli.denoise(stack, axes=axes, set={"network": network}).image for axes in ("ZYX", "TYX"))
    assert error(truth, deep) < min(error(truth, flat) - 0.5, error(truth, stack) - 2)


def test_times_and_channels_are_volumes_of_their_own_and_keep_their_metadata(cli):
    stack = specimen()[1][:10, :32, :32]
    channels = np.stack([stack, stack[:, ::-1] // 2], axis=1)
    facts = {"axes": "TZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.25}
    facts |= {"Channel": {"Name": ["<dapi>", "gfp"]}}
    tifffile.imwrite("in.ome.tif", np.stack([channels, channels[::-1]]), metadata=facts, photometric="minisblack")
    optics = "widefield(1.3,{},1.515)"
    cli("deblur", "in.ome.tif", "--blur", optics.format("[461,600]"), "-o", "out.ome.tif", "--report", "report.html")
    with tifffile.TiffFile("out.ome.tif") as file:
        restored, text = file.asarray(), file.ome_metadata
        assert file.series[0].axes == "TZCYX"
    assert 'PhysicalSizeZ="0.25"' in text
    assert 'Name="gfp"' in text
    alone = tvcli.deblur(channels[::-1, 1], optics.format(600), axes="ZYX", voxel=(0.1, 0.25)).image
    assert np.abs(restored[1, :, 1].astype(int) - alone).max() <= 1
    assert "XZ" in Path("report.html").read_text(encoding="utf-8")


def test_a_degraded_volume_is_restored_from_its_record(cli):
    truth = np.float32(specimens.cells(SHAPE, np.random.default_rng(0)))
    tifffile.imwrite("in.tif", truth / truth.max(), imagej=True, metadata={"axes": "ZYX"})
    cli("degrade", "in.tif", "--blur", "G3(1.2,2)", "-o", "soft.tif")
    expected = ndimage.convolve(truth / truth.max(), read_blur("G3(1.2,2)").kernel.taps, mode="reflect")
    assert tifffile.imread("soft.tif") == pytest.approx(expected, abs=1e-5)
    cli("degrade", "in.tif", "--blur", "G3(1.2,2)", "--noise", "poisson(2000)", "--seed", 0)
    cli("deblur", "in.degraded.tif", "-o", "out.tif")
    truth, degraded, restored = map(tifffile.imread, ("in.tif", "in.degraded.tif", "out.tif"))
    assert error(truth, restored) < error(truth, degraded) - 3


def apertures(image, stars):
    """Return the light within 10 pixels of each bright star that stands alone."""
    places = np.argwhere(stars > 0)
    rows, columns = np.indices(stars.shape)
    alone = [at for at in places if np.sort(np.hypot(*(places - at).T))[1] > 20 and stars[*at] > 1e4]
    assert len(alone) > 3
    return np.array([np.sum((image - float(SKY))[np.hypot(rows - y, columns - x) < 10]) for y, x in alone])


@pytest.mark.parametrize("blur", [SEEING, "stars"], ids=["given", "measured"])
def test_stars_are_sharpened_without_pits_and_keep_their_light(blur):
    stars, field = star_field()
    restored = tvcli.deblur(field, blur).image
    assert restored.max() - SKY > 2 * (field.max() - SKY)
    assert restored.min() > SKY - 3 * SKY**0.5
    assert np.median(apertures(restored, stars) / apertures(field, stars)) == pytest.approx(1, abs=0.02)
    assert np.sum(restored - float(SKY)) == pytest.approx(np.sum(field - float(SKY)), rel=0.01)


def test_saturated_stars_leave_the_far_sky_alone():
    stars, field = star_field(7.3)
    assert 0 < np.mean(field == 65535) < 0.02
    far = ndimage.distance_transform_edt(stars == 0) > 16
    restored = tvcli.deblur(field, SEEING).image
    assert restored[far].std() < field[far].std()
    assert restored[far].mean() == pytest.approx(field[far].mean(), abs=0.5 * SKY**0.5)


def test_the_psf_of_stars_is_their_shape(cli):
    tifffile.imwrite("sky.tif", star_field(7)[1])
    (line,) = cli("kernel", "stars", "--from", "sky.tif", "--json").lines
    found, true = (np.array(table) for table in (line["kernel"], SEEING))
    found, true = (table[len(table) // 2 - 5 :, table.shape[1] // 2 - 5 :][:11, :11] for table in (found, true))
    assert np.abs(found / found.sum() - true / true.sum()).max() < 0.05 * true.max()


def test_a_picture_without_stars_says_so(cli, photo):
    tifffile.imwrite("flat.tif", np.random.default_rng(0).poisson(500, (64, 64)).astype(np.uint16))
    assert "no star" in cli("deblur", "flat.tif", "--blur", "stars", status=1).stderr


@pytest.mark.parametrize("is_noisy", [True, False])
def test_bright_edges_beside_black_do_not_upset_the_fit(is_noisy):
    truth = np.float32(100 + 5e4 * (specimens.cells(SHAPE, np.random.default_rng(2)) > 0.3))
    stack = ndimage.convolve(truth, read_blur("G3(1.5,1)").kernel.taps)
    stack = np.float32(np.random.default_rng(0).poisson(stack)) if is_noisy else stack
    assert error(truth, tvcli.deblur(stack, "G3(1.5,1)").image) < error(truth, stack) - 2


@pytest.mark.parametrize("peak", [30, 30_000])
@pytest.mark.parametrize("is_noisy", [True, False])
@pytest.mark.parametrize("draw", [specimens.cells, specimens.spots])
def test_a_plane_keeps_its_light(draw, peak, is_noisy):
    scene = np.pad(draw((40, 72, 72), np.random.default_rng(3)).sum(axis=0), 20)
    light = ndimage.gaussian_filter(scene, 2)
    light *= peak / light.max()
    plane = np.uint16(100 + (np.random.default_rng(0).poisson(light) if is_noisy else light.round()))
    restored = tvcli.deblur(plane, "G(2)").image
    assert np.sum(restored - 100.0) == pytest.approx(np.sum(plane - 100.0), rel=0.01)
