"""JPEG, WebP, BMP and GIF, through Pillow and imageio."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from tvcli.core.jpeg import Quantisation
from tvcli.errors import InputError, Remark
from tvcli.files.images.codecs import jpeg_segments
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import ANIMATION_REFUSAL
from tvcli.files.images.orientation import EXIF_PREFIX, orientation_in, upright
from tvcli.files.images.picture import Header, Metadata, Picture, Resolution, bands
from tvcli.files.images.stale import private_data, trailer

_WEBP_CHUNKS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ", b"ANIM", b"ANMF")
_LARGEST_JPEG_TAG = 65_500
# Whatever a result lacks of the others is told when it is written.
_ONLY_MAIN_IMAGE = Remark("only the main image of this multi-picture JPEG is read")
# Pillow's codes for colour at full and at half resolution.
_FULL_COLOUR = 0
_HALVED_COLOUR = 2
# From this quality on, JPEG keeps colour at full resolution, as editors have it.
_FULL_COLOUR_FROM = 90
# The qualities that are tried for a JPEG, from the best down, until it is small enough.
_JPEG_QUALITIES = (97, 95, 92, 89, 85, 80, 70, 60, 50, 40, 30, 20)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Image.Image]:
    """Open a file past Pillow's own size limit, which is global and lower than ours."""
    match name:
        case "JPEG":
            from PIL.JpegImagePlugin import JpegImageFile as Reader
        case "WebP":
            from PIL.WebPImagePlugin import WebPImageFile as Reader  # type: ignore[assignment]
        case "BMP":
            from PIL.BmpImagePlugin import BmpImageFile as Reader  # type: ignore[assignment]
        case _:
            from PIL.GifImagePlugin import GifImageFile as Reader  # type: ignore[assignment]
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"), Reader(file) as image:
        if getattr(image, "is_animated", False):
            raise InputError(f"{path} {ANIMATION_REFUSAL}")
        yield image


def _mode(image: Image.Image) -> str:
    """Return the mode to decode to, whose letters are its samples."""
    if image.mode == "CMYK":
        return image.mode
    colours = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return colours + "A" if image.has_transparency_data else colours


def _exif(image: Image.Image) -> bytes | None:
    return bytes(image.info.get("exif", b"")).removeprefix(EXIF_PREFIX) or None


def _resolution(image: Image.Image) -> Resolution | None:
    if image.format == "JPEG" and image.info.get("jfif_unit") not in (1, 2) and 282 not in image.getexif():
        return None  # Pillow makes up 72 dpi
    x, y = map(float, image.info.get("dpi", (0, 0)))
    return Resolution(x, y) if x > 0 and y > 0 else None


def _webp_chunks(path: Path) -> dict[bytes, bytes]:
    """Return each chunk's content by its name, and under no name what follows the last."""
    content, chunks, start = path.read_bytes(), {}, 12
    end = 8 + int.from_bytes(content[4:8], "little")
    while start + 8 <= end:
        length = int.from_bytes(content[start + 4 : start + 8], "little")
        chunks[content[start : start + 4]] = content[start + 8 : start + 8 + length]
        start += 8 + length + length % 2
    return chunks | {b"": content[end:]}


def _beside_the_picture(path: Path, name: str) -> dict[str, Any]:
    """Return the fields of `Metadata` that Pillow does not give."""
    if name == "WebP":
        chunks = _webp_chunks(path)
        dropped = trailer(chunks.pop(b""))
        dropped += [private_data("a WebP chunk", part) for kind, part in chunks.items() if kind not in _WEBP_CHUNKS]
        return {"lossy": b"VP8 " in chunks, "dropped": tuple(dropped)}
    if name != "JPEG":
        return {}
    captions, dropped = jpeg_segments.captions(path.read_bytes())
    native_name = "the IPTC captions and JPEG comments" if captions else ""
    return {"lossy": True, "dropped": tuple(dropped), "native": {"segments": captions}, "native_name": native_name}


