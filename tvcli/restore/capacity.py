"""How a restoration is fitted to the machine: tiles, threads and memory."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tvcli.core.arrays import Shape
from tvcli.core.frames import Frame
from tvcli.core.kernels import IDENTITY, Kernel
from tvcli.core.runtime.memory import free_memory
from tvcli.core.runtime.threads import budget
from tvcli.core.specs import Blur, Recipe
from tvcli.errors import InputError
from tvcli.restore import tiles
from tvcli.restore.methods import methods_for
from tvcli.restore.methods.base import Method
from tvcli.restore.request import Request

# Less than this is not worth asking the system about.
_SMALL_BYTES = 1 << 29
_BLOCK_BYTES = 2_700_000_000
# Before a picture is read its weight is unknown, so its tiles are taken to be those of a clean one.
_CLEAN_MU = 1e4
# The factor that turns a weight into about that of TV/L2: one over a typical residual, or over a typical intensity.
_AS_L2 = {"l1": 100.0, "kl": 2.0}


def tiles_of(method: Method) -> list[tiles.Tile]:
    plane = method.plane
    if method.request.in_depth:
        return _blocks(type(method), plane.size, method.request, method.blur.kernel, np.dtype(plane.precision).itemsize)
    if method.blur.regions:
        return tiles.by_region(plane.size, method.blur.regions)
    if not method.is_tiled(method.request, plane.size):
        return tiles.whole(plane.size)
    mu = method.solver_weight() * _AS_L2.get(method.request.fit, plane.natural_units.scale / method.units.scale)
    depth = tiles.hole_depth(plane) if plane.known_count < plane.pixels.size else 0
    return tiles.cut(plane.size, method.kernel, mu, depth, method.least_overlap)


def _blocks(method: type[Method], size: Shape, request: Request, kernel: Kernel, itemsize: int) -> list[tiles.Tile]:
    """Blocks only shrink when memory is short, so that results do not depend on it otherwise."""
    if request.periodic:
        return tiles.whole(size)
    room = _BLOCK_BYTES
    while room > max(0.6 * free_memory(), _SMALL_BYTES / 8):
        room //= 2
    most_voxels = room // (itemsize * method.arrays(request))
    return tiles.in_blocks(size, kernel.shape, partial(method.block_frame, kernel=kernel), most_voxels)


def _samples_held(method: type[Method], tile: tiles.Tile, channels: int, request: Request, kernel: Kernel) -> int:
    frame = Frame.around(tuple(span.stop - span.start for span in tile.window), kernel, request.periodic)
    matrices = 12 * channels if kernel.mixes_channels else 0
    return (method.arrays(request) + matrices) * math.prod(frame.shape) * channels


def memory_needed(shape: tuple[int, int, int, int], request: Request) -> int:
    """Return the bytes that one thread works in, beside the input and the output, for pixels of this shape."""
    kernel = request.blur.kernel if isinstance(request.blur, Blur) else IDENTITY
    size, method = shape[1:3], methods_for(request)[0]
    if request.in_depth or (shape[0] > 1 and (request.task == "denoise" or isinstance(request.blur, Recipe))):
        return min(_BLOCK_BYTES, 2 * 4 * method.arrays(request) * math.prod(shape))
    is_tiled = method.is_tiled(request, size)
    layout = tiles.cut(size, kernel, _CLEAN_MU, 0, method.least_overlap) if is_tiled else tiles.whole(size)
    return 4 * _samples_held(method, layout[0], shape[3], request, kernel)


def threads_for(methods: Sequence[Method], layouts: Sequence[list[tiles.Tile]]) -> int:
    """Return how many tiles fit in memory at once, up to the thread budget. Refuse if not even one does."""
    plane, request = methods[0].plane, methods[0].request
    each = np.dtype(plane.precision).itemsize * max(
        _samples_held(type(method), layout[0], plane.pixels.shape[-1], request, method.blur.kernel)
        for method, layout in zip(methods, layouts, strict=True)
    )
    together = 1 if request.in_depth else min(budget(), sum(map(len, layouts)))
    if each * together < _SMALL_BYTES:
        return budget()
    available = free_memory()
    if each > available:
        remedy = "use --boundary free, which is solved in tiles" if request.periodic else "use --solver adm, or --crop"
        raise InputError(
            f"this restoration needs about {each / 1e9:.1f} GB of memory and {available / 1e9:.1f} GB is free; {remedy}"
        )
    return budget() if each * together <= available else int(available // each)
