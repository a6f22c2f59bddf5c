"""Run: solve every tile of every plan, and store the results."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.image import Window
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.core.stack import Parts
from tvcli.core.storing import Losses, spill, store
from tvcli.core.units import white_of
from tvcli.restore.algorithms import counts, denoise, denoise_volume, enlarge, named, photograph, sharpen
from tvcli.restore.change import Change
from tvcli.restore.plan import ImagePlan, Solved, TileJob
from tvcli.restore.result import Stage, Watch
from tvcli.restore.tiling import capacity
from tvcli.restore.tiling.tiles import Tile


class _Seam(NamedTuple):
    """A strip of the output in a neighbour's core, what one tile has for it, and that tile's share of each pixel."""

    target: Array
    values: Array
    share: Array


def run(plans: list[ImagePlan], parts: Parts, output: Array, watch: Watch) -> tuple[list[ImagePlan], list[Solved]]:
    """Solve the plans into the `parts` of `output`, one tile to a thread, and then blend the seams.

    Returns:
        The plans, with any settings that were only found on the way, and how each tile went.
    """
    targets = parts.views(output)
    references = [None] * len(plans) if watch.reference is None else parts.views(watch.reference)
    layouts = [capacity.tiles_of(plan) for plan in plans]
    jobs = [(index, tile) for index, layout in enumerate(layouts) for tile in layout]
    threads = capacity.threads_for(plans, layouts)
    stage = Stage(watch, "solving", len(jobs))

    def work(number: int) -> tuple[Solved, list[_Seam]]:
        index, tile = jobs[number]
        job = TileJob(tile, watch, references[index], partial(stage.at, number))
        return _solve_into(targets[index], plans[index], job, output.size)

    # A block of a volume has work for every thread, and needs the memory of many tiles.
    each = map if parts.in_depth else map_threads
    with limited_to(threads):
        outcomes = list(each(work, range(len(jobs))))

    solved_by_plan: list[list[Solved]] = [[] for _ in plans]
    for (index, _), (solved, seams) in zip(jobs, outcomes, strict=True):
        solved_by_plan[index].append(solved)
        for seam in seams:
            theirs = seam.target.astype(np.result_type(output.dtype, np.float32))
            store(theirs + seam.share * (seam.values - theirs), seam.target)
    settled = [
        counts.with_findings(plan, solved) if isinstance(plan, counts.CountsPlan) else plan
        for plan, solved in zip(plans, solved_by_plan, strict=True)
    ]
    return settled, [replace(tile, part=index) for index, solved in enumerate(solved_by_plan) for tile in solved]


def solve_tile(plan: ImagePlan, job: TileJob) -> tuple[Array, Solved]:
    """Return the tile's window, solved and finished, as (channels, [slices,] rows, columns) in the plan's units."""
    match plan:
        case named.NamedPlan():
            return named.solve(plan, job)
        case counts.CountsPlan():
            return counts.solve(plan, job)
        case denoise_volume.VolumeDenoisePlan():
            return denoise_volume.solve(plan, job)
        case denoise.DenoisePlan():
            return denoise.solve(plan, job)
        case sharpen.SharpenPlan():
            return sharpen.solve(plan, job)
        case enlarge.EnlargePlan():
            return enlarge.solve(plan, job)
        case photograph.PhotographPlan():
            return photograph.solve(plan, job)
    raise TypeError(f"no algorithm runs a {type(plan).__name__}")


def _solve_into(target: Array, plan: ImagePlan, job: TileJob, samples: int) -> tuple[Solved, list[_Seam]]:
    """Store a tile's core in its part of the output, and return its seams. The whole output has so many `samples`."""
    tile, image = job.tile, plan.measurement.image
    if not image.known_count:
        target[tile.core] = image.pixels[tile.core]
        return Solved(converged=True, history=[]), []
    window, solved = solve_tile(_with_kernel_of(tile, plan), job)
    core = target[tile.core]
    losses = _store(plan, tile, window, tile.core, core)
    if losses.clipped:
        ends = np.iinfo(core.dtype)
        before, after = ((each == ends.min) | (each == ends.max) for each in (image.pixels[tile.core], core))
        losses = replace(losses, flattened=min(count(after & ~before), losses.clipped) / samples)
    seams = []
    for part, share in tile.seams():
        seams.append(_Seam(target[part], np.empty_like(target[part]), share))
        _store(plan, tile, window, part, seams[-1].values)
    job.progress(1.0)
    change = Change.between(image.pixels[tile.core], core[..., : image.channels], image.known(tile.core))
    return replace(solved, losses=losses, change=change), seams


def _with_kernel_of(tile: Tile, plan: ImagePlan) -> ImagePlan:
    """Return the plan with the kernel of this tile's region."""
    measurement = plan.measurement
    if not measurement.model.regions:
        return plan
    middle = ((span.start + span.stop) / 2 / side for span, side in zip(tile.core, measurement.image.size, strict=True))
    return replace(plan, measurement=replace(measurement, model=measurement.model.at(*middle)))


def _store(plan: ImagePlan, tile: Tile, window: Array, part: Window, target: Array) -> Losses:
    """Write what a solved window has for a part of the image into `target`, and return what that cost.

    `target` has three channels where grey was stored as colour.
    """
    image, holds_integers = plan.measurement.image, target.dtype.kind != "f"
    values = plan.units.stored(window[:, *tile.within(part)], image.pixels.dtype)
    amount = 0.0 if plan.keeps_known else plan.request.amount
    if amount < 1:
        # A hole has no input to mix in.
        known, restored = image.known(part), np.moveaxis(values, 0, -1)
        mixed = amount * restored + (1 - amount) * image.pixels[part] if amount else image.pixels[part]
        np.copyto(restored, mixed, where=True if known is None else known)
    losses = spill(values, white_of(target.dtype)) if plan.spills and holds_integers else Losses()
    black = float(image.extremes[0]) if holds_integers else 0.0
    for channel in range(target.shape[-1]):
        losses += store(values[channel % len(values)], target[..., channel], black, carrying=plan.keeps_flux)
    return losses
