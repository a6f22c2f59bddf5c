"""AVIF, through imagecodecs. It is written without loss, in 8, 10 or 12 bits."""

import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError
from tvcli.files.images.codecs.photo.boxes import boxes, exif_in, unread
from tvcli.files.images.codecs.photo.items import Item, assembled, parsed
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import ANIMATION_REFUSAL
from tvcli.files.images.orientation import marked_upright, upright
from tvcli.files.images.picture import Header, Picture, filling_type
from tvcli.files.images.profiles import CodePoints, code_points_in, is_only_code_points, profile_of
from tvcli.files.images.stale import THUMBNAIL

_XMP = b"application/rdf+xml"
# EXIF's orientation by quarter turns to the left: alone, then with top and bottom or left and right exchanged.
_ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
_READ_PROPERTIES = (b"ispe", b"pixi", b"av1C", b"colr", b"clap", b"irot", b"imir", b"a1op", b"a1lx", b"lsel")
_LIGHT_LEVELS = (b"clli", b"mdcv", b"cclv", b"amve")
_LOSSLESS = 100
_SPEED = 8


class _File:
    def __init__(self, path: Path) -> None:
        self.content = path.read_bytes()
        if b"moov" in dict(boxes(self.content)):
            raise InputError(f"{path} {ANIMATION_REFUSAL}")
        self.items, self.number = parsed(self.content)
        self.main = self.items[self.number]
        self.properties = dict(self.main.properties)
        tile = self.items[self.main.references.get(b"dimg", [self.number])[0]]
        flags = dict(tile.properties)[b"av1C"][2]
        self.bits, self.is_grey = 12 if flags & 0x20 else 10 if flags & 0x40 else 8, bool(flags & 0x10)
        self.colours = {content[:4]: content[4:] for kind, content in tile.properties if kind == b"colr"}
        self.colours |= {content[:4]: content[4:] for kind, content in self.main.properties if kind == b"colr"}
        self.columns, self.rows = struct.unpack_from(">4xII", self.properties[b"ispe"])
        mirror = self.properties[b"imir"][0] & 1 if b"imir" in self.properties else None
        self.orientation = _ORIENTATIONS[mirror][self.properties.get(b"irot", b"\0")[0] & 3]

    def about_main(self, reference: bytes) -> dict[int, Item]:
        return {key: item for key, item in self.items.items() if self.number in item.references.get(reference, ())}

    def described(self) -> dict[str, Item]:
        """Return the picture's `exif` and `xmp`, where it has them."""
        items = self.about_main(b"cdsc").values()
        return {
            "exif" if item.kind == b"Exif" else "xmp": item
            for item in items
            if item.kind == b"Exif" or item.label == _XMP
        }

    def parts_of(self, number: int) -> set[int]:
        """Return the numbers of an image, its alpha, and the tiles of both."""
        alphas = (
            key for key, item in self.items.items() if number in item.references.get(b"auxl", ()) and _is_alpha(item)
        )
        return {part for key in (number, *alphas) for part in (key, *self.items[key].references.get(b"dimg", ()))}

    def aperture(self) -> tuple[range, range]:
        """Return the rows and columns that are shown."""
        whole = range(self.rows), range(self.columns)
        if b"clap" not in self.properties:
            return whole
        fractions = struct.unpack(">4IiIiI", self.properties[b"clap"])
        width, height, right, down = (top / bottom for top, bottom in zip(fractions[::2], fractions[1::2], strict=True))
        top, left = int(down + (self.rows - height) / 2), int(right + (self.columns - width) / 2)
        return whole[0][max(top, 0) : top + round(height)], whole[1][max(left, 0) : left + round(width)]


def _is_alpha(item: Item) -> bool:
    return dict(item.properties).get(b"auxC", b"").rstrip(b"\0").endswith((b"alpha", b"auxid:1"))


def probe(path: Path, name: str) -> Header:
    file = _File(path)
    samples = (1 if file.is_grey else 3) + any(map(_is_alpha, file.about_main(b"auxl").values()))
    rows, columns = map(len, file.aperture())
    return Header.of(1, rows, columns, samples, 1 + (file.bits > 8), file.orientation)


