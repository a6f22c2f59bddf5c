"""What was found and done: in a user's words, and with the settings."""

from tvcli.core.model import BlurEstimate
from tvcli.core.specs import Noise
from tvcli.restore.change import Effect
from tvcli.restore.describe.outcome import Outcome
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement

_SOURCES = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}


def blur_in_words(blur: BlurEstimate) -> str:
    """Return what was found of a blur, or else its name, and the light that it acted on."""
    words = blur.message or blur.name
    return f"{words}, in linear light" if blur.model.linear else words


def summary_of(outcome: Outcome, sources: dict[str, str]) -> list[str]:
    """Return one line on the blur and the noise, if either is known, and one on the model."""
    account, findings = outcome.accounts[0], []
    used, name = account.settings, account.settings.request.weight_name
    if sources["blur"] != "default":
        blur = outcome.blur
        misfit = ", with an allowance for its misfit" if blur.model.error and not blur.origin.is_estimated else ""
        findings.append(f"blur: {blur_in_words(blur)}{misfit} ({_SOURCES[sources['blur']]})")
    if used.noise is not None:
        words = account.noise_in_words or _noise_in_words(used.noise) + _spectrum_in_words(outcome.measurements[0])
        findings.append(f"noise: {words} ({_SOURCES[sources['noise']]})")
    weight = "no weight" if sources[name] == "default" else f"{name} {used.weight:.5g} ({_SOURCES[sources[name]]})"
    choice = f"model: {account.title}, {weight}, {used.request.boundary} borders"
    return ["; ".join(findings), choice] if findings else [choice]


def account_of(outcome: Outcome, sources: dict[str, str]) -> list[str]:
    """Return what was found, if anything, and what was done, in a user's words."""
    blur, account, findings = outcome.blur, outcome.accounts[0], []
    if sources["blur"] != "default":
        hedge = "perhaps " if outcome.verdicts[0].is_unsure and not blur.model.kernel.is_identity else ""
        findings.append(f"blur: {hedge}{blur.message or blur.name}")
    if (noise := account.settings.noise) is not None:
        findings.append(f"noise: {account.noise_in_words or _noise_in_plain_words(noise, outcome.measurements[0])}")
    if outcome.is_unchanged and account.kind is Kind.DRAWING:
        deeds = "found a drawing with nothing to mend, and left it as it was"
    elif outcome.is_unchanged:
        deeds = "left it as it was" if blur.notices else "found nothing to mend, and left it as it was"
    else:
        deeds = _deeds(outcome)
    return ["; ".join(findings), deeds] if findings else [deeds]


def _deeds(outcome: Outcome) -> str:
    """Nothing measures how much of an estimated blur is left, so that is only said to be reduced."""
    request, image, account = outcome.measurements[0].request, outcome.measurements[0].image, outcome.accounts[0]
    deeds = []
    if request.is_calibrated:
        deeds.append("calibrated the counts")
    if any(tile.had_stripes for tile in account.solved):
        deeds.append("removed the stripes that the slices share")
    if image.missing is not None or request.task == "inpaint":
        deeds.append("filled the holes")
    if outcome.effect is Effect.DEBLURRED:
        verb = "reduced" if outcome.blur.origin.is_estimated or request.amount < 1 else "removed"
        deeds.append(f"{verb} the blur and the noise" if account.found_noise else f"{verb} the blur")
    elif account.found_noise:
        deeds.append("reduced the noise" if request.amount < 1 else "removed the noise")
    done = " and ".join(deeds)
    if not done:
        return "found next to no noise, so little changes (--noise gives a level)"
    if image.is_volume:
        done += " in 3-D"
    elif outcome.kind == Kind.COUNTS:
        done += " as counts"
    elif outcome.kind == Kind.PHOTOGRAPH and image.is_in_counts:
        done += " as in a photograph (--kind counts is for measurements)"
    return f"{done} with {account.title}" if request.is_named else done


def _noise_in_words(noise: Noise) -> str:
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
    return " + ".join(parts) or "none"


def _spectrum_in_words(measurement: Measurement) -> str:
    request = measurement.request
    is_measured = not request.is_named or (request.needs_weight and not measurement.image.is_volume)
    if not is_measured or measurement.noise.model.is_white:
        return ""
    return " with correlation between neighbours" if measurement.jpeg is None else " with JPEG's error"


def _noise_in_plain_words(noise: Noise, measurement: Measurement) -> str:
    parts = []
    if noise.photons:
        parts.append("photon noise")
    if noise.sigma and measurement.image.is_in_counts:
        parts.append(f"{noise.sigma * measurement.white:.3g} counts")
    elif noise.sigma:
        parts.append(f"{100 * noise.sigma:.2g}% of white")
    if noise.bsnr is not None:
        parts.append(f"{noise.bsnr} dB under the picture")
    if impulses := noise.random_valued + noise.salt_pepper:
        parts.append(f"{100 * impulses:.2g}% stray pixels")
    return " and ".join(parts) or "none"
