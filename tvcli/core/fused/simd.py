"""Vectors of float32, by default of eight lanes, for where Numba's own vectoriser gives up: butterflies and transposes.

LLVM maps them to whatever the processor has. Offsets count float32 values from the start of a C-contiguous array,
and are not checked. The functions exist only inside compiled code, Numba's or emitted.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import models

from tvcli.core.fused.emitting import INTEGER, Memory, Value, builder, raw, returning

LANES = 8
# The lanes of the loops that can fill any vector, as those over a network's channels can.
WIDEST = 16 if binding.get_host_cpu_features().get("avx512f") else LANES
# The floats in a cache line.
LINE = 16

_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)
_LLVM_VECTOR = ir.VectorType(_FLOAT, LANES)

Vector = Any

VectorType = type("VectorType", (numba.types.Type,), {"__module__": __name__})
_VECTOR = VectorType("Vector")
_PAIR = numba.types.UniTuple(_VECTOR, 2)
numba.extending.register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def _address(array: Any, offset: int, lanes: int) -> Any:
    return builder().bitcast(array.address(offset), ir.VectorType(_FLOAT, lanes).as_pointer())


def _shuffle(first: Vector, second: Vector, lanes: Sequence[int]) -> Vector:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
    return Value(builder().shuffle_vector(first.llvm, second.llvm, order))


def local(count: int) -> Any:
    """Return room for a fixed number of floats, on the stack or in registers."""
    room = cgutils.alloca_once(builder(), ir.ArrayType(ir.VectorType(_FLOAT, WIDEST), -(-count // WIDEST)))
    return Memory(builder().bitcast(room, _FLOAT.as_pointer()))


def aligned(array: Any) -> Any:
    """Return the floats from the first that starts a cache line."""
    return array[(LINE - Value(builder().ptrtoint(array.pointer, INTEGER)) // 4 % LINE) % LINE :]


@returning(_VECTOR)
def load(array: Any, offset: int, lanes: int = LANES) -> Vector:
    return Value(builder().load(_address(array, offset, lanes), align=4))


@returning(numba.types.none)
def store(array: Any, offset: int, vector: Vector) -> None:
    builder().store(vector.llvm, _address(array, offset, vector.llvm.type.count), align=4)


def prefetch(array: Any, offset: int) -> None:
    """Start loading a cache line. The offset may lie outside the array."""
    byte = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
    hint = cgutils.get_or_insert_function(builder().module, signature, "llvm.prefetch.p0")
    builder().call(hint, [builder().bitcast(array.address(offset), byte), _INDEX(0), _INDEX(3), _INDEX(1)])


@returning(_VECTOR)
def splat(number: Any, lanes: int = LANES) -> Vector:
    """Return the number in every lane."""
    kind = ir.VectorType(_FLOAT, lanes)
    if not isinstance(number, Value):
        return Value(ir.Constant(kind, [float(number)] * lanes))
    convert = builder().sitofp if isinstance(number.llvm.type, ir.IntType) else builder().fptrunc
    empty = ir.Constant(kind, ir.Undefined)
    first = Value(builder().insert_element(empty, convert(raw(number), _FLOAT), _INDEX(0)))
    return _shuffle(first, first, [0] * lanes)


def total(vector: Vector) -> Vector:
    """Return the sum of the lanes, in every lane."""
    for distance in (4, 2, 1):
        vector = vector + _shuffle(vector, vector, [lane ^ distance for lane in range(LANES)])
    return vector


def larger(first: Vector, second: Vector) -> Vector:
    """Return the maximum in each lane."""
    return Value(builder().select(builder().fcmp_ordered(">", first.llvm, second.llvm), first.llvm, second.llvm))


@returning(_PAIR)
def unzip(first: Vector, second: Vector) -> list[Vector]:
    """Return the real and the imaginary parts of eight complex numbers, in an order that `rezip` undoes."""
    return [_shuffle(first, second, [n + at for n in (0, 2, 8, 10, 4, 6, 12, 14)]) for at in (0, 1)]


@returning(_PAIR)
def rezip(real: Vector, imaginary: Vector) -> list[Vector]:
    return [_shuffle(real, imaginary, [n + at for n in (0, 8, 1, 9, 4, 12, 5, 13)]) for at in (0, 2)]


def transpose(source: Any, start: int, stride: int, target: Any, to: int, step: int) -> None:
    """Copy a block of 8x8, turned."""
    rows = [load(source, start + index * stride) for index in range(LANES)]
    halves = [
        [vector for p, q in zip(rezip(a, c), rezip(b, d), strict=True) for vector in rezip(p, q)]
        for a, b, c, d in (rows[:4], rows[4:])
    ]
    for index in range(LANES):
        lanes = [n + 4 * (index // 4) for n in (0, 1, 2, 3, 8, 9, 10, 11)]
        store(target, to + index * step, _shuffle(halves[0][index % 4], halves[1][index % 4], lanes))


def _arithmetic(function: Any, instruction: str) -> None:
    def typer(context: Any) -> Any:
        return lambda left, right: _VECTOR if left == right == _VECTOR else None

    def lower(context: Any, ir_builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        return getattr(ir_builder, instruction)(*values, flags=("contract",))

    numba.extending.type_callable(function)(typer)
    numba.extending.lower_builtin(function, VectorType, VectorType)(lower)


for _operation in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _arithmetic(*_operation)
