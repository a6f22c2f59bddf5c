"""Help, listings, completion, start-up, and what a terminal gets."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvcli
from tvcli.cli import main
from tvcli.files.presets import preset_names
from tvcli.options import DEGRADING, HANDLING, RESTORING, Region
from tvcli.solvers.registry import MODELS, SOLVERS


def modules_after(*lines):
    script = "import sys; from tvcli.cli import main\n"
    script += "".join(f"assert not main({line.split()}, standalone_mode=False)\n" for line in lines)
    done = subprocess.run([sys.executable, "-c", f"{script}print(*sys.modules)"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_listings_import_no_numpy():
    loaded = modules_after("--help", "--version", "solvers", "presets", *(f"{name} --help" for name in main.commands))
    assert "click" in loaded
    assert "numpy" not in loaded


def test_one_small_file_loads_nothing_that_it_does_not_use(photo):
    photo("in.png")
    loaded = modules_after("deblur in.png --blur A:3 --model tvl2 --max-iter 2")
    assert "numpy" in loaded
    assert not loaded & {
        "dask",
        "distributed",
        "jinja2",
        "rich",
        "tvcli.batch.executors.pool",
        "multiprocessing.pool",
        "numba",
    }


def test_version(cli):
    assert cli("--version").stdout == f"tvrestore {tvcli.__version__}\n"


@pytest.mark.parametrize(("command", "table"), [("deblur", RESTORING), ("inpaint", RESTORING), ("degrade", DEGRADING)])
def test_help_has_every_option_and_the_grammar(cli, command, table):
    text = cli(command, "--help").stdout
    assert all(option.flag in text for option in (*table.values(), *HANDLING.values()) if option.name != "origin")
    assert all(part in text for part in ("Output:", "M(length,degrees)", "poisson(200)", f"tvrestore {command} "))


@pytest.mark.parametrize("command", [name for name in main.commands if name not in ("solvers", "presets")])
def test_help_starts_with_a_few_everyday_options_and_repeats_none(cli, command):
    text = cli(command, "--help").stdout
    sections = re.findall(r"^(\w[\w ]*):\n(.*?)\n\n", text, re.M | re.S)
    first, short = sections[1][1], cli(command, "-h", env={"COLUMNS": "80"}).stdout
    everyday, listed = (re.findall(r"^  (?:-\w, )?(--[\w-]+)", part, re.M) for part in (first, text))
    assert [heading for heading, _ in sections[:2]] == ["Examples", "Everyday options"]
    assert re.findall(r"^  (?:-\w, )?(--[\w-]+)", short, re.M) == everyday
    assert short.index("Examples:") < short.index("Everyday options:")
    assert len(short.splitlines()) < 24
    assert 3 <= len(everyday) <= 8
    assert not {"--mu", "--solver", "--scheduler"} & set(everyday)
    assert len(listed) == len(set(listed))


def test_help_fits_a_narrow_terminal(cli):
    lines = cli("deblur", "--help", env={"COLUMNS": "48"}).stdout.splitlines()
    assert max(len(line) for line in lines if not line.startswith("  tvrestore ")) <= 48


def test_solvers_and_presets_list_what_there_is(cli):
    listed = {line.split()[0] for line in cli("solvers").stdout.splitlines() if line}
    assert listed >= {*SOLVERS, *MODELS}
    assert [line["name"] for line in cli("solvers", "--json").lines] == list(SOLVERS)
    names = re.findall(r"^  (\S+)", cli("presets").stdout, re.M)
    assert (names[0], sorted(names)) == ("portrait", preset_names())


def test_a_printed_preset_is_a_preset(cli):
    name = preset_names()[0]
    Path("mine.toml").write_text(cli("presets", name).stdout, "utf-8")
    [shipped], [mine] = (cli("presets", which, "--json").lines for which in (name, "mine.toml"))
    assert mine["settings"] == shipped["settings"] != {}


@pytest.mark.parametrize("line", ["overwrite = true", 'scheduler = "tcp://127.0.0.1:1"', 'recursive = "yes"'])
def test_a_preset_cannot_replace_files_or_name_a_cluster(cli, line):
    Path("p.toml").write_text(line)
    assert line.split()[0] in cli("degrade", "in.png", "--preset", "p.toml", status=2).stderr


@pytest.mark.parametrize(
    ("typed", "offer"),
    [
        ("deb", "deblur"),
        ("deblur --solver ft", "ftvd"),
        ("deblur --solver adm,cs", "adm,csalsa"),
        ("deblur --model tvk", "tvkl"),
        (f"degrade --preset {preset_names()[0][:2]}", preset_names()[0]),
        (f"presets {preset_names()[0][:2]}", preset_names()[0]),
    ],
)
def test_completion(cli, typed, offer):
    shell = {"_TVRESTORE_COMPLETE": "bash_complete", "COMP_WORDS": f"tvrestore {typed}"}
    assert f"plain,{offer}" in cli(env=shell | {"COMP_CWORD": str(len(typed.split()))}).stdout.split()


def on_a_terminal(start, *arguments, **variables):
    """Return what a terminal on standard error gets, and standard output."""
    ours, theirs = pty.openpty()
    process = start(*arguments, stderr=theirs, env=os.environ | {"TERM": "xterm-256color"} | variables)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", 0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    return shown, process.communicate()[0]


def test_narrow_progress_keeps_the_end_of_a_long_name(start, photo):
    photo(name := "a-long-name-that-every-scan-starts-with-0042.png")
    shown, _ = on_a_terminal(start, "denoise", name, COLUMNS="60")
    assert "…rts-with-0042.png".encode() in shown


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_a_terminal_gets_progress_and_a_pipe_gets_results(start, photo, no_colour):
    photo("[red]a.png")
    shown, output = on_a_terminal(
        start, "degrade", "[red]a.png", "lost.png", "--jobs", 1, NO_COLOR=no_colour, COLUMNS="80"
    )
    assert output == "[red]a.png -> [red]a.degraded.png\n"
    assert b"1 of 2 files" in shown
    assert b"[red]a.png" in shown
    assert (b"\x1b[31m" in shown or b"\x1b[38;" in shown) == (not no_colour)


@settings(max_examples=60)
@given(st.lists(st.integers(-2, 9999), max_size=5), st.text("01,. -e%/x", max_size=12))
def test_a_region_is_four_whole_numbers(numbers, text):
    good = len(numbers) == 4 and min(numbers) >= 0 and min(numbers[2:]) > 0
    assert Region().read(", ".join(map(str, numbers))) == Region().read(numbers) == (tuple(numbers) if good else None)
    assert Region().read(text) is None or text.count(",") == 3
