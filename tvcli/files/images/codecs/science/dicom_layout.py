"""DICOM frames, of one file or of a series, as volumes along time."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import Remark
from tvcli.files.images.codecs.science.dicom_frames import Frame
from tvcli.files.lengths import microns, voxel_of
from tvcli.files.positions import IrregularError, Slicing, slicing_of, time_step_of


class Layout(NamedTuple):
    """The `order` has the number of the frame that each plane of the `stack` shows."""

    order: Array
    stack: Stack
    notices: tuple[str, ...] = ()


def as_given(frames: Sequence[Frame], axis: str, *notices: str) -> Layout:
    """Leave the frames in their order, along one axis."""
    depth = microns(frames[0].depth, "mm") if axis == "Z" and len(frames) > 1 else None
    voxel = None if _other_pixel(frames) else _voxel(frames[0], depth)
    return Layout(np.arange(len(frames)), Stack(axis, (len(frames),), Imaging(voxel)), notices)


def layout_of(frames: Sequence[Frame]) -> Layout | None:
    """Return the frames along T, Z and C, or None if they give no positions. Raises an `IrregularError`."""
    first = frames[0]
    if other := _other_pixel(frames):
        raise IrregularError(f"{other.name} and {first.name} have pixels of different sizes")
    if not (slicing := _slicing(frames)):
        return None
    volumes, notices = _volumes(frames, slicing), list(slicing.notices)
    contrasts = Counter(frames[number].contrast for number in volumes[:, 0])
    if len(set(contrasts.values())) == 1:
        volumes = np.array(sorted(volumes, key=lambda volume: frames[volume[0]].contrast))
        order = volumes.reshape(len(contrasts), -1, volumes.shape[1]).transpose(1, 2, 0)
    else:
        order = volumes[..., None]
    interval = None
    if len(order) > 1:
        interval, doubts = _interval([frames[number] for number in order[:, 0, 0]])
        notices += doubts
    elif len(contrasts) > 1:
        order = order.T  # as other programs have echoes along NIfTI's fourth axis
        notices.append(Remark(f"its {len(contrasts)} echoes or contrasts lie along T"))
    voxel = _voxel(first, slicing.step or (microns(first.depth, "mm") if slicing.placement else None))
    if slicing.placement and slicing.step and not voxel:
        voxel = Voxel(1000.0, 1000.0, slicing.step)
        notices.append("it gives no size of pixel, so 1 mm is taken; --voxel can say otherwise")
    lengths = {axis: length for axis, length in zip("TZC", order.shape, strict=True) if length > 1}
    imaging = Imaging(voxel, interval=interval, placement=slicing.placement)
    return Layout(order.ravel(), Stack("".join(lengths), tuple(lengths.values()), imaging), tuple(notices))


def _voxel(frame: Frame, depth: float | None) -> Voxel | None:
    down, across = frame.pixel or (None, None)
    return voxel_of(microns(across, "mm"), microns(down, "mm"), depth)


def _other_pixel(frames: Sequence[Frame]) -> Frame | None:
    stated = [frame for frame in frames if frame.pixel]
    sides = np.array([frame.pixel for frame in stated])
    return next((frame for frame, its in zip(stated, sides, strict=True) if abs(its / sides[0] - 1).max() > 1e-3), None)


def _slicing(frames: Sequence[Frame]) -> Slicing | None:
    directions = None
    if all(frame.corner is not None for frame in frames):
        corners = np.array([frame.corner for frame in frames])
        if all(frame.directions is not None for frame in frames):
            directions = np.array([frame.directions for frame in frames])
    elif all(frame.offset is not None for frame in frames):
        corners = np.array([(0, 0, frame.offset) for frame in frames])
    else:
        return None
    return slicing_of(corners, directions, min(frames[0].pixel or (1,)), [frame.name for frame in frames])


def _volumes(frames: Sequence[Frame], slicing: Slicing) -> Array:
    """Return the frames' numbers as (volumes, slices), with the volumes in the order in which they were taken."""
    if slicing.places.shape[1] == 1:
        _check_one_volume([frames[number] for number in slicing.places[:, 0]], slicing.odd_steps)
        return slicing.places.T
    for place in slicing.places:
        if len({(frames[number].volume, frames[number].turn) for number in place}) < len(place):
            raise IrregularError(f"nothing tells apart the images at the same position as {frames[place[0]].name}")
    # Some scanners number the images at each position in another order.
    for keys in ([frame.turn for frame in frames], [(frame.volume, frame.turn) for frame in frames]):
        volumes = np.array([sorted(place, key=keys.__getitem__) for place in slicing.places]).T
        if all(len({frames[number].volume for number in volume}) == 1 for volume in volumes):
            return volumes
    raise IrregularError("the positions do not all have the same times, echoes or b-values")


def _check_one_volume(slices: Sequence[Frame], odd_steps: int) -> None:
    """Refuse uneven steps that come from volumes which lie beside or between each other."""
    sources = [(frame.volume, frame.acquisition) for frame in slices]
    alternate = sum(before != after for before, after in pairwise(sources)) >= len(set(sources))
    if (odd_steps > 1 and alternate) or (odd_steps and len({frame.stack for frame in slices}) > 1):
        raise IrregularError("the slices belong to several stacks or scans, whose positions do not line up")


def _interval(frames: Sequence[Frame]) -> tuple[float | None, list[str]]:
    for times in np.transpose([frame.clocks for frame in frames]):
        if (np.diff(times) > 0).all():
            return time_step_of(times)
    return frames[0].period, []
