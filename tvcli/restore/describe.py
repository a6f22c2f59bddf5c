"""Describe: what a run found and did, in words and as settings. Nothing here changes a pixel."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from tvcli.core.arrays import Array
from tvcli.core.calibration import Frame
from tvcli.core.model import ADVICE, UNBLURRED, BlurEstimate
from tvcli.core.specs import Noise
from tvcli.core.storing import HEAVY_CLIPPING, Losses
from tvcli.options import RESTORING
from tvcli.restore.algorithms.coils import CoilPlan
from tvcli.restore.algorithms.counts import CountsPlan
from tvcli.restore.algorithms.denoise import DenoisePlan
from tvcli.restore.algorithms.denoise_volume import VolumeDenoisePlan
from tvcli.restore.algorithms.enlarge import EnlargePlan
from tvcli.restore.algorithms.kspace import KSpacePlan
from tvcli.restore.algorithms.named import NamedPlan
from tvcli.restore.algorithms.photograph import PhotographPlan
from tvcli.restore.algorithms.sharpen import SharpenPlan
from tvcli.restore.examination import Examination
from tvcli.restore.kind import Kind
from tvcli.restore.plan import ImagePlan, Plan, Solved
from tvcli.restore.result import Result
from tvcli.restore.self_check import Fault
from tvcli.solvers.registry import SOLVERS

_SOURCES = {"given": "given", "preset": "from the preset", "record": "from the record", "estimate": "estimated"}
# In natural units: half a level of 8 bits, which is little more than their rounding.
_NEXT_TO_NO_NOISE = 2e-3
# A result is the gentle one if it takes less than this share of what a kernel offers.
_LEAST_TAKEN = 0.3
# In pixels: the sharpener alone removes a blur of up to this width about as well as its true kernel does.
_MILD = 2.0
_FAULTS = {
    Fault.SHARPER_THAN_PSF: (
        "the image is sharper than this PSF allows. The PSF is too wide, the voxel is wrong, or the image was "
        "deconvolved or denoised before"
    ),
    Fault.UNEXPLAINED_STRUCTURE: (
        "the residual has structure. The PSF is wrong or varies over the image, or some samples are no data; "
        "--report shows where"
    ),
}


def image_result(
    image: Array,
    blur: BlurEstimate,
    plans: Sequence[ImagePlan],
    solved: Sequence[Solved],
    notices: Sequence[str],
    seconds: dict[str, float],
    examined: Examination | None,
) -> Result:
    """Return the result for a restored image. The first plan speaks for all, except in notices.

    Args:
        image: The restored pixels.
        blur: The blur of the whole image.
        plans: One for each of its parts.
        solved: How each tile of each part went.
        notices: What was found before any plan was made.
        seconds: The time of each stage.
        examined: The check of deconvolved counts.
    """
    first = plans[0]
    sources = _sources(first, blur)
    history = max((tile.history for tile in solved), key=len)
    lines = [*first.request.notices, *notices, *blur.notices]
    for plan in plans:
        lines += _notices(plan, solved)
    lines += _findings_in_counts(plans, examined if all(tile.converged for tile in solved) else None)
    is_gentle = _is_gentle(first, solved)
    lines += _doubts(blur, is_gentle)
    kernel = blur.kernel
    return Result(
        image=image,
        iterations=len(history),
        converged=all(tile.converged for tile in solved),
        history=history,
        settings=_settings(first, blur, first.measurement.white) | {"kind": _kind(first)},
        sources=sources,
        kernel=kernel.taps if kernel.mixes_channels else kernel.taps_in(len(first.measurement.image.size)),
        summary=_summary(first, blur, sources),
        notices=list(dict.fromkeys(lines)),
        seconds=seconds,
        check=_check_as_fields(examined) if examined else None,
        _account=_account(first, blur, sources, is_gentle),
        _residual=examined.residual if examined else None,
        _used_network=any(map(_uses_network, plans)),
    )


def kspace_result(
    image: Array, plan: KSpacePlan | CoilPlan, solved: Sequence[Solved], seconds: dict[str, float]
) -> Result:
    """Return the result for images that were made from k-space. The first slice's plan speaks for all."""
    request, name = plan.request, plan.request.weight_name
    sources = _sources(plan, UNBLURRED) | {"noise": plan.noise_source}
    finding, choice = f"{plan.measurement.sampled.mean():.1%} of k-space, ", _title(plan)
    notices = list(request.notices)
    if isinstance(plan, CoilPlan):
        finding += _coils_in_words(plan)
        if plan.kept_share:
            choice += " with the measured samples put back" + (" in part" if plan.kept_share < 1 else "")
    else:
        finding += "a complex image, given as its magnitude" if plan.has_phase else "a real image"
        if plan.is_too_tight:
            closest = math.sqrt(plan.unreachable) * (plan.unit / plan.white)
            notices.append(
                f"no real image fits within epsilon, so the closest fit, {closest:.3g}, is used; raise --noise"
            )
    if request.weight is None and plan.noise is not None:
        finding += f"; noise {plan.noise.sigma:.3g} ({plan.noise_source})"
    if len(solved) < len(image):
        notices.append(
            f"no samples are there for {len(image) - len(solved)} of the {len(image)} slices, which stay black"
        )
    history = max((each.history for each in solved), key=len)
    return Result(
        image=image,
        iterations=len(history),
        converged=all(each.converged for each in solved),
        history=history,
        settings=_settings(plan, UNBLURRED, plan.white) | {"boundary": "periodic"},
        sources=sources,
        kernel=UNBLURRED.model.kernel.taps,
        summary=[finding, f"{choice}, {name} {plan.weight:.4g} ({sources[name]})"],
        notices=notices,
        seconds=seconds,
        _account=[finding, "made the image"],
    )


