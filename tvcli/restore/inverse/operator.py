"""A user's operator and data, checked, and as the solvers take them: real channels, and a norm of about 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.operators.linear import probe
from tvcli.errors import InputError

Map = Callable[[Array], Array]

# The share by which the two sides of the adjoint's identity may differ. Single precision stays far under it.
_ADJOINT_TOLERANCE = 1e-3
_KINDS = "give a matrix, a LinearOperator, or a pair of functions (forward, adjoint)"


@dataclass(frozen=True)
class Space:
    """The user's arrays of this `shape`, and ours: (channels, rows, columns), with any slices before the rows."""

    shape: Shape
    is_complex: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> Shape:
        """Ours, without the channels. A line is a picture of one row."""
        return (1, *self.shape) if len(self.shape) == 1 else self.shape

    def ours(self, values: Array, factor: Array | float = 1.0) -> Array:
        """Return a new array of the values times a `factor`. A real space takes their real part."""
        channels = np.empty((1 + self.is_complex, *self.shape), self.dtype)
        np.multiply(values.real, factor, out=channels[0], casting="unsafe")
        if self.is_complex:
            np.multiply(values.imag, factor, out=channels[1], casting="unsafe")
        return channels.reshape(-1, *self.size)

    def theirs(self, channels: Array, factor: Array | float = 1.0) -> Array:
        """Undo `ours`, in a new array."""
        values = channels[0] + 1j * channels[1] if self.is_complex else channels[0]
        return np.asarray(values.reshape(self.shape) * factor)

    def random(self, number: int) -> Array:
        """Return one of ours."""
        return probe((1 + self.is_complex, *self.size), self.dtype, number)


@dataclass(frozen=True, eq=False)
class OwnOperator:
    """`apply` and `apply_adjoint` go between the user's `unknown` and `data`. Each datum is then times its `gain`."""

    apply: Map
    apply_adjoint: Map
    unknown: Space
    data: Space
    gain: Array | float = 1.0

    @property
    def input_shape(self) -> Shape:
        return self.unknown.size

    @property
    def output_shape(self) -> Shape:
        return self.data.size

    def forward(self, image: Array) -> Array:
        return self.data.ours(self.apply(self.unknown.theirs(image)), self.gain)

    def adjoint(self, data: Array) -> Array:
        return self.unknown.ours(self.apply_adjoint(self.data.theirs(data, self.gain)))

    def of_rows(self, rows: Array) -> "OwnOperator":
        """Return the operator that gives only these data."""

        def adjoint(values: Array) -> Array:
            whole = np.zeros(self.data.shape, values.dtype)
            whole[rows] = values
            return self.apply_adjoint(whole)

        data = replace(self.data, shape=(len(rows),))
        return OwnOperator(lambda x: self.apply(x)[rows], adjoint, self.unknown, data)


