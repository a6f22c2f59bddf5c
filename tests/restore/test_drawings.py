"""Drawings are left as they are, unless they show real damage."""

import io

import numpy as np
import pytest
from helpers import gain
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, stats
from skimage import data

import tvcli


def screenshot():
    sheet = Image.new("RGB", (320, 200), "white")
    pen = ImageDraw.Draw(sheet)
    pen.rectangle((0, 0, 320, 20), (30, 90, 70))
    for row in range(12):
        pen.text(
            (4, 24 + 14 * row), f"{row}. Dose: 6.5 mg; it's 2,000.75 in all...", "black", ImageFont.load_default(11)
        )
    return np.asarray(sheet)


def console():
    sheet = Image.new("L", (256, 160))
    for row in range(13):
        text = f"{row}: ./run -i 0.5; a.b.c :: j ... 'done', 1,5"
        ImageDraw.Draw(sheet).text((3, 12 * row), text, 255, ImageFont.load_default_imagefont())
    return np.asarray(sheet)


def lines():
    sheet = Image.new("L", (192, 192), 255)
    for ends in np.random.default_rng(1).integers(0, 192, (30, 4)).tolist():
        ImageDraw.Draw(sheet).line(ends, 0)
    return np.asarray(sheet)


def plot():
    sheet, x = Image.new("RGB", (256, 192), (250, 250, 250)), np.arange(0, 256, 2)
    pen = ImageDraw.Draw(sheet)
    pen.point([(column, row) for row in range(16, 192, 32) for column in range(0, 256, 4)], "grey")
    pen.line(np.stack([x, 96 + 70 * np.sin(x / 20)], axis=1).ravel().tolist(), "red")
    pen.text((8, 2), "0.25", "black", ImageFont.load_default(10))
    return np.asarray(sheet)


def enlarged(pixels, factor):
    return pixels.repeat(factor, 0).repeat(factor, 1)


CAT = Image.fromarray(data.chelsea()[40:232, 120:312])
DRAWINGS = {
    "screenshot": screenshot(),
    "console": console(),
    "lines": lines(),
    "plot": plot(),
    "code": np.pad(
        enlarged(np.uint8(np.random.default_rng(0).random((33, 33)) < 0.5) * 255, 4), 16, constant_values=255
    ),
    "pixel art": enlarged(np.asarray(CAT.reduce(4).quantize(8).convert("RGB")), 4),
    "dither": np.asarray(CAT.convert("1").convert("L")),
}


@pytest.mark.parametrize("restore", [tvcli.deblur, tvcli.denoise])
@pytest.mark.parametrize("name", DRAWINGS)
def test_a_clean_drawing_comes_back_as_it_was(name, restore):
    result = restore(DRAWINGS[name])
    np.testing.assert_array_equal(result.image, DRAWINGS[name])
    assert "drawing" in result.summary[-1]
    assert not result.notices


def test_the_command_says_that_it_left_a_drawing(cli):
    CAT.convert("1").save("in.png")
    run = cli("deblur", "in.png", "-o", "out.png")
    assert "found a drawing with nothing to mend" in run.stdout + run.stderr
    np.testing.assert_array_equal(tvcli.read_image("out.png"), tvcli.read_image("in.png"))


@pytest.mark.parametrize(
    ("blur", "noise"), [("none", "0.05"), ("none", "sp(0.05)"), ("none", "poisson(8)"), ("M(13,30)", 0), ("D(3)", 0)]
)
def test_a_damaged_drawing_is_mended(blur, noise):
    truth = np.uint8(40 + 0.7 * enlarged(screenshot()[20:140, :140, 0], 2))
    seen = tvcli.degrade(truth, blur, noise=noise, seed=0)
    assert gain(truth, seen, tvcli.deblur(seen).image) > 2


def test_kind_photo_overrules_it():
    assert "drawing" not in tvcli.denoise(DRAWINGS["dither"], kind="photo").summary[-1]


@pytest.mark.parametrize("setting", ["beside a photograph", "as a JPEG"])
def test_full_stops_are_no_hot_pixels(setting):
    seen = np.hstack([screenshot(), data.coffee()[:200]])
    if setting == "as a JPEG":
        Image.fromarray(screenshot()).save(file := io.BytesIO(), "JPEG", quality=90)
        seen = np.asarray(Image.open(file))
    marks, count = ndimage.label(screenshot()[..., 1] < 128, np.ones((3, 3)))
    darkest = ndimage.minimum(tvcli.deblur(seen).image[:, :320, 1], marks, range(1, count + 1))
    assert max(darkest) < 200


@pytest.mark.parametrize("pitch", [4.5, 7, 10])
def test_a_halftone_screen_is_neither_a_shake_nor_noise(pitch):
    tone, (y, x) = ndimage.zoom(data.camera()[70:198, 180:308] / 255, 8, order=1), np.mgrid[:1024, :1024]
    waves = sum(np.cos(2 * np.pi * each / 2**0.5 / (4 * pitch)) for each in (x + y, x - y))
    is_paper = tone > stats.rankdata(waves).reshape(tone.shape) / tone.size
    truth = 25 + 205 * is_paper.reshape(256, 4, 256, 4).mean((1, 3))
    seen = np.uint8(ndimage.gaussian_filter(truth, 1) + np.random.default_rng(0).normal(0.5, 2.5, truth.shape))
    result = tvcli.deblur(seen)
    assert "shake" not in result.summary[0]
    assert gain(truth, seen, result.image) > -0.3


def test_single_photons_on_a_black_ground_are_no_drawing():
    random, truth = np.random.default_rng(0), 0.05 + 0.4 * ndimage.gaussian_filter(data.camera()[::2, ::2] / 255, 3)
    pulses = random.poisson(truth) * random.exponential(90, truth.shape)
    seen = np.uint8(ndimage.convolve1d(pulses, [0.6, 0.4]).clip(0, 255))
    assert gain(90 * truth, seen, tvcli.denoise(seen).image) > 5
