"""What is fitted, and on which domain."""

import math
from dataclasses import dataclass

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.operators.fft import fast_size
from tvcli.core.operators.slabs import SlabBlur

# The share of the PSF's length that a domain adds if its two sides share their far margins, by trial.
_MARGIN_SHARE = 0.62


@dataclass(frozen=True, eq=False, kw_only=True)
class CountProblem:
    """One channel of a window, as (slices, rows, columns).

    Attributes:
        blur: K.
        data: f. If the floor floats, the fit changes it in place.
        floor: What was taken from the samples to give f, for each row and column or for all.
        known: Where samples count, if not everywhere.
        saturated: Where they only bound the light from below, if anywhere.
        clipped: Where they only bound it from above, if anywhere.
        variance: V, for each row and column or for all.
        gain: The rise of the variance with the light.
        grain: The factor on the variance at the frequencies that a PSF passes: 1 for white noise.
        wing_error: The share by which the light that the PSF's wings bring may be wrong.
        lowest: The level under which there can be no light, for each row and column or for all.
        z_scale: The factor on differences between slices.
        floor_floats: The fit moves the floor to where the emptiest parts are.
        highest: The level above which it may not move, since darker detail lies there.
        weight: λ, or None to find it.
        smooth: The factor on a λ that is found.
    """

    blur: SlabBlur
    data: Array
    floor: Array
    known: Mask | None
    saturated: Mask | None
    clipped: Mask | None = None
    variance: Array
    gain: float
    grain: float
    wing_error: float
    lowest: Array
    z_scale: float
    floor_floats: bool
    highest: float = math.inf
    weight: float | None
    smooth: float


def domain_for(size: Shape, taps: Shape, *, shares_margins: bool = True) -> Shape:
    """Return a padded domain with free borders. Shared margins save time, and lose 2 dB under an aberrated PSF."""
    margin_share = _MARGIN_SHARE if shares_margins else 1
    least = [length + math.ceil((reach - 1) * margin_share) for length, reach in zip(size, taps, strict=True)]
    return (fast_size(least[0], 4) if least[0] > 1 else 1, *(fast_size(side + 2) for side in least[1:]))
