"""The one way from samples to a result: read, survey, choose, solve, finish, write."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.kernels import Kernel
from tvcli.core.light import Losses, spill, store, white_of
from tvcli.core.plane import Plane, Window
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.core.specs import NO_BLUR, Blur
from tvcli.core.stack import Parts, Stack
from tvcli.errors import SettingError
from tvcli.estimate.counts.background import is_in_counts
from tvcli.restore import capacity, checks
from tvcli.restore.methods import methods_for
from tvcli.restore.methods.base import Method, Solved, TileJob
from tvcli.restore.methods.kspace import KSpacePlane
from tvcli.restore.parts import arranged, holds_counts
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.restore.tiles import Tile
from tvcli.solvers.registry import MODELS


def restore(
    pixels: Array,
    request: Request,
    *,
    stack: Stack = Stack(),
    missing: Mask | None = None,
    hidden: Mask | None = None,
    as_float: bool = False,
    short_lived: bool = False,
    watch: Watch = Watch(),
) -> Result:
    """Restore `pixels`, (planes, rows, columns, channels) of any real type.

    Args:
        stack: What the planes stand for.
        missing: (rows, columns), True where a pixel is to be filled in.
        hidden: (planes, rows, columns), True where a pixel is transparent: it is left out of the fit, and unchanged.
        as_float: Give integer input back as float32 in its own units, unrounded and unclipped.
        short_lived: The process ends soon, so small jobs should not pay for loading the compiled loops.
    """
    checks.check_fit(pixels, request, missing)
    request, parts, kernels = arranged(pixels, request, stack, hidden)
    planes = parts.planes(pixels, missing, hidden)
    request = replace(request, notices=(*request.notices, *checks.check_holes(planes, request)))
    if request.weight is None and not (isinstance(request.blur, Blur) and request.blur.kernel.mixes_channels):
        # Grey stored as colour has one channel's worth of noise, not three.
        planes = [replace(plane, pixels=plane.pixels[..., :1]) if plane.is_grey() else plane for plane in planes]
    image = np.empty(pixels.shape, np.float32 if as_float and pixels.dtype.kind != "f" else pixels.dtype)
    result = _run(planes, request, image, parts, kernels, short_lived, watch)
    if hidden is not None:
        np.copyto(image, pixels, where=hidden[..., None])
    return result


def reconstruct(
    samples: Array, sampled: Mask, request: Request, *, real: bool, sigma: float | None = None, watch: Watch = Watch()
) -> Result:
    """Return the image, (1, rows, columns, 1) float in the units of the samples: its magnitude, unless it is `real`.

    `sigma` is the recorded noise level, in the units of the samples. It gives way to the request's.
    """
    if not (isinstance(request.blur, Blur) and request.blur.kernel.is_identity):
        raise SettingError("reconstruct takes no --blur; leave it out, and deblur the result if need be")
    samples = samples.astype(np.complex64 if samples.dtype == np.complex64 else np.complex128, copy=False)
    plane = KSpacePlane(np.where(sampled, samples, 0)[..., None], ~sampled, real=real, sigma=sigma)
    image = np.empty((1, *plane.pixels.shape), samples.real.dtype)
    return _run([plane], replace(request, blur=NO_BLUR), image, Parts(Stack()), [], False, watch)


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None) -> Blur:
    """Estimate the blur of (planes, rows, columns, channels). Its `name` is a spec, `estimated` or `none`."""
    with compiled():
        blur = _blur_of(Parts(Stack()).planes(pixels, None, hidden), Request.of("deblur", []), Watch(), False)
    return replace(blur, notices=(str(blur.verdict) + ", in linear light" * blur.linear,))


def _run(
    planes: list[Plane],
    request: Request,
    image: Array,
    parts: Parts,
    kernels: list[Kernel],
    short_lived: bool,
    watch: Watch,
) -> Result:
    """Restore the planes into the `parts` of `image`, each with its own of the `kernels` if there are any."""
    started, candidates = time.perf_counter(), methods_for(request)

    def choose(index: int) -> Method:
        plane, own = planes[index], replace(blur, kernel=kernels[index]) if kernels else blur
        survey = candidates[0].surveyed(plane, request, own)
        method = next(each for kind in candidates if (each := kind(plane, request, own, survey)).suits())
        method.choose(partial(choosing.at, index))
        return method

    with compiled(request.blur == "auto" or candidates[0].compiles(request, image.size, short_lived)):
        blur = _blur_of(planes, request, watch)
        choosing = _Stage(watch, "choosing", len(planes))
        methods = map_threads(choose, range(len(planes)))
        layouts = list(map(capacity.tiles_of, methods))
        chosen = time.perf_counter()
        references = [None] * len(planes) if watch.reference is None else parts.views(watch.reference)
        with limited_to(capacity.threads_for(methods, layouts)):
            tiles = _solve(methods, layouts, parts.views(image), references, watch)
    history = max((tile.history for tile in tiles), key=len)
    told = (line for method in methods for line in method.notices(tiles))
    return Result(
        image=image,
        iterations=len(history),
        converged=all(tile.converged for tile in tiles),
        history=history,
        settings=methods[0].settings(),
        sources=methods[0].sources,
        kernel=blur.kernel.taps,
        summary=methods[0].summary(),
        notices=list(dict.fromkeys([*request.notices, *blur.notices, *told])),
        _account=methods[0].account(),
        seconds={"choose": chosen - started, "solve": time.perf_counter() - chosen},
    )


def _blur_of(planes: list[Plane], request: Request, watch: Watch, by_region: bool = True) -> Blur:
    """Return the blur, estimated or given, with the light that it acted on and its error. Estimating loads Numba."""
    blur, white = request.blur, white_of(planes[0].pixels.dtype, request.data_range)
    lights = {"auto": (False, True), "stored": (False,), "linear": (True,)}[request.light]
    if request.light == "auto" and is_in_counts(planes[0]):
        lights = (False,)
    if not isinstance(blur, Blur):
        watch.progress("estimating the blur", 0.0)
        from tvcli.estimate.blind import blur_of

        if (
            request.light == "auto"
            and MODELS[request.model].named
            and (request.weight is not None or request.tunes_solver)
        ):
            lights = (False,)
        by_region &= request.allows_networks and not request.periodic
        return blur_of(planes, white, lights, with_critic=request.allows_networks, by_region=by_region)
    blur = replace(blur, linear=lights[0] and not (blur.kernel.is_identity or blur.kernel.is_volume))
    is_exact = request.sources["blur"] == "record" or blur.kernel.is_identity or blur.kernel.mixes_channels
    if is_exact or not request.allows_networks or holds_counts(planes[len(planes) // 2].pixels[None], blur):
        return blur
    from tvcli.estimate.camera.given import checked

    return checked(blur, planes, white, lights)


class _Stage:
    """The progress of a stage that has many parts."""

    def __init__(self, watch: Watch, name: str, parts: int) -> None:
        self._watch, self._name, self._shares = watch, name, np.zeros(parts)
        watch.progress(name, 0.0)

    def at(self, part: int, share: float) -> None:
        self._shares[part] = max(self._shares[part], min(share, 1.0))
        self._watch.progress(self._name, float(self._shares.mean()))


def _solve(
    methods: list[Method],
    layouts: list[list[Tile]],
    targets: list[Array],
    references: Sequence[Array | None],
    watch: Watch,
) -> list[Solved]:
    """Solve every tile of every plane into its target, one tile to a thread, and then blend the seams."""
    jobs = [(index, tile) for index, layout in enumerate(layouts) for tile in layout]
    stage = _Stage(watch, "solving", len(jobs))

    def run(number: int) -> tuple[Solved, list[tuple[Array, Array, Array]]]:
        index, tile = jobs[number]
        method, target, seams = methods[index], targets[index], []
        if not method.plane.known_count:
            target[tile.core] = method.plane.pixels[tile.core]
            return Solved(True, []), []
        window, solved = method.at(tile).solve(TileJob(tile, watch, references[index], partial(stage.at, number)))
        losses = _write(method, tile, window, tile.core, target[tile.core], sum(each.size for each in targets))
        for part, share in tile.seams():
            _write(method, tile, window, part, ours := np.empty_like(target[part]))
            seams.append((target[part], ours, share))
        stage.at(number, 1.0)
        return replace(solved, losses=losses), seams

    # A block of a volume has work for every thread, and needs the memory of many tiles.
    outcomes = list((map if methods[0].request.in_depth else map_threads)(run, range(len(jobs))))
    for index, group in groupby(zip(jobs, outcomes, strict=True), lambda pair: pair[0][0]):
        methods[index].settle([solved for _, (solved, _) in group])
    for target, ours, share in (seam for _, seams in outcomes for seam in seams):
        theirs = target.astype(np.result_type(target.dtype, np.float32))
        store(theirs + share * (ours - theirs), target)
    return [solved for solved, _ in outcomes]


def _write(method: Method, tile: Tile, window: Array, part: Window, target: Array, samples: int = 1) -> Losses:
    """Store what a solved window has for a part of the plane, and return what that cost.

    `target` may have more channels than a grey plane. The whole image has so many `samples`.
    """
    plane = method.plane
    values = method.units.stored(window[:, *tile.within(part)], plane.pixels.real.dtype)
    if method.keeps_known:
        known = plane.known(part)
        np.copyto(np.moveaxis(values, 0, -1), plane.pixels[part], where=True if known is None else known)
    black = float(plane.extremes[0]) if target.dtype.kind != "f" else 0.0
    losses = spill(values, white_of(target.dtype)) if method.spills and target.dtype.kind != "f" else Losses()
    channels = range(target.shape[-1])
    losses = sum((store(values[c % len(values)], target[..., c], black, method.keeps_light) for c in channels), losses)
    if losses.clipped:
        ends = np.iinfo(target.dtype)
        before, after = ((each == ends.min) | (each == ends.max) for each in (plane.pixels[part], target))
        losses = replace(losses, flattened=count(after & ~before) / samples)
    return losses
