"""k-space files in every common layout."""

from pathlib import Path

import numpy as np
import pytest
from numpy.fft import fft2, fftshift, ifftshift
from scipy.io import savemat

import tvcli
from tvcli.core.kspace import KSpace
from tvcli.errors import InputError, SettingError
from tvcli.files.images import read_image, write_image
from tvcli.files.kspace import read_kspace, write_kspace

TESTS = Path(__file__).parents[1]


def head(rows, columns):
    y, x = np.mgrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    return ((np.hypot(x, y) < 0.8) + 0.5 * (np.hypot(x - 0.2, y) < 0.3) + 0.01) * np.exp(1j * (x + y**2))


def photograph(rows, columns):
    return read_image(TESTS.parent / "sample_images" / "camera.png")[::8, ::8][:rows, :columns] / 255


def pattern(rows, columns):
    """More samples at low frequencies, with zero frequency at [0, 0]."""
    radius = np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.fftfreq(columns))
    return np.random.default_rng(0).random((rows, columns)) < 0.12 / (radius + 0.01)


SAMPLED = pattern(32, 32)
FULL = fft2(head(32, 32), norm="ortho")
SAMPLES = FULL * SAMPLED


def assert_is_the_example(kspace):
    assert np.array_equal(kspace.sampled[0], SAMPLED)
    assert np.allclose(kspace.samples, SAMPLES)


@pytest.mark.parametrize("scene", [head, photograph])
@pytest.mark.parametrize("shape", [(64, 64), (63, 61)])
@pytest.mark.parametrize("centred_image", [False, True])
@pytest.mark.parametrize("centred_spectrum", [False, True])
def test_every_convention_gives_the_same_samples(tmp_path, scene, shape, centred_image, centred_spectrum):
    image, sampled = scene(*shape), pattern(*shape)
    stored = fft2(ifftshift(image) if centred_image else image, norm="ortho") * sampled
    np.save(tmp_path / "k.npy", fftshift(stored) if centred_spectrum else stored)
    kspace = read_kspace(tmp_path / "k.npy")
    is_taken_as_plain = scene is photograph and not centred_spectrum
    assert np.allclose(kspace.samples, stored if is_taken_as_plain else fft2(image, norm="ortho") * sampled)
    assert np.array_equal(kspace.sampled[0], sampled)
    assert kspace.is_real == (scene is photograph)
    assert ("found in the middle" if centred_spectrum else "found in the corner") in kspace.notices[-1]


@pytest.mark.parametrize("shape", [(64, 64), (63, 61)])
def test_a_wrong_guess_of_the_origin_can_be_overruled(cli, shape):
    image = photograph(*shape)
    np.save("k.npy", samples := fft2(ifftshift(image), norm="ortho"))
    guessed = cli("reconstruct", "k.npy", "--noise", "1e-4", "-o", "guessed.tif").stderr
    assert "guessed to be in its corner" in guessed
    assert "--origin middle" in guessed
    assert np.allclose(read_image("guessed.tif"), ifftshift(image), atol=0.01)
    assert (
        "guessed" not in cli("reconstruct", "k.npy", "--noise", "1e-4", "--origin", "middle", "-o", "told.tif").stderr
    )
    assert np.allclose(read_image("told.tif"), image, atol=0.01)
    assert np.allclose(tvcli.reconstruct(samples, origin="middle", noise=1e-4).image, image, atol=0.01)


def test_the_origin_can_be_kept_in_the_corner(workdir):
    samples = fft2(wrapped := ifftshift(np.abs(head(32, 32))), norm="ortho")
    Path("p.toml").write_text('origin = "corner"')
    assert "--origin corner" in tvcli.reconstruct(samples, noise=1e-4).notices[0]
    assert np.allclose(tvcli.reconstruct(samples, preset="p.toml", noise=1e-4).image, wrapped, atol=0.01)
    with pytest.raises(SettingError, match="auto, corner, middle"):
        tvcli.reconstruct(samples, origin="centre")


def test_weights_in_place_of_a_mask_are_questioned(tmp_path):
    np.savez(tmp_path / "k.npz", kspace=SAMPLES, mask=SAMPLED * np.arange(1, 33))
    assert_is_the_example(kspace := read_kspace(tmp_path / "k.npz"))
    assert "several values" in kspace.notices[0]


