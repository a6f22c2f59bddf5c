"""The forward model: how a scene became the data, apart from noise."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from tvcli.core.kernels import IDENTITY, Kernel


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """Data = curve(kernel ∗ scene) if the blur is `linear`, else kernel ∗ scene in stored values.

    Attributes:
        kernel: The blur. If it varies over the picture, a typical one.
        linear: The blur acted on light, which the picture stores under the sRGB curve.
        error: The standard deviation, in natural units, of the noise that stands for the model's faults.
        regions: If the blur varies over the picture, the kernels of equal cells, row by row.
    """

    kernel: Kernel = IDENTITY
    linear: bool = False
    error: float = 0.0
    regions: tuple[tuple[Kernel, ...], ...] = ()

    def at(self, down: float, across: float) -> "ForwardModel":
        """Return the model with the kernel of one place, given as shares of the picture's height and width."""
        if not self.regions:
            return self
        row = self.regions[int(down * len(self.regions))]
        return replace(self, kernel=row[int(across * len(row))])


class Origin(Enum):
    """Where a forward model comes from."""

    GIVEN = auto()
    """The user or a preset named it, or no blur was asked for."""
    RECORD = auto()
    """`degrade` applied it, so it is exact."""
    STARS = auto()
    """It was measured on the image's stars or beads."""
    NOT_FOUND = auto()
    """A blur was sought and none was found, so the kernel is the identity."""
    SHAKE = auto()
    """A free-form kernel was fitted to edges or to text."""
    LIGHT_STREAKS = auto()
    """A free-form kernel was fitted to the streaks of clipped lights."""
    MOTION = auto()
    """A straight line was fitted."""
    DEFOCUS = auto()
    """A disk was fitted."""
    SOFTNESS = auto()
    """A Gaussian was fitted."""

    @property
    def is_estimated(self) -> bool:
        """The model was learnt from the image itself."""
        return self not in (Origin.GIVEN, Origin.RECORD)


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """A forward model and its origin, with the words for them. Nothing but the user may depend on the words.

    Attributes:
        name: The kernel's spec or file, `estimated` or `none`.
        message: What was found, if the model was estimated.
        notices: Warnings about it.
    """

    model: ForwardModel
    origin: Origin
    name: str
    message: str = ""
    notices: tuple[str, ...] = ()


UNBLURRED = BlurEstimate(ForwardModel(), Origin.GIVEN, "none")
