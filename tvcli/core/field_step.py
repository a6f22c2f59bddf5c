"""The pointwise half of an iteration whose unknown is itself a field (components, channels, rows, columns)."""

from typing import NamedTuple

from tvcli.core.arrays import Array, norm
from tvcli.core.engine import fused_in
from tvcli.core.proximal import shrink


class Movement(NamedTuple):
    """How far d and g moved, and their norms before."""

    d_moved: float
    d_size: float
    g_moved: float
    g_size: float


@fused_in("field_step")
def split_field(new: list[Array], d: Array, g: Array, q: Array, *, threshold: float, isotropic: bool) -> Movement:
    """In place: d ← the `new` components, g ← shrink(d + q), q ← q + d − g."""
    before = d.copy(), g.copy()
    d[...] = new
    q += d
    g[...] = shrink(q, threshold, isotropic)
    q -= g
    return Movement(norm(d - before[0]), norm(before[0]), norm(g - before[1]), norm(before[1]))
