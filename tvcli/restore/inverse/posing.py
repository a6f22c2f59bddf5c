"""From a user's terms and units to a `Problem` whose operator and unknown both have a size of about 1."""

import math
import operator as operators
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.fidelities import L1, L2, Fidelity
from tvcli.core.priors.by_prox import ByProx
from tvcli.core.problem import Bounds, Problem, contrast_of
from tvcli.errors import InputError, SettingError, counted
from tvcli.restore.inverse.operator import OwnOperator, Space, examined, numbers_of, operator_of
from tvcli.restore.methods.objectives import fidelity_of, prior_of
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# A user's prior is scaled so that, at the solvers' usual step, it takes this share of the contrast from a picture
# with this much noise. That is what TV does.
_USUAL_STEP = 1 / 30
_USUAL_MOVE = 0.035
_PROBE_NOISE = 0.05
# The search for that scale ends within this factor, or after so many tries of up to tenfold.
_NEAR_ENOUGH = 1.15
_MOST_TRIES = 14


class Terms(NamedTuple):
    """The arguments of `tvcli.solve` that are no options."""

    operator: Any
    y: Any
    shape: Any
    prior: Callable[[Array, float], Array] | None
    bounds: Any
    weights: Any
    start: Any


@dataclass(frozen=True, eq=False)
class Posed:
    """A `problem`, whose weight is still to be set, and what 1 in each of its quantities is to the user.

    Attributes:
        bounds: The user's own, which the rounding of units must not cross.
        unit, data_unit, cost_unit: Of the unknown, of the data and of the objective.
        noise_gain: The mean of the factors by which the weights raise the variance of the data.
        mean_datum: That of the user's data.
    """

    problem: Problem
    operator: OwnOperator
    request: Request
    bounds: Bounds | None
    unit: float
    data_unit: float
    cost_unit: float
    noise_gain: float
    mean_datum: float

    @property
    def weight_unit(self) -> float:
        """What 1 in the problem's μ or ε is to the user."""
        if self.request.fit == "ball":
            return self.data_unit
        return self.cost_unit / self.data_unit ** (2 if self.request.fit == "l2" else 1)

    @property
    def parameters(self) -> dict[str, Any]:
        """The solver's keys, with its penalties in the problem's units, and no over-relaxation for a `ByProx`."""
        given, sizes = self.request.parameters, {"beta": self.unit, "beta2": self.data_unit}
        is_plain = isinstance(self.problem.prior, ByProx) and self.request.sources.get("relax") == "default"
        given = {**given, "relax": 1.0} if is_plain else given
        return {**given} | {key: given[key] * sizes[key] ** 2 / self.cost_unit for key in sizes if given.get(key)}

    def fidelity(self, weight: float) -> Fidelity:
        """Return the fit for a weight in the problem's units."""
        is_l1 = self.request.fit == "l1"
        return L1(weight, self.operator.data.is_complex) if is_l1 else fidelity_of(self.request, weight)

    def as_given(self, image: Array) -> Array:
        """Return an iterate in the user's shape and units."""
        given = self.operator.unknown.theirs(image, self.unit)
        return self.bounds.nearest(given).astype(given.dtype) if self.bounds else given


def pose(terms: Terms, request: Request) -> Posed:
    """Check the terms, and scale them. The weights become factors on the operator's rows."""
    shape, y = _shape_of(terms.shape), numbers_of(terms.y, "y")
    weights = _weights_of(terms.weights, y)
    operator = operator_of(terms.operator, y, shape, is_real=terms.bounds is not None or request.fit == "kl")
    y = y.ravel()
    if not weights.all():
        rows = np.flatnonzero(weights)
        operator, y, weights = operator.of_rows(rows), y[rows], weights[rows]
    if request.fit == "kl":
        _check_counts(operator, y)
    factors = np.sqrt(weights) if request.fit in ("l2", "ball") else weights
    # Single precision could not square data of every size.
    peak = float(np.abs(factors * y).max()) or 1.0
    data = operator.data.ours(y, factors / peak)
    size, rough = examined(replace(operator, gain=factors.astype(data.dtype)), data)
    contrast = contrast_of(rough * size)
    unit, data_unit = peak * contrast / size, peak * contrast
    operator = replace(operator, gain=(factors / size).astype(data.dtype))
    start = rough * (size / contrast)

    unknown, cost_unit = operator.unknown, unit
    prior = prior_of(request, (1.0,) * len(unknown.size), is_complex=unknown.is_complex)
    if terms.prior is not None:
        cost_unit = _cost_unit(_checked_prior(terms.prior, request), unknown, unit, start)
        prior = ByProx(partial(_scaled_prox, terms.prior, unknown, unit, cost_unit))
    if terms.start is not None:
        start = unknown.ours(_like_unknown(terms.start, "start", unknown), 1 / unit)
    bounds = _bounds_of(terms.bounds, shape, least=0.0 if request.fit == "kl" else -np.inf)
    problem = Problem(
        operator,
        data / contrast,
        L2(1.0),
        prior,
        extent=None if request.periodic else unknown.size,
        span=1.0,
        # Richardson-Lucy starts flat.
        start=start if terms.start is not None or SOLVERS[request.solver].weighted else None,
        bounds=Bounds(*(unknown.ours(np.asarray(each), 1 / unit) for each in bounds)) if bounds else None,
    )
    noise_gain, mean = float(np.mean(factors**2 / weights)), float(np.abs(y).mean())
    return Posed(problem, operator, request, bounds, unit, data_unit, cost_unit, noise_gain, mean)


