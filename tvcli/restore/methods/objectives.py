"""The terms of a named model, and its weight as a function of that of TV/L2."""

import math

from tvcli.core.fidelities import L1, L2, Ball, Fidelity, GradientL2, KullbackLeibler
from tvcli.core.operators.differences import PLANE, Scales
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity
from tvcli.core.problem import Prior
from tvcli.restore.request import Request

_WEIGHTED = {"l2": L2, "l1": L1, "kl": KullbackLeibler, "gradient": GradientL2}

# Each objective's best μ is about a factor times that of TV/L2, plus an offset, in natural units and by trial. The
# offsets matter at high noise, where these objectives would lose brightness or contrast at a small μ.
_GRADIENT_FACTOR = 1.5
_GRADIENT_OFFSET = 150
_ORTHOGONAL_FACTOR = 0.6
_REDUNDANT_FACTORS = {"analysis": 2, "synthesis": 1}
_REDUNDANT_OFFSET = 40
# The factor rises by this much as second differences take over the whole prior.
_SECOND_ORDER_RISE = 1.2


def prior_of(request: Request, scales: Scales = PLANE, *, is_complex: bool = False) -> Prior:
    """Return the model's prior. `scales` has a factor on the differences along each axis."""
    keys = request.parameters
    if request.model == "wavelet":
        frame = RedundantHaar if keys["frame"] == "redundant" else OrthogonalHaar
        return WaveletSparsity(frame(keys["levels"], len(scales)), keys["form"] == "synthesis")
    return TotalVariation(request.tv == "iso", keys.get("lambda", 1.0), scales, is_complex)


def fidelity_of(request: Request, weight: float) -> Fidelity:
    """Return the data term. `weight` is ε for a constrained fit, and μ otherwise."""
    return Ball(weight) if request.fit == "ball" else _WEIGHTED[request.fit](weight)


def converted_mu(request: Request, mu: float) -> float:
    """Convert the best weight for TV/L2, in natural units, into the one for this model and solver."""
    keys = request.parameters
    if request.fit == "gradient":
        return _GRADIENT_FACTOR * mu + _GRADIENT_OFFSET
    if request.model == "wavelet":
        if keys["frame"] == "orthogonal":
            return _ORTHOGONAL_FACTOR * mu
        return _REDUNDANT_FACTORS[keys["form"]] * mu + _REDUNDANT_OFFSET
    return mu * (1 + _SECOND_ORDER_RISE * (1 - float(keys.get("lambda", 1))))


def noise_radius(sigma: float, observed: int) -> float:
    """Return the ε that holds the noise of this many samples almost surely (Afonso et al. 2011)."""
    return sigma * math.sqrt(observed + 8 * math.sqrt(observed))
