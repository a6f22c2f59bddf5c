"""From a command's arguments to its jobs, with every clash of names found before any work starts."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from tvcli.batch.inputs import Search, Source
from tvcli.batch.jobs import Batch, Job
from tvcli.batch.outputs import RESTORED, Naming
from tvcli.batch.places import Places
from tvcli.batch.references import References
from tvcli.core.specs import Blur
from tvcli.errors import InputError, SettingError
from tvcli.files.images import SUFFIXES
from tvcli.files.kspace import KSPACE_SUFFIXES
from tvcli.reports.writing import Reports


def plan(
    batch: Batch,
    arguments: Sequence[str],
    naming: Naming | None,
    *,
    recursive: bool = False,
    reference: Path | None = None,
    solvers: Sequence[str] = (),
    skip_existing: bool = False,
    reports: Reports,
) -> tuple[list[Job], Counter[str]]:
    """Return a job for each input, or for each input and solver, and a count of the other files in their folders.

    Without `naming` nothing is written.
    """
    aids = [path for path in (batch.mask, batch.maps, reference, *_kernel_files(batch)) if path]
    search = Search(
        KSPACE_SUFFIXES if batch.command == "reconstruct" else SUFFIXES,
        recursive,
        {RESTORED, naming.tag} if naming else (),
        Places([*aids, naming.folder] if naming and naming.folder else aids),
    )
    references = References(reference, recursive) if reference else None
    for kind, path in (("the mask", batch.mask), ("--maps", batch.maps)):
        if path and not os.path.isfile(path):
            raise InputError(f"{kind} {path} is not a file; check the name")
    sources, each = search.sources(arguments), list[str | None](solvers) or [None]
    batch = replace(
        batch,
        trace=bool(solvers) or reports.need_history,
        examine=batch.examine or reports.need_history,
        preview=reports.preview(len(sources) * len(each)),
    )
    jobs = [_job(batch, source, naming, references, solver) for source in sources for solver in each]
    if naming and not naming.file and not naming.folder:
        # The shell's `*.png` takes in the results of the last run.
        outputs = {job.output for job in jobs}
        jobs = [job for job in jobs if job.source not in outputs]
    _refuse_clashes(jobs, aids, reports.paths)
    return [_skipped(job) if skip_existing and _is_done(job) else job for job in jobs], search.others


def _kernel_files(batch: Batch) -> list[Path]:
    blurs = (layer.values.get("blur") for layer in batch.layers)
    return [Path(blur.name) for blur in blurs if isinstance(blur, Blur) and os.path.isfile(blur.name)]


def _job(batch: Batch, source: Source, naming: Naming | None, references: References | None, solver: str | None) -> Job:
    job = Job(batch, source.path, solver=solver)
    if source.fault:
        return replace(job, decided=job.outcome().fail(source.fault))
    job = replace(job, output=naming.output(source, solver) if naming else None)
    try:
        return replace(job, reference=references.of(source) if references else None)
    except InputError as error:
        if naming:
            return replace(job, notices=(f"no metrics: {error}",))
        return replace(job, decided=job.outcome().fail(str(error)))


def _refuse_clashes(jobs: Sequence[Job], aids: Iterable[Path], reports: Sequence[Path]) -> None:
    read = Places([*aids, *(path for job in jobs for path in (job.source, job.reference) if path)])
    written, writers = Places(), dict[Path, str]()
    for output, source in [*((job.output, job.source) for job in jobs), *((path, None) for path in reports)]:
        if output is None:
            continue
        writer = str(source or "--report")
        if earlier := written.find(output):
            alias = "" if str(earlier) == str(output) else f", which is {earlier} on this disk"
            raise SettingError(
                f"{writers[earlier]} and {writer} would both be written to {output}{alias}; "
                "run them apart with different -o, or rename one"
            )
        if output in read and not (source and output in Places([source])):
            raise SettingError(f"the output of {writer} would replace {output}, which this run reads; change -o")
        written.add(output)
        writers[output] = writer


def _is_done(job: Job) -> bool:
    return not job.decided and job.output is not None and os.path.isfile(job.output)


def _skipped(job: Job) -> Job:
    return replace(job, decided=replace(job.outcome(), status="skipped", notices=[]))
