"""The check that all methods share: was there anything to mend? Each plan has its own besides."""

from collections.abc import Sequence

from tvcli.core.image import range_of
from tvcli.core.units import white_of
from tvcli.restore.change import Change
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Solved


def tolerated_change(measurements: Sequence[Measurement], negligible: float) -> float | None:
    """Return the change, as stored, that is not worth making; None unless `auto` was left to find the image's faults.

    That is the `negligible` levels of 8 bits, and in deeper samples none.
    """
    request, images = measurements[0].request, [each.image for each in measurements]
    has_kernel = not all(each.kernel.is_identity for each in measurements)
    if request.asks_for_change or has_kernel or not all(image.is_whole for image in images):
        return None
    # Among a few photons, one level is no small thing.
    used_share = 0.0 if images[0].is_deep else range_of(images) / white_of(images[0].pixels.dtype)
    return negligible * used_share * request.amount


def has_nothing_to_mend(
    measurements: Sequence[Measurement], solved: Sequence[Sequence[Solved]], negligible: float
) -> bool:
    """Tell whether no tile had a gap, and all together changed by no more than the `tolerated_change`."""
    tiles, limit = [tile for part in solved for tile in part], tolerated_change(measurements, negligible)
    if limit is None or any(tile.spikes or tile.had_holes for tile in tiles):
        return False
    return Change.of_all([tile.change for tile in tiles]).is_under(limit)
