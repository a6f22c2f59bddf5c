"""Slices of a patient, put in order by where they lie.

DICOM and ISMRMRD both measure in mm, along axes that point left, back and up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.stack import Placement
from tvcli.files.lengths import interval_of, microns

# Steps that differ by less than this share are even, as positions are rounded.
_EVEN = 0.02
# Slices that are nearer than this share of a pixel are at the same place.
_SAME_PLACE = 0.1
_TO_RAS = np.array([-1.0, -1.0, 1.0])


class IrregularError(Exception):
    """Slices make no volume. The text is the cause, and the reader adds what follows from it."""


class Slicing(NamedTuple):
    """Where slices lie.

    Attributes:
        places: The numbers of the slices at each position, (positions, volumes), rising along the normal.
        step: From one position to the next along the normal, in µm, if there are several.
        odd_steps: How many steps differ from that.
    """

    places: Array
    step: float | None
    placement: Placement | None
    odd_steps: int = 0
    notices: tuple[str, ...] = ()


def placement_of(corner: Array, directions: Array | Sequence[Array]) -> Placement:
    """Convert the first voxel's middle, and the directions in which columns, rows and slices follow each other."""
    across, down, through = (tuple((each * _TO_RAS + 0.0).tolist()) for each in directions)
    return Placement(tuple((1000 * corner * _TO_RAS + 0.0).tolist()), (across, down, through))


def slicing_of(corners: Array, directions: Array | None, pixel: float, names: Sequence[str]) -> Slicing:
    """Sort slices along their normal, or raise an `IrregularError`.

    Args:
        corners: The middle of each slice's first pixel, (slices, 3).
        directions: Each slice's unit vectors across, down and through it, (slices, 3, 3). Without them, the slices
            are sorted along the line that they lie on, and get no placement.
        pixel: Its side in mm, as a measure of what is near.
        names: What messages call the slices.
    """
    if directions is None:
        furthest = max(corners - corners[0], key=np.linalg.norm)
        normal = furthest / (np.linalg.norm(furthest) or 1)
    elif (is_turned := np.abs(directions - directions[0]).max(axis=(1, 2)) > 1e-3).any():
        raise IrregularError(f"{names[is_turned.argmax()]} and {names[0]} are not parallel, as a localiser is not")
    else:
        normal = directions[0, 2]
    near = _SAME_PLACE * pixel
    places = _places(corners, normal, near, names)
    corners, names = corners[places[:, 0]], [names[number] for number in places[:, 0]]
    if len(places) == 1:
        return Slicing(places, None, None if directions is None else placement_of(corners[0], directions[0]))

    heights = (corners - corners[0]) @ normal
    steps = np.diff(heights)
    # The lower median is a step that really occurs.
    is_odd = np.abs(steps / np.sort(steps)[(len(steps) - 1) // 2] - 1) > _EVEN
    step = round(float(steps[~is_odd].mean()), 6)
    notices = [_oddities(names, steps, step, is_odd)] if is_odd.any() else []
    through = (corners[-1] - corners[0]) / heights[-1]
    if np.abs(corners - corners[0] - np.outer(heights, through)).max() > pixel / 2:
        through = normal
        notices.append("the slices are shifted sideways by uneven amounts, and are stacked as if they were not")
    elif np.linalg.norm(through - normal) > _EVEN:
        notices.append("the slices are shifted sideways, as under a tilted gantry; only NIfTI's sform holds that shear")
    placement = None if directions is None else placement_of(corners[0], [*directions[0, :2], through])
    return Slicing(places, microns(step, "mm"), placement, int(is_odd.sum()), tuple(notices))


def time_step_of(times: Array) -> tuple[float | None, list[str]]:
    """Return the step of rising times in seconds, or else a notice that they are uneven."""
    if interval := interval_of(times.tolist()):
        return round(interval, 6), []
    steps = np.diff(times)
    return None, [f"its times are uneven, from {steps.min():.4g} to {steps.max():.4g} s apart, so it has no time step"]


def _places(corners: Array, normal: Array, near: float, names: Sequence[str]) -> Array:
    heights = corners @ normal
    rising = np.argsort(heights, kind="stable")
    groups = np.split(rising, np.flatnonzero(np.diff(heights[rising]) > near) + 1)
    fullest, emptiest = max(groups, key=len), min(groups, key=len)
    if len(fullest) > len(emptiest):
        raise IrregularError(
            f"{len(fullest)} images lie at the same position as {names[fullest[0]]}, and {len(emptiest)} at that of "
            f"{names[emptiest[0]]}, so a volume is incomplete"
        )
    for group in groups:
        if (shifts := np.abs(corners[group] - corners[group[0]]).max(axis=1)).max() > near:
            raise IrregularError(f"{names[group[0]]} and {names[group[shifts.argmax()]]} lie side by side")
    return np.array(groups)


def _oddities(names: Sequence[str], steps: Array, usual: float, is_odd: Mask) -> str:
    multiples, after = steps[is_odd] / usual, names[int(is_odd.argmax())]
    if np.allclose(multiples, multiples.round(), atol=2 * _EVEN) and multiples.min() > 1:
        missing = round(float((multiples - 1).sum()))
        fault = (
            f"a slice is missing after {after}"
            if missing == 1
            else f"{missing} slices are missing, first after {after}"
        )
    else:
        fault = f"the spacing is uneven, from {steps.min():.4g} to {steps.max():.4g} mm, first after {after}"
    return f"{fault}; all are stacked as if they were {usual:.4g} mm apart"
