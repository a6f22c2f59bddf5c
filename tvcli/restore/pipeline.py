"""Restore a stack of planes."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.plane import Plane
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.core.specs import Blur
from tvcli.restore import capacity, checks, describe, unknown
from tvcli.restore.plan import Plan, settle
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.restore.solving import Solved, TileJob
from tvcli.restore.tiles import Tile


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
    checks.check_fit(pixels, request, missing)
    planes = _planes(pixels, missing, hidden)
    notices = [*request.notices, *checks.check_holes(planes, request)]
    if request.weight is None and (request.blur == "auto" or request.blur.kernel.ndim == 2):
        # Grey stored as colour has one channel's worth of noise, not three.
        planes = [replace(plane, pixels=plane.pixels[..., :1]) if plane.is_grey() else plane for plane in planes]
    result = np.empty(pixels.shape, np.float32 if as_float and pixels.dtype.kind != "f" else pixels.dtype)
    with compiled(capacity.worth_compiling(pixels.size, request, short_lived)):
        if request.blur == "auto":
            watch.progress("estimating the blur", 0.0)
            estimate = unknown.estimate(planes)
            blur, verdict = estimate.blur, estimate.verdict
        else:
            estimate, blur, verdict = None, request.blur, None
        choosing = _Stage(watch, "choosing", len(planes))
        plans = map_threads(
            lambda index: settle(planes[index], request, blur.kernel, estimate, partial(choosing.at, index)),
            range(len(planes)),
        )
        layouts = list(map(capacity.tiles_of, planes, plans))
        chosen = time.perf_counter()
        with limited_to(capacity.threads_for(planes, layouts, request, blur.kernel)):
            outcomes = _solve(planes, plans, layouts, result, watch)
    if hidden is not None:
        np.copyto(result, pixels, where=hidden[..., None])
    history = max((outcome.history for outcome in outcomes), key=len)
    return Result(
        image=result,
        iterations=len(history),
        converged=all(outcome.converged for outcome in outcomes),
        history=history,
        settings=describe.settings(plans[0], blur.name),
        sources=describe.sources(plans[0]),
        kernel=blur.kernel,
        summary=describe.summary(plans[0], blur.name, verdict, planes[0].pixels.shape[-1]),
        notices=notices + describe.notices(planes, plans, outcomes, result.dtype),
        seconds={"choose": chosen - started, "solve": time.perf_counter() - chosen},
    )


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None) -> Blur:
    """Estimate the blur of (planes, rows, columns, channels). Its `name` is a spec, `estimated` or `none`."""
    with compiled():
        found = unknown.estimate(_planes(pixels, None, hidden))
    return replace(found.blur, notices=(found.verdict,))


def _planes(pixels: Array, missing: Mask | None, hidden: Mask | None) -> list[Plane]:
    return [Plane(plane, missing, None if hidden is None else hidden[index]) for index, plane in enumerate(pixels)]


class _Stage:
    """The progress of a stage that has many parts."""

    def __init__(self, watch: Watch, name: str, parts: int) -> None:
        self._watch, self._name, self._shares = watch, name, np.zeros(parts)
        watch.progress(name, 0.0)

    def at(self, part: int, share: float) -> None:
        self._shares[part] = max(self._shares[part], min(share, 1.0))
        self._watch.progress(self._name, float(self._shares.mean()))


def _solve(
    planes: list[Plane], plans: list[Plan], layouts: list[list[Tile]], result: Array, watch: Watch
) -> list[Solved]:
    """Solve every tile of every plane into `result`, one tile to a thread."""
    jobs = [(index, tile) for index, layout in enumerate(layouts) for tile in layout]
    stage = _Stage(watch, "solving", len(jobs))

    def run(number: int) -> Solved:
        index, tile = jobs[number]
        reference = None if watch.reference is None else watch.reference[index]
        job = TileJob(planes[index], tile, plans[index], watch, reference, partial(stage.at, number))
        return job.run(result[index][tile.core])

    outcomes = map_threads(run, range(len(jobs)))
    for (index, _), outcome in zip(jobs, outcomes, strict=True):
        for fringe in outcome.fringes:
            fringe.fade_into(result[index])
    return outcomes
