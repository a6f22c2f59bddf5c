"""What each model and solver is and can do. Help, errors and `tvrestore solvers` read it, so it imports no NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tvcli.options import Option, Range

Fit = Literal["l2", "l1", "kl", "gradient", "ball"]


@dataclass(frozen=True)
class Model:
    """An objective. `solvers` lists those that minimise it, the default first; `parameters` are its `--set` keys."""

    objective: str
    solvers: tuple[str, ...]
    fit: Fit = "l2"
    parameters: tuple[Option, ...] = ()


@dataclass(frozen=True)
class Solver:
    """An algorithm: the generator `iterate(problem, parameters)` in the module `tvcli.solvers.<module>`.

    Attributes:
        fit: The data term that it uses in place of the model's.
        masks: It leaves unobserved samples out of the fit, so it can inpaint. Other solvers get the margin and any
            holes filled by a short masked solve.
        cross_channel: It takes blur across channels, and so complex k-space.
        tiles: A large image may be solved piece by piece.
        arrays: About how many copies of the frame it holds, for the memory estimate.
        tol, max_iter: The default stopping rule; `model_tol` overrides it for some models.
    """

    module: str
    description: str
    paper: str
    parameters: tuple[Option, ...] = ()
    fit: Fit | None = None
    masks: bool = False
    cross_channel: bool = False
    tiles: bool = True
    arrays: int = 24
    tol: float = 3e-4
    max_iter: int = 500
    model_tol: Mapping[str, float] = field(default_factory=dict)


MODELS: dict[str, Model] = {
    "auto": Model("whatever restores this image best", ("adm",)),
    "tvl2": Model("TV(x) + μ/2 ‖Kx − f‖²", ("adm",)),
    "tvl1": Model("TV(x) + μ ‖Kx − f‖₁", ("adm",), "l1"),
    "tvkl": Model("TV(x) + μ KL(f, Kx), x ≥ 0", ("adm",), "kl"),
    "hybrid": Model(
        "λ TV(x) + (1 − λ) ‖D²x‖ + μ/2 ‖Kx − f‖²",
        ("adm",),
        parameters=(Option("lambda", Range(0, 1), "Share of first-order TV", default=0.8),),
    ),
}

SOLVERS: dict[str, Solver] = {
    "adm": Solver(
        "adm",
        "Alternating direction method; the fastest, and the only one for every TV model",
        "Tao and Yang 2009",
        (
            Option("beta", Range(0, open_low=True), "Penalty on y = Dx; chosen from the problem if not set"),
            Option("beta2", Range(0, open_low=True), "Penalty on z = Kx; chosen from the problem if not set"),
            Option("gamma", Range(0, open_low=True), "The paper's multiplier step; over-relaxed by 1.8 if not set"),
        ),
        masks=True,
        cross_channel=True,
    ),
}
