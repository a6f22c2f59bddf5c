"""The commands that make and restore images, on one file at a time."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import tvcli
from tvcli import read_image, write_image

QUICK = ("--blur", "G:5,1", "--model", "tvl2", "--noise", "0.01", "--max-iter", "5")


def test_degrade_then_deblur_as_a_user_runs_them(tvrestore, photo):
    truth = photo("sharp.png", 96)
    tvrestore("degrade", "sharp.png", "--blur", "G(7,5)", "--noise", "sp(0.4)", "--seed", 1, "-o", "in.png")
    run = tvrestore("deblur", "in.png", "--model", "tvl1", "-v")
    before, after = (peak_signal_noise_ratio(truth, read_image(name)) for name in ("in.png", "in.restored.png"))
    assert after > before + 10
    assert f"{before:.2f} -> {after:.2f} dB" in run.stdout
    assert all(word in run.stdout for word in ("in.restored.png", "record", "G(7,5)", "tvl1", "iterations"))
    assert "\x1b" not in run.stdout + run.stderr


def test_the_command_gives_what_the_api_gives(cli, photo):
    pixels = photo("in.png")
    options = {"blur": "M:5,30", "model": "tvl2", "mu": 500, "tv": "aniso", "boundary": "periodic", "tol": 0}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    [line] = cli("deblur", "in.png", *flags, "--max-iter", 7, "--set", "beta=20", "--json").lines
    expected = tvcli.deblur(pixels, max_iter=7, set={"beta": 20}, **options)
    assert np.abs(read_image("in.restored.png").astype(int) - expected.image).max() <= 1
    assert (line["iterations"], line["settings"]["beta"], line["status"]) == (7, 20, "done")


def test_a_flag_beats_the_preset_which_beats_the_record(cli, photo):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "A:3", "--noise", "0.01", "-o", "in.png")
    Path("p.toml").write_text(
        'noise = 0.02\nmodel = "tvl1"\nmax-iter = 3\nformat = "tif"\ndepth = 16\ncrop = [0,0,30,20]'
    )
    [line] = cli("deblur", "in.png", "--preset", "p.toml", "--model", "tvl2", "--json").lines
    assert [line["sources"][name] for name in ("model", "noise", "blur")] == ["given", "preset", "record"]
    written = tifffile.imread("in.restored.tif")
    assert (written.shape, written.dtype) == ((20, 30), np.uint16)


def test_a_reference_does_not_steer_the_result(cli, photo):
    photo("in.png")
    photo("truth.png", shift=3)
    cli("deblur", "in.png", *QUICK, "-o", "alone.png")
    cli("deblur", "in.png", *QUICK, "-o", "watched.png", "--reference", "truth.png", "--report", "r.json")
    assert np.array_equal(read_image("alone.png"), read_image("watched.png"))


def test_denoise_ignores_a_recorded_blur(cli, photo):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "G:3,0.5", "--noise", "0.1", "--seed", 1, "-o", "in.png")
    [line] = cli("denoise", "in.png", "--json").lines
    assert (line["settings"]["blur"], line["sources"]["noise"]) == ("none", "record")
    assert line["metrics"]["psnr"] > line["metrics_before"]["psnr"] + 2


def test_a_deeper_output_is_not_rounded_to_the_input_steps(cli, photo):
    photo("in.png")
    cli("deblur", "in.png", *QUICK, "-o", "8.png")
    cli("deblur", "in.png", *QUICK, "-o", "16.png", "--depth", 16)
    deep = read_image("16.png")
    assert np.mean(deep % 257 != 0) > 0.5
    assert np.abs(deep / 257 - read_image("8.png")).max() < 0.51


def test_data_range_says_what_becomes_white(cli, workdir):
    write_image("counts.tif", np.full((8, 8), 500, np.uint16))
    cli("degrade", "counts.tif", "--data-range", 1000, "--depth", "float", "-o", "float.tif")
    assert np.allclose(read_image("float.tif"), 0.5)


def test_a_declared_white_level_is_used(cli, photo):
    Path("in.pgm").write_bytes(b"P5 48 48 4095\n" + (photo("a.png").astype(int) * 16).astype(">u2").tobytes())
    assert cli("deblur", "in.pgm", *QUICK, "--json").lines[0]["settings"]["data_range"] == 4095


def test_colour_under_transparent_pixels_does_not_bleed_in(cli, workdir):
    pixels = np.full((32, 32, 4), (100, 100, 100, 255), np.uint8)
    pixels[:, 16:] = (255, 0, 0, 0)
    Image.fromarray(pixels).save("in.png")
    cli("deblur", "in.png", "--blur", "G:5,1", "--model", "tvl2", "--noise", 0.01)
    restored = read_image("in.restored.png")
    assert np.array_equal(restored[..., 3], pixels[..., 3])
    assert np.abs(restored[:, :16, :3].astype(int) - 100).max() <= 2


def test_inpaint_takes_the_recorded_mask_or_a_file(cli, photo):
    truth = photo("a.png")
    cli("degrade", "a.png", "--missing", "40%", "--seed", 1, "-o", "in.png")
    [line] = cli("inpaint", "in.png", "--json").lines
    assert line["metrics"]["psnr"] > line["metrics_before"]["psnr"] + 10
    mask = np.zeros_like(truth)
    mask[20:22] = 255
    write_image("mask.png", mask)
    write_image("scratched.png", truth | mask)
    cli("inpaint", "scratched.png", "--mask", "mask.png", "--crop", "4,10,40,30")
    filled = read_image("scratched.restored.png")[10:12].astype(int)
    assert np.abs(filled - truth[20:22, 4:44]).mean() < 0.2 * (255 - truth[20:22, 4:44]).mean()


@pytest.mark.parametrize(
    ("mask", "words"),
    [(np.zeros((5, 7), np.uint8), "7 x 5"), (np.full((48, 48), 255, np.uint8), "mask"), (None, "mask")],
    ids=["wrong size", "nothing known", "no mask"],
)
def test_inpaint_refuses_a_useless_mask(cli, photo, mask, words):
    photo("in.png")
    if mask is not None:
        write_image("m.png", mask)
    assert words in cli("inpaint", "in.png", *(() if mask is None else ("--mask", "m.png")), status=1).stderr
    assert not Path("in.restored.png").exists()


def test_the_phantom_is_sampled_and_reconstructed(cli):
    cli("degrade", "phantom:48", "--radial-lines", 22, "-o", "k.npz")
    [line] = cli("reconstruct", "k.npz", "--json").lines
    assert line["metrics"]["psnr"] > line["metrics_before"]["psnr"] + 10
    [score] = cli("compare", "phantom:48", "k.restored.tif", "--json").lines
    assert score["metrics"]["psnr"] == pytest.approx(line["metrics"]["psnr"], abs=0.01)


def test_a_file_named_phantom_wins(cli, photo):
    pixels = photo("phantom")
    cli("degrade", "phantom", "-o", "out.png")
    assert np.array_equal(read_image("out.png"), pixels)


def test_k_space_in_any_units_fills_the_range_of_a_png(cli, photo):
    truth = photo("a.png") / 1.0
    np.save("k.npy", np.fft.fftshift(np.fft.fft2(truth * 1e-7 * np.exp(0.5j))))
    run = cli("reconstruct", "k.npy", "--noise", 0, "--max-iter", 20, "-o", "out.png")
    assert "rescaled" in run.stderr
    assert np.abs(read_image("out.png") / 65535 - truth / truth.max()).max() < 0.02


def test_compare_agrees_with_scikit_image(cli, photo):
    truth, other = photo("truth.png"), photo("other.png", shift=1)
    write_image("deep.png", other.astype(np.uint16) * 257)
    same, *scores = cli("compare", "truth.png", "./truth.png", "other.png", "deep.png", "--json").lines
    ssim = structural_similarity(truth, other, gaussian_weights=True, use_sample_covariance=False)
    for score in scores:
        assert score["metrics"]["psnr"] == pytest.approx(peak_signal_noise_ratio(truth, other))
        assert score["metrics"]["ssim"] == pytest.approx(ssim, abs=1e-4)
    assert (len(scores), same["metrics"]["psnr"], same["metrics"]["relative_error"]) == (2, None, 0)
    assert "PSNR inf dB" in cli("compare", "truth.png", "truth.png").stdout


def test_several_solvers_give_one_table_and_one_plot(cli, photo):
    photo("a.png")
    cli("degrade", "a.png", "--blur", "G:5,1", "--noise", "0.01", "-o", "in.png")
    run = cli("deblur", "in.png", "--solver", "adm,csalsa", "--mu", 900, "--max-iter", 9)
    rows = {words[0]: words for words in map(str.split, run.stdout.splitlines()) if words}
    for solver in ("adm", "csalsa"):
        psnr = peak_signal_noise_ratio(read_image("a.png"), read_image(f"in.{solver}.restored.png"))
        assert rows[solver][4] == f"{psnr:.2f}"
    assert run.stdout.count("PSNR, dB against seconds") == 1
    assert "mu does not apply" in run.stderr
    shutil.copy("in.png", "bare.png")
    assert "objective against seconds" in cli("deblur", "bare.png", *QUICK, "--solver", "adm,ftvd").stdout


def test_a_kernel_is_drawn_saved_and_reused(cli):
    drawing = cli("kernel", "M:5,45", "-o", "k.txt").stdout.splitlines()[1:]
    brightest = [row.index(max(row.strip(), key=" .:-=+*#%@".index)) for row in drawing]
    assert brightest == sorted(brightest, reverse=True), "it rises to the right"
    assert np.allclose(
        cli("kernel", "k.txt", "--json").lines[0]["kernel"], cli("kernel", "M:5,45", "--json").lines[0]["kernel"]
    )


def test_a_kernel_is_estimated_from_a_region(cli, photo):
    blurred = tvcli.degrade(photo("a.png", 100), "M:7,0", noise=0.003, seed=1)
    write_image("in.png", blurred)
    cli("kernel", "--from", "in.png", "--crop", "10,4,90,96", "-o", "k.npy")
    assert np.allclose(np.load("k.npy"), tvcli.estimate_kernel(blurred[4:, 10:]), atol=1e-5)


def test_a_default_run_speaks_plainly_and_keeps_the_rest_for_verbose(cli, photo):
    photo("a.png")
    first, found, done = cli("deblur", "a.png", "--blur", "G(1)").stdout.splitlines()
    assert (first, found.split(";")[0], done.split(",")[0]) == (
        "a.png -> a.restored.png",
        "  blur: G(1)",
        "  removed the blur and the noise",
    )
    detailed = cli("deblur", "a.png", "--blur", "G(1)", "-v", "--overwrite").stdout
    assert all(word in detailed and word not in found + done for word in ("mu ", "iterations", "given"))


@pytest.mark.parametrize(("dtype", "lines", "warns"), [(np.uint8, 1, False), (np.uint8, 9, True), (np.uint16, 1, True)])
def test_clipping_is_a_warning_if_it_is_heavy_or_in_a_measurement(cli, dtype, lines, warns):
    picture = np.full((64, 64), 0.4)
    picture[5 : 5 + 6 * lines : 6, 4 : 12 if lines == 1 else 60] = 0.95
    tvcli.write_image("a.png", dtype(picture * np.iinfo(dtype).max))
    run = cli("deblur", "a.png", "--blur", "G(1)", "--model", "tvl2", "--mu", 3000, "--json")
    assert ("clipped" in run.stderr) == warns
    assert any("samples were clipped" in notice for notice in run.lines[0]["notices"])
