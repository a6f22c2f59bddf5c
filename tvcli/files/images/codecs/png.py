"""PNG. libpng decodes the pixels, since Pillow cuts 16-bit colour to 8 bits; they are written band by band."""

import logging
import math
import os
import re
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.runtime.threads import budget, map_threads
from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import ANIMATION_REFUSAL
from tvcli.files.images.orientation import EXIF_PREFIX, orientation_in, upright
from tvcli.files.images.picture import Converted, Header, Metadata, Picture, Resolution
from tvcli.files.images.profiles import CodePoints, code_points_in, profile_of
from tvcli.files.images.stale import photoshop_resources, private_data, trailer
from tvcli.files.images.xmp import is_ours, with_provenance

# libpng's remarks on harmless things, such as interlacing, would be printed otherwise.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"oFFs", b"sCAL", b"tEXt", b"zTXt", b"iTXt")
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
# These are read, or only describe how the pixels were stored.
_USED = (b"IHDR", b"PLTE", b"IEND", b"tRNS", b"iCCP", b"pHYs", b"eXIf", b"sBIT", b"bKGD", b"hIST", b"sPLT", b"tIME")
# ImageMagick's copies of single EXIF tags.
_STALE_TEXT = re.compile(rb"exif:(thumbnail:|Orientation|Pixel[XY]Dim|(Exif)?Image(Width|Length))|tiff:Orientation")
_RAW_PROFILE = b"Raw profile type "
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_COMMENT = b"Comment\0"
_AFTER_END = b""
_INCH = 0.0254
_LARGEST_PROFILE = 64 << 20
_UP_FILTER = 2
_ZLIB_HEADER = b"\x78\x01"
# An empty block that ends a deflate stream.
_LAST_BLOCK = b"\x03\x00"

Chunks = list[tuple[bytes, bytes]]


def _chunks(path: Path) -> Chunks:
    """Return every chunk but the pixels', and what follows the last. A file that ends early just has no IEND."""
    chunks = []
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        position = len(_SIGNATURE)
        while position + 12 <= size:
            file.seek(position)
            length, kind = struct.unpack(">I4s", file.read(8))
            position += length + 12
            if kind != b"IDAT" and position <= size:
                chunks.append((kind, file.read(length)))
            if kind == b"IEND":
                file.seek(position)
                chunks.append((_AFTER_END, file.read()))
                break
    return chunks


def _raw_profile(kind: bytes, content: bytes) -> tuple[bytes, bytes]:
    """Return the type and bytes of a block that older programs store as hexadecimal text, or nothing."""
    if kind not in _TEXTS or not content.startswith(_RAW_PROFILE):
        return b"", b""
    keyword, _, text = content.partition(b"\0")
    is_packed = kind == b"zTXt" or (kind == b"iTXt" and text[:1] == b"\1")
    text = text[2:].split(b"\0", 2)[-1] if kind == b"iTXt" else text[is_packed:]
    try:
        text = zlib.decompressobj().decompress(text, _LARGEST_PROFILE) if is_packed else text
        block = bytes.fromhex(b"".join(text.split()[2:]).decode())
    except (zlib.error, ValueError):
        block = b""
    return keyword.removeprefix(_RAW_PROFILE).lower().replace(b"app1", b"exif"), block


def _exif(chunks: Chunks) -> bytes | None:
    blocks = [content for kind, content in chunks if kind == b"eXIf"]
    blocks += [block for name, block in (_raw_profile(*chunk) for chunk in chunks) if name == b"exif"]
    return next((exif for block in blocks if (exif := block.removeprefix(EXIF_PREFIX))[:2] in (b"II", b"MM")), None)


def probe(path: Path, name: str) -> Header:
    listed = _chunks(path)
    chunks = dict(listed)
    if b"IHDR" not in chunks:
        raise ValueError("it has no header")
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        raise InputError(f"{path} {ANIMATION_REFUSAL}")
    columns, rows, bits, colour_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    samples = _SAMPLES[colour_type] + (b"tRNS" in chunks and colour_type < 4)
    return Header.of(1, rows, columns, samples, 2 if bits == 16 else 1, orientation_in(_exif(listed)))


def read(path: Path, name: str) -> Picture:
    listed = _chunks(path)
    chunks = dict(listed)
    if b"IEND" not in chunks:
        raise ValueError("it ends early")
    samples = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
    tags: dict[str, Any] = {"exif": _exif(listed)}
    notices: tuple[str, ...] = ()
    if b"iCCP" in chunks:
        try:
            tags["profile"] = zlib.decompressobj().decompress(chunks[b"iCCP"].partition(b"\0")[2][1:], _LARGEST_PROFILE)
        except zlib.error:
            notices = (Converted("the colour profile is damaged and is left out"),)
    if len(chunks.get(b"pHYs", b"")) == 9:
        x, y, per_metre = struct.unpack(">IIB", chunks[b"pHYs"])
        if x and y:
            tags["resolution"] = Resolution(x / 100, y / 100, 2.54) if per_metre else Resolution(x, y, None)
    if len(chunks.get(b"cICP", b"")) == 4 and not tags.get("profile"):
        tags["profile"] = profile_of(CodePoints(*chunks[b"cICP"][:2]), samples.shape[-1] < 3)
    copied, dropped = [], []
    for kind, content in listed:
        embedded, block = _raw_profile(kind, content)
        if kind == b"iTXt" and content.startswith(_XMP):
            tags["xmp"] = content.removeprefix(_XMP)
        elif embedded == b"xmp":
            tags.setdefault("xmp", block)
        elif embedded in (b"8bim", b"iptc") and (removed := photoshop_resources(block)[1]):
            dropped += ["Photoshop's resources", *removed]
        elif kind == _AFTER_END:
            dropped += trailer(content)
        elif kind not in _COPIED + _USED:
            dropped.append(private_data(f"PNG chunk {kind.decode('ascii', 'replace')}", content))
        elif kind in _COPIED and embedded != b"exif" and not (kind in _TEXTS and _STALE_TEXT.match(content)):
            copied.append((kind, content))
    tags["dropped"] = tuple(dropped)
    native_name = "the PNG text and colour chunks" if copied else ""
    picture = Picture.from_samples(
        samples[None], notices, format=name, native={"chunks": copied}, native_name=native_name, **tags
    )
    return upright(picture, orientation_in(tags["exif"]))


