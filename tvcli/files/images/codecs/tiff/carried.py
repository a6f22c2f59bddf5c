"""The tags that only other programs understand. They are copied, and corrected where a crop moves the map."""

import re
from typing import Any, NamedTuple

import numpy as np

from tvcli.errors import Remark
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.stale import photoshop_resources

_SCALE = 33550
_TIE_POINTS = 33922
_TRANSFORM = 34264
_RPC = 50844
_GDAL = 42112
_PHOTOSHOP = 34377
_MAP = (_SCALE, _TIE_POINTS, _TRANSFORM, _RPC)
# Of the baseline tags, all but these describe how the pixels are stored, or are read elsewhere.
_DESCRIPTIVE = (269, 285, 286, 287, 316, 318, 319)
# The description, the time and XMP.
_OF_A_PAGE = (270, 306, 700)
_FIRST_PRIVATE = 32768
_READ_ELSEWHERE = (32995, 32996, 32997, 32998, 33432, 34665, 34675, 34853, 42113, 50674, 50838, 50839)
# These hold places in the file, or another copy of the old pixels.
_UNMOVABLE = (33628, 33629, 33630, 33631, 34361, 34362, 34412, 37500, 37724, 40965, 50740, 59932)
_STALE_STATISTICS = "GDAL's statistics are left out, as they no longer hold"
_STALE_SCALES = "GDAL's statistics or scales are left out, as they no longer hold"
_ASCII = 2
_LONG = 4
_POINTERS = (13, 16, 17, 18)
_FRACTIONS = {5: "u4", 10: "i4"}


class Tag(NamedTuple):
    """As tifffile's writer takes it, with the value's bytes in this machine's order."""

    code: int
    kind: int
    length: int
    value: bytes
    on_first_page: bool = True


def read(file: Any, page: Any) -> tuple[list[Tag], list[str]]:
    """Return the tags to copy, and the names of what cannot be."""
    kept, dropped = [], []
    for tag in page.tags:
        if tag.code in _READ_ELSEWHERE or not _describes(tag.code):
            continue
        file.filehandle.seek(tag.valueoffset)
        stored = np.frombuffer(file.filehandle.read(tag.valuebytecount), np.uint8)
        width = 1 if tag.dtype == _ASCII else np.dtype(tag.dataformat[-1]).itemsize
        values = stored[: len(stored) // width * width].view(f"{file.byteorder}u{width}")
        may_point = tag.dtype == _LONG and tag.count == 1 and 255 < values[0] < file.filehandle.size
        if may_point or tag.code in _UNMOVABLE or tag.dtype in _POINTERS or len(stored) < tag.valuebytecount:
            dropped.append(f"the TIFF tag {tag.name}")
        elif tag.code == _PHOTOSHOP:
            resources, removed = photoshop_resources(stored.tobytes())
            if resources:
                kept.append(Tag(tag.code, 1, len(resources), resources))
            dropped += removed
        elif tag.count:
            kept.append(Tag(tag.code, int(tag.dtype), tag.count, values.astype(f"u{width}").tobytes()))
    return kept, dropped


def of_later_pages(series: Any) -> list[str]:
    """Name the tags in which a stack's pages say something of their own, such as a label or a time."""
    first = series.keyframe
    for page in series.pages[1:] if len(series.pages) > 1 else ():
        for tag in page.aspage().tags:
            is_told = _describes(tag.code) or (tag.code in _OF_A_PAGE and not is_layout(str(tag.value)))
            if is_told and str(tag.value) != str(first.tags.valueof(tag.code)):
                return [f"the TIFF tag {tag.name} of each page after the first"]
    return []


def is_layout(description: str) -> bool:
    """Say whether a description only tells how the pages are arranged, as ImageJ's and tifffile's do."""
    return bool(re.fullmatch(r'(?s)ImageJ=.*|\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}', description))


def _describes(code: int) -> bool:
    return code >= _FIRST_PRIVATE or code in _DESCRIPTIVE


def name_of(tags: list[Tag]) -> str:
    return "the map coordinates" if any(tag.code in _MAP for tag in tags) else "other programs' TIFF tags"


def for_writing(source: Conversion) -> tuple[list[tuple[Any, ...]], list[str]]:
    tags: list[tuple[Any, ...]] = []
    notices = []
    for tag in source.metadata.native.get("tags", ()):
        if tag.code == _GDAL:
            stale = rb"STATISTICS_\w+" if source.scale == 1 else rb"STATISTICS_\w+|SCALE|OFFSET|UNITTYPE"
            text = re.sub(rb"(?s)\s*<Item name=\"(?:%b)\".*?</Item>" % stale, b"", tag.value)
            if text != tag.value:
                notices.append(Remark(_STALE_STATISTICS) if source.scale == 1 else _STALE_SCALES)
            tag = tag._replace(length=len(text), value=text)
        if tag.kind in _FRACTIONS:  # as bytes, tifffile would count each twice
            tags.append((*tag[:3], np.frombuffer(tag.value, _FRACTIONS[tag.kind]).tolist(), tag.on_first_page))
        else:
            tags.append(_moved(tag, *source.metadata.origin))
    return tags, notices


def _moved(tag: Tag, x: int, y: int) -> Tag:
    """Return a tag for the region that starts at this pixel."""
    if tag.code not in _MAP or len(tag.value) != 8 * tag.length:
        return tag
    values = np.frombuffer(tag.value).copy()
    if tag.code == _TIE_POINTS:
        values[0::6] -= x
        values[1::6] -= y
    elif tag.code == _TRANSFORM and len(values) == 16:
        values[3::4] += x * values[0::4] + y * values[1::4]
    elif tag.code == _RPC and len(values) > 3:
        values[2:4] -= y, x
    return tag._replace(value=values.tobytes())
