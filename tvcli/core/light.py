"""How stored values relate to light: white, units, the sRGB curve, colours and clipping."""

import math
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.errors import Remark

# sRGB. A camera blurs light first and applies such a curve afterwards.
_TOE, _TOE_SLOPE, _LIFT, _GAMMA = 0.04045, 12.92, 0.055, 2.4
# From RGB to brightness and two colour differences. It is orthonormal, so white noise stays as it is.
OPPONENT: Array = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_NOTABLE_LIGHT = 0.01
# Nearly every 8-bit photograph has a smaller share of its samples clipped, which nobody sees.
HEAVY_CLIPPING = 0.05
# Enough for a star that fills some hundred pixels. What is left is clipped.
_SPILLS = 1000


def white_of(dtype: np.dtype[Any], data_range: float | None = None) -> float:
    """Return `data_range` if given, else the largest value of an integer type, else 1."""
    return data_range or (float(np.iinfo(dtype.name).max) if dtype.kind in "iu" else 1.0)


def to_linear(encoded: Array) -> Array:
    """Return the light that these values stand for. The curve is continued beyond 0 and 1."""
    curved = ((np.maximum(encoded, _TOE) + _LIFT) / (1 + _LIFT)) ** _GAMMA
    return np.where(encoded > _TOE, curved, encoded / _TOE_SLOPE)


def to_encoded(linear: Array) -> Array:
    """Undo `to_linear`."""
    curved = np.maximum(linear, _TOE / _TOE_SLOPE) ** (1 / _GAMMA) * (1 + _LIFT) - _LIFT
    return np.where(linear > _TOE / _TOE_SLOPE, curved, linear * _TOE_SLOPE)


class Units(NamedTuple):
    """A stored value v is solved as (v − offset) / scale."""

    offset: float
    scale: float

    def solved(self, stored: Array, dtype: type[np.floating] = np.float32) -> Array:
        exact = np.result_type(stored.dtype, np.float32)
        values = np.subtract(stored, self.offset, dtype=exact, order="C")
        values /= self.scale
        return np.asarray(values, dtype)

    def stored(self, solved: Array, dtype: np.dtype[np.generic]) -> Array:
        """Return floats that are precise enough to become `dtype`."""
        values: Array = np.multiply(solved, self.scale, dtype=np.result_type(dtype, np.float32))
        values += self.offset
        return values

    @property
    def may_be_encoded(self) -> bool:
        """A camera's values start at black. Signed data and data on a high pedestal come from something else."""
        return -0.05 * self.scale <= self.offset <= 4 * self.scale

    def from_black(self) -> "Units":
        """Return the units with the same top, in which a stored 0 is 0."""
        return Units(0.0, self.offset + self.scale)


class LinearLight(Units):
    """Units that span the same stored values, with the sRGB curve undone in between. Their top counts as white."""

    def solved(self, stored: Array, dtype: type[np.floating] = np.float32) -> Array:
        return self._light().solved(to_linear(self.from_black().solved(stored, dtype)), dtype)

    def stored(self, solved: Array, dtype: np.dtype[np.generic]) -> Array:
        return self.from_black().stored(to_encoded(self._light().stored(solved, dtype)), dtype)

    def _light(self) -> Units:
        darkest = float(to_linear(np.array(self.offset / (self.offset + self.scale))))
        return Units(darkest, 1 - darkest)


class Limits(NamedTuple):
    """A sample at or beyond a limit is clipped: its light may lie anywhere further out."""

    floor: float = -math.inf
    ceiling: float = math.inf

    def at_floor(self, values: Array) -> Mask:
        return values <= self.floor

    def at_ceiling(self, values: Array) -> Mask:
        return values >= self.ceiling

    def clipped(self, values: Array) -> Mask:
        return self.at_floor(values) | self.at_ceiling(values)

    def side(self, values: Array) -> Array:
        """Return 1 at the ceiling, −1 at the floor and 0 between."""
        return self.at_ceiling(values).view(np.int8) - self.at_floor(values).view(np.int8)


def nearly_clipped(values: Array, white: float, share: float = 0.985) -> Mask:
    """Mark what may have been clipped at `white` before noise or compression lowered it to this share."""
    return values >= share * white


