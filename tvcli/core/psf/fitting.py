"""From what the user gave to the kernel of each plane or volume of one image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.kernels import Kernel, trimmed
from tvcli.core.psf import measured
from tvcli.core.specs import Blur, Optics
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import InputError

_LONGEST_REACH = 128


def spacing_of(voxel: Voxel | None, axes: int) -> tuple[float | None, ...]:
    """Return the sides of a voxel along its last two or three axes, in µm, with None for any that is not known."""
    return (voxel.z, voxel.y, voxel.x)[-axes:] if voxel else (None,) * axes


def fitted(blur: Blur | Optics, stack: Stack, size: Shape | None, adjusting: bool) -> tuple[Blur, Stack]:
    """Return the blur for planes of this `size`, or for none, and the stack, with a Z axis if the blur has one.

    A measured PSF in a plane is only moved, cut and freed of its offset when `adjusting`.
    """
    if isinstance(blur, Optics):
        blur = _from_optics(blur, stack, size)
    if blur.kernel.is_volume and size:
        stack = stack.with_depth()
        size = (stack.length("Z"), *size)
    spacing = spacing_of(stack.imaging.voxel, len(blur.kernel.shape))
    kernels, notices = [], list(blur.notices)
    for kernel in blur.channels or (blur.kernel,):
        if blur.measured:
            taps, told = _prepared(kernel, spacing, size, adjusting or kernel.is_volume)
            kernel = replace(kernel, taps=taps)
            notices += [f"{blur.name}: {notice}" for notice in told]
        if size and not kernel.mixes_channels and np.greater(kernel.shape, size).any():
            kernel = replace(kernel, taps=trimmed(kernel.taps))
        sides = tuple(ours or its for ours, its in zip(spacing, kernel.spacing or spacing, strict=True))
        kernels.append(replace(kernel, spacing=sides))
    channels = tuple(kernels) if blur.channels else ()
    return replace(
        blur, kernel=kernels[0], channels=channels, measured=False, notices=tuple(dict.fromkeys(notices))
    ), stack


def check_channels(blur: Blur, channels: int) -> None:
    """Refuse a blur that has a PSF for each of another number of channels."""
    if blur.channels and len(blur.channels) != channels:
        raise InputError(
            f"--blur has a PSF for each of {len(blur.channels)} channels, and the image has {channels}; "
            "give one for all or one for each, or name the image's channels with --axes"
        )


def _prepared(kernel: Kernel, spacing: Sequence[float | None], size: Shape | None, adjusting: bool) -> measured.Step:
    taps, notices = measured.unwrapped(kernel.taps)

    def take(step: measured.Step) -> Array:
        notices.extend(step[1])
        return step[0]

    if adjusting:
        taps = take(measured.without_hot_pixels(taps))
        taps = take(measured.centred(take(measured.without_offset(taps))))
    else:
        notices += measured.doubts(taps)
    if kernel.spacing:
        taps = take(measured.resampled(taps, kernel.spacing, tuple(spacing)))
    if taps is not kernel.taps:
        taps = trimmed(taps)
    if adjusting and size:
        taps = take(measured.cropped(taps, size))
    return (taps if taps is kernel.taps else taps / taps.sum()), notices


def _from_optics(optics: Optics, stack: Stack, size: Shape | None) -> Blur:
    from tvcli.core.psf.optics import Microscope
    from tvcli.core.psf.sampling import sampling_doubts

    imaging = stack.imaging
    optics = optics if optics.wavelengths else optics_in_file(optics.kind, imaging)
    voxel, has_depth = imaging.voxel, stack.length("Z") > 1
    if voxel is None or (has_depth and not voxel.z):
        raise InputError(f"--blur {optics.kind} needs the size of a voxel, which is not known; give --voxel XY,Z in µm")
    if size and not has_depth and not (voxel.z and stack.unnamed):
        voxel = voxel._replace(z=None)
    if imaging.rows_are_depth:
        voxel = Voxel(voxel.x, voxel.x, voxel.y)
    depth_axes = "Z" if has_depth else stack.unnamed
    lengths = (stack.length(depth_axes), *size) if size else (_LONGEST_REACH,) * 3
    if imaging.rows_are_depth:
        lengths = (lengths[1], lengths[2], lengths[2])
    kernels, notices = [], []
    for wavelength in optics.wavelengths:
        scope = Microscope(
            optics.aperture, wavelength / 1000, optics.immersion, optics.sample, optics.depth, optics.kind == "confocal"
        )
        notices += sampling_doubts(scope, voxel)
        reach = np.minimum(scope.reach(voxel), np.minimum(np.array(lengths) - 1, _LONGEST_REACH))
        table = scope.table(voxel, tuple(reach.tolist()))
        kernels.append(Kernel(table.sum(axis=1) if imaging.rows_are_depth else table if voxel.z else table[0]))
    if stack.unnamed and not voxel.z:
        notices.append("the planes are restored one by one; if they are slices in depth, give --voxel XY,Z")
    channels = tuple(kernels) if len(kernels) > 1 else ()
    return Blur(kernels[0], optics.name, tuple(notices), channels=channels, optical=True)


def optics_in_file(kind: str, imaging: Imaging) -> Optics:
    """Return the microscope of this `kind` that a file describes, or refuse a file that says too little."""
    wavelengths = tuple(channel.wavelength for channel in imaging.channels if channel.wavelength)
    aperture, immersion = imaging.aperture, imaging.immersion or (1.0 if (imaging.aperture or 1) < 0.8 else None)
    has_wavelengths = wavelengths and len(wavelengths) == len(imaging.channels)
    if not (aperture and immersion and aperture < immersion and has_wavelengths):
        facts = {"the aperture": aperture, "each wavelength": has_wavelengths, "the immersion index": immersion}
        lacking = (
            " or ".join(name for name, fact in facts.items() if not fact) or "an aperture under its immersion index"
        )
        example = f"{kind}({aperture or 1.4:g},{(wavelengths or (525,))[0]:g},1.515)"
        raise InputError(f"--blur {kind}: the image does not give {lacking}; write {kind}(NA,nm,index), like {example}")
    return Optics(kind, aperture, wavelengths, immersion, imaging.sample or immersion)
