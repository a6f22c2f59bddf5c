"""Images from the k-space of several coils."""

import cvxpy as cp
import numpy as np
import pytest
import scans
from scans import combined, psnr

import tvcli
from tvcli.errors import InputError, SettingError
from tvcli.estimate.coils import espirit
from tvcli.estimate.coils.mixing import noise_of

IMAGES = scans.coil_images(8, 64, 56)
TRUTH, LINES = combined(IMAGES), scans.lines(56)
KSPACE = scans.scan(IMAGES, LINES)
POINTS = (np.random.default_rng(0).random((64, 56)) < 0.3) | np.outer(scans.lines(64, 99), scans.lines(56, 99))


def plain(kspace):
    return combined(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, scans.AXES), norm="ortho"), scans.AXES))


@pytest.mark.parametrize(("solver", "scale"), [("adm", 1), ("adm", 7), ("salsa", 1), ("csalsa", 1)])
def test_a_tiny_complex_problem_matches_cvxpy(solver, scale):
    random, (coils, rows, columns) = np.random.default_rng(1), (3, 6, 5)
    maps, truth = scale * scans.loops(coils, rows, columns), scans.head(rows, columns)
    mask = random.random((rows, columns)) < 0.5
    mask[0, 0] = True
    kspace = (np.fft.fft2(maps * truth, norm="ortho") + scans.noise(maps.shape, 0.05)) * mask

    fourier = np.kron(*(np.fft.fft(np.eye(side), norm="ortho") for side in (rows, columns)))[mask.ravel()]
    x, identity = cp.Variable(rows * columns, complex=True), np.eye(rows * columns).reshape(rows, columns, -1)
    steps = [(np.roll(identity, -1, axis) - identity).reshape(rows * columns, -1) @ x for axis in (0, 1)]
    tv = cp.sum(cp.norm(cp.vstack([part(step) for step in steps for part in (cp.real, cp.imag)]), axis=0))
    misfit = np.vstack([fourier * each.ravel() for each in maps]) @ x - kspace[:, mask].ravel()
    if solver == "csalsa":
        weight, optimum = {"epsilon": 0.5}, cp.Problem(cp.Minimize(tv), [cp.norm(misfit) <= 0.5]).solve()
    else:
        weight, optimum = {"mu": 30}, cp.Problem(cp.Minimize(tv + 15 * cp.sum_squares(misfit))).solve()

    options = {"solver": solver, "tol": 1e-7, "max_iter": 600, "origin": "corner", "axes": "CYX", "trace": True}
    result = tvcli.reconstruct(kspace, maps=maps, **weight, **options)
    np.testing.assert_allclose(result.image.ravel(), np.abs(x.value), atol=2e-3)
    assert result.history[-1]["objective"] == pytest.approx(optimum, rel=1e-3)


def test_espirit_finds_the_true_sensitivities():
    corner = np.fft.fft2(IMAGES, norm="ortho")
    maps = espirit.sensitivities(espirit.centre_of(corner, (24, 20)), (64, 56), sigma=0)
    true, inside = scans.loops(8, 64, 56), TRUTH > 0
    agreement = np.abs((maps[0].conj() * true).sum(axis=0)) / combined(true)
    assert agreement[inside].min() > 0.99
    assert agreement.max() < 1.0001


@pytest.mark.parametrize("sigma", [0.003, 0.03])
def test_the_noise_is_read(sigma):
    kspace = np.fft.ifftshift(scans.scan(IMAGES, LINES, sigma), scans.AXES)
    assert 0.8 < noise_of(kspace, kspace[0] != 0) / sigma < 1.7


@pytest.mark.parametrize("mask", [LINES, scans.lines(64)[:, None], POINTS], ids=["columns", "rows", "points"])
def test_the_aliasing_goes(mask):
    kspace = scans.scan(IMAGES, mask)
    result = tvcli.reconstruct(kspace)
    assert psnr(TRUTH, result.image) > max(psnr(TRUTH, plain(kspace)) + 12, 35)
    assert (result.image.dtype, result.settings["solver"], result.converged) == (np.float32, "adm", True)


def test_a_folded_field_of_view_needs_and_gets_a_second_set(monkeypatch):
    images = scans.coil_images(8, 64, 56, fold=10)
    kspace = scans.scan(images, scans.lines(56, 2))
    both = tvcli.reconstruct(kspace)
    monkeypatch.setattr(espirit, "_LEAST_SECOND_SET", 2)
    assert "2 sets" in both.summary[0]
    assert psnr(combined(images), both.image) > psnr(combined(images), tvcli.reconstruct(kspace).image) + 8


@pytest.mark.parametrize("sigma", [0.003, 0.02, 0.08])
def test_the_default_is_as_good_as_tvl2_and_its_weight_is_near_the_best(sigma):
    kspace = scans.scan(IMAGES, LINES, sigma * TRUTH.max())
    options = [{}, {"model": "tvl2"}, {"smooth": 0.4}, {"smooth": 2.5}]
    default, named, *others = (psnr(TRUTH, tvcli.reconstruct(kspace, **each).image) for each in options)
    assert default > max(named - 0.3, max(others) - 1)


