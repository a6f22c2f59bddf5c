"""What `choose` gives and `run` takes. Each algorithm extends a plan with the settings that only it has."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tvcli.core.arrays import Array, Shape
from tvcli.core.domain import padded_side
from tvcli.core.specs import Noise
from tvcli.core.storing import Losses
from tvcli.core.units import Units
from tvcli.estimate.weight import Progress
from tvcli.restore.change import Change
from tvcli.restore.measurement import Measurement
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.self_check import Sums
from tvcli.restore.tiling.tiles import Tile
from tvcli.solvers.driver import Step


def _usual_domain(size: Shape, taps: Shape) -> Shape:
    return tuple(padded_side(length, kernel_length) for length, kernel_length in zip(size, taps, strict=True))


@dataclass(frozen=True)
class Footprint:
    """What an algorithm needs to solve a tile.

    Attributes:
        arrays: About how many copies of the tile's padded domain it holds at once.
        least_overlap: The pixels that it needs beyond the tile's core, whatever the kernel.
        block_domain: Gives the domain that it solves a block of a volume on, from the block's size and the kernel's.
    """

    arrays: int
    least_overlap: int = 0
    block_domain: Callable[[Shape, Shape], Shape] = _usual_domain


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The settings of one restoration, with nothing left open.

    Attributes:
        request: What the user asked for.
        weight: μ, or ε for a constrained fit, with white at 1.
        tol, max_iter: The stopping rule.
        noise: The noise as given or found, with white at 1. None if nothing depends on it.
    """

    request: Request
    weight: float
    tol: float
    max_iter: int
    noise: Noise | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ImagePlan(Plan):
    """The plan for a plane or a volume, which is solved tile by tile.

    Attributes:
        measurement: What is restored.
        units: What the numbers in a tile mean.
        footprint: What a tile needs.
        keeps_known: The picture is clean, so only its holes change.
        keeps_flux: Integers are rounded so that their sum is kept.
        spills: What an integer cannot hold goes to its neighbours.
    """

    measurement: Measurement
    units: Units
    footprint: Footprint
    keeps_known: bool = False
    keeps_flux: bool = False
    spills: bool = False

    @property
    def unit_in_whites(self) -> float:
        """What 1 in `units` is, with white at 1."""
        return self.units.scale / self.measurement.white

    def solver_weight(self, share: float = 1.0) -> float:
        """Return the weight in `units`, for a tile with this share of the image's known samples."""
        if self.request.fit == "ball":
            return self.weight / self.unit_in_whites * math.sqrt(share)
        if self.request.fit in ("l1", "kl"):
            return self.weight
        return self.weight * self.unit_in_whites


@dataclass(frozen=True, eq=False)
class TileJob:
    """One tile to solve.

    Attributes:
        tile: Where it lies.
        watch: Whether to trace it.
        reference: The truth of the whole plane or volume, which only the history sees.
        progress: Takes the share of the tile that is done. It may raise to cancel.
    """

    tile: Tile
    watch: Watch = Watch()
    reference: Array | None = None
    progress: Progress = lambda share: None

    def tick(self) -> None:
        """Give the user a chance to cancel, in a step that cannot tell its progress."""
        self.progress(0.0)


@dataclass(frozen=True)
class Solved:
    """How a tile went.

    Attributes:
        converged: False if `max_iter` cut it short.
        history: A step for each iteration.
        spikes: The samples of its core that were left out as hot or dead pixels.
        overlaid: The pixels of its core that were kept as overlays, such as a date stamp.
        kernel_offered, kernel_taken: The energy by which a kernel's result differs from the sharpener's, and the part
            of it that was taken.
        losses: What storing it cost.
        change: How its core differs from the input.
        weight: The weight, with white at 1, if it was only found during the solve.
        background: The background as stored, if it was only found during the solve.
        checked: What a fit of counts adds to the check of its plane or volume.
        part: The number of that plane or volume.
    """

    converged: bool
    history: list[Step]
    spikes: int = 0
    overlaid: int = 0
    kernel_offered: float = 0.0
    kernel_taken: float = 0.0
    losses: Losses = Losses()
    change: Change = Change()
    weight: float | None = None
    background: float | None = None
    checked: Sums | None = None
    part: int = 0
