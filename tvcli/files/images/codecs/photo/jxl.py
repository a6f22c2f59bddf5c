"""JPEG XL, through imagecodecs. It is written without loss."""

import ctypes
from importlib import import_module
from pathlib import Path

import imagecodecs
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.transfer import to_encoded
from tvcli.core.units import white_of
from tvcli.errors import InputError
from tvcli.files.images.codecs.photo.boxes import box, boxes, exif_in, unread
from tvcli.files.images.codecs.photo.jxl_header import ImageHeader, in_12_bits, parsed, with_profile
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import ANIMATION_REFUSAL
from tvcli.files.images.orientation import marked_upright, upright
from tvcli.files.images.picture import Header, Picture, filling_type, straight
from tvcli.files.images.profiles import is_linear, with_srgb_curve

_READ = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"Exif", b"xml ")
_EFFORT = 3


def _codestream(parts: list[tuple[bytes, memoryview]]) -> bytes:
    return b"".join(part[4 * (kind == b"jxlp") :] for kind, part in parts if kind in (b"jxlc", b"jxlp"))


def _opened(path: Path) -> tuple[bytes, ImageHeader, dict[bytes, bytes], list[str]]:
    """Return the codestream, its header, the other boxes, and the names of what no output gets."""
    stream, others, dropped = path.read_bytes(), {}, []
    if not stream.startswith(b"\xff"):
        found, dropped = list(boxes(stream)), unread(stream, _READ)
        stream = _codestream(found)
        others = {kind: bytes(part) for kind, part in found if not kind.startswith(b"jxl")}
        others |= {b"br" + part[:4]: bytes(part[4:]) for kind, part in found if kind == b"brob"}
    header = parsed(stream)
    if header.is_animation:
        raise InputError(f"{path} {ANIMATION_REFUSAL}")
    if header.has_other_channels:
        raise InputError(f"{path} has channels besides colour and alpha, which is not supported; export it as TIFF")
    return stream, header, others, dropped + ["the HDR light levels"] * header.has_light_levels


def probe(path: Path, name: str) -> Header:
    header = _opened(path)[1]
    samples, itemsize = (
        (1 if header.is_grey else 3) + header.has_alpha,
        4 if header.bits > 16 else 1 + (header.bits > 8),
    )
    return Header.of(1, header.rows, header.columns, samples, itemsize, header.orientation)


def _decoded_profile(stream: bytes) -> bytes | None:
    """Ask the libjxl that imagecodecs has loaded for the profile of the pixels it gives, where it can be reached."""
    colour_encoding, of_pixels = 0x100, 1
    try:
        library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
        library.JxlDecoderCreate.restype = ctypes.c_void_p
    except (OSError, AttributeError, ImportError):
        return None
    if library.JxlDecoderVersion() < 9000:  # whose functions took other arguments
        return None
    decoder, size = ctypes.c_void_p(library.JxlDecoderCreate(None)), ctypes.c_size_t()
    try:
        library.JxlDecoderSubscribeEvents(decoder, colour_encoding)
        library.JxlDecoderSetInput(decoder, stream, ctypes.c_size_t(len(stream)))
        if library.JxlDecoderProcessInput(decoder) != colour_encoding:
            return None
        library.JxlDecoderGetICCProfileSize(decoder, of_pixels, ctypes.byref(size))
        profile = ctypes.create_string_buffer(size.value)
        return None if library.JxlDecoderGetColorAsICCProfile(decoder, of_pixels, profile, size) else profile.raw
    finally:
        library.JxlDecoderDestroy(decoder)


def _with_curve(light: Array, header: ImageHeader) -> Array:
    """Return 12 bits of linear light under the sRGB curve, in the type that the file's own depth takes."""
    dtype, levels = np.dtype(np.uint8 if header.bits == 8 else np.uint16), np.linspace(0, 1, 1 << 12)
    curved, straight_on = (np.rint(each * white_of(dtype)).astype(dtype) for each in (to_encoded(levels), levels))
    samples = curved.take(light, mode="clip")
    if header.has_alpha:
        samples[..., -1] = straight_on.take(light[..., -1], mode="clip")
    return samples


def read(path: Path, name: str) -> Picture:
    def content(kind: bytes) -> bytes:
        packed = others.get(b"br" + kind)
        return bytes(imagecodecs.brotli_decode(packed)) if packed else others.get(kind, b"")

    stream, header, others, dropped = _opened(path)
    profile, bits = _decoded_profile(stream) if header.has_icc else header.profile, header.bits
    # libjxl gives a lossy picture that has a profile as linear light, for which so few bits are too coarse.
    is_too_coarse = header.is_lossy and header.has_icc and bits in (8, 10) and is_linear(profile)
    if is_too_coarse:
        stream, bits = in_12_bits(stream, header), 12
    samples = imagecodecs.jpegxl_decode(stream, keeporientation=True, numthreads=1)
    samples = samples.reshape(1, header.rows, header.columns, -1)
    notices: tuple[str, ...] = ()
    if is_too_coarse and profile:
        samples, profile = _with_curve(samples, header), with_srgb_curve(profile)
    elif samples.dtype.kind != "f":
        samples, notices = filling_type(samples, bits)
    if header.has_icc and not profile:
        notices += ("its colour profile cannot be read on this system, so the output's colours may be off",)
    picture = Picture.from_samples(
        samples.astype(np.float32) if samples.dtype == np.float16 else samples,
        notices,
        format=name,
        lossy=header.is_lossy or b"jbrd" in others,
        profile=profile,
        exif=exif_in(content(b"Exif")),
        xmp=content(b"xml ") or None,
        native={"bits": header.bits},
        dropped=tuple(dropped),
    )
    return marked_upright(upright(straight(picture) if header.premultiplied else picture, header.orientation))


def write(source: Conversion, path: Path, name: str) -> list[str]:
    # With an axis of frames and no colour space named, the encoder cannot take rows for an animation's frames.
    metadata, frames = source.metadata, np.ascontiguousarray(source.whole())
    encoded = imagecodecs.jpegxl_encode(frames, lossless=True, effort=_EFFORT, usecontainer=True, numthreads=1)
    parts, notices = list(boxes(encoded)), []
    stream = bytearray(_codestream(parts))
    if metadata.glows and (bit := parsed(bytes(stream[:64])).premultiplied_bit):
        stream[bit // 8] |= 1 << bit % 8
    elif metadata.glows:
        notices.append("the light that transparent pixels add is left out; --depth 16 keeps it")
    with path.open("wb") as file:
        file.writelines(box(kind, part) for kind, part in parts if kind not in (b"jxlc", b"jxlp"))
        file.write(box(b"Exif", bytes(4), metadata.exif) if metadata.exif else b"")
        file.write(box(b"xml ", metadata.xmp) if metadata.xmp else b"")
        file.write(box(b"jxlc", with_profile(bytes(stream), metadata.profile)))
    return notices
