"""Several frames make a better picture than the first does alone, with no ghost and no lost light."""

from functools import cache
from pathlib import Path

import bursts
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data

import tvcli
from tvcli.core.stack import Parts, Stack
from tvcli.errors import InputError
from tvcli.restore.merging import kernels
from tvcli.restore.merging.resampling import resampled

PHOTOGRAPH = data.astronaut()[20:260, 100:340]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


@cache
def noisy():
    truth, frames = bursts.hand_held(PHOTOGRAPH, np.random.default_rng(0), 128, frames=5)
    return truth, frames, tvcli.merge(frames)


@cache
def stars():
    return bursts.Stars(np.random.default_rng(0))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-0.2, 0.2), st.floats(-0.002, 0.002))
def test_resampling_is_scipys_cubic_spline(across, down, turn, tilt):
    image = np.random.default_rng(0).random((48, 56, 2), np.float32)
    where = np.array([[1, turn, across + 14], [-turn, 1, down + 16], [tilt, 0, 1]])
    x, y, scale = np.tensordot(where, np.concatenate([np.indices((12, 16))[::-1], np.ones((1, 12, 16))]), 1)
    expected = ndimage.map_coordinates(image[..., 1], [y / scale, x / scale])
    np.testing.assert_allclose(resampled(image, where, (12, 16))[..., 1], expected, atol=2e-3)


def test_the_kernel_between_two_pictures_is_found():
    sharp, taps = np.float32(data.camera()[60:260, 150:350]), bursts.shake(np.random.default_rng(1), 12, 16)
    (found,) = kernels.kernels_between(sharp, [ndimage.convolve(sharp, taps)])
    assert np.abs(found - taps).sum() < 0.25


def test_a_noisy_burst_beats_its_first_frame_denoised():
    truth, frames, result = noisy()
    assert (result.image.shape, result.image.dtype) == (frames[0].shape, np.uint8)
    assert rms(result.image - truth) < 0.8 * rms(tvcli.denoise(frames[0]).image - truth)
    assert sum(frame["weight"] for frame in result.frames) == pytest.approx(1)
    assert result.settings["frames"] == 5


def test_a_subject_stays_where_the_first_frame_has_it():
    subject = data.coffee()[100:130, 200:230]
    truth, frames = bursts.hand_held(PHOTOGRAPH, np.random.default_rng(1), 128, frames=5, subject=subject)
    merged, alone = tvcli.merge(frames).image - truth, tvcli.denoise(frames[0]).image - truth
    there, later = np.s_[49:79, 10:40], np.s_[49:79, 44:90]
    assert rms(merged[there]) < 1.1 * rms(alone[there])
    assert rms(merged[later]) < rms(alone[later])


def test_shaken_frames_give_what_each_has_kept():
    grey = data.camera()[40:300, 130:390]
    truth, frames = bursts.hand_held(grey, np.random.default_rng(2), 192, photons=3000, shake_length=14)

    def error(image):
        shifts = np.mgrid[-1:1.1:0.5, -1:1.1:0.5].reshape(2, -1).T
        return min(rms((image - ndimage.shift(truth, shift))[12:-12, 12:-12]) for shift in shifts)

    assert error(tvcli.merge(frames).image) < 0.85 * error(tvcli.deblur(frames[0]).image)
    assert tvcli.merge(frames, blur="none").settings["blur"] == "none"


def test_perspective_and_exposure_are_matched():
    truth, frames, _ = noisy()
    tilted = Image.fromarray(frames[1]).transform((128, 128), Image.PERSPECTIVE, (1, 0, 0, 0, 1, 0, 4e-4, 2e-4), 3)
    result = tvcli.merge([frames[0], np.asarray(tilted), np.uint8(0.7 * frames[2])])
    assert min(frame["weight"] for frame in result.frames) > 0.15
    assert result.image.mean() == pytest.approx(frames[0].mean(), rel=0.01)
    assert rms(result.image - truth) < rms(tvcli.denoise(frames[0]).image - truth)


