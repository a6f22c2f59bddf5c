"""What the folders of a store hold beside an image's pyramid."""

import os
from pathlib import Path
from typing import Any

import zarr

from tvcli.files.images.codecs.tiff.ome import of_image
from tvcli.files.stores import is_store

_DESCRIPTIONS = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db")
_NAMES = {"labels": "the label images", "tables": "the tables"}
# Where bioformats2raw puts the metadata of a collection, and where its first releases did.
_XML_PLACES = ("OME/METADATA.ome.xml", "METADATA.ome.xml")
# A plate's image lies so many folders deep.
_DEEPEST = 3


def unread_parts(image: Path, ome: dict[str, Any]) -> list[str]:
    """Name all that lies in an image's folder and is no level of its first pyramid."""
    first, *others = ome["multiscales"]
    levels = {image / level["path"] for level in first["datasets"]}
    above = {image} | {folder for level in levels for folder in level.parents if folder.is_relative_to(image)}
    entries = sorted(entry for folder in above - levels if folder.is_dir() for entry in folder.iterdir())
    names = [entry.relative_to(image).as_posix() for entry in entries if entry not in levels | above]
    parts = [_NAMES.get(name, f"'{name}'") for name in names if Path(name).name not in _DESCRIPTIONS]
    return [*parts, "the other pyramids"] if others else parts


def ome_xml(image: Path) -> str | None:
    """Return the OME-XML of one image of a collection that bioformats2raw wrote, if there is any."""
    image = image.resolve()
    for root in image.parents[:_DEEPEST]:
        if path := next((root / place for place in _XML_PLACES if os.path.isfile(root / place)), None):
            name, listed = image.relative_to(root).as_posix(), _series_in(root / "OME")
            if name in listed or name.isdecimal():
                return of_image(path.read_bytes(), listed.index(name) if name in listed else int(name))
    return None


def _series_in(group: Path) -> list[str]:
    """Return the images' paths in the order of the XML."""
    return list(ome_of(zarr.open_group(group, mode="r")).get("series", ())) if is_store(group) else []


def ome_of(group: Any) -> Any:
    """Return a group's attributes of the standard, which version 0.5 keeps apart from the others."""
    return group.attrs.get("ome") or dict(group.attrs)
