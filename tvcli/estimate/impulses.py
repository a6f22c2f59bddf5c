"""Impulses: how many there are, and where.

Impulses strike samples independently, while ink, highlights and stars come in clumps. So both kinds are counted
only where the neighbours are calm, and a clump counts against them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.filters import box_count, box_mean, median3, padded
from tvcli.estimate.patch import Patch

# The smallest jump that is counted as an impulse, and the share of uniform values that land further off than that.
_JUMP, _VISIBLE = 0.2, 0.65
_RAREST = 5e-4


@dataclass(frozen=True)
class Impulses:
    """The shares of samples stuck at the darkest value, stuck at the brightest, and replaced by random values."""

    pepper: float = 0.0
    salt: float = 0.0
    random_valued: float = 0.0

    @property
    def share(self) -> float:
        return 1 - (1 - self.pepper - self.salt) * (1 - self.random_valued)


def _neighbours(mask: Mask) -> Array:
    """Count the true ones among each sample's four nearest."""
    wide = padded(mask.view(np.uint8), 1)
    return np.asarray(wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:])


def stuck_share(patches: Sequence[Patch], limit: float, sign: int) -> float:
    """Return the share of samples stuck at `limit`, the brightest value if `sign` is 1 and the darkest if −1."""
    sites = stuck = near = 0
    for patch in patches:
        depth = sign * (limit - patch.image)
        lone = (_neighbours(depth < _JUMP) == 0) & patch.counted
        sites += np.count_nonzero(lone)
        stuck += np.count_nonzero(lone & (depth <= 0))
        near += np.count_nonzero(lone & (depth > 0) & (depth < _JUMP / 4))
    # The tail of strong noise reaches the limit too, but then it is as thick just short of it.
    return stuck / sites if stuck >= max(_RAREST * sites, 3 * near, 5) else 0.0


def stuck_samples(patch: Patch, impulses: Impulses, limits: tuple[float, float], blurred: bool = False) -> Mask:
    """Mark the samples at a limit, except where so many are that the picture itself must be black or white."""
    found, dark, bright = np.zeros(patch.image.shape, bool), patch.image <= limits[0], patch.image >= limits[1]
    for share, at_limit in ((impulses.pepper, dark), (impulses.salt, bright)):
        if not share:
            continue
        real = at_limit & (box_count(at_limit, 5) > 121 * share + 6 * math.sqrt(121 * share * (1 - share)) + 2)
        if real.any():
            real &= box_count(at_limit, 1) >= 3 + 10 * share
            if blurred:
                # Deblurring would magnify one impulse that hides on the rim of a highlight, so the rim goes too.
                real &= box_count(~(dark | bright), 1) == 0
        found |= at_limit & ~real
    return found


def random_share(patches: Sequence[Patch]) -> float:
    """Return the share of random-valued samples, judged in the calmer half of the picture."""
    counts = np.zeros(4)
    for patch in patches:
        smooth = median3(median3(patch.image))
        residual = np.abs(patch.image - smooth)
        spread = box_mean(median3(np.minimum(residual, _JUMP)), 3)
        calm = (spread <= np.median(spread[:, ::3, ::3])) & patch.counted
        noise = np.median(residual[calm]) if calm.any() else 0
        off, astray = calm & (residual > max(_JUMP, 9 * noise)), residual > max(_JUMP / 2, 5 * noise)
        company = _neighbours(astray)
        counts += (calm.sum(), off.sum(), company[off].sum() / 4, company[calm].sum() / 4)
    sites, struck, company_of_struck, company_of_all = counts
    if struck < max(2 * _RAREST * sites, 10) or company_of_struck / struck > company_of_all / sites + 0.08:
        return 0.0
    return min(float(struck / sites / _VISIBLE), 0.8)


def outlier_threshold(residuals: Array, share: float) -> float:
    """Return the residual beyond which a sample is more likely random-valued than not, with caution.

    Random values fall evenly, so it is where the residuals' density drops to a few times theirs.
    """
    sizes = np.sort(np.abs(residuals.ravel()[:: max(residuals.size // 100_000, 1) | 1]))
    return float(sizes[np.argmax(np.linspace(0, 1, len(sizes)) - 3 * 2 * share * sizes)]) if len(sizes) else 0.0
