"""The work of `compare` on one file."""

from tvcli.batch import pictures
from tvcli.batch.jobs import Job, Progress
from tvcli.batch.truth import read_reference
from tvcli.reports.outcome import Outcome


def work(job: Job, outcome: Outcome, progress: Progress) -> None:
    order = job.order
    assert job.reference
    progress("reading", 0)
    picture = pictures.load(job.source, order.max_pixels)
    outcome.notices += picture.notices
    picture = pictures.cropped(picture, order.crop)
    data_range = pictures.given(order, "data_range")
    reference = read_reference(job.reference, order, picture, data_range)
    progress("measuring", 0)
    both = reference.against(picture.pixels, data_range or picture.white)
    outcome.after = both.metrics()
    if order.preview:
        from tvcli.reports.previews import previews

        outcome.pictures = previews(both, order.preview, pictures.transparent(picture), both)
