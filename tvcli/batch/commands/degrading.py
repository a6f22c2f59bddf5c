"""The work of `degrade` on one file."""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.batch.commands import meanings, pictures
from tvcli.batch.commands.chaining import chained
from tvcli.batch.commands.replacing import check_nothing_is_lost, is_in_place
from tvcli.batch.jobs import Batch, Job, Progress
from tvcli.batch.outputs import check_output
from tvcli.batch.phantoms import phantom_size
from tvcli.core.arrays import Array
from tvcli.core.specs import Noise
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.images import Picture, check_writable, read_picture, suffix_of, write_picture
from tvcli.files.images.conversion import Conversion
from tvcli.files.kspace import bart, read_kspace, write_kspace
from tvcli.files.records import Original, Record, checksum, record_path, write_record
from tvcli.files.stores import is_store_name, workshop
from tvcli.options import DEGRADING, Layer, merged
from tvcli.reports.outcome import Outcome
from tvcli.restore.masked import bridged
from tvcli.simulate.degrade import Degradation, degrade


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    batch, output = job.batch, job.output
    assert output
    progress("reading", 0)
    stored = pictures.load_input(job)
    whole, earlier = pictures.interpreted(stored, job, outcome)
    check_output(output, batch.overwrite)
    if whole.encoding.rules_out_curve(pictures.given(batch, "light") or "auto"):
        batch = replace(batch, layers=[Layer("default", {"light": "stored"}), *batch.layers])
    outcome.notices += pictures.range_hints(batch, whole, earlier, "noise")
    white = pictures.given(batch, "data_range") or (earlier and earlier.data_range) or whole.white
    degradation = Degradation.of([*batch.layers, Layer("default", {"data_range": white})])
    picture, record = pictures.cropped(whole, batch.crop), pictures.cropped_record(earlier, batch.crop)
    degradation = replace(degradation, blur=degradation.blur.in_order(picture.metadata.row_order))
    degradation, stack = degradation.fitted_to(picture.pixels, picture.stack)
    outcome.notices += degradation.blur.notices
    original = None
    if not (degradation.is_harmless or job.is_piped or job.slices or is_in_place(job)):
        original = Original(job.source, checksum(stored.pixels), white, batch.crop)
    progress("degrading", 0)
    if degradation.gives_kspace:
        noise = _write_kspace(picture.pixels, degradation, original, output, batch.overwrite)
        _describe(outcome, batch, degradation, noise)
        return
    if phantom_size(job.source):
        batch = replace(batch, depth=batch.depth or pictures.finest_depth(picture, output))
    check_writable(picture, output, batch.depth)
    check_nothing_is_lost(job, picture)
    pixels = picture.pixels
    if not degradation.is_harmless:
        if not degradation.blur.kernel.is_identity:
            meanings.check_not_mosaic(picture)
        void = picture.void()
        pixels = pixels if void is None else bridged(pixels, np.broadcast_to(void[..., None], pixels.shape))
        degraded = degrade(pixels, degradation, stack, as_float=pictures.deepens(picture, batch.depth))
        if void is not None:
            degraded.pixels[void] = picture.pixels[void]
        outcome.notices += degraded.notices
        # What was not asked for is not known: the photograph may have blur or noise of its own.
        blur = degradation.blur if pictures.given(batch, "blur") and not degradation.blur.channels else None
        added = degraded.noise if pictures.given(batch, "noise") else None
        step = Record(blur, added, degradation.boundary, degradation.seed, degraded.missing, None, original)
        pixels, record = degraded.pixels, chained(record, step) if record else step
        _describe(outcome, batch, degradation, degraded.noise)
    progress("writing", 0)
    picture = pictures.for_writing(picture, pixels, batch, white)
    outcome.notices += _write_image(picture, white, record, output, batch)


def _describe(outcome: Outcome, batch: Batch, degradation: Degradation, noise: Noise) -> None:
    """Put the settings that had an effect into the outcome."""
    values, outcome.sources = merged(batch.layers, DEGRADING)
    blurred = not degradation.blur.kernel.is_identity
    outcome.settings = values | {
        "blur": values["blur"] and degradation.blur.name,
        "noise": values["noise"] and str(noise),
        "boundary": degradation.boundary if blurred else None,
        "light": degradation.blur.light if blurred else None,
        "seed": degradation.seed if values["noise"] or degradation.missing or degradation.acceleration else None,
    }


def _write_image(picture: Picture, white: float, record: Record | None, output: Path, batch: Batch) -> list[str]:
    if record is None:
        notices = write_picture(picture, output, batch.depth, batch.overwrite)
        with suppress(OSError):
            record_path(output).unlink()
        return notices
    with _staged(output, batch.overwrite) as staged:
        notices = write_picture(picture, staged, batch.depth, overwrite=True)
        seen = read_picture(staged, math.inf)
        rescaled = any(notice.startswith(Conversion.RESCALED) for notice in notices)
        if Conversion.ENCODED in notices:  # the noise and the original are in other values now
            record = replace(record, blur=record.blur and replace(record.blur, linear=True), noise=None, original=None)
        write_record(
            replace(record, data_range=None if rescaled or white == seen.white else white), output, seen.pixels
        )
    return notices


def _write_kspace(
    pixels: Array, degradation: Degradation, original: Original | None, output: Path, overwrite: bool
) -> Noise:
    from tvcli.simulate.kspace import sample_kspace

    kspace = sample_kspace(pixels, degradation)
    noise = Noise(sigma=kspace.sigma or 0.0)
    record = Record(None, noise, "periodic", degradation.seed, None, None, original)
    # BART's two files cannot be staged under one name.
    with nullcontext(output) if bart.is_bart(output) else _staged(output, overwrite) as staged:
        write_kspace(staged, kspace, overwrite or staged != output)
        write_record(record, output, read_kspace(staged).planes())
    return noise


@contextmanager
def _staged(output: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name in the output's format, to write and read back, so that no output lacks its record."""
    if is_store_name(output):
        with workshop(output, overwrite) as (temporary, _):
            yield (staged := temporary.with_suffix(output.suffix))
            staged.rename(temporary)
        return
    with written(output, overwrite) as temporary:
        staged = temporary.with_name(temporary.name + suffix_of(output))
        try:
            yield staged
            shutil.copyfile(staged, temporary)  # a rename would drop the lock against other runs
        except InputError as error:
            raise InputError(str(error).replace(str(staged), str(output))) from None
        finally:
            staged.unlink(missing_ok=True)
