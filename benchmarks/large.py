"""Large photographs through the command with default settings, beside scikit-image's Richardson-Lucy.

    python benchmarks/large.py [--skip peer huge seams] [--keep FOLDER]

The photograph is a mosaic of scikit-image's colour pictures, blurred by a 17x17 curved shake, with noise 0.01. For
`denoise` it is sharp, with noise 0.05. Times and peak resident memory are those of whole processes.
It needs Linux.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage, signal
from skimage import data

import tvcli

REACH, SIGMA, LOW_SIGMA, HEAVY_SIGMA = 8, 0.01, 0.002, 0.05
USUAL, HUGE = (3000, 4000), (9500, 12640)
LEAST_SPEED, LEAST_BLIND_SPEED = 3.8, 2.3
# In dB: with the shake given, with it unknown, and for `denoise`.
LEAST_PSNRS = (33.6, 32.4, 34.7)
# In dB: what tiles may lose at each level of noise.
MOST_LOSSES = {SIGMA: 0.06, LOW_SIGMA: 0.3, HEAVY_SIGMA: 0.05}
RICHARDSON_LUCY = """
import sys, imageio.v3 as iio, numpy as np
from skimage.restoration import richardson_lucy
image, kernel = iio.imread(sys.argv[1]).astype(np.float32) / 255, np.loadtxt(sys.argv[2], np.float32)
restored = np.dstack([richardson_lucy(image[..., c], kernel, 30) for c in range(3)])
iio.imwrite(sys.argv[3], (restored * 255).round().astype(np.uint8), compress_level=1)
"""
# A child's peak memory starts from its parent's, so a small process stands in between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def shake():
    time_ = np.linspace(0, 1, 2000)
    path = 6.5 * np.stack([np.sin(4 * time_ - 2), np.cos(5 * time_) * time_])
    path += REACH - path.mean(axis=1, keepdims=True)  # as an estimate is centred, so that its result is not shifted
    kernel = ndimage.gaussian_filter(np.histogram2d(*path, np.arange(2 * REACH + 2) - 0.5)[0], 0.5)
    return kernel / kernel.sum()


def mosaic(rows, columns):
    pictures = [data.astronaut(), data.coffee(), data.chelsea(), data.rocket(), data.immunohistochemistry()]
    pieces = itertools.cycle([np.pad(p, ((0, 1000), (0, 1000), (0, 0)), "symmetric")[:700, :900] for p in pictures])
    return np.vstack([np.hstack([next(pieces) for _ in range(0, columns + 900, 900)]) for _ in range(0, rows, 700)])


def observe(size, sigma=SIGMA):
    rows, columns = size
    scene = mosaic(rows + 2 * REACH, columns + 2 * REACH)[: rows + 2 * REACH, : columns + 2 * REACH]
    observed, random = np.empty((rows, columns, 3), np.uint8), np.random.default_rng(0)
    for top in range(0, rows, 500):
        band = scene[top : top + 500 + 2 * REACH].astype(np.float32)
        band = signal.fftconvolve(band, shake().astype(np.float32)[..., None], "valid", axes=(0, 1))
        observed[top : top + 500] = (
            (band + 255 * sigma * random.standard_normal(band.shape, np.float32)).round().clip(0, 255)
        )
    return observed, scene[REACH:-REACH, REACH:-REACH]


def measured(arguments):
    """Run Python, and return its seconds and peak bytes."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", MEASURE, sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - started, int(done.stdout)


def is_faster(name, seconds, peer_seconds, floor):
    print(f"{name}: {peer_seconds / seconds:.1f} times as fast as the peer (floor {floor})")
    return peer_seconds >= floor * seconds


def run(name, command, result, truth):
    seconds, peak = measured([*command, result])
    psnr = tvcli.psnr(truth, tvcli.read_image(result))
    print(f"| {name} | {seconds:.1f} s | {peak / 1e9:.2f} GB | {psnr:.2f} dB |", flush=True)
    return seconds, peak, psnr


