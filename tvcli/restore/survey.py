"""The settings for one channel of an image that is never in memory, from windows that are spread over all of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.calibration import Frame
from tvcli.core.image import StoredImage, Window
from tvcli.core.lazy import LazyImage
from tvcli.core.model import BlurEstimate
from tvcli.core.psf.fitting import check_channels, fitted
from tvcli.core.runtime.engine import compiled
from tvcli.core.specs import NO_BLUR, Blur, Optics, Stars
from tvcli.core.stack import Stack
from tvcli.core.units import white_of
from tvcli.errors import InputError, SettingError
from tvcli.restore.algorithms import counts
from tvcli.restore.measurement import measure_blur
from tvcli.restore.parts import Divided, divide
from tvcli.restore.pipeline import make_plans
from tvcli.restore.plan import ImagePlan
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.samples import Samples, samples_of
from tvcli.restore.tiling.blocks import Blocks
from tvcli.restore.tiling.tiles import block_overlaps
from tvcli.solvers.registry import SOLVERS

# In voxels: the windows of a volume, which are stacked, and the window of a plane, of which the clearest is taken.
_IN_VOLUME = (32, 128, 128)
_IN_PLANE = (1, 1024, 1024)
# The voxels that are sampled, and the most windows that are tried for them. Blank ones do not count.
_SAMPLED = 1 << 23
_MOST_TRIED = 512
# Steps along T, Z, Y and X, as shares of each, that spread any number of points evenly (Roberts 2018).
_STRIDES = 1.1673039782614187 ** -np.arange(1, 5)
# In pixels: what the blocks of a plane overlap by, beyond the kernel's length.
_PLANE_OVERLAP = 48


@dataclass(frozen=True, eq=False)
class Choice:
    """The blur and the plan that the sample gave, the same plan with a single sample in its place, and the blocks."""

    blur: BlurEstimate
    plan: ImagePlan
    bare_plan: ImagePlan
    layout: Blocks


def choice_for(image: LazyImage, channel: int, request: Request, missing: Mask | None) -> Choice:
    """Measure and choose, for all the times of a channel."""
    request = _for_channel(request, image, channel)
    blur = request.blur
    is_denoised = request.task == "denoise" and not request.is_named
    in_depth = image.size[0] > 1 and (
        is_denoised or isinstance(blur, Stars) or (isinstance(blur, Blur) and blur.kernel.is_volume)
    )
    with compiled():
        divided = _sampled(image, channel, request, missing, in_depth)
        if in_depth and not divided.parts.in_depth:
            in_depth, divided = False, _sampled(image, channel, request, missing, in_depth=False)
        # Blocks have no scale but their own, and no region of the whole.
        found = measure_blur(divided, replace(request, blur_from=None), Watch(), by_region=False, may_reduce=False)
        (plan,) = make_plans(divided, found, request)
    if isinstance(plan, counts.CountsPlan):
        plan = counts.for_size(plan, math.prod(image.size if in_depth else image.size[1:]))
    taps = plan.measurement.kernel.taps_in(3).shape
    overlaps = block_overlaps(taps) if in_depth else (0, *(_PLANE_OVERLAP + side // 4 * 4 for side in taps[1:]))
    sample = plan.measurement.image
    lone = StoredImage(np.zeros((1,) * sample.pixels.ndim, sample.pixels.dtype))
    return Choice(
        blur=found,
        plan=plan,
        bare_plan=replace(plan, measurement=replace(plan.measurement, image=lone, stripes=None)),
        layout=Blocks.of(image.size, overlaps, margins=tuple(2 * side // 3 for side in taps)),
    )


def samples_in(pixels: Array, request: Request, window: Window, stack: Stack, missing: Mask | None) -> Samples:
    """Mark what is no data in a window of the image, and calibrate it."""
    dark = request.dark.part(window[1:]) if isinstance(request.dark, Frame) else request.dark
    flat = request.flat and request.flat.part(window[1:])
    return samples_of(pixels, replace(request, dark=dark, flat=flat), stack, missing, is_part=True)


def _for_channel(request: Request, image: LazyImage, channel: int) -> Request:
    """Return the request with the kernel and the frames of one channel, or refuse what blocks cannot do."""
    if request.periodic or not SOLVERS[request.solver].tiles:
        flag = "--boundary periodic" if request.periodic else f"--solver {request.solver}"
        raise SettingError(f"{flag} needs the whole image, and this one is restored in blocks; leave it out")
    blur, channels = request.blur, image.shape[1]
    if isinstance(blur, Blur | Optics) and blur is not NO_BLUR:
        stack = Stack("CZ", image.shape[1:3], image.imaging)
        blur, _ = fitted(blur, stack, image.size[1:], adjusting=not request.is_named)
        check_channels(blur, channels)
        blur = replace(blur, kernel=blur.channels[channel], channels=()) if blur.channels else blur

    def own(frame: Frame) -> Frame:
        frame.check_size(image.size[1:])
        return frame.of_channel(channel, channels)

    dark = own(request.dark) if isinstance(request.dark, Frame) else request.dark
    request = replace(request, blur=blur, dark=dark, flat=request.flat and own(request.flat))
    return replace(request, data_range=white_of(image.dtype, request.data_range)) if request.is_calibrated else request


def _windows(image: LazyImage, sides: Shape, region: tuple[int, ...] | None) -> Iterator[tuple[int, Window]]:
    """Yield times and windows, each once. They lie in any `region`, given as X, Y, W, H."""
    left, top, width, height = region or (0, 0, image.size[2], image.size[1])
    if left + width > image.size[2] or top + height > image.size[1]:
        raise InputError("--blur-from is not inside the image; give a region within it")
    lengths = np.array([image.shape[0], image.size[0], height, width])
    sizes = np.minimum([1, *sides], lengths)
    shares = (0.5 + np.outer(np.arange(_MOST_TRIED), _STRIDES)) % 1
    for moment, *corner in dict.fromkeys(map(tuple, (shares * (lengths - sizes + 1)).astype(int).tolist())):
        starts = np.add(corner, (0, top, left)).tolist()
        yield moment, tuple(slice(start, start + side) for start, side in zip(starts, sizes[1:].tolist(), strict=True))


def _sampled(image: LazyImage, channel: int, request: Request, missing: Mask | None, in_depth: bool) -> Divided:
    """Return one volume or one plane that stands for the channel."""
    sides = tuple(map(min, _IN_VOLUME if in_depth else _IN_PLANE, image.size))

    def read(moment: int, window: Window) -> tuple[Samples, Mask | None]:
        pixels, holes = image.read(moment, channel, window)[..., None], None if missing is None else missing[window[1:]]
        return samples_in(pixels, request, window, Stack("Z", (len(pixels),), image.imaging), holes), holes

    def contrast(found: tuple[Samples, Mask | None]) -> float:
        part = StoredImage(found[0].pixels, hidden=found[0].hidden)
        return part.natural_units.scale if part.extremes[0] < part.extremes[1] else 0.0

    windows = list(_windows(image, sides, request.blur_from))
    telling = filter(contrast, (read(*each) for each in windows))
    found = list(islice(telling, max(_SAMPLED // math.prod(sides), 1))) or [read(*windows[0])]
    if not in_depth:
        found = [max(found, key=contrast)]
    pixels = np.concatenate([samples.pixels for samples, _ in found])
    hidden = np.zeros((len(found), *found[0][0].pixels.shape[:3]), bool)
    for unknown, (samples, holes) in zip(hidden, found, strict=True):
        for mask in (samples.hidden, holes if in_depth else None):
            unknown |= False if mask is None else mask
    holes = None if in_depth else found[0][1]
    if holes is None and request.task == "inpaint":
        # The holes may all lie elsewhere.
        holes = np.zeros(pixels.shape[1:3], bool)
    stack = Stack("Z", (len(pixels),), image.imaging)
    return divide(pixels, request, stack, holes, np.concatenate(hidden) if hidden.any() else None)
