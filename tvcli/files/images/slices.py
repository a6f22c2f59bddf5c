"""Files that are each one slice, as one volume."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from tvcli.core.stack import Imaging, Placement
from tvcli.errors import InputError
from tvcli.files.images import check_pixels, probe, read_picture
from tvcli.files.images.formats import DICOM, detected, stem_of, suffix_of
from tvcli.files.images.picture import Picture
from tvcli.files.images.series import chosen
from tvcli.files.lengths import positive

_NUMBER = re.compile(r"(\d+)")
_FEWEST_FOR_A_HINT = 3
_MOST_LISTED = 5
# Steps that differ by less than this share are even.
_EVEN = 0.02


def look_like_slices(paths: Sequence[Path]) -> bool:
    """Say whether files are probably one volume, by their names alone."""
    if len(paths) < _FEWEST_FOR_A_HINT or len({path.parent for path in paths}) > 1:
        return False
    suffixes = {suffix_of(path).lower() for path in paths}
    if suffixes <= {*DICOM.suffixes.split(), ""}:
        return True
    is_named_so = re.search(r"(\b|_)(z|slice)[-_ ]?\d", stem_of(paths[0]), re.IGNORECASE)
    return _numbers(paths) is not None and bool(is_named_so or suffixes <= {".tif", ".tiff"})


def read_slices(paths: Sequence[Path], max_pixels: float, series: int | None) -> Picture:
    """Read a DICOM series in the order of its positions, or other files in the natural order of their names."""
    paths = sorted(paths, key=natural_key)
    if all(detected(path) is DICOM for path in paths):
        DICOM.codec()  # which names its extra
        from tvcli.files.images.codecs.science.dicom_series import read_series, series_among

        paths = series_among(paths, series)
        _check_sizes(paths, max_pixels, may_hold_several=True)
        return read_series(paths)

    notices = chosen(paths[0], [""], series)[1] + _gaps_in_names(paths)
    _check_sizes(paths, max_pixels)
    slices = [read_picture(path, max_pixels) for path in paths]
    first = slices[0]
    for path, each in zip(paths, slices, strict=True):
        if each.pixels.dtype != first.pixels.dtype or (each.alpha is None) != (first.alpha is None):
            raise InputError(f"{path} and {paths[0]} differ in their type of sample or in alpha; convert them alike")
    metadata = replace(
        first.metadata,
        dtype=first.pixels.dtype,
        white=first.metadata.white if len({each.metadata.white for each in slices}) == 1 else None,
        axes="ZYXS" if first.pixels.shape[-1] > 1 or first.alpha is not None else "ZYX",
        stack=(len(slices),),
        imaging=_imaging_of([each.metadata.imaging for each in slices]),
        native={},
        native_name="",
        dropped=tuple(filter(None, [*first.metadata.dropped, first.metadata.native_name])),
    )
    alpha = None if first.alpha is None else np.concatenate([each.alpha for each in slices if each.alpha is not None])
    return Picture(np.concatenate([each.pixels for each in slices]), alpha, metadata, (*notices, *first.notices))


def _check_sizes(paths: Sequence[Path], max_pixels: float, *, may_hold_several: bool = False) -> None:
    shapes = [probe(path).shape for path in paths]
    for path, shape in zip(paths, shapes, strict=True):
        if shape[0] > 1 and not may_hold_several:
            raise InputError(f"{path} holds {shape[0]} planes; --as-stack takes one slice from each file")
        if shape[1:] != shapes[0][1:]:
            its, usual = _size_in_words(shape), _size_in_words(shapes[0])
            raise InputError(f"{path} is {its} and {paths[0]} is {usual}; give slices of one size")
    check_pixels("the stack", (sum(shape[0] for shape in shapes), *shapes[0][1:3]), max_pixels)


def _imaging_of(slices: Sequence[Imaging]) -> Imaging:
    """Take the step from the slices' own places if they are evenly spaced. The first's alone holds only on a stage."""
    first, corners = slices[0], [each.placement.corner for each in slices if each.placement]
    if not (first.voxel and first.placement) or len(slices) == 1:
        return first
    shifts, directions = np.diff(corners, axis=0), first.placement.directions
    normal = np.cross(*directions[:2]) if directions else np.array([0, 0, 1])
    step = float(shifts.mean(axis=0) @ normal) if len(corners) == len(slices) else 0.0
    if not step or np.ptp(shifts, axis=0).max() > _EVEN * abs(step):
        return replace(first, placement=None) if directions else first
    placement: Placement | None
    if directions:
        placement = first.placement._replace(directions=(*directions[:2], tuple(shifts.mean(axis=0) / abs(step))))
    else:  # a stage's axes cannot be turned round
        placement = first.placement if step > 0 else None
    return replace(first, voxel=first.voxel._replace(z=positive(abs(step))), placement=placement)


def _size_in_words(shape: tuple[int, int, int, int]) -> str:
    _, rows, columns, channels = shape
    return f"{columns} x {rows} in colour" if channels > 1 else f"{columns} x {rows}"


def natural_key(path: Path) -> list[tuple[int, str]]:
    """Return what sorts `2.jpg` before `10.jpg`."""
    parts = _NUMBER.split(str(path).lower())
    return [(int(part), "") if place % 2 else (0, part) for place, part in enumerate(parts)]


def _numbers(paths: Sequence[Path]) -> list[int] | None:
    """Return the one number in which the names differ, or None if they differ in more."""
    split = [natural_key(path) for path in paths]
    if len(set(map(len, split))) > 1:
        return None
    varying = [column for column in zip(*split, strict=True) if len(set(column)) > 1]
    return [number for number, _ in varying[0]] if len(varying) == 1 and not varying[0][0][1] else None


def _gaps_in_names(paths: Sequence[Path]) -> list[str]:
    if len(paths) < 2:
        return []
    if (numbers := _numbers(paths)) is None:
        return [
            f"the names differ in more than one number, so they may mix channels, times or series; they are stacked "
            f"from {paths[0].name} to {paths[-1].name}"
        ]
    steps = [after - before for before, after in pairwise(numbers)]
    gaps = [path.name for path, step in zip(paths, steps, strict=False) if step > min(steps)]
    listed = ", ".join([*gaps[:_MOST_LISTED], "..."] if len(gaps) > _MOST_LISTED else gaps)
    return [f"slices seem to be missing after {listed}; the others are stacked without a gap"] if gaps else []
