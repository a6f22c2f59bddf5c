"""The one rule for working in place: an output replaces its input only if it keeps all that the input held."""

import filecmp
import os
import sys
from typing import NoReturn

from tvcli.batch.jobs import Job
from tvcli.batch.places import Places
from tvcli.errors import InputError, counted
from tvcli.files.images import Picture, losses_of, probe
from tvcli.files.images.series import NoSuchSeriesError


def check_nothing_is_lost(job: Job, picture: Picture) -> None:
    """Refuse to write this picture over its input if anything but thumbnails would go with the old file."""
    assert job.output
    if is_in_place(job) and (lost := _other_images(job) + losses_of(picture, job.output, job.batch.depth)):
        refuse("; ".join(lost))


def is_in_place(job: Job) -> bool:
    assert job.output
    if job.is_piped:  # as in `- -o a.tif < a.tif`
        return os.path.isfile(job.output) and filecmp.cmp(job.source, job.output, shallow=False)
    return job.output in Places(job.inputs)


def refuse(lost: str) -> NoReturn:
    raise InputError(f"it is not replaced, as something would be lost: {lost}. Give another -o")


def _other_images(job: Job) -> list[str]:
    try:
        probe(job.inputs[0], series=sys.maxsize)
    except NoSuchSeriesError as error:
        if error.count > 1:
            return [f"its {counted(error.count - 1, 'other image')}"]
    return []
