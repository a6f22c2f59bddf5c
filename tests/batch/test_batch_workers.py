"""Worker processes: equal results, and what happens when they or their parent are stopped."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from tvcli import read_image
from tvcli.batch.outputs import discard_unfinished

SETTINGS = ("--blur", "G:5,1", "--model", "tvl2", "--noise", "0.01", "--tol", "0", "--max-iter")
ENDLESS = (*SETTINGS, "1000000000")
# A moment on a small picture, and minutes on a `large` one.
LONG = (*SETTINGS, "3000")


def large(name):
    """Save a picture that takes seconds even to degrade."""
    Image.fromarray(np.tile(np.arange(250, dtype=np.uint8), (9000, 36))).save(name)


def workers(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


def is_solving(process):
    return process.cpu_times().user > 0.7


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_results_do_not_depend_on_the_number_of_jobs(cli, photo):
    for shift in range(3):
        photo(f"in/{shift}.png", shift=shift)
        cli("deblur", f"in/{shift}.png", *SETTINGS, 5, "--depth", 16, "-o", "alone/")
    lines = cli("deblur", "in", *SETTINGS, 5, "--depth", 16, "-o", "pool", "--jobs", 2, "--json").lines
    assert [line["output"] for line in lines] == ["pool/0.png", "pool/1.png", "pool/2.png"]
    assert all(np.array_equal(read_image(f"alone/{n}.png"), read_image(f"pool/{n}.png")) for n in range(3))


def test_a_killed_worker_fails_its_file_alone(start, until, photo):
    large("a.png")
    photo("b.png")
    process = start("deblur", ".", *LONG, "--jobs", 1, "-o", "out")
    until(lambda: workers(process))[0].kill()
    errors = process.communicate()[1]
    assert process.returncode == 1
    assert "a.png: its worker was killed" in errors
    assert os.listdir("out") == ["b.png"]


@pytest.mark.parametrize(
    ("files", "stop"),
    [
        (1, lambda process: process.terminate()),
        (2, lambda process: os.killpg(process.pid, signal.SIGINT)),
        (2, lambda process: process.terminate()),
    ],
    ids=["SIGTERM alone", "Ctrl-C", "SIGTERM"],
)
def test_an_interrupted_run_leaves_nothing_behind(start, until, photo, files, stop):
    for number in range(files):
        photo(f"{number}.png")
    process = start("deblur", ".", *ENDLESS, "--jobs", 2, "--report", "r.html", "-q")
    until(lambda: any(map(is_solving, workers(process) if files > 1 else [process])))
    children = process.children()
    stop(process)
    assert process.communicate(timeout=60) == ("", "interrupted\n")
    assert process.returncode == 130
    until(lambda: all(map(is_gone, children)))
    assert len(os.listdir()) == files


@pytest.mark.parametrize("line", [("denoise", "a.png"), ("kernel", "--from", "a.png")])
@pytest.mark.parametrize(
    ("cause", "status", "message"), [(KeyboardInterrupt, 130, "interrupted"), (ValueError, 1, "fault in tvrestore")]
)
def test_an_interrupt_inside_compiled_code_is_no_fault(cli, photo, monkeypatch, line, cause, status, message):
    def wrapped(*arguments, **options):
        raise SystemError("returned a result with an exception set") from cause()

    photo("a.png")
    for step in ("pipeline.measure_blur", "measurement.estimate_kernel"):
        monkeypatch.setattr(f"tvcli.restore.{step}", wrapped)
    assert message in cli(*line, status=status).stderr


def test_a_closed_pipe_ends_the_run(start, photo):
    photo("a.png")
    large("b.png")
    process = start("deblur", ".", *LONG, "--jobs", 1, "--json")
    process.stdout.close()
    assert process.stderr.read() == ""
    assert process.wait(60) == 130


def test_workers_die_with_a_killed_parent_and_the_run_resumes(start, until, cli, photo):
    photo("a.png")
    large("b.png")
    line = ("degrade", ".", "--noise", 0.01, "--jobs", 2, "-o", "out")
    process = start(*line)
    until(Path("out/a.png").exists)
    children, first = process.children(), Path("out/a.png").read_bytes()
    process.kill()
    assert len(children) >= 2
    until(lambda: all(map(is_gone, children)))
    photo("b.png")
    assert [entry["status"] for entry in cli(*line, "--skip-existing", "--json").lines] == ["skipped", "done"]
    assert Path("out/a.png").read_bytes() == first
    assert sorted(os.listdir("out")) == ["a.png", "a.png.tvrestore.json", "b.png", "b.png.tvrestore.json"]


def test_what_a_killed_process_had_written_is_removed(start, workdir):
    Path("out.png").write_text("the last run's")
    script = "from tvcli.files.atomic import *\nwith written(Path('out.png'), True): os._exit(0)"
    start("-c", script, program=[sys.executable]).wait()
    assert len(os.listdir()) == 2
    discard_unfinished(Path("out.png"))
    assert [path.read_text() for path in Path().iterdir()] == ["the last run's"]
