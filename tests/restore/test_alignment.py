"""Masks, fill values, frames, kernels and references follow their array, whatever its kind and its order of axes."""

import dask.array
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from xarray import DataArray

import tvcli
from tvcli.errors import InputError
from tvcli.restore import in_store

QUICK = {"model": "tvl2", "mu": 1000, "max_iter": 4}
RANDOM = np.random.default_rng(0)
CLEAN = RANDOM.normal(0.5, 0.02, (16, 16))
HOLES = np.zeros(CLEAN.shape, bool)
HOLES[2:4, 9:13] = True
SPOILT = np.where(HOLES, -9999, CLEAN)
STACK = RANDOM.normal(0.5, 0.02, (3, 16, 16))
KERNEL = np.array([[0, 1, 3], [0, 4, 0], [1, 0, 0]]) / 9
MASKED_KINDS = {
    "numpy": lambda values, mask: np.ma.MaskedArray(values, mask),
    "list": lambda values, mask: list(np.ma.MaskedArray(values, mask)),
    "dask": lambda values, mask: dask.array.from_array(np.ma.MaskedArray(values, mask), 8),
    "NDData": lambda values, mask: NDData(values, mask=mask),
    "CCDData": lambda values, mask: CCDData(values, mask=mask, unit="adu"),
    "Masked": lambda values, mask: Masked(values, mask),
}


def filled(image, mask=None, **options):
    return tvcli.inpaint(image, mask, **QUICK, **options).image


def named(values, dims, order=None, **more):
    return DataArray(values, dims=list(dims), **more).transpose(*(order or dims))


def with_encoding(values, **encoding):
    (array := named(values, "yx")).encoding = encoding
    return array


@pytest.mark.parametrize("mask", [named(HOLES, "yx"), named(HOLES, "yx", "xy"), HOLES.T, HOLES.T.tolist()])
def test_a_mask_follows_its_names_or_else_its_image(mask):
    expected = filled(SPOILT, HOLES).T
    assert np.array_equal(filled(named(SPOILT, "yx", "xy"), mask), expected)
    assert np.array_equal(filled(SPOILT.T, mask, axes="XY"), expected)


def test_names_need_no_meaning_and_coordinates_count():
    image = named(SPOILT, ("lat", "lon"), coords={"lat": np.arange(16)})
    mask = (image < 0).sortby("lat", ascending=False).T.expand_dims("band")
    assert np.array_equal(filled(image, mask), filled(SPOILT, HOLES))


def test_an_upright_mask_is_taken_if_it_fits_no_other_way_and_a_misfit_is_refused():
    assert np.array_equal(filled(SPOILT[:12].T, HOLES[:12], axes="XY").T, filled(SPOILT[:12], HOLES[:12]))
    with pytest.raises(InputError, match="same size"):
        filled(named(SPOILT[:12], "yx"), named(HOLES[:12], "xy"))


def test_a_mask_may_have_fewer_dimensions_or_all():
    image, columns = named(STACK, "tyx", "xty"), np.arange(16) == 5
    for mask, plane in (
        (named(HOLES, "yx"), HOLES),
        (HOLES.T, HOLES),
        (named(columns, "x"), np.tile(columns, (16, 1))),
    ):
        assert np.array_equal(filled(image, mask).transpose(1, 2, 0), filled(STACK, plane, axes="TYX"))
    each = np.stack([HOLES, HOLES.T, HOLES[::-1]])
    expected = filled(np.ma.MaskedArray(STACK, each), axes="TYX")
    for mask in (named(each, "tyx"), each.transpose(2, 0, 1)):
        assert np.array_equal(filled(image.where(~named(each, "tyx"), 9), mask).transpose(1, 2, 0), expected)


@pytest.mark.parametrize("kind", MASKED_KINDS)
def test_any_kind_of_masked_array_keeps_its_mask(kind):
    image = MASKED_KINDS[kind](SPOILT, HOLES)
    assert np.array_equal(tvcli.denoise(image, **QUICK).image, filled(SPOILT, HOLES))
    assert tvcli.psnr(image, CLEAN) == np.inf
    assert (tvcli.psnr(CLEAN, image) < 0) == isinstance(image, np.ma.MaskedArray)
    blurred = tvcli.degrade(image, "A(3)")
    assert np.array_equal(blurred.mask, HOLES)
    assert blurred.min() > 0.4


def test_a_degraded_array_keeps_its_fill_value():
    image = np.ma.masked_equal(SPOILT.T, -9999)
    assert np.array_equal(tvcli.degrade(image, "A(3)", axes="XY").filled() == -9999, HOLES.T)


@pytest.mark.parametrize(
    "image",
    [
        named(SPOILT, "yx", attrs={"_FillValue": -9999}),
        named(SPOILT, "yx", attrs={"missing_value": [1e20, -9999]}),
        named(SPOILT, "yx", attrs={"nodata": np.float32(-9999)}).chunk(8),
        with_encoding(SPOILT, _FillValue=-9999.0),
    ],
)
def test_a_fill_value_neither_changes_nor_spreads_and_inpaint_fills_it(image):
    for result in (tvcli.denoise(image, **QUICK).image, tvcli.degrade(image, "A(3)"), filled(image, HOLES.T)):
        assert (result[HOLES] == -9999).all()
        assert np.abs(result - 0.5)[~HOLES].max() < 0.1
    assert np.array_equal(filled(image), filled(SPOILT, HOLES))
    assert tvcli.psnr(CLEAN, image) == np.inf


