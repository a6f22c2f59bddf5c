"""Most large photographs need nothing. That is decided on a few windows, before the whole is restored in vain."""

import math
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Window, spread_windows
from tvcli.core.kernels import IDENTITY
from tvcli.core.resampling import cell_sums
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.noise.impulses import spikes
from tvcli.restore.capacity import UNTILED_PIXELS
from tvcli.restore.change import CELL, Change
from tvcli.restore.check import tolerated_change
from tvcli.restore.grid import Tile
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Plan, Solved, TileJob
from tvcli.restore.result import Watch
from tvcli.restore.run import solve_tile

# In pixels: the side of a window. So many along each axis stand for the whole, and a few for its roughest places.
_SIDE = 128
_WINDOWS_A_SIDE = 4
_SUSPECTS = 4
# The windows may stand for the whole if their change is under this share of the limit. It varies by a tenth.
_MARGIN = 0.85
# Under noise of over so many times the limit, the change is never within it.
_MOST_NOISE = 2.0


def spot_checked(measurement: Measurement, plan: Plan, negligible: float, watch: Watch) -> list[Solved] | None:
    """Return how the windows went, if they show that there is nothing to mend. `negligible` is as in the pipeline."""
    image, limit = measurement.image, tolerated_change([measurement], negligible)
    is_large = math.prod(image.size) > UNTILED_PIXELS and min(image.size) >= _WINDOWS_A_SIDE * _SIDE
    is_sharp = not (measurement.model.width or measurement.copy)
    if not (limit and is_large and is_sharp) or image.is_volume or image.known_count < image.pixels.size:
        return None
    noise = measurement.noise
    if noise.impulses.share or noise.model.sigma * noise.units.scale > _MOST_NOISE * limit:
        return None

    def solved_at(window: Window) -> Solved:
        job = TileJob(
            image=image.part(window),
            tile=Tile(window, window, window),
            size=image.size,
            extremes=image.extremes,
            progress=lambda _: watch.progress("choosing", 1.0),
        )
        return solve_tile(plan, job, image.pixels.dtype)[1]

    def are_fine(tiles: list[Solved]) -> bool:
        return Change.of_all([tile.change for tile in tiles]).is_under(_MARGIN * limit)

    usual = map_threads(solved_at, spread_windows(image.size, _SIDE, _WINDOWS_A_SIDE))
    if not are_fine(usual) or (roughness := _roughness(measurement)) is None:
        return None
    # These are no fair sample, so only their worst cell counts.
    suspects = [
        replace(tile, change=Change(largest=tile.change.largest))
        for tile in map_threads(solved_at, _around_largest(roughness, image.size))
    ]
    solved = usual + suspects
    return solved if are_fine(solved) and not any(tile.spikes for tile in solved) else None


def _roughness(measurement: Measurement) -> Array | None:
    """Return how much each cell looks like noise, or None if there is a hot pixel anywhere."""
    image, noise = measurement.image, measurement.noise

    def of_band(band: Window) -> Array | None:
        values = image.patch(band, noise.units).image
        if spikes(values, IDENTITY, noise.model.outlier_scale).any():
            return None
        rows, columns = (side // CELL * CELL for side in values.shape[1:])
        if not rows:
            return np.zeros((0, columns // CELL))
        steps = values[:, :rows:2, :columns] - values[:, 1:rows:2, :columns]
        # The root, so that a few strong corners count for less than grain all over.
        return cell_sums(np.sqrt(np.abs(steps[..., ::2] - steps[..., 1::2])).sum(axis=0), (CELL // 2,) * 2)

    bands = map_threads(of_band, image.bands(CELL))
    return None if any(band is None for band in bands) else np.concatenate(bands)  # type: ignore[arg-type]


def _around_largest(cells: Array, size: tuple[int, ...]) -> list[Window]:
    """Return windows round the largest of the cells, which are used up."""
    windows = []
    for _ in range(_SUSPECTS):
        place = np.unravel_index(cells.argmax(), cells.shape)
        starts = (
            min(max(int(at) - 1, 0), (length - _SIDE) // CELL) * CELL for at, length in zip(place, size, strict=True)
        )
        windows.append(window := tuple(slice(start, start + _SIDE) for start in starts))
        cells[tuple(slice(span.start // CELL, span.stop // CELL) for span in window)] = 0
    return windows
