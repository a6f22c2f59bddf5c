"""What TIFF files say about their pixels: resolution, profile, description, and ImageJ's and OME's metadata."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from tvcli.core.stack import Imaging
from tvcli.files.images.codecs.tiff import carried, imagej, ome
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Converted, Metadata, Resolution
from tvcli.files.images.xmp import is_ours, with_provenance
from tvcli.files.lengths import if_microscopic, microns, voxel_of

_UNITS_PER_INCH = {1: None, 2: 1.0, 3: 2.54, 4: 25.4, 5: 25_400.0}
_PLAIN_AXES = ("YX", "YXS", "SYX")
_XMP = 700
_MAX_SAMPLE_VALUE = 281
_NO_DATA = 42113


def _resolution(page: Any) -> Resolution | None:
    fractions = [page.tags.valueof(tag, (0, 0)) for tag in ("XResolution", "YResolution")]
    if not all(isinstance(fraction, tuple) and len(fraction) == 2 and all(fraction) for fraction in fractions):
        return None
    x, y = (top / bottom for top, bottom in fractions)
    resolution = Resolution(x, y, _UNITS_PER_INCH.get(page.tags.valueof("ResolutionUnit", 2)))
    return None if resolution == (1, 1, None) else resolution


def _imaging(native: dict[str, Any], resolution: Resolution | None) -> Imaging:
    if "ome" in native:
        return ome.imaging_in(native["ome"])
    if "unit" in native.get("imagej", ()):
        return imagej.imaging_in(native["imagej"], resolution)
    if not (resolution and resolution.units_per_inch):
        return Imaging()
    sides = (microns(1 / (count * resolution.units_per_inch), "inch") for count in resolution[:2])
    return Imaging(if_microscopic(voxel_of(*sides)))


def _no_data(page: Any) -> tuple[float, float] | None:
    try:
        value = float(str(page.tags.valueof(_NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype == np.float32 and math.isfinite(value):  # whose largest value is often printed too short
        largest = float(np.finfo(np.float32).max)
        value = math.copysign(largest, value) if math.isclose(abs(value), largest, rel_tol=1e-5) else value
    return value, value


def read(file: Any, series: Any) -> tuple[dict[str, Any], list[str]]:
    """Return fields of `Metadata`, and notices."""
    page, notices, native_name, imaging = series.keyframe, list[str](), "", None
    native: dict[str, Any] = {"compressed": page.compression != 1}
    native["uncalibrated"] = np.ravel(page.tags.valueof("XResolution", 1))[0] == 0
    if series.kind == "ome":
        native["ome"], native_name = ome.of_image(file.ome_metadata, file.series.index(series)), "the OME metadata"
    elif file.is_imagej and page.is_imagej:
        native["imagej"], native_name = file.imagej_metadata, "the ImageJ metadata"
        native["colormap"] = page.colormap
    elif page.is_ome:
        notices.append(
            Converted(
                "this is one file of an OME set, or lacks planes that its OME metadata lists: "
                "its pages are read alone, without that metadata but for the voxel and optics"
            )
        )
        with suppress(ParseError):
            imaging = replace(ome.imaging_in(page.description), channels=(), placement=None)
    elif series.kind == "shaped":
        native["shaped"] = {key: value for key, value in file.shaped_metadata[0].items() if key != "shape"}
        if page.description != page.shaped_description:  # which tifffile puts after one that it is given
            native["description"], native_name = page.description, "the TIFF description"
    elif page.description and not page.is_shaped:
        native["description"], native_name = page.description, "the TIFF description"
    native["tags"], dropped = carried.read(file, page)
    dropped += carried.of_later_pages(series)
    if page.is_shaped and series.kind != "shaped" and not carried.is_layout(page.shaped_description):
        dropped.append("the entries of the TIFF description")
    if page.description1 and page.description1 != page.shaped_description:
        dropped.append("the second TIFF description")
    if native["tags"]:
        native_name = " and ".join(filter(None, [native_name, carried.name_of(native["tags"])]))
    xmp = page.tags.valueof(_XMP)
    # As read, to tell later whether they were overridden.
    native |= {"axes": series.axes, "imaging": _imaging(native, _resolution(page))}
    return {
        "imaging": imaging or native["imaging"],
        "no_data": _no_data(page),
        "dropped": tuple(dropped),
        "profile": page.iccprofile,
        "xmp": xmp.encode() if isinstance(xmp, str) else bytes(xmp) if xmp is not None else None,
        "resolution": _resolution(page),
        "native": native,
        "native_name": native_name,
    }, notices


def with_provenance_placed(metadata: Metadata, has_caption: bool) -> Metadata:
    """Move our line into XMP if another program has written in the field where it would go."""
    native = metadata.native
    fields = [native.get("description"), native.get("imagej", {}).get("Info"), native.get("shaped", {}).get("history")]
    fields += [ome.note_in(native["ome"])] if "ome" in native else []
    if not metadata.provenance or (all(map(is_ours, fields)) and not has_caption):
        return metadata
    return replace(metadata, xmp=with_provenance(metadata.xmp, metadata.provenance), provenance="")


def is_described_anew(source: Conversion) -> bool:
    """Say whether the axes or the imaging need an ImageJ or OME description other than the source's own."""
    metadata, native = source.metadata, source.metadata.native
    if "ome" in native:
        return bool(native["axes"] != metadata.axes)
    if metadata.imaging != native.get("imaging", Imaging()) or source.suffix.startswith(".ome"):
        return True
    if "imagej" in native:
        return bool(native["axes"] != metadata.axes)
    if native.get("axes") == metadata.axes and (native.get("shaped") or not re.search("YXS?$", metadata.axes)):
        return False
    return bool(set(metadata.axes) & set("ZTC"))


