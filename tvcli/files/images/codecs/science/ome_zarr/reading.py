"""An image of an OME-Zarr store, which may be a plate, a well or a collection."""

import os
import re
import warnings
from dataclasses import replace
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import Any

import zarr

from tvcli.core.arrays import Array
from tvcli.core.image import Window
from tvcli.core.lazy import AXES, LazyImage
from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError, Remark
from tvcli.files.images.codecs.science.ome_zarr import beside
from tvcli.files.images.codecs.science.ome_zarr.beside import ome_of
from tvcli.files.images.codecs.science.ome_zarr.description import Description
from tvcli.files.images.codecs.tiff.ome import imaging_in
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Metadata
from tvcli.files.images.series import chosen
from tvcli.files.lengths import microns, on_stage, positive, seconds, voxel_of
from tvcli.files.reading import decoding
from tvcli.files.stores import is_store

_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")
_READ = ("multiscales", "omero", "tvrestore")
_LETTERS = {"time": "T", "channel": "C"}


def opened(path: Path, name: str, series: int | None) -> Opened:
    with decoding(path, name), warnings.catch_warnings(action="ignore"):
        if not is_store(path):
            raise ValueError("it has no zarr.json and no .zgroup")
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
        if isinstance(root, zarr.Array):
            chosen(path, [""], series)
            axes = _letters(list(AXES[-root.ndim :]), root.ndim, path)
            notice = f"it is a plain Zarr array, with no voxel, and its axes are taken as {axes}"
            metadata = Metadata(root.dtype.newbyteorder("="), name, dropped=(Remark("the form of a plain array"),))
            if root.attrs:
                metadata = replace(metadata, dropped=("the attributes of the array",))
            return Opened(_lazy(_with_its_separator(root, path), axes, Imaging(), path), metadata, (notice,))
        names = _images_in(root)
        if not names:
            raise InputError(f"{path} is a Zarr group that lists no OME image; give the folder of an image or an array")
        index, notices = chosen(path, names, series)
        group = root[names[index]] if names[index] else root
        array, description = _described(group, path)
        imaging, dropped = _imaging(description, array.shape), beside.unread_parts(path / names[index], ome_of(group))
        if names[index]:
            dropped.append("the plate or collection around the image")
        if set(array.attrs) - {"_ARRAY_DIMENSIONS"}:
            dropped.append("the attributes of the array")
        if xml := beside.ome_xml(path / names[index]):
            imaging = _joined(imaging, imaging_in(xml))
            dropped.append("the rest of METADATA.ome.xml")
        image = _lazy(_with_its_separator(array, path), "".join(description.axes), imaging, path)
        metadata = Metadata(
            image.dtype,
            name,
            imaging=imaging,
            linear=True,
            native={"ngff": description},
            native_name="the channels' display ranges and the other attributes",
            dropped=tuple(dropped),
        )
        return Opened(image, metadata, tuple(notices))


def _images_in(group: Any) -> list[str]:
    """Return the path of each image below a group."""
    ome = ome_of(group)
    if "multiscales" in ome:
        return [""]
    if "plate" in ome:
        wells = [well["path"] for well in ome["plate"]["wells"]]
        return [f"{well}/{image['path']}" for well in wells for image in ome_of(group[well])["well"]["images"]]
    if "well" in ome:
        return [image["path"] for image in ome["well"]["images"]]
    listed = ome_of(group["OME"]).get("series") if "OME" in group else None
    return listed or list(takewhile(group.__contains__, map(str, count()))) or _named_images(group)


def _named_images(group: Any) -> list[str]:
    return sorted(name for name, member in group.groups() if "multiscales" in ome_of(member))


def _letters(axes: list[Any], dimensions: int, path: Path) -> str:
    """Spatial axes that are not named x, y and z are taken in the usual order."""
    named = [axis if isinstance(axis, str) else _LETTERS.get(axis.get("type"), axis["name"]) for axis in axes]
    letters = [name.upper() for name in named]
    spatial = [at for at, axis in enumerate(axes) if isinstance(axis, dict) and axis.get("type") == "space"]
    if len(spatial) <= 3 and not {letters[at] for at in spatial} <= set("ZYX"):
        for at, letter in zip(spatial, "ZYX"[-len(spatial) :], strict=True):
            letters[at] = letter
    if not {"Y", "X"} <= set(letters) <= set(AXES) or not len(set(letters)) == len(letters) == dimensions:
        raise InputError(
            f"{path} has {dimensions} dimensions, and the axes {', '.join(named)}; "
            "give an image with y and x, and any of z, time and channels"
        )
    return "".join(letters)


