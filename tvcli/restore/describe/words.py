"""What was found and done: in a user's words, and with the settings."""

import math

from tvcli.core.model import BlurEstimate
from tvcli.core.specs import Noise
from tvcli.restore.algorithms.counts import CountsPlan
from tvcli.restore.algorithms.enlarge import EnlargePlan
from tvcli.restore.algorithms.photograph import PhotographPlan
from tvcli.restore.algorithms.sharpen import SharpenPlan
from tvcli.restore.change import Effect
from tvcli.restore.describe.settings import inner_plan, kind_used, title_of
from tvcli.restore.kind import Kind
from tvcli.restore.plan import ImagePlan

_SOURCES = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}
# In natural units: half a level of 8 bits, which is little more than their rounding.
_NEXT_TO_NO_NOISE = 2e-3


def blur_in_words(blur: BlurEstimate) -> str:
    """Return what was found of a blur, or else its name, and the light that it acted on."""
    words = blur.message or blur.name
    return f"{words}, in linear light" if blur.model.linear else words


def summary_of(plan: ImagePlan, blur: BlurEstimate, sources: dict[str, str]) -> list[str]:
    """Return one line on the blur and the noise, if either is known, and one on the model."""
    findings, name = [], plan.request.weight_name
    if sources["blur"] != "default":
        misfit = ", with an allowance for its misfit" if blur.model.error and not blur.origin.is_estimated else ""
        findings.append(f"blur: {blur_in_words(blur)}{misfit} ({_SOURCES[sources['blur']]})")
    if plan.noise is not None:
        findings.append(f"noise: {_noise_in_words(plan, plan.noise)} ({_SOURCES[sources['noise']]})")
    weight = "no weight" if sources[name] == "default" else f"{name} {plan.weight:.5g} ({_SOURCES[sources[name]]})"
    choice = f"model: {title_of(plan)}, {weight}, {plan.request.boundary} borders"
    return ["; ".join(findings), choice] if findings else [choice]


def effect_of(plan: ImagePlan) -> Effect:
    """Return the chief thing that a plan does."""
    plan = inner_plan(plan)
    if isinstance(plan, SharpenPlan) or not plan.measurement.kernel.is_identity:
        return Effect.DEBLURRED
    return Effect.FILLED if plan.request.task == "inpaint" else Effect.DENOISED


def account_of(
    plan: ImagePlan, blur: BlurEstimate, sources: dict[str, str], effect: Effect, is_gentle: bool
) -> list[str]:
    """Return what was found, if anything, and what was done, in a user's words."""
    findings, is_unsure = [], is_gentle or blur.is_unconfirmed
    if sources["blur"] != "default":
        hedge = "perhaps " if is_unsure and not blur.model.kernel.is_identity else ""
        findings.append(f"blur: {hedge}{blur.message or blur.name}")
    if plan.noise is not None:
        findings.append(f"noise: {_noise_in_plain_words(plan, plan.noise)}")
    if effect is Effect.UNCHANGED:
        deeds = "left it as it was" if blur.notices else "found nothing to mend, and left it as it was"
    else:
        deeds = _deeds(plan, effect, is_estimated=blur.origin.is_estimated)
    return ["; ".join(findings), deeds] if findings else [deeds]


def _deeds(plan: ImagePlan, effect: Effect, *, is_estimated: bool) -> str:
    """Nothing measures how much of an estimated blur is left, so that is only said to be reduced."""
    request, image = plan.request, plan.measurement.image
    has_noise = not plan.keeps_known and _has_noise(plan)
    deeds = []
    if request.is_calibrated:
        deeds.append("calibrated the counts")
    if plan.measurement.stripes is not None:
        deeds.append("removed the stripes that the slices share")
    if (image.missing is not None and not plan.measurement.defects) or request.task == "inpaint":
        deeds.append("filled the holes")
    if effect is Effect.DEBLURRED:
        verb = "reduced" if is_estimated or request.amount < 1 else "removed"
        deeds.append(f"{verb} the blur and the noise" if has_noise else f"{verb} the blur")
    elif has_noise:
        deeds.append("reduced the noise" if request.amount < 1 else "removed the noise")
    done = " and ".join(deeds)
    if not done:
        return "found next to no noise, so little changes (--noise gives a level)"
    if image.is_volume:
        done += " in 3-D"
    elif kind_used(plan) == Kind.COUNTS:
        done += " as counts"
    elif kind_used(plan) == Kind.PHOTOGRAPH and image.is_in_counts:
        done += " as in a photograph (--kind counts is for measurements)"
    return f"{done} with {title_of(plan)}" if request.is_named else done


def _has_noise(plan: ImagePlan) -> bool:
    """Only a photograph's noise is measured finely enough to say that there is none."""
    estimate = plan.measurement.noise
    if not isinstance(plan, PhotographPlan | EnlargePlan) or plan.request.noise is not None or estimate is None:
        return True
    return estimate.model.sigma >= _NEXT_TO_NO_NOISE or bool(estimate.impulses.share)


def _noise_in_words(plan: ImagePlan, noise: Noise) -> str:
    if isinstance(plan, CountsPlan):
        return _detector_in_words(plan)
    parts = []
    if noise.photons:
        parts.append(f"Poisson with {noise.photons:.3g} photons at white")
    if noise.sigma:
        parts.append(f"Gaussian {noise.sigma:.2g}")
    if noise.bsnr is not None:
        parts.append(f"Gaussian at {noise.bsnr} dB")
    if noise.random_valued:
        parts.append(f"{100 * noise.random_valued:.2g}% random-valued")
    if noise.salt_pepper:
        parts.append(f"{100 * noise.salt_pepper:.2g}% salt and pepper")
    words = " + ".join(parts) or "none"

    estimate = plan.measurement.noise
    if estimate is None or estimate.model.is_white:
        return words
    return (
        f"{words} with correlation between neighbours"
        if plan.measurement.jpeg is None
        else f"{words} with JPEG's error"
    )


def _noise_in_plain_words(plan: ImagePlan, noise: Noise) -> str:
    if isinstance(plan, CountsPlan):
        return _detector_in_words(plan)
    parts = []
    if noise.photons:
        parts.append("photon noise")
    if noise.sigma and plan.measurement.image.is_in_counts:
        parts.append(f"{noise.sigma * plan.measurement.white:.3g} counts")
    elif noise.sigma:
        parts.append(f"{100 * noise.sigma:.2g}% of white")
    if noise.bsnr is not None:
        parts.append(f"{noise.bsnr} dB under the picture")
    if impulses := noise.random_valued + noise.salt_pepper:
        parts.append(f"{100 * impulses:.2g}% stray pixels")
    return " and ".join(parts) or "none"


def _detector_in_words(plan: CountsPlan) -> str:
    name = "offset" if plan.background is None else "background"
    words = f"{name} {plan.offset:.5g}, noise there {math.sqrt(plan.detector.variance_at(plan.offset)):.2g}"
    return f"{words}, gain {plan.detector.noise.gain:.2g}" if plan.detector.noise.gain else words
