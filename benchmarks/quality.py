"""PSNR with no tuning, beside scikit-image's methods each tuned on the truth.

    python benchmarks/quality.py

The pictures are 256 x 256 parts of those that scikit-image ships. Light from outside the frame blurs into it, so
the peers, which assume a periodic or a black surround, get the picture padded with its edges faded into each other.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import ndimage, signal
from skimage import data, restoration

import tvcli
from tvcli.core.specs import parse_blur

SIDE, PAD = 256, 32
PICTURES = {"camera": (60, 130), "coins": (20, 60), "brick": (0, 0), "astronaut": (20, 100), "coffee": (60, 150)}
BLURS = [("M(15,30)", 0.01), ("D(4)", 0.004), ("G(1.5)", 0.03)]


def pictures():
    for name, (top, left) in PICTURES.items():
        yield np.atleast_3d(getattr(data, name)()[top : top + SIDE, left : left + SIDE] / 255).astype(np.float32)


def psnr(truth, image):
    return tvcli.psnr(truth, image.clip(0, 1))


def blurred(scene, spec):
    kernel = parse_blur(spec).kernel.taps.astype(np.float32)
    observed = signal.fftconvolve(scene, kernel[..., None], "valid", axes=(0, 1))
    top, left = kernel.shape[0] // 2, kernel.shape[1] // 2
    return observed, scene[top : top + observed.shape[0], left : left + observed.shape[1]], kernel


def by_channel(method, image):
    planes = []
    for plane in np.moveaxis(image, -1, 0):
        wide = np.pad(plane, PAD, "edge")
        ramps = (np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) / PAD, 1) for n in wide.shape)
        fade = np.sin(np.outer(*ramps) * np.pi / 2).astype(np.float32) ** 2
        planes.append(method(plane.mean() + fade * (wide - plane.mean()))[PAD:-PAD, PAD:-PAD])
    return np.dstack(planes)


def tuned(truth, method, settings):
    """Walk along the settings until PSNR has fallen twice."""
    scores = []
    for setting in settings:
        scores.append(psnr(truth, method(setting)))
        if len(scores) - np.argmax(scores) > 2:
            break
    return max(scores)


def richardson_lucy(truth, observed, kernel):
    def run(count):
        return by_channel(lambda plane: restoration.richardson_lucy(plane.clip(0), kernel, count, False), observed)

    return tuned(truth, run, np.unique(np.geomspace(1, 300, 19).round().astype(int)))


def white_noise(shape, random):
    return random.standard_normal(shape, np.float32)


def demosaiced_noise(shape, random):
    """White noise on a Bayer sensor, after bilinear interpolation."""
    rows, columns = np.indices(shape[:2]) % 2
    sensor, tent = white_noise(shape[:2], random), np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    sites = ((rows + columns == 0, tent), (rows + columns == 1, cross), (rows + columns == 2, tent))
    noise = np.dstack([ndimage.convolve(sensor * site, weights) for site, weights in sites])
    noise = noise if shape[2] == 3 else noise.mean(axis=2, keepdims=True)
    return noise / noise.std()


def deblurring(scene, random, noise=white_noise):
    for spec, sigma in BLURS:
        clean, truth, kernel = blurred(scene, spec)
        observed = clean + np.float32(sigma) * noise(clean.shape, random)

        def wiener(balance, observed=observed, kernel=kernel):
            return by_channel(lambda plane: restoration.wiener(plane, kernel, balance, clip=False), observed)

        sampled = by_channel(lambda plane, k=kernel: restoration.unsupervised_wiener(plane, k, rng=0)[0], observed)
        yield {
            "tvrestore": psnr(truth, tvcli.deblur(observed, kernel).image),
            "wiener": tuned(truth, wiener, np.geomspace(3, 1e-4, 25)),
            "unsupervised_wiener": psnr(truth, sampled),
            "richardson_lucy": richardson_lucy(truth, observed, kernel),
        }


def denoising(truth, random):
    for sigma in (0.02, 0.05, 0.1):
        noisy = truth + np.float32(sigma) * random.standard_normal(truth.shape, np.float32)

        def chambolle(weight, noisy=noisy):
            return restoration.denoise_tv_chambolle(noisy, weight, channel_axis=-1)

        yield {
            "tvrestore": psnr(truth, tvcli.denoise(noisy).image),
            "denoise_tv_chambolle": tuned(truth, chambolle, sigma * np.geomspace(0.15, 3, 16)),
        }


def inpainting(truth, random):
    waves = ndimage.gaussian_filter(random.standard_normal(truth.shape[:2]), 10)
    scattered, scratches = random.random(waves.shape) < 0.5, np.abs(waves) < 0.1 * waves.std()
    for mask in (scattered, scratches, ndimage.maximum_filter(random.random(waves.shape) < 6e-4, 12)):
        holed = truth * ~mask[..., None]
        yield {
            "tvrestore": psnr(truth, tvcli.inpaint(holed, mask).image),
            "inpaint_biharmonic": psnr(truth, restoration.inpaint_biharmonic(holed, mask, channel_axis=-1)),
        }


def photons(peak):
    def task(scene, random):
        for spec, _ in BLURS[:2]:
            clean, truth, kernel = blurred(scene, spec)
            observed = (random.poisson(clean.clip(0) * peak) / peak).astype(np.float32)
            yield {
                "tvrestore": psnr(truth, tvcli.deblur(observed, kernel).image),
                "tvrestore --model tvkl": psnr(truth, tvcli.deblur(observed, kernel, model="tvkl").image),
                "richardson_lucy": richardson_lucy(truth, observed, kernel),
            }

    return task


def main():
    warnings.simplefilter("ignore")
    # Each with its least lead, in dB.
    tasks = [("Blur", deblurring, 3.6), ("Noise", denoising, 2.1), ("Holes", inpainting, 0.5)]
    tasks += [(f"Poisson, peak {peak}", photons(peak), least) for peak, least in ((30, 2.1), (300, 3.0))]
    tasks += [("Blur, demosaiced noise", partial(deblurring, noise=demosaiced_noise), 2.9)]
    print("| Task | Cases | Mean PSNR, dB | Lead |\n| --- | --- | --- | --- |")
    met = True
    for name, task, least in tasks:
        random = np.random.default_rng(0)
        rows = [row for picture in pictures() for row in task(picture, random)]
        means = {method: np.mean([row[method] for row in rows]) for method in rows[0]}
        lead = means["tvrestore"] - max(mean for method, mean in means.items() if not method.startswith("tvrestore"))
        cells = ", ".join(f"`{method}` {mean:.2f}" for method, mean in means.items())
        print(f"| {name} | {len(rows)} | {cells} | {lead:+.2f} |", flush=True)
        met &= lead > least
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
