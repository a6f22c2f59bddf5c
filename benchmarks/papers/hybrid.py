"""X. Yang: the hybrid model against TV."""

from collections.abc import Iterator

import numpy as np

import tvcli
from papers.bench import Bench, curve, gap, table

# The image, the paper's μ for TV on 0 to 255, and its PSNR for TV and for the hybrid model: tables 1 and 2.
CASES = {
    "hybrid-gaussian": ("house", 1e3, 37.68, 38.24),
    "hybrid-motion": ("house", 1e3, 37.71, 38.00),
    "hybrid-gaussian-low-noise": ("barbara", 7e6, 50.23, 51.45),
    "hybrid-motion-low-noise": ("barbara", 8e6, 53.90, 54.82),
}


def total_variation(mu: float) -> dict[str, object]:
    """The paper's baseline, FTVd 4.1, is the alternating direction method. It has the same penalty and step."""
    return {"model": "tvl2", "solver": "adm", "mu": 255 * mu}


def sections(bench: Bench) -> Iterator[str]:
    yield "## The hybrid model against TV"
    rows = []
    for preset, (wanted, mu, paper_tv, paper_hybrid) in CASES.items():
        name, image = bench.grey(wanted)
        image = image.astype(np.float64)
        data = tvcli.degrade(image, preset=preset, seed=0)
        restored = [tvcli.deblur(data, preset=preset, **options).image for options in (total_variation(mu), {})]
        tv, hybrid = (tvcli.psnr(image, result) for result in restored)
        retuned = max(
            tvcli.psnr(image, tvcli.deblur(data, preset=preset, **total_variation(mu * factor)).image)
            for factor in (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2)
        )
        paper = f"{paper_tv:.2f}, {paper_hybrid:.2f} ({paper_hybrid - paper_tv:+.2f})"
        ssim = ", ".join(f"{tvcli.ssim(image, result):.4f}" for result in restored)
        rows.append(
            [f"`{preset}`", name, paper, f"{tv:.2f}, {hybrid:.2f} ({hybrid - tv:+.2f})", ssim, f"{retuned:.2f}"]
        )
    header = ["Preset", "Image", "Paper's PSNR", "Our PSNR", "Our SSIM", "TV's PSNR at its best μ"]
    yield table("Each pair is TV, then the hybrid model (table 2):", header, rows)

    preset, (_, image) = "hybrid-gaussian", bench.grey("house")
    data = tvcli.degrade(image, preset=preset, seed=0)
    runs = {
        label: tvcli.deblur(data, preset=preset, tol=0, max_iter=80, reference=image, **options)
        for label, options in (("hybrid", {}), ("hybrid by adm", {"solver": "adm"}), ("TV", total_variation(1e3)))
    }
    optimum = tvcli.deblur(data, preset=preset, solver="adm", tol=0, max_iter=600, trace=True).history[-1]["objective"]
    yield bench.plot(
        "hybrid",
        {
            ("G(7,4)", "PSNR, dB"): {label: curve(run, "psnr")[:40] for label, run in runs.items()},
            ("G(7,4)", "Objective gap"): {label: gap(run, optimum) for label, run in runs.items() if label != "TV"},
        },
    )
