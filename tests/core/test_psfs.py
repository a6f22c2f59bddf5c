"""PSFs from optics, against the formulas for a perfect lens, and measured ones as they come."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

import tvcli
from tvcli.core.psf.optics import Microscope
from tvcli.errors import InputError, SettingError
from tvcli.files.blurs import read_blur

DISTANCES = np.linspace(0.001, 1.5, 300)


def gaussian(sigmas, shape):
    point = np.zeros(shape)
    point[tuple(side // 2 for side in shape)] = 1
    table = ndimage.gaussian_filter(point, sigmas, mode="constant")
    return table / table.sum()


def deviations(table):
    places = np.indices(table.shape)
    means = [np.average(at, weights=table) for at in places]
    return [np.average((at - mean) ** 2, weights=table) ** 0.5 for at, mean in zip(places, means, strict=True)]


def save(name, pixels, xy, z=None):
    axes = {"axes": "ZYX"[-pixels.ndim :], "unit": "um"} | ({"spacing": z} if z else {})
    tifffile.imwrite(name, np.float32(pixels), imagej=True, resolution=(1 / xy, 1 / xy), metadata=axes)


def shown(cli, *arguments):
    (line,) = cli("kernel", *arguments, "--json").lines
    return np.array(line["kernel"]), line


def test_the_focal_plane_is_airys_pattern():
    profile = Microscope(1.2, 0.5, 1.33, 1.33).intensity(DISTANCES, np.zeros(1))[0]
    v = 2 * np.pi * 1.2 / 0.5 * DISTANCES
    assert profile / profile[0] == pytest.approx((2 * special.j1(v) / v) ** 2, abs=3e-3)


def test_the_axis_of_a_weak_lens_follows_a_squared_sinc():
    heights = np.linspace(-150, 150, 101)
    profile = Microscope(0.1, 0.5, 1.0, 1.0).intensity(np.zeros(1), heights)[:, 0]
    assert profile / profile.max() == pytest.approx(np.sinc(heights * 0.1**2 / (2 * 0.5)) ** 2, abs=3e-3)


def test_depth_in_another_medium_skews_the_axis_about_its_brightest_point():
    profile = Microscope(1.3, 0.52, 1.515, 1.33, 10).intensity(np.zeros(1), np.linspace(-3, 3, 61))[:, 0]
    assert profile.argmax() == 30
    assert np.abs(profile - profile[::-1]).max() > 0.1 * profile.max()


def test_a_pinhole_rejects_light_from_other_slices(cli):
    wide, confocal = (
        shown(cli, f"{kind}(1.4,525,1.515)", "--voxel", "0.08,0.25")[0].sum(axis=(1, 2))
        for kind in ("widefield", "confocal")
    )
    assert wide[len(wide) // 2 + 4] > 0.9 * wide.max()
    assert confocal[len(confocal) // 2 + 4] < 0.2 * confocal.max()


def test_gaussians_and_seeing_have_their_widths(cli):
    assert deviations(shown(cli, "G3(1.5,3)")[0]) == pytest.approx([3, 1.5, 1.5], rel=0.03)
    row = max(shown(cli, "moffat(8,3)")[0], key=max)
    assert row[row.argmax() + 4] / row.max() == pytest.approx(0.5, abs=0.02)


def test_a_volumes_kernel_is_shown_in_two_sections_and_saved_with_its_voxel(cli):
    run = cli("kernel", "confocal(1.4,[461,525],1.515)", "--voxel", "0.1,0.3", "-o", "psf.tif")
    assert all(word in run.stdout for word in ("XY", "XZ", "channel 2"))
    blue, green = read_blur("psf.tif").channels
    assert blue.spacing == pytest.approx((0.3, 0.1, 0.1))
    assert blue.taps.max() > green.taps.max()


@given(
    st.sampled_from(["widefield", "confocal", "G3", "moffat", "stars"]),
    st.lists(st.sampled_from(["0", "-1", "1.4", "2", "525", "1.515", "[461,525]", "[]", "1e9", "x"]), max_size=6),
)
def test_a_spec_is_read_or_refused_by_name(name, numbers):
    try:
        message = "" if read_blur(f"{name}({','.join(numbers)})") else "nothing"
    except (SettingError, InputError) as error:
        message = str(error).lower()
    assert not message or name.lower() in message


def test_optics_without_a_voxel_ask_for_it():
    with pytest.raises(InputError, match="--voxel"):
        tvcli.deblur(np.ones((8, 16, 16)), "widefield(1.4,525,1.515)", axes="ZYX")


def with_offset(psf):
    return 4e4 * psf / psf.max() + 500 + np.random.default_rng(0).normal(0, 4, psf.shape)


@pytest.mark.parametrize("shape", [(31, 31), (21, 31, 31), (22, 32, 32)])
@pytest.mark.parametrize(
    ("spoil", "notice"),
    [
        (np.fft.ifftshift, "FFT order"),
        (lambda psf: np.roll(psf, (4, -5), (0, -1)), "is centred"),
        (with_offset, "background"),
    ],
)
def test_a_measured_psf_is_mended_with_a_notice(cli, shape, spoil, notice):
    psf = gaussian(2, shape)
    save("psf.tif", spoil(psf), 0.1)
    save("in.tif", np.ones(np.add(shape, 8)), 0.1)
    table, line = shown(cli, "psf.tif", "--from", "in.tif")
    assert [told for told in line["notices"] if notice in told]
    assert np.unravel_index(table.argmax(), table.shape) == tuple(side // 2 for side in table.shape)
    assert deviations(table) == pytest.approx(deviations(psf), rel=0.03)


@pytest.mark.parametrize(("xy", "z"), [(0.2, 0.3), (0.05, 0.15)])
def test_a_psf_is_resampled_to_the_images_voxels(cli, xy, z):
    save("psf.tif", gaussian((2, 4, 4), (17, 33, 33)), 0.1, 0.3)
    save("in.tif", np.ones((40, 80, 80)), xy, z)
    table, line = shown(cli, "psf.tif", "--from", "in.tif")
    assert "resampled" in line["notices"][0]
    assert deviations(table) == pytest.approx([0.6 / z, 0.4 / xy, 0.4 / xy], rel=0.03)


def test_a_psf_larger_than_the_image_is_cropped(cli):
    save("psf.tif", gaussian((6, 2, 2), (41, 15, 15)), 0.1)
    save("in.tif", np.ones((11, 20, 20)), 0.1)
    table, line = shown(cli, "psf.tif", "--from", "in.tif")
    assert len(table) == 11
    assert "cropped" in line["notices"][0]


def test_a_named_model_keeps_a_shifted_kernel():
    point, shifted = np.zeros((40, 40)), np.roll(gaussian(1, (21, 21)), 5, 1)
    point[20, 20] = 1
    result = tvcli.deblur(ndimage.gaussian_filter(point, 1), shifted, model="tvl2", mu=1e4, max_iter=20)
    assert np.unravel_index(result.image.argmax(), point.shape) == (20, 15)
    assert "off centre" in result.notices[0]
