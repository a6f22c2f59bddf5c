"""The exposure time in EXIF."""

import math
import struct
import warnings


def exposure_in(exif: bytes | None) -> float | None:
    """Return it in seconds, or None if the block gives none or is broken. A picture is restored all the same."""
    if not exif:
        return None
    from PIL import ExifTags, Image

    tags = Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"):
            tags.load(exif)
            seconds = float(tags.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime])
    except (ArithmeticError, LookupError, OSError, SyntaxError, TypeError, ValueError, struct.error):
        return None
    return seconds if 0 < seconds < math.inf else None
