"""The steps of a merge: align the frames, find their shakes, restore the first, sum them all, and restore the sum."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cv2
import numpy as np

from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.image import StoredImage
from tvcli.core.stack import Stack
from tvcli.core.storing import store
from tvcli.core.units import white_of
from tvcli.errors import Doubt, InputError
from tvcli.restore.change import Change, Effect
from tvcli.restore.instrument import as_counts
from tvcli.restore.kind import Kind
from tvcli.restore.merging.burst import Burst
from tvcli.restore.merging.frames import Frame, Loaded, calibrated
from tvcli.restore.merging.restorer import Restorer
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch

# In pixels: a smaller frame has too little to align it by.
_SMALLEST_SIDE = 32


def merge(
    frames: Sequence[Frame],
    request: Request,
    watch: Watch = Watch(),
    *,
    declared: Declared = UNDECLARED,
    as_float: bool = False,
) -> Result:
    """Make one picture of several frames, in the place, exposure, type and units of the first.

    Args:
        frames: Two or more.
        request: As for `deblur`. A blur that is left open is sought only in photographs.
        watch: Progress and tracing.
        declared, as_float: As for `InMemory`, of the first frame.
    """
    if len(frames) < 2:
        raise InputError("merge needs two frames or more, and there is one; use denoise or deblur for one picture")
    # The threads are ours to share out.
    cv2.setNumThreads(1)
    started, stored = time.perf_counter(), frames[0].read()
    dtype, restorer = stored.pixels.dtype, _restorer_for(stored, request.in_order(declared.row_order), declared)
    held = replace(frames[0], read=lambda: stored)
    frames = [calibrated(frame, restorer.request, like=stored.pixels) for frame in (held, *frames[1:])]
    first, is_of_counts = Loaded.of(frames[0]), restorer.request.is_of_counts
    burst = Burst.of(first, frames, restorer.curve, is_of_counts, partial(watch.progress, "aligning"))
    if len(burst.placed) < 2:
        raise InputError("no other frame could be aligned with the first; give frames of one scene, the best first")

    watch.progress("restoring the first frame", 0.0)
    restorer = restorer.with_blur_of(burst)
    # Under different shakes, every edge would pass for a transient.
    mended = first.pixels.copy() if restorer.shakes else burst.without_transients(first)
    del first
    total, shares = burst.summed(restorer.reference(mended), restorer.shakes, partial(watch.progress, "merging"))
    del mended
    if dtype.kind == "u" and not is_of_counts:
        # Splines undershoot beside black.
        np.maximum(total, 0, out=total)
    seconds = {"merge": time.perf_counter() - started}
    result = restorer.outcome(total, 1 / sum(share**2 for share in shares), burst.noise, watch)
    del total

    image, notices = result.image, list[str]()
    if not as_float or dtype.kind == "f":
        image = np.empty(image.shape, dtype)
        planes = zip(np.moveaxis(result.image, -1, 0), np.moveaxis(image, -1, 0), strict=True)
        losses = [store(values, target, carrying=is_of_counts) for values, target in planes]
        notices = sum(losses[1:], losses[0]).notices(dtype, is_of_counts)
    figures = _figures(frames, burst, shares)
    left_out = [Doubt(f"{each['name']} could not be aligned, and is left out") for each in figures if not each["shift"]]
    done, deeds = f"merged {len(burst.placed)} frames", result._account[-1]
    moved = Change.between(stored.pixels, image, stored.known((slice(None),))).root_mean_square
    return replace(
        result,
        image=image[None],
        settings=result.settings | {"frames": len(burst.placed)},
        summary=[*result.summary[:-1], f"{done}; {result.summary[-1]}"],
        notices=[*left_out, *result.notices, *notices],
        seconds=result.seconds | seconds,
        frames=figures,
        _account=[*result._account[:-1], done if result._effect is Effect.UNCHANGED else f"{done}, and {deeds}"],
        _effect=Effect.MERGED,
        _change=moved / (float(np.ptp(stored.extremes.astype(float))) or 1),
    )


def _restorer_for(first: StoredImage, request: Request, declared: Declared) -> Restorer:
    pixels, white = first.pixels, white_of(first.pixels.dtype, request.data_range)
    if first.channels not in (1, 3) or min(first.size) < _SMALLEST_SIDE:
        size = f"{first.size[1]} x {first.size[0]} with {first.channels} channels"
        raise InputError(
            f"the frames are {size}; merge takes grey or RGB ones of {_SMALLEST_SIDE} pixels a side or more"
        )
    if not first.known_count:
        raise InputError("every sample of the first frame is NaN, infinite or masked; leave it out")
    if declared.jpeg is None and as_counts(pixels[None], request, Stack(), None).is_of_counts:
        request = replace(request, kind=Kind.COUNTS.value)
    return Restorer(request, declared, white, unit=1.0 if first.is_deep else white_of(pixels.dtype))


def _figures(frames: Sequence[Frame], burst: Burst, shares: Sequence[float]) -> list[dict[str, Any]]:
    """Return `Result.frames`."""
    figures = {frame: dict[str, Any](name=frame.name, shift=None, turn=None, weight=0.0) for frame in frames}
    for placed, share in zip(burst.placed, shares, strict=True):
        across, down, turn = placed.shift(burst.shape)
        figures[placed.frame] |= {"shift": [across, down], "turn": turn, "weight": share}
    return list(figures.values())
