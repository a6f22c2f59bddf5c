"""An array that a program hands over, as planes and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Shape
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import InputError


class FileArray(np.ndarray[Any, np.dtype[Any]]):
    """An array from `read_image` that remembers what its file declared.

    Its slices remember too. Anything computed from it does not, since the values may then mean something else.
    """

    declared = UNDECLARED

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
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array[()] if return_scalar else array


@dataclass(frozen=True)
class Layout:
    """The array's `shape`, and the `order` of its axes that puts rows, columns and any colours last."""

    shape: Shape
    order: tuple[int, ...]
    colours: int
    stack: Stack

    @classmethod
    def of(
        cls, array: Array, axes: str | None = None, voxel: tuple[float, ...] | None = None, in_depth: bool = False
    ) -> "Layout":
        """Without `axes` the last of three or more is channels, unless three are to be restored `in_depth`."""
        if array.ndim < 2 or array.size == 0 or array.dtype.kind not in "iuf":
            raise InputError(
                f"the image is {array.dtype} of shape {array.shape}; "
                "give integers or floats of shape (rows, columns) or (rows, columns, channels)"
            )
        if axes is None:
            axes = "YX" if array.ndim == 2 else "ZYX" if in_depth and array.ndim == 3 else "YXS".rjust(array.ndim, "Q")
        elif axes == "YXC":
            axes = "YXS"
        elif len(axes) == array.ndim - 1 and array.shape[-1] == 1 and "S" not in axes:  # as `read_image` gives a stack
            axes += "S"
        if len(axes) != array.ndim:
            raise InputError(f"axes={axes!r} does not fit an image of shape {array.shape}; give a letter for each axis")
        outer = [index for index, name in enumerate(axes) if name not in "YXS"]
        imaging = Imaging(Voxel(voxel[0], *voxel) if voxel else None)
        stack = Stack("".join(axes[index] for index in outer), tuple(array.shape[index] for index in outer), imaging)
        order = (*outer, *(axes.index(name) for name in "YXS" if name in axes))
        return cls(array.shape, order, array.shape[axes.index("S")] if "S" in axes else 1, stack)

    def planes(self, array: ArrayLike) -> Array:
        """Return (planes, rows, columns, colours)."""
        ordered = np.asarray(array).reshape(self.shape).transpose(self.order)
        return ordered.reshape(-1, *ordered.shape[len(self.stack.axes) :][:2], self.colours)

    def array(self, planes: Array) -> Array:
        """Undo `planes`."""
        return planes.reshape([self.shape[index] for index in self.order]).transpose(np.argsort(self.order))
