"""Vectors of eight float32 lanes for Numba, where its own vectoriser gives up: butterflies and transposes.

LLVM maps them to whatever the processor has. Offsets count float32 values from the start of a C-contiguous array,
and are not checked. The functions exist only inside compiled code.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.extending import models

LANES = 8

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_LLVM_VECTOR = ir.VectorType(_FLOAT, LANES)

Vector = Any
Generate = Callable[..., Any]

VectorType = type("VectorType", (numba.types.Type,), {"__module__": __name__})
_VECTOR = VectorType("Vector")
numba.extending.register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def _primitive(result: Any, *parameters: Any) -> Callable[[Generate], Any]:
    """Make a Numba intrinsic of a function that emits LLVM. A parameter of None is an array, passed as its address."""

    def define(emit: Generate) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
            arguments = [
                builder.bitcast(context.make_array(kind)(context, builder, value).data, _FLOAT.as_pointer())
                if wanted is None
                else context.cast(builder, value, kind, wanted)
                for wanted, kind, value in zip(
                    parameters, signature.args[0], numba.core.cgutils.unpack_tuple(builder, values[0]), strict=True
                )
            ]
            emitted = emit(builder, *arguments)
            if isinstance(emitted, list):
                return context.make_tuple(builder, result, emitted)
            return context.get_dummy_value() if emitted is None else emitted

        def typed(context: Any, *kinds: Any) -> Any:
            return result(numba.types.StarArgTuple.from_types(kinds)), generate

        typed.__name__, typed.__doc__ = emit.__name__, emit.__doc__
        return numba.extending.intrinsic(typed)

    return define


def _address(builder: Any, base: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), _LLVM_VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), list(lanes)))


def _zip(builder: Any, first: Any, second: Any) -> list[Any]:
    return [_shuffle(builder, first, second, [n + at for n in (0, 8, 1, 9, 4, 12, 5, 13)]) for at in (0, 2)]


_OFFSET, _NOTHING, _PAIR = numba.types.intp, numba.types.none, numba.types.UniTuple(_VECTOR, 2)


@_primitive(_VECTOR, None, _OFFSET)
def load(builder: Any, base: Any, offset: Any) -> Any:
    """load(array, offset)"""
    return builder.load(_address(builder, base, offset), align=4)


@_primitive(_NOTHING, None, _OFFSET, _VECTOR)
def store(builder: Any, base: Any, offset: Any, vector: Any) -> None:
    """store(array, offset, vector)"""
    builder.store(vector, _address(builder, base, offset), align=4)


@_primitive(_NOTHING, None, _OFFSET)
def prefetch(builder: Any, base: Any, offset: Any) -> None:
    """prefetch(array, offset): start loading that cache line. The offset may lie outside the array."""
    byte = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
    hint = numba.core.cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(hint, [builder.bitcast(builder.gep(base, [offset]), byte), _INDEX(0), _INDEX(3), _INDEX(1)])


@_primitive(_VECTOR, numba.types.float32)
def splat(builder: Any, number: Any) -> Any:
    """splat(number): the number in every lane."""
    empty = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, number, _INDEX(0)), empty, [0] * LANES)


@_primitive(_VECTOR, _VECTOR)
def total(builder: Any, vector: Any) -> Any:
    """total(vector): the sum of the lanes, in every lane."""
    for distance in (4, 2, 1):
        vector = builder.fadd(vector, _shuffle(builder, vector, vector, [lane ^ distance for lane in range(LANES)]))
    return vector


@_primitive(_VECTOR, _VECTOR, _VECTOR)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """larger(first, second): the maximum in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_primitive(_VECTOR, None, _OFFSET)
def broadcast(builder: Any, base: Any, offset: Any) -> Any:
    """broadcast(array, offset): that one value in every lane."""
    empty, number = ir.Constant(_LLVM_VECTOR, ir.Undefined), builder.load(builder.gep(base, [offset]))
    return _shuffle(builder, builder.insert_element(empty, number, _INDEX(0)), empty, [0] * LANES)


@_primitive(_PAIR, _VECTOR, _VECTOR)
def unzip(builder: Any, first: Any, second: Any) -> Any:
    """unzip(first, second): real and imaginary parts of eight complex numbers, in an order that `rezip` undoes."""
    return [_shuffle(builder, first, second, [n + at for n in (0, 2, 8, 10, 4, 6, 12, 14)]) for at in (0, 1)]


@_primitive(_PAIR, _VECTOR, _VECTOR)
def rezip(builder: Any, real: Any, imaginary: Any) -> Any:
    """rezip(real, imaginary): the inverse of `unzip`."""
    return _zip(builder, real, imaginary)


@_primitive(_NOTHING, None, _OFFSET, _OFFSET, None, _OFFSET, _OFFSET)
def transpose(builder: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, step: Any) -> None:
    """transpose(source, start, stride, target, to, step): copy a block of 8x8, turned."""

    def row(base: Any, first: Any, distance: Any, index: int) -> Any:
        return _address(builder, base, builder.add(first, builder.mul(distance, distance.type(index))))

    rows = [builder.load(row(source, start, stride, index), align=4) for index in range(LANES)]
    halves = []
    for a, b, c, d in (rows[:4], rows[4:]):
        halves.append(
            [v for p, q in zip(_zip(builder, a, c), _zip(builder, b, d), strict=True) for v in _zip(builder, p, q)]
        )
    for index in range(LANES):
        lanes = [n + 4 * (index // 4) for n in (0, 1, 2, 3, 8, 9, 10, 11)]
        turned = _shuffle(builder, halves[0][index % 4], halves[1][index % 4], lanes)
        builder.store(turned, row(target, to, step, index), align=4)


def _arithmetic(function: Any, instruction: str) -> None:
    def typer(context: Any) -> Any:
        return lambda left, right: _VECTOR if left == right == _VECTOR else None

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))

    numba.extending.type_callable(function)(typer)
    numba.extending.lower_builtin(function, VectorType, VectorType)(lower)


for _operation in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _arithmetic(*_operation)
