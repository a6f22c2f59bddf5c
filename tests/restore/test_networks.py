"""The networks of `auto`: what ships, when they are used, and what they gain."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from skimage import data

import tvcli
from tvcli.core.image import StoredImage
from tvcli.core.runtime.threads import limited_to
from tvcli.estimate.noise.measure import measure_noise
from tvcli.restore import capacity

OFF = {"network": "off"}
WEIGHTS = Path(tvcli.__file__).parent / "networks" / "weights"
NETWORKS = [
    "blur_width",
    "colour_denoiser",
    "grey_denoiser",
    "quality",
    "refiner",
    "sharpener",
    "volume_refiner",
]
CAMERA, FACE = data.camera()[60:252, 150:342], data.astronaut()[30:190, 140:300]


def record_of(network):
    with np.load(WEIGHTS / f"{network}.npz") as arrays:
        return json.loads(str(arrays["record"]))


def test_the_weights_are_small_plain_arrays():
    paths = sorted(WEIGHTS.iterdir())
    assert [path.stem for path in paths] == NETWORKS
    assert sum(path.stat().st_size for path in paths) <= 8e6
    for path in paths:
        with np.load(path, allow_pickle=False) as arrays:
            assert all(
                values.dtype == np.float16 and np.isfinite(values).all() for values in arrays.values() if values.ndim
            )


@pytest.mark.parametrize("network", NETWORKS)
def test_weights_record_how_they_were_made(network):
    record = record_of(network)
    assert re.fullmatch("[0-9a-f]{40}", record["commit"])
    assert re.fullmatch("[0-9a-f]{64}", record["data"])
    assert record["steps"] > 0 <= record["seed"]
    assert np.isfinite(record["validation_loss"])


@pytest.mark.parametrize("network", [name for name in NETWORKS if name != "volume_refiner"])
def test_it_was_made_by_one_command_from_random_weights(network):
    record = record_of(network)
    assert "start" not in record
    assert record["command"].startswith(f"python -m training {network} PICTURES WORK --steps {record['steps']} ")
    assert record["first_validation"]["loss"] > record["validation_loss"]
    assert record["seconds"] > 0 < len(record["device"])


def test_they_run_without_pytorch_or_a_connection():
    script = (
        "import socket, sys, numpy, tvcli; sys.modules['torch'] = socket.socket = None;"
        "print(tvcli.denoise(numpy.random.default_rng(0).random((64, 64))).summary)"
    )
    assert "network" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout


@pytest.mark.parametrize("truth", [CAMERA, FACE], ids=["grey", "colour"])
@pytest.mark.parametrize(("blur", "noise", "gain"), [("none", "25/255", 0.3), ("M(11,30)", 0.01, 0.15)])
def test_each_gains_and_the_run_says_that_it_was_used(truth, blur, noise, gain):
    observed = tvcli.degrade(truth, blur, noise=noise, seed=0)
    on, off = (tvcli.deblur(observed, blur, set=keys) for keys in ({}, OFF))
    assert tvcli.psnr(truth, on.image) > tvcli.psnr(truth, off.image) + gain
    assert ("network" in on.summary[-1], "network" in off.summary[-1]) == (True, False)


def test_the_command_leaves_them_out_on_request_and_for_named_models(cli, photo):
    photo("in.png")
    for options, used in (([], True), (["--set", "network=off"], False), (["--model", "tvl2"], False)):
        run = cli("denoise", "in.png", "--overwrite", "-v", *options)
        assert ("denoising network" in run.stdout + run.stderr) == used
    assert "network" in cli("denoise", "in.png", "--model", "tvl2", "--set", "network=on", status=2).stderr


@pytest.mark.parametrize("options", [{"mu": 30, "model": "auto"}, {"max_iter": 7}, {"tol": 0.01}])
def test_a_setting_of_the_tv_solve_gets_that_solve(options):
    result = tvcli.denoise(tvcli.degrade(CAMERA[:64, :64], noise=0.05, seed=0), **options)
    assert "hybrid TV" in result.summary[-1]


@pytest.mark.parametrize("truth", [CAMERA, data.astronaut()[:192, 128:320]], ids=["grey", "colour"])
def test_smooth_and_noise_act(truth):
    noisy = tvcli.degrade(np.float32(truth / 255), noise=0.05, seed=0)

    def removed(**options):
        return np.std(tvcli.denoise(noisy, **options).image - noisy)

    assert removed(smooth=0.5) * 1.02 < removed() < removed(smooth=2) / 1.02
    assert removed(noise=0.02) * 1.02 < removed(noise=0.05) < removed(noise=0.1) / 1.02
    assert removed(smooth=2) < removed(smooth=8) / 1.02


def test_texture_that_only_the_classical_reading_takes_for_noise_is_none():
    halved = StoredImage(np.uint8(40 + 0.6 * data.grass()[:320, :320, None])).binned(2)
    classical, learned = (measure_noise(halved, with_denoiser=each) for each in (False, True))
    assert classical.model.sigma * classical.units.scale > 5
    assert learned.model.sigma * learned.units.scale < 1


@pytest.mark.parametrize(
    ("name", "side"), [("grass", 320), ("gravel", 320), ("coffee", 320), ("text", 320), ("coins", None), ("page", None)]
)
def test_a_clean_picture_is_left_nearly_alone(name, side):
    clean = getattr(data, name)()[:side, :side]
    assert tvcli.psnr(clean, tvcli.denoise(clean).image) >= 42


@pytest.mark.parametrize("blur", ["none", "G(0.8)"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 5, 3), (33, 65, 2), (40, 31, 5)])
def test_any_size_and_count_of_channels_is_restored(shape, blur):
    noisy = tvcli.degrade(np.full(shape, 0.5, np.float32), noise=0.05, seed=0)
    result = tvcli.deblur(noisy, "G(1,0.8)" if min(shape[:2]) < 7 and blur != "none" else blur, noise=0.05).image
    assert result.shape == shape
    assert np.std(result) <= 0.8 * np.std(noisy)


@pytest.mark.parametrize("blur", ["none", "G(1.5)"])
def test_photon_counts_keep_their_light(blur):
    truth = np.float32(data.cell()[240:400, 330:490]) / 20
    counts = np.float32(np.random.default_rng(0).poisson(tvcli.degrade(truth, blur)))
    assert tvcli.deblur(counts, blur).image.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_denoised_tiles_leave_no_seams_whatever_the_threads(monkeypatch):
    truth = np.float32(data.camera()[:300, 50:450] / 255)
    noisy = tvcli.degrade(truth, noise=0.08, seed=0)
    whole = tvcli.denoise(noisy).image
    monkeypatch.setattr(capacity, "UNTILED_PIXELS", 1)
    monkeypatch.setattr(capacity, "_TILE_SIDE", 256)
    tiled = tvcli.denoise(noisy).image
    with limited_to(1):
        assert np.array_equal(tvcli.denoise(noisy).image, tiled)
    assert tvcli.psnr(truth, tiled) == pytest.approx(tvcli.psnr(truth, whole), abs=0.05)
    errors = [((image - truth) ** 2).mean(axis=0) for image in (tiled, whole)]
    assert 1 < (errors[0] / errors[1]).max() < 1.3
