"""What a method gives the pipeline, and what it gets from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from tvcli.core.arrays import Array, Shape
from tvcli.core.domain import padded_side
from tvcli.core.image import StoredImage
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.model import ForwardModel
from tvcli.core.specs import Noise
from tvcli.core.storing import Losses
from tvcli.core.units import Limits, Units
from tvcli.estimate.weight import Progress
from tvcli.restore.change import Change
from tvcli.restore.grid import Grid, Tile
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.self_check import Sums
from tvcli.solvers.driver import Step


@dataclass(frozen=True, eq=False)
class Settings:
    """What the request left open, and the user is told.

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


def _usual_domain(size: Shape, taps: Shape) -> Shape:
    return tuple(padded_side(length, kernel_length) for length, kernel_length in zip(size, taps, strict=True))


@dataclass(frozen=True)
class Footprint:
    """What a method needs of a tile.

    Attributes:
        arrays: About how many copies of the tile's domain it holds at once.
        kernel: The blur that it inverts, or the largest.
        least_overlap: The pixels that it needs beyond the tile's core, whatever the kernel.
        regions: The rows and columns of equal cells that each have a kernel of their own.
        domain: Gives the sides that it solves a window on, from the window's and the kernel's.
        uses_neighbours: It takes the same window at the nearest times too.
    """

    arrays: int
    kernel: Kernel = IDENTITY
    least_overlap: int = 0
    regions: Shape = (1, 1)
    domain: Callable[[Shape, Shape], Shape] = _usual_domain
    uses_neighbours: bool = False

    @classmethod
    def of(cls, arrays: int, model: ForwardModel, least_overlap: int = 0) -> "Footprint":
        """Return the footprint of a method that inverts this model."""
        if not model.regions:
            return cls(arrays, model.kernel, least_overlap)
        largest = max((kernel for row in model.regions for kernel in row), key=lambda kernel: max(kernel.shape))
        return cls(arrays, largest, least_overlap, (len(model.regions), len(model.regions[0])))

    def taps(self, axes: int) -> Shape:
        """Return the kernel's sides in a plane or in a volume."""
        return (1, *self.kernel.shape)[-axes:]


@dataclass(frozen=True)
class Storing:
    """How a method's numbers become stored samples.

    Attributes:
        units: What its numbers mean.
        white: The stored value of white.
        keeps_known: The picture is clean, so only its holes change.
        keeps_flux: Integers are rounded so that their sum is kept.
        spills: What an integer cannot hold goes to its neighbours.
    """

    units: Units
    white: float
    keeps_known: bool = False
    keeps_flux: bool = False
    spills: bool = False

    @property
    def unit_in_whites(self) -> float:
        """What 1 in `units` is, with white at 1."""
        return self.units.scale / self.white


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """How a solve is observed.

    Attributes:
        watch: Whether to trace it.
        reference: The truth of what is solved, with channels last, which only the history sees.
        progress: Takes the share that is done. It may raise to cancel.
    """

    watch: Watch = Watch()
    reference: Array | None = None
    progress: Progress = lambda share: None

    def tick(self) -> None:
        """Give the user a chance to cancel, in a step that cannot tell its progress."""
        self.progress(0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class TileJob(Job):
    """One tile to solve.

    Attributes:
        image: The samples of its window.
        tile: Where it lies.
        size: That of the whole plane or volume.
        extremes: The darkest and brightest stored values, in it and in what was measured. Samples there may be clipped.
        neighbours: Its window at the nearest times, if the plan uses those.
    """

    image: StoredImage
    tile: Tile
    size: Shape
    extremes: Array
    neighbours: Sequence[StoredImage] = ()

    @classmethod
    def whole(cls, image: StoredImage) -> "TileJob":
        """Return the job of an image that is one tile."""
        tile = Grid.whole(image.size).tile((0,) * len(image.size))
        return cls(image=image, tile=tile, size=image.size, extremes=image.extremes)

    @property
    def middle(self) -> tuple[float, float]:
        """Where its core lies, as shares of the height and the width."""
        *_, down, across = (
            (span.start + span.stop) / 2 / side for span, side in zip(self.tile.core, self.size, strict=True)
        )
        return down, across

    def limits(self, units: Units) -> Limits:
        """Return the extremes exactly as a patch in these units has them."""
        return Limits(*units.solved(self.extremes, self.image.precision).tolist())


@dataclass(frozen=True)
class Solved:
    """How a tile went.

    Attributes:
        converged: False if `max_iter` cut it short.
        history: A step for each iteration.
        spikes: The samples of its core that were left out as a photograph's hot or dead pixels.
        defects: The same in counts, with cosmic rays.
        overlaid: The pixels of its core that were kept as overlays, such as a date stamp.
        flicker: That of its slices, as a share of the light.
        had_stripes: Offsets of rows or columns were removed.
        had_holes: Samples were filled in.
        offered, applied: Under an estimated blur, the cells in which the boldest result differs from the next safer
            one, and those of them in which it passed the check. Of the denoiser, its change's energy before and after.
        detail, unexplained: The energy of the fine detail, and the part of it that this result leaves unexplained.
        losses: What storing it cost.
        change: How its core differs from the input.
        weight: The weight, with white at 1, if it was only found during the solve.
        background: The background as stored, if it was only found during the solve.
        checked: What a fit of counts adds to its check.
    """

    converged: bool
    history: list[Step]
    spikes: int = 0
    defects: int = 0
    overlaid: int = 0
    flicker: float = 0.0
    had_stripes: bool = False
    had_holes: bool = False
    offered: float = 0.0
    applied: float = 0.0
    detail: float = 0.0
    unexplained: float = 0.0
    losses: Losses = Losses()
    change: Change = Change()
    weight: float | None = None
    background: float | None = None
    checked: Sums | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    """What a method's check finds of one plane or volume.

    Attributes:
        notices: What the user should know or doubt.
        is_unsure: The kernel that was found is not borne out.
        is_refuted: It does harm, so the picture is to be restored again without it.
        figures: Those of `Result.check`.
        badness: Of several parts, the figures of the worst are shown.
        residual: (rows, columns), in deviations of the noise.
    """

    notices: Sequence[str] = ()
    is_unsure: bool = False
    is_refuted: bool = False
    figures: dict[str, Any] | None = None
    badness: tuple[float, ...] = ()
    residual: Array | None = None


@dataclass(frozen=True, eq=False)
class Account:
    """What a method did to one plane or volume.

    Attributes:
        title: Its steps, or its model and solver.
        settings: As they were in the end.
        solved: How each of its solves went.
        deblurs: It removed a blur.
        uses_network: A network changed the pixels.
        found_noise: False if it measured the noise finely, and found next to none.
        kind: What it took the samples for, if that mattered.
        noise_in_words: The noise, if it is told in a detector's terms.
    """

    title: str
    settings: Settings
    solved: Sequence[Solved]
    deblurs: bool = False
    uses_network: bool = False
    found_noise: bool = True
    kind: Kind | None = None
    noise_in_words: str = ""


class Plan(Protocol):
    """A method with nothing left open. Those for a store hold no pixels, so that any machine can solve a tile."""

    @property
    def settings(self) -> Settings: ...

    @property
    def footprint(self) -> Footprint: ...

    @property
    def storing(self) -> Storing: ...

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        """Return the tile's window as (channels, [slices,] rows, columns) in the plan's units, and how that went."""

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """Judge the outcome, once every tile is solved."""

    def account(self, solved: Sequence[Solved]) -> Account:
        """Say what was done."""


def title_of_auto(steps: Sequence[str]) -> str:
    return f"auto ({', '.join(steps)})"
