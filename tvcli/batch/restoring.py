"""The work of `deblur`, `denoise` and `inpaint` on one file."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

from tvcli.batch import pictures
from tvcli.batch.jobs import Job, Order, Progress
from tvcli.batch.pictures import Reference
from tvcli.core.arrays import Mask
from tvcli.errors import InputError
from tvcli.files.atomic import check_free
from tvcli.files.images import Picture, check_writable, write_picture
from tvcli.files.masks import read_mask
from tvcli.files.records import Record
from tvcli.options import Layer
from tvcli.reports.outcome import Outcome
from tvcli.restore.request import Request, Task
from tvcli.restore.result import Result, Watch


def request_of(order: Order, solver: str | None = None, weaker: Sequence[Layer] = ()) -> Request:
    """Return what is asked for. `solver` is one of several that are compared."""
    layers = [*([Layer("given", {"solver": solver})] if solver else []), *order.layers, *weaker]
    return Request.of(cast(Task, order.command), layers, comparing=solver is not None)


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    from tvcli.restore.run import restore

    order = job.order
    assert job.output
    progress("reading", 0)
    picture, record = pictures.read_input(job, outcome)
    check_free(job.output, order.overwrite)
    missing = _read_mask(order, picture) if order.mask else record.missing if record else None
    picture, record = pictures.cropped(picture, order.crop), pictures.cropped_record(record, order.crop)
    check_writable(picture, job.output, order.depth)
    declared = [Layer("default", {"data_range": picture.metadata.white})] if picture.metadata.white else []
    request = request_of(order, job.solver, [record.layer(), *declared] if record else declared)
    reference = _reference(job, outcome, picture, record, request.data_range)
    with watching(order, reference, progress) as watch:
        result = restore(
            picture.pixels,
            request,
            missing=pictures.cropped_mask(missing, order.crop),
            hidden=pictures.transparent(picture),
            as_float=pictures.deepens(picture, order.depth),
            short_lived=True,
            watch=watch,
        )
    finish(job, outcome, picture, result, reference, request.data_range or picture.white, progress)


@contextmanager
def watching(order: Order, reference: Reference | None, progress: Progress) -> Iterator[Watch]:
    """Yield a watch that also stops any threads still solving once the block is left, as after Ctrl-C."""
    left = threading.Event()

    def report(stage: str, share: float) -> None:
        if left.is_set():
            raise KeyboardInterrupt
        progress(stage, share)

    try:
        if order.trace and reference:
            yield Watch(report, True, reference.pixels, reference.white)
        else:
            yield Watch(report, order.trace)
    finally:
        left.set()


def finish(
    job: Job,
    outcome: Outcome,
    picture: Picture,
    result: Result,
    reference: Reference | None,
    white: float,
    progress: Progress,
) -> None:
    """Measure a result, write it, and put what happened into the outcome."""
    order = job.order
    assert job.output
    outcome.summary, outcome.settings, outcome.sources = result.summary, result.settings, result.sources
    outcome.iterations, outcome.converged, outcome.seconds = result.iterations, result.converged, dict(result.seconds)
    outcome.history = result.history if order.trace else []
    outcome.notices += result.notices
    if reference:
        progress("measuring", 0)
        outcome.before = reference.against(picture.pixels, white).metrics()
        outcome.after = reference.against(result.image, white).metrics()
    progress("writing", 0)
    restored = pictures.for_writing(picture, result.image, order.depth, white)
    outcome.notices += write_picture(restored, job.output, order.depth, order.overwrite)


def _read_mask(order: Order, picture: Picture) -> Mask:
    assert order.mask
    mask = read_mask(order.mask, order.max_pixels)
    if mask.shape != picture.pixels.shape[1:3]:
        raise InputError(
            "it is {1} x {0} and the mask {path} is {3} x {2}; give a mask of the same size".format(
                *picture.pixels.shape[1:3], *mask.shape, path=order.mask
            )
        )
    return mask


def _reference(
    job: Job, outcome: Outcome, picture: Picture, record: Record | None, data_range: float | None
) -> Reference | None:
    if job.reference:
        truth = pictures.read_reference(job.reference, job.order, picture)
        return Reference.beside(truth, job.reference, picture, data_range)
    if not (record and record.original):
        return None
    try:
        truth = pictures.read_original(record.original, job.order.max_pixels)
        reference = Reference.beside(truth, record.original.path, picture, data_range)
    except InputError as error:
        outcome.notices.append(f"no metrics: {error}")
        return None
    outcome.reference = str(record.original.path)
    return reference
