"""Fixtures that run the command, each in an empty working folder."""

import json
import os
import signal
import subprocess
import sysconfig
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from hypothesis import settings
from PIL import Image

from tvcli.cli import main
from tvcli.cli.display.progress import FIRST_RUN

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

COMMAND = str(Path(sysconfig.get_path("scripts"), "tvrestore"))
CAMERA = Path(__file__).parent.parent / "sample_images" / "camera.png"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the run if a test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@dataclass
class Run:
    returncode: int
    stdout: str
    stderr: str

    def __post_init__(self):
        self.stderr = self.stderr.replace(f"{FIRST_RUN}\n", "")  # which depends on the tests that ran before

    @property
    def lines(self):
        """Standard output as strict JSON, line by line."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.stdout.splitlines()]

    def expecting(self, status):
        assert "Traceback" not in self.stderr, self.stderr
        assert self.returncode == status, self.stderr
        return self


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def tvrestore(workdir):
    """Run the installed command, and check its exit `status`. Other keywords go to `subprocess.run`."""

    def run(*arguments, status=0, **options):
        done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
        return Run(done.returncode, done.stdout, done.stderr).expecting(status)

    return run


@pytest.fixture
def cli(workdir):
    """Like `tvrestore`, but in this process, which saves its start."""

    def run(*arguments, status=0, **options):
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
        return Run(done.exit_code, done.stdout, done.stderr).expecting(status)

    return run


@pytest.fixture
def start(workdir):
    """Start a program, by default the command, in a process group of its own that ends with the test."""
    started = []
    # Tests that run in a shell's background ignore Ctrl-C, and the program would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def launch(*arguments, program=(COMMAND,), **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(psutil.Popen([*program, *map(str, arguments)], start_new_session=True, **options))
        return started[-1]

    yield launch
    for process in started:
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, 9)


@pytest.fixture
def until():
    """Wait for a function to return something true, and return it."""

    def wait(condition):
        deadline = time.monotonic() + 120
        while not (value := condition()):
            assert time.monotonic() < deadline, "the awaited state never came"
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture
def photo(workdir):
    """Save a small 8-bit part of a photograph, and return its pixels. Each `shift` gives another part."""
    with Image.open(CAMERA) as image:
        camera = np.asarray(image)

    def save(name, size=48, shift=0):
        pixels = camera[110 + shift :, 220:][:size, :size]
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name, format=None if Path(name).suffix else "png")
        return pixels

    return save
