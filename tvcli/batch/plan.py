"""From a command's arguments to its jobs, with every clash of names found before any work starts."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from tvcli.batch.inputs import Search, Source
from tvcli.batch.jobs import Batch, Job, Variant
from tvcli.batch.outputs import RESTORED, Naming
from tvcli.batch.places import Places
from tvcli.batch.references import References
from tvcli.core.calibration import Frame
from tvcli.core.specs import Blur
from tvcli.errors import InputError, SettingError
from tvcli.files.images import SUFFIXES, default_suffix
from tvcli.files.images.slices import natural_key
from tvcli.files.kspace import KSPACE_SUFFIXES
from tvcli.files.stores import is_store, is_store_name
from tvcli.reports.writing import Reports


def plan(
    batch: Batch,
    arguments: Sequence[str],
    naming: Naming | None,
    *,
    recursive: bool = False,
    reference: Path | None = None,
    variants: Sequence[Variant] = (Variant(),),
    skip_existing: bool = False,
    as_stack: bool = False,
    reports: Reports,
) -> tuple[list[Job], Counter[str]]:
    """Return a job for each input, or for each input and variant, and a count of the other files in their folders.

    Without `naming` nothing is written.
    """
    aids = [path for path in (batch.mask, batch.maps, reference, *_files_of_settings(batch)) if path]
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
    sources = search.sources(arguments)
    slices: tuple[Path, ...] = ()
    if as_stack or batch.command == "merge":
        sources, slices = _stacked(arguments, sources)
    batch = replace(
        batch,
        resumes=skip_existing,
        trace=bool(variants[0].solver) or reports.need_history,
        examine=batch.examine or reports.need_history,
        preview=reports.preview(len(sources) * len(variants)),
    )
    jobs = [
        replace(_job(batch, source, naming, references, variant), slices=slices)
        for source in sources
        for variant in variants
    ]
    if naming and not naming.file and not naming.folder:
        # The shell's `*.png` takes in the results of the last run.
        outputs = {job.output for job in jobs}
        jobs = [job for job in jobs if job.source not in outputs]
    _refuse_clashes(jobs, aids, reports.paths)
    if skip_existing:
        jobs = [replace(job, decided=job.skipped()) if _is_done(job) else job for job in jobs]
    return jobs, search.others


def _stacked(arguments: Sequence[str], sources: Sequence[Source]) -> tuple[list[Source], tuple[Path, ...]]:
    """Return the one source that stands for all, which is their folder or else the first, and the files."""
    if faults := [source for source in sources if source.fault]:
        return faults[:1], ()
    first = min((source.path for source in sources), key=natural_key)
    path = Path(arguments[0]) if len(arguments) == 1 and os.path.isdir(arguments[0]) else first
    path = path.resolve() if path.name in ("", "..") else path
    # A folder's whole name is a stem.
    name = path.name + default_suffix(first) if path.is_dir() else path.name
    return [Source(path, Path(name))], tuple(source.path for source in sources)


def _files_of_settings(batch: Batch) -> list[Path]:
    """Return the files of any kernel, dark frame and flat field."""
    values = (value for layer in batch.layers for value in layer.values.values())
    return [Path(value.name) for value in values if isinstance(value, Blur | Frame) and os.path.isfile(value.name)]


def _job(batch: Batch, source: Source, naming: Naming | None, references: References | None, variant: Variant) -> Job:
    job = Job(batch, source.path, variant=variant)
    if source.fault:
        return replace(job, decided=job.outcome().fail(source.fault))
    job = replace(job, output=naming.output(source, variant.tag) if naming else None)
    try:
        return replace(job, reference=references.of(source) if references else None)
    except InputError as error:
        if naming:
            return replace(job, notices=(f"no metrics: {error}",))
        return replace(job, decided=job.outcome().fail(str(error)))


def _refuse_clashes(jobs: Sequence[Job], aids: Iterable[Path], reports: Sequence[Path]) -> None:
    read_paths = [*aids, *(path for job in jobs for path in (job.source, job.reference, *job.slices) if path)]
    read, written, writers = Places(read_paths), Places(), dict[Path, str]()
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
        if is_store_name(output) and (inner := next((path for path in read_paths if _lies_in(path, output)), None)):
            raise SettingError(f"the output {output} would replace {inner}, which lies in it; change -o")
        written.add(output)
        writers[output] = writer


def _lies_in(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(folder)) in Path(os.path.realpath(path)).parents


def _is_done(job: Job) -> bool:
    return not job.decided and job.output is not None and (os.path.isfile(job.output) or is_store(job.output))
