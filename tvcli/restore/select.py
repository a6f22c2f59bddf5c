"""Choose: which algorithm restores a measurement. All routing is in `choose`."""

from collections.abc import Sequence
from typing import overload

from tvcli.core.arrays import Shape
from tvcli.core.image import range_of
from tvcli.core.model import Origin, Sought
from tvcli.core.specs import Blur
from tvcli.core.units import white_of
from tvcli.estimate.weight import Progress
from tvcli.networks.denoising import RADIUS
from tvcli.restore.algorithms import coils, counts, denoise, denoise_volume, kspace, named, photograph, sharpen
from tvcli.restore.change import Change
from tvcli.restore.kind import MOST_IMPULSES_IN_COUNTS, Kind
from tvcli.restore.measurement import CoilMeasurement, KSpaceMeasurement, Measurement
from tvcli.restore.plan import Footprint, ImagePlan, Plan, Solved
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


@overload
def choose(measurement: Measurement, request: Request, progress: Progress) -> ImagePlan: ...
@overload
def choose(
    measurement: KSpaceMeasurement | CoilMeasurement, request: Request, progress: Progress
) -> kspace.KSpacePlan | coils.CoilPlan: ...
def choose(
    measurement: Measurement | KSpaceMeasurement | CoilMeasurement, request: Request, progress: Progress
) -> Plan:
    """Return the plan of the first algorithm that suits, with all that the request leaves open chosen.

    `progress` takes the share of the choosing that is done.
    """
    if isinstance(measurement, KSpaceMeasurement):
        return kspace.plan(measurement, request, progress)
    if isinstance(measurement, CoilMeasurement):
        return coils.plan(measurement, request, progress)
    if request.is_named:
        return named.plan(measurement, request, progress)

    image, model, noise = measurement.image, measurement.model, measurement.noise
    is_blurred = not model.kernel.is_identity
    # A setting of the TV solve asks for that solve.
    suits_denoiser = noise is not None and noise.suits_denoiser
    may_use_denoiser = suits_denoiser and not (is_blurred or request.tunes_tv or request.task == "inpaint")

    if image.is_volume:
        if may_use_denoiser and image.is_whole:
            return denoise_volume.plan(measurement, request)
        return counts.plan(measurement, request)

    # A page's two tones are surer evidence than the joiner has, and whoever insists on a shake wants its result.
    kernel_stands_alone = is_blurred and (measurement.origin is Origin.TEXT or request.blur is Sought.SHAKE)
    is_gauged = model.width > 0 and not kernel_stands_alone
    is_left_to_networks = suits_denoiser and request.task == "deblur" and not (request.tunes_tv or request.periodic)
    if is_gauged and is_left_to_networks and measurement.kind is Kind.PHOTOGRAPH:
        return sharpen.plan(measurement, request, progress)
    if may_use_denoiser:
        return denoise.plan(measurement, request)

    assert noise is not None
    has_one_plain_kernel = is_blurred and not (model.linear or model.regions or model.kernel.mixes_channels)
    is_left_open = request.mu is None and not (request.tunes_solver or request.periodic)
    has_few_impulses = noise.impulses.share <= MOST_IMPULSES_IN_COUNTS
    suits_poisson_fit = request.kind == Kind.COUNTS or (is_left_open and has_few_impulses)
    if has_one_plain_kernel and suits_poisson_fit and measurement.kind is Kind.COUNTS:
        return counts.plan(measurement, request)
    return photograph.plan(measurement, request, progress)


def has_nothing_to_mend(plans: Sequence[ImagePlan], solved: Sequence[Solved], negligible: float) -> bool:
    """Tell whether `auto` was left to find an image's faults, and found none that is worth changing it for.

    That is so if its networks changed 8 bits by no more than the `negligible` levels, or deeper samples not at all.
    """
    request, images = plans[0].request, [plan.measurement.image for plan in plans]
    is_told = request.is_named or request.tunes_tv or request.noise is not None or request.is_calibrated
    has_kernel = not all(plan.measurement.kernel.is_identity for plan in plans)
    has_gaps = any(tile.spikes for tile in solved) or not all(image.is_whole for image in images)
    if is_told or has_kernel or has_gaps or request.task == "inpaint":
        return False
    # Among a few photons, one level is no small thing.
    used_share = 0.0 if images[0].is_deep else range_of(images) / white_of(images[0].pixels.dtype)
    return Change.of_all([tile.change for tile in solved]).is_under(negligible * used_share * request.amount)


def likely_footprint(request: Request) -> Footprint:
    """Return about what the plan for this request will need, before the image is read."""
    if request.is_named:
        return Footprint(SOLVERS[request.solver].arrays)
    if isinstance(request.blur, Blur) and request.blur.kernel.is_volume:
        return counts.VOLUME_FOOTPRINT
    return Footprint(SOLVERS[request.solver].arrays, RADIUS)


def likely_networks(request: Request, shape: Shape) -> list[str]:
    """Return the networks that (planes, rows, columns, channels) will probably need, in the order of their use."""
    if not request.allows_networks or request.is_of_counts or shape[0] > 1:
        return []
    denoiser = "colour_denoiser" if shape[-1] == 3 else "grey_denoiser"
    if isinstance(request.blur, Sought):
        return ["gauge", "critic", denoiser, "refiner", "sharpener", "joiner"]
    return ["critic", denoiser, "refiner"] if request.task == "deblur" else [denoiser]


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
