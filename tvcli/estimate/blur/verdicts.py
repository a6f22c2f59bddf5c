"""The outcomes of a search for the blur, each with what the user is told of it."""

import math
import re
from dataclasses import replace
from typing import Any

from tvcli.core.kernels import Kernel
from tvcli.core.model import WIDTHS_ACROSS, BlurEstimate, ForwardModel, Origin
from tvcli.core.specs import parse_blur
from tvcli.estimate.blur.shape import centred, enlarged

_FORMULAS = {Origin.SOFTNESS: "softness", Origin.MOTION: "straight motion", Origin.DEFOCUS: "defocus"}
# A line's variance is a twelfth of its length squared, and a kernel's width is a mean over two directions.
_WIDTHS_ALONG_A_LINE = math.sqrt(24)


def needless(reason: str) -> BlurEstimate:
    """Return the estimate for a picture that needs no deblurring."""
    return BlurEstimate(ForwardModel(), Origin.NOT_FOUND, "none", f"none, as {reason}")


def looks_sharp(*, has_soft_parts: bool = False) -> BlurEstimate:
    """Return the estimate for a picture whose sharpest subject is sharp."""
    if has_soft_parts:
        return needless("a part of the picture is sharp (--blur defocus sharpens the rest)")
    return needless("the picture looks sharp")


def no_blur(reason: str, *, streak_chance: float = 0.0) -> BlurEstimate:
    """Return the estimate that leaves a picture as it is, though it may be blurred."""
    return replace(
        needless(reason), model=ForwardModel(streak_chance=streak_chance), doubt=f"no blur is removed, as {reason}"
    )


def left(blur: BlurEstimate, reason: str) -> BlurEstimate:
    """Return the estimate that leaves a blur which was found."""
    across = WIDTHS_ACROSS * max(blur.model.width, blur.model.kernel.width) * blur.reduction
    return BlurEstimate(
        ForwardModel(streak_chance=blur.model.streak_chance),
        Origin.NOT_FOUND,
        "none",
        message=f"about {across:.0f} pixels wide, and left",
        doubt=f"a blur about {across:.0f} pixels wide was found and left, as {reason}",
        check=blur.check,
        widths=blur.widths,
    )


def check_figures(unexplained: float, applied: float = 0.0, *, passed: bool = False) -> dict[str, Any]:
    """Return `Result.check` for a blur that was estimated."""
    return {"passed": passed, "unexplained": unexplained, "applied": applied}


def found_blur(model: ForwardModel, origin: Origin, spec: str | None) -> BlurEstimate:
    """Return the estimate for a kernel that was found. A formula has a `spec`."""
    if origin in _FORMULAS:
        across = model.kernel.width * (_WIDTHS_ALONG_A_LINE if origin is Origin.MOTION else WIDTHS_ACROSS)
        return BlurEstimate(model, origin, str(spec), f"{_FORMULAS[origin]} of about {across:.0f} pixels, {spec}")
    rows, columns = model.kernel.taps.shape
    return BlurEstimate(model, origin, "estimated", f"camera shake within {columns}×{rows} pixels")


def at_full_size(model: ForwardModel, origin: Origin, name: str, reduction: int) -> BlurEstimate:
    """Return the estimate, in the words of full size, for a blur whose width was measured on a reduced picture."""
    if model.kernel.is_identity:
        message = f"about {WIDTHS_ACROSS * model.width * reduction:.0f} pixels wide, of unknown shape"
        return BlurEstimate(model, Origin.NOT_FOUND, "none", message, reduction=reduction)
    taps = model.kernel.taps
    if reduction > 1 and origin in _FORMULAS:
        # A formula's first number is its size.
        name = re.sub(r"[\d.]+", lambda size: f"{round(float(size[0]) * reduction, 2):g}", name, count=1)
        taps = parse_blur(name).kernel.taps
    elif reduction > 1:
        taps = centred(enlarged(taps, reduction))
    full = found_blur(replace(model, kernel=Kernel(taps)), origin, name)
    message = full.message
    if origin is Origin.SHAKE and not model.is_streak:
        # A real lens's defocus is no disk, so a kernel of free form may fit it best.
        message = message.replace("camera shake", "camera shake or defocus")
    if model.regions:
        message += f", refined in {len(model.regions[0])}×{len(model.regions)} regions"
    return replace(full, model=model, message=message, reduction=reduction, full_kernel=full.model.kernel)
