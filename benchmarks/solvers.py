"""Time every solver to the same quality, as ratios to the first row's time in the same run.

    python benchmarks/solvers.py

The exit status is 1 if another solver of the same model reaches that quality in under two thirds of the time of `adm`,
which is the default for being the fastest. The margin is for the noise in such short times.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from papers.bench import curve, middle, table

import tvcli
from tvcli.solvers.registry import MODELS, SOLVERS

SAMPLES = Path(__file__).resolve().parent.parent / "sample_images"
GAUSSIAN = ("tvl2", "hybrid", "wavelet")
CASES = (
    ("camera.png", 256, "G(9,2)", "0.005", "periodic", GAUSSIAN),
    ("chelsea.png", 192, "M(15,30)", "0.01", "free", GAUSSIAN),
    ("camera.png", 192, "A(9)", "sp(0.4)", "periodic", ("tvl1",)),
)
REPEATS = 3
LEAST_TIME = 2 / 3
HEADER = ["Model", "Solver", "To the common PSNR: iterations", "time", "To its own stop: iterations", "time", "PSNR"]


def timeline(restore: Callable[..., tvcli.Result]) -> np.ndarray:
    """Return the seconds to each iteration, in the fastest of a few runs."""
    return np.min([curve(restore(), "seconds") for _ in range(REPEATS)], axis=0)


def race(name: str, size: int, blur: str, noise: str, boundary: str, models: tuple[str, ...]) -> bool:
    """Print the table, and say whether `adm` is the fastest."""
    truth = middle(tvcli.read_image(SAMPLES / name), size).astype(np.float32) / 255
    data = tvcli.degrade(truth, blur, noise=noise, boundary="periodic" if boundary == "periodic" else "reflect", seed=0)
    runs, residual = {}, None
    for model in models:
        for solver in MODELS[model].solvers:
            options = {"model": model, "solver": solver, "boundary": boundary}
            if SOLVERS[solver].fit == "ball":
                options["epsilon"] = residual
            else:
                options["mu"] = tvcli.deblur(data, blur, noise=noise, max_iter=1, **options).settings["mu"]
            traced = tvcli.deblur(data, blur, reference=truth, **options)
            # The first solver's residual, as ε, gives a constrained solver the same problem.
            residual = residual or traced.history[-1]["residual"]
            runs[model, solver] = curve(traced, "psnr"), timeline(partial(tvcli.deblur, data, blur, **options))

    # The objectives differ, so the mark is one that every solver of the first model passes.
    target = min(psnr[-1] for (model, _), (psnr, _) in runs.items() if model == models[0]) - 0.05
    rows, unit, is_met = [], None, True
    for (model, solver), (psnr, seconds) in runs.items():
        reached = ["not reached", ""]
        if (steps := np.flatnonzero(psnr >= target)).size:
            unit = unit or seconds[steps[0]]
            is_met &= model != models[0] or seconds[steps[0]] >= LEAST_TIME * unit
            reached = [steps[0] + 1, f"{seconds[steps[0]] / unit:.1f}"]
        rows.append([model, solver, *reached, len(psnr), f"{seconds[-1] / unit:.1f}", f"{psnr[-1]:.2f}"])
    caption = f"{name} at {size}², `{blur}`, noise `{noise}`, {boundary} borders"
    print(
        table(f"{caption}. The common PSNR is {target:.2f} dB, and time 1 is {1000 * unit:.0f} ms:", HEADER, rows),
        end="\n\n",
        flush=True,
    )
    return is_met


if __name__ == "__main__":
    met = [race(*case) for case in CASES]
    sys.exit(int(not all(met)))
