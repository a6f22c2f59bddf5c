"""Leica's LIF, through liffile."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile

from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Picture, white_for
from tvcli.files.images.series import chosen
from tvcli.files.lengths import microns, positive, seconds, voxel_of

logging.getLogger("liffile").addHandler(logging.NullHandler())

_NUMBERS = {"X": 1, "Y": 2, "Z": 3, "T": 4}


@contextmanager
def _opened(path: Path, series: int | None) -> Iterator[tuple[Any, str, dict[str, int], list[str]]]:
    """Yield an image, the axis along its rows, its sizes with that axis as Y, and notices."""
    with liffile.LifFile(path) as file:
        if any(block.offset + block.size > path.stat().st_size for block in file.memory_blocks.values()):
            raise ValueError("it ends early")
        images = list(file.images)
        index, notices = chosen(path, [f"'{image.name}'" for image in images], series)
        image = images[index]
        if image.is_flim:
            raise InputError(f"image {index} of {path} holds photon times (FLIM); choose another with --series")
        rows = "Y" if "Y" in image.sizes else next((axis for axis in "ZT" if axis in image.sizes), "Y")
        sizes = {{rows: "Y", "M": "R"}.get(axis, axis): length for axis, length in image.sizes.items()}
        yield image, rows, sizes | {axis: sizes.get(axis, 1) for axis in "YX"}, notices


def probe(path: Path, name: str, series: int | None) -> Header:
    with _opened(path, series) as (image, _, sizes, _):
        return header_of(sizes, image.dtype.itemsize)


def _step(element: Element, axis: str, in_units: Callable[[float, str], float | None] = microns) -> float | None:
    found = element.find(f".//DimensionDescription[@DimID='{_NUMBERS.get(axis)}']")
    if found is None or (count := int(found.get("NumberOfElements", 1))) < 2:
        return None
    return in_units(abs(float(found.get("Length", 0))) / (count - 1), found.get("Unit", ""))


def _channels(element: Element) -> list[Channel]:
    """Return a camera's channels, or those of a confocal scan's active detectors, at the middle of their bands."""
    if cameras := element.findall(".//WideFieldChannelInfo"):
        return [Channel(each.get("UserDefName", ""), positive(each.get("EmissionWavelength"))) for each in cameras]
    scans = element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    channels = []
    for scan in scans or element.findall(".//ATLConfocalSettingDefinition")[:1]:
        bands = {band.get("Channel"): band for band in (*element.iter("MultiBand"), *scan.iter("MultiBand"))}
        for detector in scan.iterfind(".//Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element("none"))
            middle = sum(float(band.get(edge, 0)) for edge in ("LeftWorld", "RightWorld")) / 2
            channels.append(Channel(band.get("DyeName") or detector.get("Name", ""), positive(round(middle))))
    return channels


def _imaging(element: Element, rows: str, count: int) -> Imaging:
    def setting(name: str) -> float | None:
        return next((value for each in element.iter() if (value := positive(each.get(name)))), None)

    x, y, channels = _step(element, "X"), _step(element, rows), _channels(element)
    return Imaging(
        voxel_of(x, y, _step(element, "Z") if rows == "Y" else None) if y else None,
        setting("NumericalAperture"),
        setting("RefractionIndex"),
        channels=tuple(channels) if len(channels) == count else (),
        rows_are_depth=rows == "Z",
        interval=None if rows == "T" else _step(element, "T", seconds),
    )


def read(path: Path, name: str, series: int | None) -> Picture:
    with _opened(path, series) as (image, rows, sizes, notices):
        if rows != "Y":
            notices.append(f"its rows run along {rows}")
        elif "Z" in sizes and list(sizes).index("Y") < list(sizes).index("Z"):
            notices.append("it was scanned as XZ sections, and is read as XY slices")
        stored, element = image.asarray(), image.xml_element
        bits = max((int(each.get("Resolution", 0)) for each in element.iter("ChannelDescription")), default=0)
        return picture_of(
            stored,
            sizes,
            notices,
            format=name,
            white=white_for(stored, bits),
            imaging=_imaging(element, rows, sizes.get("C", 1)),
            dropped=("the acquisition's other settings, times and stage positions",),
        )
