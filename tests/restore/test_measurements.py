"""Stacks and star fields as laboratories have them: padded, registered, subtracted, with hot pixels and flicker."""

from functools import cache

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data

import tvcli
from tvcli.core.specs import parse_blur
from tvcli.errors import InputError, SettingError
from tvcli.restore.resolution import finest_period

PSF, SEEING = "G3(1.5,1.5)", "moffat(4)"
OFFSET, SKY = 100, 500


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


@cache
def balls(shape=(12, 56, 56), number=14):
    random, (z, y, x), drawn = np.random.default_rng(1), np.indices(shape), np.zeros(shape)
    for centre in random.random((number, 3)) * shape:
        inside = np.hypot(1.6 * (z - centre[0]), np.hypot(y - centre[1], x - centre[2])) < random.uniform(2, 6)
        drawn[inside] = random.uniform(0.4, 1)
    return ndimage.gaussian_filter(drawn, 0.6)


def recorded(light, gains=1.0):
    random = np.random.default_rng(2)
    return random.poisson(gains * ndimage.gaussian_filter(light, 1.5)) + random.normal(OFFSET, 2, light.shape)


def restored(stack, **options):
    return tvcli.deblur(stack, PSF, axes="ZYX", **options)


@cache
def cells():
    """Return a truth, its stack and that restored."""
    light = 30 + 600 * balls()
    seen = np.float32(recorded(light).round())
    return OFFSET + light, seen, restored(seen)


@cache
def starlight(side=144, number=14):
    random, points = np.random.default_rng(3), np.zeros((side, side))
    points[tuple(random.integers(14, side - 14, (2, number)))] = 10 ** random.uniform(3.5, 4.8, number)
    return points, signal.fftconvolve(points, parse_blur(SEEING).kernel.taps, "same").clip(0)


@cache
def stars():
    """Return a field and that restored."""
    seen = np.float32(np.random.default_rng(4).poisson(SKY + starlight()[1]))
    return seen, tvcli.deblur(seen, SEEING)


def test_clean_data_get_no_notice_and_pass_the_check():
    for result in (cells()[2], stars()[1]):
        assert (result.notices, result.settings["kind"], result.check["passed"]) == ([], "counts", True)
        assert result.check["prediction"] < 1.1
        assert result.check["misfit"] == pytest.approx(0.9, abs=0.25)


@settings(max_examples=8)
@given(
    is_stack=st.booleans(),
    margins=st.tuples(st.integers(0, 9), st.integers(0, 9)),
    blank=st.integers(0, 2),
    value=st.sampled_from([0, -9999]),
    hot=st.lists(st.tuples(st.integers(0, 12), st.integers(0, 55)), max_size=3),
)
def test_what_is_no_data_changes_nothing_far_from_it(is_stack, margins, blank, value, hot):
    seen, plain = cells()[1:] if is_stack else stars()
    spoilt = seen.copy()
    for row, column in hot:
        spoilt[..., row, column] += 3000
    widths = [(blank, 0)] * is_stack + [(margin, 0) for margin in margins]
    spoilt = np.pad(spoilt, widths, constant_values=value)
    result = (restored(spoilt) if is_stack else tvcli.deblur(spoilt, SEEING)).image
    assert (result[spoilt == value] == value).all()
    far = np.s_[..., 24:, 10:]
    change = result[tuple(slice(before, None) for before, _ in widths)][far] - plain.image[far]
    # A star's light is gathered into a pixel, and its noise with it.
    noise = np.sqrt(seen[far] - OFFSET * is_stack + 30 * (plain.image[far] - seen[far]).clip(0))
    assert rms(change / noise) < 1


@pytest.mark.parametrize("padding", ["deskewed", "blank slice", "blended"])
def test_padding_draws_no_wall(padding):
    truth, seen, _ = cells()
    z, _, x = np.indices(seen.shape)
    cover = {"deskewed": (x >= 1.5 * z) & (x < 38 + 1.5 * z), "blank slice": z < 11, "blended": (x - 5.6).clip(0, 1)}
    cover = np.float32(cover[padding])
    result = restored(np.uint16(seen * cover))
    beside = (cover == 1) & ndimage.binary_dilation(cover < 1, iterations=3)
    assert rms((result.image - truth)[beside]) < 0.8 * rms((seen - truth)[beside])
    assert "--no-data none" in result.notices[0]


def test_padding_is_found_beside_so_few_photons_that_many_samples_are_zero():
    light = 0.3 + 20 * balls()
    seen = np.uint16(np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, 1.5)))
    seen[..., :8] = 0
    assert rms((restored(seen).image - light)[..., 8:12]) < 0.8 * rms((seen - light)[..., 8:12])


