"""JPEG 2000, through imagecodecs."""

import struct
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

from tvcli.errors import InputError
from tvcli.files.images.cmyk import from_cmyk
from tvcli.files.images.codecs.photo.boxes import boxes, unread
from tvcli.files.images.orientation import EXIF_PREFIX, orientation_in, upright
from tvcli.files.images.picture import AXES_HINT, Header, Picture, Resolution, as_planes, white_for, widened

_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"JpgTiffExif->JP2"
_GEO = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_READ = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", _XMP, _EXIF, _GEO)
# Colour spaces, by their numbers in a `colr` box.
_CMYK = 12
_SRGB = 16
_GREY = 17


class _File(NamedTuple):
    """`boxes` are those at the top and in the header by kind, and `uuid` boxes by their identifier."""

    content: bytes
    boxes: dict[bytes, bytes]
    shape: tuple[int, int, int]
    bits: int

    @property
    def exif(self) -> bytes | None:
        return self.boxes.get(_EXIF, b"").removeprefix(EXIF_PREFIX) or None

    @property
    def profile(self) -> bytes | None:
        colours = self.boxes.get(b"colr", b"")
        return colours[3:] if colours[:1] in (b"\2", b"\3") else None

    @property
    def is_cmyk(self) -> bool:
        colours = self.boxes.get(b"colr", b"")
        return colours[3:] == _CMYK.to_bytes(4) or colours[19:23] == b"CMYK"

    @property
    def is_colour(self) -> bool:
        """A second or fourth component is alpha only if the file does not say otherwise."""
        has_opacity = any(kind in (1, 2) for _, kind, _ in struct.iter_unpack(">3H", self.boxes.get(b"cdef", b"")[2:]))
        return self.shape[2] in (1, 3) or self.is_cmyk or (self.shape[2] in (2, 4) and has_opacity)


def _opened(path: Path) -> _File:
    content, found = path.read_bytes(), dict[bytes, bytes]()
    stream: bytes | memoryview = content
    if not content.startswith(b"\xff"):
        top = dict(boxes(content))
        if b"jp2c" not in top:
            raise ValueError("it has no codestream")
        stream = top[b"jp2c"]
        for kind, part in reversed([*boxes(content), *boxes(top.get(b"jp2h", b""))]):
            if kind != b"jp2c":
                found |= {bytes(part[:16]): bytes(part[16:])} if kind == b"uuid" else {kind: bytes(part)}
    if b"\xff\xd9" not in bytes(stream[-16:]):
        raise ValueError("it ends early")
    right, bottom, left, upper, count = struct.unpack_from(">8x4I16xH", stream)
    components = set(struct.iter_unpack("3B", stream[42 : 42 + 3 * count]))
    depth, *steps = min(components)
    if len(components) > 1 or steps != [1, 1]:
        raise InputError(f"{path} has components of different sizes or depths, which is not supported; export a TIFF")
    if palette := found.get(b"pclr"):
        count, depth = palette[2:4]
    return _File(content, found, (bottom - upper, right - left, count), (depth & 0x7F) + 1)


def probe(path: Path, name: str) -> Header:
    file = _opened(path)
    (rows, columns, count), itemsize = file.shape, 4 if file.bits > 16 else 1 + (file.bits > 8)
    planes, samples = (1, count) if file.is_colour else (count, 1)
    return Header.of(planes, rows, columns, samples, itemsize, orientation_in(file.exif))


def _resolution(content: bytes) -> Resolution | None:
    for _, part in boxes(content):
        down, down_by, across, across_by, down_power, across_power = struct.unpack(">4H2b", part)
        if down and down_by and across and across_by:
            return Resolution(
                across / across_by * 10.0 ** (across_power - 2), down / down_by * 10.0 ** (down_power - 2), 2.54
            )
    return None


def _without_profile(file: _File) -> bytes:
    """The decoder would convert the samples to sRGB, clip them to that, and not say so."""
    if not file.profile:
        return file.content
    box, space = file.boxes[b"colr"], _CMYK if file.is_cmyk else _GREY if file.profile[16:20] == b"GRAY" else _SRGB
    return file.content.replace(b"colr" + box, b"colr" + (b"\1\0\0" + space.to_bytes(4)).ljust(len(box), b"\0"), 1)


def read(path: Path, name: str) -> Picture:
    file = _opened(path)
    stored = imagecodecs.jpeg2k_decode(_without_profile(file), planar=False, numthreads=1).reshape(file.shape)
    axes = "YXS" if file.shape[2] > 1 else "YX"
    samples, stack = as_planes(stored if "S" in axes else stored[..., 0], axes, file.is_colour and "S" in axes)
    profile, notices = file.profile, []
    if file.bits < 8 and samples.dtype.kind == "u":
        samples = widened(samples, 2**file.bits - 1)
    white = white_for(samples, file.bits)
    if white and samples.shape[-1] in (2, 4) and not file.is_cmyk:
        samples[..., -1] = np.rint(samples[..., -1] * (np.iinfo(samples.dtype).max / white))
    if file.is_cmyk:
        samples, profile, notice = from_cmyk(samples, profile)
        notices.append(notice)
    if not file.is_colour:
        notices.append(f"its {file.shape[2]} components are taken as separate planes{AXES_HINT}")
    others = unread(file.content, _READ) if file.boxes else []
    picture = Picture.from_samples(
        samples,
        tuple(notices),
        format=name,
        white=white,
        profile=profile,
        exif=file.exif,
        xmp=file.boxes.get(_XMP),
        resolution=_resolution(file.boxes.get(b"res ", b"")),
        axes=axes,
        stack=stack,
        dropped=("the map coordinates", *others) if _GEO in file.boxes else tuple(others),
    )
    return upright(picture, orientation_in(file.exif))