@pytest.mark.parametrize(
    "variables",
    [
        {"kspace": FULL, "mask": SAMPLED},
        {"K_Space": fftshift(FULL)[None], "Mask": fftshift(SAMPLED) * 1.0, "truth": head(32, 32)},
        {"anything": FULL, "whatever": SAMPLED, "lines": 22},
        {"data": np.where(SAMPLED, FULL, np.nan)},
        {"kspace": np.dstack([SAMPLES.real, SAMPLES.imag])},
        {"kspace": SAMPLES, "mask": ~SAMPLED},
        {"kspace": SAMPLES, "mask": fftshift(SAMPLED)},
    ],
)
def test_variables_are_found(tmp_path, variables):
    np.savez(tmp_path / "k.npz", **variables)
    savemat(tmp_path / "k.mat", variables)
    savemat(tmp_path / "struct.mat", {"scan": variables})
    for name in ("k.npz", "k.mat", "struct.mat"):
        assert_is_the_example(read_kspace(tmp_path / name))


def test_a_mask_may_list_lines(tmp_path):
    np.savez(tmp_path / "k.npz", kspace=FULL, mask=SAMPLED[0])
    assert np.array_equal(read_kspace(tmp_path / "k.npz").sampled[0], np.tile(SAMPLED[0], (32, 1)))


def test_white_in_a_mask_file_means_missing(tmp_path):
    np.save(tmp_path / "full.npy", fftshift(FULL))
    np.save(tmp_path / "part.npy", fftshift(SAMPLES))
    write_image(tmp_path / "missing.png", ~fftshift(SAMPLED))
    write_image(tmp_path / "sampled.png", fftshift(SAMPLED))
    assert_is_the_example(read_kspace(tmp_path / "full.npy", mask=tmp_path / "missing.png"))
    opposite = read_kspace(tmp_path / "part.npy", mask=tmp_path / "sampled.png")
    assert_is_the_example(opposite)
    assert "other way" in opposite.notices[0]
    assert "other way" in read_kspace(tmp_path / "full.npy", mask=tmp_path / "sampled.png").notices[0]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"first": FULL, "second": FULL}, "first, second"),
        ({"image": np.ones((4, 4))}, "no 2-D array of complex"),
        ({"kspace": FULL, "traj": np.ones((2, 32, 32))}, "not Cartesian"),
        ({"kspace": FULL, "mask": np.ones((5, 5))}, "same size"),
        ({"kspace": SAMPLES, "mask": np.roll(SAMPLED, 9, 0)}, "does not fit"),
        ({"kspace": 0 * FULL}, "no samples"),
        ({"kspace": np.array([{}])}, "pickled"),
        ({"kspace": FULL, "tvrestore_kspace": 3}, "upgrade"),
    ],
)
def test_unclear_files_are_refused(tmp_path, variables, cause):
    np.savez(tmp_path / "k.npz", **variables)
    with pytest.raises(InputError, match=cause):
        read_kspace(tmp_path / "k.npz")


def test_our_own_files_are_taken_as_written(tmp_path):
    write_kspace(tmp_path / "k.npz", KSpace((fftshift(FULL) * SAMPLED)[None, None], SAMPLED[None]))
    assert np.load(tmp_path / "k.npz")["tvrestore_kspace"] == 1
    kspace = read_kspace(tmp_path / "k.npz")
    assert np.array_equal(kspace.samples[0, 0], fftshift(FULL) * SAMPLED)
    assert (kspace.sigma, kspace.is_real, kspace.notices) == (None, False, ())


def test_format_1_stays_readable():
    kspace = read_kspace(TESTS / "samples" / "kspace-1.npz")
    assert (kspace.sigma, kspace.is_real) == (0.01, True)
    assert np.array_equal(kspace.sampled[0], np.tri(4, 6, dtype=bool))
    assert np.allclose(kspace.samples, np.tril(fft2(np.arange(24).reshape(4, 6) / 23, norm="ortho")))


def test_format_2_stays_readable():
    kspace = read_kspace(TESTS / "samples" / "kspace-2.npz")
    assert (kspace.sigma, kspace.is_real, kspace.stack.axes) == (0.01, False, "Z")
    assert np.array_equal(kspace.sampled, [np.tri(4, 6, dtype=bool)] * 2)
    assert np.array_equal(kspace.samples, np.tril(np.arange(144).reshape(2, 3, 4, 6) + 1j))
