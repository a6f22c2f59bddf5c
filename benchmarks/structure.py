"""False structure in deconvolved counts, under PSFs that are a little wrong, beside Richardson-Lucy at its best.

    python benchmarks/structure.py [--seeds N]

A false peak is a local maximum that stands three deviations of the sky's noise above its surroundings, where the truth
has nothing a third as high. Errors are taken away from the stars, which would drown all else. The exit status is 1 if
a result has more false peaks than Richardson-Lucy's, or a larger error than its input, there or in all.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
import specimens
from scipy import ndimage, signal

import tvcli

# The given PSF's width over the true one's.
SCALES = (0.85, 1.0, 1.2)
SIDE, VOLUME = 192, (20, 64, 64)
SKY = 400.0
# In pixels: the radius of a peak's surroundings, and of what belongs to a star.
SURROUNDINGS, STAR = 3, 6


class Case(NamedTuple):
    """`psf` makes the PSF that is given, from its scale. `sigma` is the noise's deviation in the sky."""

    truth: np.ndarray
    seen: np.ndarray
    psf: object
    sigma: float
    is_star: np.ndarray


def moffat(fwhm, beta=2.5, reach=20):
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    taps = (1 + (x * x + y * y) * 4 * (2 ** (1 / beta) - 1) / fwhm**2) ** -beta
    return taps / taps.sum()


def gaussian(*widths):
    axes = np.ogrid[tuple(slice(-round(4 * width), round(4 * width) + 1) for width in widths)]
    taps = np.exp(-sum((axis / width) ** 2 for axis, width in zip(axes, widths, strict=True)) / 2)
    return taps / taps.sum()


def blurred(scene, psf):
    return signal.fftconvolve(np.pad(scene, [(side // 2,) * 2 for side in psf.shape], "reflect"), psf, "valid")


def field(random, light, stars, *, grain=0.0, wings=0.0):
    """Seeing may have `wings` that the given PSF lacks, and the noise a `grain` in pixels, as after stacking."""
    fwhm, truth = random.uniform(2.8, 4.5), SKY + light + stars
    seen = blurred(truth, moffat(fwhm))
    seen += wings * (blurred(seen, moffat(5 * fwhm, 2, 60)) - seen)
    noise = ndimage.gaussian_filter(random.normal(size=truth.shape), grain)
    seen += noise / noise.std() * np.sqrt(seen)
    is_star = ndimage.maximum_filter(stars, 2 * STAR + 1) > 0
    return Case(truth, np.float32(seen), lambda scale: moffat(scale * fwhm), SKY**0.5, is_star)


def galaxies(random):
    light, (y, x) = np.zeros((SIDE, SIDE)), np.indices((SIDE, SIDE))
    for row, column in random.uniform(15, SIDE - 15, (12, 2)):
        distance = np.hypot(y - row, (x - column) * random.uniform(0.7, 1.4))
        light += 10 ** random.uniform(1.7, 2.8) * np.exp(-distance / random.uniform(2.5, 7))
    return field(random, light, specimens.stars(light.shape, random, count=10))


def halos(random):
    stars = specimens.stars((SIDE, SIDE), random, count=12, brightest=6.7)
    return field(random, 0, stars, wings=random.uniform(0.05, 0.2))


def stacked_sky(random):
    stars = specimens.stars((SIDE, SIDE), random, count=4, brightest=4.7)
    return field(random, 0, stars, grain=random.uniform(0.5, 1.1))


def empty_sky(random):
    return field(random, 0, np.zeros((SIDE, SIDE)), grain=random.uniform(0.5, 1.1))


def bodies(random, shape=VOLUME, widths=(2.0, 1.5, 1.5)):
    ground, places = 20.0, np.indices(shape).T
    truth, stretch = np.full(shape, ground), np.array([1.6, 1, 1])[-len(shape) :]
    for _ in range(shape[-1] // 20):
        centre = random.uniform(0.2, 0.8, len(shape)) * shape
        distance = np.linalg.norm((places - centre) * stretch, axis=-1).T
        is_inside = distance < random.uniform(8, 16)
        truth[is_inside] = 10 ** random.uniform(2.3, 3.3)
    seen = np.float32(random.poisson(blurred(truth, gaussian(*widths))))
    return Case(truth, seen, lambda scale: gaussian(*np.multiply(scale, widths)), truth.max() ** 0.5, truth < 0)


def flat_bodies(random):
    return bodies(random, (SIDE, SIDE), [random.uniform(1.2, 2.2)] * 2)


SCENES = (galaxies, halos, stacked_sky, empty_sky, bodies, flat_bodies)


def false_peaks(image, case):
    side = 2 * SURROUNDINGS + 1
    height, true_height = (each - ndimage.grey_opening(each, side) for each in (image, case.truth))
    is_peak = (image == ndimage.maximum_filter(image, 3)) & (height > 3 * case.sigma)
    return int(np.sum(is_peak & (ndimage.maximum_filter(true_height, 5) < height / 3)))


def gains(image, case):
    """Return the gain over the input in dB: away from the stars, and in all."""
    before, after = ((each - case.truth) ** 2 for each in (case.seen, image))
    return [10 * np.log10(before[part].mean() / after[part].mean()) for part in (~case.is_star, ...)]


def restored(case, scale):
    axes = {"axes": "ZYX"} if case.seen.ndim == 3 else {}
    return tvcli.deblur(case.seen, case.psf(scale), kind="counts", **axes).image


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4)
    seeds, met = range(parser.parse_args().seeds), True
    print("False peaks (Richardson-Lucy's), and the least gain in dB")
    print("| Given width | " + " | ".join(map(str, SCALES)) + " |\n" + "| --- " * (len(SCALES) + 1) + "|")
    for scene in SCENES:
        cases, cells = [scene(np.random.default_rng(seed)) for seed in seeds], []
        for scale in SCALES:
            ours, theirs, least = 0, 0, np.inf
            for case in cases:
                image = restored(case, scale)
                peer = specimens.best_richardson_lucy(case.truth, case.seen, case.psf(scale), 0).image
                ours, theirs = ours + false_peaks(image, case), theirs + false_peaks(peer, case)
                least = min(least, *gains(image, case))
            cells.append(f"{ours} ({theirs}), {least:+.1f}")
            met &= ours <= theirs and least >= 0
        print(f"| {scene.__name__} | " + " | ".join(cells) + " |", flush=True)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
