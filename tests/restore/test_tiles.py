"""Large images, cut into tiles that leave no seams."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import tvcli
from tvcli.core.domain import padded_side
from tvcli.core.kernels import Kernel
from tvcli.core.runtime.threads import limited_to
from tvcli.restore.algorithms import named
from tvcli.restore.plan import Solved
from tvcli.restore.tiling import tiles
from tvcli.restore.tiling.ripples import ripple_cost
from tvcli.solvers.poisson.problem import domain_for

CAMERA = tvcli.read_image(Path(__file__).parents[2] / "sample_images" / "camera.png")


def use_small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "UNTILED_PIXELS", 1)
    monkeypatch.setattr(tiles, "_LARGEST_DOMAIN", 256)


@given(st.integers(1, 9000), st.integers(1, 150), st.sampled_from([0, 64]), st.sampled_from([1, 1e3, 1e6]))
def test_tiles_cover_the_image_once_and_overlap(length, reach, depth, mu):
    layout, covered = tiles.cut((length, 1), Kernel(np.ones((reach, 1)) / reach), mu, depth), np.zeros(length, int)
    least = -(-(16 + reach + 2 * depth) // 4) * 4
    if mu == 1:  # too smooth for ripples
        overlap, longest = least, max(1024, 4 * (least + reach))
    else:
        overlap = max(layout[0].window[0].stop - layout[0].core[0].stop, least)
        longest = max(1536, 4 * (max(least, 196 + reach // 2) + reach))
    for tile in layout:
        window, core, kept = tile.window[0], tile.core[0], tile.within(tile.core)[0]
        covered[core] += 1
        assert range(length)[window][kept] == range(length)[core]
        assert window.start == max(core.start - overlap, 0)
        assert window.stop == min(core.stop + overlap, length)
        assert padded_side(window.stop - window.start, reach) <= longest
        if mu > 1 and len(layout) > 1:
            assert padded_side(window.stop - window.start, reach) <= max(1024, 8 * overlap)
    assert (covered == 1).all()
    assert max(tile.window[0].stop - tile.window[0].start for tile in layout) <= 1600 + 8 * depth


@given(st.tuples(st.integers(1, 70), st.integers(1, 400), st.integers(1, 400)), st.integers(400_000, 4_000_000))
def test_blocks_cover_a_volume_once_within_their_room(size, room):
    frame, covered = partial(domain_for, taps=(9, 21, 21), roomy=False), np.zeros(size, np.uint8)
    for block in tiles.in_blocks(size, (9, 21, 21), frame, room):
        covered[block.core] += 1
        assert np.prod(frame(covered[block.window].shape)) <= room
        for core, window, length in zip(block.core, block.window, size, strict=True):
            assert window.start <= max(core.start - 6, 0)
            assert window.stop >= min(core.stop + 6, length)
    assert (covered == 1).all()


def test_ripples_cost_what_a_dense_estimate_loses_at_a_cut():
    kernel, mu, rows = np.array([[3, 1, 0], [0, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 2]]) / 10, 3000, 192
    seen, variances = np.arange(rows) < 128, []
    for across in np.linspace(0, np.pi, 33):
        taps, bend = np.zeros(rows, complex), np.zeros(rows)
        taps[np.arange(-2, 3)] = kernel @ np.exp(-1j * across * np.arange(3))
        bend[[-1, 0, 1]] = -1, 4.001 - 2 * np.cos(across), -1
        blur, prior = scipy.linalg.circulant(taps), 10 / mu * scipy.linalg.circulant(bend)
        variances.append([np.linalg.inv(prior + part.conj().T @ part).diagonal().real for part in (blur, blur[seen])])
    whole, cut = np.mean(variances, axis=0)
    excess = (cut - whole) / whole
    overlaps = [2, 5, 10, 20]
    assert ripple_cost(kernel, mu)[overlaps] == pytest.approx([excess[d : 128 - d].sum() for d in overlaps], rel=0.05)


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


def test_the_overlap_grows_with_little_noise(monkeypatch):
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
        return np.full_like(named.read_tile(plan, job)[0].image, next(levels)), Solved(True, [])

    monkeypatch.setattr(named, "solve", flat)
    with limited_to(1):
        row = tvcli.denoise(CAMERA[:8, :400], model="tvl2", mu=10).image[4].astype(int)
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
