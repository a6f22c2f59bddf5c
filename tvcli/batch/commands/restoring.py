"""The work of `deblur`, `denoise` and `inpaint` on one file."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from tvcli.batch.commands import meanings, pictures
from tvcli.batch.commands.copying import can_be_copied, copy_input
from tvcli.batch.commands.provenance import provenance
from tvcli.batch.commands.replacing import check_nothing_is_lost
from tvcli.batch.commands.truth import Reference, reference_of
from tvcli.batch.jobs import Batch, Job, Progress, Variant
from tvcli.batch.outputs import check_output
from tvcli.core.arrays import Mask, Shape
from tvcli.core.calibration import Frame
from tvcli.core.kernels import Kernel
from tvcli.core.metrics import Comparison
from tvcli.core.operators.fft import fast_size, rfft2
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import Blur, parse_blur
from tvcli.core.stack import Voxel
from tvcli.errors import SettingError, TvrestoreError
from tvcli.files.images import Picture, check_writable, write_picture
from tvcli.files.images.picture import Converted
from tvcli.files.masks import read_mask
from tvcli.files.records import Record
from tvcli.networks.unet import load_ahead
from tvcli.options import Layer
from tvcli.reports.outcome import Outcome
from tvcli.restore.change import NEGLIGIBLE, NEGLIGIBLE_IF_LOSSY, Effect
from tvcli.restore.checks import check_mask_size
from tvcli.restore.forecast import likely_networks
from tvcli.restore.in_memory import InMemory
from tvcli.restore.pipeline import restore
from tvcli.restore.request import Request, Task
from tvcli.restore.result import Result, Watch

# Large enough to be solved on the compiled loops.
_WARM_UP_SIDE = 256
# In bytes: a file that takes long enough to decode that something else may be done meanwhile.
_LARGE_FILE = 1 << 20
# The most by which a restored JPEG file outgrows its input, unless `--quality` is given.
_MOST_GROWTH = 2.5


def request_of(batch: Batch, variant: Variant, weaker: Sequence[Layer] = (), *, with_coils: bool = False) -> Request:
    """Return what is asked for. A `weaker` layer is one that the input brings."""
    # The variant takes the place of the list that it is from, and so gives way where that would.
    layers = [Layer(source, variant.within(values)) for source, values in batch.layers]
    return Request.of(
        cast(Task, "deblur" if batch.command == "merge" else batch.command),
        [*layers, *weaker],
        comparing=bool(variant.solver),
        with_coils=with_coils,
    )


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    batch = job.batch
    assert job.output
    progress("reading", 0)
    picture, record = _read_input(job, outcome)
    check_output(job.output, batch.overwrite)
    missing = read_mask_for(batch, picture, outcome) if batch.mask else record.missing if record else None
    size = picture.pixels.shape[1:3]
    picture, record = pictures.cropped(picture, batch.crop), pictures.cropped_record(record, batch.crop)
    check_writable(picture, job.output, batch.depth)
    check_nothing_is_lost(job, picture)
    meanings.check_not_mosaic(picture)
    picture, missing, hidden, notices = meanings.gaps(picture, pictures.cropped_mask(missing, batch.crop), batch)
    outcome.notices += notices + pictures.range_hints(batch, picture, record, "mu", "epsilon", "noise")
    request = request_of(batch, job.variant, layers_of(picture, record, pictures.given(batch, "data_range")))
    reference = reference_of(job, outcome, picture, record, request.data_range)
    region, request = request.blur_from, within_crop(request, batch.crop, size)
    can_copy = can_be_copied(job, picture)
    if job.variant.solver:
        _warm_up(picture, request)
    short_lived = not job.variant.solver  # or the quicker solvers would race without the compiled loops
    if short_lived:
        load_ahead(likely_networks(request, picture.pixels.shape))
    is_deepened = pictures.deepens(picture, batch.depth)
    source = InMemory(
        picture.pixels,
        request,
        stack=picture.stack,
        declared=picture.declared,
        missing=missing,
        hidden=hidden,
        as_float=is_deepened,
    )
    negligible = NEGLIGIBLE_IF_LOSSY if can_copy and picture.metadata.format == "JPEG" else NEGLIGIBLE
    with watching(batch, reference, progress) as watch:
        result = restore(source, watch, short_lived=short_lived, negligible=0.0 if is_deepened else negligible)
    del source
    result = replace(result, settings=result.settings | {"blur_from": region})
    is_copied = can_copy and result._effect is Effect.UNCHANGED
    if is_copied:
        outcome.notices = [notice for notice in outcome.notices if not isinstance(notice, Converted)]
    write = (lambda _: copy_input(job)) if is_copied else None
    write_result(job, outcome, picture, result, reference, request.data_range or picture.white, progress, write)


def _read_input(job: Job, outcome: Outcome) -> tuple[Picture, Record | None]:
    """Decoders leave the interpreter free, so the compiled loops that `auto` needs load while a large file is read."""
    is_large = os.path.isfile(job.source) and os.path.getsize(job.source) > _LARGE_FILE
    if not is_large or request_of(job.batch, job.variant).is_named:
        return pictures.read_input(job, outcome)
    steps: list[Callable[[], Any]] = [partial(pictures.read_input, job, outcome), _load_compiled_loops]
    picture, record = map_threads(lambda step: step(), steps)[0]
    return picture, record


def _load_compiled_loops() -> None:
    with compiled():
        rfft2(np.zeros((fast_size(1),) * 2, np.float32))


@contextmanager
def watching(batch: Batch, reference: Reference | None, progress: Progress) -> Iterator[Watch]:
    """Yield a watch that also stops any threads still solving once the block is left, as after Ctrl-C."""
    left = threading.Event()

    def report(stage: str, share: float) -> None:
        if left.is_set():
            raise KeyboardInterrupt
        progress(stage, share)

    try:
        if batch.trace and reference:
            yield Watch(report, True, reference.pixels, reference.white, examine=batch.examine)
        else:
            yield Watch(report, batch.trace, examine=batch.examine)
    finally:
        left.set()


def write_result(
    job: Job,
    outcome: Outcome,
    picture: Picture,
    result: Result,
    reference: Reference | None,
    white: float,
    progress: Progress,
    write: Callable[[Picture], list[str]] | None = None,
) -> None:
    """Measure a result, write it, and put what happened into the outcome. `write` stands in for the usual encoders."""
    batch = job.batch
    assert job.output
    note_result(outcome, result, batch, picture.stack.imaging.voxel)
    scored = reference.against(result.image, white) if reference else None
    if reference and scored:
        progress("measuring", 0)
        outcome.before, outcome.after = reference.against(picture.pixels, white).metrics(), scored.metrics()
    if batch.preview:
        from tvcli.reports.previews import blur_map_preview, previews

        pair = Comparison(picture.pixels, result.image, white, white)
        kernel = Kernel.of(result.kernel)
        outcome.pictures = previews(
            pair,
            batch.preview,
            pictures.transparent(picture),
            scored,
            kernel,
            picture.stack,
            is_compared=bool(job.variant.settings),
        )
        if result._blur_map is not None:
            outcome.pictures |= blur_map_preview(result._blur_map)
    if result._residual is not None and batch.trace:
        from tvcli.reports.previews import residual_preview

        outcome.residual = residual_preview(result._residual)
    progress("writing", 0)
    restored = pictures.for_writing(picture, result.image, batch, white)
    metadata = replace(restored.metadata, provenance=provenance(batch.command, result))
    if metadata.format == "JPEG" and not job.slices:
        metadata = replace(metadata, most_bytes=_MOST_GROWTH * os.path.getsize(job.source))
    restored = replace(restored, metadata=metadata)
    outcome.notices += write(restored) if write else write_picture(restored, job.output, batch.depth, batch.overwrite)


def note_result(outcome: Outcome, result: Result, batch: Batch, voxel: Voxel | None) -> None:
    """Put what a restoration found and did into the outcome."""
    outcome.summary, outcome.settings, outcome.sources = result.summary, result.settings, result.sources
    outcome.iterations, outcome.converged, outcome.seconds = result.iterations, result.converged, dict(result.seconds)
    outcome.account, outcome.check = result._account, result.check
    outcome.frames = result.frames
    outcome.effect, outcome.change = result._effect.value, result._change
    if result.check and voxel:
        outcome.check = result.check | {"pixel_um": voxel.x}
    outcome.history = result.history if batch.trace else []
    outcome.notices += result.notices


def _warm_up(picture: Picture, request: Request) -> None:
    """Load a solver's compiled loops on a corner of the picture, so that its clock does not count that."""
    blur = request.blur
    if not isinstance(blur, Blur) or blur.kernel.is_volume:
        blur = parse_blur("A(3)")
    with suppress(TvrestoreError):  # the real run reports it
        brief = replace(request, task="deblur", blur=blur, blur_from=None, dark=None, flat=None, max_iter=2)
        restore(InMemory(picture.pixels[:1, :_WARM_UP_SIDE, :_WARM_UP_SIDE], brief))


