"""Describe: what a run found and did, in words and as settings. Nothing here changes a pixel."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from tvcli.core.arrays import Array
from tvcli.core.image import range_of
from tvcli.core.model import BlurEstimate
from tvcli.restore.change import Change, Effect
from tvcli.restore.describe.notices import doubts_about_blur, findings_in_counts, is_gentle_result, notices_of
from tvcli.restore.describe.settings import kind_used, settings_of, sources_of, uses_network
from tvcli.restore.describe.words import account_of, effect_of, summary_of
from tvcli.restore.examination import Examination
from tvcli.restore.plan import ImagePlan, Solved
from tvcli.restore.result import Result


def image_result(
    image: Array,
    blur: BlurEstimate,
    plans: Sequence[ImagePlan],
    solved: Sequence[Solved],
    notices: Sequence[str],
    seconds: dict[str, float],
    examined: Examination | None,
    *,
    is_unchanged: bool = False,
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
        is_unchanged: There was nothing to mend, so the image is the input.
    """
    first = plans[0]
    sources = sources_of(first, blur)
    history = max((tile.history for tile in solved), key=len)
    lines = [*first.request.notices, *notices, *blur.notices]
    for plan in () if is_unchanged else plans:
        lines += notices_of(plan, solved)
    lines += findings_in_counts(plans, examined if all(tile.converged for tile in solved) else None)
    is_gentle = is_gentle_result(first, solved)
    lines += doubts_about_blur(blur, is_gentle)
    kernel, effect = blur.kernel, Effect.UNCHANGED if is_unchanged else effect_of(first)
    moved = 0.0 if is_unchanged else Change.of_all([tile.change for tile in solved]).root_mean_square
    return Result(
        image=image,
        iterations=len(history),
        converged=all(tile.converged for tile in solved),
        history=history,
        settings=settings_of(first, blur, first.measurement.white) | {"kind": kind_used(first)},
        sources=sources,
        kernel=kernel.taps if kernel.mixes_channels else kernel.taps_in(len(first.measurement.image.size)),
        summary=summary_of(first, blur, sources),
        notices=list(dict.fromkeys(lines)),
        seconds=seconds,
        check=_check_as_fields(examined) if examined else None,
        _account=account_of(first, blur, sources, effect, is_gentle),
        _effect=effect,
        _change=moved / (range_of([plan.measurement.image for plan in plans]) or 1),
        _blur_map=blur.widths,
        _residual=examined.residual if examined else None,
        _used_network=not is_unchanged and any(map(uses_network, plans)),
    )


def _check_as_fields(examined: Examination) -> dict[str, Any]:
    check, resolution = examined.check, examined.resolution
    return asdict(check) | {
        "passed": check.fault is None,
        "resolution_before": resolution.before if resolution else None,
        "resolution_after": resolution.after if resolution else None,
    }
