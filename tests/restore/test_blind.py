"""Estimating an unknown blur, and restoring with it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import gain
from PIL import Image
from scipy import ndimage, signal

import tvcli
from tvcli.core.image import StoredImage
from tvcli.core.runtime.threads import limited_to
from tvcli.core.specs import parse_blur
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.estimate.blur.shape import centred
from tvcli.estimate.blur.unknown import blur_of

SAMPLES = Path(__file__).parents[2] / "sample_images"
SCENE = tvcli.read_image(SAMPLES / "camera.png")[60:320, 130:390] / 255


def estimate_blur(image, known=None, **options):
    plane = StoredImage(np.moveaxis(image, 0, -1), None if known is None else ~known)
    return blur_of(plane, 1.0, (False, True), **options)


def hook():
    """A curved shake that a half turn changes."""
    turn = np.linspace(0, 1, 400)
    trace = np.histogram2d(14 * turn, 6 * np.sin(4.5 * turn**2), 21, [[-3, 18], [-10, 11]])[0]
    return centred(ndimage.gaussian_filter(trace, 0.5))


def capture(kernel, scene=SCENE, encode=np.asarray):
    """Return a noisy, blurred picture with real borders, and its truth."""
    image = encode(signal.fftconvolve(scene, kernel, "valid"))
    top, left = (side // 2 for side in kernel.shape)
    truth = encode(scene[top : top + image.shape[0], left : left + image.shape[1]])
    return (image + 0.004 * np.random.default_rng(0).standard_normal(image.shape)).astype(np.float32), truth


def likeness(first, second):
    return signal.correlate2d(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("with_networks", [True, False])
def test_a_shake_is_found_the_right_way_round_and_centred(with_networks):
    found = estimate_blur(capture(hook())[0][None], with_networks=with_networks)
    assert likeness(found.model.kernel.taps, hook()) > 0.93 > likeness(found.model.kernel.taps, hook()[::-1, ::-1])
    assert (found.name, found.model.linear) == ("estimated", False)
    assert found.model.kernel.taps.min() >= 0
    assert found.model.kernel.taps.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(found.model.kernel.taps) == pytest.approx(
        [side // 2 for side in found.model.kernel.taps.shape], abs=1e-4
    )


def test_the_estimate_does_not_depend_on_the_threads():
    image, kernels = capture(hook())[0][None, :160, :160], []
    for threads in (1, 2):
        with limited_to(threads):
            kernels.append(estimate_blur(image).model.kernel.taps)
    assert kernels[0].size > 1
    np.testing.assert_array_equal(*kernels)


@pytest.mark.parametrize("spec", ["D(4)", "G(2)", "M(15,30)"])
def test_a_blur_with_a_formula_is_named_and_removed(spec):
    kernel = parse_blur(spec).kernel.taps
    image, truth = capture(kernel)
    result = tvcli.deblur(image)
    assert result.settings["blur"][:2] == spec[:2]
    np.testing.assert_array_equal(result.kernel, parse_blur(result.settings["blur"]).kernel.taps)
    assert likeness(result.kernel, kernel) > 0.97
    assert gain(truth, image, result.image) > 2


def test_blur_under_the_srgb_curve_is_removed_in_linear_light():
    image, truth = capture(hook(), to_linear(SCENE), to_encoded)
    result = tvcli.deblur(image)
    assert "linear light" in result.summary[0]
    as_stored = tvcli.deblur(image, hook(), noise=0.01, light="stored")
    assert gain(truth, image, result.image) > gain(truth, image, as_stored.image) + 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (300, 20_000), (50, -25)])
def test_gain_and_offset_do_not_matter(scale, offset):
    image, truth = capture(hook())
    restored = tvcli.deblur(image.astype(np.float64) * scale + offset).image
    assert gain(truth, image, (restored - offset) / scale) > 4


def test_impulses_and_holes_do_not_hide_the_blur():
    image, truth = capture(hook())
    rng = np.random.default_rng(1)
    damaged = np.where(rng.random(image.shape) < 0.1, rng.integers(0, 2, image.shape), image.clip(0, 1))
    damaged[200:215, 20:50] = np.nan
    assert gain(truth, image, tvcli.deblur(damaged, model="tvl1").image) > 2


@pytest.mark.parametrize("name", ["camera.png", "chelsea.png"])
def test_a_sharp_photograph_is_left_alone(name):
    image = tvcli.read_image(SAMPLES / name)[40:296, 120:376]
    result = tvcli.deblur(image)
    assert (result.settings["blur"], result.notices) == ("none", [])
    assert "sharp" in result.summary[0]
    assert tvcli.psnr(image, result.image) > 40


ROWS, COLUMNS = np.mgrid[:200, :200]
NO_BLUR = {
    "one pixel": np.ones((1, 1)),
    "a strip": SCENE[:20],
    "black": np.zeros((64, 64)),
    "white": np.ones((64, 64)),
    "noise": np.random.default_rng(0).random((128, 128)),
    "a ramp": COLUMNS / 200,
    "sky": 0.5 + ROWS / 1000 + 0.004 * np.random.default_rng(0).standard_normal(ROWS.shape),
    "one dot": (ROWS == 90) & (COLUMNS == 70),
    "one edge": COLUMNS > 90,
    "stripes": COLUMNS // 10 % 2,
    "a chessboard": ndimage.gaussian_filter((ROWS // 25 + COLUMNS // 25) % 2.0, 0.5),
}


@pytest.mark.parametrize("name", NO_BLUR)
@pytest.mark.filterwarnings("error")
def test_no_blur_is_invented(name):
    found = estimate_blur(NO_BLUR[name].astype(np.float32)[None])
    assert (found.model.kernel.taps.tolist(), found.name) == ([[1]], "none")
    assert found.message.startswith("none, as ") or "unknown" in found.message + found.doubt


@pytest.mark.filterwarnings("error")
def test_no_blur_is_found_in_pixels_that_are_not_known():
    image = capture(hook())[0][None]
    assert estimate_blur(image, np.zeros(image.shape[1:], bool)).model.kernel.taps.size == 1


def test_the_command_finds_the_motion_of_a_real_photograph(cli):
    (line,) = cli("deblur", SAMPLES / "clock_motion.png", "-o", "out.png", "--json").lines
    length, degrees = map(float, line["settings"]["blur"].removeprefix("M(")[:-1].split(","))
    # The round clock is about 36 pixels wider than it is tall.
    assert 32 < length < 40
    assert min(degrees, 180 - degrees) < 5
    with Image.open("out.png") as after, Image.open(SAMPLES / "clock_motion.png") as before:
        steps = [np.abs(np.diff(np.asarray(image, float)[140:160].mean(axis=0))).max() for image in (before, after)]
    assert steps[1] > 3 * steps[0]