def within_crop(request: Request, crop: tuple[int, ...] | None, size: Shape) -> Request:
    """Users read regions off the whole picture, which has this size, and give frames of all of it."""
    if not crop:
        return request
    x, y, columns, rows = crop
    window = (slice(y, y + rows), slice(x, x + columns))
    if isinstance(request.dark, Frame):
        request = replace(request, dark=request.dark.within(size, window))
    if request.flat is not None:
        request = replace(request, flat=request.flat.within(size, window))
    if not request.blur_from:
        return request
    left, top, width, height = request.blur_from
    if left < x or top < y or left + width > x + columns or top + height > y + rows:
        raise SettingError("--blur-from is not inside --crop; both count from the whole picture's top left corner")
    return replace(request, blur_from=(left - x, top - y, width, height))


def layers_of(picture: Picture, record: Record | None, data_range: float | None) -> list[Layer]:
    """Return the settings that the input brings with it."""
    declared = [Layer("default", {"data_range": picture.metadata.white})] if picture.metadata.white else []
    if record is None:
        return declared
    if data_range not in (None, record.data_range or picture.white):
        record = replace(record, noise=None)  # whose levels are relative to another white
    return [record.layer(), *declared]


def read_mask_for(batch: Batch, picture: Picture, outcome: Outcome) -> Mask:
    """Return the pixels that `--mask` marks as missing."""
    assert batch.mask
    marks = read_mask(batch.mask, batch.max_pixels, picture.metadata.row_order)
    check_mask_size(marks.levels, picture.pixels, marks.name)
    missing, notices = marks.missing_in(picture.pixels)
    outcome.notices += notices
    return missing
