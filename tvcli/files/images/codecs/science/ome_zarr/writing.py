"""An OME-Zarr image, written a few chunks at a time, with its pyramid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.lazy import AXES, LazyImage
from tvcli.core.stack import Channel
from tvcli.core.units import white_of
from tvcli.files.images.codecs.science.ome_zarr.description import Description
from tvcli.files.images.picture import Metadata
from tvcli.files.lengths import microns

_TYPES = {"T": "time", "C": "channel"}
# Along Z, Y and X, unless the source's chunks have a number of voxels in this range.
_CHUNK = (16, 256, 256)
_SOUND_CHUNKS = range(1 << 12, 1 << 23)
# About so many voxels are written at a time.
_VOXELS_AT_A_TIME = 1 << 22
# A pyramid of our own halves the rows and columns until neither is longer than this.
_SMALLEST_LEVEL = 256


def write_store(
    path: Path,
    image: LazyImage,
    metadata: Metadata,
    *,
    keeps_units: bool,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    """Write a new store. The description comes last, so that no reader takes a part for the whole.

    Unless the image `keeps_units`, the source's display ranges no longer hold.
    """
    description = _description(image, metadata)
    axes, is_old = "".join(description.axes), description.version == "0.4"
    group = zarr.open_group(zarr.storage.LocalStore(path), mode="w-", zarr_format=2 if is_old else 3)
    chunk = tuple(description.chunks.get(axis, 1) for axis in "ZYX")
    chunk = chunk if math.prod(chunk) in _SOUND_CHUNKS else _CHUNK
    level, datasets, reduction = image, [], dict.fromkeys(AXES, 1)
    for number, factors in enumerate([(1, 1, 1), *description.factors]):
        level = _reduced(level, factors) if number else level
        lengths, chunks = (dict(zip(AXES, each, strict=True)) for each in (level.shape, (1, 1, *chunk)))
        array = group.create_array(
            str(number),
            shape=[lengths[axis] for axis in axes],
            chunks=[min(chunks[axis], lengths[axis]) for axis in axes],
            dtype=image.dtype,
            fill_value=0,
            **_encoding(is_old, [axis["name"] for axis in description.axes.values()]),
        )
        regions = list(product(np.ndindex(level.shape[:2]), _regions(level.size, chunk, math.prod(factors))))
        for done, ((time, channel), window) in enumerate(regions):
            places, values = dict(zip(AXES, (time, channel, *window), strict=True)), level.read(time, channel, window)
            array[tuple(places[axis] for axis in axes)] = values if "Z" in axes else values[0]
            progress(1.0 if number else done / len(regions))
        level = LazyImage.of(array, axes)
        reduction |= {axis: reduction[axis] * factor for axis, factor in zip("ZYX", factors, strict=True)}
        datasets.append({"path": str(number), "coordinateTransformations": _placement(description, reduction)})

    pyramid = {"name": description.name, "axes": list(description.axes.values()), "datasets": datasets, "type": "mean"}
    ome = description.ome | {"multiscales": [pyramid | ({"version": "0.4"} if is_old else {})]}
    if omero := _omero(description, metadata.imaging.channels, image, keeps_units):
        ome["omero"] = omero
    history = [*description.history, *filter(None, [metadata.provenance])]
    ours = {"tvrestore": {"history": history}} if history else {}
    group.attrs.put(description.attributes | (ome if is_old else {"ome": {"version": "0.5"} | ome}) | ours)


def _encoding(is_old: bool, names: list[str]) -> dict[str, Any]:
    """Blosc is what every viewer reads."""
    if is_old:
        blosc = {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1}
        return {"compressors": blosc, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    return {"compressors": zarr.codecs.BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"), "dimension_names": names}


def _description(image: LazyImage, metadata: Metadata) -> Description:
    """Return the source's description, or a new one, with the axes in the standard's order and the picture's voxel."""
    needed = {axis for axis, length in zip(AXES, image.shape, strict=True) if length > 1 or axis in "YX"}
    source = metadata.native.get("ngff")
    if source is None or not needed <= source.axes.keys():
        halvings = math.ceil(math.log2(max(max(image.size[1:]) / _SMALLEST_LEVEL, 1)))
        anew = Description("0.5", "", {axis: {} for axis in needed}, {}, {}, [(1, 2, 2)] * halvings, {}, {}, [])
        source = (
            replace(anew, name=source.name, history=source.history, attributes=source.attributes) if source else anew
        )
    voxel = metadata.imaging.voxel
    sides, cropped = dict(zip("XYZ", voxel or (), strict=False)), dict(zip("XY", metadata.origin, strict=True))
    corner = dict(zip("XYZ", metadata.corner or (), strict=False))
    axes, scale, translation = {}, {}, {}
    for axis in (axis for axis in AXES if axis in source.axes):
        axes[axis] = {"name": axis.lower(), "type": _TYPES.get(axis, "space")} | source.axes[axis]
        scale[axis] = source.scale.get(axis, 1.0)
        if side := sides.get(axis):
            if not (unit := microns(1, axes[axis].get("unit") or "")):
                axes[axis]["unit"], unit = "micrometer", 1.0
            scale[axis] = float(f"{side / unit:.12g}")
        if axis == "T" and metadata.imaging.interval and "unit" not in axes[axis]:
            axes[axis]["unit"], scale[axis] = "second", metadata.imaging.interval
        translation[axis] = source.translation.get(axis, 0.0) + cropped.get(axis, 0) * scale[axis]
        if side and axis in corner and not source.translation.get(axis):
            translation[axis] = corner[axis] * scale[axis] / side
    return replace(source, axes=axes, scale=scale, translation=translation)


