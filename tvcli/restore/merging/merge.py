"""The steps of a merge: align the frames, find their shakes, restore the first, sum them all, and restore the sum."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cv2
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.kernels import Kernel, trimmed
from tvcli.core.model import Sought
from tvcli.core.specs import NO_BLUR, Blur, Noise
from tvcli.core.stack import Stack
from tvcli.core.storing import store
from tvcli.core.transfer import Encoding
from tvcli.core.units import white_of
from tvcli.errors import Doubt, InputError
from tvcli.options import Layer
from tvcli.restore import pipeline
from tvcli.restore.change import Effect
from tvcli.restore.in_memory import InMemory
from tvcli.restore.instrument import as_counts
from tvcli.restore.kind import Kind
from tvcli.restore.merging.burst import Burst
from tvcli.restore.merging.frames import Frame, Loaded, calibrated
from tvcli.restore.merging.kernels import Curve, Shakes
from tvcli.restore.merging.shakes import shakes_of
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch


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
    dtype, request = stored.pixels.dtype, request.in_order(declared.row_order)
    request = replace(request, data_range=white_of(dtype, request.data_range))
    if declared.jpeg is None and as_counts(stored.pixels[None], request, Stack(), None).is_of_counts:
        request = replace(request, kind=Kind.COUNTS.value)
    frames = [calibrated(frame, request, like=stored.pixels) for frame in frames]
    first = Loaded.of(frames[0])
    del stored
    restorer = _Restorer(request, declared, unit=white_of(dtype) if first.pixels.dtype.itemsize == 1 else 1.0)
    burst = Burst.of(first, frames, restorer.curve, partial(watch.progress, "aligning"))
    if len(burst.placed) < 2:
        raise InputError("no other frame could be aligned with the first; give frames of one scene, the best first")

    shakes = restorer.shakes_of(burst) if restorer.seeks_blur else None
    watch.progress("restoring the first frame", 0.0)
    # Under different shakes, every edge would pass for a transient.
    mended = first.pixels if shakes else burst.without_transients(first, is_of_counts=request.is_of_counts)
    reference = restorer.plainly(mended, _given(shakes.kernels[0]) if shakes else NO_BLUR, declared)
    del first, mended
    total, shares = burst.summed(reference, shakes, partial(watch.progress, "merging"))
    del reference
    merging = time.perf_counter() - started

    count = 1 / sum(share**2 for share in shares)
    result = restorer.finally_(total, shakes, count, burst.noise, watch)
    image, notices = result.image, list[str]()
    if not as_float or dtype.kind == "f":
        image = np.empty(total.shape, dtype)
        del total
        losses = store(result.image, image)
        notices = losses.notices(dtype, restorer.is_of_counts)
    used = {each.frame: (each, share) for each, share in zip(burst.placed, shares, strict=True)}
    left_out = [Doubt(f"{frame.name} could not be aligned, and is left out") for frame in frames if frame not in used]
    done = f"merged {len(used)} frames"
    return replace(
        result,
        image=image[None],
        settings=result.settings | {"frames": len(used)},
        summary=[*result.summary[:-1], f"{done}; {result.summary[-1]}"],
        notices=[*left_out, *result.notices, *notices],
        seconds=result.seconds | {"merge": merging},
        frames=[_figures(frame, used.get(frame), burst) for frame in frames],
        _account=[
            *result._account[:-1],
            done if result._effect is Effect.UNCHANGED else f"{done} and {result._account[-1]}",
        ],
        _effect=Effect.MERGED,
    )


def _figures(frame: Frame, used: Any, burst: Burst) -> dict[str, Any]:
    if used is None:
        return {"name": frame.name, "shift": None, "turn": None, "weight": 0.0}
    across, down, turn = used[0].shift(burst.shape)
    return {"name": frame.name, "shift": [across, down], "turn": turn, "weight": used[1]}


def _given(taps: Array) -> Blur:
    return Blur(Kernel(trimmed(np.float64(taps) / taps.sum(dtype=float))), "estimated")


@dataclass(frozen=True, eq=False)
class _Restorer:
    """The pipeline, for pictures in the first frame's units.

    Attributes:
        unit: They are divided by this first, so that floats from 8 bits do not pass for counts.
    """

    request: Request
    declared: Declared
    unit: float

    @property
    def is_of_counts(self) -> bool:
        return self.request.is_of_counts

    @property
    def seeks_blur(self) -> bool:
        return self.request.blur in (Sought.ANY, Sought.SHAKE) and not self.is_of_counts

    @property
    def curve(self) -> Curve:
        """That under which a camera's shake is a convolution."""
        is_encoded = self.declared.encoding is Encoding.UNDECLARED and self.request.light != "stored"
        return Curve(self.request.data_range if is_encoded and not self.is_of_counts else None)

    def shakes_of(self, burst: Burst) -> Shakes | None:
        """Return the frames' kernels, if they differ."""

        def restored(grey: Array, taps: Array | None) -> Array:
            return self.plainly(grey[..., None].copy(), Sought.ANY if taps is None else _given(taps))[..., 0]

        return shakes_of(burst.excerpts, [each.weight for each in burst.placed], self.curve, restored)

    def plainly(self, pixels: Array, blur: Blur | Sought, declared: Declared = UNDECLARED) -> Array:
        """Return a picture as `auto` restores it under this blur, in floats."""
        network = "off" if self.request.parameters.get("network") == "off" else "on"
        request = Request.of("deblur", [Layer("given", {"set": {"network": network}})])
        request = replace(request, blur=blur, data_range=self.request.data_range)
        if isinstance(blur, Blur) and blur is not NO_BLUR:
            request = replace(request, light="linear" if self.curve.white else "stored")
        return self._restored(pixels, request, declared, Watch()).image

    def finally_(self, total: Array, shakes: Shakes | None, count: float, noise: float, watch: Watch) -> Result:
        """Restore the sum of as many frames with this `noise`, as the user asked."""
        request = self.request
        if self.is_of_counts and request.noise is None and request.data_range:
            # In a deep stack, the faintest stars would pass for noise.
            sources = {**request.sources, "noise": "estimate"}
            request = replace(request, noise=Noise(sigma=noise / request.data_range), sources=sources)
        request = replace(request, noise=request.noise and request.noise.averaged(math.sqrt(count)))
        if shakes:
            light, sources = "linear" if self.curve.white else "stored", {**request.sources, "blur": "estimate"}
            request = replace(request, blur=_given(shakes.common), light=light, sources=sources, blur_from=None)
        elif request.blur is Sought.ANY and not self.seeks_blur:
            request = replace(request, blur=NO_BLUR)
        return self._restored(total, request, replace(self.declared, jpeg=None, unclipping=None), watch)

    def _restored(self, pixels: Array, request: Request, declared: Declared, watch: Watch) -> Result:
        """Floats are changed."""
        unit, white = self.unit if pixels.dtype.kind == "f" else 1.0, self.request.data_range
        assert white
        if unit != 1:
            pixels /= unit
        kind = Kind.COUNTS.value if self.is_of_counts else request.kind
        request = replace(request, kind=kind, dark=None, flat=None, no_data="none", data_range=white / unit)
        result = pipeline.restore(InMemory(pixels[None], request, declared=declared, as_float=True), watch)
        image = result.image[0].astype(np.float32, copy=False)
        image *= unit
        return replace(result, image=image, settings=result.settings | {"data_range": white})
