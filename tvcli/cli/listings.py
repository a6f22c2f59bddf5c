"""The `solvers` and `presets` commands."""

from collections.abc import Iterable, Mapping

from tvcli.cli.display import terminal
from tvcli.files.presets import Preset, preset_names, read_preset
from tvcli.files.reading import read_text
from tvcli.options import Option
from tvcli.reports.outcome import strict_json
from tvcli.solvers.registry import MODELS, SOLVERS

_COLUMN = 9


def show_solvers(as_json: bool) -> None:
    models = {name: [model for model in MODELS if name in MODELS[model].solvers] for name in SOLVERS}
    if as_json:
        for name, solver in SOLVERS.items():
            keys = {option.name: option.default for option in solver.parameters}
            fields = {"name": name, "description": solver.description, "paper": solver.paper}
            terminal.say_exactly(strict_json(fields | {"models": models[name], "set": keys}))
        return
    terminal.say("Models, for --model", bold=True)
    for name, model in MODELS.items():
        _entry(name, [model.objective, f"solvers: {', '.join(model.solvers)}", *_keys(model.parameters)])
    terminal.say("")
    terminal.say("Solvers, for --solver; a model's first is its default", bold=True)
    for name, solver in SOLVERS.items():
        lines = [f"{solver.description} ({solver.paper})", f"models: {', '.join(models[name])}"]
        _entry(name, [*lines, *_keys(solver.parameters)])


def show_presets(name: str | None, as_json: bool) -> None:
    presets = {label: read_preset(label) for label in (preset_names() if name is None else [name])}
    if as_json:
        for label, preset in presets.items():
            fields = {"name": label, "description": preset.description, "settings": dict(preset.values)}
            terminal.say_exactly(strict_json(fields))
    elif name is not None:
        terminal.say_exactly(read_text(presets[name].path).rstrip("\n"))
    else:
        # An experiment says what damage to do.
        experiments = {label: preset for label, preset in presets.items() if "noise" in preset.values}
        everyday = {label: preset for label, preset in presets.items() if label not in experiments}
        _described("For your pictures, as in: tvrestore deblur photo.jpg --preset portrait", everyday)
        terminal.say("")
        _described("The papers' experiments, for degrade and then deblur", experiments)


def _described(heading: str, presets: Mapping[str, Preset]) -> None:
    terminal.say(heading, bold=True)
    column = max(map(len, presets)) + 2
    for label, preset in presets.items():
        terminal.say(f"  {label:{column}}{preset.description}", min(column + 2, terminal.width() // 3))


def _keys(parameters: Iterable[Option]) -> Iterable[str]:
    for option in parameters:
        value = "|".join(option.takes) if isinstance(option.takes, tuple) else "X"
        default = "" if option.default is None else f" [default: {option.default}]"
        yield f"--set {option.name}={value}: {option.help}{default}"


def _entry(name: str, lines: list[str]) -> None:
    for index, line in enumerate(lines):
        terminal.say(f"  {'' if index else name:{_COLUMN}}{line}", _COLUMN + 4)
