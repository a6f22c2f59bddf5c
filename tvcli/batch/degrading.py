"""The work of `degrade` on one file."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from tvcli.batch import pictures
from tvcli.batch.chaining import chained
from tvcli.batch.jobs import Job, Order, Progress
from tvcli.batch.outputs import check_output
from tvcli.batch.phantoms import phantom_size
from tvcli.core.arrays import Array
from tvcli.core.specs import Noise
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.images import Picture, check_writable, read_picture, write_picture
from tvcli.files.images.conversion import Conversion
from tvcli.files.kspace import read_kspace, write_kspace
from tvcli.files.records import Original, Record, checksum, record_path, write_record
from tvcli.options import DEGRADING, Layer, merged
from tvcli.reports.outcome import Outcome
from tvcli.restore.degrade import Damage, degrade


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    order, output = job.order, job.output
    assert output
    progress("reading", 0)
    whole, earlier = pictures.read_input(job, outcome)
    check_output(output, order.overwrite)
    white = pictures.given(order, "data_range") or (earlier and earlier.data_range) or whole.white
    damage = Damage.of([*order.layers, Layer("default", {"data_range": white})])
    outcome.notices += damage.blur.notices
    picture, record = pictures.cropped(whole, order.crop), pictures.cropped_record(earlier, order.crop)
    original = None
    if not damage.is_harmless and os.path.realpath(job.source) != os.path.realpath(output):
        original = Original(job.source, checksum(whole.pixels), white, order.crop)
    progress("degrading", 0)
    if damage.radial_lines:
        _describe(outcome, order, damage, _write_kspace(picture.pixels, damage, original, output, order.overwrite))
        return
    if phantom_size(job.source):
        order = replace(order, depth=order.depth or pictures.finest_depth(picture, output))
    check_writable(picture, output, order.depth)
    pixels = picture.pixels
    if not damage.is_harmless:
        degraded = degrade(pixels, damage, as_float=pictures.deepens(picture, order.depth))
        outcome.notices += degraded.notices
        # What was not asked for is not known: the photograph may have blur or noise of its own.
        blur = damage.blur if pictures.given(order, "blur") else None
        noise = degraded.noise if pictures.given(order, "noise") else None
        step = Record(blur, noise, damage.boundary, damage.seed, degraded.missing, None, original)
        pixels, record = degraded.pixels, chained(record, step) if record else step
        _describe(outcome, order, damage, degraded.noise)
    progress("writing", 0)
    picture = pictures.for_writing(picture, pixels, order.depth, white)
    outcome.notices += _write_image(picture, white, record, output, order)


def _describe(outcome: Outcome, order: Order, damage: Damage, noise: Noise) -> None:
    """Put the settings that had an effect into the outcome."""
    values, outcome.sources = merged(order.layers, DEGRADING)
    blurred = damage.blur.kernel.size > 1
    outcome.settings = values | {
        "blur": values["blur"] and damage.blur.name,
        "noise": values["noise"] and str(noise),
        "boundary": damage.boundary if blurred else None,
        "seed": damage.seed if values["noise"] or damage.missing else None,
    }


def _write_image(picture: Picture, white: float, record: Record | None, output: Path, order: Order) -> list[str]:
    if record is None:
        notices = write_picture(picture, output, order.depth, order.overwrite)
        with suppress(OSError):
            record_path(output).unlink()
        return notices
    with _staged(output, order.overwrite) as staged:
        notices = write_picture(picture, staged, order.depth, overwrite=True)
        seen = read_picture(staged, math.inf)
        rescaled = any(notice.startswith(Conversion.RESCALED) for notice in notices)
        write_record(
            replace(record, data_range=None if rescaled or white == seen.white else white), output, seen.pixels
        )
    return notices


def _write_kspace(pixels: Array, damage: Damage, original: Original | None, output: Path, overwrite: bool) -> Noise:
    from tvcli.restore.radial import sample_radially

    kept = sample_radially(pixels, damage)
    record = Record(None, Noise(sigma=kept.sigma), "periodic", damage.seed, None, None, original)
    with _staged(output, overwrite) as staged:
        write_kspace(staged, kept.samples, kept.sampled, sigma=kept.sigma, is_real=True, overwrite=True)
        write_record(record, output, read_kspace(staged).samples[None, ..., None])
    return Noise(sigma=kept.sigma)


@contextmanager
def _staged(output: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name in the output's format, to write and read back, so that no output lacks its record."""
    with written(output, overwrite) as temporary:
        staged = temporary.with_name(temporary.name + output.suffix)
        try:
            yield staged
            staged.replace(temporary)
        except InputError as error:
            raise InputError(str(error).replace(str(staged), str(output))) from None
        finally:
            staged.unlink(missing_ok=True)
