"""The result of a reconstruction from k-space."""

import math
from collections.abc import Sequence

from tvcli.core.arrays import Array
from tvcli.core.model import UNBLURRED
from tvcli.errors import counted
from tvcli.restore.algorithms.coils import CoilPlan
from tvcli.restore.algorithms.kspace import KSpacePlan
from tvcli.restore.describe.settings import settings_of, sources_of, title_of
from tvcli.restore.plan import Solved
from tvcli.restore.result import Result


def kspace_result(
    image: Array, plan: KSpacePlan | CoilPlan, solved: Sequence[Solved], seconds: dict[str, float]
) -> Result:
    """Return the result for images that were made from k-space. The first slice's plan speaks for all."""
    request, name = plan.request, plan.request.weight_name
    sources = sources_of(plan, UNBLURRED) | {"noise": plan.noise_source}
    finding, choice = f"{plan.measurement.sampled.mean():.1%} of k-space, ", title_of(plan)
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
        empty = counted(len(image) - len(solved), "slice has no samples, and stays", "slices have no samples, and stay")
        notices.append(f"{empty} black")
    history = max((each.history for each in solved), key=len)
    return Result(
        image=image,
        iterations=len(history),
        converged=all(each.converged for each in solved),
        history=history,
        settings=settings_of(plan, UNBLURRED, plan.white) | {"boundary": "periodic"},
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
