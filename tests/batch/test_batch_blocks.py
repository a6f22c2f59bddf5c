"""Volumes that go from store to store in blocks, which are made small here."""

import threading
from pathlib import Path

import dask.array
import numpy as np
import pytest
import specimens
import tifffile
import zarr
from helpers import error
from test_batch_cluster import dask as cluster  # noqa: F401

import tvcli
from tvcli.core.specs import parse_blur
from tvcli.restore import in_store

BLUR = "G3(1.2,1.2)"
TRUTH, STACK = specimens.observed(specimens.cells, (12, 120, 132), parse_blur(BLUR).kernel.taps, 400, 0)
QUICK = ("--blur", BLUR, "--max-iter", 4, "--set", "network=off")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, cli):
    monkeypatch.setattr(in_store, "BLOCK_VOXELS", 170_000)
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata={"axes": "ZYX"})
    cli("degrade", "a.tif", "-o", "a.zarr")


def values(name):
    return zarr.open(name)["0"][...]


@pytest.mark.parametrize("arguments", [("deblur", "--blur", BLUR), ("denoise",), ("deblur", "--blur", "G(1.2)")])
def test_the_result_is_as_good_as_that_of_the_whole(cli, arguments):
    whole, in_blocks = (
        cli(*arguments, name, "--max-pixels", limit, "--json").lines[0]
        for name, limit in (("a.tif", 1e9), ("a.zarr", 9))
    )
    assert error(TRUTH, values("a.restored.zarr")) < error(TRUTH, tifffile.imread("a.restored.tif")) + 0.15
    assert not np.array_equal(values("a.restored.zarr"), tifffile.imread("a.restored.tif"))
    for key in ("kind", "blur", "model"):
        assert in_blocks["settings"][key] == whole["settings"][key]
    assert (in_blocks["check"] or {}).get("passed") == (whole["check"] or {}).get("passed")


def test_channels_times_crop_calibration_and_depth_carry_through(cli):
    response = np.float32(np.linspace(0.5, 1.5, 132) * np.ones((120, 1)))
    stacks = np.stack([[STACK[:3], 2 * STACK[3:6]], [STACK[6:9], 3 * STACK[9:]]])
    zarr.save_array("b.zarr", np.float32(stacks * response + 7))
    tifffile.imwrite("flat.tif", response)
    options = (
        "--model",
        "tvl2",
        "--mu",
        1e9,
        "--max-iter",
        2,
        "--dark",
        7,
        "--flat",
        "flat.tif",
        "--crop",
        "2,4,128,112",
    )
    cli("denoise", "b.zarr", *options, "--report", "r.html")
    assert np.allclose(values("b.restored.zarr"), stacks[..., 4:116, 2:130], atol=0.1)
    assert "data:image" in Path("r.html").read_text()
    cli("denoise", "a.zarr", *options[:6], "--depth", "float")
    assert np.allclose(values("a.restored.zarr"), STACK / 65535, atol=1e-6)


def test_blank_blocks_stay_blank_and_holes_are_filled(cli):
    zarr.open("a.zarr")["0"][:, :, 44:] = 0
    holes = np.zeros(STACK.shape[1:], bool)
    holes[58:61, 10:30] = True
    tvcli.write_image("holes.png", holes)
    zarr.open("a.zarr")["0"][:, 58:61, 10:30] = 9000
    assert "padding" in cli("inpaint", "a.zarr", *QUICK, "--mask", "holes.png").stderr
    assert not values("a.restored.zarr")[..., 44:].any()
    assert values("a.restored.zarr").max() < 2 * STACK.max()


def test_an_interrupted_run_leaves_no_store_and_resumes(cli, monkeypatch):
    solved, restored = [], in_store.Block._restored

    def counted(task, *arguments):
        if len(solved) == limit:
            raise KeyboardInterrupt
        solved.append(task.path.name)
        return restored(task, *arguments)

    monkeypatch.setattr(in_store.Block, "_restored", counted)
    limit = None
    cli("deblur", "a.zarr", *QUICK, "-o", "whole.zarr")
    every, solved, limit = solved, [], 2
    cli("deblur", "a.zarr", *QUICK, "-o", "b.zarr", status=130)
    assert not Path("b.zarr").exists()
    assert not list(Path().glob(".*/**/zarr.json"))
    # A crash has spoilt the first block.
    next(Path().glob(".*/blocks/0-0-0-0-0.npy")).write_bytes(b"\x93NUMPY")
    solved, limit = [], None
    cli("deblur", "a.zarr", *QUICK, "-o", "b.zarr", "--skip-existing")
    assert solved == [every[0], *every[2:]]
    assert np.array_equal(values("b.zarr"), values("whole.zarr"))
    assert cli("deblur", "a.zarr", *QUICK, "-o", "b.zarr", "--skip-existing", "--json").lines[0]["status"] == "skipped"
    assert not list(Path().glob(".*"))

    solved, limit = [], 2
    cli("deblur", "a.zarr", *QUICK, "-o", "c.zarr", status=130)
    solved, limit = [], None
    cli("deblur", "a.zarr", *QUICK, "--smooth", 2, "-o", "c.zarr", "--skip-existing")
    assert solved == every


def test_what_needs_the_whole_image_is_refused(cli):
    assert "in blocks" in cli("deblur", "a.zarr", *QUICK, "--boundary", "periodic", status=2).stderr
    assert ".ome.zarr" in cli("deblur", "a.zarr", *QUICK, "-o", "b.tif", "--max-pixels", 9, status=1).stderr


def test_two_workers_give_the_same_pixels_though_one_is_killed(cli, cluster, until):  # noqa: F811
    from distributed import Client

    cli("deblur", "a.zarr", *QUICK, "-o", "here.zarr")
    head = cluster()
    nodes = [head.worker("--nthreads", 1, "--no-nanny", "--name", name) for name in "ab"]
    with Client(head.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        victim = next(key for key, worker in client.scheduler_info()["workers"].items() if worker["name"] == "a")
        nodes[0].suspend()  # so that it still holds its block when it is killed
        killer = threading.Thread(target=lambda: until(lambda: client.processing()[victim]) and nodes[0].kill())
        killer.start()
        cli("deblur", "a.zarr", *QUICK, "-o", "there.zarr", "--scheduler", head.address)
        killer.join()
    assert nodes[0].wait(10) == -9
    assert np.array_equal(values("there.zarr"), values("here.zarr"))


def test_the_api_reads_dask_and_zarr_arrays_by_blocks(cli):
    cli("deblur", "a.zarr", *QUICK)
    read = []

    class Watched:
        shape, dtype, ndim, size, chunks = STACK.shape, STACK.dtype, 3, STACK.size, (4, 32, 32)

        def __getitem__(self, window):
            read.append(STACK[window].size)
            return STACK[window]

    for array in (zarr.open("a.zarr")["0"], dask.array.from_array(STACK, 50)):
        assert np.array_equal(
            tvcli.deblur(array, BLUR, max_iter=4, set={"network": "off"}).image, values("a.restored.zarr")
        )
    tvcli.deblur(Watched(), BLUR, max_iter=1, set={"network": "off"})
    assert max(read) < STACK.size