def _coils_in_words(plan: CoilPlan) -> str:
    coils, (sets, used) = len(plan.measurement.samples), plan.sensitivities.maps.shape[:2]
    words = f"{coils} coils" if coils > 1 else "one coil"
    if plan.measurement.noise_scan is not None:
        words += ", whitened by the noise scan"
    if used < coils:
        words += f", combined into {used}"
    source = "estimated" if plan.measurement.maps is None else "given"
    return f"{words}; {'one set' if sets == 1 else f'{sets} sets'} of sensitivities ({source})"


def blur_in_words(blur: BlurEstimate) -> str:
    """Return what was found of a blur, or else its name, and the light that it acted on."""
    words = blur.message or blur.name
    return f"{words}, in linear light" if blur.model.linear else words


def _settings(plan: Plan, blur: BlurEstimate, white: float) -> dict[str, Any]:
    request = plan.request
    return {name: getattr(request, name) for name in RESTORING if name != "set"} | {
        "blur": blur.name,
        "dark": request.dark.name if isinstance(request.dark, Frame) else request.dark,
        "flat": request.flat.name if request.flat else None,
        "light": "linear" if blur.model.linear else "stored",
        "noise": None if plan.noise is None else str(plan.noise),
        request.weight_name: plan.weight if SOLVERS[request.solver].weighted else None,
        "tol": plan.tol,
        "max_iter": plan.max_iter,
        "data_range": white,
        **request.parameters,
    }


def _sources(plan: Plan, blur: BlurEstimate) -> dict[str, str]:
    request, sources = plan.request, dict(plan.request.sources)
    if blur.origin.is_estimated:
        sources["blur"] = "estimate"
    if request.light == "auto" and (blur.origin.is_estimated or blur.model.linear):
        sources["light"] = "estimate"
    if isinstance(plan, ImagePlan) and _kind(plan) != request.kind:
        sources["kind"] = "estimate"
    if request.noise is None and plan.noise is not None:
        sources["noise"] = "estimate"
    if request.needs_weight:
        sources[request.weight_name] = "estimate"
    return sources


def _summary(plan: ImagePlan, blur: BlurEstimate, sources: dict[str, str]) -> list[str]:
    """Return one line on the blur and the noise, if either is known, and one on the model."""
    findings, name = [], plan.request.weight_name
    if sources["blur"] != "default":
        misfit = ", with an allowance for its misfit" if blur.model.error and not blur.origin.is_estimated else ""
        findings.append(f"blur: {blur_in_words(blur)}{misfit} ({_SOURCES[sources['blur']]})")
    if plan.noise is not None:
        findings.append(f"noise: {_noise_in_words(plan, plan.noise)} ({_SOURCES[sources['noise']]})")
    weight = "no weight" if sources[name] == "default" else f"{name} {plan.weight:.5g} ({_SOURCES[sources[name]]})"
    choice = f"model: {_title(plan)}, {weight}, {plan.request.boundary} borders"
    return ["; ".join(findings), choice] if findings else [choice]


