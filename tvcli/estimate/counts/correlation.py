"""The spectrum of a measurement's noise, which registration, resampling or a plate's grain has smoothed.

Such noise loses power steadily towards the highest frequencies, where a blurred scene has none. So its slope there
tells its power at the low ones, where it would be restored as stars.
"""

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch
from tvcli.core.noise import FREQUENCIES, NoiseModel
from tvcli.core.priors.blocks import SIDE
from tvcli.core.units import Limits
from tvcli.estimate.noise.classical import block_power, complete_blocks

# The constants of this module were set by trial, on simulated and real stacks and star fields.

_FEWEST_BLOCKS = 40
# A crowd of faint stars is smooth too, but rises further than it falls.
_MOST_SKEWNESS = 0.8
# Each cosine's eigenvalue under the Laplacian, from 0 to nearly 8. The slope is fitted above the second number.
_ROUGHNESS = np.add.outer(*[2 - 2 * np.cos(np.pi * np.arange(SIDE) / SIDE)] * 2)
_NO_SIGNAL = 3.0
# None of those counts with less than this share of their median.
_DEEPEST_DIP = 0.25
# The coefficients that the variance was read from.
_FINEST = np.argsort(_ROUGHNESS, axis=None)[-16:]
# Those that a PSF passes best. Noise counts as white unless they have this many times the power of the finest.
COARSEST: Array = FREQUENCIES <= 1
_CLEAR_RATIO = 1.4
# A block's edges hide much of a steep slope, so the power may rise this many times as fast beyond the fit.
_STEEPENING = 4.0
# Noise has at most this many times the power there that it has at the next frequencies. More is the scene's.
_MOST_RISE = 2.0


def with_correlation(white: NoiseModel, patches: Sequence[Patch]) -> NoiseModel:
    """Add to the white noise of the highest frequencies what the calmer half of the blocks shows at the others."""
    blocks = np.concatenate([complete_blocks(patch, Limits())[0] for patch in patches])
    blocks = blocks[np.ptp(blocks, axis=(1, 2, 3)) > 0] if len(blocks) else blocks
    if len(blocks) < _FEWEST_BLOCKS or not white.sigma:
        return white
    power = block_power(blocks).reshape(-1, SIDE, SIDE)
    power /= np.maximum(white.relative_variance(blocks.mean(axis=(1, 2, 3))), 1)[:, None, None]
    shading = power[:, FREQUENCIES == 1].sum(axis=1)
    is_calm = shading <= np.median(shading)
    if _skewness(blocks[is_calm]) > _MOST_SKEWNESS:
        return white
    observed = np.median(power[is_calm], axis=0) + 1e-6 * white.sigma**2
    # The blocks were chosen by these, so they are read in all.
    observed[COARSEST] = min(np.median(power[:, FREQUENCIES == 1]), _MOST_RISE * observed[FREQUENCIES == 2].mean())
    is_fine = _ROUGHNESS > _NO_SIGNAL
    # A codec may have erased single frequencies.
    fine = np.maximum(observed[is_fine], _DEEPEST_DIP * np.median(observed[is_fine]))
    line = np.polyfit(_ROUGHNESS[is_fine], np.log(fine), 1)

    def excess(steepening: float) -> Array:
        beyond = (steepening - 1) * (_NO_SIGNAL - _ROUGHNESS).clip(0)
        most = np.exp(np.polyval(line, _ROUGHNESS - beyond))
        return np.asarray(np.minimum(most, observed) / observed.flat[_FINEST].mean())

    if excess(1)[COARSEST].mean() < _CLEAR_RATIO:
        return white
    return white.with_power(white.sigma**2 * excess(_STEEPENING))


def _skewness(blocks: Array) -> float:
    """Return that of the typical block's samples."""
    rows = blocks.reshape(len(blocks), -1).astype(np.float64)
    rows -= rows.mean(axis=1, keepdims=True)
    return float(np.median(np.mean(rows**3, axis=1) / rows.std(axis=1) ** 3))
