"""What a file says about the meaning of its samples, applied to the work on them."""

from dataclasses import replace

import numpy as np

from tvcli.batch.jobs import Batch
from tvcli.core.arrays import Array, Mask, count
from tvcli.core.units import white_of
from tvcli.errors import InputError, Remark, counted
from tvcli.files.images import Picture

# A peak beyond these shares of white suggests other units. The lower is just above 8 bits in 16.
_USUAL_PEAKS = (1 / 250, 4.0)


def check_not_mosaic(picture: Picture) -> None:
    if picture.metadata.mosaic:
        raise InputError(
            f"it is a colour sensor's mosaic (Bayer pattern {picture.metadata.mosaic}), whose neighbouring pixels are "
            "different colours; debayer it first, or remove the BAYERPAT card if that was done"
        )


def gaps(picture: Picture, missing: Mask | None, batch: Batch) -> tuple[Picture, Mask | None, Mask | None, list[str]]:
    """Return the picture, the pixels to fill, those to leave alone as transparent or without data, and notices.

    `--mask` overrules the file. Without a mask, `inpaint` fills what has no data.
    """
    void, alpha, notices = picture.void(), picture.alpha, []
    if void is not None and missing is None and batch.command == "inpaint":
        if picture.masked is None and np.isnan(picture.pixels[void]).all():  # which is filled plane by plane
            void = None
        else:
            missing = np.asarray(void.any(axis=0))
    if missing is not None and void is not None and (batch.mask or batch.command == "inpaint"):
        void = void & ~missing
        picture = replace(picture, masked=None if picture.masked is None else picture.masked & ~missing)
    if batch.mask and missing is not None and alpha is not None and (erased := count((alpha == 0) & missing)):
        alpha = np.where(missing, white_of(alpha.dtype), alpha).astype(alpha.dtype)
        notices.append(f"the mask has {counted(erased, 'transparent pixel')} filled and made opaque")
    if void is not None and void.any():
        notices.append(Remark(f"the file marks {counted(count(void), 'pixel')} as no data, which is not restored"))
    transparent = None if alpha is None or picture.metadata.glows else alpha == 0
    masks = [mask for mask in (void, transparent) if mask is not None and mask.any()]
    return replace(picture, alpha=alpha), missing, np.logical_or.reduce(masks) if masks else None, notices


def apart_from_no_data(picture: Picture, pixels: Array) -> Array:
    """Move new integers that have become the marker for no data one step from it."""
    if picture.metadata.no_data is None or pixels.dtype.kind == "f":
        return pixels
    (low, high), void = picture.metadata.no_data, picture.void()
    marked = replace(picture, pixels=pixels, masked=None).void()
    if marked is not None and high + 1 - low <= np.iinfo(pixels.dtype).max:
        pixels = pixels.copy()
        pixels[marked if void is None else marked & ~void] = high + 1 if high < np.iinfo(pixels.dtype).max else low - 1
    return pixels


def range_hints(picture: Picture, name: str = "its") -> list[str]:
    """Return a notice if the values are far from the white that is assumed for them."""
    pixels, void = picture.pixels, picture.void()
    if pixels.dtype.itemsize == 1 or picture.metadata.white:
        return []
    counted = np.isfinite(pixels) if pixels.dtype.kind == "f" else np.broadcast_to(True, pixels.shape)
    counted = counted if void is None else counted & ~void[..., None]
    peak = max(float(pixels.max(where=counted, initial=0)), -float(pixels.min(where=counted, initial=0)))
    if not peak or _USUAL_PEAKS[0] <= peak / picture.white <= _USUAL_PEAKS[1]:
        return []
    return [f"{name} values reach {peak:.6g}, and white is taken as {picture.white:g}; --data-range sets it"]
