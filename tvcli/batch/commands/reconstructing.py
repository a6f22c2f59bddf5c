"""The work of `reconstruct` on one file."""

from dataclasses import replace

import numpy as np

from tvcli.batch.commands import pictures
from tvcli.batch.commands.restoring import request_of, watching, write_result
from tvcli.batch.commands.truth import reference_of
from tvcli.batch.jobs import Job, Progress
from tvcli.batch.outputs import check_output
from tvcli.files.images import Picture, check_writable
from tvcli.files.kspace import read_kspace
from tvcli.files.records import read_record
from tvcli.reports.outcome import Outcome
from tvcli.restore.pipeline import reconstruct

# Other people's data whose peak is in this range is taken to have white at 1.
_UNIT_PEAKS = (0.5, 1.2)


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    assert job.output
    progress("reading", 0)
    kspace = read_kspace(job.source, job.batch.mask, job.batch.max_pixels, job.batch.origin)
    check_output(job.output, job.batch.overwrite)
    # A mask or another origin changes the samples, so the record would pass for stale.
    is_changed = job.batch.mask or kspace.origin == "middle"
    whole = read_kspace(job.source) if is_changed and kspace.sigma is not None else kspace
    record, notices = read_record(job.source, whole.samples[None, ..., None])
    outcome.notices += [*kspace.notices, *notices]
    zero_filled = Picture.from_array(np.abs(np.fft.ifft2(kspace.samples, norm="ortho")).astype(np.float32))
    batch = replace(job.batch, depth=job.batch.depth or pictures.finest_depth(zero_filled, job.output))
    check_writable(zero_filled, job.output, batch.depth)
    request = request_of(batch, job.solver)
    reference = reference_of(job, outcome, zero_filled, record, request.data_range)
    with watching(batch, reference, progress) as watch:
        result = reconstruct(
            kspace.samples, kspace.sampled, request, real=kspace.is_real, sigma=kspace.sigma, watch=watch
        )
    white, peak = request.data_range or 1.0, float(result.image.max())
    is_unscaled = request.data_range is None and kspace.sigma is None and not _UNIT_PEAKS[0] <= peak <= _UNIT_PEAKS[1]
    if is_unscaled and batch.depth not in ("float", "counts") and not reference and peak > 0:
        white = peak
    write_result(replace(job, batch=batch), outcome, zero_filled, result, reference, white, progress)