def test_the_fill_value_of_packed_numbers_marks_no_unpacked_one():
    assert tvcli.psnr(CLEAN, with_encoding(SPOILT, _FillValue=-9999, scale_factor=2)) < 0


@pytest.mark.filterwarnings("ignore:.*clipped")
def test_a_fill_value_in_one_colour_stays_and_no_other_sample_becomes_it():
    colours = RANDOM.integers(1, 3, (16, 16, 3), np.uint8)
    colours[HOLES, 1] = 0
    image = named(colours, ("y", "x", "band"), attrs={"nodata": 0})
    for result in (tvcli.denoise(image, **QUICK).image, tvcli.degrade(image, noise=0.1, seed=0)):
        assert np.array_equal(result == 0, colours == 0)


def test_gaps_count_in_an_array_that_is_read_by_blocks(monkeypatch):
    monkeypatch.setattr(in_store, "is_needed", lambda image: True)
    marked = named(SPOILT, "yx", "xy", attrs={"_FillValue": -9999}).chunk(8)
    assert np.allclose(tvcli.denoise(marked, **QUICK).image.T, SPOILT, atol=0.1)
    assert np.allclose(tvcli.denoise(MASKED_KINDS["dask"](SPOILT, HOLES), **QUICK).image, CLEAN, atol=0.1)


def test_frames_a_kernel_and_a_reference_turn_with_the_image():
    others = {"dark": CLEAN[::-1] / 5, "flat": 1 + HOLES / 2, "blur": KERNEL, "reference": STACK[0]}
    expected = tvcli.deblur(CLEAN, **others, **QUICK)
    for turn in (np.transpose, lambda values: named(values, "yx"), lambda values: CCDData(values.T, unit="adu")):
        result = tvcli.deblur(CLEAN.T, axes="XY", **{name: turn(each) for name, each in others.items()}, **QUICK)
        assert np.array_equal(result.image.T, expected.image)
        assert np.array_equal(result.kernel.T, expected.kernel)
        assert result.history[-1]["psnr"] == expected.history[-1]["psnr"]
    exposures = np.stack([others["dark"].T] * 2)
    assert np.allclose(
        tvcli.deblur(CLEAN.T, axes="XY", dark=exposures, blur=KERNEL.T, **QUICK).image.T,
        tvcli.deblur(CLEAN, dark=others["dark"], blur=KERNEL, **QUICK).image,
    )


def test_a_psf_turns_with_its_volume_and_each_channel_gets_its_dark():
    psf = np.stack([KERNEL, 3 * KERNEL.T, 0 * KERNEL])
    expected = tvcli.degrade(STACK, psf)
    for given in (psf.transpose(1, 2, 0), named(psf, "zyx", "xzy")):
        assert np.allclose(tvcli.degrade(named(STACK, "zyx", "yxz"), given).transpose(2, 0, 1), expected)
    dark = STACK * np.arange(3)[:, None, None] / 4
    result = tvcli.denoise(named(STACK, "cyx", "xcy"), dark=named(dark, "cyx", "yxc"), **QUICK).image
    assert np.allclose(result.mean((0, 2)), [0.5, 0.375, 0.25], atol=0.01)


@pytest.mark.parametrize("score", [tvcli.snr, tvcli.psnr, tvcli.ssim])
def test_a_pair_is_compared_by_its_names(score):
    other = STACK + 0.01 * HOLES
    expected = score(STACK[..., None], other[..., None])
    assert score(named(STACK, "zyx", "xzy"), named(other, "zyx", "yxz")) == pytest.approx(expected)
    assert score(named(STACK, "zyx", "xzy"), other.transpose(2, 0, 1)) == pytest.approx(expected)


def test_the_mask_and_the_maps_of_k_space_follow_it():
    sampled, maps = np.tile(np.arange(16) % 4 != 2, (16, 1)), np.stack([1 + 0j * CLEAN, 1j + HOLES])
    coils = np.fft.fft2(CLEAN * maps, norm="ortho")
    expected = tvcli.reconstruct(coils[0], sampled, **QUICK).image
    assert np.allclose(tvcli.reconstruct(coils[0].T, sampled.T, axes="XY", **QUICK).image, expected)
    assert np.allclose(tvcli.reconstruct(Masked(coils[0], ~sampled), **QUICK).image, expected)
    expected = tvcli.reconstruct(coils, sampled, maps=maps, **QUICK).image
    labelled = named(coils, ("coil", "ky", "kx"), ("kx", "ky", "coil"))
    assert np.allclose(tvcli.reconstruct(labelled, named(sampled[0], ["kx"]), maps=maps.T, **QUICK).image, expected)