@pytest.mark.parametrize(("shift", "degrees"), [((0.3, -1.6), 0), ((70.5, -40.2), 1), ((3.2, 5.7), 180), ((4, 9), 57)])
def test_stars_are_aligned_however_the_field_has_moved(shift, degrees):
    random = np.random.default_rng(1)
    found = tvcli.merge([stars().exposure(random), stars().exposure(random, shift, degrees)]).frames[1]
    assert found["shift"] == pytest.approx(shift[::-1], abs=0.1)
    assert (found["turn"] - degrees + 180) % 360 - 180 == pytest.approx(0, abs=0.05)


def test_stars_keep_their_flux_while_satellites_rays_and_hot_pixels_go():
    random, (y, x) = np.random.default_rng(2), np.indices((192, 192))
    frames = [stars().exposure(random)] + [
        stars().exposure(random, random.uniform(-5, 5, 2), width=random.uniform(1.2, 1.8), sky=sky, clearness=clear)
        for sky, clear in zip((380, 450, 600, 400, 500), (0.9, 1, 0.7, 1.1, 1), strict=True)
    ]
    for index, frame in enumerate(frames):
        frame[[30, 100, 160], [41, 77, 150]] += 3000
        frame[tuple(random.integers(192, size=(2, 8)))] += 5000
        if index in (0, 3):
            frame += 600 * np.exp(-((y - 0.4 * x - 20 * index - 30) ** 2) / 5)
    result = tvcli.merge(frames).image
    assert np.median(stars().shares_kept(result)) == pytest.approx(1, abs=0.02)
    # At the rim, too few frames have seen the sky.
    assert np.abs((result - 400) * (stars().light(width=2.5) < 1))[6:-6, 6:-6].max() < 2 * 400**0.5


def test_a_dark_and_a_flat_apply_to_each_frame():
    random, flat = np.random.default_rng(3), np.float32(1 + 0.3 * np.sin(np.indices((192, 192))[1] / 9))
    frames = [100 + flat * stars().exposure(random, (2 * at, 5 * at)) for at in range(3)]
    result = tvcli.merge(frames, dark=100, flat=flat).image
    assert rms((result - 400 * np.median(flat))[stars().light(width=2.5) < 1]) < 6


def test_missing_samples_come_from_the_other_frames():
    truth, frames, _ = noisy()
    holed = [np.float32(frame / 255) for frame in frames]
    holed[1][40:80, 40:80] = np.nan
    assert rms(255 * tvcli.merge(holed).image - truth) < rms(tvcli.denoise(frames[0]).image - truth)


@pytest.mark.parametrize(
    ("others", "words"),
    [
        ([], "two frames or more"),
        ([PHOTOGRAPH], "frame 2 is 240 x 240 with 3 channels of uint8 and the first frame 128 x 128"),
        ([np.zeros((128, 128, 3), np.uint16)], "of uint16"),
        ([data.coffee()[:128, :128]], "no other frame could be aligned"),
        ([np.zeros((128, 128, 3), np.uint8)], "no other frame could be aligned"),
    ],
)
def test_frames_that_cannot_be_merged_are_refused(others, words):
    with pytest.raises(InputError, match=words):
        tvcli.merge([noisy()[1][0], *others])


def test_the_command_merges_a_folder_in_natural_order_and_names_what_it_leaves_out(cli):
    Path("burst").mkdir()
    _, frames, expected = noisy()
    for name, frame in zip(("9", "10", "11", "12", "13"), frames, strict=True):
        Image.fromarray(frame).save(f"burst/{name}.png", dpi=(300, 300) if name == "9" else (72, 72))
    Image.fromarray(data.coffee()[:128, :128]).save("burst/14 <b>.png")
    (line,) = cli("merge", "burst", "--json", "--report", "burst.html").lines
    merged = Image.open("burst.merged.png")
    assert np.array_equal(merged, expected.image)
    assert merged.info["dpi"][0] == pytest.approx(300, abs=0.1)
    assert b"frames 5" in Path("burst.merged.png").read_bytes()
    assert [frame["shift"] is None for frame in line["frames"]] == [False] * 5 + [True]
    assert (line["effect"], len(line["doubts"])) == ("merged", 1)
    assert "14 <b>.png could not be aligned" in line["doubts"][0]
    report = Path("burst.html").read_text(encoding="utf-8")
    assert "14 &lt;b&gt;.png</th>" in report
    assert f"{100 * expected.frames[1]['weight']:.1f}%" in report


