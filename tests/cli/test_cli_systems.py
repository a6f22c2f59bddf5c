"""What differs between systems and between ways of starting the command. These tests run on Windows too."""

import os
import subprocess
import sys
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import click.core
import pytest

from tvcli.batch import places
from tvcli.batch.executors import pool
from tvcli.cli import main, program
from tvcli.cli.display.progress import FIRST_RUN, Display
from tvcli.core.runtime.engine import COMPILING

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such state")


@pytest.fixture
def as_on_windows(workdir, monkeypatch):
    """Run the command from `sys.argv`, where click and the entry point take the system for Windows."""
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tvrestore", *arguments])
        monkeypatch.setattr(program, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))
        assert not main(standalone_mode=False)

    return run


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.png"))


def test_patterns_mean_the_same_on_windows(as_on_windows, photo, workdir, monkeypatch):
    for name in ("scan[1].png", "scan1.png", "home/mon/x.png", "home/tue/x.png"):
        photo(name)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(workdir / "home"))
    as_on_windows("degrade", "scan[1].png", "-o", "one/")
    as_on_windows("degrade", "~/**/*.png", "-o", "all/")
    assert (files("one"), files("all")) == (["scan[1].png"], ["mon/x.png", "tue/x.png"])


def test_no_more_handles_are_waited_on_than_windows_allows(monkeypatch):
    def wait(lines, timeout):
        assert len(lines) <= 61
        assert timeout is not None
        return [line for line in lines if line in (3, 127)]

    monkeypatch.setattr(pool, "wait", wait)
    assert [worker.line for worker in pool._with_news([SimpleNamespace(line=n) for n in range(128)])] == [3, 127]


@pytest.fixture
def disk_without_case(workdir, monkeypatch):
    """Have `places` see a disk like a Mac's."""

    def stored(path):
        found = Path(Path(path).anchor)
        for part in Path(path).parts[1:]:
            names = {places._folded(Path(name)): name for name in (os.listdir(found) if found.is_dir() else ())}
            found /= names.get(places._folded(Path(part)), part)
        return found

    calls = {
        "realpath": os.path.realpath,
        "exists": lambda path: stored(path).exists(),
        "samefile": lambda one, other: stored(one).samefile(stored(other)),
    }
    monkeypatch.setattr(places, "os", SimpleNamespace(path=SimpleNamespace(**calls)))


@pytest.mark.parametrize("names", [("IMG.png", "img.png"), ("é.png", unicodedata.normalize("NFD", "é.png"))])
def test_outputs_that_the_disk_takes_for_one_are_refused(cli, photo, disk_without_case, names):
    photo(first := f"x/{names[0]}")
    photo(second := f"y/{names[1]}")
    assert "on this disk" in cli("degrade", first, second, "-o", "out", "--overwrite", status=2).stderr
    assert sorted(os.listdir()) == ["x", "y"]


def test_a_file_that_is_read_is_not_replaced_under_another_case(cli, photo, disk_without_case):
    photo("a.png")
    photo("truth.png")
    line = ("denoise", "a.png", "--reference", "truth.png", "-o", "TRUTH.png", "--overwrite")
    assert "which this run reads" in cli(*line, status=2).stderr


def test_the_output_folder_is_passed_over_under_another_case(cli, photo, disk_without_case):
    photo("in/a.png")
    photo("in/out/old.png")
    assert len(cli("degrade", "in", "-r", "-o", "in/OUT", "--json").lines) == 1


def test_names_that_differ_in_case_follow_the_real_disk(cli, photo):
    photo("x/IMG.png")
    photo("y/img.png")
    ignores_case = os.path.exists("x/img.png")
    cli("degrade", "x/IMG.png", "y/img.png", "-o", "out", "--jobs", 1, status=2 if ignores_case else 0)
    assert files("out") == ([] if ignores_case else ["IMG.png", "img.png"])


@pytest.mark.parametrize(
    "launcher", [("-m", "tvcli"), ("-E", "../launcher.py")], ids=["as a module", "as pipx starts it"]
)
def test_no_file_of_the_working_folder_is_run(photo, launcher):
    photo("work/in/a.png")
    photo("work/in/b.png")
    Path("launcher.py").write_text("from tvcli.cli import main\nif __name__ == '__main__': main()")
    for name in ("signal", "random", "socket", "pickle", "numpy", "click"):
        Path(f"work/{name}.py").write_text("raise SystemExit('a file of the working folder was run')")
    line = [sys.executable, *launcher, "degrade", "in", "-o", "out", "--jobs", "1"]
    assert subprocess.run(line, cwd="work", capture_output=True, text=True).stderr == "2 done\n"
    assert files("work/out") == ["a.png", "b.png"]


@posix_only
def test_a_run_needs_no_standard_streams(tvrestore, photo):
    photo("in/a.png")
    photo("in/b.png")
    tvrestore("degrade", "in", "-o", "out", "--jobs", 1, preexec_fn=lambda: os.closerange(0, 3))
    assert files("out") == ["a.png", "b.png"]


@posix_only
def test_a_deleted_working_folder_is_named(cli, workdir):
    workdir.rmdir()
    assert "the working folder has been deleted" in cli("degrade", "a.png", status=1).stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_named():
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "tvcli", "solvers"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"error: standard output: No space left on device\n")


@pytest.mark.parametrize(
    "text",
    ["set = " + "[" * 2000 + "]" * 2000, "[mu." + "a." * 990 + "b]", "[" + "a." * 5000 + "b]", "mu = " + "9" * 5000],
    ids=["arrays", "tables", "keys", "digits"],
)
def test_a_monstrous_preset_is_refused_by_name(cli, text):
    Path("odd.toml").write_text(text)
    assert cli("denoise", "a.png", "--preset", "odd.toml", status=2).stderr.startswith("error: odd.toml ")


@pytest.mark.parametrize(("quiet", "said"), [(False, f"{FIRST_RUN}\n"), (True, "")])
def test_compiling_is_mentioned_once_without_a_terminal(capsys, quiet, said):
    shown = Display(quiet)
    for number, stage in enumerate(["starting", COMPILING, "solving", COMPILING]):
        shown.observe(number, stage, 0)
    assert capsys.readouterr() == ("", said)
