"""The boxes that HEIF, AVIF, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Container, Iterator

from tvcli.files.images.orientation import EXIF_PREFIX
from tvcli.files.images.stale import private_data

Content = bytes | bytearray | memoryview

_CLIP = "the video clip of this motion photo"
_NAMES = {
    b"mpvd": _CLIP,
    b"moov": _CLIP,
    b"jhgm": "the HDR gain map",
    b"jumb": "the JUMBF metadata",
    b"jbrd": "the data that rebuild the original JPEG",
    b"asoc": "the GML or XML metadata",
    b"xml ": "the XML metadata",
}
_PADDING = (b"free", b"skip")
_IN_PARTS = (b"jxlp", b"mdat")


def boxes(content: Content, *, with_rest: bool = False) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the kind and the content of each box. `with_rest`, any bytes after the last come with no kind."""
    view, start = memoryview(content), 0
    while start + 8 <= len(view):
        size, kind = struct.unpack_from(">I4s", view, start)
        if not (kind.isascii() and kind.decode().isprintable()):
            break
        header = 16 if size == 1 else 8
        size = struct.unpack_from(">Q", view, start + 8)[0] if size == 1 else size or len(view) - start
        if not header <= size <= len(view) - start:
            raise ValueError("it ends early")
        yield kind, view[start + header : start + size]
        start += size
    if with_rest:
        yield b"", view[start:]


def unread(content: Content, read: Container[bytes]) -> list[str]:
    """Name a file's outermost boxes, but for the first of each kind that is `read`."""
    names, seen = [], set()
    for stated, part in boxes(content, with_rest=True):
        kind = bytes(part[:4]) if stated == b"brob" else bytes(part[:16]) if stated == b"uuid" else stated
        is_read = kind in read and (kind not in seen or kind in _IN_PARTS)
        if not is_read and kind not in _PADDING and (rest := bytes(part).strip(b"\0\r\n")):
            place = f"the box {stated.decode().strip()}" if stated else "at the end of the file"
            names.append(_NAMES.get(kind) or (_CLIP if not kind and b"ftyp" in rest else private_data(place, rest)))
        seen.add(kind)
    return list(dict.fromkeys(names))


def box(kind: bytes, *parts: Content) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def exif_in(content: Content) -> bytes | None:
    """Return the EXIF block of a box or item, which starts with its offset."""
    return bytes(content[4 + int.from_bytes(content[:4]) :]).removeprefix(EXIF_PREFIX) or None
