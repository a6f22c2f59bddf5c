"""The step before all others: which samples are data, and what they are once calibrated."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.calibration import Frame, calibrated
from tvcli.core.image import StoredImage
from tvcli.core.stack import Stack
from tvcli.errors import InputError, counted
from tvcli.estimate import no_data
from tvcli.estimate.counts.detector import is_saturated
from tvcli.restore.kind import may_be_padded
from tvcli.restore.request import Request


@dataclass(frozen=True, eq=False)
class Samples:
    """An image as it is restored.

    Attributes:
        pixels: (planes, rows, columns, channels), in floats if they were calibrated.
        hidden: (planes, rows, columns), True where a pixel is transparent or holds no data, and stays as it is.
        notices: What was found.
        reasons: Why pixels are hidden, as the notices end.
    """

    pixels: Array
    hidden: Mask | None
    notices: tuple[str, ...]
    reasons: tuple[str, ...]


def samples_of(
    pixels: Array,
    request: Request,
    stack: Stack = Stack(),
    missing: Mask | None = None,
    hidden: Mask | None = None,
    *,
    is_part: bool = False,
) -> Samples:
    """Mark what is no data, and apply the dark and the flat. The arguments are those of `InMemory`.

    Pixels that are only a part of an image may hold no data at all.
    """
    notices, reasons = [], []

    def hide(mask: Mask, why: str) -> None:
        nonlocal hidden
        # What the user asked to have filled is filled, whatever it holds.
        mask = mask if missing is None else mask & ~missing
        if found := count(mask if hidden is None else mask & ~hidden):
            notices.append(hidden_notice(found, why))
            reasons.append(why)
            hidden = mask if hidden is None else hidden | mask

    if not isinstance(request.no_data, str):
        hide(no_data.holding(pixels, request.no_data), f"as --no-data says that {request.no_data:g} is no data")
        if hidden is not None and hidden.all() and not is_part:
            raise InputError(f"every pixel has the value of --no-data, {request.no_data:g}; check the option")
    elif request.seeks_no_data:
        if found := no_data.sentinels(pixels):
            hide(found.mask, _why(found, "a mark for no data"))
        if may_be_padded(pixels, request) and (found := no_data.padding(pixels, stack)):
            hide(found.mask, _why(found, "padding or blank slices, and no data"))

    if request.is_calibrated:
        raw, (pixels, useless) = pixels, calibrated(pixels, stack, request.dark, request.flat)
        hide(useless, "as the flat has no light there, or the dark no value, so they hold no data")
        image = StoredImage(raw, hidden=hidden)
        # Under a frame, saturated samples no longer share one value that would tell them.
        if (isinstance(request.dark, Frame) or request.flat is not None) and is_saturated(image):
            pixels[raw == image.extremes[1]] = np.nan
    return Samples(pixels, hidden, tuple(notices), tuple(reasons))


def hidden_notice(number: int, why: str) -> str:
    """Return what the user is told of so many pixels that hold no data, for one of the `reasons`."""
    return f"{counted(number, 'pixel stays as it is', 'pixels stay as they are')}, {why}"


def _why(found: no_data.NoData, what: str) -> str:
    values = " and ".join(f"{value:.7g}" for value in found.values[:3])
    return f"as {values} there is taken for {what}; --no-data none overrules that"
