"""The pointwise half of an alternating-direction iteration, with one stored array for each split.

For a term φ(g) with g = Ax, split as y = g with multiplier λ and penalty β, and l = λ/β:

    l ← l + γ (g − y)      the multiplier's step after the x-update, with the previous y
    y ← prox(g + l)
    l ← l + r (g − y)      a second step, which over-relaxes

The x-update then needs y − l. Only `state` = l − γy is kept, since the first line is `state` + γg.
r = 0 is the classical method with step γ; r = 1 is over-relaxation by 1 + γ; r = γ = 0 is a plain quadratic penalty.
"""

from typing import NamedTuple

from tvcli.core.arrays import Array, Shape, norm
from tvcli.core.fidelities import Pointwise
from tvcli.core.operators.differences import PLANE, Scales, confine, differences, differences_adjoint
from tvcli.core.priors.proximal import project, shrink
from tvcli.core.priors.total_variation import entry_weights
from tvcli.core.runtime.engine import fused_in


class Steps(NamedTuple):
    """The multiplier's step lengths γ and r."""

    gamma: float
    relax: float

    def first_state(self, mapped: Array) -> Array:
        """Return the state in which the multiplier is zero at this Ax. Overwrites `mapped`."""
        mapped *= -self.gamma
        return mapped

    def rescale(self, mapped: Array, state: Array, growth: float) -> None:
        """Keep the multiplier as it is while the penalty grows by this factor. Overwrites `mapped`."""
        mapped *= self.gamma * (1 / growth - 1)
        state /= growth
        state += mapped

    def point(self, mapped: Array, state: Array) -> Array:
        """Return g + l, where the proximal map is taken."""
        point: Array = mapped * (1 + self.gamma)
        point += state
        return point

    def advance(self, mapped: Array, state: Array, split: Array) -> Array:
        """Update `state` for the new y = `split`, and return y − l. Overwrites `mapped` and `split`."""
        mapped *= self.gamma + self.relax
        state += mapped
        state -= self.relax * split
        target: Array = split - state
        split *= self.gamma
        state -= split
        return target


@fused_in("differences")
def split_differences(
    image: Array,
    state: Array,
    out: Array,
    *,
    order: int,
    threshold: float,
    penalty: float,
    steps: Steps,
    isotropic: bool,
    extent: Shape | None,
    scales: Scales = PLANE,
    is_complex: bool = False,
) -> None:
    """Take the step for y = Dx, or at `order` 2 for y = D²x, and add penalty · Dᵀ(y − l) to `out`."""
    mapped = differences(image, order, scales)
    split = steps.point(mapped, state)
    radius = threshold if isotropic else threshold * entry_weights(order, image.dtype, scales)
    split -= project(split if extent is None else confine(split.copy(), extent, order), radius, isotropic, is_complex)
    out += penalty * differences_adjoint(steps.advance(mapped, state, split), order, scales)


@fused_in("data")
def split_data(
    predicted: Array,
    state: Array,
    data: Array,
    weights: Array | None,
    fidelity: Pointwise,
    penalty: float,
    steps: Steps,
) -> Array:
    """Take the step for y = Kx and return y − l. Overwrites `predicted`."""
    return steps.advance(predicted, state, fidelity.prox(steps.point(predicted, state), data, weights, penalty))


class Movement(NamedTuple):
    """How far d and g moved, and their norms before."""

    d_moved: float
    d_size: float
    g_moved: float
    g_size: float


@fused_in("field_step")
def split_field(new: list[Array], d: Array, g: Array, q: Array, *, threshold: float, isotropic: bool) -> Movement:
    """For an unknown that is itself a field, in place: d ← the `new` components, g ← shrink(d + q), q ← q + d − g."""
    before = d.copy(), g.copy()
    d[...] = new
    q += d
    g[...] = shrink(q, threshold, isotropic)
    q -= g
    return Movement(norm(d - before[0]), norm(before[0]), norm(g - before[1]), norm(before[1]))