def test_padding_is_found_in_a_field_whose_sky_was_subtracted():
    seen = stars()[0] - np.float32(SKY + 0.3)
    seen[:, :20] = 0
    assert tvcli.denoise(seen).notices[0].startswith(f"{20 * len(seen):,} pixels stay")


def test_a_padded_stack_is_still_denoised_by_the_network():
    seen = np.pad(cells()[1], ((0, 1), (0, 0), (4, 0)))
    result, clean = tvcli.denoise(seen, axes="ZYX"), ndimage.gaussian_filter(cells()[0], 1.5)
    assert "denoising network" in result.summary[1]
    assert rms(result.image[:-1, :, 4:] - clean) < 0.5 * rms(cells()[1] - clean)


def test_the_option_overrules_what_is_found():
    seen = np.pad(stars()[0], ((0, 0), (6, 0)))
    assert not any("stay" in notice for notice in tvcli.deblur(seen, SEEING, no_data="none").notices)
    photograph = data.camera()[:96, 200:296].clip(1)
    photograph[20:30, 20:30] = 0
    assert (tvcli.deblur(photograph, "G(1)", no_data=0).image[20:30, 20:30] == 0).all()
    with pytest.raises(SettingError, match="--no-data"):
        tvcli.denoise(seen, no_data="zero")


@pytest.mark.parametrize("picture", ["photograph", "drawing", "photons", "saturated"])
def test_true_black_and_white_stay_data(picture):
    light = starlight()[1]
    pixels = {
        "photograph": data.astronaut()[-128:, -128:],
        "drawing": np.uint16(np.pad(np.full((40, 40), 5000), 20)),
        "photons": np.uint16(np.random.default_rng(0).poisson(light / 100)),
        "saturated": np.uint16(np.random.default_rng(0).poisson(SKY + 300 * light).clip(0, 4095)),
    }[picture]
    assert not any("no data" in notice for notice in tvcli.denoise(pixels).notices)


@pytest.mark.parametrize("value", [-9999, np.finfo(np.float32).min, 1e30])
def test_a_sentinel_does_not_spoil_a_photograph(value):
    truth = data.camera()[100:196, 200:296] / 255
    seen = np.float32(np.random.default_rng(0).normal(truth, 0.04))
    seen[:3, :3] = value
    result = tvcli.denoise(seen).image
    assert rms(result[9:] - truth[9:]) < 0.025
    assert (result[:3, :3] == np.float32(value)).all()


def test_hot_pixels_and_cosmic_rays_are_filled_in():
    truth, seen, _ = cells()
    spoilt, is_hit = seen.copy(), np.zeros(seen.shape, bool)
    is_hit[:, (9, 30, 44), (40, 12, 31)] = is_hit[5, np.arange(20, 26), np.arange(3, 9)] = True
    spoilt[is_hit] += 1500
    result = restored(spoilt)
    assert rms((result.image - truth)[is_hit]) < 60
    assert result.notices[0].startswith(f"{is_hit.sum()} samples are sharper")


def test_so_many_hot_pixels_that_they_pass_for_noise_in_one_slice_are_found():
    truth, seen, _ = cells()
    is_hot = np.random.default_rng(0).random(seen.shape[1:]) < 0.03
    assert rms(restored(seen + 600 * is_hot).image - truth) < rms(seen - truth)


def test_a_hot_cluster_of_two_by_two_pixels_is_filled_in():
    truth, seen, _ = cells()
    spoilt, cluster = seen.copy(), np.s_[:, 30:32, 12:14]
    spoilt[cluster] += 1500
    assert rms((restored(spoilt).image - truth)[cluster]) < 150


def test_a_measured_psf_is_not_centred_on_its_hot_pixel():
    truth, seen, _ = cells()
    z, y, x = np.mgrid[-5:6, -8:9, -8:9]
    bead = np.random.default_rng(0).poisson(OFFSET + 2000 * np.exp(-(z * z + y * y + x * x) / 4.5))
    plain = tvcli.deblur(seen, bead, axes="ZYX")
    bead[8, 14, 2] = 4095
    result = tvcli.deblur(seen, bead, axes="ZYX")
    assert rms(result.image - truth) < 1.15 * rms(plain.image - truth)
    assert any("hot pixel" in notice for notice in result.notices)


