"""Between the user's samples and the solver's floats."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError


def check_channels(kernel: Array, channels: int) -> None:
    """Refuse a cross-channel kernel that is for another number of channels."""
    if kernel.ndim == 4 and len(kernel) != channels:
        raise InputError(
            f"the blur mixes {len(kernel)} channels and the image has {channels}; give a --blur that suits the image"
        )


def clipping_notices(clipped: int, dtype: np.dtype[np.generic]) -> list[str]:
    notice = f"{clipped:,} samples were clipped to fit {dtype}; --depth float --format tif keeps them"
    return [notice] if clipped else []


def store(values: Array, target: Array) -> int:
    """Write floats into `target`, rounded if it holds integers, and return how many had to be clipped."""
    if target.dtype.kind == "f":
        target[...] = values
        return 0
    limits = np.iinfo(target.dtype)
    rounded = np.rint(values, dtype=np.float64 if limits.bits > 16 else None)
    fitted = np.clip(rounded, limits.min, np.nextafter(float(limits.max), 0) if limits.bits > 32 else limits.max)
    target[...] = fitted
    return int(np.count_nonzero(fitted != rounded))
