"""The record that `degrade` leaves, and what the restoring commands make of it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tvcli
from tvcli import read_image, write_image
from tvcli.files.records import checksum, read_record

SAMPLES = Path(__file__).parents[1] / "samples"
QUICK = ("--model", "tvl2", "--max-iter", "5", "--json")


def record_of(name):
    record, notices = read_record(Path(name), np.atleast_3d(read_image(name))[None])
    assert not notices
    return record


def test_a_seed_repeats_a_run_and_a_drawn_seed_is_recorded(cli, photo):
    photo("a.png")
    damage = ("degrade", "a.png", "--noise", "0.05", "--missing", "0.1")
    cli(*damage, "-o", "drawn.png")
    cli(*damage, "-o", "other.png")
    cli(*damage, "-o", "again.png", "--seed", record_of("drawn.png").seed)
    assert np.array_equal(read_image("drawn.png"), read_image("again.png"))
    assert not np.array_equal(read_image("drawn.png"), read_image("other.png"))


def test_a_record_serves_with_the_folder_moved_and_then_its_sources_gone(cli, photo):
    photo("old/a.png")
    np.savetxt("k.txt", [[1, 2, 0], [0, 3, 1]])
    cli("degrade", "old/a.png", "--blur", "k.txt", "--missing", 0.2, "--noise", 0.01, "-o", "old/sub/in.png")
    Path("k.txt").unlink()
    shutil.move("old", "new")
    [moved] = cli("deblur", "new/sub/in.png", *QUICK, "-o", "moved.png").lines
    Path("new/a.png").unlink()
    [alone] = cli("deblur", "new/sub/in.png", *QUICK, "-o", "alone.png").lines
    assert (moved["reference"], alone["metrics"]) == ("new/a.png", None)
    assert moved["metrics"]["psnr"] > moved["metrics_before"]["psnr"] + 5
    assert (alone["sources"]["blur"], alone["settings"]["boundary"]) == ("record", "free")
    assert np.array_equal(read_image("moved.png"), read_image("alone.png"))


@pytest.mark.parametrize("output", [["in.jpg"], ["in.png", "--depth", 16], ["in.tif", "--depth", "float"], ["in.fits"]])
def test_a_record_fits_the_pixels_as_they_are_read_back(cli, photo, output):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "A:3", "--crop", "2,4,40,30", "-o", *output)
    [line] = cli("deblur", output[0], *QUICK, "--crop", "1,1,32,24").lines
    assert line["sources"]["blur"] == "record"
    region = np.s_[5:29, 3:35]
    blurred = tvcli.degrade(read_image("a.png")[4:34, 2:42], "A:3")[1:25, 1:33]
    assert line["metrics_before"]["psnr"] == pytest.approx(tvcli.psnr(read_image("a.png")[region], blurred), abs=0.3)


def test_a_record_claims_only_what_was_done(cli, photo):
    photo("a.png")
    cli("degrade", "a.png", "--noise", 0.01, "-o", "out.png")
    assert record_of("out.png").blur is None
    cli("degrade", "a.png", "--blur", "A:3", "-o", "out.png", "--overwrite")
    assert record_of("out.png").noise is None
    cli("degrade", "a.png", "-o", "out.png", "--overwrite")
    assert record_of("out.png") is None


def test_degrading_twice_and_converting_keep_what_is_known(cli, photo):
    pixels = photo("a.png") / 255
    periodic = ("--boundary", "periodic")
    cli("degrade", "a.png", "--blur", "A:2", *periodic, "--depth", "float", "-o", "1.tif")
    cli("degrade", "1.tif", "--blur", "G:[4,3],1", *periodic, "-o", "2.tif")
    cli("degrade", "2.tif", "--noise", 0.001, "-o", "3.tif")
    cli("degrade", "3.tif", "-o", "4.npy")
    record = record_of("4.npy")
    assert (record.noise.sigma, record.boundary, record.original.path) == (0.001, "periodic", Path("a.png"))
    assert np.allclose(
        tvcli.degrade(pixels, record.blur.kernel.taps, boundary="periodic"), read_image("2.tif"), atol=1e-5
    )
    cli("degrade", "4.npy", "--blur", "A:3", "-o", "5.npy")
    assert record_of("5.npy").noise is None


def test_an_original_that_has_changed_gives_no_metrics(cli, photo):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "A:3", "-o", "in.png")
    photo("a.png", shift=1)
    done = cli("deblur", "in.png", *QUICK)
    assert done.lines[0]["metrics"] is None
    assert "a.png has changed" in done.stderr


@pytest.mark.parametrize("fault", ["stale", "damaged", "format_version"])
def test_a_bad_record_is_ignored_with_a_notice(cli, photo, fault):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "A:3", "--boundary", "periodic", "-o", "in.png")
    path = Path("in.png.tvrestore.json")
    if fault == "stale":
        write_image("in.png", read_image("in.png")[::-1], overwrite=True)
    else:
        path.write_text(path.read_text()[:50] if fault == "damaged" else '{"format_version": 99}')
    done = cli("deblur", "in.png", "--blur", "A:3", *QUICK)
    assert fault in done.stderr
    assert "record" not in done.lines[0]["sources"].values()


def test_a_format_version_in_quotes_is_read(workdir):
    text, pixels = (SAMPLES / "record-1.png.tvrestore.json").read_text(), read_image(SAMPLES / "record-1.png")
    pixels = np.atleast_3d(pixels)[None]
    Path("a.png.tvrestore.json").write_text(text.replace('"format_version": 1', '"format_version": "1"'))
    assert read_record(Path("a.png"), pixels)[0].seed == record_of(SAMPLES / "record-1.png").seed
    Path("a.png.tvrestore.json").write_text(text.replace('"format_version": 1', '"format_version": "one"'))
    assert "is damaged" in read_record(Path("a.png"), pixels)[1][0]


def test_the_first_format_is_still_read():
    record = record_of(SAMPLES / "record-1.png")
    assert np.allclose(record.blur.kernel.taps, [[0.25, 0.5, 0.25]])
    assert (str(record.noise), record.seed, record.boundary) == ("gaussian(0.01)", 7, "reflect")
    assert record.missing.mean() == 0.25
    assert not read_image(SAMPLES / "record-1.png")[record.missing].any()
    assert not record.blur.linear


def test_the_second_format_is_still_read():
    record = record_of(SAMPLES / "record-2.png")
    assert (record.blur.name, record.blur.linear, record.seed) == ("A(3)", True, 7)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("A(3)\0/é", max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["path", "crop", "white"]), inner),
    max_leaves=6,
)
FIELDS = json.loads((SAMPLES / "record-1.png.tvrestore.json").read_text())


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(sorted(FIELDS)), JSON)
def test_no_value_in_a_record_raises(workdir, key, value):
    Path("x.png.tvrestore.json").write_text(json.dumps(FIELDS | {key: value}))
    record, notices = read_record(Path("x.png"), read_image(SAMPLES / "record-1.png")[None, ..., None])
    assert (record is None) == bool(notices)


def test_the_checksum_ignores_layout_but_not_shape():
    pixels = np.arange(600, dtype=np.uint16).reshape(1, 100, 2, 3)
    assert checksum(pixels) == checksum(np.asfortranarray(pixels)) == checksum(pixels.astype(">u2"))
    assert checksum(pixels) != checksum(pixels.reshape(1, 200, 1, 3))
