"""What a JPEG file holds besides its picture, profile, EXIF and XMP."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

from tvcli.files.images.orientation import directory_entries
from tvcli.files.images.stale import THUMBNAIL, photoshop_resources, private_data, trailer

_PHOTOSHOP = b"Photoshop 3.0\0"
_COMMENT = 0xFE
_END = 0xD9
_SCAN = 0xDA
_JFIF = 0xE0
_ADOBE = 0xEE
_FRAMES = (0xC0, 0xC1, 0xC2)
_APPLICATIONS = range(0xE0, 0xF0)
_READ_ELSEWHERE = (b"JFIF\0", b"Exif\0", b"http://ns.adobe.com/xap/", b"ICC_PROFILE\0", b"Adobe")
_INDEX = b"MPF\0"
_PICTURE_LIST = 0xB002
_LARGE_THUMBNAIL = 1
_NAMES = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP, where phones keep depth maps and editors their history",
    b"urn:iso:std:iso:ts:21496": "the HDR gain map",
    b"JFXX": THUMBNAIL,
    b"FLIR": "FLIR's thermal data",
    b"JP": "the content credentials or other JUMBF boxes",
}
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_LARGEST = 65_533


def _segments(file: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each segment's marker and content, and last the end's marker with all that follows it."""
    position = 2
    while found := _MARKER.search(file, position):
        marker, start = found[0][1], found.end()
        if marker == _END:
            yield marker, file[start:]
            return
        position = start + int.from_bytes(file[start : start + 2])
        yield marker, file[start + 2 : position]


def _segment(marker: int, content: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content


def colours_named(file: bytes) -> str | None:
    """Return `RGB` or `YCbCr` if a stream of three components says which they are."""
    segments = dict(takewhile(lambda segment: segment[0] != _SCAN, _segments(file)))
    if segments.get(_JFIF, b"").startswith(b"JFIF\0"):
        return "YCbCr"
    if (adobe := segments.get(_ADOBE, b"")).startswith(b"Adobe") and len(adobe) >= 12:
        return "YCbCr" if adobe[11] else "RGB"
    return "RGB" if any(segments.get(frame, b"")[6::3] == b"RGB" for frame in _FRAMES) else None


def _preview_bytes(index: bytes) -> int:
    """Return the size of the large thumbnails that a multi-picture index lists after the main image (CIPA DC-007)."""
    with suppress(struct.error):
        order, entries = directory_entries(index)
        for entry in entries:
            tag, _, length, start = struct.unpack_from(order + "HHII", index, entry)
            if tag == _PICTURE_LIST:
                pictures = struct.iter_unpack(order + "II8x", index[start : start + length])
                return sum(size for kind, size in pictures if kind >> 16 & 0xFF == _LARGE_THUMBNAIL)
    return 0


def captions(file: bytes) -> tuple[bytes, list[str]]:
    """Return the IPTC and comment segments, and the names of the other parts, which belong to the old pixels."""
    kept, resources, dropped, previews = b"", b"", list[str](), 0
    for marker, content in _segments(file):
        if marker == _COMMENT:
            kept += _segment(marker, content)
        elif marker in _APPLICATIONS and content.startswith(_INDEX):
            previews = _preview_bytes(content.removeprefix(_INDEX))
        elif marker == _END:
            only_previews = 0 < len(content.strip(b"\0\xff")) <= previews
            dropped += [THUMBNAIL] if only_previews else trailer(content)
        elif marker in _APPLICATIONS and content.startswith(_PHOTOSHOP):
            resources += content.removeprefix(_PHOTOSHOP)
        elif marker in _APPLICATIONS and not content.startswith(_READ_ELSEWHERE):
            known = (name for start, name in _NAMES.items() if content.startswith(start))
            dropped.append(next(known, private_data(f"JPEG segment APP{marker - _APPLICATIONS.start}", content)))
    resources, removed = photoshop_resources(resources)
    step = _LARGEST - len(_PHOTOSHOP)
    parts = (_segment(0xED, _PHOTOSHOP + resources[start : start + step]) for start in range(0, len(resources), step))
    return b"".join(parts) + kept, dropped + removed
