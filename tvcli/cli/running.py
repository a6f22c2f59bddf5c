"""One run of a command over its inputs: check the options, plan the jobs, run them, and show what comes back."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from tvcli.batch.executors import execute
from tvcli.batch.jobs import Order
from tvcli.batch.outputs import Naming
from tvcli.batch.plan import plan
from tvcli.cli.results import Results
from tvcli.files.settings import read_layers
from tvcli.options import DEGRADING, HANDLING, RESTORING, merged

Flags = Mapping[str, Any]


def run(command: str, flags: Flags) -> int:
    """Return the exit status."""
    table = {**(DEGRADING if command == "degrade" else RESTORING), **HANDLING}
    layers = read_layers(table, {name: flags.get(name) or None for name in table}, flags.get("preset"))
    values, _ = merged(layers, table)
    layers = [layer._replace(values={k: v for k, v in layer.values.items() if k not in HANDLING}) for layer in layers]
    order = Order(
        command, layers, values["depth"], flags["overwrite"], values["crop"], values["max_pixels"], flags.get("mask")
    )
    naming = None
    if command != "compare":
        naming = Naming.of(command, flags["inputs"], flags["output"], values["format"], False)
    if command == "degrade":
        from tvcli.restore.degrade import Damage

        Damage.of(layers)
    elif naming:
        from tvcli.batch.restoring import request_of

        request_of(order)
    jobs = plan(
        order,
        flags["inputs"],
        naming,
        recursive=values["recursive"],
        reference=flags.get("reference"),
        skip_existing=values["skip_existing"],
    )
    results = Results(command, jobs, flags["as_json"], flags["quiet"], flags["verbose"])
    with closing(execute(dict(enumerate(jobs)), values["jobs"], flags["scheduler"], lambda *_: None)) as outcomes:
        for number, outcome in outcomes:
            results.add(number, outcome)
    return results.close()