def test_what_the_maps_miss_is_put_back():
    images = IMAGES.copy()
    images[0, 20:26, 20:26] += 0.3 * (-1.0) ** np.indices((6, 6)).sum(axis=0)
    kspace, patch = scans.scan(images, 1), np.s_[20:26, 20:26]
    default, named = (tvcli.reconstruct(kspace, **each).image[patch] for each in ({}, {"model": "tvl2"}))
    assert psnr(combined(images)[patch], default) > psnr(combined(images)[patch], named) + 6


@pytest.mark.parametrize("coils", [slice(None), slice(1)], ids=["coils", "one coil"])
@pytest.mark.parametrize("place", [(9, 46), (40, 31)], ids=["far out", "in the centre"])
def test_a_spike_is_left_out(place, coils):
    spiked = KSPACE[coils].copy()
    spiked[:, *place] += np.abs(spiked).max()
    clean, mended = (tvcli.reconstruct(each.squeeze(), origin="middle") for each in (KSPACE[coils], spiked))
    assert [any("spike" in line for line in each.notices) for each in (clean, mended)] == [False, True]
    assert psnr(clean.image, mended.image) > 33


@pytest.mark.parametrize("offset", [-7, 12])
def test_an_echo_off_the_centre_is_found(offset):
    centred, shifted = (tvcli.reconstruct(np.roll(KSPACE, each, axis=1), origin="middle") for each in (0, offset))
    assert [any("echo" in line for line in each.notices) for each in (centred, shifted)] == [False, True]
    assert psnr(TRUTH, shifted.image) > psnr(TRUTH, centred.image) - 1


def test_units_and_the_place_of_the_coils_do_not_matter():
    first = tvcli.reconstruct(KSPACE).image
    for factor in (1e-9, 1e9):
        assert psnr(first, tvcli.reconstruct(np.moveaxis(KSPACE, 0, -1) * np.float32(factor)).image / factor) > 55


def test_a_dead_coil_and_many_coils_do_no_harm():
    assert psnr(TRUTH, tvcli.reconstruct(np.concatenate([KSPACE, 0 * KSPACE[:1]])).image) > 35
    images = scans.coil_images(24, 64, 56)
    many = tvcli.reconstruct(scans.scan(images, LINES, 0.002))
    assert "24 coils, combined into 16" in many.summary[0]
    assert psnr(combined(images), many.image) > 35


def test_slices_are_each_what_they_are_alone_and_empty_ones_stay_black():
    only_noise = scans.scan(0 * IMAGES, LINES)
    result = tvcli.reconstruct(np.stack([KSPACE, 0 * KSPACE, only_noise]), reference=np.stack([TRUTH] * 3))
    assert psnr(tvcli.reconstruct(KSPACE).image, result.image[0]) > 70
    assert not result.image[1].any()
    assert 0 < result.image[2].max() < 0.03
    assert any("1 slice has no samples" in notice for notice in result.notices)


def test_without_a_centre_maps_are_asked_for_and_then_give_the_unshaded_image():
    kspace = scans.scan(IMAGES, scans.lines(56, 2, centre=0))
    with pytest.raises(InputError, match=r"fully sampled centre.*--maps"):
        tvcli.reconstruct(kspace)
    maps = np.moveaxis(scans.loops(8, 64, 56), 0, -1)
    assert psnr(np.abs(scans.head(64, 56)), tvcli.reconstruct(kspace, maps=maps, origin="middle").image) > 35


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"maps": np.ones((7, 64, 56), complex)}, InputError, "8 coils of 64 rows"),
        ({"maps": np.zeros((8, 64, 56), complex)}, InputError, "not all zero"),
        ({"axes": "ZCYX"}, InputError, "one letter for each axis"),
        ({"solver": "ftvd"}, SettingError, "adm, salsa, csalsa, pdhg$"),
    ],
)
def test_what_does_not_fit_is_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        tvcli.reconstruct(KSPACE, **options)


@pytest.mark.parametrize("options", [{"solver": "csalsa"}, {"model": "hybrid"}, {"model": "wavelet"}])
def test_other_models_and_solvers_choose_their_weight(options):
    assert psnr(TRUTH, tvcli.reconstruct(KSPACE, **options).image) > 33


@pytest.mark.parametrize("sampling", [{"acceleration": 3}, {"radial_lines": 24}])
def test_degrade_makes_what_reconstruct_takes(sampling):
    image = np.abs(scans.head(64, 56))
    kspace = tvcli.degrade(image, coils=6, noise=0.002, seed=0, **sampling)
    assert kspace.shape == (6, 64, 56)
    assert psnr(image, tvcli.reconstruct(kspace).image) > 33
