"""The settings and the method that a plan stands for."""

from typing import Any

from tvcli.core.calibration import Frame
from tvcli.core.model import BlurEstimate
from tvcli.options import RESTORING
from tvcli.restore.algorithms.counts import CountsPlan
from tvcli.restore.algorithms.denoise import DenoisePlan
from tvcli.restore.algorithms.denoise_volume import VolumeDenoisePlan
from tvcli.restore.algorithms.enlarge import EnlargePlan
from tvcli.restore.algorithms.photograph import PhotographPlan
from tvcli.restore.algorithms.sharpen import SharpenPlan
from tvcli.restore.kind import Kind
from tvcli.restore.plan import ImagePlan, Plan
from tvcli.solvers.registry import SOLVERS


def settings_of(plan: Plan, blur: BlurEstimate, white: float) -> dict[str, Any]:
    """Return each option as it was used, with white at 1. `white` is its stored value."""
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


def sources_of(plan: Plan, blur: BlurEstimate) -> dict[str, str]:
    """Return where each setting is from."""
    request, sources = plan.request, dict(plan.request.sources)
    if blur.origin.is_estimated:
        sources["blur"] = "estimate"
    if request.light == "auto" and (blur.origin.is_estimated or blur.model.linear):
        sources["light"] = "estimate"
    if isinstance(plan, ImagePlan) and kind_used(plan) != request.kind:
        sources["kind"] = "estimate"
    if request.noise is None and plan.noise is not None:
        sources["noise"] = "estimate"
    if request.needs_weight:
        sources[request.weight_name] = "estimate"
    return sources


def kind_used(plan: ImagePlan) -> str:
    """Return what the samples were taken for. Only `auto` under blur has to choose."""
    plan = inner_plan(plan)
    if isinstance(plan, CountsPlan) or plan.request.is_of_counts:
        return Kind.COUNTS.value
    is_chosen = isinstance(plan, SharpenPlan) or not (plan.request.is_named or plan.measurement.kernel.is_identity)
    return Kind.PHOTOGRAPH.value if is_chosen else plan.request.kind


def uses_network(plan: ImagePlan) -> bool:
    """Tell whether a network changed the pixels."""
    match plan := inner_plan(plan):
        case CountsPlan():
            return bool(plan.refiner_views)
        case DenoisePlan() | SharpenPlan():
            return True
        case PhotographPlan():
            return plan.refines or bool(plan.denoised_share)
    return False


def inner_plan(plan: ImagePlan) -> ImagePlan:
    """Return the plan that does the work, which for a wide blur is that of a reduced copy."""
    return plan.inner if isinstance(plan, EnlargePlan) else plan


def title_of(plan: Plan) -> str:
    """Return the model and its solver, or the steps of `auto`."""
    if isinstance(plan, EnlargePlan):
        return f"{title_of(plan.inner)} at 1/{plan.reduction} of the size"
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
