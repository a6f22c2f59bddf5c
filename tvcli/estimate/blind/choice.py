"""Decide among no blur, a blur with a formula and the free-form kernel."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import IDENTITY
from tvcli.core.specs import parse_blur
from tvcli.core.threads import map_threads
from tvcli.estimate.blind.evidence import Evidence
from tvcli.estimate.blind.families import disk_radius, gaussian_width, streak
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.support import centred, core_share

# A sharp photograph has at least this share of its kernel in 3×3 pixels, as a Gaussian of σ 1.05 has.
_SHARP_CORE = 0.75
# A kernel with this much in its core is a sharp one with a tail, unless the evidence is strong.
_DOUBTFUL_CORE = 0.5
# Margins in the units of `Evidence`.
_CREDIBLE = 0.02
_STRONG = 0.06
_PER_FREEDOM = 0.008


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """What blurred a picture.

    Attributes:
        kernel: Non-negative float64 of odd size, with sum 1 and its centroid in the middle. 1×1 for no blur.
        spec: The kernel as a `--blur` value, if it has a formula.
        verdict: One line for the user.
    """

    kernel: Array
    spec: str | None
    verdict: str


def no_blur(reason: str) -> BlurEstimate:
    """Return the estimate that leaves a picture as it is."""
    return BlurEstimate(IDENTITY, None, f"{reason}, so no blur is removed")


def choose(scene: Scene, kernel: Array, largest: int) -> BlurEstimate:
    """Return the simplest blur that explains the scene about as well as any, given its free-form kernel."""
    if core_share(kernel) >= _SHARP_CORE:
        return no_blur("the picture looks sharp")
    evidence = Evidence(scene, (largest, largest))
    shake = centred(kernel)
    plain = evidence.spectral_cost(IDENTITY)
    hopeless = plain - 0.4 * max(plain - evidence.spectral_cost(shake), 0)

    def defocus() -> BlurEstimate:
        return _from_spec("defocus", f"D({round(disk_radius(evidence, kernel, largest, hopeless), 2):g})")

    def motion() -> BlurEstimate:
        length, degrees = streak(evidence, kernel, largest, hopeless)
        return _from_spec("straight motion", f"M({round(length, 1):g},{round(degrees, 1) % 180:g})")

    # From the simplest on, each with the number of margins that it must win by.
    candidates = [
        (0, _from_spec("Gaussian softness", f"G({round(gaussian_width(kernel), 2):g})")),
        *((1, found) for found in map_threads(lambda fit: fit(), (motion, defocus))),
        (2, BlurEstimate(shake, None, f"camera shake within {shake.shape[1]}×{shake.shape[0]} pixels")),
    ]
    costs = map_threads(lambda pair: evidence.cost(pair[1].kernel) + pair[0] * _PER_FREEDOM, candidates)
    for index in np.argsort(costs):
        found = candidates[index][1]
        core = core_share(found.kernel)
        needed = _STRONG if core >= _DOUBTFUL_CORE else _CREDIBLE
        if core < _SHARP_CORE and plain - evidence.spectral_cost(found.kernel) >= needed:
            return found
    return no_blur("no blur explains the picture better than none")


def _from_spec(name: str, spec: str) -> BlurEstimate:
    return BlurEstimate(parse_blur(spec).kernel, spec, f"{name}, {spec}")
