"""What a job will probably need, from the request alone, so that it can be made ready."""

from tvcli.core.arrays import Shape
from tvcli.core.kernels import IDENTITY
from tvcli.core.model import Sought
from tvcli.core.specs import Blur, Recipe
from tvcli.networks.denoising import RADIUS
from tvcli.restore import capacity
from tvcli.restore.methods.counts import VOLUME_ARRAYS
from tvcli.restore.plan import Footprint
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

# Loading Numba takes a second. As measured, it pays from so many samples times iterations: for one command, and in a
# program that may call again. For k-space it pays from so many samples.
_WORK_FOR_A_COMMAND = 3e7
_WORK_FOR_A_LIBRARY = 1e6
_KSPACE_SAMPLES = 100 * 100
# The iterations that `adm` typically takes on a model, and those of any other model and any other solver.
_ADM_ITERATIONS = {"tvl2": 30, "hybrid": 60}
_OTHER_MODELS_ITERATIONS = 120
_OTHER_SOLVERS_ITERATIONS = 240


def likely_bytes(request: Request, shape: Shape) -> int:
    """Return about how many bytes one thread works in for (planes, rows, columns, channels)."""
    kernel = request.blur.kernel if isinstance(request.blur, Blur) else IDENTITY
    may_be_volume = shape[0] > 1 and (request.task == "denoise" or isinstance(request.blur, Recipe))
    is_volume, arrays = kernel.is_volume or may_be_volume, SOLVERS[request.solver].arrays
    footprint = Footprint(VOLUME_ARRAYS if is_volume and not request.is_named else arrays, kernel, RADIUS)
    grid = capacity.grid_for(footprint, request, shape[:3] if is_volume else shape[1:3])
    return 4 * capacity.samples_held(footprint, request, grid, 1 if is_volume else shape[3])


def likely_networks(request: Request, shape: Shape) -> list[str]:
    """Return the networks that (planes, rows, columns, channels) will probably need, in the order of their use."""
    if not request.allows_networks or request.is_of_counts or shape[0] > 1:
        return []
    denoiser = "colour_denoiser" if shape[-1] == 3 else "grey_denoiser"
    if isinstance(request.blur, Sought):
        return ["blur_width", "quality", denoiser, "refiner", "sharpener"]
    return ["quality", denoiser, "refiner"] if request.task == "deblur" else [denoiser]


def is_worth_compiling(request: Request, samples: int, short_lived: bool) -> bool:
    """Tell whether a restoration of so many samples should run on the compiled loops.

    It depends on the job alone, since they round differently. If `short_lived`, no later job shares their loading.
    """
    if request.task == "reconstruct":
        return samples >= _KSPACE_SAMPLES
    if not request.is_named or isinstance(request.blur, Sought):
        return True
    if request.tolerance < SOLVERS[request.solver].tol:
        iterations = request.iteration_limit
    elif request.solver == "adm":
        iterations = _ADM_ITERATIONS.get(request.model, _OTHER_MODELS_ITERATIONS)
    else:
        iterations = _OTHER_SOLVERS_ITERATIONS
    return samples * iterations >= (_WORK_FOR_A_COMMAND if short_lived else _WORK_FOR_A_LIBRARY)
