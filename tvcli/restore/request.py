"""What the user asked for, with the model and solver that serve it. None leaves a setting to be chosen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from tvcli.core.calibration import Frame
from tvcli.core.declared import RowOrder
from tvcli.core.model import Sought
from tvcli.core.specs import NO_BLUR, Blur, Noise, Recipe, Stars
from tvcli.errors import SettingError
from tvcli.options import RESTORING, Layer, Option, merged, unknown_name
from tvcli.solvers.registry import MODELS, SOLVERS, Fit

Task = Literal["deblur", "denoise", "inpaint", "reconstruct", "solve"]


@dataclass(frozen=True)
class Request:
    """The value of each option, under the option's name.

    Attributes:
        parameters: Every `--set` key of the model and the solver.
        sources: Where each setting is from: `given`, `preset`, `record` or `default`.
        notices: What was left out, and warnings about a given blur.
    """

    task: Task
    blur: Blur | Recipe | Sought
    blur_from: tuple[int, ...] | None
    noise: Noise | None
    boundary: str
    light: str
    kind: str
    dark: Frame | float | None
    flat: Frame | None
    no_data: str | float
    model: str
    tv: str
    mu: float | None
    epsilon: float | None
    smooth: float
    amount: float
    solver: str
    tol: float | None
    max_iter: int | None
    data_range: float | None
    parameters: Mapping[str, Any]
    sources: Mapping[str, str]
    notices: tuple[str, ...]

    @property
    def fit(self) -> Fit:
        """The kind of data term."""
        return fit_of(self.model, self.solver)

    @property
    def weight_name(self) -> str:
        """The option that weighs the data against the prior."""
        return "epsilon" if self.fit == "ball" else "mu"

    @property
    def weight(self) -> float | None:
        """ε for a constrained fit, otherwise μ."""
        return self.epsilon if self.fit == "ball" else self.mu

    @property
    def needs_weight(self) -> bool:
        """The solver takes a weight, and none is given."""
        return self.weight is None and SOLVERS[self.solver].weighted

    @property
    def is_named(self) -> bool:
        """The model is an objective to be solved as written, and not `auto`."""
        return MODELS[self.model].named

    @property
    def seeks_no_data(self) -> bool:
        """Samples that are no data are to be found. A named model with its weight is solved as written."""
        return self.no_data == "auto" and not (self.is_named and self.weight is not None)

    @property
    def is_calibrated(self) -> bool:
        """A dark or a flat is given."""
        return self.dark is not None or self.flat is not None

    @property
    def is_of_counts(self) -> bool:
        """The options say that the samples are a measurement. Only that has stars, a dark or a flat."""
        if self.kind != "auto":
            return self.kind == "counts"
        return self.is_calibrated or isinstance(self.blur, Stars)

    @property
    def is_of_stars(self) -> bool:
        """The blur is the stars' own, or seeing."""
        return isinstance(self.blur, Stars) or (isinstance(self.blur, Blur) and self.blur.optical)

    @property
    def periodic(self) -> bool:
        """The image wraps around."""
        return self.boundary == "periodic"

    @property
    def tolerance(self) -> float:
        """`tol`, or else the solver's own."""
        return SOLVERS[self.solver].tol if self.tol is None else self.tol

    @property
    def iteration_limit(self) -> int:
        """`max_iter`, or else the solver's own."""
        return self.max_iter or SOLVERS[self.solver].max_iter

    @property
    def allows_networks(self) -> bool:
        """The model is `auto`, and its networks are not turned off."""
        return self.parameters.get("network") == "on"

    @property
    def tunes_tv(self) -> bool:
        """Something is set that only a TV solve has."""
        is_set = any(self.sources[name] != "default" for name in ("mu", "tol", "max_iter"))
        return is_set or self.tunes_solver or self.tv != "iso"

    @property
    def tunes_solver(self) -> bool:
        """One of the solver's own keys is set."""
        return any(self.sources[option.name] != "default" for option in SOLVERS[self.solver].parameters)

    @property
    def asks_for_change(self) -> bool:
        """A setting other than the blur, or the task, wants the image changed, however clean it looks."""
        is_told = self.is_named or self.tunes_tv or self.noise is not None or self.is_calibrated
        return is_told or self.task == "inpaint"

    @property
    def leaves_damage_open(self) -> bool:
        """Nothing says that the image has any fault, so `auto` may find none."""
        return self.blur in (Sought.ANY, NO_BLUR) and not (self.asks_for_change or self.blur_from)

    def in_order(self, order: RowOrder | None) -> "Request":
        """Return the request for an image whose rows have this order."""
        files: dict[str, Any] = {name: value for name, value in vars(self).items() if isinstance(value, Blur | Frame)}
        return replace(self, **{name: value.in_order(order) for name, value in files.items()})

    @classmethod
    def of(cls, task: Task, layers: Sequence[Layer], *, comparing: bool = False, with_coils: bool = False) -> "Request":
        """Merge the layers, strongest first, and refuse what cannot be solved.

        A setting that the solver has no use for is an error if it was given outright. From a preset, or when
        `comparing` solvers on one command line, it is left out with a notice. K-space `with_coils` has
        other solvers than that of one coil.
        """
        values, sources = merged(layers, RESTORING)
        del values["set"], sources["set"]
        if isinstance(values["smooth"], tuple):
            raise SettingError("smooth takes one factor in a call; only the command compares several")
        keys: dict[str, Any] = {}
        for source, layer in reversed(layers):
            for key, value in _keys_and_values(layer.get("set", ())):
                keys[key], sources[key] = value, source
        if task == "denoise" or values["blur"] is None:
            values["blur"] = Sought.ANY if task == "deblur" or (values["blur_from"] and task == "inpaint") else NO_BLUR
            sources["blur"] = "default"
        model, solver = values["model"], values["solver"] = choose_pair(task, values, sources, keys, with_coils)
        notices = list(values["blur"].notices) if isinstance(values["blur"], Blur) else []

        def unused(name: str, error: SettingError) -> None:
            if sources[name] == "given" and not comparing:
                raise error
            notices.append(f"{name} does not apply to {model} with {solver}, and is left out")
            sources[name] = "default"

        if values["blur_from"] and not isinstance(values["blur"], Sought):
            if sources["blur"] == "record":
                values["blur"], sources["blur"] = Sought.ANY, "default"
            else:
                error = SettingError("--blur-from estimates a blur to remove; use it with deblur, and give no kernel")
                unused("blur_from", error)
                values["blur_from"] = None
        for name in ("kind", "dark", "flat", "no_data", "amount") if task == "reconstruct" else ():
            if sources[name] != "default":
                unused(name, SettingError(f"{RESTORING[name].flag} does not apply to k-space; leave it out"))
                values[name] = RESTORING[name].default
        weight, other = ("epsilon", "mu") if fit_of(model, solver) == "ball" else ("mu", "epsilon")
        if values[other] is not None:
            unused(other, SettingError(f"--{other} does not apply to the solver {solver}; give --{weight} instead"))
            values[other] = None
        for name in () if SOLVERS[solver].weighted else ("mu", "smooth"):
            if sources[name] != "default":
                unused(name, SettingError(f"--{name} does not apply to the solver {solver}; give --max-iter instead"))
                values[name] = RESTORING[name].default
        if sources["smooth"] != "default" and values[weight] is not None:
            if sources["smooth"] == "given" and sources[weight] == "preset":
                values[weight], sources[weight] = None, "default"
            else:
                unused("smooth", SettingError(f"--smooth scales the automatic weight; give it or --{weight}, not both"))
                values["smooth"] = RESTORING["smooth"].default
        known = keys_of(model, solver)
        for key in sorted(keys.keys() - known.keys()):
            error = unknown_name(f"--set, for {model} with {solver}", key, known)
            if not any(key in keys_of(name, algorithm) for name in MODELS for algorithm in MODELS[name].solvers):
                raise error
            unused(key, error)
            del sources[key]
        parameters = {
            key: option.read(keys[key], f"--set {key}") if key in keys else option.default
            for key, option in known.items()
        }
        sources = sources | {key: "default" for key in known if key not in keys}
        check_abilities(task, values["blur"], solver, with_coils)
        return cls(task, **values, parameters=parameters, sources=sources, notices=tuple(notices))


