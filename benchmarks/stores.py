"""OME-Zarr from store to store, in blocks: how time and memory grow, and what the blocks cost against a TIFF.

    python benchmarks/stores.py [--skip huge deblur denoise] [--keep FOLDER]

The volume is drawn cells, mirrored to fill the size: under a widefield PSF for `deblur`, and sharp for `denoise`. Times
and peak resident memory are those of whole processes. It needs Linux.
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
MOST_TIME, MOST_MEMORY, MOST_LOSS = 11.5, 1.3, 0.05


def run(folder, task, stack, suffix):
    """Return the seconds, the peak bytes and the result."""
    tifffile.imwrite(folder / "in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    source, result = folder / f"in{suffix}", folder / f"{task}-{'x'.join(map(str, stack.shape))}{suffix}"
    if suffix != ".tif":
        measured(["-m", "tvcli", "degrade", folder / "in.tif", "-o", source, "--overwrite"])
    blur = ["--blur", folder / "psf.tif"] if task == "deblur" else []
    seconds, peak = measured(["-m", "tvcli", task, source, *blur, "-o", result, "--overwrite"])
    print(f"| {result.name} | {seconds:.1f} s | {peak / 1e9:.2f} GB |", flush=True)
    return seconds, peak, tifffile.imread(result) if suffix == ".tif" else zarr.open(result)["0"]


def is_sound(folder, task, truth, stack, with_huge):
    print("| Volume | Time | Peak memory |\n| --- | --- | --- |")
    whole, (seconds, peak, in_blocks) = run(folder, task, stack, ".tif")[2], run(folder, task, stack, ".zarr")
    met = []
    if with_huge:
        more = [(0, large - small) for large, small in zip(HUGE, USUAL, strict=True)]
        longer, larger, _ = run(folder, task, np.pad(stack, more, "symmetric"), ".zarr")
        print(f"Ten times the voxels take {longer / seconds:.1f} times as long (at most {MOST_TIME:g}),", end=" ")
        print(f"in {larger / peak:.2f} times the memory (at most {MOST_MEMORY:g})")
        met += [longer <= MOST_TIME * seconds, larger <= MOST_MEMORY * peak]
    ours, its = (np.square(each[...] - truth).mean(axis=(0, 1)) for each in (in_blocks, whole))
    loss, worst = 10 * np.log10(ours.mean() / its.mean()), 10 * np.log10(ours / its).max()
    print(f"Blocks lose {loss:.3f} dB (at most {MOST_LOSS:g}); their worst column {worst:.2f} dB")
    return all(met) and loss <= MOST_LOSS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skip", nargs="*", choices=["huge", "deblur", "denoise"], default=[])
    parser.add_argument("--keep", type=Path, help="leave the volumes in this folder")
    arguments, psf = parser.parse_args(), PSFS["widefield, oil"]
    blurs = {"deblur": psf, "denoise": np.ones((1, 1, 1))}
    met = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / "psf.tif", np.float32(psf))
        for task, blur in blurs.items():
            if task not in arguments.skip:
                truth, stack = specimens.observed(specimens.cells, USUAL, blur, 800, seed=0)
                tvcli.deblur(stack[:16, :64, :64], psf)  # fills Numba's cache
                met.append(is_sound(folder, task, truth, stack, with_huge="huge" not in arguments.skip))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