def with_light_of(original: Array, image: Array, floor: float) -> Array:
    """Scale each channel of `image` about the floor, in place, so that it holds as much light as the original's."""
    for before, after in zip(original, image, strict=True):
        wanted, held = (float(each.mean(dtype=np.float64)) - floor for each in (before, after))
        if held > 0:
            after += (after - floor) * (wanted / held - 1)
    return image


@dataclass(frozen=True)
class Losses:
    """What storing floats as integers cost: the samples clipped, and the sum that rounding added to their `light`.

    `flattened` is the share of the image that lies at the type's limits now, and did not in the input.
    """

    clipped: int = 0
    rounding: float = 0.0
    light: float = 0.0
    spilled: int = 0
    flattened: float = 0.0

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    @classmethod
    def of_rounding(cls, values: Array, rounded: Array, black: float, clipped: int = 0) -> "Losses":
        before, after = (float(each.sum(dtype=np.float64)) for each in (values, rounded))
        return cls(clipped, after - before, before - black * values.size)

    def notices(self, dtype: np.dtype[np.generic], clipping_matters: bool = True) -> list[str]:
        clipped = f"{self.clipped:,} samples were clipped to fit {dtype}; --depth float --format tif keeps them"
        lines = [clipped if clipping_matters else Remark(clipped)] * bool(self.clipped)
        if self.spilled:
            lines.append(
                f"{self.spilled:,} samples are too bright for {dtype}, and share their light with their neighbours; "
                "--depth float --format tif keeps them sharp"
            )
        if abs(self.rounding) > _NOTABLE_LIGHT * self.light > 0:
            change = f"{'adds' if self.rounding > 0 else 'loses'} {abs(self.rounding) / self.light:.0%}"
            lines.append(f"rounding to {dtype} {change} of the light; --depth float --format tif keeps it exact")
        return lines


def spill(values: Array, ceiling: float) -> Losses:
    """Hand what exceeds the ceiling to the neighbours in the last two axes, in place, as a full well would."""
    over = np.nonzero(values > ceiling)
    losses = Losses(spilled=len(over[0]))
    for _ in range(_SPILLS):
        *outer, rows, columns = over
        if not len(rows):
            break
        share = (values[over] - ceiling) / 4
        values[over] = ceiling
        beside = [
            (*outer, (rows + down).clip(0, values.shape[-2] - 1), (columns + right).clip(0, values.shape[-1] - 1))
            for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0))
        ]
        places = tuple(map(np.concatenate, zip(*beside, strict=True)))
        np.add.at(values, places, np.tile(share, 4))
        full = np.ravel_multi_index(places, values.shape)[values[places] > ceiling + 0.4]
        over = np.unravel_index(np.unique(full), values.shape)
    values[(values > ceiling) & (values <= ceiling + 0.4)] = ceiling
    return losses


def store(values: Array, target: Array, black: float = 0.0, carrying: bool = False) -> Losses:
    """Write floats into `target`, rounded if it holds integers. Light counts from the value `black`.

    When `carrying`, what rounding takes from a sample goes to the next in its row, so faint light is not lost.
    """
    if target.dtype.kind == "f":
        target[...] = values
        return Losses()
    limits = np.iinfo(target.dtype)
    rounded = np.rint(values, dtype=np.float64 if limits.bits > 16 else None)
    if carrying:
        for index in np.ndindex(values.shape[:-2]):
            owed = np.cumsum(
                values[index].clip(limits.min, limits.max) - rounded[index].clip(limits.min, limits.max), -1
            )
            # Rows start at different fractions, or their carries would line up as stripes.
            owed += (np.arange(len(owed), dtype=np.float32)[:, None] * 0.618034 + 0.5) % 1
            rounded[index] += np.diff(np.floor(owed), axis=-1, prepend=0)
    fitted = np.clip(rounded, limits.min, np.nextafter(float(limits.max), 0) if limits.bits > 32 else limits.max)
    target[...] = fitted
    return Losses.of_rounding(values, rounded, black, int(np.count_nonzero(fitted != rounded)))
