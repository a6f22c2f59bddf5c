"""What each model and solver is and can do. Help, errors and `tvrestore solvers` read it, so it imports no NumPy."""

from dataclasses import dataclass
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
    named: bool = True  # solved as written


@dataclass(frozen=True)
class Solver:
    """An algorithm: the generator `iterate(problem, parameters)` in the module `tvcli.solvers.<module>`.

    Attributes:
        fit: The data term that it uses in place of the model's.
        masks: It leaves unobserved samples out of the fit, so it can inpaint. Other solvers get the margin and any
            holes filled by a short masked solve.
        cross_channel: It takes blur across channels, and so complex k-space.
        volumes: It takes a 3-D kernel.
        any_operator: It takes any `LinearOperator`. The others keep to convolutions, which they invert by FFT.
        any_prior: It takes a prior that is known only by its proximal map.
        weighted: It has a prior to weigh against the data.
        tiles: A large image may be solved piece by piece.
        arrays: About how many copies of the padded domain it holds, for the memory estimate.
        tol, max_iter: The default stopping rule.
    """

    module: str
    description: str
    paper: str
    parameters: tuple[Option, ...] = ()
    fit: Fit | None = None
    masks: bool = False
    cross_channel: bool = False
    volumes: bool = False
    any_operator: bool = False
    any_prior: bool = False
    weighted: bool = True
    tiles: bool = True
    arrays: int = 24
    tol: float = 3e-4
    max_iter: int = 500


MODELS: dict[str, Model] = {
    "auto": Model(
        "whatever restores this image best",
        ("adm",),
        parameters=(
            Option("network", ("on", "off"), "Use the small networks that ship with tvrestore", default="on"),
            Option("time", ("on", "off"), "Denoise each frame of a time lapse with its neighbours", default="on"),
            Option("target", Range(0, 1), "Share of the PSF's width that deconvolved counts keep", default=0.3),
        ),
        named=False,
    ),
    "tvl2": Model("TV(x) + μ/2 ‖Kx − f‖²", ("adm", "ftvd", "salsa", "dadmm", "dadmm-c", "csalsa", "pdhg")),
    "tvl1": Model("TV(x) + μ ‖Kx − f‖₁", ("adm", "ftvd", "pdhg"), "l1"),
    "tvkl": Model("TV(x) + μ KL(f, Kx), x ≥ 0", ("adm", "rl", "pdhg"), "kl"),
    "hybrid": Model(
        "λ TV(x) + (1 − λ) ‖D²x‖ + μ/2 ‖Kx − f‖²",
        ("adm", "hybrid", "pdhg"),
        parameters=(Option("lambda", Range(0, 1), "Share of first-order TV", default=0.8),),
    ),
    "wavelet": Model(
        "‖Wx‖₁ with either L2 fit, for a Haar frame W",
        ("csalsa", "salsa"),
        parameters=(
            Option("frame", ("redundant", "orthogonal"), "Undecimated or decimated Haar", default="redundant"),
            Option("form", ("analysis", "synthesis"), "Penalise Wx, or coefficients that build x", default="analysis"),
            Option("levels", Range(1, 10, whole=True), "Number of scales", default=4),
        ),
    ),
}

_POSITIVE = Range(0, open_low=True)
_DADMM_KEYS = (
    Option("delta", _POSITIVE, "First penalty; chosen from the problem if not set"),
    Option("delta_max", _POSITIVE, "Largest penalty; chosen from the problem if not set"),
)
_SALSA_KEYS = (
    Option("beta", _POSITIVE, "Penalty on the prior's split; chosen from the problem if not set"),
    Option("relax", Range(0, 1.95, open_low=True), "Over-relaxation; 1 is the paper's", default=1.7),
    Option("inner", Range(1, 10_000, whole=True), "Chambolle steps in each prox of TV", default=5),
)

