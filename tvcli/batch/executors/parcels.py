"""A job's way to a cluster's worker and its outcome's way back, between any releases of Python."""

import io
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import tvcli
from tvcli.batch.jobs import Job, explained, perform
from tvcli.core.runtime.threads import limited_to


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Python 3.13 pickles a path under a module that earlier releases lack.
        return (_path, (str(value),)) if isinstance(value, PurePath) else NotImplemented


def _path(text: str) -> Path:
    return Path(text)


def packed(value: object) -> bytes:
    parcel = io.BytesIO()
    _Packer(parcel, protocol=5).dump(value)
    return parcel.getvalue()


@dataclass(frozen=True)
class Errand:
    """Unpickling this runs the job, or the `part` of it that is given.

    A worker that lacks tvrestore then fails the task, where otherwise it would die.
    """

    job: Job
    part: Callable[[], Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _perform, (packed((self.job, self.part)), tvcli.__version__, os.path.lexists(self.job.source))


def _perform(parcel: bytes, version: str, source_exists: bool) -> bytes:
    """Run on a worker. Return the packed outcome or the part's value, or the reason why there is none."""
    if version != tvcli.__version__:
        return packed(f"a worker has tvrestore {tvcli.__version__}; install {version} on every worker")
    job, part = pickle.loads(parcel)
    if source_exists and not os.path.lexists(job.source):
        return packed(f"a worker cannot see {job.source}; mount the files under the same path on every worker")
    if part is None:
        return packed(perform(job, threads=1))
    try:
        with limited_to(1):
            return packed(part())
    except Exception as error:
        return packed(explained(error))
