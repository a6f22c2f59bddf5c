"""Recovered flux against true flux, for spots in a stack and for stars, from the detection limit up.

    python benchmarks/photometry.py

A spot's flux is the sum over a box around it, less the restored background, which is the mean far from all spots. The
exit status is 1 if a mean is off by more than 10% from a matched-filter SNR of 10 on.
"""

import sys

import numpy as np
from scipy import ndimage, signal

import tvcli
from tvcli.core.psf.optics import Microscope
from tvcli.core.specs import parse_blur
from tvcli.core.stack import Voxel

SNRS = (3, 5, 10, 20, 40, 100)
MOST_ERROR, FROM_SNR = 0.1, 10
SEEDS = 5
OFFSET, READ_NOISE = 100, 2.0
# The PSF, the size of the image, the spacing of the spots, the radii of their boxes, and the background's photons.
CASES = {
    "widefield": (
        Microscope(1.4, 0.525, 1.515, 1.515).table(Voxel(0.1, 0.1, 0.25), (10, 20, 20)),
        (24, 168, 168),
        24,
        (3, 4, 4),
        100,
    ),
    "Gaussian": (parse_blur("G3(1.5,2)").kernel.taps, (24, 168, 168), 24, (4, 4, 4), 20),
    "stars": (parse_blur("moffat(4)").kernel.taps, (480, 480), 32, (4, 4), 500),
}


def recovered(psf, shape, spacing, radii, background, seed):
    """Return, for each of the SNRS, the share of each spot's flux that comes back."""
    random = np.random.default_rng(seed)
    grid = np.mgrid[spacing : shape[-2] - spacing + 1 : spacing, spacing : shape[-1] - spacing + 1 : spacing]
    places = [(*(side // 2 for side in shape[:-2]), *place) for place in grid.reshape(2, -1).T.tolist()]
    snrs = random.permutation(np.resize(SNRS, len(places)))
    fluxes = snrs * np.sqrt(background + READ_NOISE**2) / np.linalg.norm(psf)
    scene = np.zeros(shape)
    scene[tuple(np.transpose(places))] = fluxes
    light = background + signal.fftconvolve(scene, psf, "same").clip(0)
    seen = np.float32(OFFSET + random.poisson(light) + random.normal(0, READ_NOISE, shape))
    restored = tvcli.deblur(seen, psf, kind="counts", **({"axes": "ZYX"} if len(shape) == 3 else {})).image
    restored = restored - restored[ndimage.maximum_filter(scene, 2 * np.array(radii) + 7) == 0].mean()
    boxes = (tuple(slice(at - far, at + far + 1) for at, far in zip(place, radii, strict=True)) for place in places)
    shares = np.array([restored[box].sum() for box in boxes]) / fluxes
    return [shares[snrs == snr] for snr in SNRS]


def main():
    print("| Matched-filter SNR | " + " | ".join(map(str, SNRS)) + " |\n" + "| --- " * (len(SNRS) + 1) + "|")
    met = True
    for name, case in CASES.items():
        shares = list(map(np.concatenate, zip(*(recovered(*case, seed) for seed in range(SEEDS)), strict=True)))
        print(
            f"| {name} | " + " | ".join(f"{each.mean():.2f} ± {each.std():.2f}" for each in shares) + " |", flush=True
        )
        met &= all(
            abs(each.mean() - 1) <= MOST_ERROR for snr, each in zip(SNRS, shares, strict=True) if snr >= FROM_SNR
        )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
