"""The terms of each named model."""

import math

from tvcli.core.fidelities import L1, L2, Ball, Fidelity, GradientL2, KullbackLeibler
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.priors.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity
from tvcli.core.problem import Prior
from tvcli.restore.request import Request

_WEIGHTED = {"l2": L2, "l1": L1, "kl": KullbackLeibler, "gradient": GradientL2}


def prior_of(request: Request) -> Prior:
    if request.model == "wavelet":
        frame = RedundantHaar if request.parameters["frame"] == "redundant" else OrthogonalHaar
        return WaveletSparsity(frame(request.parameters["levels"]), request.parameters["form"] == "synthesis")
    return TotalVariation(request.tv == "iso", request.parameters.get("lambda", 1.0))


def fidelity_of(request: Request, weight: float) -> Fidelity:
    """`weight` is ε for a constrained fit, and μ otherwise."""
    return Ball(weight) if request.fit == "ball" else _WEIGHTED[request.fit](weight)


def automatic_mu(request: Request, mu: float) -> float:
    """Convert the best weight for total variation into the one for this model and solver."""
    # The offsets matter at high noise, where these objectives would lose brightness or contrast at a small μ.
    if request.fit == "gradient":
        return 1.5 * mu + 150
    if request.model == "wavelet":
        if request.parameters["frame"] == "orthogonal":
            return 0.6 * mu
        return (2 if request.parameters["form"] == "analysis" else 1) * mu + 40
    return mu * (1 + 1.2 * (1 - float(request.parameters.get("lambda", 1))))


def automatic_epsilon(sigma: float, observed: int) -> float:
    """Return the radius that holds the noise of this many samples almost surely (Afonso et al. 2011)."""
    return sigma * math.sqrt(observed + 8 * math.sqrt(observed))
