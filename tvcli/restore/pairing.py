"""Which model and solver serve a task, according to the registry."""

from collections.abc import Mapping
from typing import Any, Literal

from tvcli.core.specs import Blur
from tvcli.errors import SettingError
from tvcli.options import RESTORING, Option, unknown
from tvcli.solvers.registry import MODELS, SOLVERS, Fit

Task = Literal["deblur", "denoise", "inpaint", "reconstruct"]


def fit_of(model: str, solver: str) -> Fit:
    return SOLVERS[solver].fit or MODELS[model].fit


def keys_of(model: str, solver: str) -> dict[str, Option]:
    return {option.name: option for option in (*MODELS[model].parameters, *SOLVERS[solver].parameters)}


def choose_pair(
    task: Task, values: Mapping[str, Any], sources: dict[str, str], keys: Mapping[str, Any]
) -> tuple[str, str]:
    """Return the model and solver: those asked for, else the first that suit the other settings."""
    model, solver = (None if sources[name] == "default" else str(values[name]).lower() for name in ("model", "solver"))
    if model is not None and model not in MODELS:
        raise unknown("--model", model, MODELS)
    if solver is not None and solver not in SOLVERS:
        raise unknown("--solver", solver, SOLVERS)
    if model and solver and solver not in MODELS[model].solvers:
        if sources["model"] == sources["solver"]:
            raise SettingError(
                f"--solver {solver} does not solve --model {model}. {model} has {', '.join(MODELS[model].solvers)}; "
                f"{solver} solves {', '.join(name for name in MODELS if solver in MODELS[name].solvers)}"
            )
        weaker = "solver" if sources["model"] == "given" else "model"
        model, solver = (model, None) if weaker == "solver" else (None, solver)
        sources[weaker] = "default"
    # These only have a meaning in a named model.
    named = solver or keys or values["mu"] or values["epsilon"] is not None or values["tv"] != RESTORING["tv"].default
    if task == "reconstruct" and model not in (None, "auto") and MODELS[str(model)].fit != "l2":
        raise SettingError(f"--model {model} does not suit k-space, whose noise is Gaussian; use tvl2")
    if task == "reconstruct" and model == "auto":
        model = None
    pairs = [
        (name, algorithm)
        for name, entry in MODELS.items()
        for algorithm in entry.solvers
        if model in (None, name) and solver in (None, algorithm)
        if model or name != "auto" or not (named or task == "reconstruct")
    ]

    def misfit(pair: tuple[str, str]) -> int:
        ball = fit_of(*pair) == "ball"
        wants_ball = values["epsilon"] is not None or (task == "reconstruct" and values["mu"] is None)
        return len(keys.keys() - keys_of(*pair).keys()) + (values["mu"] is not None if ball else wants_ball)

    return min(pairs, key=misfit)


def check_abilities(task: Task, blur: Blur | str, solver: str) -> None:
    crosses = isinstance(blur, Blur) and blur.kernel.ndim == 4
    for needed, ability, what in (
        (task == "inpaint", "masks", "fill missing pixels"),
        (crosses, "cross_channel", "take cross-channel blur"),
        (task == "reconstruct", "cross_channel", "reconstruct from k-space"),
    ):
        if needed and not getattr(SOLVERS[solver], ability):
            able = ", ".join(name for name, entry in SOLVERS.items() if getattr(entry, ability))
            raise SettingError(f"--solver {solver} cannot {what}; use one of {able}")
