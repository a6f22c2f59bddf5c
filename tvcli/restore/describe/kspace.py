"""The result of a reconstruction from k-space."""

from collections.abc import Sequence

from tvcli.core.arrays import Array
from tvcli.core.model import UNBLURRED
from tvcli.errors import counted
from tvcli.restore.choose import SlicePlan
from tvcli.restore.describe.settings import settings_of, sources_of
from tvcli.restore.plan import Solved
from tvcli.restore.result import Result


def kspace_result(
    image: Array, plan: SlicePlan, solved: Sequence[Solved], findings: Sequence[str], seconds: dict[str, float]
) -> Result:
    """Return the result for images that were made from k-space. The first slice speaks for all."""
    settings, (found, done) = plan.settings, plan.in_words()
    request, name = settings.request, settings.request.weight_name
    sources = sources_of(settings, UNBLURRED) | {"noise": plan.noise_source}
    finding = f"{plan.measurement.sampled.mean():.1%} of k-space, {found}"
    choice, notices = f"{request.model} by {request.solver}{done}", [*request.notices, *findings]
    if request.weight is None and settings.noise is not None:
        finding += f"; noise {settings.noise.sigma:.3g} ({plan.noise_source})"
    if len(solved) < len(image):
        empty = counted(len(image) - len(solved), "slice has no samples, and stays", "slices have no samples, and stay")
        notices.append(f"{empty} black")
    history = max((each.history for each in solved), key=len)
    return Result(
        image=image,
        iterations=len(history),
        converged=all(each.converged for each in solved),
        history=history,
        settings=settings_of(settings, UNBLURRED, plan.white) | {"boundary": "periodic"},
        sources=sources,
        kernel=UNBLURRED.model.kernel.taps,
        summary=[finding, f"{choice}, {name} {settings.weight:.4g} ({sources[name]})"],
        notices=notices,
        seconds=seconds,
        _account=[finding, "made the image"],
    )
