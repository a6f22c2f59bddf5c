"""What a restoration gives back, and how to watch it run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.restore.change import Effect


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was made.

    Attributes:
        image: In the input's shape, type and units. Floats are not clipped.
        iterations: The most that any tile or plane took.
        converged: False if `max_iter` ended the run.
        history: A dict for each iteration of the longest solve: `iteration`, `change` and `seconds`, and when traced
            also `objective`, `residual` and, with a reference, `psnr`.
        settings: The value of each option as used, with white at 1. For a stack, those of the first plane.
        sources: Where each setting is from: `given`, `preset`, `record`, `estimate` or `default`.
        kernel: The kernel used, given or estimated.
        summary: One or two lines on what was found and chosen, with the weight and the sources.
        notices: Anything that was clipped, left out or cut short.
        seconds: The time spent to `choose` the settings and to `solve`.
        check: For deconvolved counts, how well the result explains the data: `prediction`, `misfit`, `structure` and
            `passed`, and when traced also `resolution_before` and `resolution_after`, in pixels. For a photograph
            whose blur was estimated: `passed`, `unexplained` and `applied`. If it was denoised: `passed` and `applied`.
            Otherwise None.
        frames: Of a merge, each frame's `name`, its `shift` in pixels as (across, down), its `turn` in degrees, and its
            `weight`, which is its share of the result. One that was left out has no shift.
    """

    image: Array = field(repr=False)
    iterations: int
    converged: bool
    history: list[dict[str, float]] = field(repr=False)
    settings: dict[str, Any]
    sources: dict[str, str]
    kernel: Array = field(repr=False)
    summary: list[str]
    notices: list[str]
    seconds: dict[str, float]
    check: dict[str, Any] | None = None
    frames: list[dict[str, Any]] | None = field(default=None, repr=False)
    _account: list[str] = field(default_factory=list, repr=False)
    _effect: Effect = field(default=Effect.RECONSTRUCTED, repr=False)
    _change: float | None = field(default=None, repr=False)
    _blur_map: Array | None = field(default=None, repr=False)
    _residual: Array | None = field(default=None, repr=False)
    _used_network: bool = field(default=False, repr=False)


@dataclass(frozen=True, eq=False)
class Watch:
    """Ways to observe a restoration. None of them changes its result.

    Attributes:
        progress: Called often, from any thread, with the stage and the share of it done. It may raise to cancel.
        trace: Add the objective and the residual to the history, at about twice the cost.
        reference: The original, shaped like the input, to add PSNR to the history when tracing.
        reference_white: Its value of white.
        examine: Measure the resolution of deconvolved counts, and keep a picture of their residual.
    """

    progress: Callable[[str, float], None] = lambda stage, share: None
    trace: bool = False
    reference: Array | None = None
    reference_white: float = 1.0
    examine: bool = False


class Stage:
    """The progress of a stage that has many parts, which may run on several threads."""

    def __init__(self, watch: Watch, name: str, parts: int) -> None:
        self._watch, self._name, self._shares = watch, name, np.zeros(parts)
        watch.progress(name, 0.0)

    def at(self, part: int, share: float) -> None:
        """Report that this share of one part is done. Progress never goes back."""
        self._shares[part] = max(self._shares[part], min(share, 1.0))
        self._watch.progress(self._name, float(self._shares.mean()))
