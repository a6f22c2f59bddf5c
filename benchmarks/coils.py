"""MRI from several coils, beside BART's `ecalib` and `pics -l1 -i 100`, on simulated scans of every third line.

    python benchmarks/coils.py

Times are the least of three runs, and memory is the peak of a whole process. It needs Linux, and `bart` on PATH.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scans
from large import measured

import tvcli

USUAL, LARGE = (8, 230, 180), (32, 320, 320)
# Over the image's peak, as in a good scan of a brain.
NOISE = 0.012
FEW_SLICES = 2
MOST_FOR_API, MOST_FOR_COMMAND, MOST_FOR_TENFOLD, MOST_BYTES = 0.6, 1.0, 14.0, 0.35e9


def scan(shape, seed=0):
    images = scans.coil_images(*shape)
    truth = scans.combined(images)
    return scans.scan(images, scans.lines(shape[-1], centre=24), NOISE * truth.max(), seed), truth


def seconds(work, runs=3):
    def once():
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(runs))


def saved(path, kspace):
    """Write (slices, coils, rows, columns) for BART."""
    slices, coils, rows, columns = kspace.shape
    scans.write_cfl(path, kspace.transpose(2, 3, 1, 0).reshape(rows, columns, 1, coils, *[1] * 9, slices))
    return path


def command(path):
    return measured(["-m", "tvcli", "reconstruct", path.with_suffix(".cfl"), "--overwrite"])


def bart(path):
    maps, image = path.with_name("maps"), path.with_name("image")
    for step in (["ecalib", path, maps], ["pics", "-S", "-l1", "-r", "0.005", "-i", "100", path, maps, image]):
        subprocess.run(["bart", *step], check=True, capture_output=True)


def main():
    if not shutil.which("bart"):
        sys.exit("there is no bart on PATH; install it, on Debian with: apt-get install bart")
    with tempfile.TemporaryDirectory() as scratch:
        folder, (kspace, _) = Path(scratch), scan(USUAL)
        usual = saved(folder / "usual", kspace[None])
        peer = seconds(lambda: bart(usual))
        api, whole = seconds(lambda: tvcli.reconstruct(kspace)), seconds(lambda: command(usual))
        stack = np.stack([scan(USUAL, seed)[0] for seed in range(10 * FEW_SLICES)])
        few, many = (seconds(lambda part=part: tvcli.reconstruct(part)) for part in (stack[:FEW_SLICES], stack))
        large_seconds, peak = command(saved(folder / "large", scan(LARGE)[0][None]))
    print("| Run | Seconds | Measure | At most |\n| --- | --- | --- | --- |")
    print(f"| BART, 8 coils of 230×180 | {peer:.2f} | | |")
    print(f"| `tvcli.reconstruct` | {api:.2f} | {api / peer:.2f} of BART's time | {MOST_FOR_API:g} |")
    print(f"| The whole command | {whole:.2f} | {whole / peer:.2f} of BART's time | {MOST_FOR_COMMAND:g} |")
    print(f"| {len(stack)} slices | {many:.1f} | {many / few:.1f} times that of {FEW_SLICES} | {MOST_FOR_TENFOLD:g} |")
    print(f"| 32 coils of 320×320 | {large_seconds:.1f} | {peak / 1e9:.2f} GB | {MOST_BYTES / 1e9:g} |")
    met = (api <= MOST_FOR_API * peer, whole <= MOST_FOR_COMMAND * peer, many <= MOST_FOR_TENFOLD * few)
    return int(not all(met) or peak > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