def ours(size, folder):
    observed, truth = observe(size)
    source = folder / f"{size[1]}x{size[0]}.png"
    tvcli.write_image(source, observed, overwrite=True)
    command = ["-m", "tvcli", "deblur", source, "--blur", folder / "shake.txt", "--overwrite", "-o"]
    return source, truth, run(f"tvrestore, {source.stem}", command, source.with_suffix(".restored.png"), truth)


def unknown(source, truth):
    command = ["-m", "tvcli", "deblur", source, "--overwrite", "-o"]
    return run(f"tvrestore, {source.stem}, the shake unknown", command, source.with_suffix(".blind.png"), truth)


def denoised(folder):
    truth = mosaic(*USUAL)[: USUAL[0], : USUAL[1]]
    source = folder / "noisy.png"
    tvcli.write_image(source, tvcli.degrade(truth, noise=HEAVY_SIGMA, seed=0), overwrite=True)
    command = ["-m", "tvcli", "denoise", source, "--overwrite", "-o"]
    return run("tvrestore denoise, 4000x3000", command, source.with_suffix(".restored.png"), truth)


def seams(folder, sigma, blurred=True):
    observed, truth = observe(USUAL, sigma)
    if not blurred:
        observed = tvcli.degrade(truth, noise=sigma, seed=0)
    kernel = shake() if blurred else "none"
    tiled = tvcli.deblur(observed, kernel).image
    with mock.patch("tvcli.restore.capacity.UNTILED_PIXELS", observed.size):
        whole = tvcli.deblur(observed, kernel).image
    difference = tiled.astype(int) - whole
    magnified = (128 + 40 * difference).clip(0, 255).astype(np.uint8)
    tvcli.write_image(folder / f"seams-{sigma}.png", magnified, overwrite=True)
    loss = tvcli.psnr(truth, whole) - tvcli.psnr(truth, tiled)
    print(f"Tiles lose {loss:.4f} dB at noise {sigma}; {np.mean(abs(difference) > 1):.2%} of samples differ by over 1")
    return abs(loss) <= MOST_LOSSES[sigma]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip", nargs="*", choices=["peer", "huge", "seams"], default=[])
    parser.add_argument("--keep", type=Path, help="leave the pictures in this folder; seams are magnified 40 times")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        os.makedirs(folder, exist_ok=True)
        np.savetxt(folder / "shake.txt", shake())
        tvcli.deblur(observe((200, 200))[0], shake())  # fills Numba's cache
        tvcli.deblur(observe((200, 200))[0])
        tvcli.denoise(observe((200, 200))[0])
        print("| Run | Time | Peak memory | PSNR |\n| --- | --- | --- | --- |")
        source, truth, (seconds, peak, psnr) = ours(USUAL, folder)
        blind, cleaned = unknown(source, truth), denoised(folder)
        met = [peak <= 1e9, blind[1] <= 1e9, cleaned[0] <= seconds, cleaned[1] <= 1e9]
        met += np.greater((psnr, blind[2], cleaned[2]), LEAST_PSNRS).tolist()
        if "peer" not in arguments.skip:
            command = ["-c", RICHARDSON_LUCY, source, folder / "shake.txt"]
            peer = run(f"richardson_lucy, {source.stem}", command, folder / "peer.png", truth)
            met += [is_faster("--blur", seconds, peer[0], LEAST_SPEED)]
            met += [is_faster("the shake unknown", blind[0], peer[0], LEAST_BLIND_SPEED)]
        if "huge" not in arguments.skip:
            _, truth, huge = ours(HUGE, folder)
            met += [huge[0] <= 11 * seconds, huge[1] <= 1e9 + 3 * truth.size]
        if "seams" not in arguments.skip:
            met += [seams(folder, sigma) for sigma in (SIGMA, LOW_SIGMA)] + [seams(folder, HEAVY_SIGMA, False)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
