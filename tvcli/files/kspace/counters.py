"""The images of an ISMRMRD scan: which one each line belongs to, and where and when they lie."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.stack import Imaging, Stack
from tvcli.files.kspace.encoding import Encoding
from tvcli.files.positions import IrregularError, placement_of, slicing_of, time_step_of

# Those that tell one image from another, slowest first.
_COUNTERS = ("set", "contrast", "phase", "repetition", "slice")


class Images(NamedTuple):
    """`counters` has, for each counter that varies, its values in the order of the `stack`."""

    counters: dict[str, list[int]]
    stack: Stack
    notices: list[str]


def images_of(heads: Array, encoding: Encoding) -> Images:
    """Understand the headers of a scan's imaging lines. Any unnamed axes come first."""
    counters = {name: np.unique(heads["idx"][name]).tolist() for name in _COUNTERS}
    time = "repetition" if len(counters["repetition"]) > 1 else "phase"
    letters = dict.fromkeys(_COUNTERS, "Q") | {time: "T"}
    slices = heads[np.unique(heads["idx"]["slice"], return_index=True)[1]]
    interval, notices = _interval(heads[heads["idx"]["slice"] == counters["slice"][0]], time, encoding)
    if encoding.matrix[2] > 1:
        imaging = Imaging(encoding.voxel(1, 2, 0), interval=interval)
        if len(slices) == 1 and imaging.voxel and (directions := _directions(slices)) is not None:
            placement = placement_of(_corners(slices, directions, encoding)[0], directions[0, [1, 2, 0]])
            imaging = replace(imaging, placement=placement)
        notices.append("it is a volume, and is cut across its readout")
        notices += (
            [f"its {len(slices)} slabs stay apart and in their order, with no position"] if len(slices) > 1 else []
        )
    else:
        imaging = Imaging(encoding.voxel(0, 1, 2), interval=interval)
        try:
            order, imaging, doubts = _sliced(slices, encoding, imaging)
            counters["slice"], letters["slice"] = slices["idx"]["slice"][order].tolist(), "Z"
        except IrregularError as cause:
            doubts = [f"{cause}; the slices stay in their order, with no step or position"]
        notices += doubts
    names = sorted((name for name in _COUNTERS if len(counters[name]) > 1), key=lambda name: letters[name] != "Q")
    axes, lengths = "".join(letters[name] for name in names), tuple(len(counters[name]) for name in names)
    if encoding.matrix[2] > 1:
        axes, lengths = axes + "Z", (*lengths, encoding.pixels(0))
    return Images({name: counters[name] for name in names}, Stack(axes, lengths, imaging), notices)


def _directions(slices: Array) -> Array | None:
    """Return each slice's unit vectors along the three axes of its encoding. A simulation may leave them at zero."""
    directions = np.stack([slices[f"{axis}_dir"] for axis in ("read", "phase", "slice")], axis=1).astype(float)
    return directions if np.allclose(np.abs(np.linalg.det(directions)), 1, atol=0.1) else None


def _corners(slices: Array, directions: Array, encoding: Encoding) -> Array:
    """A position is that of the pixel at which the Fourier transform has its origin."""
    to_middle = [encoding.pixels(axis) // 2 * encoding.side(axis) for axis in range(3)]
    return np.asarray(slices["position"] - to_middle @ directions)


def _sliced(slices: Array, encoding: Encoding, imaging: Imaging) -> tuple[Array, Imaging, list[str]]:
    """Return the slices' order by position, and the imaging with their step and place."""
    directions, names = _directions(slices), [f"slice {number}" for number in slices["idx"]["slice"]]
    corners = slices["position"].astype(float) if directions is None else _corners(slices, directions, encoding)
    slicing = slicing_of(corners, directions, encoding.side(0) or 1, names)
    if slicing.places.shape[1] > 1:
        if slicing.step:
            raise IrregularError("several slices lie at each position")
        return np.arange(len(slices)), imaging, []  # as no position was filled in
    if voxel := imaging.voxel:
        imaging = replace(imaging, voxel=voxel._replace(z=slicing.step or voxel.z), placement=slicing.placement)
    return slicing.places[:, 0], imaging, list(slicing.notices)


def _interval(heads: Array, counter: str, encoding: Encoding) -> tuple[float | None, list[str]]:
    """Return the time step of one slice: of repetitions by the clock, and of cardiac phases by the trigger."""
    frames, is_cine = heads["idx"][counter], counter == "phase"
    clock = "physiology_time_stamp" if is_cine else "acquisition_time_stamp"
    if not (encoding.tick and np.ptp(frames) and clock in (heads.dtype.names or ())):
        return None, []
    stamps = heads[clock][:, 0] if is_cine else heads[clock]
    times = np.array([stamps[frames == frame].mean() for frame in np.unique(frames)]) * encoding.tick
    return time_step_of(times) if (np.diff(times) > 0).all() else (None, [])
