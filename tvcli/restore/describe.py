"""A plan in the user's terms."""

from typing import Any

from tvcli.core.specs import Noise
from tvcli.restore.plan import Plan

_FROM = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}


def _noise(plan: Plan) -> Noise | None:
    return plan.request.noise or (plan.found.noise(plan.white) if plan.found else None)


def _weight_name(plan: Plan) -> str:
    return "epsilon" if plan.request.fit == "ball" else "mu"


def settings(plan: Plan, blur_name: str) -> dict[str, Any]:
    request, noise = plan.request, _noise(plan)
    return {
        "blur": blur_name,
        "noise": None if noise is None else str(noise),
        "boundary": request.boundary,
        "model": request.model,
        "tv": request.tv,
        "mu": None,
        "epsilon": None,
        _weight_name(plan): plan.weight,
        "smooth": request.smooth,
        "solver": request.solver,
        "tol": plan.tol,
        "max_iter": plan.max_iter,
        "data_range": plan.white,
        **request.parameters,
    }


def sources(plan: Plan) -> dict[str, str]:
    request = plan.request
    estimated = {
        "blur": request.blur == "auto",
        "noise": request.noise is None and plan.found is not None,
        _weight_name(plan): request.mu is None and request.epsilon is None,
    }
    return {name: "estimate" if estimated.get(name) else source for name, source in request.sources.items()}


def _in_words(noise: Noise) -> str:
    parts = [
        f"Poisson with {noise.photons:.3g} photons at white" * bool(noise.photons),
        f"Gaussian {noise.sigma:.2g}" * bool(noise.sigma),
        f"Gaussian at {noise.bsnr} dB" * (noise.bsnr is not None),
        f"{100 * noise.random_valued:.2g}% random-valued" * bool(noise.random_valued),
        f"{100 * noise.salt_pepper:.2g}% salt and pepper" * bool(noise.salt_pepper),
    ]
    return " + ".join(filter(None, parts)) or "none"


def summary(plan: Plan, blur_name: str, verdict: str | None, channels: int) -> list[str]:
    """Return one line on the blur and the noise, and one on the model."""
    request, noise, origin = plan.request, _noise(plan), sources(plan)
    findings = []
    if verdict or origin["blur"] != "default":
        findings.append(f"blur: {verdict or blur_name} ({_FROM[origin['blur']]})")
    if noise is not None:
        findings.append(f"noise: {_in_words(noise)} ({_FROM[origin['noise']]})")
    model = f"{request.model} by {request.solver}"
    if request.model == "auto" and plan.found:
        steps = [
            "impulses left out" * bool(plan.found.impulses.share),
            "photon-weighted fit" * bool(plan.found.level.gain),
            "hybrid TV" + " in opponent colours" * (channels == 3 and plan.kernel.ndim == 2),
            "texture passes",
        ]
        model = f"auto ({', '.join(filter(None, steps))})"
    name = _weight_name(plan)
    choice = f"model: {model}, {name} {plan.weight:.5g} ({_FROM[origin[name]]}), {request.boundary} borders"
    return ["; ".join(findings), choice] if findings else [choice]
