"""The one way from samples to a result: measure, choose, run, describe."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.model import UNBLURRED, BlurEstimate, Sought
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import map_threads
from tvcli.core.stack import Parts, Stack
from tvcli.core.units import white_of
from tvcli.estimate.noise.tables import tables_of
from tvcli.networks.unet import load_ahead
from tvcli.options import Layer
from tvcli.restore import describe, examination, transfer
from tvcli.restore.algorithms import enlarge
from tvcli.restore.change import NEGLIGIBLE, Change
from tvcli.restore.measurement import measure, measure_blur
from tvcli.restore.parts import Divided, divide
from tvcli.restore.plan import ImagePlan, Solved
from tvcli.restore.reducing import reduced_job
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Stage, Watch
from tvcli.restore.run import run
from tvcli.restore.samples import samples_of
from tvcli.restore.select import choose, has_nothing_to_mend, is_worth_compiling, likely_networks


def restore(
    pixels: Array,
    request: Request,
    *,
    stack: Stack = Stack(),
    declared: Declared = UNDECLARED,
    missing: Mask | None = None,
    hidden: Mask | None = None,
    as_float: bool = False,
    short_lived: bool = False,
    negligible: float = NEGLIGIBLE,
    watch: Watch = Watch(),
) -> Result:
    """Deblur, denoise or inpaint an image.

    Args:
        pixels: (planes, rows, columns, channels), of any real type. They are not changed.
        request: What the user asked for.
        stack: What the planes stand for.
        declared: What the file says about its samples.
        missing: (rows, columns), True where a pixel is to be filled in.
        hidden: (planes, rows, columns), True where a pixel is transparent: it is left out of the fit, and unchanged.
        as_float: Give integer input back as float32 in its own units, unrounded and unclipped.
        short_lived: The process ends soon, so small jobs should not pay for loading the compiled loops.
        negligible: In levels of 8 bits: a picture that `auto` would change by no more is given back as it is.
        watch: Progress and tracing.
    """
    if short_lived:
        load_ahead(likely_networks(request, pixels.shape))
    request = request.in_order(declared.row_order)
    found = samples_of(pixels, request, stack, missing, hidden)
    samples, hidden = found.pixels, found.hidden
    if request.is_calibrated:
        # The calibrated samples are floats, whatever the input's type.
        request = replace(request, data_range=white_of(pixels.dtype, request.data_range))
    request, needs_curve = transfer.for_encoding(request, declared.encoding, pixels)
    if needs_curve:
        curve = transfer.Curve.of(white_of(pixels.dtype, request.data_range), declared.unclipping)
        samples = curve.applied(samples, declared.unclipping)
        if watch.reference is not None:
            watch = replace(watch, reference=replace(curve, white=watch.reference_white).applied(watch.reference))

    jpeg = declared.jpeg
    if jpeg is None and request.allows_networks and len(samples) == 1:
        jpeg = tables_of(samples[0])
    divided = replace(divide(samples, request, stack, missing, hidden), jpeg=jpeg)
    started = time.perf_counter()
    image = np.empty(pixels.shape, np.float32 if as_float and pixels.dtype.kind != "f" else pixels.dtype)
    with compiled(is_worth_compiling(request, pixels.size, short_lived)):
        blur = measure_blur(divided, request, watch)
        if blur.reduction == 1:
            plans = make_plans(divided, blur, request, watch)
            chosen = time.perf_counter()
            plans, solved = run(plans, divided.parts, image, watch)
        else:
            chosen = time.perf_counter()
            plans, solved = _run_reduced(divided, blur, request, image, watch)
    seconds = {"choose": chosen - started, "solve": time.perf_counter() - chosen}

    if needs_curve:
        image = curve.undone(image)
    if hidden is not None:
        np.copyto(image, pixels, where=hidden[..., None])
    if is_unchanged := has_nothing_to_mend(plans, solved, 0.0 if as_float else negligible):
        image[...] = pixels
    examined, notices = examination.of(plans, solved, watch), found.notices + divided.notices
    return describe.image_result(image, blur, plans, solved, notices, seconds, examined, is_unchanged=is_unchanged)


def make_plans(divided: Divided, blur: BlurEstimate, request: Request, watch: Watch = Watch()) -> list[ImagePlan]:
    """Measure and choose: return a plan for each part of an image that has this `blur`."""
    stage = Stage(watch, "choosing", len(divided.images))

    def plan(index: int) -> ImagePlan:
        return choose(measure(divided, index, blur, request), request, partial(stage.at, index))

    return map_threads(plan, range(len(divided.images)))


def _run_reduced(
    divided: Divided, blur: BlurEstimate, request: Request, output: Array, watch: Watch
) -> tuple[list[ImagePlan], list[Solved]]:
    """Restore a reduced copy of the image, and enlarge the result into `output`. Return what `run` does."""
    copy, for_copy, watching_copy = reduced_job(divided, request, watch, blur.reduction)
    restored = np.empty((len(output), *copy.images[0].size, output.shape[-1]), copy.images[0].precision)
    inner, solved = run(make_plans(copy, blur, for_copy, watching_copy), copy.parts, restored, watching_copy)
    plans: list[ImagePlan] = []
    for index, after in enumerate(copy.parts.views(restored)):
        plans.append(
            enlarge.plan(measure(divided, index, UNBLURRED, request), request, inner[index], blur.reduction, after)
        )
    plans, enlarged = run(plans, divided.parts, output, Watch(lambda _, share: watch.progress("enlarging", share)))
    # The change that counts is that at full size.
    return plans, [replace(tile, change=Change()) for tile in solved] + enlarged


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None, sought: Sought = Sought.ANY) -> BlurEstimate:
    """Estimate one blur of the `sought` kind for all of a photograph. The other arguments are those of `restore`."""
    parts, request = Parts(Stack()), Request.of("deblur", [Layer("given", {"blur": sought})])
    divided = Divided(parts, parts.images(pixels, None, samples_of(pixels, request, hidden=hidden).hidden), blur=None)
    with compiled():
        return measure_blur(divided, request, Watch(), by_region=False)
