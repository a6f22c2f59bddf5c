"""The samples that an array itself marks, by a mask or a fill value, and an image of which single ones are missing."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.storing import store
from tvcli.core.units import white_of
from tvcli.errors import InputError, Remark, counted
from tvcli.restore.request import Request
from tvcli.restore.result import Result

# As netCDF's conventions and rasterio have them.
_FILL_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")


def values_of(array: Any) -> Array:
    """Return any kind of array as NumPy's, masked if it has a mask. `np.asarray` would drop that."""
    if isinstance(array, list | tuple) and any(hasattr(each, "mask") for each in array):
        return np.ma.stack([values_of(each) for each in array])
    if hasattr(array, "dims"):  # an xarray, which may wrap any other kind
        return values_of(array.data if hasattr(array, "data") else np.asarray(array))
    if hasattr(array, "unmasked") or hasattr(array, "uncertainty"):  # astropy's Masked and NDData
        values = values_of(array.unmasked if hasattr(array, "unmasked") else array.data)
        if array.mask is None:
            return values
        if np.shape(array.mask) not in ((), values.shape):
            raise InputError(f"an array of shape {values.shape} has a mask of {np.shape(array.mask)}; make them equal")
        return np.ma.MaskedArray(values, np.asarray(array.mask, bool))
    array = array.compute() if hasattr(array, "dask") else array
    try:
        values = np.asanyarray(array)
    except ValueError as error:
        if not isinstance(array, list | tuple):
            raise
        raise InputError("a list's rows differ in length; give a rectangular array") from error
    return values if is_masked(values) else np.asarray(values)


def is_masked(array: Any) -> bool:
    """Say whether it is a masked array of NumPy's, or Dask's or an xarray around those, without reading it."""
    inner = array.data if hasattr(array, "dims") and getattr(array, "chunks", None) else array
    return isinstance(getattr(inner, "_meta", inner), np.ma.MaskedArray)


def fill_values(array: Any) -> list[float]:
    """Return the numbers that stand for no data, by an array's attributes. NaN needs no telling."""
    attributes, encoding = (getattr(array, name, None) for name in ("attrs", "encoding"))
    tables = [attributes] if isinstance(attributes, Mapping) else []
    # The fill value of packed numbers is not in the units of the unpacked ones.
    if isinstance(encoding, Mapping) and not {"scale_factor", "add_offset"} & encoding.keys():
        tables.append(encoding)
    stated = [np.ravel(table[key]) for table in tables for key in _FILL_KEYS if key in table]
    return sorted({value for each in stated if each.dtype.kind in "iuf" for value in each.tolist() if value == value})


def holding_any(values: Array, fills: list[float]) -> Mask:
    """Mark the samples that are one of the `fills`, as their type stores it."""
    with np.errstate(over="ignore"):
        return np.isin(values, np.array(fills, values.dtype if values.dtype.kind == "f" else None))


def with_gaps(array: Any, gap: float) -> Array:
    """Return the values, with `gap` in place of each that is masked or a fill value."""
    values, fills = values_of(array), fill_values(array)
    gaps = np.ma.getmask(values) | (holding_any(values, fills) if fills else False)
    return np.where(gaps, gap, np.asarray(values)) if np.any(gaps) else np.asarray(values)


def restore_with_gaps(
    pixels: Array,
    holes: Mask | None,
    marked: Mask | None,
    fills: list[float],
    request: Request,
    restore: Callable[..., Result],
) -> Result:
    """Fill in the `holes` of the array's own mask, and what the user's has `marked`. `restore` is the pipeline's.

    A fill value is treated as a file's is: it is left out of the fit and stays, unless `inpaint` has no mask or a mask
    covers it.
    """
    void = holding_any(pixels, fills) if fills else None
    if request.task == "inpaint" and marked is None:
        marked, void = void, None
    missing = _union(holes, marked)
    if void is not None and missing is not None:
        void = void & ~missing
    if void is not None and void.any():
        hidden = np.asarray(void.all(-1))
        restore, lone = partial(restore, hidden=hidden), void & ~hidden[..., None]
        missing = _union(missing, lone if lone.any() else None)
    if missing is None:
        result = restore(pixels, request)
    elif (missing == missing[:1, ..., :1]).all():
        result = restore(pixels, request, missing=missing[0, ..., 0])
    else:
        result = _restore_samples(pixels, missing, request, restore)
    move_off(fills, result.image)
    if void is None or not void.any():
        return result
    notice = Remark(f"the array's fill value marks {counted(count(void), 'sample')} as no data, which is not restored")
    return replace(result, image=np.where(void, pixels, result.image), notices=[notice, *result.notices])


def _restore_samples(
    pixels: Array, masked: Mask, request: Request, restore: Callable[[Array, Request], Result]
) -> Result:
    """Fill in the `masked` samples. Only NaN can mark single ones, so integers are given to `restore` as floats."""
    white = white_of(pixels.dtype, request.data_range)
    # Floats up to 255 would pass for counts.
    unit = white if pixels.itemsize == 1 and request.no_data in ("auto", "none") and not request.is_calibrated else 1.0
    floats = np.where(masked, np.nan, pixels.astype(np.result_type(pixels, np.float32)) / unit)
    result = restore(floats, replace(request, data_range=white / unit))
    losses = store(result.image * unit, image := np.empty_like(pixels))
    notices = [notice.replace("NaN or infinite", "masked, NaN or infinite") for notice in result.notices]
    settings = result.settings | {"data_range": white}
    return replace(result, image=image, settings=settings, notices=notices + losses.notices(image.dtype, False))


def _union(one: Mask | None, other: Mask | None) -> Mask | None:
    return other if one is None else one if other is None else one | other


def move_off(fills: list[float], pixels: Array) -> None:
    """Move new integers that have become a fill value one step from it, in place."""
    for fill in fills if pixels.dtype.kind != "f" else ():
        if (marked := pixels == fill).any():
            pixels[marked] = fill + 1 if fill < np.iinfo(pixels.dtype).max else fill - 1


def bridged(pixels: Array, gaps: Mask) -> Array:
    """Return (planes, rows, columns, channels) with the nearest sample in each gap, so that a blur spreads none."""
    from scipy.ndimage import distance_transform_edt

    pixels = pixels.copy()
    for plane, channel in np.argwhere(gaps.any((1, 2)) & ~gaps.all((1, 2))):
        nearest = distance_transform_edt(gaps[plane, ..., channel], return_distances=False, return_indices=True)
        pixels[plane, ..., channel] = pixels[plane, ..., channel][tuple(nearest)]
    return pixels
