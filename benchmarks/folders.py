"""A folder through the command: two workers against one held to one core, and memory against the number of files.

    python benchmarks/folders.py [--files 200] [OPTION OF deblur ...]

Each run is a whole process on blurred, noisy 512 x 512 files. It needs Linux, which can hold a process to its cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import tvcli

CAMERA = Path(__file__).resolve().parent.parent / "sample_images" / "camera.png"
BLUR, NOISE = "G(7,1.5)", 0.01
LEAST_SPEEDUP, MOST_GROWTH = 1.5, 1.1


class Measured(NamedTuple):
    seconds: float
    parent_bytes: int
    all_bytes: int


def make_files(folder: Path, count: int) -> list[Path]:
    camera = tvcli.read_image(CAMERA)
    paths = [folder / f"{number:04}.png" for number in range(count)]
    for number, path in enumerate(paths):
        with warnings.catch_warnings(action="ignore"):  # that noise is clipped
            tvcli.write_image(path, tvcli.degrade(np.rot90(camera, number), BLUR, noise=NOISE, seed=number))
    return paths


def measure(paths: list[Path], cores: list[int], options: list[str]) -> Measured:
    """Restore the files with one worker for each of these cores, and sample the resident memory meanwhile."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "tvcli", "deblur", *paths, "--blur", BLUR, "-q", "-o", f"{out}/"]
        command += ["--jobs", str(len(cores)), "--report", f"{out}/report.csv", *options]
        started, parent, whole = time.perf_counter(), 0, 0
        process = psutil.Popen(command, preexec_fn=lambda: os.sched_setaffinity(0, cores))
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [member.memory_info().rss for member in (process, *process.children())]
                parent, whole = max(parent, sizes[0]), max(whole, sum(sizes))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, "tvrestore deblur")
        return Measured(time.perf_counter() - started, parent, whole)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=int, default=200)
    arguments, options = parser.parse_known_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2 or arguments.files < 8:
        parser.error("this takes two cores and at least 8 files")
    with tempfile.TemporaryDirectory() as folder:
        paths = make_files(Path(folder), arguments.files)
        measure(paths[:1], cores[:1], options)  # fills Numba's cache
        plans = [(paths, cores[:1]), (paths, cores), (paths[: max(len(paths) // 10, 4)], cores)]
        one, two, few = runs = [measure(*plan, options) for plan in plans]
    print(f"{'files':>6}{'jobs':>6}{'seconds':>9}{'parent MB':>11}{'all MB':>8}")
    for (files, used), run in zip(plans, runs, strict=True):
        print(f"{len(files):6}{len(used):6}{run.seconds:9.1f}{run.parent_bytes / 1e6:11.0f}{run.all_bytes / 1e6:8.0f}")
    speedup, growth = one.seconds / two.seconds, two.all_bytes / few.all_bytes
    print(f"two jobs are {speedup:.2f} times as fast as one (floor {LEAST_SPEEDUP})")
    print(f"all files take {growth:.2f} times the memory of {len(plans[2][0])} (at most {MOST_GROWTH})")
    return int(speedup < LEAST_SPEEDUP or growth > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
