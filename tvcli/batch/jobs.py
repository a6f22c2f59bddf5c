"""A job is one command on one file. It is a plain value, so any process or machine can run it."""

import time
import traceback
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from tvcli.batch.interrupts import unwrapping_interrupts
from tvcli.core.runtime.engine import announcing_to
from tvcli.core.runtime.threads import limited_to
from tvcli.errors import SettingError, TvrestoreError
from tvcli.files.atomic import OutputTakenError
from tvcli.files.images import open_lazily
from tvcli.files.images.formats import detected
from tvcli.files.permissions import made_from
from tvcli.files.stores import is_store_name
from tvcli.options import MAX_PIXELS, Layer
from tvcli.reports.outcome import Outcome

Progress = Callable[[str, float], None]
# Told a job's number, its stage and the share of that stage done.
Observer = Callable[[int, str, float], None]
# Told why a run stands still.
Warn = Callable[[str], None]
# Each job's number and outcome, as it ends. Closing the generator stops the work.
Outcomes = Generator[tuple[int, Outcome], None, None]

_MODULES = {"degrade": "degrading", "compare": "comparing", "reconstruct": "reconstructing", "merge": "merging"}


@dataclass(frozen=True)
class Batch:
    """What is the same for every file of a run.

    Attributes:
        layers: The given settings, then the preset's.
        trace: Keep the convergence history, with the objective and PSNR.
        examine: Measure the resolution of counts, and keep their residual.
        resumes: Outputs that another run has made are skipped, and blocks that an earlier one left are used.
        preview: The longest side of the pictures for an HTML report, or 0 for none.
    """

    command: str
    layers: Sequence[Layer]
    depth: str | None = None
    overwrite: bool = False
    crop: tuple[int, ...] | None = None
    max_pixels: float = MAX_PIXELS
    mask: Path | None = None
    axes: str | None = None
    voxel: tuple[float, ...] | None = None
    series: int | None = None
    trace: bool = False
    examine: bool = False
    preview: int = 0
    origin: str = "auto"
    maps: Path | None = None
    resumes: bool = False
    quality: int | None = None
    format: str | None = None


@dataclass(frozen=True)
class Variant:
    """One of the settings that are compared on each input: a `solver`, or a factor of `smooth`. By default, none."""

    solver: str | None = None
    smooth: float | None = None

    @property
    def settings(self) -> dict[str, str | float]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def within(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return one source's settings, with this variant in place of any that it varies."""
        return {name: self.settings.get(name, value) for name, value in values.items()}

    @property
    def tag(self) -> str:
        """What it adds to the name of an output."""
        if self.smooth is not None:
            return f".smooth-{self.smooth:g}"
        return f".{self.solver}" if self.solver else ""


@dataclass(frozen=True)
class Job:
    """`decided` is the outcome of a job that needs no work."""

    batch: Batch
    source: Path
    output: Path | None = None
    reference: Path | None = None
    variant: Variant = Variant()
    notices: tuple[str, ...] = ()
    decided: Outcome | None = None
    is_piped: bool = False
    """The source is a copy of a stream, and is gone after the run."""
    slices: tuple[Path, ...] = ()
    """The files that are stacked or merged, if the source only names them."""

    @property
    def is_between_stores(self) -> bool:
        """The input can be read by windows, and the output written so."""
        if self.slices or not (self.output and is_store_name(self.output)):
            return False
        try:
            return detected(self.source).can_hold("windows")
        except TvrestoreError:
            return False

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files whose pixels make the output."""
        return self.slices or (self.source,)

    def skipped(self) -> Outcome:
        """Return the outcome of a job whose output is there already."""
        return replace(self.outcome(), status="skipped", notices=[])

    def outcome(self) -> Outcome:
        """Return an outcome to fill in."""
        output, reference = (str(path) if path else None for path in (self.output, self.reference))
        return Outcome(
            str(self.source),
            output,
            reference,
            self.variant.solver,
            self.variant.smooth,
            notices=[*self.notices],
            settings=self.variant.settings,
        )


Work = Callable[[Job, Outcome, Progress], None]


def perform(
    job: Job, threads: int, progress: Progress = lambda stage, share: None, work: Work | None = None
) -> Outcome:
    """Run a job, by its command's own `work` if none is given. Whatever goes wrong becomes its outcome."""
    outcome, started = job.outcome(), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught, limited_to(threads), announcing_to(progress):
        try:
            with unwrapping_interrupts(), made_from(job.inputs):
                (work or _work_for(job))(job, outcome, progress)
        except Exception as error:
            if isinstance(error, OutputTakenError) and job.batch.resumes:
                return job.skipped()
            outcome.fail(explained(error))
            outcome.wrong_usage = isinstance(error, SettingError)
            outcome.trace = None if isinstance(error, TvrestoreError) else traceback.format_exc()
    outcome.notices += [str(warning.message) for warning in caught]
    outcome.sort_notices()
    outcome.seconds["total"] = time.perf_counter() - started
    return outcome


def _work_for(job: Job) -> Work:
    name = "streaming" if is_streamed(job) else _MODULES.get(job.batch.command, "restoring")
    work: Work = import_module(f"tvcli.batch.commands.{name}").work
    return work


def is_streamed(job: Job) -> bool:
    """Say whether a job is restored block by block."""
    if job.batch.command in _MODULES or not job.is_between_stores:
        return False
    from tvcli.restore.in_store import is_needed

    try:
        opened = open_lazily(job.source, job.batch.series)
    except TvrestoreError:  # which the job itself will report
        return False
    return opened is not None and is_needed(opened.image)


def explained(error: Exception) -> str:
    """Return the one message that a user sees for any failure."""
    if isinstance(error, TvrestoreError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; close other programs, lower --jobs, or try a region with --crop"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {error}. This is a fault in tvrestore; -v shows where"
