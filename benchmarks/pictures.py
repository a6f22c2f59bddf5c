"""Make the manual's before-and-after pictures.

    python benchmarks/pictures.py [FOLDER]

All damage is simulated. Only the volume's PSF is given; the rest is restored with no options. The rocket is a
public-domain photograph by SpaceX that scikit-image ships.
"""

import sys
from pathlib import Path

import numpy as np
import specimens
from large import shake
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from volumes import PSFS

import tvcli
from tvcli.core.transfer import to_encoded, to_linear

ROOT = Path(__file__).parent.parent
PROSE = """A camera that moves while its shutter is open
draws every point of the scene along one path.
That path is the kernel. Print is a good place
to find it, since a page has only two tones,
and whatever lies between them must be blur.
Once the path is known, the letters come back,
down to the dots, the commas and the serifs.
Invoice 20418: 37 boxes at 12.50, or 462.50."""


def noise():
    noisy = tvcli.degrade(data.chelsea()[:, 25:425], noise="poisson(40)+0.03", seed=0)
    return noisy, tvcli.denoise(noisy).image


def night():
    random, light = np.random.default_rng(0), 0.4 * to_linear(data.rocket() / 255)
    lamps = np.zeros_like(light)
    lamps[random.integers(200, 400, 24), random.integers(30, 610, 24)] = random.uniform(60, 300, (24, 1)) * (
        1,
        0.7,
        0.4,
    )
    path = ndimage.zoom(shake(), 1.4, order=1)[..., None]
    light = ndimage.convolve(light + ndimage.gaussian_filter(lamps, (1, 1, 0)), path / path.sum())
    shaken = np.uint8(255 * to_encoded((random.poisson(3000 * light) / 3000).clip(0, 1)) + 0.5)
    return [each[120:420, 120:520] for each in (shaken, tvcli.deblur(shaken).image)]


def text():
    page = Image.new("L", (400, 300), 235)
    ImageDraw.Draw(page).text((22, 28), PROSE, 25, ImageFont.load_default(17), spacing=14)
    shaken = tvcli.degrade(np.asarray(page), shake(), noise=0.005, seed=0)
    return shaken, tvcli.deblur(shaken).image


def volume():
    psf = PSFS["widefield, oil"]
    _, stack = specimens.observed(specimens.cells, (48, 100, 200), psf, 1500, seed=3)

    def sections(counts):
        views = np.vstack([counts[24], np.full((2, 200), counts.max()), counts[:, 50]]) - 100.0
        return np.uint8(255 * (views / np.percentile(views[:100], 99.7)).clip(0, 1)).repeat(2, 0).repeat(2, 1)

    return sections(stack), sections(tvcli.deblur(stack, psf).image)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "docs" / "images"
    for make in (noise, night, text, volume):
        before, after = make()
        pair = np.hstack([before, np.full_like(before[:, :6], 255), after])
        Image.fromarray(pair).save(folder / f"{make.__name__}.jpg", quality=90, subsampling=0)
