"""The forward model: how a scene became the data, apart from noise."""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from typing import Any

from tvcli.core.arrays import Array
from tvcli.core.kernels import IDENTITY, Kernel

# In pixels: a blur of up to this width is removed about as well without its kernel. A wider one needs it.
MILD_WIDTH = 2.0
# The size of a blur that users are told, over its standard deviation: a disk's diameter.
WIDTHS_ACROSS = 4
# A blur is taken for a streak from the first probability on, and plainly is one from the second.
LIKELY_STREAK = 0.62
SURE_STREAK = 0.85
# The likelihood score from which an estimated kernel is credible. By trial on test pictures.
CREDIBLE_SCORE = 0.04


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """Data = curve(kernel ∗ scene) if the blur is `linear`, else kernel ∗ scene in stored values.

    Attributes:
        kernel: The blur. If it varies over the picture, a typical one.
        linear: The blur acted on light, which the picture stores under the sRGB curve.
        error: The standard deviation, in natural units, of the noise that stands for the model's faults.
        regions: If the blur varies over the picture, the kernels of equal cells, row by row.
        width: The standard deviation of the blur in pixels, if it was measured. There may be no kernel to go with it.
        streak_chance: The probability that the blur which was measured is a shake or a motion.
        evidence: If the kernel was estimated, its likelihood score. See `CREDIBLE_SCORE`.
        everywhere: Wider blur is to be removed too. Otherwise it belongs to the scene, as a soft background does.
    """

    kernel: Kernel = IDENTITY
    linear: bool = False
    error: float = 0.0
    regions: tuple[tuple[Kernel, ...], ...] = ()
    width: float = 0.0
    streak_chance: float = 0.0
    evidence: float = 0.0
    everywhere: bool = False

    @property
    def is_streak(self) -> bool:
        return self.streak_chance > LIKELY_STREAK

    def at(self, down: float, across: float) -> "ForwardModel":
        """Return the model with the kernel of one place, given as shares of the picture's height and width."""
        if not self.regions:
            return self
        row = self.regions[int(down * len(self.regions))]
        return replace(self, kernel=row[int(across * len(row))])


class Sought(StrEnum):
    """The kinds of blur that can be estimated, by their words in `--blur`."""

    ANY = "auto"
    """Whatever blur the sharpest subject has."""
    SHAKE = "shake"
    DEFOCUS = "defocus"
    """It may vary with depth."""

    def admits(self, origin: "Origin") -> bool:
        """Tell whether an estimated kernel is of this kind."""
        return self is Sought.ANY or origin.is_round == (self is Sought.DEFOCUS)


class Origin(Enum):
    """Where a forward model comes from."""

    GIVEN = auto()
    """The user or a preset named it, or no blur was asked for."""
    RECORD = auto()
    """`degrade` applied it, so it is exact."""
    STARS = auto()
    """It was measured on the image's stars or beads."""
    NOT_FOUND = auto()
    """A blur was sought and no kernel was found, so the kernel is the identity."""
    SHAKE = auto()
    """A free-form kernel was fitted to edges."""
    TEXT = auto()
    """A free-form kernel was fitted to the two tones of a page."""
    LIGHT_STREAKS = auto()
    """A free-form kernel was fitted to the streaks of clipped lights."""
    MOTION = auto()
    """A straight line was fitted."""
    DEFOCUS = auto()
    """A disk was fitted."""
    SOFTNESS = auto()
    """A Gaussian was fitted."""

    @property
    def is_round(self) -> bool:
        """A disk or a Gaussian was fitted."""
        return self in (Origin.DEFOCUS, Origin.SOFTNESS)

    @property
    def is_free_form(self) -> bool:
        """A kernel of any shape was fitted to a scene."""
        return self in (Origin.SHAKE, Origin.LIGHT_STREAKS)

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
        doubt: Why a picture that may be blurred is left as it is.
        check: If a blur was found and left, the figures of its check.
        reduction: The model is for a reduced picture, whose pixels are so many times as wide.
        full_kernel: Its kernel in the picture's own pixels, if that is another.
        widths: If the blur was measured, its width in each of equal cells, in the picture's own pixels. It is NaN where
            there is too little detail to tell.
    """

    model: ForwardModel
    origin: Origin
    name: str
    message: str = ""
    notices: tuple[str, ...] = ()
    doubt: str = ""
    check: dict[str, Any] | None = None
    reduction: int = 1
    full_kernel: Kernel | None = None
    widths: Array | None = None

    @property
    def kernel(self) -> Kernel:
        """The kernel in the picture's own pixels."""
        return self.full_kernel or self.model.kernel


UNBLURRED = BlurEstimate(ForwardModel(), Origin.GIVEN, "none")
