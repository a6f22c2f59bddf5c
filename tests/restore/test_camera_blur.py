"""Blur as a camera's full frame has it: its width, its scale, soft backgrounds, and results that do no harm."""

import io

import numpy as np
import pytest
from helpers import gain, taps
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage, signal
from skimage import data, transform

import tvcli
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.runtime.engine import compiled
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.estimate.blur.shape import centred
from tvcli.estimate.blur.width_map import map_blur

FACE, COFFEE = to_linear(data.astronaut()[:288, 100:388] / 255), to_linear(data.coffee()[40:328, 150:438] / 255)
# The map reads a picture's own softness too, and reducing it hides that.
CRISP = to_linear(transform.resize(data.astronaut(), (288, 288), anti_aliasing=False))
ROWS, COLUMNS = np.mgrid[:288, :288]
SUBJECT = (np.hypot(ROWS - 110, COLUMNS - 125) < 60)[..., None]


def hook(length):
    time, side = np.linspace(0, 1, 4000), length + 9
    path = length * (time - 0.5), 0.3 * length * np.sin(4 * time**2)
    return centred(ndimage.gaussian_filter(np.histogram2d(*path, side, [[-side / 2, side / 2]] * 2)[0], length / 30))


def blurred(light, kernel):
    margins = [(side // 2,) * 2 for side in kernel.shape]
    return signal.fftconvolve(np.pad(light, [*margins, (0, 0)], "reflect"), kernel[..., None], "valid", (0, 1)).clip(0)


def developed(light):
    values = to_encoded(light.clip(0, 1))
    return np.uint8(255 * (values + 0.4 * (values - ndimage.gaussian_filter(values, (1, 1, 0)))).clip(0, 1) + 0.5)


def jpeg_of(light, photons=6000):
    noisy = np.random.default_rng(0).poisson(light * photons) / photons
    Image.fromarray(developed(noisy)).save(file := io.BytesIO(), "JPEG", quality=93)
    return np.asarray(Image.open(file))


def gain_of_scene(light, seen, restored, part=np.s_[12:-12, 12:-12]):
    return gain(developed(light)[part], seen[part], restored[part])


def full_frame():
    return transform.rescale(COFFEE[:224, :256], 3, order=1, channel_axis=2)


@pytest.mark.parametrize(("spec", "width"), [("G(1.5)", 1.5), ("D(6)", 3), ("M(13,0)", 13 / 24**0.5)])
def test_a_kernels_width_is_its_standard_deviation(spec, width):
    assert Kernel(taps(spec)).width == pytest.approx(width, rel=0.03)


@pytest.mark.parametrize("spec", ["G(1.3)", "D(5)", "D(14)"])
def test_the_map_reads_the_width_at_any_scale(spec):
    with compiled():
        widths = map_blur(StoredImage(jpeg_of(blurred(CRISP, taps(spec)))), 255.0)
    assert widths.subject_width == pytest.approx(Kernel(taps(spec)).width, rel=0.3)
    assert not widths.is_streak


def test_the_map_says_where_the_blur_is():
    with compiled():
        widths = map_blur(StoredImage(jpeg_of(np.where(SUBJECT, CRISP, blurred(COFFEE, taps("D(6)"))))), 255.0).widths
    assert np.median(widths[5:9, 6:10]) < 1
    assert np.median(widths[13:]) > 2


@settings(max_examples=30, derandomize=True, deadline=None)
@given(rows=st.integers(5, 30), columns=st.integers(5, 30), factor=st.integers(1, 5))
def test_binning_averages_whole_squares_and_hides_those_with_a_gap(rows, columns, factor):
    pixels = np.random.default_rng(rows).random((rows, columns, 2))
    pixels[-1, -1, 0] = np.nan
    small = StoredImage(pixels).binned(factor)
    assert small.size == (-(-rows // factor), -(-columns // factor))
    known = small.known((slice(None),) * 2).all(axis=-1)
    assert np.argwhere(~known).tolist() == [[side - 1 for side in small.size]]
    if known[0, 0]:
        np.testing.assert_allclose(small.pixels[0, 0], pixels[:factor, :factor].mean(axis=(0, 1)))


def test_a_wide_defocus_is_removed_at_its_own_scale_and_told_at_full_size():
    light = full_frame()
    seen = jpeg_of(blurred(light, taps("D(16)")), 1000)
    result = tvcli.deblur(seen)
    assert "of the size" in result.summary[1]
    assert float(result.settings["blur"].removeprefix("D(")[:-1]) == pytest.approx(16, abs=1)
    np.testing.assert_array_equal(result.kernel, taps(result.settings["blur"]))
    np.testing.assert_array_equal(result.kernel, tvcli.estimate_kernel(seen))
    assert result.settings["noise"] == tvcli.denoise(seen).settings["noise"]
    assert gain_of_scene(light, seen, result.image) > 4


def test_a_long_shake_under_crisp_grain_is_removed():
    light = transform.rescale(COFFEE[:260, :260], 3.5, order=1, channel_axis=2)
    seen = jpeg_of(blurred(light, hook(60)), 1000)
    result = tvcli.deblur(seen)
    assert "of the size" in result.summary[1]
    assert max(result.kernel.shape) > 50
    assert gain_of_scene(light, seen, result.image) > 3


def test_the_repeats_of_a_large_scene_are_not_taken_for_a_long_shake():
    seen = jpeg_of(blurred(np.tile(np.hstack([FACE[:160, 60:220], COFFEE[:160, :160]]), (9, 5, 1)), hook(11)))
    assert max(tvcli.estimate_kernel(seen).shape) < 50


def test_a_date_stamp_keeps_its_edges_when_the_picture_is_reduced():
    seen = jpeg_of(blurred(full_frame(), taps("D(16)"))).copy()
    seen[600:624, 640:700:8] = seen[600:624, 641:700:8] = 255
    stamp = np.s_[604:620, 640:696]
    steps = [np.abs(np.diff(np.float32(each[stamp]), axis=1)).mean() for each in (seen, tvcli.deblur(seen).image)]
    assert steps[1] > 0.7 * steps[0]


@pytest.mark.parametrize("behind", ["D(6)", "M(25,0)"], ids=["soft", "panned"])
def test_a_background_stays_as_it_is_behind_a_sharp_subject(behind):
    light = np.where(np.hypot(ROWS - 120, COLUMNS - 125)[..., None] < 85, FACE, blurred(COFFEE, taps(behind)))
    seen = jpeg_of(light)
    result = tvcli.deblur(seen)
    assert "--blur defocus" in result.summary[0]
    assert gain_of_scene(light, seen, result.image) > 0


def test_defocus_is_removed_at_every_depth_on_request():
    near = (COLUMNS / 288)[..., None]
    seen = jpeg_of(near * blurred(COFFEE, taps("G(0.8)")) + (1 - near) * blurred(COFFEE, taps("D(5)")))
    restored = tvcli.deblur(seen, "defocus").image
    assert gain_of_scene(COFFEE, seen, restored, np.s_[12:-12, 12:100]) > 1
    assert gain_of_scene(COFFEE, seen, restored, np.s_[12:-12, 200:-12]) > 0.5


def test_a_shake_can_be_insisted_on():
    seen = jpeg_of(blurred(FACE, taps("D(3)")))
    assert tvcli.deblur(seen).settings["blur"][0] in "DG"
    assert tvcli.deblur(seen, "shake").settings["blur"][0] not in "DG"


def test_the_blur_of_a_region_is_removed_from_the_whole_picture(cli):
    light = np.hstack([FACE, COFFEE, FACE[:, :96]])
    seen = jpeg_of(np.hstack([blurred(light, taps("D(4)"))[:, :576], light[:, 576:]]))
    tvcli.write_image("in.png", seen)
    (line,) = cli("deblur", "in.png", "--blur-from", "20,0,260,288", "--crop", "10,0,662,288", "--json").lines
    restored, light, seen = tvcli.read_image(line["output"]), light[:, 10:], seen[:, 10:]
    assert (line["settings"]["blur"][0], line["settings"]["blur_from"]) == ("D", [20, 0, 260, 288])
    assert gain_of_scene(light, seen, restored, np.s_[12:-12, 300:540]) > 2
    assert tvcli.psnr(seen[:, 600:], restored[:, 600:]) > 25


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--blur-from", "60,0,64,64"], 1, "not inside the image, which is 96 wide"),
        (["--blur-from", "0,0,64,64", "--crop", "8,8,80,80"], 2, "not inside --crop"),
        (["--blur-from", "0,0,64,64", "--blur", "D(3)"], 2, "give no kernel"),
        (["--blur-from", "0,0,64"], 2, "X,Y,W,H"),
    ],
)
def test_a_region_that_cannot_be_used_is_refused(cli, options, status, cause):
    tvcli.write_image("in.png", developed(FACE[:96, :96]))
    run = cli("deblur", "in.png", *options, status=status)
    assert "--blur-from" in run.stderr
    assert cause in run.stderr


def test_a_picture_with_two_motions_gains_as_a_whole():
    seen = jpeg_of(np.where(SUBJECT, blurred(FACE, taps("M(17,80)")), blurred(FACE, taps("M(13,0)"))))
    restored = tvcli.deblur(seen).image
    assert gain_of_scene(FACE, seen, restored) > 1.5


def test_highlights_get_no_dark_rings():
    light, spots = FACE.copy(), np.zeros(ROWS.shape, bool)
    spots[tuple(np.random.default_rng(1).integers(20, 268, (2, 20)))] = True
    light[ndimage.binary_dilation(spots)] = 9
    truth, seen = developed(1 - np.exp(-1.8 * light)), jpeg_of(1 - np.exp(-1.8 * blurred(light, taps("G(1.6)"))))
    restored, near = tvcli.deblur(seen).image, ndimage.distance_transform_edt(~spots) < 9
    assert np.mean((np.minimum(seen, truth) - np.float32(restored)).mean(axis=2)[near] > 25) < 0.01
    assert tvcli.psnr(truth, restored) > tvcli.psnr(truth, seen) + 1


def test_a_fence_does_not_discredit_an_exact_kernel():
    fence = ((COLUMNS + COLUMNS**2 / 3000) % 9 < 4) & (ROWS > 140)
    truth = np.where(fence[..., None], 0.85, to_encoded(COFFEE))
    seen = tvcli.degrade(np.float32(truth), "M(15,0)", noise=0.005, seed=0)
    trusting, checked = (tvcli.deblur(seen, "M(15,0)", set={"network": key}).image for key in ("off", "on"))
    assert tvcli.psnr(truth, checked) > tvcli.psnr(truth, trusting) - 0.3


def test_thin_streaks_of_lamps_never_pass_for_a_sharp_picture():
    time, random, light = np.linspace(0, 1, 4000), np.random.default_rng(1), 0.08 * COFFEE
    path = np.histogram2d(31 * (time - 0.5), 2 * np.sin(17 * time) + 4 * time**2, 40, [[-20, 20]] * 2)[0]
    light[tuple(random.integers(30, 258, (2, 7)))] += random.uniform(15, 50, (7, 1))
    seen = jpeg_of(blurred(light, centred(ndimage.gaussian_filter(path, 0.4))))
    assert any("lights look streaked" in notice and "--blur shake" in notice for notice in tvcli.deblur(seen).notices)
    assert gain_of_scene(light, seen, tvcli.deblur(seen, "shake").image) > 3
