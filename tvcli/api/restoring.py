"""The way of an array through the pipeline, in memory or by blocks."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tvcli.api.arrays import (
    alignment_of,
    blur_for,
    comparison_of,
    frame_for,
    is_array,
    is_chunked,
    layout_of,
    marked_by,
)
from tvcli.api.keywords import PresetName
from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED
from tvcli.core.lazy import AXES, LazyImage
from tvcli.files.arrays import FileArray, Layout
from tvcli.files.settings import read_layers
from tvcli.options import RESTORING, merged
from tvcli.restore import masked, pipeline
from tvcli.restore.in_memory import InMemory
from tvcli.restore.request import Request, Task
from tvcli.restore.result import Result, Watch


def layout_and_request(
    task: Task, image: ArrayLike, axes: str | None, voxel: Any, preset: PresetName, options: dict[str, Any]
) -> tuple[Layout, Request]:
    frames = {name: options.pop(name) for name in ("dark", "flat") if is_array(options.get(name))}
    layers = read_layers(RESTORING, options | {"blur": blur_for(image, options.get("blur"), axes, preset)}, preset)
    layout = layout_of(image, axes, voxel, preset, merged(layers, RESTORING)[0]["blur"])
    frames = {name: frame_for(image, layout, name, frame) for name, frame in frames.items()}
    return layout, Request.of(task, [*read_layers(RESTORING, frames), *layers])


def restore_array(
    task: Task,
    image: ArrayLike,
    mask: ArrayLike | None,
    *,
    preset: PresetName = None,
    reference: ArrayLike | None = None,
    trace: bool = False,
    axes: str | None = None,
    voxel: Any = None,
    **options: Any,
) -> Result:
    layout, request = layout_and_request(task, image, axes, voxel, preset, options)
    watch = Watch(trace=trace, examine=trace)
    for notice in layout.notices:
        warnings.warn(notice, stacklevel=3)
    if reference is not None:
        both = comparison_of(reference, image, request.data_range, layout)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white, examine=trace)
    marked, notices = None, list[str]()
    if mask is not None:
        marked, notices = marked_by(mask, image, layout, layout.planes(masked.values_of(image)))
    result = _restore_by_blocks(image, layout, request, marked) if is_chunked(image) and reference is None else None
    if result is None:
        declared = image.declared if isinstance(image, FileArray) and axes is None else UNDECLARED

        def restore(pixels: Array, request: Request, **masks: Any) -> Result:
            return pipeline.restore(InMemory(pixels, request, stack=layout.stack, declared=declared, **masks), watch)

        pixels = layout.planes(values := masked.values_of(image))
        holes = layout.planes(np.ma.getmaskarray(values)) if masked.is_masked(values) else None
        result = masked.restore_with_gaps(pixels, holes, marked, masked.fill_values(image), request, restore)
        result = replace(result, image=layout.array(result.image))
    kernel = alignment_of(image, layout).kernel_back(result.kernel)
    return replace(result, kernel=kernel, notices=[*notices, *layout.notices, *result.notices])


def _restore_by_blocks(image: Any, layout: Layout, request: Request, marked: Mask | None) -> Result | None:
    """Return None if the image is small, or has colours, too many unnamed axes, or gaps that blocks cannot mark."""
    from tempfile import TemporaryDirectory

    from tvcli.restore import in_store

    fills = masked.fill_values(image)
    if len(fills) == 1 and request.task != "inpaint" and isinstance(request.no_data, str):
        request = replace(request, no_data=float(fills.pop()))
    if fills or masked.is_masked(image) or (marked is not None and len(marked) > 1):
        return None
    free = iter(axis for axis in "TC" if axis not in layout.axes)
    axes = "".join(axis if axis in AXES else next(free, "?") for axis in layout.axes)
    if layout.colours > 1 or "?" in axes:
        return None
    lazy = LazyImage.of(image, axes, layout.stack.imaging)
    if not in_store.is_needed(lazy):
        return None
    with TemporaryDirectory(prefix="tvrestore-") as folder:
        source = in_store.InStore(lazy, request, Path(folder), missing=None if marked is None else marked[0, ..., 0])
        result = pipeline.restore(source)
        whole = cast(LazyImage, result.image).whole()
    lacking = [place for place, axis in enumerate(AXES) if axis not in axes]
    return replace(result, image=whole.transpose(*map(AXES.index, axes), *lacking).reshape(layout.shape))
