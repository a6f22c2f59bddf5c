"""K-space given as arrays, understood by the rules for other people's files."""

import numpy as np
from numpy.typing import ArrayLike

from tvcli.errors import InputError
from tvcli.files.kspace import KSpace, _fitted, _in_our_layout, _is_hermitian, _is_in_middle, _spread


def kspace_of(kspace: ArrayLike, mask: ArrayLike | None) -> KSpace:
    """`mask` is true where k-space was sampled. NaN and masked entries were not."""
    array = np.asarray(kspace)
    if array.dtype.kind != "c" or array.ndim != 2 or min(array.shape) < 2:
        raise InputError(f"the k-space is {array.dtype} of shape {array.shape}; give complex (rows, columns)")
    is_number = ~np.isnan(array) & ~np.ma.getmaskarray(np.asanyarray(kspace))
    samples = np.where(is_number, array, 0)
    sampled = samples != 0
    notices: list[str] = []
    if mask is not None:
        sampled, notices = _fitted(_spread(np.asarray(mask), samples.shape, "the mask"), samples, "the mask")
    sampled = sampled & is_number
    samples = np.where(sampled, samples, 0)
    if not samples.any():
        raise InputError("the k-space has no samples, or the mask leaves none; true in the mask means sampled")
    if not np.isfinite(samples).all():
        raise InputError("the k-space holds infinite values; set them to zero, which means not sampled")
    # With zero frequency in the corner it is a plain FFT, as `degrade` gives, and the image's origin needs no guess.
    power = np.abs(samples / np.abs(samples).max()) ** 2
    if _is_in_middle(power.sum(0)) or _is_in_middle(power.sum(1)):
        samples, sampled, layout = _in_our_layout(samples, sampled)
        notices.append(layout)
    return KSpace(samples, sampled, is_real=_is_hermitian(samples, sampled), notices=tuple(notices))
