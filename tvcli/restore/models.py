"""The terms of each named model."""

import math

from tvcli.core.fidelities import L1, L2, Ball, Fidelity, GradientL2, KullbackLeibler
from tvcli.core.regularisers import Regulariser, TotalVariation
from tvcli.core.wavelets import OrthogonalHaar, RedundantHaar, WaveletSparsity
from tvcli.restore.request import Request

_WEIGHTED = {"l2": L2, "l1": L1, "kl": KullbackLeibler, "gradient": GradientL2}


def regulariser_of(request: Request) -> Regulariser:
    if request.model == "wavelet":
        frame = RedundantHaar if request.parameters["frame"] == "redundant" else OrthogonalHaar
        return WaveletSparsity(frame(request.parameters["levels"]), request.parameters["form"] == "synthesis")
    return TotalVariation(request.tv == "iso", request.parameters.get("lambda", 1.0))


def fidelity_of(request: Request, weight: float) -> Fidelity:
    """`weight` is ε for a constrained fit, and μ otherwise."""
    return Ball(weight) if request.fit == "ball" else _WEIGHTED[request.fit](weight)


def automatic_mu(request: Request, mu: float) -> float:
    """Convert the best weight for total variation into the one for this model and solver."""
    return mu


def automatic_epsilon(sigma: float, observed: int) -> float:
    """Return the radius that holds the noise of this many samples almost surely (Afonso et al. 2011)."""
    return sigma * math.sqrt(observed + 8 * math.sqrt(observed))