def _kind(plan: ImagePlan) -> str:
    """Return what the samples were taken for. Only `auto` under blur has to choose."""
    plan = _inner(plan)
    if isinstance(plan, CountsPlan) or plan.request.is_of_counts:
        return Kind.COUNTS.value
    is_chosen = isinstance(plan, SharpenPlan) or not (plan.request.is_named or plan.measurement.kernel.is_identity)
    return Kind.PHOTOGRAPH.value if is_chosen else plan.request.kind


def _uses_network(plan: ImagePlan) -> bool:
    """Tell whether a network changed the pixels."""
    match plan := _inner(plan):
        case CountsPlan():
            return bool(plan.refiner_views)
        case DenoisePlan() | SharpenPlan():
            return True
        case PhotographPlan():
            return plan.refines or bool(plan.denoised_share)
    return False


def _check_as_fields(examined: Examination) -> dict[str, Any]:
    check, resolution = examined.check, examined.resolution
    return asdict(check) | {
        "passed": check.fault is None,
        "resolution_before": resolution.before if resolution else None,
        "resolution_after": resolution.after if resolution else None,
    }


def _findings_in_counts(plans: Sequence[ImagePlan], examined: Examination | None) -> list[str]:
    lines = []
    if defects := sum(plan.measurement.defects for plan in plans):
        lines.append(
            f"{_samples_are(defects)} sharper than the PSF allows, like hot or dead pixels or cosmic rays, and filled "
            "in; --no-data none keeps them"
        )
    if flickers := [plan.flicker.deviation for plan in plans if isinstance(plan, CountsPlan) and plan.flicker]:
        lines.append(f"the slices flicker by {max(flickers):.1%}, which is evened out")
    if examined and (fault := examined.check.fault):
        lines.append(f"the result explains the data badly, and may have false structure: {_FAULTS[fault]}")
    return lines


def _samples_are(number: int) -> str:
    return "1 sample is" if number == 1 else f"{number:,} samples are"


def _inner(plan: ImagePlan) -> ImagePlan:
    """Return the plan that does the work, which for a wide blur is that of a reduced copy."""
    return plan.inner if isinstance(plan, EnlargePlan) else plan


def _is_gentle(plan: ImagePlan, solved: Sequence[Solved]) -> bool:
    """Tell whether the result is mostly the sharpener's."""
    offered, taken = sum(tile.kernel_offered for tile in solved), sum(tile.kernel_taken for tile in solved)
    return isinstance(_inner(plan), SharpenPlan) and taken <= _LEAST_TAKEN * offered


def _doubts(blur: BlurEstimate, is_gentle: bool) -> list[str]:
    """Return a warning if a blur was measured, and a good part of it stays or its kernel is unsure."""
    model = blur.model
    if is_gentle and not model.everywhere and max(model.width, model.kernel.width) > _MILD:
        return [f"no kernel explains this picture well, so it got the gentler result, and some blur stays; {ADVICE}"]
    if model.width and model.kernel.is_identity and not is_gentle:
        return [f"no blur is removed, as no kernel explains the picture; {ADVICE}"]
    if blur.is_unconfirmed and not is_gentle:
        return [f"the shake that was found fits the picture only in part, so blur or ghosts may stay; {ADVICE}"]
    return []


def _account(plan: ImagePlan, blur: BlurEstimate, sources: dict[str, str], is_gentle: bool) -> list[str]:
    """Return what was found, if anything, and what was done, in a user's words."""
    findings = []
    if sources["blur"] != "default":
        findings.append(f"blur: {blur.message or blur.name}")
    if plan.noise is not None:
        findings.append(f"noise: {_noise_in_plain_words(plan, plan.noise)}")
    deeds = "reduced the blur and removed the noise" if is_gentle or blur.is_unconfirmed else _deeds(_inner(plan))
    return ["; ".join(findings), deeds] if findings else [deeds]


