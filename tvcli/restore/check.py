"""The check that all methods share: was there anything to mend? Each plan has its own besides."""

from collections.abc import Sequence

from tvcli.core.image import range_of
from tvcli.core.units import white_of
from tvcli.restore.change import Change
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Solved


def has_nothing_to_mend(
    measurements: Sequence[Measurement], solved: Sequence[Sequence[Solved]], negligible: float
) -> bool:
    """Tell whether `auto` was left to find an image's faults, and found none that is worth changing it for.

    That is so if its networks changed 8 bits by no more than the `negligible` levels, or deeper samples not at all.
    """
    request, images = measurements[0].request, [each.image for each in measurements]
    tiles = [tile for part in solved for tile in part]
    has_kernel = not all(each.kernel.is_identity for each in measurements)
    has_gaps = any(tile.spikes or tile.had_holes for tile in tiles) or not all(image.is_whole for image in images)
    if request.asks_for_change or has_kernel or has_gaps:
        return False
    # Among a few photons, one level is no small thing.
    used_share = 0.0 if images[0].is_deep else range_of(images) / white_of(images[0].pixels.dtype)
    return Change.of_all([tile.change for tile in tiles]).is_under(negligible * used_share * request.amount)
