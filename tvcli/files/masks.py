"""Mask files, in which white marks what is missing."""

from pathlib import Path

import numpy as np

from tvcli.core.arrays import Mask
from tvcli.errors import InputError
from tvcli.files.images import read_picture


def read_mask(path: Path, max_pixels: float) -> Mask:
    """Return (rows, columns), True where the file is white.

    White is over half the brightest value, in any channel, so masks of 0 and 1 and red strokes work too.
    Transparent pixels are not white.
    """
    picture = read_picture(path, max_pixels)
    if len(picture.pixels) > 1:
        raise InputError(f"{path} is a stack of {len(picture.pixels)} planes; give a mask of one plane")
    level = picture.pixels[0].max(-1)
    if not np.isfinite(level).all():
        raise InputError(f"{path} holds NaN or infinite values; give a mask that is white where pixels are missing")
    if picture.alpha is not None:
        opaque = picture.alpha[0] > picture.alpha.max() / 2
        level = np.where(opaque, level, 0)
        if not level.any() and not opaque.all():
            raise InputError(f"{path} is only black and transparent; paint the missing pixels white")
    # An even dark grey, or JPEG's ripples on black, must not pass for white.
    is_dark = level.max() < picture.white / 2 and (picture.metadata.lossy or level.min() == level.max() != 1)
    return np.asarray(level > (picture.white if is_dark else level.max()) / 2)
