"""What a restoration needs of the machine: compiled loops, tiles, threads and memory."""

import math
from collections.abc import Sequence

from tvcli.core.arrays import Array
from tvcli.core.frames import Frame
from tvcli.core.kernels import IDENTITY
from tvcli.core.plane import Plane
from tvcli.core.runtime.memory import free_memory
from tvcli.core.runtime.threads import budget
from tvcli.core.specs import Blur
from tvcli.errors import InputError
from tvcli.restore import tiles
from tvcli.restore.plan import Plan
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# Sample-iterations from which loading Numba pays: for one command, and in a program that may call again.
_WORK_FOR_A_COMMAND, _WORK_FOR_A_LIBRARY = 3e7, 1e6
_TYPICAL_ITERATIONS = {"tvl2": 30, "hybrid": 60}
# Less than this is not worth asking the system about.
_SMALL_BYTES = 1 << 29
# Before a picture is read its weight is unknown, so its tiles are taken to be those of a clean one.
_CLEAN_MU = 1e4
# The factor that turns a weight into about that of TV/L2: one over a typical residual, or over a typical intensity.
_AS_L2 = {"l1": 100.0, "kl": 2.0}


def worth_compiling(samples: int, request: Request, short_lived: bool) -> bool:
    if request.model == "auto" or request.blur == "auto":
        return True
    iterations = _TYPICAL_ITERATIONS.get(request.model, 120) if request.solver == "adm" else 240
    if request.tol is not None and request.tol < SOLVERS[request.solver].tol:
        iterations = request.max_iter or SOLVERS[request.solver].max_iter
    return samples * iterations >= (_WORK_FOR_A_COMMAND if short_lived else _WORK_FOR_A_LIBRARY)


def _is_tiled(size: tuple[int, int], request: Request) -> bool:
    """A periodic image has no border to cut from."""
    return math.prod(size) > tiles.UNTILED_PIXELS and SOLVERS[request.solver].tiles and not request.periodic


def tiles_of(plane: Plane, plan: Plan) -> list[tiles.Tile]:
    if not _is_tiled(plane.size, plan.request):
        return tiles.whole(plane.size)
    mu = plan.weight_for(1) * _AS_L2.get(plan.request.fit, plane.natural_units.scale / plan.units.scale)
    depth = tiles.hole_depth(plane) if plane.known_count < plane.pixels.size else 0
    return tiles.cut(plane.size, plan.kernel, mu, depth)


def _tile_bytes(tile: tiles.Tile, channels: int, itemsize: int, request: Request, kernel: Array) -> int:
    rows, columns = (span.stop - span.start for span in tile.window)
    frame = Frame.around((rows, columns), kernel, request.periodic)
    matrices = 12 * channels if kernel.ndim == 4 else 0
    return (SOLVERS[request.solver].arrays + matrices) * math.prod(frame.shape) * channels * itemsize


def memory_needed(shape: tuple[int, int, int, int], request: Request) -> int:
    """Return the bytes that one thread works in, beside the input and the output, for pixels of this shape."""
    kernel = request.blur.kernel if isinstance(request.blur, Blur) else IDENTITY
    size = shape[1:3]
    layout = tiles.cut(size, kernel, _CLEAN_MU) if _is_tiled(size, request) else tiles.whole(size)
    return _tile_bytes(layout[0], shape[3], 4, request, kernel)


def threads_for(planes: Sequence[Plane], layouts: Sequence[list[tiles.Tile]], request: Request, kernel: Array) -> int:
    """Return how many tiles fit in memory at once, up to the thread budget. Refuse if not even one does."""
    pixels = planes[0].pixels
    itemsize = 8 if pixels.dtype == "float64" else 4
    each = max(_tile_bytes(layout[0], pixels.shape[-1], itemsize, request, kernel) for layout in layouts)
    together = min(budget(), sum(map(len, layouts)))
    if each * together < _SMALL_BYTES:
        return budget()
    available = free_memory()
    if each > available:
        remedy = "use --boundary free, which is solved in tiles" if request.periodic else "use --solver adm, or --crop"
        raise InputError(
            f"this restoration needs about {each / 1e9:.1f} GB of memory and {available / 1e9:.1f} GB is free; {remedy}"
        )
    return budget() if each * together <= available else int(available // each)
