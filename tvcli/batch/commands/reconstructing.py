"""The work of `reconstruct` on one file."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.batch.commands import pictures, replacing
from tvcli.batch.commands.restoring import request_of, watching, write_result
from tvcli.batch.commands.truth import reference_of
from tvcli.batch.jobs import Job, Progress
from tvcli.batch.outputs import check_output
from tvcli.core.kspace import KSpace
from tvcli.files.images import Picture, check_writable
from tvcli.files.kspace import bart, read_kspace
from tvcli.files.records import read_record, record_path
from tvcli.reports.outcome import Outcome
from tvcli.restore.reconstruction import reconstruct

# Other people's data whose peak is in this range is taken to have white at 1.
_UNIT_PEAKS = (0.5, 1.2)


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    batch = job.batch
    assert job.output
    progress("reading", 0)
    read = partial(read_kspace, job.source, max_pixels=batch.max_pixels)
    kspace = read(mask=batch.mask, maps=batch.maps, origin=batch.origin, axes=batch.axes)
    check_output(job.output, batch.overwrite)
    if replacing.is_in_place(job):
        replacing.refuse("the k-space")
    # These options change the samples, so the record would pass for stale.
    is_changed = batch.mask or batch.axes or batch.origin != "auto"
    whole = read() if is_changed and record_path(job.source).exists() else kspace
    record, notices = read_record(job.source, whole.planes())
    outcome.notices += [*kspace.notices, *notices]
    zero_filled = _zero_filled(kspace)
    if bart.is_bart(job.output):
        batch = replace(batch, depth="float")
    else:
        batch = replace(batch, depth=batch.depth or pictures.finest_depth(zero_filled, job.output))
        check_writable(zero_filled, job.output, batch.depth)
    request = request_of(batch, job.variant, with_coils=kspace.has_sensitivities)
    reference = reference_of(job, outcome, zero_filled, record, request.data_range)
    with watching(batch, reference, progress) as watch:
        result = reconstruct(kspace, request, watch)
    white, peak = request.data_range or 1.0, float(result.image.max())
    is_unscaled = request.data_range is None and kspace.sigma is None and not _UNIT_PEAKS[0] <= peak <= _UNIT_PEAKS[1]
    if is_unscaled and batch.depth not in ("float", "counts") and not reference and peak > 0:
        white = peak
    write = partial(_write_for_bart, job, kspace) if bart.is_bart(job.output) else None
    write_result(replace(job, batch=batch), outcome, zero_filled, result, reference, white, progress, write)


def _zero_filled(kspace: KSpace) -> Picture:
    """Return the plain reconstruction, which stands for the input in reports and gives the output its axes."""
    planes, stack = kspace.zero_filled().astype(np.float32)[..., None], kspace.stack
    if len(planes) == 1:
        return Picture.from_samples(planes, axes="YX", imaging=stack.imaging)
    axes, lengths = stack.axes.lstrip("Q"), stack.lengths
    if unnamed := len(stack.axes) - len(axes):
        # NIfTI and OME-Zarr have no unnamed axes, so echoes, sets and the like share one that is free.
        axes, lengths = ("C" if "T" in axes else "T") + axes, (math.prod(lengths[:unnamed]), *lengths[unnamed:])
    return Picture.from_samples(planes, axes=axes + "YX", stack=lengths, imaging=stack.imaging)


def _write_for_bart(job: Job, kspace: KSpace, picture: Picture) -> list[str]:
    """Write the images in the dimensions of their k-space, if that was BART's too."""
    assert job.output
    images, dimensions = picture.pixels[..., 0], kspace.bart_axes or (bart.SLICE, 0, 1)
    if kspace.bart_axes:
        images = images.reshape(*kspace.stack.lengths, *kspace.size)
    bart.write_cfl(job.output, images, dimensions, picture.metadata.provenance, job.batch.overwrite)
    return []
