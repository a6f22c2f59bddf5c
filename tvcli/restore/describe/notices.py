"""What was cut short, clipped, left out or is in doubt."""

from collections.abc import Sequence

from tvcli.core.model import ADVICE, BlurEstimate
from tvcli.core.storing import HEAVY_CLIPPING, Losses
from tvcli.errors import Doubt, Remark, counted
from tvcli.restore.algorithms.counts import CountsPlan
from tvcli.restore.algorithms.named import NamedPlan
from tvcli.restore.algorithms.sharpen import SharpenPlan
from tvcli.restore.describe.settings import inner_plan, kind_used, title_of
from tvcli.restore.examination import Examination
from tvcli.restore.kind import Kind
from tvcli.restore.plan import ImagePlan, Solved
from tvcli.restore.self_check import Fault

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


def is_gentle_result(plan: ImagePlan, solved: Sequence[Solved]) -> bool:
    """Tell whether the result is mostly the sharpener's."""
    offered, taken = sum(tile.kernel_offered for tile in solved), sum(tile.kernel_taken for tile in solved)
    return isinstance(inner_plan(plan), SharpenPlan) and taken <= _LEAST_TAKEN * offered


def doubts_about_blur(blur: BlurEstimate, is_gentle: bool) -> list[str]:
    """Return a warning if a blur was measured, and a good part of it stays or its kernel is unsure."""
    model = blur.model
    if is_gentle and not model.everywhere and max(model.width, model.kernel.width) > _MILD:
        return [
            Doubt(f"no kernel explains this picture well, so it got the gentler result, and some blur stays; {ADVICE}")
        ]
    if model.width and model.kernel.is_identity and not is_gentle:
        return [Doubt(f"no blur is removed, as no kernel explains the picture; {ADVICE}")]
    if blur.is_unconfirmed and not is_gentle:
        return [Doubt(f"the shake that was found fits the picture only in part, so blur or ghosts may stay; {ADVICE}")]
    return []


def notices_of(plan: ImagePlan, solved: Sequence[Solved]) -> list[str]:
    """Return what was cut short, clipped, left out or ill suited. `solved` covers the whole image."""
    request, image, lines = plan.request, plan.measurement.image, list[str]()
    if not all(tile.converged for tile in solved) and request.tol != 0:
        limit = request.iteration_limit
        lines.append(Doubt(f"--max-iter {limit} ended the run before it converged; raise it for a finished result"))
    losses = sum((tile.losses for tile in solved), Losses())
    is_measured = image.is_in_counts or kind_used(plan) == Kind.COUNTS or (plan.keeps_flux and image.is_deep)
    lines += losses.notices(image.pixels.dtype, is_measured or losses.flattened > HEAVY_CLIPPING)
    if spikes := sum(tile.spikes for tile in solved):
        number = counted(spikes, "sample is", "samples are")
        line = f"{number} sharper than the blur or a lens allows, like hot or dead pixels, and left out"
        lines.append(line if is_measured else Remark(line))
    if overlaid := sum(tile.overlaid for tile in solved):
        number = counted(overlaid, "pixel is", "pixels are")
        lines.append(Remark(f"{number} sharper than the blur allows, like a date stamp or a lamp, and not changed"))
    if isinstance(plan, NamedPlan):
        noise = plan.measurement.noise
        if request.fit == "kl" and image.extremes[0] < 0:
            lines.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
        if request.fit != "l1" and noise is not None and noise.impulses.share:
            lines.append(Doubt(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1"))
        if plan.is_idle:
            lines.append(
                Doubt(f"{title_of(plan)} cannot improve this picture, and changes it little; use --model auto")
            )
    return lines


def findings_in_counts(plans: Sequence[ImagePlan], examined: Examination | None) -> list[str]:
    """Return what was wrong with the counts, or is with their fit."""
    lines = []
    if defects := sum(plan.measurement.defects for plan in plans):
        number = counted(defects, "sample is", "samples are")
        lines.append(
            f"{number} sharper than the PSF allows, like hot or dead pixels or cosmic rays, and filled "
            "in; --no-data none keeps them"
        )
    if flickers := [plan.flicker.deviation for plan in plans if isinstance(plan, CountsPlan) and plan.flicker]:
        lines.append(f"the slices flicker by {max(flickers):.1%}, which is evened out")
    if examined and (fault := examined.check.fault):
        lines.append(Doubt(f"the result explains the data badly, and may have false structure: {_FAULTS[fault]}"))
    return lines
