"""Imaris files, which are HDF5. The full resolution is read."""

from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Window
from tvcli.core.lazy import LazyImage
from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Header, Metadata, Picture
from tvcli.files.lengths import microns, positive, voxel_of
from tvcli.files.reading import decoding
from tvcli.files.variables.hdf5 import is_inside

_FULL = "DataSet/ResolutionLevel 0"


def _text(item: Any, name: str) -> str:
    """Imaris writes every attribute as an array of letters."""
    value = np.ravel(item.attrs.get(name, b"") if item is not None else b"")
    letters = b"".join(each if isinstance(each, bytes) else str(each).encode() for each in value.tolist())
    try:
        return letters.decode().strip("\0 ")
    except UnicodeDecodeError:
        return letters.decode("latin-1").strip("\0 ")


def _numbered(group: Any, kind: str) -> int:
    return len(list(takewhile(lambda number: f"{kind} {number}" in group, count())))


def _data(file: Any, time: int, channel: int) -> Any:
    data = file[f"{_FULL}/TimePoint {time}/Channel {channel}/Data"]
    if not is_inside(data, file):
        raise InputError(f"{file.filename} has its samples in other files, which are not followed; export it whole")
    filters = data.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(filters.get_filter(at)[0]) for at in range(filters.get_nfilters())):
        raise InputError(f"{file.filename} is compressed with LZ4 or another plug-in; save it with Gzip, or with none")
    return data


def opened(path: Path, name: str) -> Opened:
    with decoding(path, name), h5py.File(path, "r", locking=False) as file:
        if _FULL not in file:
            raise InputError(f"{path} is an HDF5 file, and not one of Imaris; export its image as TIFF")
        times, channels = _numbered(file[_FULL], "TimePoint"), _numbered(file[f"{_FULL}/TimePoint 0"], "Channel")
        first, info = _data(file, 0, 0), file.get("DataSetInfo/Image")
        # The arrays are padded to whole chunks.
        size = [int(_text(first.parent, f"ImageSize{axis}") or _text(info, axis)) for axis in "ZYX"]
        if any(not 0 < length <= held for length, held in zip(size, first.shape, strict=True)):
            raise ValueError(f"its size is given as {size}, and its samples are {list(first.shape)}")
        unit, dtype = _text(info, "Unit") or "um", first.dtype.newbyteorder("=")
        starts, ends = ([float(_text(info, f"Ext{end}{axis}") or 0) for axis in (0, 1, 2)] for end in ("Min", "Max"))
        x, y, z = (microns((end - start) / n, unit) for start, end, n in zip(starts, ends, size[::-1], strict=True))
        described = [file.get(f"DataSetInfo/Channel {number}") for number in range(channels)]
        imaging = Imaging(
            voxel_of(x, y, z if size[0] > 1 else None),
            positive(_text(described[0], "NumericalAperture") or _text(info, "NumericalAperture")),
            positive(_text(described[0], "RefractionIndexImmersion")),
            positive(_text(described[0], "RefractionIndexEmbedding")),
            tuple(
                Channel(_text(each, "Name"), positive(_text(each, "LSMEmissionWavelength").removesuffix("nm")))
                for each in described
            ),
        )

    def read_window(time: int, channel: int, window: Window) -> Array:
        with decoding(path, name), h5py.File(path, "r", locking=False) as file:
            values = np.asarray(_data(file, time, channel)[window], dtype)
            return values.reshape([span.stop - span.start for span in window])

    dropped = ("the place on the stage, the times, and any surfaces, spots or other scene",)
    metadata = Metadata(dtype, name, imaging=imaging, linear=True, dropped=dropped)
    return Opened(LazyImage((times, channels, *size), dtype, imaging, read_window), metadata, ())


def probe(path: Path, name: str) -> Header:
    return opened(path, name).header


def read(path: Path, name: str) -> Picture:
    return opened(path, name).picture()
