"""An input with nothing to mend is copied, so that nothing is compressed again or left out."""

import os
import shutil

from tvcli.batch.commands import pictures
from tvcli.batch.jobs import Job
from tvcli.errors import Remark
from tvcli.files.atomic import written
from tvcli.files.images import Picture, suffix_of
from tvcli.files.images.formats import BY_SUFFIX


def can_be_copied(job: Job, picture: Picture) -> bool:
    """Tell whether the input's file would do as the output: all of it is used as it is, and no conversion is asked."""
    batch = job.batch
    assert job.output
    if job.slices or not os.path.isfile(job.source) or batch.series is not None:
        return False
    if batch.crop or batch.axes or batch.voxel or batch.mask or pictures.converts(picture, batch.depth):
        return False
    written_as = BY_SUFFIX[suffix_of(job.output).lower()]
    if batch.quality and written_as.can_hold("quality"):
        return False
    suffixes = {suffix_of(path).lower() for path in (job.source, job.output)}
    if len(suffixes) == 1 and not batch.format:  # even if the name belies the content
        return True
    # A name says more than the format if it has two parts, as `.ome.tif` and `.nii.gz` do.
    is_same_form = len(suffixes) == 1 or all(suffix.count(".") < 2 for suffix in suffixes)
    return is_same_form and written_as.name == picture.metadata.format


def copy_input(job: Job) -> list[str]:
    """Copy the input to the output, and return a notice of that."""
    assert job.output
    with written(job.output, job.batch.overwrite) as temporary:
        shutil.copyfile(job.source, temporary)
    return [Remark("the output is a copy of the input's file")]
