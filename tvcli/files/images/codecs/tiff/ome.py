"""OME-XML, the description of a TIFF file that holds any order of axes, the channels and the optics."""

import math
import re
from contextlib import suppress
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from tvcli.core.stack import Channel, Imaging, Placement
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Metadata
from tvcli.files.lengths import interval_of, microns, on_stage, positive, seconds, voxel_of

_TYPES = {"float32": "float", "float64": "double"}
_INDICES = {"Oil": 1.515, "Water": 1.333, "WaterDipping": 1.333, "Air": 1.0, "Glycerol": 1.47}
_MODULO = "openmicroscopy.org/omero/dimension/modulo"
# The annotation for what the schema has no place for.
_OURS = "tvrestore/imaging"


def spans_files(xml: str) -> bool:
    """Say whether OME-XML describes planes that are in other files too."""
    return "<BinaryOnly" in xml or len(set(re.findall(r"UUID\s+FileName=\"([^\"]*)", xml))) > 1


def _parsed(xml: str | bytes) -> Element:
    """Return the tree with its namespace as an attribute, since readers look for an unprefixed <OME>."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace.strip("{}"))
    root.attrib.pop("UUID", None)
    return root


def _found(parent: Element, path: str) -> Element:
    """Return an element, or an empty one that is not in the tree."""
    return next(parent.iterfind(path), Element(path))


def of_image(xml: str | bytes, index: int) -> str:
    """Return the description of one image, without the others and the plates that refer to them."""
    root = _parsed(xml)
    if len(images := root.findall("Image")) > 1:
        for element in (*images[:index], *images[index + 1 :], *root.findall("Plate"), *root.findall("Screen")):
            root.remove(element)
    return ElementTree.tostring(root, "unicode")


def imaging_in(xml: str) -> Imaging:
    def length(element: Element, name: str, unit: str) -> float | None:
        return microns(element.get(name), element.get(name + "Unit", unit))

    root = _parsed(xml)
    pixels, settings = _found(root, "Image/Pixels"), _found(root, "Image/ObjectiveSettings")
    objectives = root.findall("Instrument/Objective")
    used = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = used[0].attrib if len(used) == 1 else {}
    medium = objective.get("Immersion", "") if objective.get("Immersion") in _INDICES else settings.get("Medium", "")
    channels = tuple(
        Channel(each.get("Name", ""), positive(length(each, "EmissionWavelength", "nm"), 1000), _colour(each))
        for each in pixels.findall("Channel")
    )
    ours = {each.get("K"): each.text for each in root.iterfind(f"*/MapAnnotation[@Namespace='{_OURS}']/Value/M")}
    return Imaging(
        voxel_of(*(length(pixels, f"PhysicalSize{axis}", "µm") for axis in "XYZ")),
        positive(objective.get("LensNA")),
        positive(settings.get("RefractiveIndex")) or _INDICES.get(medium),
        positive(ours.get("sample")),
        channels if any(map(any, channels)) else (),
        "rows_are_depth" in ours,
        seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")) or _interval_of_planes(pixels),
        _placement(_found(pixels, "Plane[@TheZ='0'][@TheT='0']")),
    )


def note_in(xml: str) -> str:
    """Return the image's description."""
    return _parsed(xml).findtext("Image/Description") or ""


def _colour(channel: Element) -> str:
    """It is RGBA as a signed integer, and white by default."""
    with suppress(ValueError):
        if (colour := int(channel.get("Color", -1))) != -1:
            return f"{colour >> 8 & 0xFFFFFF:06X}"
    return ""


def _interval_of_planes(pixels: Element) -> float | None:
    with suppress(ValueError):
        planes = sorted(
            pixels.iterfind("Plane[@TheZ='0'][@TheC='0'][@DeltaT]"), key=lambda each: int(each.get("TheT", 0))
        )
        times = [float(each.attrib["DeltaT"]) * (seconds(1, each.get("DeltaTUnit", "s")) or 0) for each in planes]
        return interval_of(times)
    return None


def _placement(plane: Element) -> Placement | None:
    """A position with no unit is in a frame of the instrument's own."""
    names = [f"Position{axis}" for axis in "XYZ"]
    return on_stage([plane.get(name) for name in names], [plane.get(name + "Unit", "") for name in names])


def description(source: Conversion, axes: str, shape: tuple[int, ...]) -> bytes | None:
    """Return the source's OME-XML or a new one, for the pages about to be written; None if OME cannot hold them."""
    metadata, native = source.metadata, source.metadata.native
    if source.dtype.name in ("float16", "int64", "uint64"):
        return None
    if "ome" in native and native["axes"] == metadata.axes:
        root = _parsed(native["ome"])
        _move_planes(root, metadata)
    else:
        try:
            root = _new(source, axes, shape)
        except (tifffile.OmeXmlError, ValueError):
            return None
        root = _with_layout_of(root, _parsed(native["ome"])) if "ome" in native else root
    pixels = _found(root, "Image/Pixels")
    if metadata.provenance:
        _add_to_description(_found(root, "Image"), metadata.provenance)
    if metadata.is_cropped:
        for parent in (root, _found(root, "Image")):
            parent[:] = [element for element in parent if element.tag not in ("ROI", "ROIRef")]
    _, rows, columns, _ = source.shape
    kind = _TYPES.get(source.dtype.name, source.dtype.name)
    pixels.attrib.update(SizeX=str(columns), SizeY=str(rows), Type=kind, BigEndian="false")
    if source.dtype != metadata.dtype:
        pixels.attrib.pop("SignificantBits", None)
    for element in pixels.findall("TiffData"):
        pixels.remove(element)
    pages = math.prod(length for axis, length in zip(axes, shape, strict=True) if axis not in "YXS")
    pixels.insert(len(pixels.findall("Channel")), Element("TiffData", IFD="0", PlaneCount=str(pages)))
    voxel = metadata.imaging.voxel
    if voxel and not ("ome" in native and native["axes"] == metadata.axes and native["imaging"].voxel == voxel):
        for axis, side in zip("XYZ", voxel, strict=True):
            if side:
                pixels.attrib.update({f"PhysicalSize{axis}": repr(float(side)), f"PhysicalSize{axis}Unit": "µm"})
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)


