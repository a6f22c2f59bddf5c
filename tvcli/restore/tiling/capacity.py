"""How a restoration is fitted to the machine: tiles, threads and memory."""

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.domain import padded_side
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.runtime.memory import SMALL_BYTES, check_memory, free_memory
from tvcli.core.runtime.threads import budget
from tvcli.core.specs import Blur, Recipe
from tvcli.restore.plan import Footprint, ImagePlan
from tvcli.restore.request import Request
from tvcli.restore.tiling import tiles
from tvcli.solvers.registry import SOLVERS

# A block of a volume takes at most so many bytes, and at most this share of the free memory.
_BLOCK_BYTES = 2_700_000_000
_BLOCK_SHARE = 0.6
# In natural units. Before a picture is read its weight is unknown, so its tiles are taken to be those of a clean one.
_CLEAN_MU = 1e4
# The factor that turns a weight into about that of TV/L2: one over a typical residual, or over a typical intensity.
_AS_L2 = {"l1": 100.0, "kl": 2.0}
# The arrays that the matrices of a cross-channel blur add, for each channel.
_ARRAYS_TO_MIX = 12


def tiles_of(plan: ImagePlan) -> list[tiles.Tile]:
    """Return the tiles that a plane is solved in, or the blocks of a volume."""
    image, model = plan.measurement.image, plan.measurement.model
    if image.is_volume:
        return _blocks(plan)
    if model.regions:
        return tiles.by_region(image.size, model.regions)
    if not _is_tiled(plan.request, image.size):
        return tiles.whole(image.size)
    mu = plan.solver_weight() * _AS_L2.get(plan.request.fit, image.natural_units.scale / plan.units.scale)
    depth = tiles.hole_depth(image) if image.known_count < image.pixels.size else 0
    return tiles.cut(image.size, model.kernel, mu, depth, plan.footprint.least_overlap)


def threads_for(plans: Sequence[ImagePlan], layouts: Sequence[list[tiles.Tile]]) -> int:
    """Return how many tiles fit in memory at once, up to the thread budget. Refuse if not even one does."""
    image, request = plans[0].measurement.image, plans[0].request
    each = np.dtype(image.precision).itemsize * max(
        _samples_held(plan.footprint.arrays, layout[0], image.channels, plan.measurement.kernel, request.periodic)
        for plan, layout in zip(plans, layouts, strict=True)
    )
    together = 1 if image.is_volume else min(budget(), sum(map(len, layouts)))
    if each * together < SMALL_BYTES:
        return budget()
    remedy = "use --boundary free, which is solved in tiles" if request.periodic else "use --solver adm, or --crop"
    check_memory(each, "this restoration", f"give the job more, or {remedy}")
    fitting = max(free_memory() // each, 1)
    return budget() if together <= fitting else fitting


def memory_needed(shape: tuple[int, int, int, int], request: Request, footprint: Footprint) -> int:
    """Return about how many bytes one thread works in, beside the input and the output, before the pixels are read.

    `shape` is (planes, rows, columns, channels).
    """
    planes, rows, columns, channels = shape
    kernel = request.blur.kernel if isinstance(request.blur, Blur) else IDENTITY
    may_be_volume = planes > 1 and (request.task == "denoise" or isinstance(request.blur, Recipe))
    if kernel.is_volume or may_be_volume:
        return min(_BLOCK_BYTES, 2 * 4 * footprint.arrays * math.prod(shape))
    layout = tiles.whole((rows, columns))
    if _is_tiled(request, (rows, columns)):
        layout = tiles.cut((rows, columns), kernel, _CLEAN_MU, 0, footprint.least_overlap)
    return 4 * _samples_held(footprint.arrays, layout[0], channels, kernel, request.periodic)


def _is_tiled(request: Request, size: Shape) -> bool:
    """A periodic image has no border to cut from."""
    return math.prod(size) > tiles.UNTILED_PIXELS and SOLVERS[request.solver].tiles and not request.periodic


def _blocks(plan: ImagePlan) -> list[tiles.Tile]:
    """Blocks only shrink when memory is short, so that results do not depend on it otherwise."""
    image, taps = plan.measurement.image, plan.measurement.kernel.taps_in(3).shape
    if plan.request.periodic:
        return tiles.whole(image.size)
    room = _BLOCK_BYTES
    while room > max(_BLOCK_SHARE * free_memory(), 2 * SMALL_BYTES):
        room //= 2
    most_voxels = room // (np.dtype(image.precision).itemsize * plan.footprint.arrays)
    return tiles.in_blocks(image.size, taps, lambda size: plan.footprint.block_domain(size, taps), most_voxels)


def _samples_held(arrays: int, tile: tiles.Tile, channels: int, kernel: Kernel, periodic: bool) -> int:
    sides = [span.stop - span.start for span in tile.window]
    if not periodic:
        taps = (1, *kernel.shape)[-len(sides) :]
        sides = [padded_side(side, kernel_side) for side, kernel_side in zip(sides, taps, strict=True)]
    if kernel.mixes_channels:
        arrays += _ARRAYS_TO_MIX * channels
    return arrays * math.prod(sides) * channels
