"""What the networks add to `auto`: each case with them, and with `--set network=off`.

    python benchmarks/networks.py [FOLDER ...]

The pictures are scikit-image's, none of which was trained on. Those of each FOLDER get the white noise too.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import color, data

import tvcli

GREY = ["camera", "coins", "moon", "brick", "text", "page"]
COLOUR = ["astronaut", "chelsea", "coffee", "rocket"]
TEXTURES = ["grass", "gravel"]
LEAST_LEAD, LEAST_CLEAN, MOST_LIGHT = 0.75, 42.0, 0.01
# In dB, under photon noise with no blur and with it. The denoiser takes the galaxies' own grain for noise.
LEAST_GAINS = {"cell": (0.1, 0.7), "tissue": (0.2, 0.15), "galaxies": (-0.8, -0.05), "stars": (1.1, -0.05)}
OFF = {"network": "off"}


def picture(name):
    return getattr(data, name)()[:512, :512]


def white_noise(label, pictures):
    scores = []
    for seed, truth in enumerate(pictures):
        noisy = tvcli.degrade(np.float32(truth / 255), noise="25/255", seed=seed)
        scores.append([tvcli.psnr(truth, tvcli.denoise(noisy, set=keys).image.clip(0, 1)) for keys in (OFF, {})])
    off, on = np.mean(scores, axis=0)
    print(f"| White noise 25/255, {len(pictures)} {label} | {off:.2f} | {on:.2f} | {on - off:+.2f} | |", flush=True)
    return on - off >= LEAST_LEAD


def stars():
    random, sky = np.random.default_rng(0), np.zeros((300, 300))
    sky[tuple(random.integers(300, size=(2, 150)))] = 10 ** random.uniform(1, 3, 150)
    return 1 + ndimage.gaussian_filter(sky, 1.3)


def measurements():
    """Yield scenes in photons, with a mean of 1."""
    tissue = 1 - color.rgb2gray(data.immunohistochemistry()[:300, :300])
    galaxies = color.rgb2gray(data.hubble_deep_field()[200:500, 200:500])
    for name, scene in (
        ("cell", data.cell()[180:480, 150:450]),
        ("tissue", tissue),
        ("galaxies", galaxies),
        ("stars", stars()),
    ):
        yield name, scene / scene.mean()


def photon_counts(name, scene, blur):
    scores, drifts = [], []
    for seed, photons in enumerate((1, 10, 100)):
        truth, random = photons * scene, np.random.default_rng(seed)
        counts = np.float32(random.poisson(tvcli.degrade(truth, blur).clip(0) if blur != "none" else truth))
        results = [tvcli.deblur(counts, blur, set=keys).image for keys in (OFF, {})]
        scores.append([tvcli.psnr(truth, result, data_range=truth.max()) for result in results])
        drifts.append(abs(results[1].sum() / counts.sum() - 1))
    off, on = np.mean(scores, axis=0)
    print(f"| Photons, {name}, blur {blur} | {off:.2f} | {on:.2f} | {on - off:+.2f} | {max(drifts):.2%} |", flush=True)
    return on - off >= LEAST_GAINS[name][blur != "none"] and max(drifts) <= MOST_LIGHT


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path)
    warnings.simplefilter("ignore")
    sets = {"grey": list(map(picture, GREY)), "in colour": list(map(picture, COLOUR))}
    for folder in parser.parse_args().folders:
        pictures = list(map(tvcli.read_image, sorted(folder.glob("*.png"))))
        sets[f"grey of {folder.name}"] = [each for each in pictures if each.ndim == 2]
        sets[f"in colour of {folder.name}"] = [each for each in pictures if each.ndim == 3]
    print("| Case | Without | With | Gain | Change in light |\n| --- | --- | --- | --- | --- |")
    met = [white_noise(label, pictures) for label, pictures in sets.items() if pictures]
    met += [photon_counts(name, scene, blur) for blur in ("none", "G(1.5)") for name, scene in measurements()]
    clean = {name: tvcli.psnr(picture(name), tvcli.denoise(picture(name)).image) for name in GREY + COLOUR + TEXTURES}
    print("Clean pictures come back at", ", ".join(f"{name} {score:.1f}" for name, score in clean.items()))
    return int(not all(met) or min(clean.values()) < LEAST_CLEAN)


if __name__ == "__main__":
    sys.exit(main())
