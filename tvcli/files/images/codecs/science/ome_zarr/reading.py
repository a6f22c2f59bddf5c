"""An image of an OME-Zarr store, which may be a plate, a well or a collection."""

import warnings
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import Any

import zarr

from tvcli.core.arrays import Array
from tvcli.core.image import Window
from tvcli.core.lazy import AXES, LazyImage
from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError
from tvcli.files.images.codecs.science.ome_zarr.description import Description
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Metadata
from tvcli.files.images.series import chosen
from tvcli.files.lengths import microns, positive, voxel_of
from tvcli.files.reading import decoding
from tvcli.files.stores import is_store

_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")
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
            return Opened(_lazy(root, axes, Imaging(), path), Metadata(root.dtype.newbyteorder("="), name), (notice,))
        names = _images_in(root)
        if not names:
            raise InputError(f"{path} is a Zarr group that lists no OME image; give the folder of an image or an array")
        index, notices = chosen(path, names, series)
        group = root[names[index]] if names[index] else root
        array, description = _described(group, path)
        imaging = _imaging(description, array.shape)
        image = _lazy(array, "".join(description.axes), imaging, path)
        metadata = Metadata(
            image.dtype,
            name,
            imaging=imaging,
            linear=True,
            native={"ngff": description},
            native_name="the translation and the channels' display settings",
            dropped=("the label images",) if "labels" in group else (),
        )
        return Opened(image, metadata, tuple(notices))


def _ome(group: Any) -> Any:
    return group.attrs.get("ome") or dict(group.attrs)


def _images_in(group: Any) -> list[str]:
    """Return the path of each image below a group."""
    ome = _ome(group)
    if "multiscales" in ome:
        return [""]
    if "plate" in ome:
        wells = [well["path"] for well in ome["plate"]["wells"]]
        return [f"{well}/{image['path']}" for well in wells for image in _ome(group[well])["well"]["images"]]
    if "well" in ome:
        return [image["path"] for image in ome["well"]["images"]]
    listed = _ome(group["OME"]).get("series") if "OME" in group else None
    return listed or list(takewhile(group.__contains__, map(str, count()))) or _named_images(group)


def _named_images(group: Any) -> list[str]:
    return sorted(name for name, member in group.groups() if "multiscales" in _ome(member))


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
    ome = _ome(group)
    pyramid = ome["multiscales"][0]
    version = str(ome.get("version") or pyramid.get("version") or "0.4")
    if version not in _VERSIONS:
        raise InputError(f"{path} is OME-Zarr {version[:20]}, and 0.5 is the latest that is read; convert it to that")
    full, *reduced = pyramid["datasets"]
    array, axes = group[full["path"]], pyramid.get("axes") or list("tczyx")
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
    )


def _imaging(description: Description, shape: tuple[int, ...]) -> Imaging:
    def side(axis: str) -> float | None:
        return microns(description.scale.get(axis), description.axes.get(axis, {}).get("unit") or "")

    listed = description.omero.get("channels") or ()
    # The standard has no place for a wavelength, and this is the name that OMERO gives it.
    channels = tuple(Channel(str(each.get("label") or ""), positive(each.get("emissionWave"))) for each in listed)
    number = dict(zip(description.axes, shape, strict=True)).get("C", 1)
    return Imaging(voxel_of(side("X"), side("Y"), side("Z")), channels=channels if len(channels) == number else ())


def _lazy(array: Any, axes: str, imaging: Imaging, path: Path) -> LazyImage:
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} holds {array.dtype} samples; give integers or floats")
    image = LazyImage.of(array, axes, imaging)

    def read(time: int, channel: int, window: Window) -> Array:
        with decoding(path, "OME-Zarr"):
            return image.read(time, channel, window)

    return LazyImage(image.shape, image.dtype, imaging, read)
