"""Standard input and output, named pipes and process substitution, through a shell."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tvcli

QUICK = "--model tvl2 --mu 20 --max-iter 3"


@pytest.fixture
def shell(photo, workdir):
    """Run a line beside in.png, and check that no temporary file is named or left."""
    photo("in.png")
    (spool := workdir / "spool").mkdir()
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "TMPDIR": str(spool)}

    def run(line, status=0, **options):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | options
        words = ["bash", "-o", "pipefail", "-c", line]
        done = subprocess.run(words, stderr=subprocess.PIPE, env=variables, timeout=120, **options)
        said = done.stderr.decode()
        assert done.returncode == status, said
        assert not [word for word in ("Traceback", "Exception", str(spool)) if word in said], said
        assert not [*spool.iterdir(), *workdir.glob("-*")]
        return done.stdout, said

    return run


def test_a_pipe_gives_the_bytes_of_a_file_and_all_else_goes_to_standard_error(shell, cli):
    cli("denoise", "in.png", *QUICK.split(), "-o", "twin.png")
    picture, said = shell(f"cat in.png | tvrestore denoise - -o - {QUICK}")
    assert picture == Path("twin.png").read_bytes()
    assert said.startswith("standard input -> standard output\n")


def test_json_and_reports_name_the_streams_as_given(shell):
    picture, said = shell(f"tvrestore denoise - -o - --format tif --json --report r.json {QUICK} < in.png")
    assert picture.startswith(b"II*")
    assert [json.loads(said.splitlines()[0])[key] for key in ("input", "output")] == ["-", "-"]
    assert "spool" not in Path("r.json").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "cat in.png | tvrestore degrade /dev/stdin -o out.png",
        "tvrestore degrade <(cat in.png) -o /dev/stdout > out.png",
        "tvrestore degrade - -o >(cat > out.png) < in.png; wait $!",
        "mkfifo a b.pipe; cat in.png > a & cat b.pipe > out.png & tvrestore degrade a -o b.pipe && wait",
        "cp in.png ./-; tvrestore degrade ./- -o out.png && rm ./-",
    ],
)
def test_every_kind_of_stream_works(shell, line):
    shell(line)
    assert np.array_equal(tvcli.read_image("out.png"), tvcli.read_image("in.png"))


def test_a_stream_joins_files_in_a_folder_run(shell, photo):
    photo("other.jpg")
    shell("tvrestore degrade in.png - -o out < other.jpg")
    assert sorted(os.listdir("out")) == ["in.png", "stdin.jpg"]


def test_masks_kernels_references_and_presets_may_be_streams(shell):
    tvcli.write_image("mask.png", np.eye(48, dtype=bool))
    given = "--mask - --blur <(echo 1 2 1) --reference <(cat in.png) --preset <(echo max_iter = 2)"
    line, _ = shell(f"tvrestore inpaint in.png {given} --model tvl2 --mu 20 --json < mask.png")
    assert json.loads(line)["iterations"] == 2
    assert json.loads(line)["settings"]["blur"].startswith("/dev/fd/")
    assert b"standard input: SNR" in shell("tvrestore compare in.png - < in.restored.png")[0]


def test_kspace_and_kernels_go_down_pipes(shell):
    _, said = shell(
        "tvrestore degrade phantom:32 --radial-lines 20 -o - | tvrestore reconstruct - --max-iter 3 -o - > k"
    )
    assert tvcli.read_image("k").shape == (32, 32)
    assert "no record" in said
    table, _ = shell("tvrestore kernel A:2 -o - --format npy | tvrestore kernel - -o -")
    assert table == b"0.25 0.25\n0.25 0.25\n"


def test_the_record_of_a_stream_names_no_original(shell):
    shell("tvrestore degrade - --noise 0.1 -o out.png < in.png")
    assert json.loads(Path("out.png.tvrestore.json").read_text())["original"] is None


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("tvrestore degrade - -o -", 1, "standard input is empty; check the command that writes it"),
        ("head -c 300 in.png | tvrestore degrade - -o -", 1, "standard input is a damaged or truncated PNG"),
        ("tvrestore degrade - -o - < <(yes)", 1, "standard input is not an image"),
        ("tvrestore degrade - < in.png", 2, "give -o FILE, or -o -"),
        ("tvrestore degrade - -o out.png <&-", 2, "standard input, which is closed"),
        ("tvrestore degrade in.png -o - >&-", 2, "standard output is closed"),
        ("tvrestore compare - /dev/stdin < in.png", 2, "only once"),
        ("tvrestore denoise in.png --solver adm,ftvd -o -", 2, "takes one picture, and this run makes 2"),
        ("tvrestore degrade in.png -o - --scheduler unused", 2, "cannot reach a pipe"),
        ("tvrestore degrade in.png -o - --format jpg --depth 16", 1, "cannot write standard output: JPEG"),
        ("mkdir d; mkfifo d/a.png; tvrestore degrade d", 1, "a.png is a pipe"),
        ("tvrestore kernel A:2 -o k.txt --format png", 2, "--format is for"),
    ],
)
def test_what_cannot_work_gets_its_true_cause_and_sends_nothing(shell, line, status, cause):
    sent, said = shell(line, status)
    assert cause in said
    assert (sent, said.count("\n")) == (b"", 1)


def test_a_terminal_neither_gets_nor_gives_a_picture(shell):
    ours, theirs = pty.openpty()
    with open(ours, "rb"), open(theirs, "wb"):
        assert "to the terminal" in shell("tvrestore degrade in.png -o -", 2, stdout=theirs)[1]
        assert "is the terminal" in shell("tvrestore degrade - -o out.png", 2, stdin=theirs)[1]


def test_a_closed_pipe_is_one_error(shell):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb"):
        [line] = shell("tvrestore degrade in.png -o -", 1, stdout=writing)[1].splitlines()
    assert "its reader closed it" in line
