"""The work of `compare` on one file."""

from tvcli.batch.commands import meanings, pictures
from tvcli.batch.commands.truth import read_reference
from tvcli.batch.jobs import Job, Progress
from tvcli.batch.memory import check_input_fits
from tvcli.reports.outcome import Outcome


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    batch = job.batch
    assert job.reference
    progress("reading", 0)
    check_input_fits(job)
    picture = pictures.as_told(pictures.load_to_compare(job.source, batch), batch)
    outcome.notices += picture.notices
    picture = pictures.cropped(picture, batch.crop)
    data_range = pictures.given(batch, "data_range")
    outcome.notices += [] if data_range else meanings.range_hints(picture)
    reference = read_reference(job.reference, batch, picture, data_range, outcome)
    progress("measuring", 0)
    both = reference.against(picture.pixels, data_range or picture.white)
    outcome.after = both.metrics()
    if batch.preview:
        from tvcli.reports.previews import previews

        outcome.pictures = previews(both, batch.preview, pictures.transparent(picture), both)
