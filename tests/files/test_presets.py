"""The presets that ship, and the file format."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tvcli
from tvcli.errors import SettingError
from tvcli.files.presets import preset_names, read_preset

ROOT = Path(__file__).parents[2]
CAMERA = tvcli.read_image(ROOT / "sample_images" / "camera.png")[100:164, 200:264] / 255


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_has_a_version_and_a_line_that_describes_it(name):
    preset = read_preset(name)
    assert preset.description
    assert "\n" not in preset.description
    assert preset.path.read_text(encoding="utf-8").startswith("format_version = 1\n")


def test_portrait_is_smoother_than_the_default():
    noisy = tvcli.degrade(CAMERA, noise=0.03, seed=0)
    default, portrait = (tvcli.denoise(noisy, preset=name).image for name in (None, "portrait"))
    assert np.abs(np.diff(portrait)).mean() < np.abs(np.diff(default)).mean()


@pytest.mark.parametrize("name", [name for name in preset_names() if name != "portrait"])
def test_an_experiment_undoes_its_own_damage(name):
    preset = read_preset(name)
    truth = (
        np.stack([CAMERA, CAMERA**2, 1 - CAMERA], axis=-1) if isinstance(preset.values.get("blur"), dict) else CAMERA
    )
    if name == "csalsa-dynamic-range":
        truth = 100 * truth
    damaged = tvcli.degrade(truth, preset=name, seed=0)
    if "radial_lines" in preset.values:
        result, damaged = tvcli.reconstruct(damaged, preset=name), np.fft.ifft2(damaged, norm="ortho").real
    else:
        result = (tvcli.inpaint if "missing" in preset.values else tvcli.deblur)(damaged, preset=name)
    assert result.converged
    assert result.sources["solver"] == "preset"
    assert all(notice.startswith("zero frequency is found in the corner") for notice in result.notices)
    assert tvcli.psnr(truth, result.image) > tvcli.psnr(truth, damaged) + 1.5


def test_one_preset_serves_both_commands(cli, photo):
    photo("sharp.png", size=64)
    cli("degrade", "sharp.png", "--preset", "dadmm-shake", "--seed", 0, "-o", "shaken.png")
    (line,) = cli("deblur", "shaken.png", "--preset", "dadmm-shake", "--json").lines
    assert (line["settings"]["solver"], line["settings"]["mu"]) == ("dadmm", 10000)
    sharp, shaken, restored = map(tvcli.read_image, ("sharp.png", "shaken.png", "shaken.restored.png"))
    assert tvcli.psnr(sharp, restored) > tvcli.psnr(sharp, shaken) + 3


def test_format_1_is_still_read():
    path = ROOT / "tests" / "samples" / "preset-1.toml"
    damaged = tvcli.degrade(np.stack([CAMERA, 1 - CAMERA], axis=-1), preset=path, seed=0)
    result = tvcli.inpaint(damaged, preset=path)
    assert damaged.mask.mean() == pytest.approx(0.1, abs=0.001)
    assert result.iterations == 7
    assert result.kernel.shape[:2] == (2, 2)
    expected = {"model": "hybrid", "tv": "aniso", "mu": 2000, "lambda": 0.5, "boundary": "periodic"}
    assert {key: result.settings[key] for key in expected} == expected


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(SettingError, match="Did you mean csalsa-mri"):
        read_preset("csalsa-mir")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solvr = 'adm'", "Did you mean solver"),
        ("set = { lamda = 0.5 }\nmodel = 'hybrid'", "Did you mean lambda"),
        ("format_version = 2", "upgrade"),
        ("format_version = '2'", "upgrade"),
        ("format_version = 'one'", "write format_version = 1"),
        ("format_version = 0", "write format_version = 1"),
        ("mu = -1", "mu cannot be -1"),
        ("blur = G(7,5)", "not valid TOML"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(SettingError, match=message):
        tvcli.denoise(CAMERA, preset=tmp_path / "mine.toml")


def test_a_format_version_in_quotes_is_read(tmp_path):
    (tmp_path / "mine.toml").write_text('format_version = "1"\nmu = 5')
    assert read_preset(tmp_path / "mine.toml").values == {"mu": 5}


def test_the_reproduction_runs_on_any_folder(tmp_path):
    tvcli.write_image(tmp_path / "scene.png", np.rint(CAMERA * 255).astype(np.uint8))
    script = ROOT / "benchmarks" / "reproduce.py"
    arguments = ["--images", tmp_path, "--output", tmp_path / "out", "--only", "dadmm"]
    subprocess.run([sys.executable, script, *arguments], check=True, capture_output=True)
    assert "on scene.png" in (tmp_path / "out" / "dadmm.md").read_text(encoding="utf-8")
    assert tvcli.read_image(tmp_path / "out" / "dadmm.png").std() > 0
