"""An array that a program hands over, as planes and back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Shape
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import InputError
from tvcli.files.lengths import microns, voxel_of
from tvcli.restore.alignment import letters_of

_MOST_COLOURS = 4
# Coordinates whose steps differ by less than this share are even.
_EVEN = 1e-3


class FileArray(np.ndarray[Any, np.dtype[Any]]):
    """An array from `read_image` that remembers what its file declared. `attrs` may have its `nodata`.

    Its slices remember too. Anything computed from it does not, since the values may then mean something else.
    """

    declared = UNDECLARED
    stack: Stack | None = None
    attrs: Mapping[str, float] | None = None

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if isinstance(part, FileArray):
            spans = (*index, slice(None))[:2] if isinstance(index, tuple) else (index, slice(None))
            is_crop = self.ndim < 4 and part.shape[2:] == self.shape[2:] and part.ndim == self.ndim
            if is_crop and all(isinstance(span, slice) and span.step in (None, 1) for span in spans):
                window = [slice(*span.indices(side)) for span, side in zip(spans, self.shape, strict=False)]
                part.declared = self.declared.within(window)
            else:
                part.declared = Declared(self.declared.encoding)
            part.stack, part.attrs = self._stack_of(index), self.attrs
        return part

    def _stack_of(self, index: Any) -> Stack | None:
        """A crop keeps the axes. So does a run of planes, if they lie along one axis."""
        spans = index if isinstance(index, tuple) else (index,)
        if self.stack is None or not all(isinstance(span, slice) and span.step in (None, 1) for span in spans):
            return None
        planes = len(range(*spans[0].indices(len(self)))) if spans else len(self)
        if planes == len(self):
            return self.stack
        return replace(self.stack, lengths=(planes,)) if len(self.stack.axes) == 1 else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array[()] if return_scalar else array


@dataclass(frozen=True)
class Layout:
    """The array's `shape`, and the `order` of its axes that puts rows, columns and any colours last.

    `axes` has a letter for each, unless the planes of a file's stack are merged. `notices` tell of doubts.
    """

    shape: Shape
    order: tuple[int, ...]
    colours: int
    stack: Stack
    axes: str = ""
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: Any, axes: str | None = None, voxel: Voxel | None = None, in_depth: bool = False) -> "Layout":
        """Understand anything that has a shape and a type, without reading it.

        Without `axes`, those of a file or an xarray count. Otherwise the last of three or more is channels, unless
        three are to be restored `in_depth`.
        """
        stack = array.stack if isinstance(array, FileArray) else None
        imaging = stack.imaging if stack else Imaging(_voxel_of(array))
        if voxel:
            imaging = replace(imaging, voxel=voxel._replace(z=voxel.z or (imaging.voxel.z if imaging.voxel else None)))
        if stack and axes is None:
            return cls(array.shape, (0, 1, 2, 3), array.shape[-1], replace(stack, imaging=imaging))
        axes, notices = axes or letters_of(array), []
        if array.ndim < 2 or array.size == 0 or array.dtype.kind not in "iuf":
            raise InputError(
                f"the image is {array.dtype} of shape {array.shape}; "
                "give integers or floats of shape (rows, columns) or (rows, columns, channels)"
            )
        if axes is None:
            axes = "YX" if array.ndim == 2 else "ZYX" if in_depth and array.ndim == 3 else "YXS".rjust(array.ndim, "Q")
            if axes == "YXS" and array.shape[-1] > _MOST_COLOURS:
                notices.append(
                    f"the shape {array.shape} is taken as rows, columns and {array.shape[-1]} channels; "
                    'give axes="ZYX" for a volume, or axes="YXC" if that is right'
                )
        elif axes == "YXC":
            axes = "YXS"
        elif len(axes) == array.ndim - 1 and array.shape[-1] == 1 and "S" not in axes:  # as `read_image` gives a stack
            axes += "S"
        if len(axes) != array.ndim:
            raise InputError(f"axes={axes!r} does not fit an image of shape {array.shape}; give a letter for each axis")
        outer = [index for index, name in enumerate(axes) if name not in "YXS"]
        stack = Stack("".join(axes[index] for index in outer), tuple(array.shape[index] for index in outer), imaging)
        order = (*outer, *(axes.index(name) for name in "YXS" if name in axes))
        return cls(array.shape, order, array.shape[axes.index("S")] if "S" in axes else 1, stack, axes, tuple(notices))

    def planes(self, array: ArrayLike) -> Array:
        """Return (planes, rows, columns, colours). The array has the image's axes, of which any may have length 1."""
        ordered = np.asarray(array).transpose(self.order)
        ordered = ordered if "S" in self.axes or not self.axes else ordered[..., None]
        return ordered.reshape(-1, *ordered.shape[-3:])

    def array(self, planes: Array) -> Array:
        """Undo `planes`."""
        return planes.reshape([self.shape[index] for index in self.order]).transpose(np.argsort(self.order))


def _voxel_of(array: Any) -> Voxel | None:
    """Return the steps of an xarray's coordinates, which are in µm unless their `units` say otherwise."""
    sides = {}
    for name, letter in zip(getattr(array, "dims", ()), letters_of(array) or "", strict=False):
        if letter in "ZYX" and name in array.coords and array.coords[name].dtype.kind in "iuf":
            places, attributes = array.coords[name].to_numpy(), array.coords[name].attrs
            unit, steps = attributes.get("units") or attributes.get("unit"), np.diff(places.astype(float))
            # Whole numbers without a unit only count the pixels.
            if (unit or places.dtype.kind == "f") and len(steps) and np.allclose(steps, steps.mean(), _EVEN, 0):
                sides[letter] = microns(abs(steps.mean()), str(unit or "um"))
    return voxel_of(sides.get("X"), sides.get("Y"), sides.get("Z"))
