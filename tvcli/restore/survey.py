"""A sample of an image that is never in memory: for each channel, windows that are spread over all times and places."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.calibration import Frame
from tvcli.core.image import StoredImage, Window
from tvcli.core.lazy import LazyImage
from tvcli.core.model import Sought
from tvcli.core.psf.fitting import fitted
from tvcli.core.specs import NO_BLUR, Blur, Optics, Stars
from tvcli.core.stack import Stack
from tvcli.core.units import white_of
from tvcli.errors import InputError, SettingError
from tvcli.restore.parts import Divided, divide
from tvcli.restore.request import Request
from tvcli.restore.samples import Samples, samples_of
from tvcli.solvers.registry import SOLVERS

# In voxels: the windows of a volume, which are stacked, and the window of a plane, of which the clearest is taken.
_IN_VOLUME = (32, 128, 128)
_IN_PLANE = (1, 1024, 1024)
# The voxels that are sampled in a channel and in all, and the most windows that are tried. Blank ones do not count.
_SAMPLED = 1 << 23
_SAMPLED_IN_ALL = 1 << 25
_MOST_TRIED = 512
# Steps along T, Z, Y and X, as shares of each, that spread any number of points evenly (Roberts 2018).
_STRIDES = 1.1673039782614187 ** -np.arange(1, 5)


def surveyed(image: LazyImage, request: Request, missing: Mask | None) -> Divided:
    """Return one volume or one plane for each channel, or refuse what cannot be done in blocks."""
    if request.periodic or not SOLVERS[request.solver].tiles:
        flag = "--boundary periodic" if request.periodic else f"--solver {request.solver}"
        raise SettingError(f"{flag} needs the whole image, and this one is restored in blocks; leave it out")
    for frame in (request.dark, request.flat):
        if isinstance(frame, Frame):
            frame.check_size(image.size[1:])
    if request.is_calibrated:
        request = replace(request, data_range=white_of(image.dtype, request.data_range))
    blur = request.blur
    if isinstance(blur, Blur | Optics) and blur is not NO_BLUR:
        # A PSF is cut to the image, and not to its sample.
        blur, _ = fitted(blur, Stack("CZ", image.shape[1:3], image.imaging), image.size[1:], not request.is_named)
        request = replace(request, blur=blur)
    has_depth = blur is Sought.ANY or isinstance(blur, Stars) or (isinstance(blur, Blur) and blur.kernel.is_volume)
    if image.size[0] > 1 and (has_depth or (request.task == "denoise" and not request.is_named)):
        divided = _sampled(image, request, missing, in_depth=True)
        if divided.parts.in_depth:
            return divided
    return _sampled(image, request, missing, in_depth=False)


def samples_in(
    pixels: Array, image: LazyImage, channel: int, window: Window, request: Request, missing: Mask | None
) -> Samples:
    """Mark what is no data in a window of one channel, and calibrate it. `missing` is the window's."""

    def own(frame: Frame) -> Frame:
        return frame.of_channel(channel, image.shape[1]).part(window[1:])

    dark = own(request.dark) if isinstance(request.dark, Frame) else request.dark
    request = replace(request, dark=dark, flat=request.flat and own(request.flat))
    return samples_of(pixels[..., None], request, Stack("Z", (len(pixels),), image.imaging), missing, is_part=True)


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


def _sampled(image: LazyImage, request: Request, missing: Mask | None, in_depth: bool) -> Divided:
    """The holes count as hidden, since they differ from window to window."""
    sides, channels = tuple(map(min, _IN_VOLUME if in_depth else _IN_PLANE, image.size)), image.shape[1]
    windows = list(_windows(image, sides, request.blur_from))
    wanted = min(max(min(_SAMPLED, _SAMPLED_IN_ALL // channels) // math.prod(sides), 1), len(windows))

    def read(channel: int, moment: int, window: Window) -> StoredImage:
        holes = None if missing is None else missing[window[1:]]
        found = samples_in(image.read(moment, channel, window), image, channel, window, request, holes)
        unknown = np.zeros(found.pixels.shape[:3], bool)
        for mask in (found.hidden, holes):
            unknown |= False if mask is None else mask
        return StoredImage(found.pixels, hidden=unknown)

    def contrast(part: StoredImage) -> float:
        return part.natural_units.scale if part.extremes[0] < part.extremes[1] else 0.0

    parts: list[StoredImage] = []
    for channel in range(channels):
        telling = filter(contrast, (read(channel, *each) for each in windows))
        found = list(islice(telling, wanted)) or [read(channel, *windows[0])]
        parts += islice(cycle(found), wanted) if in_depth else [max(found, key=contrast)]
    pixels = np.concatenate([part.pixels for part in parts])
    hidden = np.concatenate([part.hidden for part in parts if part.hidden is not None])
    no_holes = np.zeros(pixels.shape[1:3], bool) if request.task == "inpaint" else None
    stack = Stack("CZ", (channels, len(pixels) // channels), image.imaging)
    return replace(
        divide(pixels, request, stack, no_holes, hidden if hidden.any() else None),
        window_depth=sides[0],
        times=image.shape[0],
    )
