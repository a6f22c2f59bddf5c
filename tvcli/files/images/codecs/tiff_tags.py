"""What TIFF files say about their pixels: resolution, profile, description, and ImageJ's and OME's metadata."""

import math
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Resolution

_UNITS_PER_INCH = {1: None, 2: 1.0, 3: 2.54, 4: 25.4, 5: 25_400.0}
_XMP, _MAX_SAMPLE_VALUE = 700, 281
_GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_IMAGEJ_LEVELS = ("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")
_OME_TYPES = {"float32": "float", "float64": "double"}


def spans_files(ome: str) -> bool:
    """Say whether OME-XML describes planes that are in other files too."""
    return "<BinaryOnly" in ome or len(set(re.findall(r"UUID\s+FileName=\"([^\"]*)", ome))) > 1


def _resolution(page: Any) -> Resolution | None:
    fractions = [page.tags.valueof(tag, (0, 0)) for tag in ("XResolution", "YResolution")]
    if not all(isinstance(fraction, tuple) and len(fraction) == 2 and all(fraction) for fraction in fractions):
        return None
    x, y = (top / bottom for top, bottom in fractions)
    resolution = Resolution(x, y, _UNITS_PER_INCH.get(page.tags.valueof("ResolutionUnit", 2)))
    return None if resolution == (1, 1, None) else resolution


def _copied(tag: Any) -> tuple[Any, ...]:
    value = tag.value.encode() if isinstance(tag.value, str) else tag.value
    return tag.code, int(tag.dtype), tag.count, value, True


def read(file: Any, series: Any) -> tuple[dict[str, Any], list[str]]:
    """Return fields of `Metadata`, and notices."""
    page, notices, native_name = series.keyframe, [], ""
    native: dict[str, Any] = {"compressed": page.compression != 1}
    native["uncalibrated"] = np.ravel(page.tags.valueof("XResolution", 1))[0] == 0
    if series.kind == "ome":
        native["ome"], native_name = file.ome_metadata, "the OME metadata"
    elif file.is_imagej:
        native["imagej"], native_name = file.imagej_metadata, "the ImageJ metadata"
        native["colormap"] = page.colormap
    elif page.is_ome:
        notices.append("this is one file of an OME set: it is read alone, without the set's metadata")
    elif series.kind == "shaped":
        native["shaped"] = {key: value for key, value in file.shaped_metadata[0].items() if key != "shape"}
    elif page.description and not page.is_shaped:
        native["description"], native_name = page.description, "the TIFF description"
    if geotags := [_copied(tag) for tag in page.tags if tag.code in _GEOTIFF_TAGS]:
        native["geotags"] = geotags
        native_name = "the map coordinates"
    xmp = page.tags.valueof(_XMP)
    return {
        "profile": page.iccprofile,
        "xmp": xmp.encode() if isinstance(xmp, str) else bytes(xmp) if xmp is not None else None,
        "resolution": _resolution(page),
        "native": native,
        "native_name": native_name,
    }, notices


def options(source: Conversion, axes: str) -> tuple[dict[str, Any], list[str]]:
    """Return keywords for tifffile's writer, and notices."""
    metadata, native, notices = source.metadata, source.metadata.native, []
    extra = []
    chosen: dict[str, Any] = {"iccprofile": metadata.profile, "software": False, "metadata": None}
    if metadata.resolution:
        x, y, units_per_inch = metadata.resolution
        unit = next(unit for unit, count in _UNITS_PER_INCH.items() if count == units_per_inch)
        chosen |= {"resolution": (x, y), "resolutionunit": unit}
    elif native.get("uncalibrated"):  # Bio-Formats' mark of an unknown pixel size
        chosen["resolution"] = (0, 0)
    if metadata.xmp:
        extra.append((_XMP, 1, len(metadata.xmp), metadata.xmp, True))
    if source.white and source.dtype.name == "uint16" and source.white < 2**16:
        samples = source.shape[-1]
        extra.append((_MAX_SAMPLE_VALUE, 3, samples, (round(source.white),) * samples, False))
    if "geotags" in native and metadata.origin != (0, 0):
        notices.append("the map coordinates are left out, since they do not fit the crop")
    else:
        extra += native.get("geotags", ())
    if "ome" in native and source.dtype.name not in ("float16", "int64", "uint64"):
        chosen["description"] = _ome(native["ome"], source)
    elif "imagej" in native and _fits_imagej(source, axes):
        chosen |= _imagej(source, axes)
    elif "description" in native:
        chosen["description"] = native["description"].encode()
    elif native.get("shaped") or axes not in ("YX", "YXS", "SYX"):
        chosen["metadata"] = {**native.get("shaped", {}), "axes": axes}
    if "imagej" in native and "imagej" not in chosen:
        notices.append("ImageJ has no such sample type, so of its metadata only the axes and resolution are kept")
    return chosen | {"extratags": extra}, notices


def _fits_imagej(source: Conversion, axes: str) -> bool:
    types = ("uint8",) if source.shape[-1] > 1 else ("uint8", "uint16", "int16", "float32")
    return source.dtype.name in types and re.fullmatch("T?[ZI]?C?YXS?", axes) is not None and source.shape[-1] != 2


def _imagej(source: Conversion, axes: str) -> dict[str, Any]:
    native = source.metadata.native
    stale = _IMAGEJ_LAYOUT + (_IMAGEJ_LEVELS if source.scale != 1 else ())
    if source.metadata.origin != (0, 0):
        stale += ("ROI", "Overlays")
    kept = {key: value for key, value in native["imagej"].items() if key not in stale}
    # ImageJ writes its description in ASCII, with Java's escapes.
    for key, value in kept.items():
        if isinstance(value, str) and key not in ("Info", "Labels"):
            kept[key] = re.sub(r"[^\x00-\x7f]", lambda found: f"\\u{ord(found[0]):04X}", value)
    chosen = {"imagej": True, "metadata": kept | {"axes": axes.replace("I", "Z")}}
    if native["colormap"] is not None and source.dtype == source.metadata.dtype:
        chosen |= {"colormap": native["colormap"], "photometric": None}
    return chosen


def _ome(xml: str, source: Conversion) -> bytes:
    """Return the source's OME-XML, pointed at the pages that are about to be written."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag.removesuffix("OME")
    root.attrib.pop("UUID", None)
    pixels = next(element for element in root.iter(namespace + "Pixels"))
    planes, rows, columns, _ = source.shape
    pixels.attrib.update(
        SizeX=str(columns),
        SizeY=str(rows),
        Type=_OME_TYPES.get(source.dtype.name, source.dtype.name),
        BigEndian="false",
    )
    if source.dtype != source.metadata.dtype:
        pixels.attrib.pop("SignificantBits", None)
    for element in pixels.findall(namespace + "TiffData"):
        pixels.remove(element)
    stack_axes = [axis for axis in source.metadata.axes if axis not in "YX"]
    pages = planes // math.prod(n for axis, n in zip(stack_axes, source.metadata.stack, strict=False) if axis == "S")
    data = ElementTree.Element(namespace + "TiffData", IFD="0", PlaneCount=str(pages))
    pixels.insert(len(pixels.findall(namespace + "Channel")), data)
    # Readers look for an unprefixed <OME>.
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)
