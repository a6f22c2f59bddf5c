"""The noise level of k-space, and whether its image has phase."""

import math
from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.fidelities import Ball
from tvcli.core.operators.partial_fourier import PartialFourier, as_plane, opposite
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.solvers.driver import solve

# With fewer pairs of opposite frequencies, their symmetry tells nothing.
_LEAST_PAIRS = 200
# The validation, by trial: the share of the samples that is held out, the levels tried, and the iterations of each.
_HELD_OUT = 0.1
_TRIALS = 7
_TRIAL_ITERATIONS = 40


def _radii(samples: Array) -> Array:
    return np.asarray(np.hypot(np.fft.fftfreq(samples.shape[0])[:, None], np.fft.fftfreq(samples.shape[1])))


def noise_if_real(samples: Array, sampled: Mask) -> float | None:
    """Return the noise level if opposite frequencies are conjugate but for noise, as a real image's are.

    Phase makes them disagree most where the signal is strongest, and noise alike everywhere.
    """
    paired = sampled & opposite(sampled)
    if np.count_nonzero(paired) < _LEAST_PAIRS:
        return None
    mirrored = opposite(samples).conj()
    strength = np.abs(samples + mirrored)[paired] ** 2
    mismatch = np.abs(samples - mirrored)[paired][np.argsort(strength)] ** 2
    weak, strong = mismatch[: len(mismatch) // 2].mean(), mismatch[-max(len(mismatch) // 50, 40) :].mean()
    rounding = np.finfo(mismatch.dtype).eps ** 2 * strength.max()
    return math.sqrt(mismatch.mean() / 2) if strong <= 2 * weak + rounding else None


def noise_by_validation(samples: Array, sampled: Mask, real: bool, progress: Callable[[float], None]) -> float:
    """Return the noise level whose reconstruction best predicts samples that it was not shown.

    The outer samples hold noise and some signal, so their size bounds the level; it is halved while that helps.
    """
    radii = _radii(samples)
    inner, outer = np.quantile(radii[sampled], [0.1, 0.8])
    sigma = float(np.median(np.abs(samples[sampled & (radii >= outer)]))) / math.sqrt(math.log(2))
    drawn = np.random.default_rng(0).random(samples.shape) < _HELD_OUT / 2
    held = sampled & (drawn | opposite(drawn)) & (radii > inner)
    shown = sampled & ~held
    posed = PartialFourier.of(np.where(shown, samples, 0), shown, real)
    least = math.inf
    for trial in range(_TRIALS):
        progress(trial / _TRIALS)
        problem = posed.problem(Ball(sigma * math.sqrt(np.count_nonzero(shown))), TotalVariation())
        image = solve(problem, "csalsa", {}, tol=0, max_iter=_TRIAL_ITERATIONS).image
        error = energy((np.fft.fft2(as_plane(image), norm="ortho") - samples)[held])
        if error >= least:
            break
        least, sigma = error, sigma / 2
    return 2 * sigma
