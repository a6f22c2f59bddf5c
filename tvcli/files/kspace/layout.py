"""Where someone else's k-space has zero frequency, and where its image has the origin."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kspace import KSpace
from tvcli.core.operators.partial_fourier import opposite

# Ratios of energy, multiplied over both axes, that count as an empty edge and as a seam.
_EMPTY = 25
_SEAM = 1.5
_PLACES = {(): "corner", (-2,): "middle row", (-1,): "middle column", (-2, -1): "middle"}


def in_our_layout(stored: KSpace, origin: str, *, is_from_scanner: bool = False) -> KSpace:
    """Move zero frequency to [0, 0] and the image's origin to its corner, with a notice of whatever was guessed.

    The formats of scanners and of BART have both in the middle.
    """
    strongest = int(np.argmax([np.abs(each).max() for each in stored.samples]))
    sizes = np.abs(stored.samples[strongest])
    power = np.square(sizes / sizes.max()).sum(axis=0)
    centred = tuple(axis for axis, other in ((-2, -1), (-1, -2)) if _is_in_middle(power.sum(other)))
    moved = _changed(stored, lambda values: np.fft.ifftshift(values, centred), masks_too=True) if centred else stored
    layout = f"zero frequency is found in the {_PLACES[centred]}"
    if is_from_scanner and len(centred) == 2:
        origin = "middle" if origin == "auto" else origin
    elif origin == "auto":
        # Zero frequency in the corner suggests a plain FFT, which a mere seam does not disprove.
        is_wrapped = _is_wrapped(moved.samples[strongest], by_seam=bool(centred))
        origin, other = ("middle", "corner") if is_wrapped else ("corner", "middle")
        moved = moved.noting(
            f"{layout}, and the image's origin is guessed to be in its {origin}; "
            f"if the result has its quadrants swapped, give --origin {other}"
        )
    else:
        moved = moved.noting(layout)
    moved = with_origin_in_middle(moved) if origin == "middle" else moved
    is_real = moved.coils == 1 and all(map(_is_hermitian, moved.samples[:, 0], moved.sampled))
    return replace(moved, is_real=is_real)


def with_origin_in_middle(kspace: KSpace) -> KSpace:
    """Take the samples as those of `ifftshift(image)`, and return those of the image."""
    down, across = (_ramp(length).astype(kspace.samples.dtype) for length in kspace.size)
    return replace(_changed(kspace, lambda samples: samples * down[:, None] * across), origin="middle")


def as_scanners_store(samples: Array) -> Array:
    """Return samples with zero frequency and the image's origin both in the middle."""
    down, across = (_ramp(length).conj().astype(samples.dtype) for length in samples.shape[-2:])
    return np.fft.fftshift(samples * down[:, None] * across, axes=(-2, -1))


def _ramp(length: int) -> Array:
    return np.asarray(np.exp(-2j * np.pi * np.fft.fftfreq(length) * (length // 2)))


def _changed(kspace: KSpace, change: Callable[[Array], Array], *, masks_too: bool = False) -> KSpace:
    return replace(
        kspace,
        samples=change(kspace.samples),
        sampled=change(kspace.sampled) if masks_too else kspace.sampled,
        calibration=kspace.calibration and _changed(kspace.calibration, change, masks_too=masks_too),
    )


def _is_in_middle(profile: Array) -> bool:
    """Say whether weight along a circular axis gathers nearer to its middle than to its ends."""
    return bool(profile @ np.cos(2 * np.pi * np.arange(len(profile)) / len(profile)) < 0)


def _is_wrapped(samples: Array, by_seam: bool) -> bool:
    """Say whether the plain inverse FFT of (coils, rows, columns) has the image's middle in its corners.

    The image's true edges run either along the frame or along the cross through the middle. Around an object
    they are much darker than the other lines. In a full picture they are a seam, as opposite edges do not match.
    """
    images = np.fft.ifft2(samples / np.abs(samples).max())
    darker_cross, seam_in_cross = 1.0, 1.0
    for axis, others in ((1, (0, 2)), (2, (0, 1))):
        frame, cross = 0, -(images.shape[axis] // 2)
        light = (np.abs(images) ** 2).mean(others) + 1e-30
        darker_cross *= light[frame] / light[cross]
        steps = (np.abs(images - np.roll(images, 1, axis)) ** 2).mean(others) + 1e-30
        seam_in_cross *= max(steps[cross], steps.mean()) / max(steps[frame], steps.mean())
    if 1 / _EMPTY < darker_cross < _EMPTY:
        # Several coils are likely a scanner's, whose images have no seam and their origin in the middle.
        return by_seam and bool(seam_in_cross > (_SEAM if len(samples) == 1 else 1 / _SEAM))
    return bool(darker_cross > 1)


def _is_hermitian(samples: Array, sampled: Mask) -> bool:
    """Say whether opposite frequencies are conjugate to rounding, which only a simulated real image gives."""
    mirrored, both = opposite(samples), opposite(sampled) & sampled
    if np.count_nonzero(both) < 16:
        return False
    return bool(np.abs(samples - mirrored.conj())[both].sum() < 1e-5 * np.abs(samples[both]).sum())
