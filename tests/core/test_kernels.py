"""Kernels against MATLAB's printed values and against supersampling, and the text that names them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvcli.core import kernels
from tvcli.core.specs import Noise, looks_like_spec, parse_blur, parse_noise
from tvcli.errors import SettingError
from tvcli.files.blurs import read_blur


def test_gaussian_and_motion_match_matlab():
    assert parse_blur("G(3,0.5)").kernel.taps[1] == pytest.approx([0.0838, 0.6193, 0.0838], abs=5e-5)
    diagonal = parse_blur("M(9,45)").kernel.taps
    assert diagonal.shape == (7, 7)
    assert diagonal[[3, 0, 0], [3, 6, 0]] == pytest.approx([0.0997064915, 0.0755136399, 0], abs=1e-10)
    assert parse_blur("M(9,0)").kernel.taps == pytest.approx(np.full((1, 9), 1 / 9))
    assert parse_blur("M(9,90)").kernel.taps.shape == (9, 1)


@pytest.mark.parametrize("radius", [0.4, 1.8, 3, 4.5])
def test_disk_is_the_covered_area(radius):
    kernel = kernels.disk(radius)
    side, fine = len(kernel), 200
    points = (np.arange(side * fine) + 0.5) / fine - side / 2
    covered = (np.hypot(points[:, None], points) <= radius).reshape(side, fine, side, fine).sum(axis=(1, 3))
    assert kernel == pytest.approx(covered / covered.sum(), abs=5e-5)


def test_rational_and_rectangular_kernels():
    rational = parse_blur("R(15)").kernel.taps
    assert rational[7, 7] / rational[5, 8] == pytest.approx(1 + 4 + 1)
    assert parse_blur("G([3,8],2)").kernel.taps.shape == (3, 8)
    assert parse_blur("G(2)").kernel.taps.shape == (13, 13)


@given(st.floats(1, 60), st.floats(-720, 720))
def test_motion_is_centred_and_has_no_direction(length, degrees):
    kernel = parse_blur(f"M({length!r},{degrees!r})").kernel.taps
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0
    assert kernel == pytest.approx(kernel[::-1, ::-1])


@pytest.mark.parametrize("text", ["g(7,5)", " G ( 7 , 5 ) ", "G:7,5", "Gaussian(7,10/2)", "G([7,7],500%)"])
def test_spellings_of_one_blur(text):
    assert np.array_equal(parse_blur(text).kernel.taps, kernels.gaussian(7, 7, 5))


@pytest.mark.parametrize(
    ("text", "mistake"),
    [
        ("G(7,5", "closing bracket"),
        ("G(7,x)", "sigma 'x' is not a number"),
        ("G(7 5)", "not a number"),
        ("G(7.5,2)", "whole number"),
        ("G(7,0)", "sigma 0"),
        ("M(15)", "a length and an angle"),
        ("A(1000000)", "size 1000000"),
        ("D(1e9)", "radius"),
        ("D(1/0)", "finite"),
        ("gausian(2)", "did you mean gaussian"),
    ],
)
def test_a_bad_blur_names_the_mistake_and_a_right_spec(text, mistake):
    with pytest.raises(SettingError, match=mistake) as caught:
        parse_blur(text)
    assert parse_blur(str(caught.value).split("for example, ")[1].split(" ")[0]).kernel.taps.size > 1


@pytest.mark.parametrize(
    ("text", "noise"),
    [
        ("2/255", Noise(sigma=2 / 255)),
        ("1e+0 + SP:40%", Noise(sigma=1, salt_pepper=0.4)),
        ("poisson(200)+bsnr(40)+rv(.25)", Noise(photons=200, bsnr=40, random_valued=0.25)),
        ("none", Noise()),
    ],
)
def test_noise_specs(text, noise):
    assert parse_noise(text) == noise


@pytest.mark.parametrize("text", ["", "sp(40)", "-0.1", "0.1+0.2", "0.1+bsnr(30)", "poisson(0)", "salt(0.1)", "0.1+"])
def test_bad_noise_is_refused(text):
    with pytest.raises(SettingError, match=r"--noise .* for example"):
        parse_noise(text)


SHARES = st.integers(0, 1000).map(lambda count: count / 1000)


@given(st.builds(Noise, photons=st.integers(0, 9999), sigma=SHARES, random_valued=SHARES, salt_pepper=SHARES))
def test_noise_reads_back_from_its_text(noise):
    assert parse_noise(str(noise)) == noise


@given(st.lists(st.sampled_from([*"GMADR()[],:+-/%. e013", "sp", "bsnr", "nan", "²"]), max_size=9).map("".join))
def test_any_text_is_read_or_refused(text):
    for parse, flag in ((parse_blur, "--blur"), (parse_noise, "--noise")):
        try:
            value = parse(text)
        except SettingError as error:
            message = str(error)
        else:
            assert isinstance(value, Noise) or value.kernel.taps.sum() == pytest.approx(1)
            continue
        assert message.startswith(flag)


def test_specs_are_told_from_files():
    assert all(map(looks_like_spec, ["G(7,1.5)", "G:2/3", "D:1.5", "G(7,5"]))
    assert not any(map(looks_like_spec, ["k.txt", "psf (1).PNG", "kernels/shake"]))


@pytest.mark.parametrize("kernel", [np.zeros((3, 3)), [[1, -1]], [[np.nan]], [[1, 2], [3]], np.ones((2,) * 5)])
def test_unusable_kernel_arrays_are_refused(kernel):
    with pytest.raises(SettingError, match="--blur"):
        read_blur(kernel)
