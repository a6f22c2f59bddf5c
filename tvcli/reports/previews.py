"""The small pictures of an HTML report, as data URLs. A large image is read band by band and never copied whole."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from tvcli.core.arrays import Array, Mask
from tvcli.core.kernels import Kernel
from tvcli.core.metrics import Comparison
from tvcli.core.model import WIDTHS_ACROSS
from tvcli.core.resampling import binned
from tvcli.core.stack import Stack
from tvcli.reports.places import Corner, most_changed, most_detailed

_BAND_ROWS = 128
# In pixels: the longest side of a thumbnail, and the least and the most that a 100% view has.
_THUMBNAIL = 144
_SMALLEST_VIEW = 176
_LARGEST_VIEW = 512
# How many places get a 100% view: in a report whose pictures have at least this side, and in one with less room.
_ROOMY_SIDE = 800
_PLACES_IF_ROOMY = 5
_PLACES = 3
# Pictures are lossless only in a report with room for them.
_LOSSLESS_FROM_SIDE = 1600
_LOSSLESS_PIXELS = 1 << 19
# The blur map's colours, from sharp to the widest blur, which is taken to be at least so many pixels.
_BLUR_COLOURS = np.array([[25, 35, 110], [30, 150, 140], [250, 230, 40]])
_LEAST_WIDEST_BLUR = 8
_TRANSPARENT_GREY = 128
# As a share of white: a display range that ends this near black and white is that of a photograph.
_NEARLY = 0.25
# The longest side of a residual's picture, and the deviations of the noise that show as white.
_RESIDUAL_SIDE = 320
_RESIDUAL_RANGE = 6.0


@dataclass(frozen=True, eq=False)
class _View:
    """One plane, with the values that show as black and as white."""

    plane: Array
    hidden: Mask | None
    low: float
    high: float

    def region(self, rows: slice, columns: slice = slice(None)) -> Image.Image:
        levels = np.nan_to_num((self.plane[rows, columns].astype(float) - self.low) * (255 / (self.high - self.low)))
        shown = np.rint(levels.clip(0, 255)).astype(np.uint8)
        if self.hidden is not None:
            shown[self.hidden[rows, columns]] = _TRANSPARENT_GREY
        return Image.fromarray(shown[..., 0] if shown.shape[-1] == 1 else shown)

    def shrunk(self, factor: int) -> Image.Image:
        step = factor * math.ceil(_BAND_ROWS / factor)
        bands = (self.region(slice(top, top + step)).reduce(factor) for top in range(0, len(self.plane), step))
        return Image.fromarray(np.concatenate([np.asarray(band) for band in bands]))


def previews(
    pair: Comparison,
    side: int,
    hidden: Mask | None,
    scored: Comparison | None,
    kernel: Kernel | None = None,
    stack: Stack = Stack(),
    *,
    is_compared: bool = False,
) -> dict[str, Any]:
    """Picture a stack's middle plane before (`pair.reference`) and after (`pair.image`), at most `side` pixels long.

    `scored` is the comparison whose SSIM is mapped. A volume shows its brightest slice, and a section through it.
    If the result `is_compared` with others of its input, it also gets a 100% view of a place that the input decides.
    """
    planes, rows, columns, _ = pair.image.shape
    index, factor = planes // 2, math.ceil(max(rows, columns) / side)
    slices = None
    if kernel is not None and kernel.is_volume:
        stack = stack.with_depth()
    if stack.length("Z") > 1:
        slices = next(stack.parts(np.arange(planes), in_depth=True))[1]
        index = max(slices.tolist(), key=lambda z: float(np.nan_to_num(pair.image[z, ::factor, ::factor]).std()))
    low, high = _display_range(pair.image[index], pair.image_white, pair.reference.dtype)
    scale, unseen = pair.reference_white / pair.image_white, None if hidden is None else hidden[index]
    before = _View(pair.reference[index], unseen, low * scale, high * scale)
    after = _View(pair.image[index], unseen, low, high)
    whole = [view.shrunk(factor) for view in (before, after)]
    shown: dict[str, Any] = {
        "size": [columns, rows],
        "plane": [index + 1, planes],
        "range": [low, high],
        "whole": _urls(whole, side),
        "factor": factor,
        # A browser shows the files much as the previews do.
        "is_plain": planes == 1 and low <= _NEARLY * pair.image_white and high >= (1 - _NEARLY) * pair.image_white,
        "thumbnail": _url(_thumbnail(whole[1]), 0),
    }
    shown |= _actual_pixels(before, after, scale, side, is_compared)
    if slices is not None:
        row = int(np.nan_to_num(pair.image[index]).std(axis=(1, 2)).argmax())
        voxel = stack.imaging.voxel
        height = min(len(slices) * (voxel.z / voxel.x if voxel and voxel.z else 1) / factor, side)
        size = (whole[0].width, max(round(height), 1))
        cuts = (
            replace(view, plane=pixels[slices, row], hidden=None)
            for view, pixels in ((before, pair.reference), (after, pair.image))
        )
        sections = [view.region(slice(None)).resize(size, Image.Resampling.BOX) for view in cuts]
        shown |= {"section": _urls(sections, side), "section_size": size, "row": row}
    if scored:
        one = Comparison(scored.reference[index], scored.image[index], scored.reference_white, scored.image_white)
        shown["ssim"] = _url(_ssim_map(one, 2 * factor if side < _LOSSLESS_FROM_SIDE else factor), 0)
    if kernel is not None and not kernel.is_identity:
        table = np.concatenate(list(kernel.sections().values()))
        image = _View(table[..., None], None, 0, table.max()).shrunk(math.ceil(max(table.shape) / side))
        shown |= {"kernel": _url(image, _LOSSLESS_FROM_SIDE), "kernel_size": kernel.shape[::-1]}
    return shown


def plane_preview(plane: Array, white: float, side: int) -> dict[str, Any]:
    """Picture (rows, columns, 1 or 3 channels), at most `side` pixels long."""
    low, high = _display_range(plane, white, plane.dtype)
    image = _View(plane, None, low, high).shrunk(math.ceil(max(plane.shape[:2]) / side))
    return {"url": _url(image, _LOSSLESS_FROM_SIDE), "range": [low, high], "size": image.size}


def _actual_pixels(before: _View, after: _View, scale: float, side: int, is_compared: bool) -> dict[str, Any]:
    """Return the 100% views. One that holds the whole picture has no pictures of its own."""
    size = before.plane.shape[:2]
    rows, columns = view = tuple(min(length, max(side // 2, _SMALLEST_VIEW), _LARGEST_VIEW) for length in size)

    def place(corner: Corner) -> dict[str, Any]:
        left, top = corner
        parts = [each.region(slice(top, top + rows), slice(left, left + columns)) for each in (before, after)]
        return {"at": corner, "urls": _urls(parts, side)}

    shown: dict[str, Any] = {"view_size": (columns, rows), "places": [{"at": (0, 0), "urls": None}]}
    if view != size or max(size) > side:
        count = _PLACES_IF_ROOMY if side >= _ROOMY_SIDE else _PLACES
        shown["places"] = list(map(place, most_changed(before.plane, after.plane, scale, view, count)))
    if is_compared:
        shown["common_place"] = place(most_detailed(before.plane, view, 1)[0])
    return shown


def blur_map_preview(widths: Array) -> dict[str, Any]:
    """Picture the widths of a `BlurEstimate`, with a legend of the sizes that users are told."""
    sizes, is_known = WIDTHS_ACROSS * np.nan_to_num(widths), np.isfinite(widths)
    widest = max(math.ceil(np.quantile(sizes[is_known], 0.95)) if is_known.any() else 0, _LEAST_WIDEST_BLUR)
    stops = np.linspace(0, widest, len(_BLUR_COLOURS))
    colours = np.stack([np.interp(sizes, stops, channel) for channel in _BLUR_COLOURS.T], axis=-1)
    colours[~is_known] = _TRANSPARENT_GREY
    legend = ", ".join("#{:02x}{:02x}{:02x}".format(*colour) for colour in _BLUR_COLOURS)
    url = _url(Image.fromarray(colours.astype(np.uint8)), _LOSSLESS_FROM_SIDE)
    return {"blur_map": {"url": url, "widest": widest, "colours": legend}}


def residual_preview(residual: Array) -> str:
    """Picture (rows, columns) in deviations of the noise. Noise looks alike however far it is reduced."""
    factor = math.ceil(max(residual.shape) / _RESIDUAL_SIDE)
    small = factor * binned(residual.astype(np.float32)[None], factor)[0]
    return _url(_View(small[..., None], None, -_RESIDUAL_RANGE, _RESIDUAL_RANGE).region(slice(None)), 0)


def _display_range(plane: Array, white: float, source: np.dtype[Any]) -> tuple[float, float]:
    """8-bit images show as they are. Deeper ones seldom fill their type, so they show the range that they use."""
    if source == np.uint8:
        return 0.0, white
    step = max(max(plane.shape) // 512, 1)
    sample = plane[::step, ::step].astype(float)
    if not (finite := sample[np.isfinite(sample)]).size:
        return 0.0, white
    for low, high in (np.percentile(finite, [0.1, 99.9]), (finite.min(), finite.max())):
        if high > low:
            return float(low), float(high)
    return 0.0, white


def _thumbnail(image: Image.Image) -> Image.Image:
    small = image.copy()
    small.thumbnail((_THUMBNAIL, _THUMBNAIL))
    return small


def _ssim_map(comparison: Comparison, factor: int) -> Image.Image:
    kept, top = [], 0
    for band in comparison.ssim_bands():
        kept.append(band[-top % factor :: factor, ::factor].mean(-1, keepdims=True))
        top += len(band)
    return _View(np.concatenate(kept), None, 0, 1).shrunk(1)


def _urls(pair: Sequence[Image.Image], side: int) -> list[str | None]:
    """Return those of before and after. The second is None if it would be the same."""
    before, after = (_url(image, side) for image in pair)
    return [before, None if after == before else after]


def _url(image: Image.Image, side: int) -> str:
    encoded, is_roomy = io.BytesIO(), side >= _LOSSLESS_FROM_SIDE
    kind = "png" if is_roomy and image.width * image.height <= _LOSSLESS_PIXELS else "jpeg"
    image.save(encoded, kind, quality=92 if side >= _ROOMY_SIDE else 82)
    return f"data:image/{kind};base64,{base64.b64encode(encoded.getvalue()).decode()}"
