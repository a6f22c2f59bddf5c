"""`--scheduler`, on a Dask cluster that the test starts on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tvcli import read_image
from tvcli.batch.executors import cluster

SETTINGS = ("--blur", "G:5,1", "--model", "tvl2", "--noise", "0.01", "--tol", "0", "--max-iter", "40", "--depth", "16")


def test_every_file_arrives_though_a_worker_is_killed(start, until, cli, photo, workdir):
    distributed = pytest.importorskip("distributed")

    def dask(part, *arguments):
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        program = [sys.executable, "-m", f"distributed.cli.dask_{part}"]
        return start(*arguments, *loopback, program=program, cwd="elsewhere", stderr=subprocess.DEVNULL)

    os.mkdir("elsewhere")
    found = workdir / "scheduler.json"
    dask("scheduler", "--port", 0, "--scheduler-file", found)
    nodes = [dask("worker", "--scheduler-file", found, "--nthreads", 1, "--no-nanny", "--name", name) for name in "ab"]
    names = [f"{number}.png" for number in range(8)]
    for shift, name in enumerate(names):
        photo(f"in/{name}", shift=shift)
        cli("deblur", f"in/{name}", *SETTINGS, "-o", "local/")
    Path("in/bad.png").write_text("no")
    address = json.loads(until(lambda: found.exists() and found.read_text()))["address"]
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


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler_is_one_clear_error(cli, photo, monkeypatch, listening):
    pytest.importorskip("distributed")
    photo("in.png")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        if not listening:
            server.close()
        [message] = cli("degrade", "in.png", "--scheduler", address, status=1).stderr.splitlines()
    assert f"no Dask scheduler answers at {address}" in message


def test_a_missing_extra_gives_the_install_command(cli, photo, monkeypatch):
    photo("in.png")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'distributed>=" in cli("degrade", "in.png", "--scheduler", "tcp://127.0.0.1:0", status=1).stderr
