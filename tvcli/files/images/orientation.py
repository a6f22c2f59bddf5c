"""EXIF orientation: applied to the pixels once, then reset in the metadata."""

import re
import struct
from dataclasses import replace

from tvcli.core.arrays import Array
from tvcli.core.jpeg import BLOCK, Quantisation
from tvcli.files.images.picture import Picture

ORIENTATION_TAG = 274
EXIF_PREFIX = b"Exif\0\0"


def directory_entries(exif: bytes, start: int = 0) -> tuple[str, range]:
    """Return the byte order of an EXIF block and the offsets of a directory's entries, by default the first's."""
    order = "<" if exif.startswith(b"II") else ">"
    start = start or struct.unpack_from(order + "I", exif, 4)[0]
    (count,) = struct.unpack_from(order + "H", exif, start)
    return order, range(start + 2, start + 2 + 12 * count, 12)


def orientation_in(exif: bytes | None) -> int:
    """Return the orientation that an EXIF block gives, or 1 if it gives none or is broken, as viewers do."""
    if not exif:
        return 1
    try:
        order, entries = directory_entries(exif)
        for entry in entries:
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG:
                return int(struct.unpack_from(order + ("I" if kind == 4 else "H"), exif, entry + 8)[0])
    except struct.error:
        pass
    return 1


def _reset(exif: bytes) -> bytes:
    """Set the orientation to 1 in place, since makers' notes break when they move."""
    order, entries = directory_entries(exif)
    patched = bytearray(exif)
    for entry in entries:
        if patched[entry : entry + 2] == struct.pack(order + "H", ORIENTATION_TAG):
            patched[entry + 2 : entry + 12] = struct.pack(order + "HIHH", 3, 1, 1, 0)
    return bytes(patched)


def _directions(orientation: int) -> tuple[int, int]:
    """Return the steps along the rows and the columns, once any swap of the two is done."""
    return -1 if orientation in (3, 4, 7, 8) else 1, -1 if orientation in (2, 3, 6, 7) else 1


def _turned_tables(jpeg: Quantisation, size: tuple[int, ...], orientation: int) -> Quantisation:
    """The blocks start at the stored picture's first pixel, which a mirror makes the last."""
    if orientation >= 5:
        jpeg, size = replace(jpeg, luma=jpeg.luma.T, chroma=jpeg.chroma.T), size[::-1]
    top, left = (length % BLOCK if step < 0 else 0 for length, step in zip(size, _directions(orientation), strict=True))
    return replace(jpeg, origin=(top, left))


def _turned(planes: Array, orientation: int) -> Array:
    if orientation >= 5:
        planes = planes.swapaxes(1, 2)
    down, across = _directions(orientation)
    return planes[:, ::down, ::across]


def marked_upright(picture: Picture) -> Picture:
    """Reset the orientation in EXIF and XMP, as the pixels need no more turning."""
    exif, xmp = picture.metadata.exif, picture.metadata.xmp
    if exif and orientation_in(exif) != 1:
        exif = _reset(exif)
    if xmp:
        xmp = re.sub(rb"(tiff:Orientation(?:=[\"']|>))\d", rb"\g<1>1", xmp)
    return replace(picture, metadata=replace(picture.metadata, exif=exif, xmp=xmp))


def upright(picture: Picture, orientation: int) -> Picture:
    """Return the picture as a viewer shows it, as a view of the same memory."""
    if not 2 <= orientation <= 8:
        return picture
    metadata = marked_upright(picture).metadata
    if orientation >= 5 and (resolution := metadata.resolution):
        metadata = replace(metadata, resolution=resolution._replace(x=resolution.y, y=resolution.x))
    if orientation >= 5 and (voxel := metadata.imaging.voxel):
        metadata = replace(metadata, imaging=replace(metadata.imaging, voxel=voxel._replace(x=voxel.y, y=voxel.x)))
    return replace(
        picture,
        pixels=_turned(picture.pixels, orientation),
        alpha=None if picture.alpha is None else _turned(picture.alpha, orientation),
        masked=None if picture.masked is None else _turned(picture.masked[None], orientation)[0],
        jpeg=picture.jpeg and _turned_tables(picture.jpeg, picture.pixels.shape[1:3], orientation),
        metadata=metadata,
    )
