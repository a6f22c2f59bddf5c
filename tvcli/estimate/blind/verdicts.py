"""What the user is told of an estimated blur."""

from dataclasses import replace

from tvcli.core.arrays import Array
from tvcli.core.specs import NO_BLUR, Blur

_ADVICE = "try --crop on a part with strong edges and one blur, or give the kernel with --blur"
_FAMILIES = {"G": "Gaussian softness", "M": "straight motion", "D": "defocus"}


def looks_sharp() -> Blur:
    return replace(NO_BLUR, verdict="none, as the picture looks sharp")


def no_blur(reason: str = "no blur that was tried makes it better") -> Blur:
    """Return the estimate that leaves a picture as it is, though it may be blurred."""
    return replace(NO_BLUR, verdict=f"none, as {reason}", notices=(f"no blur is removed, as {reason}; {_ADVICE}",))


def described(taps: Array, spec: str | None) -> str:
    return f"{_FAMILIES[spec[0]]}, {spec}" if spec else f"camera shake within {taps.shape[1]}×{taps.shape[0]} pixels"