def _description(source: Conversion, axes: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the keywords for ImageJ's description where that holds everything, else for OME's, else none."""
    imaging, native, is_new = source.metadata.imaging, source.metadata.native, is_described_anew(source)
    needs_ome = "ome" in native or imaging != imaging.geometry() or source.suffix.startswith(".ome")
    suits_imagej = "imagej" in native or (is_new and source.picture.alpha is None and "I" not in axes)
    if suits_imagej and not needs_ome and imagej.can_hold(source, axes):
        return imagej.options(source, axes)
    xml = ome.description(source, axes, shape) if is_new or "ome" in native else None
    return {"description": xml} if xml else {}


def options(source: Conversion, axes: str, shape: tuple[int, ...]) -> tuple[dict[str, Any], list[str]]:
    """Return keywords for tifffile's writer, and notices."""
    metadata, native = source.metadata, source.metadata.native
    extra, notices = carried.for_writing(source)
    chosen: dict[str, Any] = {"iccprofile": metadata.profile, "software": False, "metadata": None}
    voxel = metadata.imaging.voxel
    if voxel and voxel != native.get("imaging", Imaging()).voxel:
        chosen |= {"resolution": (1e4 / voxel.x, 1e4 / voxel.y), "resolutionunit": "centimeter"}
    elif metadata.resolution:
        x, y, units_per_inch = metadata.resolution
        unit = next(unit for unit, count in _UNITS_PER_INCH.items() if count == units_per_inch)
        chosen |= {"resolution": (x, y), "resolutionunit": unit}
    elif native.get("uncalibrated"):  # Bio-Formats' mark of an unknown pixel size
        chosen["resolution"] = (0, 0)
    if source.white and source.dtype.name == "uint16" and source.white < 2**16:
        samples = source.shape[-1]
        extra.append((_MAX_SAMPLE_VALUE, 3, samples, (round(source.white),) * samples, False))
    if metadata.no_data and not native.get("zero_is_white"):
        extra.append((_NO_DATA, 2, 0, repr(source.no_data.item()), True))
    has_regions = "<ROI" in native.get("ome", "") or {"ROI", "Overlays"} & native.get("imagej", {}).keys()
    if metadata.is_cropped and has_regions:
        notices.append("the regions of interest are left out, since they do not fit the crop")
    line = metadata.provenance
    if described := _description(source, axes, shape):
        chosen |= described
    elif "description" in native:
        chosen["description"] = "\n".join(filter(None, [native["description"], line])).encode()
        if native.get("shaped") or ("shaped" in native and axes not in _PLAIN_AXES):
            chosen["metadata"] = {**native["shaped"], "axes": axes}
    elif native.get("shaped") or axes not in _PLAIN_AXES:
        chosen["metadata"] = {**native.get("shaped", {}), "axes": axes}
        if line:
            chosen["metadata"]["history"] = "\n".join(filter(None, [chosen["metadata"].get("history"), line]))
    elif line:
        chosen["description"] = line.encode()
    if metadata.xmp:
        extra.append((_XMP, 1, len(metadata.xmp), metadata.xmp, True))
    if "imagej" in native and "imagej" not in chosen:
        notices.append("of ImageJ's metadata only the axes and resolution are kept, as the output is not in its form")
    elif not described and ("ome" in native or metadata.imaging != native.get("imaging", Imaging())):
        notices.append("OME has no such sample type or axes, so of the metadata only the axes and resolution are kept")
    elif described and native.get("shaped", {}).keys() - {"axes"}:
        notices.append("the entries of the TIFF description are left out, as it now holds the axes and the voxel")
    return chosen | {"extratags": extra}, notices