def _keys_and_values(value: Any) -> Iterable[tuple[str, Any]]:
    """Read `set`: a mapping, or texts of the form KEY=VALUE."""
    if isinstance(value, Mapping):
        return value.items()
    texts = [str(text) for text in value] if isinstance(value, list | tuple) else [str(value)]
    for text in texts:
        if "=" not in text:
            raise SettingError(f"--set {text!r} has no value; write KEY=VALUE, such as beta=10")
    return [(key.strip().lower(), rest.strip()) for key, _, rest in (text.partition("=") for text in texts)]


def fit_of(model: str, solver: str) -> Fit:
    """Return the data term that this solver uses for this model."""
    return SOLVERS[solver].fit or MODELS[model].fit


def keys_of(model: str, solver: str) -> dict[str, Option]:
    """Return the `--set` keys of this pair, by name."""
    return {option.name: option for option in (*MODELS[model].parameters, *SOLVERS[solver].parameters)}


def choose_pair(
    task: Task, values: Mapping[str, Any], sources: dict[str, str], keys: Mapping[str, Any], with_coils: bool
) -> tuple[str, str]:
    """Return the model and solver: those asked for, else the first that suit the other settings."""
    model, solver = (None if sources[name] == "default" else str(values[name]).lower() for name in ("model", "solver"))
    if model is not None and model not in MODELS:
        raise unknown_name("--model", model, MODELS)
    if solver is not None and solver not in SOLVERS:
        raise unknown_name("--solver", solver, SOLVERS)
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
    named = solver or values["mu"] or values["epsilon"] is not None or values["tv"] != RESTORING["tv"].default
    named = named or task in ("reconstruct", "solve")
    if task == "reconstruct" and model and MODELS[model].fit != "l2":
        raise SettingError(f"--model {model} does not suit k-space, whose noise is Gaussian; use tvl2")
    if task in ("reconstruct", "solve") and model and not MODELS[model].named:
        model, sources["model"] = None, "default"
    pairs = [
        (name, algorithm)
        for name, entry in MODELS.items()
        for algorithm in entry.solvers
        if model in (None, name) and solver in (None, algorithm)
        if model or entry.named or not (named or keys.keys() - {key.name for key in entry.parameters})
    ]

    def misfit(pair: tuple[str, str]) -> int:
        ball = fit_of(*pair) == "ball"
        wants_ball = values["epsilon"] is not None or (
            task == "reconstruct" and values["mu"] is None and not with_coils
        )
        return len(keys.keys() - keys_of(*pair).keys()) + (values["mu"] is not None if ball else wants_ball)

    if task == "solve":
        pairs.sort(key=lambda pair: (not SOLVERS[pair[1]].any_operator, pair[1] != "pdhg", fit_of(*pair) == "ball"))
    return min(pairs, key=misfit)


def check_abilities(task: Task, blur: Blur | Recipe | str, solver: str, with_coils: bool = False) -> None:
    """Refuse a solver that cannot do this task under this blur, and name those that can."""
    crosses = isinstance(blur, Blur) and blur.kernel.mixes_channels
    suited = MODELS["tvl2"].solvers if task == "reconstruct" else SOLVERS
    for needed, ability, what in (
        (task == "inpaint", "masks", "fill missing pixels"),
        (crosses, "cross_channel", "take cross-channel blur"),
        (isinstance(blur, Blur) and blur.kernel.is_volume, "volumes", "take a 3-D kernel"),
        (task == "reconstruct", "cross_channel", "reconstruct from k-space"),
        (task == "solve", "any_operator", "take an operator that is no convolution"),
        (with_coils, "any_operator", "take the k-space of several coils"),
    ):
        if needed and not getattr(SOLVERS[solver], ability):
            able = ", ".join(name for name, entry in SOLVERS.items() if getattr(entry, ability) and name in suited)
            raise SettingError(f"--solver {solver} cannot {what}; use one of {able}")