def numbers_of(values: Any, name: str) -> Array:
    """Return an array of numbers, with NaN for any that are masked."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, and is of the type {type(values).__name__}")
    return np.where(np.ma.getmaskarray(values), np.nan, array) if np.ma.is_masked(values) else array


def operator_of(given: Any, y: Array, shape: Shape, *, is_real: bool) -> OwnOperator:
    """Return the operator on flat data. The unknown is complex if the adjoint gives that, unless it `is_real`."""
    dtype = np.dtype(np.float32 if y.dtype in (np.float16, np.float32, np.complex64) else np.float64)
    is_pair = isinstance(given, list | tuple) and len(given) == 2 and all(map(callable, given))
    forward, adjoint = given if is_pair else _maps_of_matrix(given, y.size, shape)
    predicted = _tried(forward, "operator", probe(shape, dtype), y.shape)
    if y.dtype.kind == "c" and predicted.dtype.kind != "c":
        # A real operator may drop an imaginary part.
        forward, adjoint = _by_parts(forward), _by_parts(adjoint)
    data = Space((y.size,), "c" in (y.dtype.kind, predicted.dtype.kind), dtype)
    back = _tried(adjoint, "adjoint", data.theirs(data.random(1)).reshape(predicted.shape), shape)
    return OwnOperator(
        lambda x: np.asarray(forward(x)).ravel(),
        lambda values: np.asarray(adjoint(values.reshape(predicted.shape))).reshape(shape),
        Space(shape, back.dtype.kind == "c" and not is_real, dtype),
        data,
    )


def _maps_of_matrix(given: Any, data: int, shape: Shape) -> tuple[Map, Map]:
    from scipy import sparse
    from scipy.sparse.linalg import aslinearoperator

    if not (hasattr(given, "matvec") or sparse.issparse(given)):
        if callable(given):
            raise InputError(f"the operator is one function, without its adjoint; {_KINDS}")
        if (given := numbers_of(given, "the operator")).ndim != 2:
            raise InputError(f"the operator has the shape {given.shape}; {_KINDS}")
    if tuple(given.shape) != (data, math.prod(shape)):
        raise InputError(
            f"the operator has the shape {tuple(given.shape)}, but y has {data} values and the unknown of shape "
            f"{shape} has {math.prod(shape)}; it needs a row for each datum and a column for each unknown"
        )
    operator = aslinearoperator(given.tocsr() if sparse.issparse(given) else given)
    return lambda x: operator.matvec(x.ravel()), operator.rmatvec


def _by_parts(real: Map) -> Map:
    return lambda z: np.array(real(z.real.copy())) + 1j * np.asarray(real(z.imag.copy()))


def _tried(function: Map, name: str, argument: Array, shape: Shape) -> Array:
    """Return the function's result, which must have this `shape`, or be flat where the other is not."""
    try:
        result = function(argument)
    except NotImplementedError as error:
        raise InputError("the operator has no adjoint; give its LinearOperator an rmatvec") from error
    except (ValueError, IndexError) as error:
        raise InputError(
            f"the {name} fails on an array of shape {argument.shape}: {error}; check the shapes"
        ) from error
    result = numbers_of(result, f"what the {name} gives")
    found, wanted = (tuple(side for side in each if side != 1) for each in (result.shape, shape))
    if result.size != math.prod(shape) or (found != wanted and min(len(found), len(wanted)) > 1):
        other = "y" if name == "operator" else "the unknown"
        raise InputError(f"the {name} gives the shape {result.shape}, and {other} has {shape}; they must agree")
    if not np.isfinite(result).all():
        raise InputError(f"the {name} gives NaN or infinity for finite numbers; check its entries")
    return result


def examined(operator: OwnOperator, y: Array) -> tuple[float, Array]:
    """Test the adjoint. Return about the operator's norm, and the multiple of Aᵀy that fits these data best."""
    noise = operator.data.random(1)
    backs = [operator.adjoint(each) for each in (y, noise)]
    images = [each / (np.abs(each).max() or 1) for each in (backs[0], operator.unknown.random(0))]
    predictions = [operator.forward(each) for each in images]
    for (x, ax), (z, back) in product(zip(images, predictions, strict=True), zip((y, noise), backs, strict=True)):
        there, here = _inner(ax, z), _inner(x, back)
        usual = math.sqrt(_inner(ax, ax) * _inner(z, z) / z.size)
        if not abs(there - here) <= _ADJOINT_TOLERANCE * (abs(there) + usual):
            raise InputError(
                f"the adjoint does not match the operator: <Ax, y> is {there:.4g} and <x, A'y> is {here:.4g}; "
                "give its exact conjugate transpose, which is not its inverse"
            )
    gains = [math.sqrt(_inner(ax, ax)) / (norm(x) or 1) for x, ax in zip(images, predictions, strict=True)]
    if not max(gains):
        raise InputError("the operator gives 0 for everything, so the data say nothing of the unknown")
    return max(gains), images[0] * (_inner(predictions[0], y) / (_inner(predictions[0], predictions[0]) or 1))


def _inner(first: Array, second: Array) -> float:
    return float(np.einsum("i,i->", first.ravel(), second.ravel(), dtype=np.float64))
