"""The training command, and its PyTorch model against the package's own. They need the `train` extra."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli.core.runtime.engine import compiled
from tvcli.networks.unet import UNet

torch = pytest.importorskip("torch")
ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    torch.manual_seed(0)
    torch.set_num_threads(1)  # as the command does


def test_a_block_and_its_gradients_are_pytorchs_own():
    from training.winograd import ResidualBlock

    def convolved(x, taps):
        filters = taps.permute(2, 1, 0).unflatten(2, (3, 3))
        return torch.nn.functional.conv2d(x.permute(0, 3, 1, 2), filters, padding=1).permute(0, 2, 3, 1)

    x, first, second = given = [
        (torch.randn(shape) / 4).requires_grad_() for shape in ((2, 8, 12, 16), (9, 16, 16), (9, 16, 16))
    ]
    ours, theirs, probe = (
        ResidualBlock.apply(*given),
        x + convolved(convolved(x, first).relu(), second),
        torch.randn(x.shape),
    )
    found, expected = ([out, *torch.autograd.grad(out, given, probe)] for out in (ours, theirs))
    torch.testing.assert_close(found, expected, atol=2e-3, rtol=0)


def test_the_package_runs_the_model_that_is_trained():
    from training import model

    weights, features = model.initial_weights(5, (16, 32, 16), (1, 2, 1)), torch.randn(2, 16, 32, 5)
    with compiled():
        found = UNet({name: values.detach().numpy() for name, values in weights.items()})(features.numpy())
    np.testing.assert_allclose(found, model.forward(weights, features).detach(), atol=1e-5)


@pytest.mark.parametrize(
    "network",
    ["grey_denoiser", "colour_denoiser", "refiner", "volume_refiner", "critic", "gauge", "sharpener", "joiner"],
)
def test_a_run_that_was_cut_off_ends_with_the_same_weights(network, tmp_path, monkeypatch):
    from training import __main__ as command

    def weights(work):
        (tmp_path / work).mkdir(exist_ok=True)
        with compiled():
            command.train(network, ROOT / "sample_images", tmp_path / work, steps=2, seed=0)
        return dict(np.load(tmp_path / work / f"{network}.npz"))

    monkeypatch.setattr(command, "_ROUND", 1)
    whole = weights("whole")
    with monkeypatch.context() as patch:
        patch.setattr("builtins.print", lambda *line, flush: sys.exit())
        with pytest.raises(SystemExit):
            weights("cut")
    assert json.loads(str(whole["record"])).keys() >= {"commit", "seed", "steps", "data", "validation_loss"}
    assert not np.array_equal(np.load(tmp_path / "cut" / f"{network}.npz")["tail"], whole["tail"])
    np.testing.assert_equal(weights("cut"), whole)


def test_bfloat16_computes_the_same_model():
    from training import model

    weights, features = model.initial_weights(5, (16, 32), (1, 1)), torch.randn(2, 16, 32, 5)
    with compiled():
        rough, exact = (model.forward(weights, features, in_bfloat16).detach() for in_bfloat16 in (True, False))
    assert (rough - exact).std() < 0.02 * exact.std()


def test_a_wider_network_goes_on_from_a_narrower_one(tmp_path):
    from training import model

    narrow, wide = model.initial_weights(5, (16, 32), (1, 1)), model.initial_weights(7, (16, 32, 16), (1, 1, 1))
    np.savez(tmp_path / "narrow.npz", **{name: values.detach() for name, values in narrow.items()})
    model.take_over(wide, tmp_path / "narrow.npz")
    features = torch.randn(1, 16, 16, 7)
    with compiled():
        before, after = model.forward(narrow, features[..., :5]).detach(), model.forward(wide, features).detach()
    assert (after - before).std() < 0.1 * before.std()


def test_validation_has_photographs_of_its_own(tmp_path):
    from training.scenes import Scenes

    for shade, name in enumerate(["a.0", "a.1", "b.0", "b.1", "c.0"]):
        Image.new("L", (256, 256), shade).save(tmp_path / f"{name}.png")
    sets = [Scenes(tmp_path, for_validation) for for_validation in (True, False)]
    assert [[picture.getpixel((0, 0))[0] for picture in each.pictures] for each in sets] == [[0, 1], [2, 3, 4]]
    assert sets[0].digest != sets[1].digest


def test_a_missing_font_is_an_error(monkeypatch):
    from training import scenes

    monkeypatch.setattr(scenes, "_FONTS", ("NoSuchFont",))
    scenes._font.cache_clear()
    with pytest.raises(ValueError, match=r"NoSuchFont\.ttf is missing"):
        scenes.Scenes(ROOT / "sample_images")


def test_kept_examples_are_made_anew_when_the_code_changes(tmp_path, monkeypatch):
    from training import provenance, refining
    from training.scenes import Scenes

    scenes = Scenes(ROOT / "sample_images")
    for code, kept in (("first", 1), ("first", 1), ("second", 2)):
        monkeypatch.setattr(provenance, "code_digest", lambda code=code: code)
        with compiled():
            refining.examples(scenes, 0, 0, 1, tmp_path)
        assert len(list(tmp_path.rglob("*.npy"))) == kept


def test_a_folder_without_pictures_is_refused(tmp_path):
    command = [sys.executable, "-m", "training", "refiner", tmp_path, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "give a folder of clean ones" in done.stderr


def test_the_selections_fit_finds_the_feature_that_tells_the_best_candidate():
    from training.selecting import fitted_merit, held_out_worth

    values = np.random.default_rng(0).normal(size=(200, 4, 3))
    choices = [[({"good": a, "bad": b, "idle": c}, 5 + a - b) for a, b, c in options] for options in values]
    weights = fitted_merit(choices)
    assert [weights[name] / weights["good"] for name in ("bad", "idle")] == pytest.approx([-1, 0], abs=0.15)
    assert held_out_worth(choices) > np.mean([max(worth for _, worth in options) for options in choices]) - 0.05


def test_the_errors_fit_finds_the_error_that_gains_most():
    from training.selecting import ERRORS, fitted_error

    signs = np.random.default_rng(0).uniform(0.2, 1, 300)
    worths = [-300 * (np.sqrt(ERRORS) - np.sqrt(0.02 * sign)) ** 2 for sign in signs]
    weights = fitted_error([{"constant": 1, "sign": sign} for sign in signs], worths)
    assert [weights["constant"], weights["sign"]] == pytest.approx([0, 0.02], abs=0.002)
