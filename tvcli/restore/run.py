"""Restore a stack of planes."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.engine import compiled
from tvcli.core.metrics import white_of
from tvcli.core.specs import Blur
from tvcli.core.threads import limited_to, map_threads
from tvcli.errors import InputError
from tvcli.restore import capacity, describe, tiles, unknown
from tvcli.restore.capacity import memory_needed
from tvcli.restore.plan import Plan, settle
from tvcli.restore.plane import Plane
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.restore.samples import check_channels, store
from tvcli.restore.solving import solve_tile
from tvcli.solvers.driver import Step


@dataclass(frozen=True)
class _Outcome:
    """What is left of a solved tile once its pixels are stored."""

    converged: bool
    history: list[Step]
    clipped: int


def restore(
    pixels: Array,
    request: Request,
    *,
    missing: Mask | None = None,
    hidden: Mask | None = None,
    as_float: bool = False,
    short_lived: bool = False,
    watch: Watch = Watch(),
) -> Result:
    """Restore `pixels`, (planes, rows, columns, channels) of any real type.

    Args:
        missing: (rows, columns), True where a pixel is to be filled in.
        hidden: (planes, rows, columns), True where a pixel is transparent: it is left out of the fit, and unchanged.
        as_float: Give integer input back as float32 in its own units, unrounded and unclipped.
        short_lived: The process ends soon, so small jobs should not pay for loading the compiled loops.
    """
    started = time.perf_counter()
    planes = _planes(pixels, request, missing, hidden)
    notices = [*request.notices, *_check_holes(planes, request)]
    result = np.empty(pixels.shape, np.float32 if as_float and pixels.dtype.kind != "f" else pixels.dtype)
    with compiled(capacity.worth_compiling(pixels.size, request, short_lived)):
        estimate = None
        if isinstance(request.blur, Blur):
            blur = request.blur
        else:
            watch.progress("estimating the blur", 0.0)
            estimate = unknown.estimate(planes)
            blur = estimate.blur
        layouts = [capacity.tiles_of(plane, request, blur.kernel) for plane in planes]
        threads = capacity.threads_for(planes, layouts, request, blur.kernel)
        white, choosing = white_of(pixels.dtype, request.data_range), _Progress(watch, "choosing", len(planes))

        def plan_for(index: int) -> Plan:
            return settle(planes[index], request, blur.kernel, estimate, white, lambda share: choosing.at(index, share))

        plans = map_threads(plan_for, range(len(planes)))
        chosen = time.perf_counter()
        jobs = [(index, tile) for index, layout in enumerate(layouts) for tile in layout]
        solving = _Progress(watch, "solving", len(jobs))

        def run(number: int) -> _Outcome:
            index, tile = jobs[number]
            return _restore_tile(
                planes[index], tile, plans[index], result[index], watch, index, lambda share: solving.at(number, share)
            )

        with limited_to(threads):
            outcomes = map_threads(run, range(len(jobs)))
    if hidden is not None:
        np.copyto(result, pixels, where=hidden[..., None])
    history, converged = max((outcome.history for outcome in outcomes), key=len), all(o.converged for o in outcomes)
    notices += _after(planes, plans, converged, sum(outcome.clipped for outcome in outcomes), result.dtype)
    return Result(
        result,
        len(history),
        converged,
        history,
        describe.settings(plans[0], blur.name),
        describe.sources(plans[0]),
        blur.kernel,
        describe.summary(plans[0], blur.name, estimate and estimate.verdict, planes[0].pixels.shape[-1]),
        notices,
        {"choose": chosen - started, "solve": time.perf_counter() - chosen},
    )


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None) -> Blur:
    """Estimate the blur of (planes, rows, columns, channels). Its `name` is a spec, `estimated` or `none`."""
    planes = [Plane(plane, None, None if hidden is None else hidden[index]) for index, plane in enumerate(pixels)]
    with compiled():
        found = unknown.estimate(planes)
    return replace(found.blur, notices=(found.verdict,))


class _Progress:
    """The share done of a stage that has many parts."""

    def __init__(self, watch: Watch, stage: str, parts: int) -> None:
        self._watch, self._stage, self._shares = watch, stage, np.zeros(parts)
        watch.progress(stage, 0.0)

    def at(self, part: int, share: float) -> None:
        self._shares[part] = max(self._shares[part], min(share, 1.0))
        self._watch.progress(self._stage, float(self._shares.mean()))


def _planes(pixels: Array, request: Request, missing: Mask | None, hidden: Mask | None) -> list[Plane]:
    if missing is not None and missing.shape != pixels.shape[1:3]:
        sizes = ("x".join(map(str, shape[::-1])) for shape in (missing.shape, pixels.shape[1:3]))
        raise InputError("the mask is {} and the image {}; give a --mask of the image's size".format(*sizes))
    crosses = isinstance(request.blur, Blur) and request.blur.kernel.ndim == 4
    if isinstance(request.blur, Blur):
        check_channels(request.blur.kernel, pixels.shape[-1])
    planes = [Plane(plane, missing, None if hidden is None else hidden[index]) for index, plane in enumerate(pixels)]
    if request.mu is None and request.epsilon is None and not crosses:
        # Grey stored as colour has one channel's worth of noise, not three.
        planes = [replace(plane, pixels=plane.pixels[..., :1]) if plane.is_grey() else plane for plane in planes]
    return planes


def _check_holes(planes: list[Plane], request: Request) -> list[str]:
    missing, notices = planes[0].missing, []
    if missing is not None and missing.all():
        raise InputError("the mask marks every pixel as missing, so nothing is known; white means missing: invert it")
    lost = 0
    if planes[0].pixels.dtype.kind == "f":
        lost = sum(np.count_nonzero(~np.isfinite(plane.pixels[band])) for plane in planes for band in plane.bands())
    if lost:
        if planes[0].hidden is None and not any(plane.known_count for plane in planes):
            raise InputError("every sample is NaN, infinite or masked, so nothing is known; check the image")
        notices.append(f"{lost:,} NaN or infinite samples count as missing, and are filled in")
    elif request.task == "inpaint":
        if missing is None:
            raise InputError("nothing says which pixels are missing; give --mask, a picture that is white there")
        if not missing.any():
            notices.append("the mask marks no pixel as missing; white means missing")
    return notices


def _restore_tile(plane, tile, plan, result, watch, index, progress) -> _Outcome:
    if not plane.known_count:
        result[tile.core] = plane.pixels[tile.core]
        return _Outcome(True, [], 0)
    reference = None if watch.reference is None else watch.reference[index]
    solution = solve_tile(plane, tile.window, plan, watch, reference, progress)
    values = plan.units.stored(solution.image[:, tile.kept[0], tile.kept[1]], plane.pixels.dtype)
    clipped = sum(
        store(values[channel % len(values)], result[(*tile.core, channel)]) for channel in range(result.shape[-1])
    )
    progress(1.0)
    return _Outcome(solution.converged, solution.history, clipped)


def _after(
    planes: list[Plane], plans: list[Plan], converged: bool, clipped: int, dtype: np.dtype[np.generic]
) -> list[str]:
    request, notices = plans[0].request, []
    if not converged and request.tol != 0:
        notices.append(
            f"--max-iter {plans[0].max_iter} ended the run before it converged; raise it for a finished result"
        )
    if clipped:
        notices.append(f"{clipped:,} samples were clipped to fit {dtype}; --depth float keeps them")
    if request.fit == "kl" and any(plane.extremes[0] < 0 for plane in planes):
        notices.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
    if request.model != "auto" and request.fit != "l1" and any(p.found and p.found.impulses.share for p in plans):
        notices.append(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
    return notices
