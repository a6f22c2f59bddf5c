"""One run of a command over its inputs: check the options, plan the jobs, run them, and show what comes back."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tvcli.batch.executors import execute
from tvcli.batch.jobs import Batch, Job, Variant
from tvcli.batch.outputs import Naming, check_output
from tvcli.batch.plan import plan
from tvcli.cli.display import terminal
from tvcli.cli.display.progress import display
from tvcli.cli.display.results import Results
from tvcli.cli.pipes import Flags, Pipes, piped
from tvcli.core.specs import Blur
from tvcli.errors import SettingError, counted
from tvcli.files.images import check_quality
from tvcli.files.images.slices import look_like_slices
from tvcli.files.kspace import bart
from tvcli.files.permissions import made_from
from tvcli.files.settings import read_layers
from tvcli.files.stores import is_store_name
from tvcli.options import DEGRADING, HANDLING, KSPACE_OPTIONS, RESTORING, Layer, merged
from tvcli.reports.writing import Reports


def run(command: str, flags: Flags, arguments: Sequence[str]) -> int:
    """Return the exit status. `arguments` are the words of the command line, which reports quote."""
    with piped(flags) as pipes:
        return _run_on_files(command, pipes.flags, arguments, pipes)


def _run_on_files(command: str, flags: Flags, arguments: Sequence[str], pipes: Pipes) -> int:
    table = {**(DEGRADING if command == "degrade" else RESTORING), **HANDLING}
    table = {name: option for name, option in table.items() if name in flags or name not in HANDLING}
    given = {name: flags[name] for name in table if flags.get(name, ()) != ()}
    layers = read_layers(table, given, flags.get("preset"))
    if isinstance(blur := layers[0].values.get("blur"), Blur) and Path(blur.name) in pipes.copies:
        layers[0] = Layer("given", {**layers[0].values, "blur": replace(blur, name=pipes.renamed(blur.name))})
    values, _ = merged(layers, table)
    paths: Sequence[Path] = flags.get("reports", ())
    reports = Reports(paths, command, arguments)
    batch = Batch(
        command,
        [
            Layer(source, {key: value for key, value in layer.items() if key not in HANDLING})
            for source, layer in layers
        ],
        values.get("depth"),
        flags["overwrite"],
        values.get("crop"),
        values["max_pixels"],
        flags.get("mask"),
        values.get("axes"),
        values.get("voxel"),
        values.get("series"),
        origin=values.get("origin", "auto"),
        maps=flags.get("maps"),
        examine=flags["as_json"],
        quality=values.get("quality"),
        format=values.get("format"),
    )
    variants = _variants(values.get("solver"), values.get("smooth"))
    _check_settings(batch, variants)
    naming, as_stack = None, values.get("as_stack", False)
    if command != "compare":
        gives_kspace = any(map(values.get, KSPACE_OPTIONS))
        naming = Naming.of(command, flags["inputs"], flags["output"], values["format"], gives_kspace, as_stack)
    jobs, others = plan(
        batch,
        flags["inputs"],
        naming,
        recursive=values["recursive"],
        reference=flags.get("reference"),
        variants=variants,
        skip_existing=values.get("skip_existing", False),
        as_stack=as_stack,
        reports=reports,
    )
    jobs = _through(pipes, jobs)
    if batch.depth in ("8", "16") and any(job.output and bart.is_bart(job.output) for job in jobs):
        raise SettingError(f"--depth {batch.depth} does not apply to .cfl, which holds floats; leave it out")
    if given.get("quality") and (outputs := [job.output for job in jobs if job.output]):
        check_quality(outputs)
    for path in paths:
        check_output(path, batch.overwrite)
    if others and not flags["quiet"]:
        kinds = ", ".join(kind for kind, _ in others.most_common(5))
        terminal.remark(f"passing over {counted(others.total(), 'file')} of other kinds: {kinds}")

    if "as_stack" in values and not flags["quiet"] and look_like_slices([job.source for job in jobs if not job.slices]):
        terminal.remark(
            "these files look like the slices of one volume, and are each done alone; --as-stack joins them"
        )

    results = Results(command, jobs, flags["as_json"], flags["quiet"], flags["verbose"])
    names = {number: pipes.renamed(job.outcome().label) for number, job in enumerate(jobs) if not job.decided}
    # Solvers that are timed against each other must not compete for the cores.
    at_once = values["jobs"] or (1 if variants[0].solver else None)
    with closing(reports):
        with (
            results.telling_warnings(),
            display(names, flags["quiet"]) as shown,
            closing(execute(dict(enumerate(jobs)), at_once, flags["scheduler"], shown.observe, shown.warn)) as outcomes,
        ):
            for number, ended in outcomes:
                outcome = pipes.delivered(ended)
                reports.add(number, pipes.for_reports(outcome))
                with shown.finishing(number):
                    results.add(number, outcome)
        status = results.close()
        with made_from(path for job in jobs for path in job.inputs):
            reports.write(batch.overwrite)
    return status


def _through(pipes: Pipes, jobs: list[Job]) -> list[Job]:
    """Refuse more than one result for a pipe, and mark the inputs that came from one."""
    if pipes.sink_name and len(jobs) > 1:
        raise SettingError(
            f"-o {pipes.sink_name} takes one picture, and this run makes {len(jobs)}; "
            "give one input and no list to compare, or a folder with -o"
        )
    if pipes.sink_name and jobs and jobs[0].output:
        if bart.is_bart(jobs[0].output):
            raise SettingError("a .cfl needs its header beside it, so it cannot go down a pipe; give -o FILE.cfl")
        if is_store_name(jobs[0].output):
            raise SettingError("OME-Zarr is a folder, so it cannot go down a pipe; give --format tif, or -o NAME.zarr")
        pipes.stands_for_sink(jobs[0].output)
    return [replace(job, is_piped=True) if job.source in pipes.copies else job for job in jobs]


def _variants(solver: object, smooth: object) -> list[Variant]:
    """Return a variant for each of a list such as `adm,ftvd` or `0.5,1,2`, or else the one that changes nothing."""
    names = list(map(str, solver)) if isinstance(solver, list) else str(solver).split(",")
    names = [name.strip().lower() for name in names]
    if len(set(names)) < len(names):
        raise SettingError(f"--solver {','.join(names)} names a solver twice; give each once")
    if not isinstance(smooth, tuple):
        return [Variant(solver=name) for name in names] if len(names) > 1 else [Variant()]
    if len(names) > 1:
        raise SettingError("--solver and --smooth are both lists; compare one of them at a time")
    return [Variant(smooth=factor) for factor in smooth]


def _check_settings(batch: Batch, variants: Sequence[Variant]) -> None:
    """Refuse now what would be refused for every file."""
    if batch.command == "degrade":
        from tvcli.simulate.degrade import Degradation

        if Degradation.of(batch.layers).gives_kspace and batch.depth:
            raise SettingError("--depth does not apply to k-space, which is complex; leave it out")
    elif batch.command != "compare":
        from tvcli.batch.commands.restoring import request_of

        for variant in variants:
            request_of(batch, variant)
