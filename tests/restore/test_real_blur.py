"""Blur as cameras make it: on light, with lamps, on pages, long, uneven, and not quite as it is given."""

import numpy as np
import pytest
from helpers import gain, taps
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

import tvcli
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.estimate.blur.shape import centred

FACE, CAMERA = data.astronaut()[10:250, 110:350] / 255, data.camera()[50:290, 140:380] / 255
# The face is soft itself, and `auto` removes that too. Halved, it is not.
CRISP = data.astronaut().reshape(256, 2, 256, 2, 3).mean(axis=(1, 3)) / 255


def trace(length, bend=4.5):
    """A curved shake."""
    time, side = np.linspace(0, 1, 4000), 2 * length + 1
    path = length * (time - 0.5), 0.3 * length * np.sin(bend * time**2)
    return centred(ndimage.gaussian_filter(np.histogram2d(*path, side, [[-side / 2, side / 2]] * 2)[0], 0.6))


def shot(scene, kernel, *, linear=False, lamps=0, seed=0):
    """Return an 8-bit picture with real borders, and its truth."""
    random, scene = np.random.default_rng(seed), np.atleast_3d(to_linear(scene) if linear else scene)
    if lamps:
        scene = scene / 5
        for row, column in random.integers(25, min(scene.shape[:2]) - 25, (lamps, 2)):
            scene[row : row + 2, column : column + 2] = random.uniform(5, 40)
    seen = signal.fftconvolve(scene, kernel[..., None], "valid", axes=(0, 1))
    truth = scene[kernel.shape[0] // 2 :, kernel.shape[1] // 2 :][: seen.shape[0], : seen.shape[1]]
    seen, truth = (to_encoded(each) if linear else each for each in (seen, truth))
    seen = seen + random.normal(0, 0.004, seen.shape)
    return [np.uint8(255 * each.clip(0, 1) + 0.5).squeeze() for each in (seen, truth)]


def page(size, side=300):
    sheet, random = Image.new("L", (side, side), 230), np.random.default_rng(size)
    words = ["every", "quay", "holds", "48", "barrels,", "which", "Jim", "fixed", "at", "dawn."]
    for top in range(5, side - size, round(1.4 * size)):
        ImageDraw.Draw(sheet).text((6, top), " ".join(random.choice(words, 14)), 30, ImageFont.load_default(size))
    return np.asarray(sheet) / 255


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("kernel", [taps("D(4)"), trace(13)], ids=["disk", "shake"])
def test_the_light_of_a_given_kernel_is_found(kernel, linear):
    seen, truth = shot(FACE, kernel, linear=linear)
    right, wrong = ("linear", "stored") if linear else ("stored", "linear")
    found, forced = tvcli.deblur(seen, kernel), tvcli.deblur(seen, kernel, light=wrong)
    assert (found.settings["light"], forced.settings["light"]) == (right, wrong)
    assert gain(truth, seen, found.image) > max(5, gain(truth, seen, forced.image) + 1)


def test_a_saved_estimate_restores_as_the_blind_run_did(cli):
    seen, truth = shot(FACE, trace(13), linear=True)
    tvcli.write_image("in.png", seen)
    cli("kernel", "--from", "in.png", "-o", "kernel.png")
    cli("deblur", "in.png", "--blur", "kernel.png", "-o", "reused.png")
    cli("deblur", "in.png", "-o", "blind.png")
    blind, reused = (gain(truth, seen, tvcli.read_image(f"{name}.png")) for name in ("blind", "reused"))
    assert blind > 4
    assert reused == pytest.approx(blind, abs=1)


def test_degrade_blurs_light_on_request_and_its_record_says_so(cli):
    tvcli.write_image("a.png", np.uint8(255 * FACE[:96, :96]))
    cli("degrade", "a.png", "--blur", "A(5)", "--light", "linear", "-o", "in.png")
    expected = 255 * to_encoded(ndimage.uniform_filter(to_linear(tvcli.read_image("a.png") / 255), (5, 5, 1)))
    np.testing.assert_allclose(tvcli.read_image("in.png"), expected, atol=0.51)
    for options in ([], ["--model", "tvl2", "--mu", "3000"]):
        (line,) = cli("deblur", "in.png", "--json", "--overwrite", *options).lines
        assert (line["settings"]["light"], line["sources"]["light"]) == ("linear", "record")
        assert line["metrics"]["psnr"] > line["metrics_before"]["psnr"] + 2


def test_a_named_model_with_a_weight_keeps_to_stored_values():
    seen, _ = shot(FACE, taps("D(4)"), linear=True)
    assert tvcli.deblur(seen, "D(4)", model="tvl2", mu=500, max_iter=2).settings["light"] == "stored"


@pytest.mark.parametrize("given", [True, False], ids=["given", "unknown"])
def test_a_night_scene_comes_out_sharp(given):
    seen, truth = shot(data.coffee()[:300, 150:450] / 255, trace(17), linear=True, lamps=14)
    assert gain(truth, seen, tvcli.deblur(seen, trace(17) if given else None).image) > (8 if given else 3)


@pytest.mark.parametrize(("size", "kernel"), [(14, taps("G(1.4)")), (18, trace(11))], ids=["soft", "shaken"])
def test_small_print_comes_out_sharp(size, kernel):
    seen, truth = shot(page(size), kernel)
    assert gain(truth, seen, tvcli.deblur(seen).image) > 1.5


@pytest.mark.parametrize(("size", "side", "spec", "least"), [(15, 530, "G(1.5)", 1.5), (11, 300, "G(1.6)", 0)])
def test_the_lines_and_words_of_a_soft_page_are_no_shake(size, side, spec, least):
    seen, truth = shot(page(size, side), taps(spec))
    assert gain(truth, seen, tvcli.deblur(seen).image) >= least


@pytest.mark.parametrize("scene", ["page", "night", "screen", "stripes", "grid"])
def test_what_is_sharp_stays(scene):
    rows, columns = np.mgrid[:240, :240]
    scenes = {
        "page": page(13),
        "night": FACE,
        "screen": CAMERA * (0.8 + 0.2 * np.sin(1.1 * rows) * np.sin(1.1 * columns)),
        "stripes": FACE[..., 1] * (0.8 + 0.2 * np.sin(0.7 * rows + 0.3 * columns)),
        "grid": CAMERA * (1 - 0.4 * (rows * columns % 7 == 0)),
    }
    seen, _ = shot(scenes[scene], np.ones((1, 1)), linear=True, lamps=10 * (scene == "night"))
    result = tvcli.deblur(seen)
    assert result.kernel.size == 1
    assert tvcli.psnr(seen, result.image) >= 40


def test_frames_that_differ_in_noise_get_one_blur():
    found = [tvcli.estimate_kernel(shot(FACE, taps("D(4)"), linear=True, seed=seed)[0]) for seed in range(3)]
    assert {kernel.shape for kernel in found} == {(9, 9)}
    assert max(np.abs(kernel - taps("D(4)")).sum() for kernel in found) < 0.1


@pytest.mark.parametrize(("scene", "spec"), [(CRISP, "G(1.1)"), (data.coins()[:256, :256] / 255, "G(1.6)")])
def test_slight_softness_is_removed(scene, spec):
    seen, truth = shot(scene, taps(spec))
    found, told = (gain(truth, seen, tvcli.deblur(seen, blur).image) for blur in (None, spec))
    assert found > told / 4 > 0.5


def test_a_long_shake_is_found():
    scene = np.block([[data.camera(), data.astronaut()[:, :250, 1]], [data.coffee()[:250, :381, 0].repeat(2, 1)]]) / 255
    seen, truth = shot(scene, trace(121, bend=2.5))
    result = tvcli.deblur(seen)
    assert max(result.kernel.shape) > 105
    assert gain(truth, seen, result.image) > 2


def test_a_picture_that_may_be_blurred_is_not_left_in_silence(cli):
    tvcli.write_image("in.png", shot(CAMERA[:40], taps("G(1.5)"))[0])
    (warning,) = [line for line in cli("deblur", "in.png").stderr.splitlines() if "no blur is removed" in line]
    assert all(word in warning for word in ("warning", "too small", "try --blur"))


@pytest.mark.parametrize("spec", ["D(4.5)", "D(5)"])
def test_a_kernel_that_is_a_little_wrong_still_helps(spec):
    seen, truth = shot(CAMERA, taps("D(4)"))
    result = tvcli.deblur(seen, spec)
    assert gain(truth, seen, result.image) > 1
    assert "misfit" in result.summary[0]


def test_an_exact_kernel_gets_no_allowance():
    assert "misfit" not in tvcli.deblur(shot(CAMERA, taps("D(4)"))[0], "D(4)").summary[0]


@pytest.mark.parametrize("paint", ["stamp", "border"])
def test_what_was_painted_on_afterwards_does_not_ring(paint):
    seen, truth = shot(0.15 + 0.7 * CAMERA, trace(15))
    sheet = Image.new("1", seen.shape[::-1])
    if paint == "stamp":
        ImageDraw.Draw(sheet).text((120, 190), "98 7 14", 1, ImageFont.load_default(24))
    else:
        ImageDraw.Draw(sheet).rectangle((0, 0, sheet.width - 1, sheet.height - 1), outline=1, width=9)
    painted = np.asarray(sheet)
    plain, result = (tvcli.deblur(each, trace(15)) for each in (seen, np.where(painted, np.uint8(250), seen)))
    away = ~ndimage.binary_dilation(painted, iterations=6)
    errors = [np.mean((each.image[away] - np.float64(truth[away])) ** 2) for each in (plain, result)]
    assert errors[1] < 1.6 * errors[0]
    assert np.median(result.image[painted]) == 250
    assert [any("date stamp" in line for line in each.notices) for each in (plain, result)] == [False, True]


def test_clipped_streaks_are_not_taken_for_a_shake_that_varies():
    import pictures

    seen, restored = (picture[80:200, :, 2] for picture in pictures.night())
    assert np.mean(restored < seen.min() / 2) < 0.001  # the dark ghosts of a wrong kernel
