"""Large images, cut into tiles that leave no seams."""

import math
from pathlib import Path

import numpy as np
import pytest
import specimens
from hypothesis import given
from hypothesis import strategies as st

import tvcli
from tvcli.core.domain import padded_side
from tvcli.core.kernels import Kernel
from tvcli.core.runtime import memory
from tvcli.core.runtime.threads import limited_to
from tvcli.errors import InputError
from tvcli.restore import capacity
from tvcli.restore.grid import Grid, everything
from tvcli.restore.methods import named
from tvcli.restore.plan import Footprint, Solved
from tvcli.restore.request import Request
from tvcli.solvers.poisson.problem import domain_for

CAMERA = tvcli.read_image(Path(__file__).parents[2] / "sample_images" / "camera.png")


def use_small_tiles(monkeypatch):
    monkeypatch.setattr(capacity, "UNTILED_PIXELS", 1)
    monkeypatch.setattr(capacity, "_TILE_SIDE", 256)
    monkeypatch.setattr(capacity, "_LEAST_OVERLAPS_A_SIDE", 4)


def tiles_of(grid):
    """Return the tiles, whose cores must cover the image once, and be as far inside their windows as the overlap."""
    tiles = [grid.tile(place) for place in grid]
    assert sum(math.prod(span.stop - span.start for span in tile.core) for tile in tiles) == math.prod(grid.size)
    for axis, (length, overlap) in enumerate(zip(grid.size, grid.overlaps, strict=True)):
        spans = sorted({(tile.core[axis].start, tile.core[axis].stop) for tile in tiles})
        assert [at for start, stop in spans for at in range(start, stop)] == list(range(length))
        for tile in tiles:
            core = tile.core[axis]
            assert tile.window[axis] == slice(max(core.start - overlap, 0), min(core.stop + overlap, length))
    return tiles


@given(st.integers(1100, 9000), st.integers(1000, 3000), st.integers(1, 100), st.sampled_from([0, 64]))
def test_tiles_cover_a_plane_once_and_overlap(rows, columns, reach, depth):
    footprint = Footprint(20, Kernel(np.ones((reach, reach))))
    grid = capacity.grid_for(footprint, Request.of("deblur", []), (rows, columns), depth)
    assert min(grid.overlaps) >= 16 + reach + 2 * depth
    for tile in tiles_of(grid):
        area = math.prod(padded_side(span.stop - span.start, reach) for span in tile.window)
        assert area <= max(960, 8 * grid.overlaps[0]) ** 2


@given(st.tuples(st.integers(1, 70), st.integers(1, 400), st.integers(1, 400)), st.integers(400_000, 4_000_000))
def test_blocks_cover_a_volume_once_within_their_room_and_are_joined_exactly(size, room):
    footprint = Footprint(8, Kernel(np.ones((9, 21, 21))), domain=domain_for)
    grid = capacity.grid_for(footprint, Request.of("deblur", []), size, most_voxels=room)
    assert min(grid.overlaps) >= 6
    for block in tiles_of(grid):
        assert math.prod(domain_for([span.stop - span.start for span in block.window], (9, 21, 21))) <= room
    whole, window = np.random.default_rng(0).random((*size, 1), np.float32), tuple(slice(n // 3, n) for n in size)
    grid.blend(window, lambda place: whole[grid.tile(place).kept], joined := np.empty_like(whole[window]))
    assert np.array_equal(joined, whole[window])


def test_no_core_crosses_the_border_of_a_region():
    grid = capacity.grid_for(Footprint(20, regions=(2, 3)), Request.of("deblur", []), (400, 6000))
    assert grid.cuts[0] == (0, 200, 400)
    assert {2000, 4000} <= set(grid.cuts[1])


def test_tiles_that_disagree_fade_evenly_along_both_axes():
    grid, ramp = Grid(((0, 20, 40),) * 2, (16, 16)), (np.arange(40) - 11.5).clip(0, 16)
    joined = np.empty((40, 40, 1))
    grid.blend(everything((40, 40)), lambda place: np.full((28, 28, 1), 16.0 * place[0] + 160 * place[1]), joined)
    assert np.allclose(joined[..., 0], ramp[:, None] + 10 * ramp)


def test_a_result_does_not_depend_on_the_free_memory(monkeypatch):
    stack = specimens.observed(specimens.cells, (16, 300, 300), np.full((3, 3, 3), 1 / 27), 500, 0)[1]

    def restored(free):
        monkeypatch.setattr(memory, "memory_left", lambda: free)
        return tvcli.deblur(stack, "G3(1,1)", max_iter=2, set={"network": "off"}).image

    assert np.array_equal(restored(1e12), restored(80e6))
    with pytest.raises(InputError, match="memory"):
        restored(30e6)


@pytest.mark.parametrize(("model", "missing"), [("auto", None), ("tvl2", None), ("auto", 0.3)])
def test_tiles_leave_no_seams_whatever_the_threads(model, missing, monkeypatch):
    truth = CAMERA[:400, 50:450].astype(np.float32) / 255
    observed = tvcli.degrade(truth, "M(9,30)", noise=0.01, missing=missing, seed=0)
    options = {"model": model, "mu": 1200}
    whole = tvcli.deblur(observed, "M(9,30)", **options).image
    use_small_tiles(monkeypatch)
    tiled = tvcli.deblur(observed, "M(9,30)", **options).image
    with limited_to(1):
        assert np.array_equal(tvcli.deblur(observed, "M(9,30)", **options).image, tiled)
    assert tvcli.psnr(truth, tiled) == pytest.approx(tvcli.psnr(truth, whole), abs=0.05)
    difference = np.abs(tiled - whole)[20:-20, 20:-20]
    assert 0 < max(difference.mean(axis=0).max(), difference.mean(axis=1).max()) < 0.3 / 255


def test_tiles_lose_little_under_motion_with_little_noise(monkeypatch):
    truth = np.hstack([CAMERA[200:300], CAMERA[300:400, ::-1]] * 2).astype(np.float32) / 255
    observed = tvcli.degrade(truth, "M(15,0)", noise=0.002, seed=0)
    whole = tvcli.deblur(observed, "M(15,0)").image
    use_small_tiles(monkeypatch)
    tiled = tvcli.deblur(observed, "M(15,0)").image
    assert not np.array_equal(tiled, whole)
    assert tvcli.psnr(truth, tiled) == pytest.approx(tvcli.psnr(truth, whole), abs=0.05)


def test_tiles_that_disagree_fade_into_each_other(monkeypatch):
    use_small_tiles(monkeypatch)
    levels = iter([0, 1])

    def flat(plan, job):
        return np.full((1, *job.image.size), next(levels), np.float32), Solved(True, [])

    monkeypatch.setattr(named.NamedPlan, "solve", flat)
    with limited_to(1):
        row = tvcli.denoise(CAMERA[:200, :400], model="tvl2", mu=10).image[4].astype(int)
    assert (row[0], row[-1]) == (0, 255)
    assert np.diff(row).min() == 0
    assert np.diff(row).max() < 255 / 16


def test_fading_leaves_known_pixels_as_they_are(monkeypatch):
    use_small_tiles(monkeypatch)
    picture = CAMERA[:300, :300].astype(np.uint16) * 257
    missing = np.random.default_rng(0).random(picture.shape) < 0.2
    filled = tvcli.inpaint(picture * ~missing, missing).image
    assert np.array_equal(filled[~missing], picture[~missing])
    assert tvcli.psnr(picture, filled) > 33
