"""Describe: what a run found and did, in words and as settings. Nothing here changes a pixel."""

from collections.abc import Sequence
from typing import Any

from tvcli.core.image import range_of
from tvcli.restore.change import Change
from tvcli.restore.describe.notices import notices_of
from tvcli.restore.describe.outcome import Outcome
from tvcli.restore.describe.settings import settings_of, sources_of
from tvcli.restore.describe.words import account_of, summary_of
from tvcli.restore.result import Result

__all__ = ["Outcome", "image_result"]


def image_result(image: Any, outcome: Outcome, notices: Sequence[str], seconds: dict[str, float]) -> Result:
    """Return the result for a restored image, with the `notices` on its samples."""
    blur, first, settings = outcome.blur, outcome.measurements[0], outcome.accounts[0].settings
    sources = sources_of(settings, blur)
    if outcome.kind != first.request.kind:
        sources["kind"] = "estimate"
    history = max((tile.history for tile in outcome.solved), key=len)
    moved = 0.0 if outcome.is_unchanged else Change.of_all([tile.change for tile in outcome.solved]).root_mean_square
    worst = max(outcome.verdicts, key=lambda verdict: verdict.badness)
    return Result(
        image=image,
        iterations=len(history),
        converged=all(tile.converged for tile in outcome.solved),
        history=history,
        settings=settings_of(settings, blur, first.white) | {"kind": outcome.kind},
        sources=sources,
        kernel=blur.kernel.taps if blur.kernel.mixes_channels else blur.kernel.taps_in(len(first.image.size)),
        summary=summary_of(outcome, sources),
        notices=list(dict.fromkeys([*first.request.notices, *notices, *blur.notices, *notices_of(outcome)])),
        seconds=seconds,
        check=blur.check or worst.figures,
        _account=account_of(outcome, sources),
        _effect=outcome.effect,
        _change=moved / (range_of([each.image for each in outcome.measurements]) or 1),
        _blur_map=blur.widths,
        _residual=worst.residual,
        _used_network=not outcome.is_unchanged and any(account.uses_network for account in outcome.accounts),
    )
