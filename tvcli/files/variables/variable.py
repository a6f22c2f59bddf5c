"""An array in a file, whose shape and type are known before it is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError
from tvcli.files.reading import decoding


@dataclass(frozen=True)
class Variable:
    """`format` names the kind of file in messages. A sparse matrix has the size of the dense one that it loads as."""

    path: Path
    format: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    _read: Callable[[], Array]

    def __post_init__(self) -> None:
        if min(self.shape, default=0) < 0:
            raise ValueError(f"{self.name} has the shape {self.shape}")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def squeezed(self) -> tuple[int, ...]:
        return tuple(length for length in self.shape if length != 1)

    def load(self, limit: float, remedy: str = "raise --max-pixels if there is memory for it") -> Array:
        """Return the array, or refuse it unread if it has over `limit` values."""
        if self.size > limit:
            raise InputError(
                f"{self.path} holds {self.name} of shape {self.shape}: "
                f"{self.size:,} values, over the limit of {limit:,.0f}; {remedy}"
            )
        with decoding(self.path, self.format), np.errstate(all="ignore"):
            return self._read().astype(self.dtype, copy=False).reshape(self.shape)


def joined(real: Array, imaginary: Array) -> Array:
    """Return complex numbers. Multiplying by 1j would spread a NaN or an infinity to the other part."""
    values = real.astype(np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.imag = imaginary.reshape(real.shape)
    return values


def dense(shape: tuple[int, ...], rows: Array, columns: Array, values: Array) -> Array:
    """Return the matrix that has these values at these places, counted from 0, and zero elsewhere."""
    matrix = np.zeros(shape, values.dtype)
    matrix.flat[np.ravel_multi_index((rows.astype(np.int64), columns.astype(np.int64)), shape)] = values
    return matrix
