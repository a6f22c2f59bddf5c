"""`--scheduler`, on a Dask cluster that the test starts on loopback."""

import json
import os
import pickle
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tvcli import read_image
from tvcli.batch.executors import parcels, scheduler
from tvcli.batch.jobs import Batch, Job
from tvcli.errors import InputError

SETTINGS = ("--blur", "G:5,1", "--model", "tvl2", "--noise", "0.01", "--tol", "0", "--max-iter", "40", "--depth", "16")


# Loaded into a worker. `fatal.png` kills it once another file has begun, and that file first waits for this.
FATAL = """
import os, time
from tvcli.batch.executors import parcels

def perform(job, threads, real=parcels.perform):
    if job.source.name == "fatal.png":
        while not os.path.exists("begun"):
            time.sleep(0.01)
        os._exit(1)
    if not os.path.exists("begun"):
        os.mkdir("begun")
        time.sleep(600)
    return real(job, threads)

parcels.perform = perform
"""


@pytest.fixture
def dask(start, until, workdir):
    """Start a scheduler, in another working folder. `worker` starts a worker for it."""
    pytest.importorskip("distributed")

    def launch(part, *arguments, **variables):
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        program = [sys.executable, "-m", f"distributed.cli.dask_{part}", "--scheduler-file", str(found)]
        options = {"cwd": "elsewhere", "stderr": subprocess.DEVNULL, "env": os.environ | variables}
        return start(*arguments, *loopback, program=program, **options)

    def begin(**variables):
        process = launch("scheduler", "--port", 0, **variables)
        address = json.loads(until(lambda: found.exists() and found.read_text()))["address"]
        return SimpleNamespace(process=process, address=address, worker=partial(launch, "worker"))

    os.mkdir("elsewhere")
    found = workdir / "scheduler.json"
    return begin


def test_every_file_arrives_though_a_worker_is_killed(dask, start, until, cli, photo):
    distributed = pytest.importorskip("distributed")
    head = dask()
    nodes = [head.worker("--nthreads", 1, "--no-nanny", "--name", name) for name in "ab"]
    names = [f"{number}.png" for number in range(8)]
    for shift, name in enumerate(names):
        photo(f"in/{name}", shift=shift)
        cli("deblur", f"in/{name}", *SETTINGS, "-o", "local/")
    Path("in/bad.png").write_text("no")
    address = head.address
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        victim = next(key for key, worker in client.scheduler_info()["workers"].items() if worker["name"] == "a")
        nodes[0].suspend()  # so that it still holds its file when it is killed
        run = start("deblur", "in", *SETTINGS, "-o", "out", "--scheduler", address, "--json")
        until(lambda: client.processing()[victim] and Path("out").exists())
        nodes[0].kill()
    printed, errors = run.communicate(timeout=120)
    lines = [json.loads(line) for line in printed.splitlines()]
    assert [line["output"] for line in lines] == [*(f"out/{name}" for name in names), None], errors
    assert lines[-1]["error"].startswith("in/bad.png is not an image")
    assert run.returncode == 1
    assert all(np.array_equal(read_image(f"out/{name}"), read_image(f"local/{name}")) for name in names)
    assert "--overwrite" in cli("deblur", "in/0.png", *SETTINGS, "-o", "out", "--scheduler", address, status=1).stderr


