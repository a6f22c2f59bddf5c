"""Ren, Zhang, Zhang and Zuo: D-ADMM against FTVd and SALSA."""

from collections.abc import Iterator

import numpy as np

import tvcli
from papers.bench import Bench, as_grey, curve, middle, seconds, table, warm_up

SOLVERS = ("salsa", "ftvd", "dadmm-c", "dadmm")
# Means over the paper's ten images with its first kernel, in the order of SOLVERS: tables 5, 6 and 7.
PAPER = {
    "dadmm-shake-low-noise": ("33.65, 33.76, 33.17, 33.88", "0.917, 0.938, 0.937, 0.941", "105, 3.0, 14, 1"),
    "dadmm-shake": ("30.05, 30.01, 30.22, 30.33", "0.819, 0.823, 0.853, 0.857", "73, 3.1, 11, 1"),
    "dadmm-shake-noisy": ("29.11, 29.11, 28.02, 28.04", "0.807, 0.813, 0.813, 0.814", "45, 2.1, 7.1, 1"),
}


def compare(images: list[np.ndarray], preset: str, kernel: object) -> list[str]:
    """Return the solvers' mean PSNR, SSIM, iterations and relative time, each at its own stopping rule."""
    scores = np.zeros((len(SOLVERS), 4))
    for seed, image in enumerate(images):
        data = tvcli.degrade(image, kernel, preset=preset, seed=seed)
        for row, solver in zip(scores, SOLVERS, strict=True):
            result = tvcli.deblur(data, kernel, preset=preset, solver=solver)
            row += tvcli.psnr(image, result.image), tvcli.ssim(image, result.image), result.iterations, seconds(result)
    psnr, ssim, iterations, time = scores.T / len(images)
    columns = ((psnr, ".2f"), (ssim, ".3f"), (iterations, ".0f"), (time / time[-1], ".2g"))
    return [", ".join(format(value, spec) for value in values) for values, spec in columns]


def sections(bench: Bench) -> Iterator[str]:
    yield "## D-ADMM against FTVd and SALSA"
    smallest = sorted(bench.images.values(), key=lambda image: image.shape[0] * image.shape[1])
    images = [middle(as_grey(image), 256) for image in smallest[:10]]
    kernels = {path.stem: path for path in bench.kernels} or {"the preset's": None}
    warm_up(images[0], "dadmm-shake", SOLVERS)
    rows = [["`dadmm-gaussian`", "G(7,3)", *compare(images, "dadmm-gaussian", None)]]
    for preset, paper in PAPER.items():
        rows += [[f"`{preset}`", name, *compare(images, preset, kernel)] for name, kernel in kernels.items()]
        rows.append(["", "*paper, k1*", *paper[:2], "", paper[2]])
    caption = f"Means over {len(images)} grey images of 256 pixels a side. Each cell lists {', '.join(SOLVERS)}:"
    yield table(caption, ["Preset", "Kernel", "PSNR", "SSIM", "Iterations", "Time over dadmm's"], rows)

    (name, image), (kernel_name, kernel) = bench.grey("camera"), next(iter(kernels.items()))
    data = tvcli.degrade(image, kernel, preset="dadmm-shake", seed=0)
    runs = {
        solver: tvcli.deblur(data, kernel, preset="dadmm-shake", solver=solver, tol=0, max_iter=100, reference=image)
        for solver in SOLVERS
    }
    rows = [[solver, f"{run.history[-1]['psnr']:.2f}"] for solver, run in runs.items()]
    caption = f"`dadmm-shake` on {name} with {kernel_name} kernel, after 100 iterations (figure 5):"
    yield table(caption, ["Solver", "PSNR"], rows)
    yield bench.plot(
        "dadmm",
        {
            ("Camera shake, noise 0.005", "PSNR, dB"): {key: curve(run, "psnr")[:50] for key, run in runs.items()},
            ("The stopping rule (52)", "Relative change"): {key: curve(runs[key], "change") for key in SOLVERS[2:]},
        },
    )