def _shape_of(given: Any) -> Shape:
    try:
        shape = tuple(map(operators.index, given if np.iterable(given) else (given,)))
    except TypeError:
        shape = ()
    if not (1 <= len(shape) <= 3 and min(shape) > 0):
        raise InputError(f"the unknown's shape cannot be {given!r}; give one to three lengths, such as (128, 128)")
    return shape


def _fitted_to(values: Any, name: str, shape: Shape) -> Array:
    """Return an array of this shape from one that is flat, or that broadcasts to it."""
    array = numbers_of(values, name)
    if array.size == math.prod(shape) and 1 in (array.ndim, len(shape)):
        return array.reshape(shape)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has the shape {array.shape}; give the shape {shape}") from None


def _weights_of(given: Any, y: Array) -> Array:
    weights = _fitted_to(1.0 if given is None else given, "weights", y.shape).ravel()
    if weights.dtype.kind == "c" or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("weights must be finite, real and not negative; give 0 to leave a datum out")
    if not weights.any():
        raise InputError("no datum counts, as y is empty or all weights are 0")
    if bad := np.count_nonzero(~np.isfinite(y.ravel()) & (weights > 0)):
        raise InputError(f"{counted(int(bad), 'value')} of y: NaN, infinite or masked; give those weights of 0")
    return weights.astype(float)


def _check_counts(operator: OwnOperator, y: Array) -> None:
    if operator.data.is_complex or y.min() < 0:
        raise InputError("tvkl takes counts, which are real and not negative; use tvl2")
    predicted = operator.forward(operator.unknown.random(0) ** 8)
    if predicted.min() < -1e-4 * predicted.max():
        raise InputError("tvkl needs an operator that gives no negative counts; use tvl2")


def _like_unknown(values: Any, name: str, unknown: Space) -> Array:
    array = _fitted_to(values, name, unknown.shape)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has NaN or infinite values; it must be finite")
    return array


def _bounds_of(given: Any, shape: Shape, least: float) -> Bounds | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise SettingError(f"bounds cannot be {given!r}; give (low, high), each a number, an array or None")
    low, high = (
        _fitted_to(widest if each is None else each, "a bound", shape)
        for each, widest in zip(given, Bounds(), strict=True)
    )
    if "c" in (low.dtype.kind, high.dtype.kind) or not (np.maximum(low, least) <= high).all():
        raise SettingError("bounds leave no value; give real ones, with the lower first")
    return Bounds(np.maximum(low, least), high)


def _checked_prior(prox: Any, request: Request) -> Callable[[Array, float], Array]:
    if not callable(prox):
        raise SettingError(f"prior cannot be {prox!r}; give a function prox(x, step), or name a model")
    if not SOLVERS[request.solver].any_prior:
        able = ", ".join(name for name, solver in SOLVERS.items() if solver.any_prior)
        raise SettingError(f"the solver {request.solver} takes no prior of your own; use one of {able}")
    return prox  # type: ignore[no-any-return]


def _scaled_prox(
    prox: Callable[[Array, float], Array], unknown: Space, unit: float, cost_unit: float, point: Array, step: float
) -> Array:
    result = prox(unknown.theirs(point, unit), step * unit**2 / cost_unit)
    return unknown.ours(_like_unknown(result, "what the prior gives", unknown), 1 / unit)


def _cost_unit(prox: Callable[[Array, float], Array], unknown: Space, unit: float, rough: Array) -> float:
    """Find the prior's scale by what it does. One that ignores its step gets a denoiser's, whose step is a variance."""
    noisy = rough + _PROBE_NOISE * unknown.random(2)
    first = cost_unit = _USUAL_STEP / _USUAL_MOVE**2
    sides = set()
    for _ in range(_MOST_TRIES):
        moved = norm(_scaled_prox(prox, unknown, unit, cost_unit, noisy, _USUAL_STEP) - noisy)
        excess = moved / (_USUAL_MOVE * math.sqrt(noisy.size))
        sides.add(excess > 1)
        if 1 / _NEAR_ENOUGH < excess < _NEAR_ENOUGH:
            return cost_unit
        cost_unit *= min(max(excess ** (1 if len(sides) == 2 else 3), 0.1), 10)
    return cost_unit if len(sides) == 2 else first
