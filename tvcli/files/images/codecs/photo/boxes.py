"""The boxes that HEIF, AVIF, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Iterator

from tvcli.files.images.orientation import EXIF_PREFIX

Content = bytes | bytearray | memoryview


def boxes(content: Content) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the kind and the content of each box. Bytes after the last that are no box are passed over."""
    view, start = memoryview(content), 0
    while start + 8 <= len(view):
        size, kind = struct.unpack_from(">I4s", view, start)
        if not (kind.isascii() and kind.decode().isprintable()):
            return
        header = 16 if size == 1 else 8
        size = struct.unpack_from(">Q", view, start + 8)[0] if size == 1 else size or len(view) - start
        if not header <= size <= len(view) - start:
            raise ValueError("it ends early")
        yield kind, view[start + header : start + size]
        start += size


def box(kind: bytes, *parts: Content) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def exif_in(content: Content) -> bytes | None:
    """Return the EXIF block of a box or item, which starts with its offset."""
    return bytes(content[4 + int.from_bytes(content[:4]) :]).removeprefix(EXIF_PREFIX) or None
