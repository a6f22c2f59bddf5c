"""JSON and CSV reports, and the pictures and charts of HTML ones."""

import base64
import csv
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import tvcli
from tvcli.core.metrics import Comparison
from tvcli.reports.charts import Axis
from tvcli.reports.places import most_changed, most_detailed
from tvcli.reports.previews import previews

SAMPLES = Path(__file__).parents[1] / "samples"
QUICK = ("--blur", "G:5,1", "--model", "tvl2", "--noise", "0.01", "--tol", "0", "--max-iter", "6")


def read_json(path):
    return json.loads(Path(path).read_text(), parse_constant=pytest.fail)


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def decoded(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


def test_json_and_csv_tell_the_whole_run_and_keep_the_fields_of_format_1(cli, photo):
    photo("truth.png")
    cli("degrade", "truth.png", "--blur", "G:5,1", "-o", "my photo.png")
    reports = ("--report", "r.json", "--report", "sub/r.csv")
    done = cli("deblur", "my photo.png", "lost.png", *QUICK, *reports, "--jobs", 1, "--json", status=1)
    report, (good, bad) = read_json("r.json"), read_csv("sub/r.csv")
    entry, history = report["files"][0], report["files"][0]["history"]
    assert (report["format_version"], report["tvrestore"]) == (1, tvcli.__version__)
    assert [{key: file[key] for key in done.lines[0]} for file in report["files"]] == done.lines
    assert [step["iteration"] for step in history] == [1, 2, 3, 4, 5, 6]
    assert history[-1]["psnr"] == pytest.approx(entry["metrics"]["psnr"], abs=0.3)
    assert float(good["psnr"]) == pytest.approx(entry["metrics"]["psnr"], abs=1e-4)
    assert (good["blur"], bad["status"], bad["psnr"]) == ("G(5,1)", "failed", "")

    sample = read_json(SAMPLES / "report-1.json")
    assert sample.keys() <= report.keys()
    for name in ("metrics", "seconds", "settings"):
        assert sample["files"][0][name].keys() <= entry[name].keys()
    assert sample["files"][0].keys() <= entry.keys()
    assert sample["files"][0]["history"][0].keys() <= history[0].keys()
    assert list(good)[: len(columns := read_csv(SAMPLES / "report-1.csv")[0])] == list(columns)


def test_the_quoted_command_repeats_the_run(cli, photo):
    photo("-it's.png")
    cli("deblur", *QUICK, "--report", "r.json", "-o", "out.png", "--", "-it's.png")
    first = Path("out.png").read_bytes()
    Path("out.png").write_text("spoilt")
    cli(*shlex.split(read_json("r.json")["command"])[1:])
    assert Path("out.png").read_bytes() == first


@pytest.mark.parametrize("name", ["=1+1.png", "+a.png", "-a.png", "@SUM(1).png", ' =a;"=b",\n写.png'])
def test_a_name_is_never_a_formula_and_infinity_is_strict_json(cli, photo, name):
    photo(name)
    cli("compare", "--report", "r.csv", "--report", "r.json", "--", name, name)
    [row] = read_csv("r.csv")
    assert row["input"] == row["reference"] == "'" + name.replace("\n", "\\n")
    assert Path("r.csv").read_bytes().startswith(b"\xef\xbb\xbfinput,")
    assert (row["psnr"], read_json("r.json")["files"][0]["metrics"]["psnr"]) == ("inf", None)


def test_deep_images_share_one_display_range():
    after = np.linspace(1000, 3000, 64 * 64).astype(np.uint16).reshape(1, 64, 64, 1)
    shown = previews(Comparison(np.full_like(after, 1500), after, 65535, 65535), 1600, None, None)
    before, after = map(decoded, shown["whole"])
    assert (after.min(), after.max()) == (0, 255)
    assert np.abs(before.astype(int) - 64).max() <= 1


def test_the_views_of_a_large_image_are_unscaled_and_go_by_the_change():
    before = np.random.default_rng(0).integers(100, 120, (1, 900, 3300, 3), np.uint8)
    before[0, 300:600, 1500:1800] *= 2  # much detail, which stays
    after = before.copy()
    after[0, 700:760, 2700:2760] += 30
    after[0, 100:160, 200:260] += 10
    shown = previews(Comparison(before, after, 255, 255), 1600, None, None)
    assert decoded(shown["whole"][0]).shape == (300, 1100, 3)
    for place, step in zip(shown["places"], (30, 10), strict=True):
        (left, top), (old, new) = place["at"], map(decoded, place["urls"])
        assert np.array_equal(new, after[0, top : top + 512, left : left + 512])
        assert np.sum(new - old) == step * 60 * 60 * 3


def test_an_unchanged_image_is_stored_once_and_shows_its_detail():
    image = np.zeros((1, 900, 1300, 1), np.uint8)
    image[0, 100:300, 900:1100] = np.random.default_rng(0).integers(0, 256, (200, 200, 1))
    shown = previews(Comparison(image, image, 255, 255), 1600, None, None)
    [(before, after)] = [place["urls"] for place in shown["places"]]
    assert after is shown["whole"][1] is None
    assert decoded(before).sum() == image.sum()


@given(rows=st.integers(1, 300), columns=st.integers(1, 300), view=st.integers(1, 200))
def test_every_view_lies_in_its_picture(rows, columns, view):
    before, after = np.random.default_rng(0).random((2, rows, columns, 1))
    size = (min(view, rows), min(view, columns))
    corners = most_changed(before, after, 1.0, size, 3) + most_detailed(before, size, 1)
    assert len(corners) >= 2
    assert all(0 <= left <= columns - size[1] and 0 <= top <= rows - size[0] for left, top in corners)


@pytest.mark.parametrize("value", [np.nan, 0.0, np.inf])
def test_a_blank_pixel_can_be_pictured(value):
    both = Comparison(*[np.full((1, 1, 1, 1), value)] * 2)
    assert decoded(previews(both, 1600, None, both)["whole"][0]).shape == (1, 1)


@settings(max_examples=100)
@given(st.lists(st.floats(-(2.0**100), 2.0**100, width=32, allow_subnormal=False), min_size=1, max_size=4))
def test_an_axis_holds_its_values_and_has_distinct_ticks(values):
    axis = Axis.over("objective", values)
    places, texts = zip(*axis.ticks(), strict=True)
    assert all(-1e-6 <= place <= 1 + 1e-6 for place in (*places, *map(axis.place, values)))
    assert len(set(texts)) == len(texts) <= 8
