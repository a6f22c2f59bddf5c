"""Stacks with default settings, beside Richardson-Lucy.

    python benchmarks/volumes.py [--skip quality peer huge]

Quality is measured on drawn specimens, against the best iteration of a Richardson-Lucy that knows the offset.
Times and peak resident memory are those of whole processes. It needs Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import specimens
import tifffile
from large import is_faster, measured

import tvcli
from tvcli.core.psf.optics import Microscope
from tvcli.core.stack import Voxel

USUAL, HUGE = (64, 512, 512), (64, 1620, 1620)
PSFS = {
    "widefield, oil": Microscope(1.4, 0.525, 1.515, 1.515).table(Voxel(0.1, 0.1, 0.25), (15, 31, 31)),
    "widefield, 8 µm into water": Microscope(1.3, 0.6, 1.515, 1.34, 8).table(Voxel(0.11, 0.11, 0.3), (12, 20, 20)),
    "confocal": Microscope(1.2, 0.52, 1.333, 1.333, confocal=True).table(Voxel(0.07, 0.07, 0.2), (8, 10, 10)),
}
PHOTONS = {specimens.cells: 800, specimens.filaments: 150, specimens.spots: 40}
LEAST_LEAD, LEAST_SPEED = 2.7, 2.5
RICHARDSON_LUCY = """
import sys, numpy as np, tifffile
from skimage.restoration import richardson_lucy
stack, psf = (tifffile.imread(name).astype(np.float32) for name in sys.argv[1:3])
restored = richardson_lucy(stack, psf, 50, clip=False)
tifffile.imwrite(sys.argv[3], restored.round().clip(0, 65535).astype(np.uint16))
"""


def quality():
    print("| Optics | " + " | ".join(draw.__name__ for draw in PHOTONS) + " |\n" + "| --- " * 4 + "|")
    leads, bare = [], []
    for name, psf in PSFS.items():
        for draw, photons in PHOTONS.items():
            truth, stack = specimens.observed(draw, (32, 128, 128), psf, photons, seed=len(leads))
            yardstick = specimens.best_richardson_lucy(truth, stack, psf, 100)[0]
            for found, network in ((leads, "on"), (bare, "off")):
                restored = tvcli.deblur(stack, psf, set={"network": network}).image
                found.append(yardstick - 10 * np.log10(np.mean((restored - truth) ** 2)))
        cells = (f"{lead:+.1f} ({off:+.1f})" for lead, off in zip(leads[-3:], bare[-3:], strict=True))
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    print(f"Mean lead {np.mean(leads):+.2f} dB ({np.mean(bare):+.2f} without the network)")
    return np.mean(leads) >= LEAST_LEAD


def run(name, command, result, truth):
    seconds, peak = measured([*command, result])
    gain = np.mean(np.square(tifffile.imread(result) - truth, dtype=np.float32)) / np.ptp(truth) ** 2
    print(f"| {name} | {seconds:.1f} s | {peak / 1e9:.2f} GB | {-10 * np.log10(gain):.2f} dB |", flush=True)
    return seconds, peak


def ours(folder, truth, stack):
    tifffile.imwrite(folder / "in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    command = ["-m", "tvcli", "deblur", folder / "in.tif", "--blur", folder / "psf.tif", "--overwrite", "-o"]
    return run("tvrestore, " + "x".join(map(str, stack.shape)), command, folder / "out.tif", truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip", nargs="*", choices=["quality", "peer", "huge"], default=[])
    skipped, psf = parser.parse_args().skip, PSFS["widefield, oil"]
    met = ["quality" in skipped or quality()]
    truth, stack = specimens.observed(specimens.cells, USUAL, psf, 800, seed=0)
    tvcli.deblur(stack[:16, :64, :64], psf)  # fills Numba's cache
    with tempfile.TemporaryDirectory() as scratch:
        folder, truth = Path(scratch), np.float32(truth)
        tifffile.imwrite(folder / "psf.tif", np.float32(psf))
        print("| Run | Time | Peak memory | PSNR |\n| --- | --- | --- | --- |")
        seconds, peak = ours(folder, truth, stack)
        met.append(peak <= 1.05e9)
        if "peer" not in skipped:
            command = ["-c", RICHARDSON_LUCY, folder / "in.tif", folder / "psf.tif"]
            peer, _ = run("richardson_lucy, 50 iterations", command, folder / "peer.tif", truth)
            met.append(is_faster("tvrestore", seconds, peer, LEAST_SPEED))
        if "huge" not in skipped:
            more = [(0, large - small) for large, small in zip(HUGE, USUAL, strict=True)]
            huge = ours(folder, np.pad(truth, more, "symmetric"), np.pad(stack, more, "symmetric"))
            met += [huge[0] <= 15 * seconds, huge[1] <= 2.7e9]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