def _described(group: Any, path: Path) -> tuple[Any, Description]:
    """Return the array of the full resolution, and what is said of it."""
    ome = ome_of(group)
    pyramid = ome["multiscales"][0]
    version = str(ome.get("version") or pyramid.get("version") or "0.4")
    if version.partition("-")[0] not in _VERSIONS:
        raise InputError(f"{path} is OME-Zarr {version[:20]}, and 0.5 is the latest that is read; convert it to that")
    full, *reduced = pyramid["datasets"]
    array = group[full["path"]]
    axes = pyramid.get("axes") or list("tczyx"[-array.ndim :])
    letters = _letters(axes, array.ndim, path)
    scale, translation = dict.fromkeys(letters, 1.0), dict.fromkeys(letters, 0.0)
    for step in (*full.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())):
        for letter, factor in zip(letters, step["scale"], strict=True) if step["type"] == "scale" else ():
            scale[letter], translation[letter] = scale[letter] * factor, translation[letter] * factor
        for letter, shift in zip(letters, step["translation"], strict=True) if step["type"] == "translation" else ():
            translation[letter] += shift
    levels = [array, *takewhile(lambda level: level is not None, (group.get(each["path"]) for each in reduced))]
    sizes = [[dict(zip(letters, level.shape, strict=True)).get(axis, 1) for axis in "ZYX"] for level in levels]
    return array, Description(
        version="0.5" if array.metadata.zarr_format == 3 else "0.4",
        name=str(pyramid.get("name") or ""),
        axes={letter: axis if isinstance(axis, dict) else {} for letter, axis in zip(letters, axes, strict=True)},
        scale=scale,
        translation=translation,
        factors=[tuple(max(round(a / b), 1) for a, b in zip(*pair, strict=True)) for pair in pairwise(sizes)],
        chunks={} if array.shards else dict(zip(letters, array.chunks, strict=True)),
        omero=dict(ome.get("omero") or {}),
        history=list(group.attrs.get("tvrestore", {}).get("history", ())),
        attributes={key: value for key, value in group.attrs.items() if key not in (*_READ, "ome")},
        ome={key: value for key, value in group.attrs.get("ome", {}).items() if key not in (*_READ, "version")},
    )


def _imaging(description: Description, shape: tuple[int, ...]) -> Imaging:
    scale, lengths = description.scale, dict(zip(description.axes, shape, strict=True))
    units = {axis: description.axes.get(axis, {}).get("unit") or "" for axis in AXES}
    channels = tuple(map(_channel, description.omero.get("channels") or ()))
    return Imaging(
        voxel_of(*(microns(scale.get(axis), units[axis]) for axis in "XYZ")),
        channels=channels if len(channels) == lengths.get("C", 1) else (),
        interval=seconds(scale["T"], units["T"]) if lengths.get("T", 1) > 1 else None,
        placement=on_stage([description.translation.get(axis) for axis in "XYZ"], [units[axis] for axis in "XYZ"]),
    )


def _channel(entry: dict[str, Any]) -> Channel:
    """The standard has no place for a wavelength, and this is the name that OMERO gives it. White is no choice."""
    colour = str(entry.get("color")).upper()
    is_chosen = re.fullmatch("[0-9A-F]{6}", colour) and colour != "FFFFFF"
    return Channel(str(entry.get("label") or ""), positive(entry.get("emissionWave")), colour if is_chosen else "")


def _joined(own: Imaging, in_xml: Imaging) -> Imaging:
    """The store's own description counts first, but only the XML knows the wavelengths."""
    channels = own.channels or in_xml.channels
    if len(own.channels) == len(in_xml.channels):
        pairs = zip(own.channels, in_xml.channels, strict=True)
        channels = tuple(ours._replace(wavelength=ours.wavelength or its.wavelength) for ours, its in pairs)
    known = {name: value for name, value in vars(own).items() if value}
    return replace(replace(in_xml, **known), channels=channels)


def _with_its_separator(array: Any, root: Path) -> Any:
    """Older stores do not say that their chunks lie in nested folders. Under dotted names none would be found."""
    if array.metadata.zarr_format > 2 or array.metadata.dimension_separator == "/":
        return array
    with os.scandir(root / array.path) as entries:
        first_chunk = next((entry for entry in entries if entry.name[0].isdecimal()), None)
    if first_chunk and first_chunk.is_dir():
        return zarr.Array(zarr.AsyncArray(replace(array.metadata, dimension_separator="/"), array.store_path))
    return array


def _lazy(array: Any, axes: str, imaging: Imaging, path: Path) -> LazyImage:
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} holds {array.dtype} samples; give integers or floats")
    image = LazyImage.of(array, axes, imaging)

    def read(time: int, channel: int, window: Window) -> Array:
        with decoding(path, "OME-Zarr"):
            return image.read(time, channel, window)

    return LazyImage(image.shape, image.dtype, imaging, read)
