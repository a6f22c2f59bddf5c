"""What the planes of a stack stand for, and how they were taken."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.image import StoredImage
from tvcli.errors import InputError

# In frames, each way.
_TIME_REACH = 5


class Voxel(NamedTuple):
    """The distance in µm between columns, between rows and, if it is known, between slices."""

    x: float
    y: float
    z: float | None = None

    @property
    def z_scale(self) -> float | None:
        """The distance between columns over that between slices, if it is known."""
        return self.x / self.z if self.x and self.z else None


class Channel(NamedTuple):
    """`wavelength` is that of the emitted light, in nm. `colour` is the one that it is shown in, as RRGGBB."""

    name: str = ""
    wavelength: float | None = None
    colour: str = ""


Vector = tuple[float, float, float]


class Placement(NamedTuple):
    """Where the samples lie, on a stage or in a patient.

    Attributes:
        corner: The middle of the first voxel, in µm.
        directions: In a patient, where 1 µm of the voxel's x, y and z each leads. All is then in NIfTI's frame, whose
            axes point right, forward and up. Under a tilted gantry the third is slanted, and so longer than 1.
            None on a stage, whose axes are the image's own.
    """

    corner: Vector
    directions: tuple[Vector, Vector, Vector] | None = None


@dataclass(frozen=True)
class Imaging:
    """What a file says about the instrument. Whatever it does not say is None or empty.

    Attributes:
        aperture: The objective's numerical aperture.
        immersion, sample: The refractive indices of the immersion medium and of the sample.
        channels: One for each index of the axis C, or one for a picture without that axis.
        rows_are_depth: The picture is an XZ section, so `voxel.y` runs along the optical axis.
        interval: The seconds from one frame to the next, along the axis T.
        placement: Of the whole image as it was read, before any crop.
    """

    voxel: Voxel | None = None
    aperture: float | None = None
    immersion: float | None = None
    sample: float | None = None
    channels: tuple[Channel, ...] = ()
    rows_are_depth: bool = False
    interval: float | None = None
    placement: Placement | None = None

    def geometry(self, channels: tuple[Channel, ...] = ()) -> "Imaging":
        """Return only where and when the samples lie, with these channels."""
        return Imaging(self.voxel, channels=channels, interval=self.interval, placement=self.placement)


@dataclass(frozen=True)
class Stack:
    """The axes that were merged into planes, slowest first: Z depth, T time, C or S channels, others unnamed."""

    axes: str = ""
    lengths: tuple[int, ...] = ()
    imaging: Imaging = Imaging()

    def length(self, axis: str) -> int:
        """Return the number of planes along the axes with these letters, together."""
        return math.prod(length for name, length in zip(self.axes, self.lengths, strict=True) if name in axis)

    @property
    def channels(self) -> int:
        """The number of channels that are stored as planes."""
        return self.length("CS")

    @property
    def unnamed(self) -> str:
        """The axes of several planes that are neither depth, time nor channels."""
        return "".join(name for name, n in zip(self.axes, self.lengths, strict=True) if name not in "ZTCS" and n > 1)

    def with_depth(self) -> "Stack":
        """Return the stack with a Z axis, which its one unnamed axis becomes if need be."""
        if self.length("Z") > 1:
            return self
        if len(self.unnamed) != 1:
            found, remedy = "one plane", "give a 2-D kernel"
            if math.prod(self.lengths) > 1:
                found = f"a stack with the axes {self.axes}YX and no Z"
                remedy += ", or name the axes with --axes"
            raise InputError(f"the blur is 3-D, and the image is {found}; {remedy}")
        pairs = zip(self.axes.replace("Z", "Q"), self.lengths, strict=True)
        return replace(self, axes="".join("Z" if name == self.unnamed and n > 1 else name for name, n in pairs))

    def parts(self, planes: Array, in_depth: bool) -> Iterator[tuple[int, Array]]:
        """Yield views of each plane, or `in_depth` of each volume with Z first, after the number of its channel."""
        axes, lengths = (self.axes, self.lengths) if math.prod(self.lengths) == len(planes) else ("Q", (len(planes),))
        shaped = planes.reshape(*lengths, *planes.shape[1:])
        if in_depth:
            shaped = np.moveaxis(shaped, axes.index("Z"), len(axes) - 1)
            axes = axes.replace("Z", "")
        for place in np.ndindex(shaped.shape[: len(axes)]):
            channel = 0
            for name, at, length in zip(axes, place, shaped.shape, strict=False):
                channel = channel * length + at if name in "CS" else channel
            yield channel, shaped[place]


def nearest_times(time: int, times: int) -> list[int]:
    """Return the other times that help to denoise one."""
    return [other for other in range(max(time - _TIME_REACH, 0), min(time + _TIME_REACH + 1, times)) if other != time]


@dataclass(frozen=True)
class Parts:
    """How an image is cut: into volumes if `in_depth`, and into its colours if `by_colour`."""

    stack: Stack
    in_depth: bool = False
    by_colour: bool = False

    def neighbours(self, shape: Shape) -> list[list[int]]:
        """Return, for each part of pixels with this shape, the indices of the same part at the `nearest_times`."""
        planes, *_, colours = shape
        times, (_, _, later) = self.stack.length("T"), self.stack.axes.partition("T")
        step = colours * math.prod(self.stack.lengths[len(self.stack.axes) - len(later) :])
        numbers = np.arange(planes * colours).reshape(planes, 1, 1, colours)
        index_of = {int(part.flat[0]): index for index, (_, part) in enumerate(self.of(numbers))}
        return [
            [
                index_of[number + step * (other - number // step % times)]
                for other in nearest_times(number // step % times, times)
            ]
            for number in index_of
        ]

    def of(self, pixels: Array) -> list[tuple[int, Array]]:
        """Return views of (planes, rows, columns, channels), each after the number of its channel."""
        parts, colours = list(self.stack.parts(pixels, self.in_depth)), pixels.shape[-1]
        if not self.by_colour or colours == 1:
            return parts
        return [(channel * colours + c, part[..., c, None]) for channel, part in parts for c in range(colours)]

    def views(self, pixels: Array) -> list[Array]:
        """Return a view of (planes, rows, columns, channels) for each part."""
        return [part for _, part in self.of(pixels)]

    def images(self, pixels: Array, missing: Mask | None, hidden: Mask | None) -> list[StoredImage]:
        """Return each part with its share of the masks, which are (rows, columns) and (planes, rows, columns)."""
        views = self.views(pixels)
        masks = [None] * len(views) if hidden is None else self.views(np.broadcast_to(hidden[..., None], pixels.shape))
        return [
            StoredImage(
                view,
                None if missing is None else np.broadcast_to(missing, view.shape[:-1]),
                None if mask is None else mask[..., 0],
            )
            for view, mask in zip(views, masks, strict=True)
        ]
