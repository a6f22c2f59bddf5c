"""What the planes of a stack stand for, and how they were taken."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError


class Voxel(NamedTuple):
    """The distance in µm between columns, between rows and, if it is known, between slices."""

    x: float
    y: float
    z: float | None = None


class Channel(NamedTuple):
    """`wavelength` is that of the emitted light, in nm."""

    name: str = ""
    wavelength: float | None = None


@dataclass(frozen=True)
class Imaging:
    """What a file says about the instrument. Whatever it does not say is None or empty.

    Attributes:
        aperture: The objective's numerical aperture.
        immersion, sample: The refractive indices of the immersion medium and of the sample.
        channels: One for each index of the axis C, or one for a picture without that axis.
        rows_are_depth: The picture is an XZ section, so `voxel.y` runs along the optical axis.
    """

    voxel: Voxel | None = None
    aperture: float | None = None
    immersion: float | None = None
    sample: float | None = None
    channels: tuple[Channel, ...] = ()
    rows_are_depth: bool = False


@dataclass(frozen=True)
class Stack:
    """The axes that were merged into planes, slowest first: Z depth, T time, C or S channels, others unnamed."""

    axes: str = ""
    lengths: tuple[int, ...] = ()
    imaging: Imaging = Imaging()

    def length(self, axis: str) -> int:
        return math.prod(length for name, length in zip(self.axes, self.lengths, strict=True) if name in axis)

    @property
    def channels(self) -> int:
        return self.length("CS")

    def with_depth(self) -> "Stack":
        """Return the stack with a Z axis, which its one unnamed axis becomes if need be."""
        if self.length("Z") > 1:
            return self
        unnamed = [index for index, name in enumerate(self.axes) if name not in "ZTCS" and self.lengths[index] > 1]
        if len(unnamed) != 1:
            found = "one plane" if math.prod(self.lengths) == 1 else f"a stack with the axes {self.axes}YX and no Z"
            remedy = "give a 2-D kernel" + ", or name the axes with --axes" * (math.prod(self.lengths) > 1)
            raise InputError(f"the blur is 3-D, and the image is {found}; {remedy}")
        axes = self.axes.replace("Z", "Q")
        return Stack(axes[: unnamed[0]] + "Z" + axes[unnamed[0] + 1 :], self.lengths, self.imaging)

    def parts(self, planes: Array, in_depth: bool) -> Iterator[tuple[int, Array]]:
        """Yield views of each plane, or `in_depth` of each volume with Z first, after the number of its channel."""
        axes, lengths = (self.axes, self.lengths) if math.prod(self.lengths) == len(planes) else ("Q", (len(planes),))
        shaped = planes.reshape(*lengths, *planes.shape[1:])
        if in_depth:
            shaped = np.moveaxis(shaped, axes.index("Z"), len(axes) - 1)
            axes = axes.replace("Z", "")
        for place in np.ndindex(shaped.shape[: len(axes)]):
            yield next((at for name, at in zip(axes, place, strict=True) if name in "CS" and at), 0), shaped[place]
