"""The training command, and its PyTorch model against the package's own. They need the `train` extra."""

import io
import json
import pkgutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli.core.runtime.engine import compiled
from tvcli.networks.unet import UNet

torch = pytest.importorskip("torch")
ROOT = Path(__file__).parent.parent
WEIGHTS = ROOT / "tvcli" / "networks" / "weights"
CPU = torch.device("cpu")


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    torch.manual_seed(0)
    torch.set_num_threads(1)


@pytest.fixture
def scenes(_importable):
    from training.scenes import Scenes

    return Scenes(ROOT / "sample_images")


def task_of(network):
    from training.__main__ import TASKS

    return pkgutil.resolve_name(TASKS[network])


def test_the_package_runs_the_model_that_is_trained():
    from training import model

    trained, features = model.UNet(5, (16, 32, 16), ((1, 0), (2, 1), (1, 0))), torch.randn(2, 16, 32, 5)
    exact = trained(features).detach()
    trained.round_for_packing()
    with compiled():
        found = UNet(dict(np.load(io.BytesIO(model.packed(trained.exported(), {})))))(features.numpy())
    np.testing.assert_allclose(found, trained(features).detach(), atol=1e-5)
    assert 0 < np.std(found - exact.numpy()) < 0.1 * exact.std()


@pytest.mark.parametrize("network", sorted(path.stem for path in WEIGHTS.iterdir()))
def test_each_task_has_the_shipped_shape_and_a_loss_that_reaches_every_weight(network, scenes, tmp_path):
    from training.examples import Pool, Series
    from training.run import Learner

    task = replace(task_of(network), batch=1, steps=1)
    learner = Learner(task, Pool(Series(task, scenes, 0, tmp_path), 0, 0, CPU), CPU)
    learner.loss(learner.pool.patches()).backward()
    assert all(weight.grad.isfinite().all() and weight.grad.any() for weight in learner.model.parameters())
    with np.load(WEIGHTS / f"{network}.npz") as shipped:
        shapes = {name: values.shape for name, values in shipped.items() if values.ndim}
    assert {name: values.shape for name, values in learner.model.exported().items()} == shapes


def test_every_kind_of_noise_is_drawn_and_a_drawing_stays_as_it_is(scenes):
    from training import denoising

    random = np.random.default_rng(0)
    for kinds, channels in ((denoising.GREY_KINDS, 1), (denoising.COLOUR_KINDS, 3)):
        targets = {kind: denoising.random_example({kind: 1}, channels, scenes, random).target for kind in kinds}
        assert all(np.isfinite(target).all() for target in targets.values())
        assert np.abs(targets["drawing"]).max() < 1 / 255 < np.abs(targets["sky"]).max()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_run_that_was_cut_off_ends_with_the_same_weights_whatever_its_workers(scenes, tmp_path, monkeypatch):
    from training import run

    small = {"widths": (16, 16), "blocks": ((1, 0), (0, 0)), "patch": 16, "batch": 2, "uses": 1, "pool": 4, "steps": 4}
    task = replace(task_of("grey_denoiser"), **small)

    def weights(work, workers=0, seed=0):
        (tmp_path / work).mkdir(exist_ok=True)
        run.train("small", task, scenes, tmp_path / work, seed, workers, CPU)
        arrays = dict(np.load(tmp_path / work / "small.npz"))
        return arrays, json.loads(str(arrays.pop("record"))) | {"seconds": 0}

    monkeypatch.setattr(run, "ROUND", 2)
    monkeypatch.setattr(run, "VALIDATION_BATCHES", 1)
    monkeypatch.setattr(run, "WARM_UP", 1)
    whole, record = weights("whole")
    with monkeypatch.context() as patch:
        patch.setattr("builtins.print", lambda *line, flush: sys.exit())
        with pytest.raises(SystemExit):
            weights("cut")
    assert not (tmp_path / "cut" / "small.npz").exists()
    with pytest.raises(ValueError, match=r"was started with the command .* --seed 0"):
        weights("cut", seed=1)
    np.testing.assert_equal(weights("cut", workers=1), (whole, record))
    assert record["command"] == "python -m training small PICTURES WORK --steps 4 --batch 2 --seed 0"
    assert record["data"] == scenes.digest
    assert record["first_validation"]["loss"] != record["validation_loss"]


def test_a_frame_and_its_crops_stay_on_one_side_of_the_validation_split(tmp_path):
    from training.scenes import Scenes

    for shade, name in enumerate(["frames/a", "crops/a.0", "crops/b.0", "frames/b", "crops/c.0"]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.new("L", (256, 256), shade).save(tmp_path / f"{name}.png")
    scenes = Scenes(tmp_path / "crops", tmp_path / "frames")
    shades = [{picture.getpixel((0, 0))[0] for picture in each.pictures} for each in (scenes.set_aside(), scenes)]
    assert shades == [{0, 1}, {2, 3, 4}]


def test_a_missing_font_is_an_error(monkeypatch):
    from training import scenes

    monkeypatch.setattr(scenes, "FONTS", ("NoSuchFont",))
    with pytest.raises(ValueError, match=r"NoSuchFont\.ttf is missing"):
        scenes.Scenes(ROOT / "sample_images")


def test_kept_examples_are_made_anew_when_the_code_changes(tmp_path, monkeypatch):
    from training import provenance

    for code, made, found in (("first", 1, 1), ("first", 2, 1), ("second", 3, 3)):
        monkeypatch.setattr(provenance, "code_digest", lambda code=code: code)
        folder = provenance.folder_of_examples(tmp_path, "refiner", "pictures")
        assert provenance.kept(folder / "0.pickle", lambda made=made: made) == found


def test_a_folder_without_pictures_is_refused(tmp_path, monkeypatch, capsys):
    from training.__main__ import main

    monkeypatch.setattr(sys, "argv", ["training", "blur_width", str(tmp_path), str(tmp_path)])
    with pytest.raises(SystemExit, match="1"):
        main()
    assert capsys.readouterr().err.endswith("give a folder of clean ones\n")


def test_the_selections_fit_finds_the_feature_that_tells_the_best_candidate():
    from training.selecting import fitted_merit, held_out_worth

    values = np.random.default_rng(0).normal(size=(200, 4, 3))
    choices = [[({"good": a, "bad": b, "idle": c}, 5 + a - b) for a, b, c in options] for options in values]
    weights = fitted_merit(choices)
    assert [weights[name] / weights["good"] for name in ("bad", "idle")] == pytest.approx([-1, 0], abs=0.15)
    assert held_out_worth(choices) > np.mean([max(worth for _, worth in options) for options in choices]) - 0.05
