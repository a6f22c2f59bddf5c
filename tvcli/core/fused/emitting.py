"""Functions that write their own LLVM code, which compiles several times faster than Numba's translation of them.

An `@emitted` function runs once, in Python, while the loop that calls it is compiled. Its numbers and arrays are
stand-ins that write an instruction for each operation. So Python's `for` and `if` act at compile time, and unroll;
`steps` and `when` are the loop and the branch that run later.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing import templates

Function = TypeVar("Function", bound=Callable[..., Any])

INTEGER = ir.IntType(64)

_builder: ContextVar[Any] = ContextVar("builder")
builder = _builder.get


def raw(number: Any, kind: Any = INTEGER) -> Any:
    """Return the LLVM value of a stand-in, or of a Python number."""
    return number.llvm if isinstance(number, Value) else kind(number)


def _operator(on_integers: str, on_floats: str = "", swapped: bool = False) -> Any:
    def apply(self: "Value", other: Any) -> "Value":
        operands = (self.llvm, raw(other, self.llvm.type))[:: -1 if swapped else 1]
        if not isinstance(self.llvm.type, ir.IntType):
            return Value(getattr(builder(), on_floats)(*operands, flags=("contract",)))
        if not on_integers[0].isalpha():
            return Value(builder().icmp_signed(on_integers, *operands))
        return Value(getattr(builder(), on_integers)(*operands, flags=("nsw",) if on_floats else ()))

    return apply


class Value:
    """A number, a truth value or a vector. `//` and `%` are for integers that are not negative."""

    def __init__(self, llvm: Any) -> None:
        self.llvm = llvm

    def __bool__(self) -> bool:
        raise TypeError("this value is not known until the loop runs; use `when` or `either`")

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swapped=True)
    __truediv__, __floordiv__, __mod__ = _operator("", "fdiv"), _operator("udiv"), _operator("urem")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_operator, ("<", "<=", ">", ">=", "==", "!="))
    __and__ = _operator("and_")


class Memory:
    """A C-contiguous array. An index is flat, and is neither checked nor wrapped; `array[start:]` moves its start."""

    def __init__(self, pointer: Any, shape: Sequence[Value] = ()) -> None:
        self.pointer, self.shape = pointer, shape

    def address(self, index: Any) -> Any:
        return builder().gep(self.pointer, [raw(index)])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Memory(self.address(index.start))
        return Value(builder().load(self.address(index)))

    def __setitem__(self, index: Any, number: Any) -> None:
        builder().store(raw(number, self.pointer.type.pointee), self.address(index))


def steps(start: int, stop: int, step: int = 1) -> Iterator[int]:
    """Like `range`, upwards. What one round leaves for the next must be in an array."""
    with cgutils.for_range_slice(builder(), raw(start), raw(stop), raw(step)) as (index, _):
        yield cast(int, Value(index))


def when(condition: Any) -> AbstractContextManager[None]:
    return cast("AbstractContextManager[None]", builder().if_then(raw(condition, ir.IntType(1))))


def either(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return Value(builder().select(raw(condition, ir.IntType(1)), raw(chosen), raw(otherwise)))


def _stand_in(context: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, numba.types.BaseTuple):
        return [_stand_in(context, *pair) for pair in zip(kind, cgutils.unpack_tuple(builder(), value), strict=True)]
    if isinstance(kind, numba.types.Array):
        array = context.make_array(kind)(context, builder(), value)
        return Memory(array.data, [Value(side) for side in cgutils.unpack_tuple(builder(), array.shape)])
    return Value(value)


def returning(result: Any) -> Callable[[Function], Function]:
    """Like `emitted`, for a function that gives Numba's code a value of this Numba type."""

    def register(function: Function) -> Function:
        def generic(template: Any, kinds: Any, keywords: Any) -> Any:
            return result(*map(numba.types.unliteral, kinds))

        def lower(context: Any, ir_builder: Any, signature: Any, values: Sequence[Any]) -> Any:
            token = _builder.set(ir_builder)
            try:
                made = function(*(_stand_in(context, *pair) for pair in zip(signature.args, values, strict=True)))
            finally:
                _builder.reset(token)
            if isinstance(made, tuple | list):
                return context.make_tuple(ir_builder, result, [raw(each) for each in made])
            return context.get_dummy_value() if made is None else raw(made)

        template = type(function.__name__, (templates.AbstractTemplate,), {"key": function, "generic": generic})
        templates.infer_global(function, numba.types.Function(template))
        numba.extending.lower_builtin(function, numba.types.VarArg(numba.types.Any))(lower)
        return function

    return register


def emitted(function: Function) -> Function:
    """Let Numba's code call a function that emits. Other functions that emit can call it without this."""
    return returning(numba.types.none)(function)