def _tag_chunks(source: Conversion) -> Iterator[tuple[bytes, bytes]]:
    metadata = source.metadata
    if metadata.profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile)
    if metadata.resolution:
        x, y, units_per_inch = metadata.resolution
        # Without a unit only the ratio counts, and it must be given in whole numbers.
        scale = units_per_inch / _INCH if units_per_inch else 1 if x % 1 == y % 1 == 0 else 10_000 / min(x, y)
        counts = (min(max(round(value * scale), 1), 2**31 - 1) for value in (x, y))
        yield b"pHYs", struct.pack(">IIB", *counts, bool(units_per_inch))
    if metadata.exif:
        yield b"eXIf", metadata.exif
    chunks, xmp = _with_provenance(metadata)
    if xmp:
        yield b"iTXt", _XMP + xmp
    if metadata.profile != source.picture.metadata.profile:  # it has got a curve
        chunks = [(kind, content) for kind, content in chunks if kind not in (b"gAMA", b"cICP")]
    if (points := code_points_in(metadata.profile)) and b"cICP" not in dict(chunks):
        yield b"cICP", bytes([*points, 0, 1])
    yield from chunks


def _with_provenance(metadata: Metadata) -> tuple[Chunks, bytes | None]:
    """Return the copied chunks and the XMP. Readers keep one text of a keyword, so there is never a second comment."""
    chunks, line = list(metadata.native.get("chunks", ())), metadata.provenance
    if not line:
        return chunks, metadata.xmp
    comments = [chunk for chunk in chunks if chunk[0] in _TEXTS and chunk[1].lower().startswith(_COMMENT.lower())]
    earlier = [content[len(_COMMENT) :].decode("latin-1") for _, content in comments]
    if not all(map(is_ours, earlier)):
        return chunks, with_provenance(metadata.xmp, line)
    comment = _COMMENT + "\n".join(filter(None, [*earlier, line])).encode("latin-1")
    return [*(chunk for chunk in chunks if chunk not in comments), (b"tEXt", comment)], metadata.xmp


def _write_chunk(file: BinaryIO, kind: bytes, content: bytes) -> None:
    checksum = zlib.crc32(content, zlib.crc32(kind))
    file.writelines([struct.pack(">I4s", len(content), kind), content, struct.pack(">I", checksum)])


def write(source: Conversion, path: Path, name: str) -> list[str]:
    _, rows, columns, samples = source.shape
    header = struct.pack(">IIBB3x", columns, rows, 8 * source.dtype.itemsize, _COLOUR_TYPES[samples])
    with path.open("wb") as file:
        file.write(_SIGNATURE)
        for kind, content in [(b"IHDR", header), *_tag_chunks(source)]:
            _write_chunk(file, kind, content)
        _write_chunk(file, b"IDAT", _ZLIB_HEADER)
        filtered, checksum = _filtered_bands(source), zlib.adler32(b"")
        while batch := list(islice(filtered, budget())):
            for band, deflated in zip(batch, map_threads(_deflated, batch), strict=True):
                checksum = zlib.adler32(band.data, checksum)
                _write_chunk(file, b"IDAT", deflated)
        _write_chunk(file, b"IDAT", _LAST_BLOCK + struct.pack(">I", checksum))
        _write_chunk(file, b"IEND", b"")
    return []


def _filtered_bands(source: Conversion) -> Iterator[Array]:
    """Yield bands of lines, each as its filter's number and its bytes' differences from the line above."""
    above = np.zeros(math.prod(source.shape[2:]) * source.dtype.itemsize, np.uint8)
    for band in source.bands():
        lines = np.ascontiguousarray(band, source.dtype.newbyteorder(">")).reshape(len(band), -1).view(np.uint8)
        filtered = np.full((len(lines), 1 + len(above)), _UP_FILTER, np.uint8)
        np.subtract(lines[0], above, out=filtered[0, 1:])
        np.subtract(lines[1:], lines[:-1], out=filtered[1:, 1:])
        above = lines[-1]
        yield filtered


def _deflated(band: Array) -> bytes:
    """Return blocks that end on a whole byte, so that bands which are compressed apart join into one stream."""
    # Runs alone are matched, which is several times as fast as a search for repeats, for a slightly larger file.
    compressor = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, memLevel=9, strategy=zlib.Z_RLE)
    return compressor.compress(band.data) + compressor.flush(zlib.Z_SYNC_FLUSH)
