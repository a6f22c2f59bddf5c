"""Random sizes, colours and fonts, for all that is drawn."""

import functools

import numpy as np
from numpy.random import Generator
from PIL import ImageFont

Colour = tuple[int, ...]

FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSerif-Italic", "DejaVuSansMono")


def log_uniform(random: Generator, low: float, high: float) -> float:
    """Return a number between these two, with each octave as likely as the next."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def colour(random: Generator, low: int = 0, high: int = 255) -> Colour:
    """Return 8-bit RGB whose brightness is about in this range."""
    return tuple(int(value) for value in np.clip(random.uniform(low, high) + random.normal(0, 25, 3), 0, 255))


def paper_and_ink(random: Generator) -> tuple[Colour, Colour]:
    """Return two colours that show on each other. The paper is most often the lighter."""
    light, dark = colour(random, 170, 280), colour(random, -20, 90)
    if random.random() < 0.25:
        light, dark = (255, 255, 255), (0, 0, 0)
    return (light, dark) if random.random() < 0.75 else (dark, light)


def font(random: Generator, size: int) -> ImageFont.FreeTypeFont:
    """Return one of the `FONTS`, or Pillow's own."""
    return named_font((*FONTS, None)[random.integers(len(FONTS) + 1)], size)


@functools.cache
def named_font(name: str | None, size: int) -> ImageFont.FreeTypeFont:
    """Return this font, or Pillow's own. The basic layout is the same in every build of Pillow."""
    if name is None:
        return ImageFont.load_default(size)
    try:
        return ImageFont.truetype(f"{name}.ttf", size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:
        raise ValueError(f"the font {name}.ttf is missing; install the DejaVu fonts") from None
