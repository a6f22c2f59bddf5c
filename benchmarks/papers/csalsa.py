"""Afonso, Bioucas-Dias and Figueiredo: C-SALSA for deblurring, MRI and inpainting."""

from collections.abc import Iterator

import numpy as np

import tvcli
from papers.bench import Bench, curve, table
from tvcli.simulate.phantom import shepp_logan

EXPERIMENTS = ("1", "2a", "2b", "3a", "3b")
# The paper's iterations in each experiment: tables VI and II to V.
PRIORS = {
    "TV": (232, 150, 100, 59, 37),
    "redundant synthesis": (134, 136, 109, 58, 41),
    "redundant analysis": (138, 109, 87, 42, 39),
    "orthogonal synthesis": (166, 69, 42, 40, 87),
    "orthogonal analysis": (117, 126, 101, 52, 59),
}
# The paper's iterations and MSE at each dynamic range in dB: table VIII.
RANGES = {20: (76, 5.43e-4), 40: (76, 6.51e-4), 60: (95, 7.28e-4), 80: (118, 6.65e-4)}
PAPER_MRI, PAPER_INPAINTING = (122, 2.44e-6), (47, 75.0)
RUNS = 10


def squares(decibels: float, seed: int) -> np.ndarray:
    """Return five random squares on black, with amplitudes from 1 to this many decibels above it."""
    random, image = np.random.default_rng(seed), np.zeros((128, 128))
    for amplitude in np.geomspace(1, 10 ** (decibels / 20), 5):
        side = random.integers(12, 33)
        top, left = random.integers(0, 128 - side, 2)
        image[top : top + side, left : left + side] = amplitude
    return image


def options_of(prior: str) -> dict[str, object]:
    frame, _, form = prior.partition(" ")
    return {"model": "wavelet", "set": {"frame": frame, "form": form}} if form else {}


def averaged(name: str, paper: tuple[int, float], runs: list[tuple[tvcli.Result, np.ndarray]], white: int = 1) -> list:
    errors = np.array([np.mean((result.image - image) ** 2) * white**2 for result, image in runs])
    iterations = np.mean([result.iterations for result, _ in runs])
    # The paper stops as soon as its error is low enough, which only a known original allows.
    reached = [np.flatnonzero(10 ** (-curve(result, "psnr") / 10) * white**2 <= paper[1]) for result, _ in runs]
    reached = [steps[0] + 1 for steps in reached if steps.size]
    to_paper = f"{np.mean(reached):.0f} ({len(reached)} of {len(runs)} runs)" if reached else "not reached"
    spread = f"{errors.mean():.3g} ({errors.min():.3g} to {errors.max():.3g})"
    return [name, f"{paper[1]:.3g}", spread, paper[0], f"{iterations:.0f}", to_paper]


def from_kspace(image: np.ndarray, preset: str, seed: int) -> tuple[tvcli.Result, np.ndarray]:
    return tvcli.reconstruct(tvcli.degrade(image, preset=preset, seed=seed), preset=preset, reference=image), image


def sections(bench: Bench) -> Iterator[str]:
    yield "## C-SALSA"
    name, image = bench.grey("camera")
    rows, first, worst = [], {}, 0.0
    for prior, paper in PRIORS.items():
        rows.append([prior])
        for experiment, iterations in zip(EXPERIMENTS, paper, strict=True):
            preset = f"csalsa-{experiment}"
            data = tvcli.degrade(image, preset=preset, seed=0)
            result = tvcli.deblur(data, preset=preset, reference=image, **options_of(prior))
            first.setdefault(prior, result)
            worst = max(worst, abs(result.history[-1]["residual"] / result.settings["epsilon"] - 1))
            gain = tvcli.psnr(image, result.image) - tvcli.psnr(image, data)
            rows[-1].append(f"{gain:.2f} dB, {result.iterations} ({iterations})")
    caption = f"Deblurring {name}: ISNR and iterations, with the paper's iterations in brackets (tables II to VI):"
    yield table(caption, ["Prior", *map(str.upper, EXPERIMENTS)], rows)
    yield f"Every run ends with its residual within {worst:.2%} of ε."

    phantom = [from_kspace(shepp_logan(), "csalsa-mri", seed) for seed in range(RUNS)]
    rows = [averaged("MRI, 22 lines", PAPER_MRI, phantom)]
    for decibels, paper in RANGES.items():
        runs = [from_kspace(squares(decibels, seed), "csalsa-dynamic-range", seed) for seed in range(RUNS)]
        rows.append(averaged(f"Squares, {decibels} dB", paper, runs))
    holed = [tvcli.degrade(image, preset="csalsa-inpaint", seed=seed) for seed in range(RUNS)]
    runs = [(tvcli.inpaint(data, preset="csalsa-inpaint", reference=image), image) for data in holed]
    rows.append(averaged(f"Inpainting {name}, 0 to 255", PAPER_INPAINTING, runs, 255))
    header = ["Experiment", "Paper's MSE", "Ours (range)", "Paper's iterations", "Ours", "Ours to the paper's MSE"]
    yield table(f"Means of {RUNS} runs (tables VII to IX):", header, rows)

    def residual(result: tvcli.Result) -> np.ndarray:
        return curve(result, "residual") / result.settings["epsilon"]

    shown = {prior: result for prior, result in first.items() if prior != "orthogonal synthesis"}
    yield bench.plot(
        "csalsa",
        {
            ("Experiment 1", "PSNR, dB"): {prior: curve(result, "psnr")[:50] for prior, result in shown.items()},
            ("Experiment 1", "Residual / ε"): {prior: residual(result)[:50] for prior, result in shown.items()},
            ("MRI", "MSE"): {"TV": 10 ** (-curve(phantom[0][0], "psnr") / 10)},
        },
    )