def _move_planes(root: Element, metadata: Metadata) -> None:
    """Make the planes' positions follow a crop."""
    for axis, pixels, side in zip("XY", metadata.origin, metadata.imaging.voxel or (), strict=False):
        for plane in root.iterfind(f"Image/Pixels/Plane[@Position{axis}]"):
            if pixels and side and (unit := microns(1, plane.get(f"Position{axis}Unit", ""))):
                plane.set(f"Position{axis}", repr(float(plane.attrib[f"Position{axis}"]) + pixels * side / unit))


def _place(pixels: Element, metadata: Metadata) -> None:
    """Say where and when the samples lie. The slices of the first time and channel stand for all."""
    imaging, corner = metadata.imaging, metadata.corner
    if imaging.interval:
        pixels.attrib.update(TimeIncrement=repr(imaging.interval), TimeIncrementUnit="s")
    if not (corner and imaging.voxel):
        return
    (x, y, z), step = corner, imaging.voxel.z
    for number in range(int(pixels.attrib["SizeZ"]) if step else 1):
        plane = ElementTree.SubElement(pixels, "Plane", TheZ=str(number), TheT="0", TheC="0")
        for axis, position in zip("XYZ", (x, y, z + number * (step or 0)), strict=True):
            plane.attrib.update({f"Position{axis}": repr(position), f"Position{axis}Unit": "µm"})


def _add_to_description(image: Element, line: str) -> None:
    note = image.find("Description")
    if note is None:
        # The schema wants it after these.
        place = sum(element.tag in ("AcquisitionDate", "ExperimenterRef") for element in image)
        image.insert(place, note := Element("Description"))
    note.text = "\n".join(filter(None, [note.text, line]))


def _new(source: Conversion, axes: str, shape: tuple[int, ...]) -> Element:
    planes, rows, columns, samples = source.shape
    xml, imaging = tifffile.OmeXml(Creator="tvrestore"), source.metadata.imaging
    xml.addimage(source.dtype, shape, (planes, 1, 1, rows, columns, samples), axes=axes.replace("I", "Q"))
    root = _parsed(xml.tostring())
    image = _found(root, "Image")
    if len(elements := image.findall("Pixels/Channel")) == len(imaging.channels):
        for element, (name, wavelength, colour) in zip(elements, imaging.channels, strict=True):
            element.attrib.update({"Name": re.sub(r"[\x00-\x1f]", " ", name)} if name else {})
            element.attrib.update({"EmissionWavelength": repr(float(wavelength))} if wavelength else {})
            if colour:
                element.set("Color", str(int.from_bytes(bytes.fromhex(colour + "FF"), signed=True)))
    _place(_found(image, "Pixels"), source.metadata)
    if imaging.aperture or imaging.immersion:
        root.insert(0, instrument := Element("Instrument", ID="Instrument:0"))
        objective = ElementTree.SubElement(instrument, "Objective", ID="Objective:0")
        objective.attrib.update({"LensNA": repr(float(imaging.aperture))} if imaging.aperture else {})
        image.insert(0, settings := Element("ObjectiveSettings", ID="Objective:0"))
        settings.attrib.update({"RefractiveIndex": repr(float(imaging.immersion))} if imaging.immersion else {})
    if text := source.metadata.native.get("description"):
        image.insert(0, note := Element("Description"))
        note.text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)
    if imaging.aperture or imaging.immersion:
        image.insert(bool(text), Element("InstrumentRef", ID="Instrument:0"))
    if ours := {key: value for key in ("sample", "rows_are_depth") if (value := getattr(imaging, key))}:
        annotation = ElementTree.SubElement(_annotations(root), "MapAnnotation", ID="Annotation:imaging")
        annotation.set("Namespace", _OURS)
        values = ElementTree.SubElement(annotation, "Value")
        for key, value in ours.items():
            ElementTree.SubElement(values, "M", K=key).text = str(value)
    return root


def _annotations(root: Element) -> Element:
    found = root.find("StructuredAnnotations")
    return ElementTree.SubElement(root, "StructuredAnnotations") if found is None else found


def _with_layout_of(new: Element, old: Element) -> Element:
    """Return the old description with the new one's axes and channels."""
    image = _found(old, "Image")
    image[list(image).index(_found(image, "Pixels"))] = _found(new, "Image/Pixels")
    for annotation in old.findall(f"StructuredAnnotations/*[@Namespace='{_MODULO}']"):
        _annotations(old).remove(annotation)
        for reference in image.findall(f"AnnotationRef[@ID='{annotation.get('ID')}']"):
            image.remove(reference)
    return old