def _deeds(plan: ImagePlan) -> str:
    request, image = plan.request, plan.measurement.image
    if isinstance(plan, DenoisePlan) and request.noise is None and image.missing is None:
        has_impulses = bool(plan.noise_estimate.impulses.share)
        if plan.noise_estimate.model.sigma < _NEXT_TO_NO_NOISE and not has_impulses:
            return "found next to no noise, so little changes (--noise gives a level)"
    deeds = []
    if request.is_calibrated:
        deeds.append("calibrated the counts")
    if plan.measurement.stripes is not None:
        deeds.append("removed the stripes that the slices share")
    if (image.missing is not None and not plan.measurement.defects) or request.task == "inpaint":
        deeds.append("filled the holes")
    if not plan.keeps_known:
        deeds.append("removed the noise" if plan.measurement.kernel.is_identity else "removed the blur and the noise")
    done = " and ".join(deeds)
    if image.is_volume:
        done += " in 3-D"
    elif _kind(plan) == Kind.COUNTS:
        done += " as counts"
    elif _kind(plan) == Kind.PHOTOGRAPH and image.is_in_counts:
        done += " as in a photograph (--kind counts is for measurements)"
    return f"{done} with {_title(plan)}" if request.is_named else done


def _title(plan: Plan) -> str:
    """Return the model and its solver, or the steps of `auto`."""
    if isinstance(plan, EnlargePlan):
        return f"{_title(plan.inner)} at 1/{plan.reduction} of the size"
    steps = []
    if isinstance(plan, ImagePlan) and plan.measurement.stripes is not None:
        steps.append("stripes removed")
    match plan:
        case CountsPlan():
            steps.append(f"photon counts above the background, in {len(plan.measurement.image.size)}-D")
            if plan.refiner_views:
                steps.append("refining network")
        case VolumeDenoisePlan():
            steps.append("denoising network, in 3-D")
        case DenoisePlan():
            if plan.noise_estimate.impulses.share:
                steps.append("impulses left out")
            steps.append("denoising network")
        case SharpenPlan() if plan.measurement.kernel.is_identity:
            steps.append("sharpening network")
        case PhotographPlan():
            if plan.noise_estimate.impulses.share:
                steps.append("impulses left out")
            if plan.denoised_share:
                steps.append("denoising network")
            if plan.keeps_known:
                steps.append("known pixels kept")
            if plan.assumed_noise.gain:
                steps.append("photon-weighted fit")
            steps.append("hybrid TV in opponent colours" if plan.in_opponent_colours else "hybrid TV")
            steps.append("texture passes")
            if plan.refines:
                steps.append("refining network")
            if isinstance(plan, SharpenPlan):
                steps.append("joined with the sharpening network" if plan.sharpens else "joined with the input")
        case _:
            return f"{plan.request.model} by {plan.request.solver}"
    return f"auto ({', '.join(steps)})"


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


def _notices(plan: ImagePlan, solved: Sequence[Solved]) -> list[str]:
    """Return what was cut short, clipped, left out or ill suited. `solved` covers the whole image."""
    request, image, lines = plan.request, plan.measurement.image, []
    if not all(tile.converged for tile in solved) and request.tol != 0:
        limit = request.iteration_limit
        lines.append(f"--max-iter {limit} ended the run before it converged; raise it for a finished result")
    losses = sum((tile.losses for tile in solved), Losses())
    clipping_matters = image.is_in_counts or plan.keeps_flux or losses.flattened > HEAVY_CLIPPING
    lines += losses.notices(image.pixels.dtype, clipping_matters)
    if spikes := sum(tile.spikes for tile in solved):
        lines.append(
            f"{_samples_are(spikes)} sharper than the blur or a lens allows, like hot or dead pixels, and left out"
        )
    if overlaid := sum(tile.overlaid for tile in solved):
        lines.append(
            f"{overlaid:,} pixels are sharper than the blur allows, like a date stamp or a border, and stay as they are"
        )
    if isinstance(plan, NamedPlan):
        noise = plan.measurement.noise
        if request.fit == "kl" and image.extremes[0] < 0:
            lines.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
        if request.fit != "l1" and noise is not None and noise.impulses.share:
            lines.append(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
        if plan.is_idle:
            lines.append(f"{_title(plan)} cannot improve this picture, and changes it little; use --model auto")
    return lines
