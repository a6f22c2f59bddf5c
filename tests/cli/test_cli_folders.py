"""An unsorted folder: what a run says that it changed, what it leaves alone, and the options of taste."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import tvcli
from tvcli.restore.change import Change

SHARP = data.astronaut()[30:222, 130:322]


def save(name, pixels, **options):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(name, **options)


def noisy(pixels=SHARP, sigma=0.05):
    with pytest.warns(UserWarning, match="clipped"):
        return tvcli.degrade(pixels, noise=sigma, seed=0)


def test_the_summary_and_the_reports_tell_what_became_of_each_picture(cli):
    save("in/good.jpg", SHARP, quality=96, subsampling=0, comment="kept")
    save("in/grainy.png", noisy())
    save("in/shaken.png", tvcli.degrade(SHARP, "M(11,30)"))
    save("in/tiny.png", noisy()[:30, :30])
    done = cli("deblur", "in", "-o", "out/", "--report", "r.csv", "--jobs", 1)
    summary = ["4 done (1 deblurred, 2 denoised, 1 left as it was)", "1 worth a look:", f"  {Path('in/tiny.png')}"]
    assert done.stderr.splitlines()[-3:] == summary
    assert done.stdout.count("found nothing to mend, and left it as it was; took") == 1
    assert Path("out/good.jpg").read_bytes() == Path("in/good.jpg").read_bytes()

    with open("r.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["effect"] for row in rows] == ["unchanged", "denoised", "deblurred", "denoised"]
    assert [bool(row["doubts"]) for row in rows] == [False, False, False, True]
    for row in rows:
        before, after = (tvcli.read_image(row[key]).astype(float) for key in ("input", "output"))
        assert float(row["change"]) == pytest.approx(np.sqrt(np.mean((after - before) ** 2)) / np.ptp(before), rel=1e-4)


@pytest.mark.parametrize(
    "asked", [["--quality", 80], ["--crop", "0,0,96,96"], ["--format", "png"], ["--noise", 0.004], ["--model", "tvl2"]]
)
def test_a_conversion_or_a_setting_is_never_answered_by_a_copy(cli, asked):
    save("good.jpg", SHARP, quality=96, subsampling=0)
    [line] = cli("denoise", "good.jpg", *asked, "--json").lines
    assert Path(line["output"]).read_bytes() != Path("good.jpg").read_bytes()


def test_a_copy_may_replace_its_input_and_go_down_a_pipe(cli):
    save("good.png", data.camera()[100:228, 200:328])
    original = Path("good.png").read_bytes()
    [line] = cli("denoise", "good.png", "-o", "good.png", "--overwrite", "--json").lines
    assert (line["effect"], line["change"], Path("good.png").read_bytes()) == ("unchanged", 0, original)
    cli("denoise", "-", "-o", "piped.png", input=original)
    assert Path("piped.png").read_bytes() == original


def test_a_few_photons_and_a_hot_pixel_are_something_to_mend():
    clean = data.camera()[100:228, 200:328]
    photons = np.random.default_rng(0).poisson(clean / 255).astype(np.uint8)
    assert not np.array_equal(tvcli.denoise(photons).image, photons)
    hot = clean // 2
    hot[20, 100] = 255
    assert tvcli.denoise(hot).image[20, 100] < 160


def test_a_change_in_one_corner_is_not_negligible():
    before = np.zeros((512, 512, 3), np.uint8)
    after = before.copy()
    after[:40, :40] = 8
    change = Change.between(before, after, None)
    assert change.root_mean_square == pytest.approx(8 * 40 / 512)
    assert not change.is_under(1)
    assert Change.between(before, before + 1, None).is_under(1)


def test_a_folder_tells_a_loss_once_and_routine_under_verbose(cli):
    thumbnail = io.BytesIO()
    Image.fromarray(SHARP[:8, :8]).save(thumbnail, "JPEG")
    for number in range(5):
        save(f"in/{number}.jpg", SHARP[:32, :32], exif=b"Exif\0\0II*\0\x08\0\0\0" + bytes(6) + thumbnail.getvalue())
        with open(f"in/{number}.jpg", "ab") as file:
            file.write(b"\0\0\0\x18ftypmp42")
    command = ("denoise", "in", "--model", "tvl2", "--mu", 50, "-o", "out/", "--overwrite", "--jobs", 1)
    warning, summary = cli(*command).stderr.splitlines()
    assert "and 2 more (-v names each): left out: the video clip of this motion photo" in warning
    assert summary == "5 done (5 denoised)"
    verbose = cli(*command, "-v").stderr
    assert verbose.count("the video clip") == verbose.count("the thumbnail") == 5


@pytest.mark.parametrize("blur", ["none", "M(7,30)", "auto"])
def test_amount_mixes_the_input_back_in(blur):
    seen = np.float32(noisy(tvcli.degrade(SHARP[:96, :96], "M(7,30)"), 0.02) / 255)
    whole, part = (tvcli.deblur(seen, blur, amount=amount).image for amount in (1, 0.7))
    np.testing.assert_allclose(part, 0.7 * whole + 0.3 * seen, atol=1e-5)


def test_amount_leaves_no_trace_of_a_hole():
    seen, holes = noisy()[:64, :64], np.random.default_rng(0).random((64, 64)) < 0.2
    whole, none = (tvcli.inpaint(seen * ~holes[..., None], holes, amount=amount).image for amount in (1, 0))
    assert np.array_equal(none, np.where(holes[..., None], whole, seen))


@pytest.mark.parametrize("quality", [15, 50, 75, 95])
def test_a_jpeg_does_not_triple(cli, quality):
    save("in.jpg", tvcli.degrade(data.astronaut()[:320, :320], "M(9,30)"), quality=quality)
    cli("deblur", "in.jpg", "--blur", "M(9,30)")
    assert 1 < Path("in.restored.jpg").stat().st_size / Path("in.jpg").stat().st_size <= 2.5


@pytest.mark.parametrize("extension", ["jpg", "webp", "avif"])
def test_quality_trades_size_for_error(cli, extension):
    save("in.png", SHARP)
    found = []
    for quality in (30, 90):
        cli("degrade", "in.png", "--quality", quality, "-o", name := f"{quality}.{extension}")
        found.append((Path(name).stat().st_size, tvcli.psnr(SHARP, tvcli.read_image(name))))
    (small, rough), (large, fine) = found
    assert small < large
    assert 25 < rough < fine - 3 < 50


def test_a_list_of_smooth_gives_what_each_factor_gives_alone(cli):
    save("truths/a.png", SHARP[:64, :64])
    save("a.png", noisy()[:64, :64])
    Path("mine.toml").write_text("smooth = [0.5, 2]")
    lines = cli("denoise", "a.png", "--preset", "mine.toml", "-o", "out/", "--json", "--jobs", 1).lines
    assert [Path(line["output"]).name for line in lines] == ["a.smooth-0.5.png", "a.smooth-2.png"]
    cli("denoise", "a.png", "--smooth", "1/2", "-o", "alone.png")
    assert np.array_equal(tvcli.read_image("alone.png"), tvcli.read_image("out/a.smooth-0.5.png"))
    assert lines[0]["change"] < lines[1]["change"]
    assert len(cli("compare", "truths", "out", "--json", "--jobs", 1).lines) == 2


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("--quality 90", "--quality is for lossy outputs"),
        ("--quality 0 --format jpg", "from 1 to 100"),
        ("--amount 1.5", "from 0 to 1"),
        ("--smooth 1,1", "several different"),
        ("--smooth 1,,2", "such as 0.5,1,2"),
        ("--smooth 1,2 --solver adm,ftvd", "one of them at a time"),
        ("--smooth 1,2 --mu 5", "not both"),
    ],
)
def test_what_cannot_be_meant_is_refused(cli, photo, words, told):
    photo("a.png")
    assert told in cli("denoise", "a.png", *words.split(), status=2).stderr


def test_a_call_takes_one_factor():
    with pytest.raises(tvcli.TvrestoreError, match="one factor"):
        tvcli.denoise(SHARP, smooth=[1, 2])
