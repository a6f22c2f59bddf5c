"""The work of `merge` on the frames of one scene."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from tvcli.batch.commands import meanings, pictures
from tvcli.batch.commands.replacing import is_in_place, refuse
from tvcli.batch.commands.restoring import layers_of, request_of, watching, within_crop, write_result
from tvcli.batch.commands.truth import reference_of
from tvcli.batch.jobs import Batch, Job, Progress
from tvcli.batch.outputs import check_output
from tvcli.core.image import StoredImage
from tvcli.errors import InputError
from tvcli.files.images import Picture, check_writable, suffix_of
from tvcli.files.images.formats import BY_SUFFIX
from tvcli.files.images.slices import natural_key
from tvcli.reports.outcome import Outcome
from tvcli.restore.merging.frames import Frame
from tvcli.restore.merging.merge import merge


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    batch, paths = job.batch, sorted(job.slices, key=natural_key)
    assert job.output
    progress("reading", 0)
    check_output(job.output, batch.overwrite)
    if is_in_place(job):
        refuse("a frame")
    whole = _loaded(paths[0], batch)
    outcome.notices += whole.notices
    if len(paths) > 1:
        frames = [Frame(str(path), partial(_only_frame, path, batch)) for path in paths]
    elif whole.stack.channels > 1:
        raise InputError("its planes are channels; give a file for each frame, or --axes TYX if they are frames")
    else:
        frames = [Frame(f"frame {at + 1}", partial(_frame, whole, at, batch)) for at in range(len(whole.pixels))]
    picture = pictures.cropped(whole.plane(0), batch.crop)
    if (
        batch.depth is None
        and BY_SUFFIX[suffix_of(job.output).lower()].name == "FITS"
        and pictures.deepens(picture, "counts")
    ):
        # A stack's noise is often under one count, so rounding would undo much of it.
        batch = replace(batch, depth="counts")
    check_writable(picture, job.output, batch.depth)
    job = replace(job, batch=batch)
    request = request_of(batch, job.variant, layers_of(picture, None, None))
    request = within_crop(request, batch.crop, whole.pixels.shape[1:3])
    reference = reference_of(job, outcome, picture, None, request.data_range)
    with watching(batch, reference, progress) as watch:
        is_deepened = pictures.deepens(picture, batch.depth)
        result = merge(frames, request, replace(watch, reference=None), declared=picture.declared, as_float=is_deepened)
    write_result(job, outcome, picture, result, reference, request.data_range or picture.white, progress)


def _loaded(path: Path, batch: Batch) -> Picture:
    picture = pictures.as_told(pictures.load(path, batch.max_pixels, batch.series), batch)
    meanings.check_not_mosaic(picture)
    return picture


def _only_frame(path: Path, batch: Batch) -> StoredImage:
    picture = _loaded(path, batch)
    if len(picture.pixels) > 1:
        raise InputError(f"{path} holds {len(picture.pixels)} planes; give files of one frame each, or one file of all")
    return _frame(picture, 0, batch)


def _frame(picture: Picture, index: int, batch: Batch) -> StoredImage:
    picture, _, hidden, _ = meanings.gaps(pictures.cropped(picture.plane(index), batch.crop), None, batch)
    return StoredImage(picture.pixels[0], hidden=None if hidden is None else hidden[0])
