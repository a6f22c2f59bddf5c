"""EXIF in TIFF files, where it is part of the file's own directories. tifffile does not write those; Pillow can."""

import struct
import warnings
from pathlib import Path
from typing import Any

import tifffile

from tvcli.files.images.orientation import EXIF_PREFIX

# Make, model, software, date, artist and copyright.
_TEXT_TAGS = (271, 272, 305, 306, 315, 33432)
_CAPTION = 270
_SOFTWARE = 305
# The pointers to the camera's and the GPS directories.
_CAMERA = 34665
_GPS = 34853
_INTEROPERABILITY = 40965
_MAKER_NOTE = 37500
# Other makers' notes count their offsets from the start of the block, and break when they move.
_SELF_CONTAINED = (b"Nikon\0\2", b"Apple iOS", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX \0")
_NOTE_NAME = "the maker's note in EXIF"


def read(path: Path, page: Any) -> tuple[bytes | None, list[str]]:
    """Return a page's camera tags as an EXIF block, like that of a JPEG file, and the names of what it lacks."""
    if not any(tag in page.tags for tag in (*_TEXT_TAGS, _CAMERA, _GPS) if tag != _SOFTWARE):
        return None, []
    from PIL import Image

    found, kept = Image.Exif(), Image.Exif()
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        found.bigtiff, found.endian = page.parent.is_bigtiff, page.parent.byteorder
        found.load_from_fp(file, page.offset)
        directories, dropped = _directories(found)
        kept.update({tag: found[tag] for tag in _TEXT_TAGS if tag in found} | directories)
        return kept.tobytes().removeprefix(EXIF_PREFIX), dropped


def _directories(exif: Any) -> tuple[dict[int, Any], list[str]]:
    directories = {tag: dict(exif.get_ifd(tag)) for tag in (_CAMERA, _GPS) if tag in exif}
    camera = directories.get(_CAMERA, {})
    camera.pop(_INTEROPERABILITY, None)
    note = camera.get(_MAKER_NOTE)
    if breaks := note is not None and not (isinstance(note, bytes) and note.startswith(_SELF_CONTAINED)):
        del camera[_MAKER_NOTE]
    return {tag: entries for tag, entries in directories.items() if entries}, [_NOTE_NAME] if breaks else []


class Exif:
    """An EXIF block on its way into a TIFF file: `tags` go to tifffile, and `append_to` completes the file."""

    def __init__(self, block: bytes | None) -> None:
        self._texts: dict[int, str] = {}
        self._directories: dict[int, Any] = {}
        self._notices: list[str] = []
        if not block:
            return
        from PIL import Image

        try:
            with warnings.catch_warnings(action="ignore"):
                exif = Image.Exif()
                exif.load(block)
                self._texts = {tag: exif[tag] for tag in (_CAPTION, *_TEXT_TAGS) if isinstance(exif.get(tag), str)}
                self._directories, dropped = _directories(exif)
                self._notices = [f"left out, as it breaks when moved into TIFF: {name}" for name in dropped]
                self._serialised("<", False, 8)
        except Exception:  # Pillow raises all sorts on broken tags
            self._directories = {}
            self._notices = ["EXIF is damaged and is left out"]

    @property
    def has_caption(self) -> bool:
        """It has a text for the file's description."""
        return bool(self._texts.get(_CAPTION, "").strip())

    def tags(self) -> list[tuple[Any, ...]]:
        """Return the text tags, and stand-ins numbered one below each pointer, since tifffile drops pointers."""
        texts = [(tag, 2, 0, text.encode("latin-1", "replace"), True) for tag, text in self._texts.items()]
        return texts + [(tag - 1, 4, 1, 0, True) for tag in self._directories]

    def _serialised(self, order: str, bigtiff: bool, offset: int) -> tuple[bytes, dict[int, int]]:
        """Return the directories as bytes to store at `offset`, and where each will start."""
        from PIL.TiffImagePlugin import ImageFileDirectory_v2

        prefix = b"II" if order == "<" else b"MM"
        version = struct.pack(order + "HHHQ", 43, 8, 0, 16) if bigtiff else struct.pack(order + "HI", 42, 8)
        content, starts = b"", {}
        for pointer, entries in self._directories.items():
            directory = ImageFileDirectory_v2(prefix + version, group=pointer)
            directory.update(entries)
            starts[pointer] = offset + len(content)
            content += directory.tobytes(starts[pointer])
        return content, starts

    def append_to(self, path: Path) -> list[str]:
        """Add the directories to the end of a written file, point the stand-ins at them, and return notices."""
        if not self._directories:
            return self._notices
        with tifffile.TiffFile(path) as tiff:
            order, bigtiff = tiff.byteorder, tiff.is_bigtiff
            entries = {tag: tiff.pages.first.tags[tag - 1].offset for tag in self._directories}
        with path.open("r+b") as file:
            file.write(bytes(file.seek(0, 2) % 2))
            content, starts = self._serialised(order, bigtiff, file.tell())
            file.write(content)
            for tag, start in starts.items():
                file.seek(entries[tag])
                file.write(struct.pack(order + ("HHQQ" if bigtiff else "HHII"), tag, 16 if bigtiff else 4, 1, start))
        return self._notices
