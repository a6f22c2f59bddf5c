"""What a computer draws, pixel by pixel: screenshots, plots, codes, pixel art and dither. None of it is noise or blur.

Each function returns a square RGB picture.
"""

import string

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from training.pens import colour, font, log_uniform, paper_and_ink

# Bayer's matrix of thresholds for ordered dither.
_BAYER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) + 0.5) / 16
_CHARACTERS = list(
    string.ascii_lowercase * 2 + string.ascii_uppercase + string.digits * 2 + "." * 12 + ",,,:::;;'\"-/()|"
)
_SPACE_SHARE = 0.14


def screenshot(random: Generator, side: int) -> Image.Image:
    """Panels, rules and small print that is rich in punctuation."""
    paper, ink = paper_and_ink(random)
    sheet = Image.new("RGB", (side, side), paper)
    pen = _pen(random, sheet)
    for _ in range(random.integers(4)):
        box = np.sort(random.integers(-side // 2, 3 * side // 2, (2, 2)), axis=0).ravel().tolist()
        tint = tuple(np.clip(random.normal(paper, 8) + random.normal(0, 18), 0, 255).astype(int).tolist())
        pen.rectangle(box, tint, colour(random) if random.random() < 0.6 else None)
    size = round(log_uniform(random, 8, 18))
    face = font(random, size)
    for top in range(-int(random.integers(size)), side, round(size * random.uniform(1.15, 2.2))):
        line = _words(random, round(random.uniform(0.5, 2.2) * side / size))
        pen.text(
            (int(random.integers(-size, side // 4)), top), line, ink if random.random() < 0.8 else colour(random), face
        )
    return sheet


def plot(random: Generator, side: int) -> Image.Image:
    """A dotted or ruled grid, thin curves, scattered marks and labels."""
    paper, ink = paper_and_ink(random)
    sheet = Image.new("RGB", (side, side), paper)
    pen, pitch, dots = _pen(random, sheet), int(random.integers(12, 60)), int(random.choice([1, 1, 2, 3, 5]))
    rule = colour(random, 90, 220)
    for at in range(int(random.integers(pitch)), side, pitch):
        pen.point([place for along in range(0, side, dots) for place in ((at, along), (along, at))], rule)
    for _ in range(random.integers(1, 5)):
        x = np.arange(0, side + 8, random.integers(1, 9))
        y = random.uniform(0, side) + np.cumsum(random.normal(random.normal(0, 1), log_uniform(random, 0.3, 5), len(x)))
        draw = pen.line if random.random() < 0.7 else pen.point
        draw(np.stack([x, y], axis=1).ravel().tolist(), ink if random.random() < 0.4 else colour(random))
    for corner in random.integers(side, size=(random.integers(5), 2)).tolist():
        pen.text(corner, f"{random.normal(0, 20):.2f}", ink, font(random, int(random.integers(8, 14))))
    return sheet


def code(random: Generator, side: int) -> Image.Image:
    """The random modules of a QR code or the bars of a barcode, in a quiet zone."""
    module = int(random.integers(2, 9))
    count = side // module + 1
    is_inked = np.zeros((count, count), bool)
    top, left = random.integers(count // 4 + 1, size=2)
    is_inked[top:, left:] = random.random((count - top if random.random() < 0.75 else 1, count - left)) < 0.5
    return _enlarged(np.uint8(paper_and_ink(random))[np.uint8(is_inked)], module, side)


def pixel_art(random: Generator, photograph: Image.Image) -> Image.Image:
    """A picture in a few colours and large square pixels."""
    factor = int(random.integers(2, 9))
    small = photograph.reduce(factor).quantize(int(random.integers(3, 17)), Image.Quantize.FASTOCTREE)
    return _enlarged(np.asarray(small.convert("RGB")), factor, photograph.width)


def dithered(random: Generator, photograph: Image.Image) -> Image.Image:
    """A picture in black and white, by error diffusion, by ordered dither or by a plain threshold."""
    grey = photograph.convert("L")
    if (chance := random.random()) < 0.5:
        return grey.convert("1").convert("RGB")
    shades = np.asarray(grey) / 255
    thresholds = _BAYER[*np.indices(shades.shape) % len(_BAYER)] if chance < 0.8 else np.median(shades)
    return Image.fromarray(shades > thresholds).convert("RGB")


def _pen(random: Generator, sheet: Image.Image) -> ImageDraw.ImageDraw:
    """Return a pen whose letters are smoothed, or on some screens not."""
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "L" if random.random() < 0.8 else "1"
    return pen


def _words(random: Generator, length: int) -> str:
    return "".join(np.where(random.random(length) < _SPACE_SHARE, " ", random.choice(_CHARACTERS, length)))


def _enlarged(pixels: np.ndarray, factor: int, side: int) -> Image.Image:
    return Image.fromarray(pixels.repeat(factor, axis=0).repeat(factor, axis=1)[:side, :side])
