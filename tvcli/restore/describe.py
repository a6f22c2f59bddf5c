"""A plan in the user's terms."""

from typing import Any

import numpy as np

from tvcli.core.plane import Plane
from tvcli.core.specs import Noise
from tvcli.restore.plan import Plan
from tvcli.restore.samples import clipping_notices
from tvcli.restore.solving import Solved

_KINDS = {"white": "", "jpeg": " with JPEG's error", "correlated": " with an allowance for correlation"}
_FROM = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}


def _noise(plan: Plan) -> Noise | None:
    if plan.keeps_known:
        return Noise()
    return plan.request.noise or (plan.found.noise(plan.white) if plan.found else None)


def settings(plan: Plan, blur_name: str) -> dict[str, Any]:
    return plan.request.settled(
        blur=blur_name, noise=_noise(plan), weight=plan.weight, tol=plan.tol, max_iter=plan.max_iter, white=plan.white
    )


def sources(plan: Plan) -> dict[str, str]:
    request = plan.request
    estimated = {
        "blur": request.blur == "auto",
        "noise": request.noise is None and plan.found is not None,
        request.weight_name: request.weight is None,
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
        kind = _KINDS[plan.found.level.kind] if plan.found else ""
        findings.append(f"noise: {_in_words(noise)}{kind} ({_FROM[origin['noise']]})")
    model = f"{request.model} by {request.solver}"
    if request.model == "auto" and plan.found:
        steps = [
            "impulses left out" * bool(plan.found.impulses.share),
            "known pixels kept" * plan.keeps_known,
            "photon-weighted fit" * bool(plan.found.level.gain),
            "hybrid TV" + " in opponent colours" * (channels == 3 and plan.kernel.ndim == 2),
            "texture passes",
        ]
        model = f"auto ({', '.join(filter(None, steps))})"
    name = request.weight_name
    choice = f"model: {model}, {name} {plan.weight:.5g} ({_FROM[origin[name]]}), {request.boundary} borders"
    return ["; ".join(findings), choice] if findings else [choice]


def notices(planes: list[Plane], plans: list[Plan], outcomes: list[Solved], dtype: np.dtype[np.generic]) -> list[str]:
    """Return what was cut short, clipped or ill suited."""
    request, lines = plans[0].request, []
    if not all(outcome.converged for outcome in outcomes) and request.tol != 0:
        lines.append(
            f"--max-iter {plans[0].max_iter} ended the run before it converged; raise it for a finished result"
        )
    lines += clipping_notices(sum(outcome.clipped for outcome in outcomes), dtype)
    if spikes := sum(outcome.spikes for outcome in outcomes):
        lines.append(f"{spikes:,} samples are sharper than the blur allows, like hot or dead pixels, and are left out")
    if request.fit == "kl" and any(plane.extremes[0] < 0 for plane in planes):
        lines.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
    if request.model != "auto" and request.fit != "l1" and any(p.found and p.found.impulses.share for p in plans):
        lines.append(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
    return lines