@pytest.mark.parametrize("value", [0, 100])
def test_a_blank_channel_comes_back_as_it_is(value):
    result = restored(np.full((6, 32, 32), value, np.uint16))
    assert (result.notices, np.unique(result.image).tolist()) == ([], [value])


def test_a_subtracted_background_is_clipped_data():
    light = 600 * balls()
    seen, truth = np.uint16((recorded(light) - OFFSET - 12).clip(0).round()), (light - 12).clip(0)
    result = restored(seen)
    assert rms(result.image - truth) < 0.6 * rms(seen - truth)
    assert result.notices == []


def test_dark_objects_on_a_bright_ground_gain_contrast():
    light = 2000 - 1000 * balls()
    seen, is_dark = recorded(light), light < 1450
    errors = restored(seen).image - OFFSET - light
    assert rms(errors) < 0.75 * rms(seen - OFFSET - light)
    assert errors[is_dark].mean() < 0.7 * (seen - OFFSET - light)[is_dark].mean()


def test_dark_objects_in_a_plane_of_counts_gain_contrast():
    light = 2000 - 1000 * balls((1, 128, 128), 5)[0]
    seen = np.float32(np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, 2)))
    result, is_dark = tvcli.deblur(seen, "G(2)", kind="counts").image, light < 1600
    assert (result - light)[is_dark].mean() < 0.7 * (seen - light)[is_dark].mean()
    assert rms(result - light) < 0.7 * rms(seen - light)


def test_flicker_is_evened_out():
    truth, _, plain = cells()
    gains = 1 + 0.08 * np.random.default_rng(5).standard_normal((len(truth), 1, 1))
    result = restored(recorded(truth - OFFSET, gains / gains.mean()))
    assert rms(result.image - truth) < 1.5 * rms(plain.image - truth)
    assert "flicker" in result.notices[0]


def test_the_network_does_not_lose_without_noise():
    truth = cells()[0]
    seen = np.float32(ndimage.gaussian_filter(truth, 1.5))
    on, off = (restored(seen, set={"network": key}) for key in ("on", "off"))
    assert rms(on.image - truth) <= rms(off.image - truth)
    assert on.notices == []


def test_correlated_noise_gives_no_false_stars():
    points, light = starlight()
    noise = np.random.default_rng(6).normal(0, 40, light.shape)
    seen = np.float32(SKY + light + ndimage.uniform_filter(noise, 2))
    result, is_sky = tvcli.deblur(seen, SEEING).image, ndimage.distance_transform_edt(points == 0) > 12
    assert ndimage.label(is_sky & (result > SKY + 5 * seen[is_sky].std()))[1] <= 1
    assert result.max() > 2 * seen.max()


@pytest.mark.parametrize("ground", ["nebula", "crowd"])
def test_stars_on_an_uneven_ground_are_counts_and_get_no_pits(ground):
    y, x = np.indices((144, 144)) - 72
    light = starlight()[1] + 1500 * np.exp(-(x * x + y * y) / 1800) if ground == "nebula" else starlight(144, 500)[1]
    result = tvcli.deblur(np.float32(np.random.default_rng(0).poisson(SKY + light)), SEEING)
    assert (result.settings["kind"], result.sources["kind"]) == ("counts", "estimate")
    assert result.image.min() > SKY - 5 * SKY**0.5


def test_stars_that_a_plate_flattened_become_no_rings():
    points, light = starlight(144, 30)
    seen = np.float32(np.random.default_rng(0).normal(SKY + 1000 * np.tanh(light / 250), 8))
    result = tvcli.deblur(seen, SEEING).image
    is_alone = (points > 2e4) & (ndimage.uniform_filter(np.sign(points), 13) < 1.5 / 13**2)
    assert (result[is_alone] > 0.5 * ndimage.maximum_filter(result, 7)[is_alone]).all()
    assert is_alone.sum() > 3


def test_the_kind_can_be_overruled():
    seen = stars()[0][:64, :64]
    assert "photon counts" not in tvcli.deblur(seen, SEEING, kind="photo").summary[1]
    assert "photon counts" in tvcli.deblur(data.chelsea()[:48, :48], "G(1)", kind="counts").summary[1]
    with pytest.raises(SettingError, match="--kind"):
        restored(cells()[1], kind="photo")


def test_a_stack_that_was_deconvolved_before_is_said_to_be_sharper_than_its_psf():
    assert any("sharper than the PSF allows" in notice for notice in restored(cells()[2].image).notices)


