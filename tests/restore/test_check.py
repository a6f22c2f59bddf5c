"""The check of an estimated blur: before the solve, cell by cell, and as a whole. Wrong estimates are planted."""

import math

import numpy as np
import pytest
from helpers import gain, taps
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data

import tvcli
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import ForwardModel, Origin
from tvcli.core.runtime.engine import compiled
from tvcli.estimate.blur import reblur, unknown, verdicts
from tvcli.estimate.blur.finest import FinestDetail
from tvcli.estimate.blur.width_map import map_blur
from tvcli.files.images.exposure import exposure_in

SCENE = np.uint8(20 + 0.8 * data.camera()[40:360, 120:440])
GRASS = np.uint8(40 + 0.6 * data.grass()[:320, :320])
ROWS, COLUMNS = np.mgrid[:320, :320]


def seen_under(spec, scene=SCENE):
    return tvcli.degrade(scene, spec, noise=0.004, seed=0)


def plant(monkeypatch, spec, origin, reduction=1):
    """Make the search find this kernel, with all the evidence that a right one has."""
    kernel = Kernel(taps(spec))
    model = ForwardModel(kernel, width=kernel.width, evidence=0.2, streak_chance=float(origin is Origin.MOTION))
    monkeypatch.setattr(unknown, "blur_of", lambda *_, **__: verdicts.at_full_size(model, origin, spec, reduction))


def test_the_corner_energy_of_noise_is_as_stated_and_an_edge_has_none():
    noise = np.random.default_rng(0).standard_normal((256, 256))
    assert reblur.corner_energy(reblur.fine_detail(noise)).mean() == pytest.approx(reblur.CORNERS_OF_NOISE, rel=0.1)
    edge = np.tanh((ROWS + 0.4 * COLUMNS - 200) / 2)
    assert reblur.corner_energy(reblur.fine_detail(edge))[2:-2, 2:-2].max() < 1e-3 * reblur.CORNERS_OF_NOISE


@pytest.mark.parametrize("spec", ["D(6)", "G(3)"])
def test_a_small_sharp_subject_refutes_the_blur_of_its_background(spec):
    soft = seen_under(spec)
    with_subject = np.where(np.hypot(ROWS - 200, COLUMNS - 90) < 32, seen_under("none", GRASS), soft)
    finest = [FinestDetail.of(StoredImage(each[..., None]), 255.0, 0.0) for each in (soft, with_subject)]
    assert [each.refutes(taps(spec)) for each in finest] == [False, True]
    assert tvcli.psnr(with_subject, tvcli.deblur(with_subject).image) > 40


def test_a_kernel_is_applied_only_where_it_holds(monkeypatch):
    plant(monkeypatch, "D(5)", Origin.DEFOCUS)
    truth = np.where(COLUMNS < 220, SCENE, GRASS)
    seen = np.where(COLUMNS < 220, seen_under("D(5)"), seen_under("none", GRASS))
    result = tvcli.deblur(seen)
    assert gain(truth[:, :180], seen[:, :180], result.image[:, :180]) > 3
    assert tvcli.psnr(truth[:, 250:], result.image[:, 250:]) > 35
    assert 0 < result.check["applied"] < 0.9


@pytest.mark.parametrize(("spec", "reduction"), [("D(6)", 1), ("D(4)", 2)])
def test_a_sharp_picture_survives_a_wrong_kernel(monkeypatch, spec, reduction):
    plant(monkeypatch, spec, Origin.DEFOCUS, reduction)
    seen = seen_under("none", GRASS)
    result = tvcli.deblur(seen)
    np.testing.assert_array_equal(result.image, tvcli.denoise(seen).image)
    assert (result.check["passed"], result.settings["blur"]) == (False, "none")
    assert result.check["unexplained"] > 0.2
    (notice,) = result.notices
    assert "found and left" in notice


def test_a_right_kernel_passes_and_json_has_the_figures(cli):
    tvcli.write_image("in.png", seen_under("M(15,30)"))
    (line,) = cli("deblur", "in.png", "--json", "--report", "report.html").lines
    assert line["check"]["passed"]
    assert line["check"]["unexplained"] < 0.05 < 0.9 < line["check"]["applied"]
    with open("report.html", encoding="utf-8") as report:
        assert "Check: passed" in report.read()


def test_without_a_kernel_a_wide_blur_is_left_unless_defocus_is_asked_for(monkeypatch):
    monkeypatch.setattr(unknown, "candidates_of", lambda *_: [unknown.NO_KERNEL])
    mild, wide = seen_under("G(1.4)"), seen_under("G(3)")
    assert gain(SCENE, mild, tvcli.deblur(mild).image) > 1
    left = tvcli.deblur(wide)
    np.testing.assert_array_equal(left.image, tvcli.denoise(wide).image)
    assert left.notices[0].endswith("try --blur defocus")
    assert gain(SCENE, wide, tvcli.deblur(wide, "defocus").image) > 1


@pytest.mark.parametrize(
    "options", [{}, {"blur": "shake"}, {"blur": "defocus"}, {"blur": "shake", "blur_from": (0, 0, 200, 30)}]
)
def test_the_advice_is_one_thing_and_not_what_was_given(options):
    (notice,) = tvcli.deblur(seen_under("G(1.5)")[:40], **options).notices
    advice = notice.partition("; try ")[2]
    assert len({word for word in advice.split() if word.startswith("--")}) == 1
    assert f"--blur {options.get('blur')}" not in advice
    assert "blur_from" not in options or "--blur-from" not in advice


def test_glints_keep_their_size(monkeypatch):
    monkeypatch.setattr(unknown, "candidates_of", lambda *_: [unknown.NO_KERNEL])
    light = ndimage.gaussian_filter((SCENE / 255) ** 2.2 / 3 + 40 * ((ROWS % 64 == 30) & (COLUMNS % 64 == 30)), 1.2)
    seen = np.uint8(255 * light.clip(0, 1) ** (1 / 2.2) + 0.5)
    result = tvcli.deblur(seen)
    assert "sharpening network" in result.summary[-1]
    assert np.count_nonzero(result.image > 230) > 0.8 * np.count_nonzero(seen > 230)


def test_a_short_exposure_counts_against_a_long_shake():
    with compiled():
        maps = [map_blur(StoredImage(seen_under("M(31,20)")[..., None]), 255.0, time) for time in (None, 0.1, 1 / 4000)]
    assert [each.is_streak for each in maps] == [True, True, False]
    assert maps[0].streak_chance == maps[1].streak_chance


def test_the_command_reads_the_exposure(cli, monkeypatch):
    told, tags = [], Image.Exif()
    tags.get_ifd(0x8769)[33434] = 0.002
    Image.fromarray(SCENE).save("in.jpg", exif=tags)
    monkeypatch.setattr(unknown, "map_blur", lambda *given: told.append(given[2]) or map_blur(*given))
    cli("deblur", "in.jpg")
    assert told == [pytest.approx(0.002)]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(place=st.integers(0, 60), junk=st.binary(max_size=6), length=st.integers(0, 70))
def test_broken_exif_gives_no_exposure_or_a_usable_one(place, junk, length):
    tags = Image.Exif()
    tags.get_ifd(0x8769)[33434] = 0.01
    block = tags.tobytes()[6:]
    found = exposure_in((block[:place] + junk + block[place + len(junk) :])[:length])
    assert found is None or 0 < found < math.inf
