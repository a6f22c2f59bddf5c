"""The outcomes of a search for the blur, each with what the user is told of it."""

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.model import BlurEstimate, ForwardModel, Origin

_ADVICE = "try --crop on a part with strong edges and one blur, or give the kernel with --blur"
_FORMULAS = {Origin.SOFTNESS: "Gaussian softness", Origin.MOTION: "straight motion", Origin.DEFOCUS: "defocus"}


def looks_sharp() -> BlurEstimate:
    """Return the estimate for a picture that needs no deblurring."""
    return BlurEstimate(ForwardModel(), Origin.NOT_FOUND, "none", "none, as the picture looks sharp")


def no_blur(reason: str = "no blur that was tried makes it better") -> BlurEstimate:
    """Return the estimate that leaves a picture as it is, though it may be blurred."""
    notice = f"no blur is removed, as {reason}; {_ADVICE}"
    return BlurEstimate(ForwardModel(), Origin.NOT_FOUND, "none", f"none, as {reason}", (notice,))


def found_blur(taps: Array, origin: Origin, spec: str | None, *, linear: bool, error: float) -> BlurEstimate:
    """Return the estimate for a kernel that was found. A formula has a `spec`."""
    model = ForwardModel(Kernel(taps), linear, error)
    if origin in _FORMULAS:
        return BlurEstimate(model, origin, str(spec), f"{_FORMULAS[origin]}, {spec}")
    return BlurEstimate(model, origin, "estimated", f"camera shake within {taps.shape[1]}×{taps.shape[0]} pixels")
