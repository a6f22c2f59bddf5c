"""The script that scores a folder of pairs."""

import numpy as np
import pairs
import pytest
from skimage import metrics

import tvcli


def test_the_score_is_psnr_and_forgives_only_what_it_is_asked_to(photo):
    truth = photo("truth.png", 96)[..., None] / 255
    noisy = truth + np.random.default_rng(0).normal(0, 0.01, truth.shape)
    plain = metrics.peak_signal_noise_ratio(truth, noisy, data_range=1)
    assert pairs.psnr(noisy, truth, 0, None) == pytest.approx(plain)
    moved = np.roll(noisy, (3, -5), (0, 1))
    assert pairs.psnr(moved, truth, 0, None) < 25
    assert pairs.psnr(moved, truth, 8, None) == pytest.approx(plain, abs=0.3)
    assert pairs.psnr(noisy + 0.1, truth, 0, "offset") == pytest.approx(plain, abs=0.1)
    assert pairs.psnr(2 * noisy, truth, 0, "gain") == pytest.approx(plain + 20 * np.log10(np.ptp(truth)), abs=0.1)


def test_a_folder_is_scored_against_its_floor(photo, capsys):
    truth = photo("truths/scene.png")
    tvcli.write_image("inputs/scene-1.tif", tvcli.degrade(truth / 255, noise=0.08, seed=0))
    command = ["--", "denoise", "--model", "tvl2", "--mu", "15"]
    assert pairs.main(["inputs", "truths", "--least", "3", *command]) == 0
    before = tvcli.psnr(truth, tvcli.read_image("inputs/scene-1.tif"))
    assert f"| scene-1.tif | {before:.2f} |" in capsys.readouterr().out
    assert pairs.main(["inputs", "truths", "--least", "3", "--yardstick", "gaussian", *command]) == 1
