"""The work of `deblur`, `denoise` and `inpaint` on an image that goes from store to store, block by block."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from tvcli.batch.commands import pictures
from tvcli.batch.commands.provenance import provenance
from tvcli.batch.commands.replacing import check_nothing_is_lost
from tvcli.batch.commands.restoring import note_result, read_mask_for, request_of, watching, within_crop
from tvcli.batch.jobs import Batch, Job, Progress
from tvcli.core.arrays import Array
from tvcli.core.image import Window
from tvcli.core.kernels import Kernel
from tvcli.core.lazy import LazyImage
from tvcli.core.metrics import Comparison
from tvcli.errors import InputError
from tvcli.files.images import Picture, check_writable, conversion_of, open_lazily
from tvcli.files.images.formats import OME_ZARR
from tvcli.files.images.losses import left_out_of
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import check_region
from tvcli.files.stores import workshop
from tvcli.reports.outcome import Outcome
from tvcli.restore.change import NEGLIGIBLE
from tvcli.restore.in_store import Block, InStore, Receipt
from tvcli.restore.pipeline import restore
from tvcli.restore.result import Result

# Runs each call somewhere, and yields its number and what it returned, as it ends.
Mapper = Callable[[Job, Sequence[Callable[[], Receipt]]], Iterator[tuple[int, Receipt]]]

# In pixels: the side of the part of the middle slice that a report shows.
_SHOWN = 1024


def _input_of(job: Job) -> Opened:
    opened = open_lazily(job.source, job.batch.series)
    assert opened, "only formats that are read by windows are streamed"
    return opened


def _as_told(opened: Opened, batch: Batch) -> Opened:
    """Apply `--voxel` and `--crop`."""
    image, metadata = opened.image, opened.metadata
    if batch.voxel:
        metadata = _stand_in(opened).with_voxel(batch.voxel).metadata
    if batch.crop:
        check_region(batch.crop, image.size[1:])
        image, metadata = image.cropped(*batch.crop), replace(metadata, origin=(batch.crop[0], batch.crop[1]))
    return Opened(replace(image, imaging=metadata.imaging), metadata, opened.notices)


def work(job: Job, outcome: Outcome, progress: Progress, mapper: Mapper | None = None) -> None:
    """Restore the input's blocks, here or through a `mapper`, and join them in the output."""
    batch, whole = job.batch, _input_of(job)
    opened = _as_told(whole, batch)
    assert job.output
    if batch.axes:
        raise InputError("--axes does not apply to an image that is read by blocks; leave it out")
    stand_in, size = _stand_in(opened), whole.image.size[1:]
    check_writable(stand_in, job.output, batch.depth)
    check_nothing_is_lost(job, stand_in)
    outcome.notices += opened.notices
    if job.reference:
        outcome.notices.append("no metrics: the image is restored in blocks; give compare a --crop of it")
    missing = None
    if batch.mask:
        missing = pictures.cropped_mask(read_mask_for(batch, _middle_slice(whole.image), outcome), batch.crop)
    request = within_crop(request_of(batch, job.variant), batch.crop, size)
    white = request.data_range or stand_in.white

    def elsewhere(blocks: Sequence[Block]) -> Iterator[tuple[int, Receipt]]:
        assert mapper
        anywhere = replace(job, source=job.source.absolute())
        return mapper(anywhere, [partial(_solve, anywhere, block) for block in blocks])

    with workshop(job.output, batch.overwrite, resumes=batch.resumes) as (store, kept):
        is_deepened = pictures.deepens(stand_in, batch.depth)
        source = InStore(
            opened.image,
            request,
            kept.absolute(),
            missing=missing,
            as_float=is_deepened,
            solver=elsewhere if mapper else None,
        )
        with watching(batch, None, progress) as watch:
            result = restore(source, replace(watch, examine=False), negligible=0.0 if is_deepened else NEGLIGIBLE)
        restored = cast(LazyImage, result.image)
        note_result(outcome, result, batch, opened.metadata.imaging.voxel)
        if batch.preview:
            outcome.pictures = _previews(opened.image, restored, result, white, batch.preview)
        picture = pictures.for_writing(stand_in, stand_in.pixels, batch, white)
        conversion = conversion_of(picture, job.output, batch.depth)

        def converted(time: int, channel: int, window: Window) -> Array:
            return conversion.converted(restored.read(time, channel, window))

        from tvcli.files.images.codecs.science.ome_zarr import write_store

        write_store(
            store,
            replace(restored, dtype=conversion.dtype, read=converted),
            replace(picture.metadata, provenance=provenance(batch.command, result)),
            keeps_units=conversion.scale == 1,
            progress=partial(progress, "writing"),
        )
    outcome.notices += left_out_of(conversion, OME_ZARR)


def _solve(job: Job, block: Block) -> Receipt:
    return block.solve(_as_told(_input_of(job), job.batch).image)


def _stand_in(opened: Opened) -> Picture:
    """Return a picture with the image's metadata and its number of samples, which takes no memory."""
    pixels = np.broadcast_to(np.zeros((), opened.image.dtype), (*opened.header.shape[:3], 1))
    return Picture(pixels, None, opened.metadata)


def _middle_slice(image: LazyImage, side: int | None = None) -> Picture:
    """Return the first channel's, or its central part with this `side`."""
    depth, *size = image.size
    spans = [
        slice(max(length - (side or length), 0) // 2, min((length + (side or length)) // 2, length)) for length in size
    ]
    return Picture.from_array(image.read(0, 0, (slice(depth // 2, depth // 2 + 1), *spans))[0])


def _previews(before: LazyImage, after: LazyImage, result: Result, white: float, side: int) -> dict[str, object]:
    from tvcli.reports.previews import previews

    shown = (_middle_slice(image, _SHOWN).pixels for image in (before, after))
    return previews(Comparison(next(shown), next(shown), white, white), side, None, None, Kernel.of(result.kernel))