def _placement(description: Description, reduction: dict[str, int]) -> list[dict[str, Any]]:
    """A mean of several voxels lies in their middle."""
    scale, translation = description.scale, description.translation
    shifts = [translation[axis] + scale[axis] * (reduction[axis] - 1) / 2 for axis in scale]
    return [
        {"type": "scale", "scale": [scale[axis] * reduction[axis] for axis in scale]},
        {"type": "translation", "translation": shifts},
    ]


def _omero(description: Description, channels: tuple[Channel, ...], image: LazyImage, keeps_units: bool) -> Any:
    white = float(white_of(image.dtype))
    window = {"window": {"min": 0.0, "max": white, "start": 0.0, "end": white}}
    if len(listed := description.omero.get("channels") or ()) == image.shape[1]:
        return description.omero | {"channels": [each if keeps_units else each | window for each in listed]}
    entries = [
        {"label": name, "color": colour or "FFFFFF"} | window | ({"emissionWave": wavelength} if wavelength else {})
        for name, wavelength, colour in channels
    ]
    others = {key: value for key, value in description.omero.items() if key != "channels"}
    return others | {"channels": entries} if len(entries) == image.shape[1] else others


def _regions(size: Shape, chunk: Shape, voxels_read: int) -> Iterator[Window]:
    """Cover a volume with whole chunks, each of whose voxels takes so many to be read."""
    sides, room = list(chunk), _VOXELS_AT_A_TIME // voxels_read // math.prod(chunk)
    for axis in (2, 1, 0):
        chunks = max(min(room, -(-size[axis] // chunk[axis])), 1)
        sides[axis], room = chunks * chunk[axis], room // chunks
    spans = (
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(size, sides, strict=True)
    )
    return product(*spans)


def _reduced(image: LazyImage, factors: Shape) -> LazyImage:
    """Return the means of blocks of voxels. What is left over at the far ends is dropped."""
    factors = tuple(map(min, factors, image.size))

    def read(time: int, channel: int, window: Window) -> Array:
        wide = tuple(slice(span.start * n, span.stop * n) for span, n in zip(window, factors, strict=True))
        values = image.read(time, channel, wide)
        parts = (values[tuple(map(slice, starts, values.shape, factors))] for starts in np.ndindex(factors))
        mean = sum(part.astype(np.result_type(part, np.float32)) for part in parts) / math.prod(factors)
        return np.asarray(mean if image.dtype.kind == "f" else np.rint(mean), image.dtype)

    size = (length // factor for length, factor in zip(image.size, factors, strict=True))
    return replace(image, shape=(*image.shape[:2], *size), read=read)
