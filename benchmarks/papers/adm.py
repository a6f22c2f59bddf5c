"""Tao and Yang: ADM against FTVd."""

from collections.abc import Iterator

import numpy as np

import tvcli
from papers.bench import Bench, curve, gap, seconds, table, warm_up

COLUMNS = ["ADM: SNR", "iterations", "ms", "FTVd: SNR", "iterations", "ms", "FTVd's iterations to ADM's objective"]
FTVD = {"solver": "ftvd", "set": {"beta": 1}}
PAPER_SNR = {"adm-average-noisy": 12.74, "adm-average": 17.33}


def race(image: np.ndarray, preset: str, blur: str | None = None) -> list[object]:
    """Run both to their own stopping rule."""
    data = tvcli.degrade(image, blur, preset=preset, seed=0)
    adm, ftvd = (tvcli.deblur(data, blur, preset=preset, trace=True, **options) for options in ({}, FTVD))
    cells: list[object] = []
    for result in (adm, ftvd):
        cells += [f"{tvcli.snr(image, result.image):.2f}", result.iterations, f"{1000 * seconds(result):.0f}"]
    level = np.flatnonzero(curve(ftvd, "objective") <= adm.history[-1]["objective"])
    return [*cells, level[0] + 1 if level.size else "not reached"]


def traces(image: np.ndarray, preset: str, count: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return each solver's SNR and objective gap at each iteration."""
    data = tvcli.degrade(image, preset=preset, seed=0)
    optimum = tvcli.deblur(data, preset=preset, tol=0, max_iter=6 * count, trace=True).history[-1]["objective"]
    runs = {
        name: tvcli.deblur(data, preset=preset, tol=0, max_iter=count, reference=image, **options)
        for name, options in (("ADM", {}), ("FTVd", FTVD))
    }
    snr = {name: curve(run, "psnr") + 10 * np.log10(image.var()) for name, run in runs.items()}
    return snr, {name: gap(run, optimum) for name, run in runs.items()}


def sections(bench: Bench) -> Iterator[str]:
    yield "## ADM against FTVd"
    cameraman, lena = bench.grey("camera"), bench.grey("lena")
    warm_up(lena[1], "adm-average", ("adm", "ftvd"))
    warm_up(lena[1], "adm-salt-pepper", ("adm", "ftvd"))
    rows = [
        [name, blur, *race(image, preset, blur)]
        for name, image in dict([cameraman, lena]).items()
        for preset, spec in (("adm-gaussian", "G({},10)"), ("adm-average", "A({})"))
        for blur in map(spec.format, range(3, 16, 2))
    ]
    yield table("Gaussian and average blurs, noise 0.001 (figure 3.2):", ["Image", "Blur", *COLUMNS], rows)

    rows, panels = [], {}
    for preset, paper in PAPER_SNR.items():
        snr, _ = panels[preset] = traces(lena[1], preset, 40)
        level = np.flatnonzero(snr["FTVd"] >= snr["ADM"][4])
        rows.append([f"`{preset}`", paper, f"{snr['ADM'][4]:.2f}", level[0] + 1 if level.size else "over 40"])
    header = ["Preset", "Paper", "Ours", "FTVd's iterations to that SNR"]
    yield table(f"SNR of ADM after 5 iterations, on {lena[0]} (figure 3.4):", header, rows)

    cases = [(*cameraman, "adm-salt-pepper")]
    if colour := bench.colour():
        presets = ("adm-within-channel", "adm-cross-channel", "adm-cross-channel-salt-pepper")
        warm_up(colour[1], presets[-1], ("adm", "ftvd"))
        cases += [(*colour, preset) for preset in presets]
    rows = [[name, f"`{preset}`", *race(image, preset)] for name, image, preset in cases]
    caption = "Colour and impulses (figures 4.1 to 4.3):" if colour else "Impulses (the folder has no colour image):"
    yield table(caption, ["Image", "Preset", *COLUMNS], rows)
    yield bench.plot(
        "adm",
        {
            ("A(13), noise 0.01", "SNR, dB"): panels["adm-average-noisy"][0],
            ("A(13), noise 0.001", "Objective gap"): panels["adm-average"][1],
            ("A(9), 60% salt and pepper", "Objective gap"): traces(cameraman[1], "adm-salt-pepper", 150)[1],
        },
    )
