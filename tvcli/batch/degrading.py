"""The work of `degrade` on one file."""

import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.batch import pictures
from tvcli.batch.jobs import Job, Order, Progress
from tvcli.core import kernels
from tvcli.core.specs import Blur
from tvcli.files.atomic import check_free, written
from tvcli.files.images import Picture, check_writable, read_picture, write_picture
from tvcli.files.images.conversion import Conversion
from tvcli.files.records import Original, Record, checksum, record_path, record_text
from tvcli.options import DEGRADING, Layer, merged
from tvcli.reports.outcome import Outcome
from tvcli.restore.degrade import Damage, degrade


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    order = job.order
    assert job.output
    progress("reading", 0)
    picture, earlier = pictures.read_input(job, outcome)
    check_free(job.output, order.overwrite)
    white = pictures.given(order, "data_range") or (earlier and earlier.data_range) or picture.white
    damage = Damage.of([*order.layers, Layer("default", {"data_range": white})])
    outcome.notices += damage.blur.notices
    record, whole = pictures.cropped_record(earlier, order.crop), picture
    picture = pictures.cropped(picture, order.crop)
    check_writable(picture, job.output, order.depth)
    pixels = picture.pixels
    if not damage.is_harmless:
        progress("degrading", 0)
        degraded = degrade(pixels, damage, as_float=pictures.deepens(picture, order.depth))
        outcome.notices += degraded.notices
        # What was not asked for is not known: the photograph may have had blur or noise of its own.
        step = Record(
            damage.blur if pictures.given(order, "blur") else None,
            degraded.noise if pictures.given(order, "noise") else None,
            damage.boundary,
            damage.seed,
            degraded.missing,
            None,
            Original(job.source, checksum(whole.pixels), order.crop),
        )
        pixels, record = degraded.pixels, chained(record, step) if record else step
        describe(outcome, order, replace(damage, noise=degraded.noise))
    progress("writing", 0)
    outcome.notices += _write(
        pictures.for_writing(picture, pixels, order.depth, white), job.output, order, record, white
    )


def describe(outcome: Outcome, order: Order, damage: Damage) -> None:
    """Put the settings that had an effect into the outcome."""
    values, outcome.sources = merged(order.layers, DEGRADING)
    blurred = damage.blur.kernel.size > 1
    outcome.settings = values | {
        "blur": damage.blur.name if blurred else None,
        "noise": values["noise"] and str(damage.noise),
        "boundary": damage.boundary if blurred else None,
        "seed": damage.seed if values["noise"] or damage.missing else None,
    }


def chained(first: Record, second: Record) -> Record:
    """Return the record of one degradation after another, claiming only what is still known."""
    blurs = [record for record in (first, second) if record.blur and record.blur.kernel.size > 1]
    if second in blurs and first.missing is not None:
        return second  # blurred holes are no longer holes, so the first original is out of reach
    # Noise that was blurred, or that has more on top of it, is no longer what its spec says.
    noise = second.noise if first.noise is None else None if second.noise or second in blurs else first.noise
    holes = [record.missing for record in (first, second) if record.missing is not None]
    return replace(
        second,
        blur=_both(first.blur, second.blur) if first.blur and second.blur else first.blur or second.blur,
        noise=noise,
        boundary="periodic" if {record.boundary for record in blurs or [second]} == {"periodic"} else "reflect",
        missing=np.logical_or.reduce(holes) if holes else None,
        original=first.original,
    )


def _both(first: Blur, second: Blur) -> Blur | None:
    if first.kernel.size == 1 or second.kernel.size == 1:
        return second if first.kernel.size == 1 else first
    if first.kernel.ndim > 2 or second.kernel.ndim > 2:
        return None
    from scipy.signal import convolve

    odd = (kernels.centred_in(k, k.shape[0] | 1, k.shape[1] | 1) for k in (first.kernel, second.kernel))
    return Blur(convolve(*odd), f"{first.name} then {second.name}")


def _write(picture: Picture, output: Path, order: Order, record: Record | None, white: float) -> list[str]:
    if record is None:
        notices = write_picture(picture, output, order.depth, order.overwrite)
        with suppress(OSError):
            record_path(output).unlink()
        return notices
    if record.original and os.path.realpath(record.original.path) == os.path.realpath(output):
        record = replace(record, original=None)
    # A record has no worth without its image, so one that is left over may be replaced.
    with written(record_path(output), overwrite=True) as temporary:
        notices = write_picture(picture, output, order.depth, order.overwrite)
        seen = read_picture(output, math.inf)
        rescaled = any(notice.startswith(Conversion.RESCALED) for notice in notices)
        record = replace(record, data_range=None if rescaled or white == seen.white else white)
        temporary.write_text(record_text(record, output, seen.pixels), "ascii")
    return notices
