"""The spectrum of a measurement's noise, which registration, resampling or a plate's grain has smoothed.

Such noise loses power steadily towards the highest frequencies, where a blurred scene has none. So its slope there
tells its power at the low ones, where it would be restored as stars.
"""

from collections.abc import Sequence

import numpy as np

from tvcli.core.image import Patch
from tvcli.core.noise import FREQUENCIES, MIDDLE_FREQUENCIES, NoiseModel
from tvcli.core.priors.blocks import SIDE
from tvcli.core.units import Limits
from tvcli.estimate.noise.classical import block_power, complete_blocks

# The constants of this module were set by trial, on simulated and real stacks and star fields.

_FEWEST_BLOCKS = 40
# Each cosine's eigenvalue under the Laplacian, from 0 to nearly 8. The slope is fitted above the second number.
_ROUGHNESS = np.add.outer(*[2 - 2 * np.cos(np.pi * np.arange(SIDE) / SIDE)] * 2)
_NO_SIGNAL = 3.0
# None of those counts with less than this share of their median.
_DEEPEST_DIP = 0.25
# The coefficients that the variance was read from.
_FINEST = np.argsort(_ROUGHNESS, axis=None)[-16:]
# Noise counts as white unless the middle frequencies have this many times their power.
_CLEAR_RATIO = 1.4


def with_correlation(white: NoiseModel, patches: Sequence[Patch]) -> NoiseModel:
    """Add to the white noise of the highest frequencies what the calmer half of the blocks shows at the others."""
    blocks = np.concatenate([complete_blocks(patch, Limits())[0] for patch in patches])
    blocks = blocks[np.ptp(blocks, axis=(1, 2, 3)) > 0] if len(blocks) else blocks
    if len(blocks) < _FEWEST_BLOCKS or not white.sigma:
        return white
    power = block_power(blocks).reshape(-1, SIDE, SIDE)
    power /= np.maximum(white.relative_variance(blocks.mean(axis=(1, 2, 3))), 1)[:, None, None]
    shading = power[:, FREQUENCIES == 1].sum(axis=1)
    observed = np.median(power[shading <= np.median(shading)], axis=0) + 1e-6 * white.sigma**2
    # The blocks were chosen by these, which therefore read low.
    observed[FREQUENCIES <= 1] = observed[FREQUENCIES == 2].mean()
    is_fine = _ROUGHNESS > _NO_SIGNAL
    # A codec may have erased single frequencies.
    fine = np.maximum(observed[is_fine], _DEEPEST_DIP * np.median(observed[is_fine]))
    line = np.polyfit(_ROUGHNESS[is_fine], np.log(fine), 1)
    excess = np.minimum(np.exp(np.polyval(line, _ROUGHNESS)), observed) / observed.flat[_FINEST].mean()
    if excess[MIDDLE_FREQUENCIES].mean() < _CLEAR_RATIO:
        return white
    return white.with_power(white.sigma**2 * excess)