def test_a_psf_that_is_far_too_wide_is_narrowed_or_else_fails_the_check():
    truth, seen, _ = cells()
    narrowed = tvcli.deblur(seen, "G3(3,3)", axes="ZYX")
    assert any("narrowed" in notice for notice in narrowed.notices)
    assert rms(narrowed.image - truth) < rms(seen - truth)
    kept = tvcli.deblur(seen, "G3(3,3)", axes="ZYX", model="auto", max_iter=300)
    assert not kept.check["passed"]
    assert any("too wide" in notice for notice in kept.notices)


def test_ring_correlation_finds_where_the_shared_detail_ends():
    random = np.random.default_rng(0)
    is_passed = np.hypot(np.fft.fftfreq(128)[:, None], np.fft.fftfreq(128)) < 1 / 5
    shared = np.fft.ifft2(np.fft.fft2(random.standard_normal((4, 128, 128))) * is_passed).real
    assert finest_period(*(shared + random.standard_normal((2, 4, 128, 128)))) == pytest.approx(5, rel=0.12)


def test_reports_give_the_check_the_residual_and_the_resolution(cli):
    tifffile.imwrite("in.tif", np.uint16(cells()[1]), imagej=True, metadata={"axes": "ZYX"})
    options = ["--blur", PSF, "--voxel", "0.1,0.2", "--json", "--report", "r.html", "--report", "r.json"]
    (line,) = cli("deblur", "in.tif", *options).lines
    check = line["check"]
    assert (check["passed"], check["pixel_um"]) == (True, 0.1)
    assert 2 <= check["resolution_after"] < check["resolution_before"] < 8
    with open("r.html", encoding="utf-8") as page, open("r.json", encoding="utf-8") as fields:
        assert 'alt="Residual"' in page.read()
        assert '"residual": "data:image/' in fields.read()


@pytest.mark.parametrize(("voxel", "words"), [((100, 250), "nanometres"), ((1e-4, 3e-4), "in µm")])
def test_a_voxel_in_another_unit_is_refused(voxel, words):
    with pytest.raises(InputError, match=words):
        tvcli.deblur(cells()[1], "widefield(1.4,525,1.515)", axes="ZYX", voxel=voxel)


def test_a_voxel_far_from_the_nyquist_size_gets_a_warning(cli):
    assert "Nyquist" in cli("kernel", "widefield(1.4,525,1.515)", "--voxel", "0.6,0.3").stderr


def test_dark_and_flat_are_applied_and_follow_a_crop(cli):
    points, light = starlight()
    random, (y, x) = np.random.default_rng(0), np.indices(light.shape)
    response, dark = (1 - (x / 220) ** 2) * (1 + 0.1 * np.sin(y)), random.normal(300, 40, light.shape).round()
    response[100, 100] = 0
    tifffile.imwrite("in.tif", np.uint16(random.poisson((SKY + light) * response) + dark))
    tifffile.imwrite("dark.tif", np.uint16(dark))
    tifffile.imwrite("flat.tif", np.uint16(20_000 * response + dark))
    options = ["--dark", "dark.tif", "--flat", "flat.tif", "--crop", "8,0,136,144", "--depth", "counts"]
    run = cli("deblur", "in.tif", "--blur", SEEING, *options, "-o", "out.tif")
    result = tifffile.imread("out.tif") / np.median(response[response > 0])
    is_sky = (ndimage.distance_transform_edt(points == 0) > 12) & (response > 0)
    assert rms(result[is_sky[:, 8:]] - SKY) < 8
    assert "1 pixel stays" in run.stderr


def test_a_dark_that_is_a_number_is_subtracted():
    seen, plain = stars()
    np.testing.assert_allclose(
        tvcli.deblur(np.uint16(seen + 64), SEEING, dark=64).image.mean(), plain.image.mean(), 1e-3
    )


@pytest.mark.parametrize(
    ("flat", "words"), [(np.ones((9, 8)), "8 x 9 and the image 144"), (np.zeros((144, 144)), "light")]
)
def test_a_flat_that_cannot_be_used_is_refused(flat, words):
    with pytest.raises(InputError, match=f"--flat .*{words}"):
        tvcli.deblur(stars()[0], SEEING, flat=flat)


@pytest.mark.parametrize("photons", [0.5, 1, 2])
def test_single_photons_are_not_taken_for_a_subtracted_background(photons):
    galaxies = data.hubble_deep_field()[200:500, 200:500].mean(axis=2)
    light = ndimage.gaussian_filter(photons * galaxies / galaxies.mean(), 1.5)
    counts = np.float32(np.random.default_rng(0).poisson(light))
    assert tvcli.deblur(counts, "G(1.5)").image.sum() == pytest.approx(counts.sum(), rel=0.02)
