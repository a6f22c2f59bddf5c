"""OME-Zarr from store to store, in blocks: how time and memory grow, and what the blocks cost against a TIFF.

    python benchmarks/stores.py [--skip huge] [--keep FOLDER]

The volume is drawn cells under a widefield PSF, mirrored to fill the size. Times and peak resident memory are those of
whole processes. It needs Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import specimens
import tifffile
import zarr
from large import measured
from volumes import PSFS

import tvcli

USUAL, HUGE = (64, 390, 740), (64, 1950, 1480)
MOST_TIME, MOST_MEMORY, MOST_LOSS = 11.0, 1.3, 0.05


def run(folder, stack, suffix):
    """Return the seconds, the peak bytes and the result."""
    tifffile.imwrite(folder / "in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    source, result = folder / f"in{suffix}", folder / f"{'x'.join(map(str, stack.shape))}{suffix}"
    if suffix != ".tif":
        measured(["-m", "tvcli", "degrade", folder / "in.tif", "-o", source, "--overwrite"])
    seconds, peak = measured(
        ["-m", "tvcli", "deblur", source, "--blur", folder / "psf.tif", "-o", result, "--overwrite"]
    )
    print(f"| {result.name} | {seconds:.1f} s | {peak / 1e9:.2f} GB |", flush=True)
    return seconds, peak, tifffile.imread(result) if suffix == ".tif" else zarr.open(result)["0"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip", nargs="*", choices=["huge"], default=[])
    parser.add_argument("--keep", type=Path, help="leave the volumes in this folder")
    arguments, psf = parser.parse_args(), PSFS["widefield, oil"]
    truth, stack = specimens.observed(specimens.cells, USUAL, psf, 800, seed=0)
    tvcli.deblur(stack[:16, :64, :64], psf)  # fills Numba's cache
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / "psf.tif", np.float32(psf))
        print("| Volume | Time | Peak memory |\n| --- | --- | --- |")
        whole, (seconds, peak, in_blocks) = run(folder, stack, ".tif")[2], run(folder, stack, ".zarr")
        met = []
        if "huge" not in arguments.skip:
            more = [(0, large - small) for large, small in zip(HUGE, USUAL, strict=True)]
            longer, larger, _ = run(folder, np.pad(stack, more, "symmetric"), ".zarr")
            print(f"Ten times the voxels take {longer / seconds:.1f} times as long (target {MOST_TIME:g}),", end=" ")
            print(f"in {larger / peak:.2f} times the memory (target {MOST_MEMORY:g})")
            met += [longer <= MOST_TIME * seconds, larger <= MOST_MEMORY * peak]
        ours, its = (np.square(each[...] - truth).mean(axis=(0, 1)) for each in (in_blocks, whole))
    loss = 10 * np.log10(ours.mean() / its.mean())
    print(
        f"Blocks lose {loss:.3f} dB (target {MOST_LOSS:g}); their worst column {10 * np.log10(ours / its).max():.2f} dB"
    )
    return int(not all(met) or loss > MOST_LOSS)


if __name__ == "__main__":
    sys.exit(main())
