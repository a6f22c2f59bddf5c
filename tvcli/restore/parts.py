"""The planes or volumes that an image is restored as, each with its kernel."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kernels import Kernel
from tvcli.core.plane import Plane
from tvcli.core.psf.fitting import check_channels, fitted
from tvcli.core.specs import NO_BLUR, Blur, Stars
from tvcli.core.stack import Parts, Stack
from tvcli.estimate.counts.background import has_points
from tvcli.restore.methods.denoiser import MOST_IMPULSES
from tvcli.restore.methods.volume import VolumeDenoiser, some_slices
from tvcli.restore.request import Request, check_abilities


def arranged(pixels: Array, request: Request, stack: Stack, hidden: Mask | None) -> tuple[Request, Parts, list[Kernel]]:
    """Return the request with the blur of this image, its parts, and their kernels if those differ."""
    given, is_auto = request.blur, request.model == "auto"
    if given == "auto":
        return request, Parts(stack), []
    if isinstance(given, Stars):
        parts = Parts(stack, stack.length("Z") > 1, by_colour=True)
        blur, kernels = _from_stars(parts.planes(pixels, None, hidden), parts)
    else:
        if given is NO_BLUR and is_auto and request.task == "denoise" and _is_sound_volume(pixels, request, stack):
            given = replace(NO_BLUR, kernel=Kernel(np.ones((1, 1, 1))))
        blur, stack = fitted(given, stack, pixels.shape[1:3], adjusting=is_auto)
        check_channels(blur, stack.channels * pixels.shape[-1])
        by_colour = blur.kernel.is_volume or bool(blur.channels) or (is_auto and holds_counts(pixels, blur))
        parts = Parts(stack, blur.kernel.is_volume, by_colour)
        kernels = [blur.channels[channel] for channel, _ in parts.of(pixels)] if blur.channels else []
    check_abilities(request.task, blur, request.solver)
    return replace(request, blur=blur), parts, kernels


def holds_counts(pixels: Array, blur: Blur) -> bool:
    """Tell an instrument's picture from a photograph, by its PSF, or by its depth and its stars or spots."""
    if blur.kernel.is_identity or blur.kernel.mixes_channels:
        return False
    is_deep = pixels.dtype.itemsize > 1
    return blur.optical or blur.kernel.is_volume or (is_deep and has_points(Plane(pixels[len(pixels) // 2])))


def _is_sound_volume(pixels: Array, request: Request, stack: Stack) -> bool:
    """Colour and dense impulses are better served plane by plane."""
    if stack.length("Z") < 2 or pixels.shape[-1] > 1:
        return False
    sample = some_slices(pixels)
    if not sample.known_count:
        return False
    return VolumeDenoiser.surveyed(Plane(sample.pixels[None]), request, NO_BLUR).impulses.share <= MOST_IMPULSES


def _from_stars(planes: list[Plane], parts: Parts) -> tuple[Blur, list[Kernel]]:
    """Seeing changes from one exposure and colour to the next, so each part is measured."""
    from tvcli.estimate.counts.stars import psf_of

    found = [psf_of(plane) for plane in planes]
    kernels = [fitted(Blur(Kernel(taps), "stars"), parts.stack, None, False)[0].kernel for taps, _, _ in found]
    _, number, widths = found[0]
    sides = " x ".join(f"{width:.1f}" for width in widths[::-1])
    verdict = f"measured on {number} {'bead' if parts.in_depth else 'star'}{'s' * (number > 1)}, {sides} pixels wide"
    return Blur(kernels[0], "stars", verdict=verdict, optical=True), kernels
