"""How a restoration is fitted to the machine. The job decides its tiles, and the memory only how many run at once."""

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.image import StoredImage
from tvcli.core.runtime.memory import SMALL_BYTES, check_memory, free_memory
from tvcli.core.runtime.threads import budget
from tvcli.restore.grid import ALIGN, Grid
from tvcli.restore.plan import Footprint
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# A plane of up to so many pixels is solved whole.
UNTILED_PIXELS = 1 << 20
# In pixels, as measured for speed and memory: the usual side of a tile's domain. It has at least so many overlaps.
_TILE_SIDE = 800
_LEAST_OVERLAPS_A_SIDE = 8
# A plane's tiles overlap by so many pixels and lengths of the kernel. docs/benchmarks.md has what that costs.
_PLANE_OVERLAP = 24
_KERNEL_LENGTHS = 2
# In voxels, by trial: the least overlap of a volume's blocks along Z, Y and X, and the most along any.
_LEAST_BLOCK_OVERLAPS = (6, 16, 16)
_MOST_BLOCK_OVERLAP = 48
# The most bytes that a block of a volume takes.
_BLOCK_BYTES = 2_700_000_000
# In pixels: the cells in which holes are sought, and the depth beyond which the overlap no longer grows.
_HOLE_CELL = 16
_DEEPEST_HOLE = 256
# The arrays that the matrices of a cross-channel blur add, for each channel.
_ARRAYS_TO_MIX = 12


def grid_for(
    footprint: Footprint, request: Request, size: Shape, depth: int = 0, most_voxels: float = math.inf
) -> Grid:
    """Return the tiles of a plane or a volume, whose holes have this `hole_depth`."""
    taps, is_volume = footprint.taps(len(size)), len(size) == 3
    is_small = not is_volume and math.prod(size) <= UNTILED_PIXELS
    if request.periodic or (footprint.regions == (1, 1) and (is_small or not SOLVERS[request.solver].tiles)):
        return Grid.whole(size)
    if is_volume:
        pairs = zip(taps, _LEAST_BLOCK_OVERLAPS, strict=True)
        overlaps = tuple(min(max(side // 3, least), _MOST_BLOCK_OVERLAP) for side, least in pairs)
        most = int(min(most_voxels, _BLOCK_BYTES // (4 * footprint.arrays)))
    else:
        wanted = (max(_PLANE_OVERLAP + _KERNEL_LENGTHS * side + 2 * depth, footprint.least_overlap) for side in taps)
        overlaps = tuple(math.ceil(overlap / 2 / ALIGN) * 2 * ALIGN for overlap in wanted)
        most = math.prod(max(_TILE_SIDE, _LEAST_OVERLAPS_A_SIDE * overlap) for overlap in overlaps)
    cells = (1, *footprint.regions)[-len(size) :]
    return Grid.of(size, overlaps, lambda window: footprint.domain(window, taps), most, cells)


def hole_depth(image: StoredImage) -> int:
    """Return about how far the deepest hole's middle lies from known pixels. Transparent ones do not matter."""
    if image.is_volume or image.is_whole:
        return 0
    image = StoredImage(image.pixels, image.missing)
    rows = []
    for band in image.bands(_HOLE_CELL):
        known = image.known(band)
        present = np.ones(image.pixels[band].shape[:2], bool) if known is None else known.all(axis=-1)
        for axis in (0, 1):
            present = np.logical_or.reduceat(present, np.arange(0, present.shape[axis], _HOLE_CELL), axis)
        rows.append(present)
    empty, depth = ~np.concatenate(rows), 0
    while empty.any() and depth < _DEEPEST_HOLE:
        wide = np.pad(empty, 1, "edge")
        empty, depth = empty & wide[:-2, 1:-1] & wide[2:, 1:-1] & wide[1:-1, :-2] & wide[1:-1, 2:], depth + _HOLE_CELL
    return depth


def samples_held(footprint: Footprint, request: Request, grid: Grid, channels: int) -> int:
    """Return about how many floats the largest tile works in."""
    sides = grid.largest_window
    if not request.periodic:
        sides = footprint.domain(sides, footprint.taps(len(sides)))
    arrays = footprint.arrays + (_ARRAYS_TO_MIX * channels if footprint.kernel.mixes_channels else 0)
    return arrays * math.prod(sides) * channels


def threads_for(tile_bytes: int, grids: Sequence[Grid], request: Request) -> int:
    """Return how many tiles fit in memory at once, up to the thread budget. Refuse if not even one does."""
    is_volume = len(grids[0].size) == 3
    # The blocks of a volume take turns, and each has work for every thread.
    together = 1 if is_volume else min(budget(), sum(len(list(grid)) for grid in grids))
    if tile_bytes * together < SMALL_BYTES:
        return budget()
    remedy = "use --solver adm, or --crop"
    if request.periodic:
        remedy = "use --boundary free, which is solved in tiles"
    elif is_volume:
        remedy = "convert it to OME-Zarr, whose blocks are smaller"
    check_memory(tile_bytes, "this restoration", f"give the job more, or {remedy}")
    fitting = max(free_memory() // tile_bytes, 1)
    return budget() if together <= fitting else fitting
