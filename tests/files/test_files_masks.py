"""Masks as people paint them: soft, lossy, inverted, or the wrong file."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from scipy.ndimage import binary_dilation, gaussian_filter

import tvcli
from tvcli.errors import InputError
from tvcli.files.masks import marks_of, read_mask

SCENE = tvcli.read_image(Path(__file__).parents[2] / "sample_images" / "camera.png")[100:164, 200:264]
STROKE = np.zeros((64, 64), bool)
STROKE[20:26, 10:50] = True
SOFT = np.uint8(np.rint(255 * gaussian_filter(STROKE * 1.0, 1)))


def understood(mask, name="mask.png", image=SCENE, **saving):
    Image.fromarray(np.asarray(mask, np.uint8)).save(name, **saving)
    return read_mask(Path(name), 1e6).missing_in(image[None, ..., None])


@pytest.mark.parametrize(
    ("pixels", "expected"),
    [
        ([[0, 0, 200, 255]], [False, False, True, True]),
        ([[0, 1]], [False, True]),
        ([[0, 0]], [False, False]),
        ([[20, 20]], [False, False]),
        ([[20, 255]], [False, True]),
        ([[255, 255]], [True, True]),
        ([[[0, 0, 0], [255, 0, 0]]], [False, True]),
        ([[[255, 255, 255, 0], [255, 255, 255, 255]]], [False, True]),
    ],
)
def test_white_means_missing(workdir, pixels, expected):
    missing, notices = understood(pixels, image=np.arange(len(expected))[None])
    assert (missing.tolist(), notices) == ([expected], [])


@pytest.mark.parametrize(
    "mask",
    [SOFT, 30 + SOFT * (225 / 255), np.dstack([255 + 0 * SOFT, SOFT]), np.dstack([SOFT, 0 * SOFT, 0 * SOFT])],
    ids=["grey", "on dark grey", "in alpha", "red"],
)
def test_a_soft_rim_is_missing_too(workdir, mask):
    missing, [notice] = understood(mask)
    assert missing[SOFT > 4].all()
    assert not missing[SOFT == 0].any()
    assert "is soft" in notice


def test_ripples_and_specks_away_from_a_stroke_are_kept(workdir):
    specks = np.maximum(255 * STROKE, 9 * (np.random.default_rng(0).random(STROKE.shape) < 0.05))
    for missing, _ in (understood(255 * STROKE, "mask.jpg", quality=60), understood(specks)):
        assert missing[STROKE].all()
        assert not missing[~binary_dilation(STROKE, iterations=4)].any()


def test_text_with_a_soft_mask_leaves_no_outline(cli):
    tvcli.write_image("in.png", painted := np.uint8(np.rint(SCENE + (255 - SCENE) * (SOFT / 255))))
    tvcli.write_image("soft.png", SOFT)
    assert "soft.png is soft" in cli("inpaint", "in.png", "--mask", "soft.png", "-o", "out.png").stderr
    cut = tvcli.inpaint(painted, SOFT > 127).image
    assert tvcli.psnr(SCENE, tvcli.read_image("out.png")) > tvcli.psnr(SCENE, cut) + 2
    result = tvcli.inpaint(painted, SOFT)
    assert np.array_equal(result.image, tvcli.read_image("out.png"))
    assert "is soft" in result.notices[0]


@pytest.mark.parametrize("hole", [0, 1, np.nan])
def test_an_inverted_mask_is_turned_if_the_picture_shows_it(hole):
    missing, [notice] = marks_of(~STROKE).missing_in(np.where(STROKE, hole, SCENE / 255)[None, ..., None])
    assert np.array_equal(missing, STROKE)
    assert "other way" in notice


def test_a_mask_of_most_pixels_is_questioned_unless_they_are_blank(workdir):
    missing, [notice] = understood(255 * ~STROKE)
    assert np.array_equal(missing, ~STROKE)
    assert "94%" in notice
    assert "invert" in notice
    assert understood(255 * ~STROKE, image=SCENE * STROKE)[1] == []


def test_a_small_mask_that_keeps_one_colour_is_only_questioned(workdir):
    missing, [notice] = understood(255 * STROKE, image=SCENE * STROKE)
    assert np.array_equal(missing, STROKE)
    assert "one colour" in notice


@pytest.mark.parametrize("name", ["mask.png", "mask.jpg"])
def test_a_photograph_as_the_mask_is_questioned(workdir, name):
    [notice] = understood(SCENE, name)[1]
    assert f"{name} has many shades" in notice


def test_a_dark_photograph_does_not_pass_for_a_soft_mask(workdir):
    sky = np.maximum(SOFT, np.random.default_rng(0).normal(15, 5, SOFT.shape).clip(0))
    missing, [notice] = understood(sky)
    assert np.array_equal(missing, SOFT > 127)
    assert "many shades" in notice


def test_a_mask_may_be_a_variable(workdir):
    savemat("m.mat", {"Mask": STROKE, "image": SCENE})
    np.savez("m.npz", anything=STROKE * 1.0, seed=3)
    for name in ("m.mat", "m.npz"):
        assert np.array_equal(read_mask(Path(name), 1e6).white()[0], STROKE)


@pytest.mark.parametrize(("mask", "cause"), [(STROKE * np.nan, "NaN"), (STROKE * 1j, "complex"), (STROKE[1:], "size")])
def test_useless_masks_are_refused(mask, cause):
    with pytest.raises(InputError, match=cause):
        tvcli.inpaint(SCENE, mask)
