"""What EXIF, XMP, Photoshop's resources and private data say that is no longer true of the pixels being written."""

import re
import struct
from contextlib import suppress
from dataclasses import replace

from tvcli.errors import Remark
from tvcli.files.images.orientation import directory_entries
from tvcli.files.images.picture import Picture


class Redundant(Remark):
    """Names a part that nobody misses: viewers make their own thumbnails, and the others repeat or point at another."""


THUMBNAIL = Redundant("the thumbnail")
_LINKS = Redundant("XMP's links to other parts of the file")
_COPY = Redundant("Photoshop's copy of EXIF or XMP")
# In bytes: private data that is shorter can hold a few settings, but no picture, layer or measurement.
_MERE_SETTINGS = 1024
# What follows a picture's end, by the first of these marks that it holds.
_TRAILERS = {
    b"ftyp": "the video clip of this motion photo",
    b"\xff\xd8\xff": "the extra pictures in the file, such as a preview, a depth map or an HDR gain map",
}
_CAMERA = 34665
_WIDTHS = (256, 40962)
_HEIGHTS = (257, 40963)
# The tags of a thumbnail's start, with those of its length.
_EXTENTS = {513: 514, 273: 279}
_XMP_THUMBNAILS = rb"xa?mp:Thumbnails|xap:Thumbnails|xmp:PageInfo"
# These point at parts of the file that are never carried over.
_XMP_POINTERS = (
    rb"G?Camera:(?:MicroVideo|MotionPhoto)\w*|G?Container:Directory|xmpNote:HasExtendedXMP"
    rb"|(?:hdrgm|HDRGainMap|GDepth|GImage|GAudio):\w+"
)
_XMP_MEDIA = rb"(?:GDepth|GImage|GAudio):(?:Data|Confidence)"
_XMP_PLACES = rb"avm:Spatial\.\w+|GPano:\w+|mwg-rs:Regions|MP:RegionInfo|Iptc4xmpExt:ImageRegion"
_PHOTOSHOP_THUMBNAILS = (1033, 1036)
_PHOTOSHOP_COPIES = (1058, 1059, 1060)


def refreshed(picture: Picture) -> tuple[Picture, list[str]]:
    """Return the picture with metadata that is true of it, and the names of what was removed."""
    metadata, (_, rows, columns, _) = picture.metadata, picture.pixels.shape
    exif, xmp, removed = metadata.exif, metadata.xmp, list[str]()
    if exif:
        exif, had_thumbnail = _exif(exif, rows, columns)
        if had_thumbnail:
            removed.append(THUMBNAIL)
    if xmp:
        kinds: dict[bytes, str] = {
            _XMP_THUMBNAILS: THUMBNAIL,
            _XMP_MEDIA: "the depth map, second picture or sound in XMP",
            _XMP_POINTERS: _LINKS,
        }
        kinds |= {_XMP_PLACES: "XMP's sky, panorama or region coordinates"} if metadata.is_cropped else {}
        for properties, name in kinds.items():
            before, xmp = xmp, _without(xmp, properties)
            if xmp != before:
                removed.append(name)
        for names, size in ((rb"PixelXDimension|ImageWidth", columns), (rb"PixelYDimension|ImageLength", rows)):
            xmp = re.sub(rb"((?:exif|tiff):(?:%b)(?:=[\"']|>))\d+" % names, rb"\g<1>%d" % size, xmp)
    return replace(picture, metadata=replace(metadata, exif=exif, xmp=xmp)), list(dict.fromkeys(removed))


def private_data(place: str, content: bytes) -> str:
    """Name a part of a file that only the program which wrote it understands."""
    name = f"a camera's or an app's private data, which viewers do not show ({place})"
    return Remark(name) if len(content) < _MERE_SETTINGS else name


def trailer(content: bytes) -> list[str]:
    """Name what follows the end of a picture, unless it is padding."""
    if not content.strip(b"\0\xff\r\n"):
        return []
    known = (name for mark, name in _TRAILERS.items() if mark in content)
    return [next(known, private_data("at the end of the file", content))]


def _without(xmp: bytes, properties: bytes) -> bytes:
    xmp = re.sub(rb"(?s)<(%b)(?:\s[^>]*)?(?:/>|(?<!/)>.*?</\1\s*>)" % properties, b"", xmp)
    return re.sub(rb"\s(?:%b)\s*=\s*(?:\"[^\"]*\"|'[^']*')" % properties, b"", xmp)


def _exif(exif: bytes, rows: int, columns: int) -> tuple[bytes, bool]:
    """Correct the size and erase the thumbnails, in place, since makers' notes break when they move."""

    def values(entries: range) -> dict[int, tuple[int, int]]:
        found = {}
        for entry in entries:
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            found[tag] = entry, struct.unpack_from(order + ("H" if kind == 3 else "I"), exif, entry + 8)[0]
        return found

    patched = bytearray(exif)
    spans = [found.span() for found in re.finditer(rb"(?s)\xff\xd8\xff[\xc0-\xef].*?\xff\xd9", exif)]
    with suppress(struct.error):  # a broken block is mended as far as it can be read
        order, first = directory_entries(exif)
        tags = values(first)
        if following := struct.unpack_from(order + "I", exif, first.stop)[0]:
            patched[first.stop : first.stop + 4] = bytes(4)
            small = {tag: value for tag, (_, value) in values(directory_entries(exif, following)[1]).items()}
            spans += [(small[at], small[at] + small[size]) for at, size in _EXTENTS.items() if {at, size} <= set(small)]
        tags |= values(directory_entries(exif, tags[_CAMERA][1])[1]) if _CAMERA in tags else {}
        for tag, size in (dict.fromkeys(_WIDTHS, columns) | dict.fromkeys(_HEIGHTS, rows)).items():
            if tag in tags and tags[tag][1] != size:
                struct.pack_into(order + "HII", patched, tags[tag][0] + 2, 4, 1, size)
    end = len(exif)
    for start, stop in spans:
        patched[start:stop] = bytes(len(patched[start:stop]))
        end = min(end, start) if stop == len(exif) else end
    return bytes(patched[:end]), bool(spans)


def photoshop_resources(block: bytes) -> tuple[bytes, list[str]]:
    """Return resources without their thumbnails and copies of EXIF and XMP, and the names of what was removed."""
    kept, removed, start = b"", list[str](), 0
    while block[start : start + 4] == b"8BIM" and start + 12 <= len(block):
        number, size_at = int.from_bytes(block[start + 4 : start + 6]), start + 6 + (block[start + 6] + 2 & ~1)
        size = int.from_bytes(block[size_at : size_at + 4])
        end = size_at + 4 + size + size % 2
        if number in _PHOTOSHOP_THUMBNAILS + _PHOTOSHOP_COPIES:
            removed.append(THUMBNAIL if number in _PHOTOSHOP_THUMBNAILS else _COPY)
        else:
            kept += block[start:end]
        start = end
    return kept + block[start:], removed
