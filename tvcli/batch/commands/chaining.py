"""The record of a file that is degraded twice."""

from dataclasses import replace

import numpy as np

from tvcli.core.kernels import Kernel, centred_in
from tvcli.core.specs import Blur
from tvcli.files.records import Record


def chained(first: Record, second: Record) -> Record:
    """Return the record of one degradation after another, claiming only what is still known."""
    blurring = [record for record in (first, second) if record.blur and not record.blur.kernel.is_identity]
    if second in blurring and first.missing is not None:
        return second  # blurred holes are no longer holes, so the first original is out of reach
    noise = first.noise or second.noise
    if first.noise and (second.noise or second in blurring):
        noise = None  # no spec describes noise that was blurred, or that has more on top of it
    holes = [record.missing for record in (first, second) if record.missing is not None]
    return replace(
        second,
        blur=_both(first.blur, second.blur) if first.blur and second.blur else first.blur or second.blur,
        noise=noise,
        boundary="periodic" if {record.boundary for record in blurring or [second]} == {"periodic"} else "reflect",
        missing=np.logical_or.reduce(holes) if holes else None,
        original=first.original,
    )


def _both(first: Blur, second: Blur) -> Blur | None:
    if first.kernel.is_identity or second.kernel.is_identity:
        return second if first.kernel.is_identity else first
    if first.kernel.mixes_channels or second.kernel.mixes_channels or first.linear != second.linear:
        return None
    if first.kernel.is_volume != second.kernel.is_volume:
        return None
    from scipy.signal import convolve

    # Odd sizes keep the centre of the convolution on index size // 2.
    odd = (centred_in(k.taps, *(side | 1 for side in k.shape)) for k in (first.kernel, second.kernel))
    return Blur(Kernel(convolve(*odd)), f"{first.name} then {second.name}", linear=first.linear)