def _dropped(file: _File) -> tuple[str, ...]:
    small = {part for number in file.about_main(b"thmb") for part in file.parts_of(number)}
    names: list[str] = [THUMBNAIL] if small else []
    for number in sorted(file.items.keys() - file.parts_of(file.number) - small):
        item = file.items[number]
        if item.kind == b"tmap":
            names.append("the HDR gain map")
        elif b"auxl" in item.references:
            names.append("the depth map or other auxiliary images")
        elif b"ispe" in dict(item.properties):
            names.append("the other images")
        elif not (
            any(item is kept for kept in file.described().values()) or small >= {*item.references.get(b"cdsc", [0])}
        ):
            names.append("the other metadata or attachments")
    for kind, content in file.main.properties:
        if kind not in _READ_PROPERTIES and not (kind == b"pasp" and content[:4] == content[4:]):
            names.append("the HDR light levels" if kind in _LIGHT_LEVELS else f"the property {kind.decode()}")
    rows, columns = file.aperture()
    if max(file.rows - len(rows), file.columns - len(columns)) > 1:  # one more only makes a size even
        names.append("the pixels outside its crop")
    return tuple(dict.fromkeys(names + unread(file.content, (b"ftyp", b"meta", b"mdat"))))


def read(path: Path, name: str) -> Picture:
    file = _File(path)
    samples = np.atleast_3d(imagecodecs.avif_decode(file.content, numthreads=1))
    if samples.shape[:2] != (file.rows, file.columns):
        raise ValueError("its pixels do not have the size in its header")
    if file.is_grey and samples.shape[-1] > 2:
        samples = samples[..., ::3]
    rows, columns = file.aperture()
    samples, notices = filling_type(samples[None, rows.start : rows.stop, columns.start : columns.stop], file.bits)
    tags: dict[str, Any] = {"profile": file.colours.get(b"prof") or file.colours.get(b"rICC")}
    primaries, curve, matrix = struct.unpack_from(">3H", file.colours.get(b"nclx", b"\0\2" * 3))
    tags["profile"] = tags["profile"] or profile_of(CodePoints(primaries, curve), file.is_grey)
    for tag, item in file.described().items():
        tags[tag] = exif_in(item.content) if tag == "exif" else item.content
    picture = Picture.from_samples(
        samples, notices, format=name, lossy=matrix != 0, native={"bits": file.bits}, dropped=_dropped(file), **tags
    )
    return marked_upright(upright(picture, file.orientation))


def _narrowed(source: Conversion) -> tuple[Array, int, list[str]]:
    """Return the samples in as many bits as their source had, or the most that AVIF has, and a notice."""
    samples, own = source.whole()[0], source.metadata.native.get("bits")
    if source.dtype.itemsize == 1:
        return samples, 8, []
    bits = 10 if own == 10 or source.white == 1023 else 12
    white, top = np.full(samples.shape[-1], source.white or 65535, np.float32), 2**bits - 1
    white[source.picture.pixels.shape[-1] :] = 65535
    notices = [f"AVIF holds {bits} bits, so white is now {top}; --format png or jxl keeps 16"]
    narrow = np.rint(np.minimum(samples * (top / white), top)).astype(np.uint16)
    return narrow, bits, [] if bits == own or source.white == top else notices


def write(source: Conversion, path: Path, name: str) -> list[str]:
    metadata, (samples, bits, notices) = source.metadata, _narrowed(source)
    points = code_points_in(metadata.profile) or (CodePoints(2, 2) if metadata.profile else CodePoints())
    encoded = imagecodecs.avif_encode(
        np.ascontiguousarray(samples),
        metadata.quality or _LOSSLESS,
        speed=_SPEED,
        bitspersample=bits,
        primaries=points.primaries,
        transfer=points.curve,
        numthreads=1,
    )
    items, main = parsed(bytes(encoded))
    if metadata.profile and not is_only_code_points(metadata.profile):
        items[main].properties.append((b"colr", b"prof" + metadata.profile))
    if metadata.exif:
        items[max(items) + 1] = Item(b"Exif", bytes(4) + metadata.exif, references={b"cdsc": [main]})
    if metadata.xmp:
        items[max(items) + 1] = Item(b"mime", metadata.xmp, _XMP, references={b"cdsc": [main]})
    path.write_bytes(assembled(dict(boxes(encoded))[b"ftyp"], items, main))
    return notices
