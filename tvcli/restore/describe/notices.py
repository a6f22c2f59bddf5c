"""What was cut short, clipped, left out or is in doubt."""

from tvcli.core.storing import HEAVY_CLIPPING, Losses
from tvcli.errors import Doubt, Remark, counted
from tvcli.restore.describe.outcome import Outcome
from tvcli.restore.kind import Kind


def notices_of(outcome: Outcome) -> list[str]:
    """Return what the tiles report, and then what the checks found."""
    found = [notice for verdict in outcome.verdicts for notice in verdict.notices]
    if outcome.measurements[0].request.sources.get("target") == "given" and not _has_target(outcome):
        found.append("target only applies to counts under a PSF, and is left out; give --kind counts with --blur")
    return found if outcome.is_unchanged else _of_tiles(outcome) + found


def _has_target(outcome: Outcome) -> bool:
    return any(account.deblurs and account.kind is Kind.COUNTS for account in outcome.accounts)


def _of_tiles(outcome: Outcome) -> list[str]:
    request, image, solved = outcome.measurements[0].request, outcome.measurements[0].image, outcome.solved
    lines = list[str]()
    if not all(tile.converged for tile in solved) and request.tol != 0:
        limit = request.iteration_limit
        lines.append(Doubt(f"--max-iter {limit} ended the run before it converged; raise it for a finished result"))
    losses, samples = sum((tile.losses for tile in solved), Losses()), sum(tile.change.samples for tile in solved)
    is_measured = image.is_in_counts or outcome.kind == Kind.COUNTS or (image.is_deep and image.channels == 1)
    lines += losses.notices(image.pixels.dtype, is_measured or losses.flattened > HEAVY_CLIPPING * samples)
    if spikes := sum(tile.spikes for tile in solved):
        number = counted(spikes, "sample is", "samples are")
        line = f"{number} sharper than the blur or a lens allows, like hot or dead pixels, and left out"
        lines.append(line if is_measured else Remark(line))
    if overlaid := sum(tile.overlaid for tile in solved):
        number = counted(overlaid, "pixel is", "pixels are")
        lines.append(Remark(f"{number} sharper than the blur allows, like a date stamp or a lamp, and not changed"))
    if defects := sum(tile.defects for tile in solved):
        number = counted(defects, "sample is", "samples are")
        lines.append(
            f"{number} sharper than the PSF allows, like hot or dead pixels or cosmic rays, and filled "
            "in; --no-data none keeps them"
        )
    if flicker := max(tile.flicker for tile in solved):
        lines.append(f"the slices flicker by {flicker:.1%}, which is evened out")
    return lines