def probe(path: Path, name: str) -> Header:
    with _opened(path, name) as image:
        return Header.of(1, image.height, image.width, len(_mode(image)), 1, orientation_in(_exif(image)))


def read(path: Path, name: str) -> Picture:
    with _opened(path, name) as image:
        mode, (columns, rows) = _mode(image), image.size
        samples = np.empty((1, rows, columns, len(mode)), np.uint8)
        for band in bands(rows, columns * len(mode)):
            part = image.crop((0, band.start, columns, band.stop)).convert(mode)
            samples[0, band] = np.atleast_3d(np.asarray(part))
        profile, exif = image.info.get("icc_profile") or None, _exif(image)
        tags: dict[str, Any] = {"xmp": image.info.get("xmp") or None, "resolution": _resolution(image)}
        tags |= _beside_the_picture(path, name)
        notices: tuple[str, ...] = (_ONLY_MAIN_IMAGE,) if "mp" in image.info else ()
        tables = getattr(image, "quantization", None)
    if mode == "CMYK":
        from tvcli.files.images.cmyk import from_cmyk

        samples, profile, notice = from_cmyk(samples, profile)
        notices = (notice,)
    picture = Picture.from_samples(samples, notices, format=name, profile=profile, exif=exif, **tags)
    # The denoiser knows the errors of grey and of YCbCr.
    if tables and mode != "CMYK":
        picture = replace(picture, jpeg=Quantisation.of(tables))
    return upright(picture, orientation_in(exif))


def write(source: Conversion, path: Path, name: str) -> list[str]:
    from imageio.v3 import imwrite

    metadata, notices = source.metadata, []
    options: dict[str, Any] = {
        "JPEG": {"extra": metadata.native.get("segments", b"")},
        "WebP": {"lossless": True, "exact": True, "quality": 25, "method": 1},
        "BMP": {},
    }[name]
    tags = {
        "icc_profile": metadata.profile,
        "exif": metadata.exif and EXIF_PREFIX + metadata.exif,
        "xmp": metadata.xmp,
    }
    for tag, content in tags.items():
        if content and name == "JPEG" and tag != "icc_profile" and len(content) > _LARGEST_JPEG_TAG:
            notices.append(f"{tag.upper()} is too long for JPEG and is left out; --format png or tif keeps it")
        elif content:
            options[tag] = content
    if metadata.resolution and name != "WebP":
        x, y, units_per_inch = metadata.resolution
        if units_per_inch and max(x, y) * units_per_inch < 2**16:
            options["dpi"] = (x * units_per_inch, y * units_per_inch)
        elif units_per_inch or x != y:
            notices.append(f"the resolution does not fit {name} and is left out; --format tif keeps it")
    samples = source.whole()[0]
    image = samples[..., 0] if samples.shape[-1] == 1 else samples

    # Encoded in memory, since Pillow does not notice when its last write to a full disk falls short.
    def encoded(**more: Any) -> bytes:
        extension = f".{name.lower()}"
        return bytes(imwrite("<bytes>", image, plugin="pillow", extension=extension, is_batch=False, **options | more))

    if name == "JPEG":
        content, remarks = _as_jpeg(encoded, metadata)
        notices += remarks
    elif name == "WebP" and metadata.quality:
        content = encoded(lossless=False, quality=metadata.quality, method=4)
    else:
        content = encoded()
    path.write_bytes(content)
    return notices


def _as_jpeg(encoded: Callable[..., bytes], metadata: Metadata) -> tuple[bytes, list[str]]:
    """Return the file at the quality asked for, or else at the best that is small enough, with a remark if less."""
    for quality in [metadata.quality] if metadata.quality else _JPEG_QUALITIES:
        content = encoded(quality=quality, subsampling=_FULL_COLOUR if quality >= _FULL_COLOUR_FROM else _HALVED_COLOUR)
        if len(content) <= metadata.most_bytes:
            break
    if metadata.quality or quality == _JPEG_QUALITIES[0]:
        return content, []
    return content, [Remark(f"JPEG's quality is {quality}, so that the file grows little; --quality sets it")]