def test_a_file_that_kills_its_worker_fails_alone(dask, cli, photo):
    photo("in/fatal.png")
    photo("in/innocent.png")
    Path("elsewhere/fatal.py").write_text(FATAL)
    head = dask(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    head.worker("--nthreads", 2, "--preload", "fatal.py")
    fatal, innocent = cli("degrade", "in", "-o", "out", "--scheduler", head.address, "--json", status=1).lines
    assert "killed every worker" in fatal["error"]
    assert innocent["status"] == "done"


@pytest.mark.parametrize(("mishap", "cause"), [("kill", "has gone"), ("suspend", "has not answered")])
def test_a_scheduler_that_is_lost_during_a_run_is_named(dask, cli, photo, monkeypatch, mishap, cause):
    photo("a.png")
    head = dask()

    def observe(*arguments):
        monkeypatch.setattr(scheduler, "_WARN_SECONDS", 0.3)
        monkeypatch.setattr(scheduler, "_GIVE_UP_SECONDS", 1 if mishap == "suspend" else 60)
        monkeypatch.setattr(scheduler, "_CONNECT_SECONDS", 0.1)
        getattr(head.process, mishap)()

    monkeypatch.setattr("tvcli.cli.display.progress.Display.observe", observe)
    *warnings, error = cli("degrade", "a.png", "--scheduler", head.address, status=1).stderr.splitlines()
    assert error.startswith(f"error: the scheduler at {head.address} {cause}")
    assert all(line.endswith("still waiting") for line in warnings)
    assert warnings or mishap == "kill"


@pytest.mark.parametrize(
    ("worker", "warning", "ends"),
    [
        (None, "has no workers", True),
        ({"status": "paused"}, "paused for lack of memory", True),
        ({}, "take no files", True),
        ({"last_seen": 0}, "no answer from 1 of the 1 workers", False),
        ({"status": "paused", "metrics": {"task_counts": {"executing": 1}}}, "the workers are busy", False),
    ],
)
def test_a_cluster_that_stands_still_says_why(monkeypatch, worker, warning, ends):
    def identity(call):
        usual = {"nthreads": 1, "status": "running", "last_seen": now, "metrics": {}}
        return {"workers": {} if worker is None else {"tcp://w:1": usual | worker}}

    now, said, error = 0, [], ""
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: now))
    line = scheduler.Scheduler("tcp://head:1", said.append)
    line.client = SimpleNamespace(sync=identity, scheduler=SimpleNamespace(identity=None))
    try:
        while (now := now + 5) < 900:
            line.threads()
    except InputError as raised:
        error = str(raised)
    assert 1 <= len(said) <= 5
    assert all(warning in text for text in said)
    assert (warning in error) == ends


def test_a_parcel_names_no_module_that_other_pythons_lack():
    job = Job(Batch("inpaint", [], mask=Path("mask.png")), Path("a.png"), Path("out/a.png"))
    assert b"pathlib" not in parcels.packed(job)
    assert pickle.loads(parcels.packed(job)) == job


def test_a_worker_says_why_it_cannot_take_a_job(workdir, monkeypatch):
    Path("a.png").touch()
    errand = parcels.packed(parcels.Errand(Job(Batch("degrade", []), Path("a.png"))))
    Path("a.png").unlink()
    assert "cannot see a.png" in pickle.loads(pickle.loads(errand))
    monkeypatch.setattr("tvcli.__version__", "0.0")
    assert "a worker has tvrestore 0.0" in pickle.loads(pickle.loads(errand))


def test_only_a_missing_tvrestore_gets_the_advice_to_install_it(dask, cli, photo):
    photo("a.png")
    head = dask()
    head.worker("--no-nanny", "--preload", "import sys; sys.modules['tvcli'] = None")
    assert "a worker lacks tvrestore" in cli("degrade", "a.png", "--scheduler", head.address, status=1).stderr
    assert "Dask failed (TypeError: odd)" in scheduler.Scheduler(head.address, print).explained(TypeError("odd"))


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler_is_one_clear_error(cli, photo, monkeypatch, listening):
    pytest.importorskip("distributed")
    photo("in.png")
    monkeypatch.setattr(scheduler, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        if not listening:
            server.close()
        [message] = cli("degrade", "in.png", "--scheduler", address, status=1).stderr.splitlines()
    assert f"no Dask scheduler answers at {address}" in message


def test_a_missing_extra_gives_the_install_command(cli, photo, monkeypatch):
    photo("in.png")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert " 'distributed>=" in cli("degrade", "in.png", "--scheduler", "tcp://127.0.0.1:0", status=1).stderr
