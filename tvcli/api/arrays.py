"""A user's arrays as planes: the image, and the kernels, frames, masks and references that go with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvcli.api.keywords import PresetName
from tvcli.core.arrays import Array, Mask
from tvcli.core.metrics import Comparison
from tvcli.core.specs import Blur
from tvcli.core.stack import Voxel
from tvcli.core.units import white_of
from tvcli.errors import InputError
from tvcli.files.arrays import FileArray, Layout
from tvcli.files.settings import read_layers
from tvcli.options import HANDLING, RESTORING, merged
from tvcli.restore import masked
from tvcli.restore.alignment import Alignment, letters_of
from tvcli.restore.checks import check_mask_size

_READING = {name: HANDLING[name] for name in ("axes", "voxel")}


def layout_of(image: ArrayLike, axes: str | None, voxel: Any, preset: PresetName, blur: object = None) -> Layout:
    sides = None
    if voxel is not None and not isinstance(voxel, str) and np.ndim(voxel) == 1 and len(voxel) == 3:
        z, y, x = (_READING["voxel"].read(side)[0] for side in voxel)
        voxel, sides = None, Voxel(x, y, z)
    values, _ = merged(read_layers(_READING, {"axes": axes, "voxel": voxel}, preset), _READING)
    if sides is None and values["voxel"]:
        sides = Voxel(values["voxel"][0], *values["voxel"])
    is_described = isinstance(image, FileArray) or hasattr(image, "dims") or is_chunked(image)
    array = image if is_described else masked.values_of(image)
    return Layout.of(array, values["axes"], sides, isinstance(blur, Blur) and blur.kernel.is_volume)


def is_chunked(image: ArrayLike) -> bool:
    """Say whether it is an array of Dask, Zarr or HDF5, or an xarray around one."""
    return bool(getattr(image, "chunks", None))


def alignment_of(image: ArrayLike, layout: Layout) -> Alignment:
    return Alignment(image, layout.shape, layout.axes or "QYXS")


def is_array(value: Any) -> bool:
    """Tell an option's array from a spec, a file, a number and a table."""
    return isinstance(value, list | tuple) or hasattr(value, "uncertainty") or getattr(value, "ndim", 0) > 0


def blur_for(image: ArrayLike, blur: Any, axes: str | None, preset: PresetName) -> Any:
    if not is_array(blur):
        return blur
    try:
        taps = masked.with_gaps(blur, 0)
    except ValueError:  # rows of different lengths, which its reader tells of
        return blur
    return alignment_of(image, layout_of(image, axes, None, preset)).kernel(blur, np.atleast_2d(taps))


def frame_for(image: ArrayLike, layout: Layout, name: str, frame: Any) -> Array:
    """Return a dark or a flat as (planes, rows, columns, colours), or as it is if it does not fit the image."""
    # A flat of integers must stay one, and holds no data where it has no light.
    is_raw_flat = name == "flat" and masked.values_of(frame).dtype.kind != "f"
    values, alignment = masked.with_gaps(frame, 0 if is_raw_flat else np.nan), alignment_of(image, layout)
    if (aligned := alignment.aligned(frame, values)) is not None:
        if "C" in layout.axes and aligned.shape[layout.axes.index("C")] > 1:  # then each plane is a channel's
            others = tuple(place for place, axis in enumerate(layout.axes) if axis not in "CYXS")
            mean = aligned.mean(others, keepdims=True)
            aligned = np.rint(mean).astype(values.dtype) if is_raw_flat else mean
        return layout.planes(aligned)
    if letters_of(frame):
        return Layout.of(frame).planes(values)
    exposures = [alignment.aligned(None, each) for each in values] if values.ndim > 2 else [None]
    return (
        values
        if exposures[0] is None
        else np.concatenate([layout.planes(each) for each in exposures if each is not None])
    )


def marked_by(mask: ArrayLike, image: ArrayLike, layout: Layout, pixels: Array) -> tuple[Mask, list[str]]:
    """Return what a mask marks, as (one plane or all, rows, columns, 1), and notices."""
    from tvcli.files.masks import marks_of

    levels, alignment = np.ma.filled(masked.values_of(mask), 0), alignment_of(image, layout)
    aligned = alignment.aligned(mask, levels)
    if aligned is None and letters_of(mask):
        raise InputError(
            f"the mask has the dimensions {', '.join(map(str, getattr(mask, 'dims', ())))} of lengths {levels.shape}, "
            f"and the image the shape {layout.shape}; give a mask of the same size"
        )
    if aligned is None:  # it may have colours of its own, or be upright
        levels = marks_of(levels).levels
        aligned = alignment.aligned(None, levels)
    if aligned is None:
        check_mask_size(levels, pixels)
        planes = levels[None, ..., None]
    elif len(planes := layout.planes(aligned)) > 1:
        planes = layout.planes(np.broadcast_to(aligned, layout.shape))
    planes = np.broadcast_to(planes, (len(planes), *pixels.shape[1:3], planes.shape[-1]))
    # Several planes are judged as one tall picture.
    tall = planes.reshape(-1, *planes.shape[2:])
    missing, notices = marks_of(tall).missing_in(pixels.reshape(-1, *tall.shape[:2], pixels.shape[-1]))
    return missing.reshape(*planes.shape[:3], 1), notices


def _compared(array: ArrayLike, image: ArrayLike, layout: Layout, data_range: float | None) -> tuple[Array, float]:
    """Return an array as the planes of an image, with NaN wherever it has no data, and its white."""
    own, values = layout_of(array, None, None, None), masked.with_gaps(array, np.nan)
    aligned = alignment_of(image, layout).aligned(array, values)
    fits = aligned is not None and aligned.shape == layout.shape
    dtype = array.dtype if hasattr(array, "dtype") else masked.values_of(array).dtype
    return layout.planes(aligned) if aligned is not None and fits else own.planes(values), white_of(dtype, data_range)


def comparison_of(
    reference: ArrayLike, image: ArrayLike, data_range: float | None, layout: Layout | None = None
) -> Comparison:
    if data_range is not None:
        data_range = RESTORING["data_range"].read(data_range)
    # A plain array lies as the one with named dimensions does.
    leader = reference if layout is None and letters_of(reference) and not letters_of(image) else image
    layout = layout or layout_of(leader, None, None, None)
    # The holes that `degrade` masks are part of an image's error. Where the reference is masked, there is no truth.
    scored = image.data if isinstance(image, np.ma.MaskedArray) else image
    (first, first_white), (second, second_white) = (
        _compared(each, leader, layout, data_range) for each in (reference, scored)
    )
    return Comparison(first, second, first_white, second_white)