SOLVERS: dict[str, Solver] = {
    "adm": Solver(
        "adm",
        "Alternating direction method; the fastest for a blur, with every TV model",
        "Tao and Yang 2009",
        (
            Option("beta", _POSITIVE, "Penalty on y = Dx; chosen from the problem if not set"),
            Option("beta2", _POSITIVE, "Penalty on z = Kx; chosen from the problem if not set"),
            Option("gamma", _POSITIVE, "The paper's multiplier step; over-relaxed by 1.8 if not set"),
        ),
        masks=True,
        cross_channel=True,
        volumes=True,
        any_operator=True,
    ),
    "ftvd": Solver(
        "ftvd",
        "Quadratic penalty with continuation; the baseline of the ADM paper",
        "Wang, Yang, Yin and Zhang 2008",
        (
            Option("beta", _POSITIVE, "First penalty on y = Dx; chosen from the problem if not set"),
            Option("beta_max", _POSITIVE, "Last penalty, which sets the accuracy; chosen from the problem if not set"),
        ),
        cross_channel=True,
        max_iter=2000,
    ),
    "salsa": Solver(
        "salsa",
        "Splits off the prior and takes its proximal map; TV or wavelets",
        "Afonso, Bioucas-Dias and Figueiredo 2010",
        _SALSA_KEYS,
        masks=True,
        cross_channel=True,
        any_operator=True,
        any_prior=True,
        arrays=90,
    ),
    "dadmm": Solver(
        "dadmm",
        "D-ADMM(H): solves for the gradient, with the curl constraint met exactly",
        "Ren, Zhang, Zhang and Zuo 2015",
        _DADMM_KEYS,
        fit="gradient",
        cross_channel=True,
        arrays=30,
        tol=1e-3,
    ),
    "dadmm-c": Solver(
        "dadmm_c",
        "D-ADMM(C): solves for the gradient, with the curl constraint penalised",
        "Ren, Zhang, Zhang and Zuo 2015",
        _DADMM_KEYS,
        fit="gradient",
        cross_channel=True,
        arrays=36,
        tol=1e-3,
    ),
    "csalsa": Solver(
        "csalsa",
        "Minimises the prior with ‖Kx − f‖ ≤ ε, so it needs no weight; TV or wavelets",
        "Afonso, Bioucas-Dias and Figueiredo 2011",
        (*_SALSA_KEYS, Option("beta2", _POSITIVE, "Penalty on z = Kx; adapts to the problem if not set")),
        fit="ball",
        masks=True,
        cross_channel=True,
        any_operator=True,
        any_prior=True,
        tiles=False,
        arrays=90,
    ),
    "hybrid": Solver(
        "hybrid",
        "Splits twice to reach the second differences",
        "X. Yang, An ADMM algorithm for hybrid variational deblurring model",
        (
            Option("beta", _POSITIVE, "Penalty on all three splits; chosen from the problem if not set"),
            Option("gamma", _POSITIVE, "Multiplier step", default=1.618),
        ),
        cross_channel=True,
        arrays=40,
        tol=1e-4,
    ),
    "pdhg": Solver(
        "pdhg",
        "Primal-dual method that tunes its own steps; the fastest for an operator that is no blur",
        "Chambolle and Pock 2011",
        (
            Option("beta", _POSITIVE, "Dual step of the prior; adapts to the problem if not set"),
            Option("beta2", _POSITIVE, "Dual step of the fit; adapts to the problem if not set"),
        ),
        masks=True,
        cross_channel=True,
        volumes=True,
        any_operator=True,
        any_prior=True,
        arrays=32,
    ),
    "rl": Solver(
        "rl",
        "Richardson-Lucy: no TV and no weight, so --max-iter sets the sharpness",
        "Richardson 1972; Lucy 1974",
        masks=True,
        volumes=True,
        any_operator=True,
        weighted=False,
        arrays=12,
        tol=0.0,
        max_iter=30,
    ),
}
