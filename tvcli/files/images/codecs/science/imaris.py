"""Imaris files, which are HDF5. The full resolution is read."""

from contextlib import suppress
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.lazy import LazyImage
from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Header, Metadata, Picture
from tvcli.files.images.series import chosen
from tvcli.files.lengths import interval_of, microns, on_stage, positive, voxel_of
from tvcli.files.reading import decoded, decoding
from tvcli.files.variables.hdf5 import is_inside


def _text(item: Any, name: str) -> str:
    """Imaris writes every attribute as an array of letters."""
    value = np.ravel(item.attrs.get(name, b"") if item is not None else b"")
    letters = b"".join(each if isinstance(each, bytes) else str(each).encode() for each in value.tolist())
    return decoded(letters.strip(b"\0 "))


def _numbered(group: Any, kind: str) -> int:
    return len(list(takewhile(lambda number: f"{kind} {number}" in group, count())))


def _data(file: Any, full: str, time: int, channel: int) -> Any:
    data = file[f"{full}/TimePoint {time}/Channel {channel}/Data"]
    if not is_inside(data, file):
        raise InputError(f"{file.filename} has its samples in other files, which are not followed; export it whole")
    filters = data.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(filters.get_filter(at)[0]) for at in range(filters.get_nfilters())):
        raise InputError(f"{file.filename} is compressed with LZ4 or another plug-in; save it with Gzip, or with none")
    return data


def _channel(described: Any) -> Channel:
    """Its colour is red, green and blue from 0 to 1, unless it is shown through a table."""
    shares = [min(positive(each) or 0, 1) for each in _text(described, "Color").split()]
    colour = "".join(f"{round(255 * share):02X}" for share in shares) if len(shares) == 3 else ""
    wavelength = positive(_text(described, "LSMEmissionWavelength").removesuffix("nm"))
    return Channel(_text(described, "Name"), wavelength, colour)


def _interval(clock: Any, times: int) -> float | None:
    with suppress(ValueError):
        moments = [datetime.fromisoformat(_text(clock, f"TimePoint{number + 1}")) for number in range(times)]
        return interval_of([(moment - moments[0]).total_seconds() for moment in moments])
    return None


def _imaging(info: Any, shape: Shape) -> Imaging:
    """The extents are the outer faces of the first and the last voxel."""
    (times, channels, *size), image = shape, info.get("Image")
    unit = _text(image, "Unit") or "um"
    starts, ends = (np.array([_text(image, f"Ext{end}{axis}") or 0 for axis in "012"], float) for end in ("Min", "Max"))
    steps = (ends - starts) / size[::-1]
    x, y, z = (microns(step, unit) for step in steps)
    described = [info.get(f"Channel {number}") for number in range(channels)]
    return Imaging(
        voxel_of(x, y, z if size[0] > 1 else None),
        positive(_text(described[0], "NumericalAperture") or _text(image, "NumericalAperture")),
        positive(_text(described[0], "RefractionIndexImmersion")),
        positive(_text(described[0], "RefractionIndexEmbedding")),
        tuple(map(_channel, described)),
        interval=_interval(info.get("TimeInfo"), times),
        placement=on_stage((starts + steps / 2).tolist(), [unit] * 3),
    )


def opened(path: Path, name: str, series: int | None) -> Opened:
    with decoding(path, name), h5py.File(path, "r", locking=False) as file:
        if "DataSet/ResolutionLevel 0" not in file:
            raise InputError(f"{path} is an HDF5 file, and not one of Imaris; export its image as TIFF")
        numbers = ["", *takewhile(lambda number: f"DataSet{number}" in file, map(str, count(1)))]
        index, notices = chosen(path, [""] * len(numbers), series)
        full, info = f"DataSet{numbers[index]}/ResolutionLevel 0", file.get(f"DataSetInfo{numbers[index]}", {})
        times, channels = _numbered(file[full], "TimePoint"), _numbered(file[f"{full}/TimePoint 0"], "Channel")
        first = _data(file, full, 0, 0)
        # The arrays are padded to whole chunks.
        size = [int(_text(first.parent, f"ImageSize{axis}") or _text(info.get("Image"), axis)) for axis in "ZYX"]
        if any(not 0 < length <= held for length, held in zip(size, first.shape, strict=True)):
            raise ValueError(f"its size is given as {size}, and its samples are {list(first.shape)}")
        shape, dtype = (times, channels, *size), first.dtype.newbyteorder("=")
        imaging = _imaging(info, shape)

    def read_window(time: int, channel: int, window: Window) -> Array:
        with decoding(path, name), h5py.File(path, "r", locking=False) as file:
            values = np.asarray(_data(file, full, time, channel)[window], dtype)
            return values.reshape([span.stop - span.start for span in window])

    dropped = ("the display ranges, the date, and any surfaces, spots or other scene",)
    metadata = Metadata(dtype, name, imaging=imaging, linear=True, dropped=dropped)
    return Opened(LazyImage(shape, dtype, imaging, read_window), metadata, tuple(notices))


def probe(path: Path, name: str, series: int | None) -> Header:
    return opened(path, name, series).header


def read(path: Path, name: str, series: int | None) -> Picture:
    return opened(path, name, series).picture()
