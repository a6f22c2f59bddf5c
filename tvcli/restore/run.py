"""Run: solve the tiles of a plan, and turn their results into stored samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, Shape, count
from tvcli.core.image import StoredImage
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.core.storing import Losses, spill, store
from tvcli.core.units import white_of
from tvcli.restore import capacity
from tvcli.restore.change import Change
from tvcli.restore.grid import Grid, everything
from tvcli.restore.plan import Plan, Solved, TileJob
from tvcli.restore.result import Stage, Watch


@dataclass(frozen=True, eq=False)
class Tiles:
    """For each plane or volume that was solved in memory: its grid, what its tiles keep, and how they went."""

    grids: list[Grid]
    kept: list[dict[Shape, Array]]
    outcomes: list[list[Solved]]

    @classmethod
    def solved(
        cls,
        plans: Sequence[Plan],
        images: Sequence[StoredImage],
        dtype: np.dtype[np.generic],
        watch: Watch,
        references: Sequence[Array] = (),
        neighbours: Sequence[Sequence[int]] = (),
    ) -> "Tiles":
        """Solve each image by its plan, as many tiles at a time as the threads and the memory allow.

        `neighbours` has the indices of each image's neighbours in time.
        """
        first, request = images[0], plans[0].settings.request
        grids, most_samples = [], 0
        for plan, image in zip(plans, images, strict=True):
            grids.append(grid := capacity.grid_for(plan.footprint, request, image.size, capacity.hole_depth(image)))
            most_samples = max(most_samples, capacity.samples_held(plan.footprint, request, grid, image.channels))
        places = [(part, place) for part, grid in enumerate(grids) for place in grid]
        stage = Stage(watch, "solving", len(places))

        def work(number: int) -> tuple[Array, Solved]:
            part, place = places[number]
            image, tile = images[part], grids[part].tile(place)
            job = TileJob(
                image=image if tile.window == everything(image.size) else image.part(tile.window),
                tile=tile,
                size=image.size,
                extremes=image.extremes,
                neighbours=[images[other].part(tile.window) for other in neighbours[part]] if neighbours else (),
                watch=watch,
                reference=references[part][tile.window] if references else None,
                progress=partial(stage.at, number),
            )
            return solve_tile(plans[part], job, dtype)

        tiles = cls(grids, [{} for _ in plans], [[] for _ in plans])
        with limited_to(capacity.threads_for(most_samples * np.dtype(first.precision).itemsize, grids, request)):
            # A block of a volume has work for every thread, and needs the memory of many tiles.
            results = list(map(work, range(len(places)))) if first.is_volume else map_threads(work, range(len(places)))
        for (part, place), (kept, solved) in zip(places, results, strict=True):
            tiles.kept[part][place] = kept
            tiles.outcomes[part].append(solved)
        return tiles

    def blended(self, part: int, target: Array | None = None) -> Array:
        """Return one image's result, in `target` if that is given. Its tiles are let go."""
        grid, kept = self.grids[part], self.kept[part]
        if target is None:
            some = next(iter(kept.values()))
            target = np.empty((*grid.size, some.shape[-1]), some.dtype)
        grid.blend(everything(grid.size), kept.__getitem__, target)
        kept.clear()
        return target


def solve_tile(plan: Plan, job: TileJob, dtype: np.dtype[np.generic]) -> tuple[Array, Solved]:
    """Return what a tile keeps, in this type and with channels last, and how it went."""
    image, tile = job.image, job.tile
    kept, core = tile.within(tile.kept), tile.within(tile.core)
    # Nothing can be made of nothing, but the middle of a vast hole in a plane is filled all the same.
    if not image.known_count and (image.is_whole or image.is_volume or image.size == job.size):
        return image.pixels[kept].astype(dtype), Solved(converged=True, history=[])
    window, solved = plan.solve(job)
    values = _with_input_mixed_in(plan, job, plan.storing.units.stored(window[:, *kept], image.pixels.dtype))
    del window
    result = np.empty((*values.shape[1:], len(values)), dtype)
    losses = _store(plan, job, values, result)
    before, after = image.pixels[core], result[tile.in_kept(tile.core)]
    if losses.clipped:
        ends = np.iinfo(result.dtype)
        was_at_end, is_at_end = ((each == ends.min) | (each == ends.max) for each in (before, after))
        losses = replace(losses, flattened=min(count(is_at_end & ~was_at_end), losses.clipped))
    job.progress(1.0)
    change = Change.between(before, after, image.known(core))
    return result, replace(solved, losses=losses, change=change, had_holes=not image.is_whole)


def _with_input_mixed_in(plan: Plan, job: TileJob, values: Array) -> Array:
    """Apply `--amount`, in place. A hole has no input to mix in."""
    amount = 0.0 if plan.storing.keeps_known else plan.settings.request.amount
    if amount < 1:
        kept = job.tile.within(job.tile.kept)
        known, given, restored = job.image.known(kept), job.image.pixels[kept], np.moveaxis(values, 0, -1)
        mixed = amount * restored + (1 - amount) * given if amount else given
        np.copyto(restored, mixed, where=True if known is None else known)
    return values


def _store(plan: Plan, job: TileJob, values: Array, target: Array) -> Losses:
    """Round into `target`, and return what that cost in the tile's core, so that no sample counts twice."""
    storing, holds_integers = plan.storing, target.dtype.kind != "f"
    losses = spill(values, white_of(target.dtype)) if storing.spills and holds_integers else Losses()
    black, core = float(job.extremes[0]) if holds_integers else 0.0, job.tile.in_kept(job.tile.core)
    for channel, plane in enumerate(values):
        losses += store(plane, target[..., channel], black, carrying=storing.keeps_flux, core=core)
    return losses
