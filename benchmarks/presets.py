"""The preset `portrait` beside the default, on portraits.

    python benchmarks/presets.py [--cases 36]

A portrait is a face of scikit-image's, of a woman or a cat, before a defocused background. Half of them are slightly
soft or shaken. The camera is that of `training/shots.py`.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from pairs import psnr
from PIL import Image
from skimage import data

import tvcli
from tvcli.core.transfer import to_linear

sys.path.append(str(Path(__file__).resolve().parent.parent))
from training import shots

SIDE = 256
# In dB: the mean lead that justifies a preset.
LEAST_LEAD = 0.1


def light_of(picture, random):
    """Return a random square of a picture, perhaps reduced, as (channels, rows, columns) of light."""
    side = random.integers(SIDE, min(picture.shape[:2]) + 1)
    top, left = (random.integers(length - side + 1) for length in picture.shape[:2])
    square = Image.fromarray(picture[top : top + side, left : left + side]).resize((SIDE, SIDE), Image.LANCZOS)
    return to_linear(np.moveaxis(np.float32(square), -1, 0) / 255)


def portrait(random, number):
    face = data.astronaut()[:300, 70:380] if random.random() < 0.5 else data.chelsea()[:, 70:380]
    background = shots.blurred(light_of(data.coffee(), random), shots.kernel_of(random, "disk", 4))
    cover = (0.4 * SIDE - np.hypot(*np.mgrid[:SIDE, :SIDE] - SIDE / 2)).clip(0, 3) / 3
    light = np.float32(cover * light_of(face, random) + (1 - cover) * background)
    kernel = shots.kernel_of(random, random.choice(["bell", "shake"]), random.uniform(0.7, 1.6))
    return light, kernel if number % 2 else shots.SHARP


def gains(number):
    """Return those of the default and of the preset over the input."""
    random = np.random.default_rng(number)
    light, kernel = portrait(random, number)
    seen, truth = (np.moveaxis(each, 0, -1) for each in shots.delivered(random, shots.blurred(light, kernel), light))
    seen = np.uint8(255 * seen.clip(0, 1) + 0.5)
    results = (seen, tvcli.deblur(seen).image, tvcli.deblur(seen, preset="portrait").image)
    before, *after = (psnr(each / 255, truth, 12, None) for each in results)
    return np.subtract(after, before)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=36)
    cases = parser.parse_args().cases
    default, preset = np.transpose([gains(number) for number in range(cases)])
    leads = preset - default
    error = leads.std(ddof=1) / cases**0.5
    print(f"The default gains {default.mean():.2f} dB")
    print(f"portrait leads it by {leads.mean():+.2f} ± {error:.2f} (floor {LEAST_LEAD}), at worst {leads.min():+.2f}")
    return int(leads.mean() < LEAST_LEAD)


if __name__ == "__main__":
    sys.exit(main())
