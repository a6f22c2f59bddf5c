"""Wrong usage and bad input: one message, the right exit status, and nothing lost."""

import os
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from tvcli import read_image, write_image
from tvcli.batch.commands import restoring
from tvcli.cli import main

QUICK = ("--blur", "A:3", "--model", "tvl2", "--mu", "500", "--max-iter", "2")


@pytest.fixture
def unsolvable(monkeypatch):
    """Make the solve raise this, to show what is refused before it and how its failures are reported."""

    def install(error):
        def fail(*arguments, **keywords):
            raise error

        monkeypatch.setattr(restoring, "restore", fail)

    return install


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("deblur in.png --blur G(7", "closing bracket"),
        ("deblur in.png --blur=", "--blur"),
        ("deblur in.png --blur lost.txt", "lost.txt"),
        ("deblur in.png --model tvl3", "Did you mean"),
        ("deblur in.png --model tvl1 --solver adm,dadmm", "does not solve"),
        ("deblur in.png --solver adm,adm", "twice"),
        ("deblur in.png --mu -1", "--mu"),
        ("deblur in.png --set bta=1", "beta"),
        ("deblur in.png --preset nonesuch", "--preset"),
        ("deblur in.png --crop 1,2,3", "X,Y,W,H"),
        ("deblur in.png --jobs 0", "--jobs"),
        ("deblur in.png --depth 12", "--depth"),
        ("deblur in.png --format pgn", "png"),
        ("deblur in.png -o out", "end it with /"),
        ("deblur in.png -o out.png --format tif", "disagree"),
        ("deblur in.png --report r.pdf", ".html"),
        ("deblur in.png --report r.csv --report r.csv", "both"),
        ("deblur in.png --reference truth.png -o truth.png --overwrite", "which this run reads"),
        ("degrade in.png --blur auto", "auto"),
        ("degrade in.png --radial-lines 9 -o k.png", ".npz"),
        ("degrade in.png --scheduler=", "tcp://HOST:8786"),
        ("degrade phantom:huge", "size"),
        ("kernel", "--from"),
        ("kernel auto", "--from"),
        ("kernel A:3 -o k.jpg", ".txt"),
        ("kernel --from in.png -o in.png --overwrite", "replace the image"),
        ("presets nonesuch", "unknown"),
    ],
)
def test_wrong_usage_exits_2_before_any_work(cli, photo, line, words):
    photo("in.png")
    photo("truth.png")
    done = cli(*line.split(), status=2)
    assert words in done.stderr
    assert (done.stderr.count("\n"), done.stdout) == (1, "")
    assert sorted(os.listdir()) == ["in.png", "truth.png"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lost.png", "lost.png does not exist"),
        ("empty.png", "empty.png is empty"),
        ("cut.png", "cut.png is a damaged"),
        ("text.png", "text.png is not an image"),
        ("*.jpg", "matches no file"),
        ("in.png --max-pixels 100", "--max-pixels"),
        ("in.png --crop 40,40,20,20", "not inside"),
        ("in.png -o text.png", "--overwrite"),
        ("in.png -o in.png", "--overwrite"),
        ("in.png -o text.png/out.png", "is a file"),
        ("in.png --depth float", "--format tif"),
        ("in.png --reference small.png", "same size"),
        ("in.png --reference lost.png", "lost.png"),
        ("in.png --report old.csv", "--overwrite"),
    ],
)
def test_bad_input_exits_1_before_the_solve(cli, photo, unsolvable, line, words):
    photo("in.png")
    photo("small.png", 9)
    for name, content in (("empty.png", b""), ("cut.png", Path("in.png").read_bytes()[:200]), ("text.png", b"hello")):
        Path(name).write_bytes(content)
    Path("old.csv").touch()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    unsolvable(AssertionError("the solve began"))
    done = cli("deblur", *line.split(), *QUICK, status=1)
    assert words in done.stderr
    assert (done.stderr.count("\n"), done.stdout) == (1, "")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("error", "words"), [(MemoryError(), "memory"), (KeyError("oops"), "fault in tvrestore")])
def test_any_failure_is_one_line_and_a_line_of_json(cli, photo, unsolvable, error, words):
    photo("in.png")
    unsolvable(error)
    done = cli("deblur", "in.png", *QUICK, "--json", status=1)
    [line] = done.lines
    assert (line["status"], line["output"]) == ("failed", None)
    assert done.stderr == f"error: {line['error']}\n"
    assert line["error"].startswith("in.png: ")
    assert words in line["error"]


def test_verbose_shows_where_an_unexpected_failure_came_from(photo, unsolvable, capsys):
    photo("in.png")
    unsolvable(KeyError("oops"))
    assert main(["deblur", "in.png", *QUICK, "-v"], standalone_mode=False) == 1
    assert "Traceback" in capsys.readouterr().err


def test_ctrl_c_is_not_lost_in_a_finaliser(cli, photo, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def restore(*arguments, **keywords):
        Interrupted()
        time.sleep(30)

    photo("in.png")
    monkeypatch.setattr(restoring, "restore", restore)
    assert cli("deblur", "in.png", *QUICK, status=130).stderr == "interrupted\n"


def test_the_input_is_replaced_only_when_named_with_overwrite(cli, photo):
    pixels = photo("in.png")
    cli("deblur", "in.png", *QUICK, "--overwrite")
    assert np.array_equal(read_image("in.png"), pixels)
    cli("deblur", "in.png", *QUICK, "--overwrite", "-o", "in.png")
    assert np.array_equal(read_image("in.png"), read_image("in.restored.png"))


def test_a_full_disk_leaves_no_partial_output(tvrestore, workdir):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    write_image("in.png", np.full((99, 99), 128, np.uint8))
    quiet_cache = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = tvrestore("degrade", "in.png", "--noise", 0.05, status=1, preexec_fn=limit, env=quiet_cache)
    assert "cannot write in.degraded.png: the disk is full" in done.stderr
    assert os.listdir() == ["in.png"]


def test_control_characters_in_a_name_do_not_reach_the_terminal(cli):
    assert "\\x1b[2J.png" in cli("degrade", "\x1b[2J.png", status=1).stderr


def test_a_kernel_that_fails_has_its_line_of_json(cli):
    [line] = cli("kernel", "--from", "lost.png", "--json", status=1).lines
    assert (line["input"], line["status"]) == ("lost.png", "failed")
