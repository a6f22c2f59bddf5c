"""The options as they were used, and where each is from."""

from typing import Any

from tvcli.core.calibration import Frame
from tvcli.core.model import BlurEstimate
from tvcli.options import RESTORING
from tvcli.restore.plan import Settings
from tvcli.solvers.registry import SOLVERS


def settings_of(used: Settings, blur: BlurEstimate, white: float) -> dict[str, Any]:
    """Return each option as it was used, with white at 1. `white` is its stored value."""
    request = used.request
    return {name: getattr(request, name) for name in RESTORING if name != "set"} | {
        "blur": blur.name,
        "dark": request.dark.name if isinstance(request.dark, Frame) else request.dark,
        "flat": request.flat.name if request.flat else None,
        "light": "linear" if blur.model.linear else "stored",
        "noise": None if used.noise is None else str(used.noise),
        request.weight_name: used.weight if SOLVERS[request.solver].weighted else None,
        "tol": used.tol,
        "max_iter": used.max_iter,
        "data_range": white,
        **request.parameters,
    }


def sources_of(used: Settings, blur: BlurEstimate) -> dict[str, str]:
    """Return where each setting is from."""
    request, sources = used.request, dict(used.request.sources)
    if blur.origin.is_estimated:
        sources["blur"] = "estimate"
    if request.light == "auto" and (blur.origin.is_estimated or blur.model.linear):
        sources["light"] = "estimate"
    if request.noise is None and used.noise is not None:
        sources["noise"] = "estimate"
    if request.needs_weight and used.weight:
        sources[request.weight_name] = "estimate"
    return sources
