"""CMYK inks as RGB colours."""

from collections.abc import Callable

import imagecodecs
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.units import white_of
from tvcli.files.images.picture import Converted, bands


def from_cmyk(inks: Array, profile: bytes | None) -> tuple[Array, bytes | None, str]:
    """Convert (planes, rows, columns, 4 inks and maybe alpha). Return RGB, its profile and a notice."""
    if not profile or profile[16:20] == b"RGB ":
        return _converted(inks, _by_formula), profile, Converted("CMYK is converted to RGB")
    srgb = bytes(imagecodecs.cms_profile("srgb"))

    def by_profile(band: Array) -> Array:
        relative_colorimetric, black_point_compensation = 1, 0x2000
        return np.asarray(
            imagecodecs.cms_transform(
                np.ascontiguousarray(band),
                profile,
                srgb,
                colorspace="cmyk",
                outcolorspace="rgb",
                planar=False,
                intent=relative_colorimetric,
                flags=black_point_compensation,
            )
        )

    if inks.dtype.name in ("uint8", "uint16"):
        try:
            return _converted(inks, by_profile), srgb, Converted("CMYK is converted to sRGB through its colour profile")
        except imagecodecs.CmsError:
            pass
    notice = Converted("CMYK is converted to RGB without its profile, which cannot be used")
    return _converted(inks, _by_formula), None, notice


def _by_formula(band: Array) -> Array:
    white = np.float32(white_of(band.dtype))
    light = white - band
    mixed: Array = light[..., :3] * (light[..., 3:] / white)
    return mixed if band.dtype.kind == "f" else np.rint(mixed)


def _converted(inks: Array, convert: Callable[[Array], Array]) -> Array:
    planes, rows, columns, samples = inks.shape
    colours = np.empty((planes, rows, columns, samples - 1), inks.dtype)
    colours[..., 3:] = inks[..., 4:]
    for plane in range(planes):
        for band in bands(rows, columns * samples):
            colours[plane, band, :, :3] = convert(inks[plane, band, :, :4])
    return colours
