"""The outcomes of a search for the blur, each with what the user is told of it."""

import re
from dataclasses import replace

from tvcli.core.kernels import Kernel
from tvcli.core.model import ADVICE, WIDTHS_ACROSS, BlurEstimate, ForwardModel, Origin
from tvcli.core.specs import parse_blur
from tvcli.errors import Doubt
from tvcli.estimate.blur.shape import centred, enlarged

_FORMULAS = {Origin.SOFTNESS: "Gaussian softness", Origin.MOTION: "straight motion", Origin.DEFOCUS: "defocus"}


def looks_sharp(*, has_soft_parts: bool = False) -> BlurEstimate:
    """Return the estimate for a picture whose sharpest subject needs no deblurring."""
    message = "none, as the picture looks sharp"
    if has_soft_parts:
        message = "none, as a part of the picture is sharp (--blur defocus or --blur-from sharpens the rest)"
    return BlurEstimate(ForwardModel(), Origin.NOT_FOUND, "none", message)


def no_blur(reason: str) -> BlurEstimate:
    """Return the estimate that leaves a picture as it is, though it may be blurred."""
    notice = Doubt(f"no blur is removed, as {reason}; {ADVICE}")
    return BlurEstimate(ForwardModel(), Origin.NOT_FOUND, "none", f"none, as {reason}", (notice,))


def found_blur(model: ForwardModel, origin: Origin, spec: str | None) -> BlurEstimate:
    """Return the estimate for a kernel that was found. A formula has a `spec`."""
    if origin in _FORMULAS:
        return BlurEstimate(model, origin, str(spec), f"{_FORMULAS[origin]}, {spec}")
    rows, columns = model.kernel.taps.shape
    return BlurEstimate(model, origin, "estimated", f"camera shake within {columns}×{rows} pixels")


def at_full_size(model: ForwardModel, origin: Origin, name: str, reduction: int) -> BlurEstimate:
    """Return the estimate, in the words of full size, for a blur whose width was measured on a reduced picture."""
    if model.kernel.is_identity:
        message = f"about {WIDTHS_ACROSS * model.width * reduction:.0f} pixels wide, with no kernel that explains it"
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