def test_the_command_merges_one_file_of_frames_and_never_replaces_it(cli):
    random = np.random.default_rng(4)
    frames = np.uint16([stars().exposure(random, (at, 0)) for at in range(3)])
    tifffile.imwrite("frames.tif", frames, imagej=True, metadata={"axes": "TYX"})
    cli("merge", "frames.tif")
    cli("merge", "frames.tif", "-o", "stack.fits")
    rounded, exact = tifffile.imread("frames.merged.tif"), fits.getdata("stack.fits")
    assert (rounded.shape, rounded.dtype, exact.dtype.kind) == ((192, 192), np.uint16, "f")
    assert np.abs(rounded - exact).max() <= 1
    assert "not replaced" in cli("merge", "frames.tif", "-o", "frames.tif", "--overwrite", status=1).stderr
    assert "two frames" in cli("merge", "stack.fits", status=1).stderr


@cache
def time_lapse():
    """A still specimen, a cell that crosses it, and a bright and a faint flash."""
    random, (y, x) = np.random.default_rng(5), np.indices((72, 72))
    texture = ndimage.gaussian_filter(random.normal(size=y.shape), 1.3)
    truth = np.stack(
        [100 + 15 * texture / texture.std() + 150 * (np.hypot(y - 15, x - 7 * t - 7) < 6) for t in range(9)]
    )
    truth[4] += 120 * np.exp(-((y - 52) ** 2 + (x - 18) ** 2) / 18) + 20 * np.exp(-((y - 52) ** 2 + (x - 52) ** 2) / 32)
    seen = np.float32(random.poisson(truth))
    return truth, seen, tvcli.denoise(seen, axes="TYX").image


def test_a_time_lapse_gains_from_its_neighbours_and_a_moving_cell_leaves_no_trail():
    truth, seen, pooled = time_lapse()
    alone = tvcli.denoise(seen, axes="TYX", set={"time": "off"}).image
    assert rms((pooled - truth)[:, 30:]) < 0.8 * rms((alone - truth)[:, 30:])
    assert rms((pooled - truth)[:, 8:22]) < 1.02 * rms((alone - truth)[:, 8:22])


@pytest.mark.parametrize("column", [18, 52])
def test_a_flash_stays_in_its_frame_with_its_light(column):
    truth, _, pooled = time_lapse()
    true_light, light = (each[:, 43:62, column - 9 : column + 10].sum(axis=(1, 2)) for each in (truth, pooled))
    flash = true_light[4] - true_light[0]
    assert light[4] - true_light[0] > 0.75 * flash
    assert np.abs(light - true_light)[[3, 5]].max() < 0.2 * flash


def test_neighbours_in_time_are_of_the_same_channel_slice_and_colour():
    parts = Parts(Stack("CTZ", (2, 3, 2)), by_colour=True)
    numbers = np.arange(24).reshape(12, 1, 1, 2)
    places = [np.unravel_index(part.item(), (2, 3, 2, 2)) for _, part in parts.of(numbers)]
    for place, others in zip(places, parts.neighbours(numbers.shape), strict=True):
        assert [places[other] for other in others] == [(place[0], t, *place[2:]) for t in range(3) if t != place[1]]


@pytest.mark.parametrize("depth", [1, 4])
def test_a_store_uses_its_neighbours_in_time_too(monkeypatch, depth):
    truth = np.stack([time_lapse()[0][:4, 24:]] * depth, axis=1)
    seen = np.float32(np.random.default_rng(0).poisson(truth))
    in_memory = tvcli.denoise(seen, axes="TZYX")
    monkeypatch.setattr("tvcli.restore.in_store.is_needed", lambda image: True)
    by_blocks = tvcli.denoise(zarr.array(seen, chunks=(1, depth, 48, 72)), axes="TZYX")
    assert "neighbours in time" in by_blocks.summary[-1]
    assert rms(by_blocks.image - truth) < 1.05 * rms(in_memory.image - truth)
    assert rms(in_memory.image - truth) < 0.9 * rms(tvcli.denoise(seen, axes="TZYX", set={"time": "off"}).image - truth)
