"""Nikon's ND2, through nd2. Stage positions are an axis, unless `--series` picks one."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from tvcli.core.stack import Channel, Imaging
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Picture, white_for
from tvcli.files.images.series import chosen
from tvcli.files.lengths import positive, seconds, voxel_of


@contextmanager
def _opened(path: Path, series: int | None) -> Iterator[tuple[Any, dict[str, int]]]:
    """Yield the file, and the sizes of what is to be read."""
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        sizes = {"R" if axis == "P" else axis: length for axis, length in file.sizes.items()}
        sizes |= {axis: sizes.get(axis, 1) for axis in "YX"}
        if series is not None:
            chosen(path, [""] * sizes.pop("R", 1), series)
        yield file, sizes


def probe(path: Path, name: str, series: int | None) -> Header:
    with _opened(path, series) as (file, sizes):
        return header_of(sizes, file.dtype.itemsize)


def _imaging(file: Any, sizes: dict[str, int]) -> Imaging:
    described = () if file.is_legacy else file.metadata.channels
    if not described:
        return Imaging(None if (voxel := file.voxel_size()) == (1, 1, 1) else voxel_of(*map(positive, voxel[:2])))
    microscope, volume = described[0].microscope, described[0].volume
    x, y, z = (
        positive(side) if known else None
        for side, known in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    channels = tuple(Channel(each.channel.name, positive(each.channel.emissionLambdaNm)) for each in described)
    return Imaging(
        voxel_of(x, y, z if "Z" in sizes else None),
        positive(microscope.objectiveNumericalAperture),
        positive(microscope.immersionRefractiveIndex),
        channels=channels if len(channels) == sizes.get("C", 1) else (),
        interval=_interval(file) if "T" in sizes else None,
    )


def _interval(file: Any) -> float | None:
    """The period that was measured, which a slow stage makes longer than the one that was set."""
    loops = [loop.parameters for loop in file.experiment if loop.type == "TimeLoop"]
    return seconds(loops[0].periodDiff.avg or loops[0].periodMs, "ms") if loops else None


def read(path: Path, name: str, series: int | None) -> Picture:
    with _opened(path, series) as (file, sizes):
        # A copy, since a single frame is a view of the mapped file.
        stored = np.array(file.asarray(series if "P" in file.sizes else None))
        if sizes.get("S") == 3 and not file.is_legacy:
            stored = stored[..., ::-1]  # blue comes first
        try:
            imaging, notices = _imaging(file, sizes), []
        except Exception:  # nd2 trips over some whole files, such as those whose channels name no dye
            imaging, notices = Imaging(), ["its voxel size and optics cannot be read; --voxel gives the size"]
        return picture_of(
            stored,
            sizes,
            notices,
            format=name,
            white=white_for(stored, file.attributes.bitsPerComponentSignificant),
            imaging=imaging,
            dropped=("the acquisition's other settings, times, stage positions and regions",),
        )
