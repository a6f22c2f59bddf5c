"""Floats written into an image's own sample type, and what that costs."""

from dataclasses import astuple, dataclass

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.errors import Remark, counted

# Rounding that changes the flux by this share gets a notice.
_NOTABLE_FLUX = 0.01
# Nearly every 8-bit photograph has a smaller share of its samples clipped, which nobody sees.
HEAVY_CLIPPING = 0.05
# Rounds of spilling: enough for a star that fills some hundred pixels. What is left is clipped.
_SPILLS = 1000


@dataclass(frozen=True)
class Losses:
    """What storing floats as integers cost: the samples clipped, and the sum that rounding added to their `flux`.

    `flattened` counts the samples that were clipped, and did not lie at the type's limits in the input.
    """

    clipped: int = 0
    rounding: float = 0.0
    flux: float = 0.0
    spilled: int = 0
    flattened: int = 0

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    @classmethod
    def of_rounding(cls, values: Array, rounded: Array, black: float, clipped: int = 0) -> "Losses":
        """Return what it cost to make `rounded` of `values`. Flux counts from the value `black`."""
        before, after = (float(each.sum(dtype=np.float64)) for each in (values, rounded))
        return cls(clipped, after - before, before - black * values.size)

    def notices(self, dtype: np.dtype[np.generic], clipping_matters: bool = True) -> list[str]:
        """Return a line for each notable loss. Unless `clipping_matters`, that on clipping is only a remark."""
        lines = []
        if self.clipped:
            number = counted(self.clipped, "sample was", "samples were")
            clipped = f"{number} clipped to fit {dtype}; --depth float --format tif clips nothing"
            lines.append(clipped if clipping_matters else Remark(clipped))
        if self.spilled:
            lines.append(
                f"{counted(self.spilled, 'sample is', 'samples are')} too bright for {dtype}, and the excess goes to "
                "the neighbours; --depth float --format tif keeps bright points sharp"
            )
        if abs(self.rounding) > _NOTABLE_FLUX * self.flux > 0:
            change = f"{'adds' if self.rounding > 0 else 'loses'} {abs(self.rounding) / self.flux:.0%}"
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


def store(
    values: Array, target: Array, black: float = 0.0, carrying: bool = False, core: tuple[slice, ...] = ()
) -> Losses:
    """Write floats into `target`, rounded if it holds integers. Light counts from the value `black`.

    When `carrying`, what rounding takes from a sample goes to the next in its row, so faint light is not lost. Only the
    losses in the `core` are returned.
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
    return Losses.of_rounding(values[core], rounded[core], black, count(fitted[core] != rounded[core]))
