"""How someone else's k-space is laid out: what was sampled, where zero frequency is, and where the image's origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Mask
from tvcli.core.operators.partial_fourier import opposite
from tvcli.errors import InputError

# Ratios of energy, multiplied over both axes, that count as an empty edge and as a seam.
_EMPTY = 25
_SEAM = 1.5
_PLACES = {(): "corner", (0,): "middle row", (1,): "middle column", (0, 1): "middle"}
_SENSE = "white in a mask file means missing, and true in a mask variable means sampled"


@dataclass(frozen=True, eq=False)
class KSpace:
    """The unitary FFT of an image, with zero frequency at [0, 0], and zero where it is not `sampled`."""

    samples: Array
    sampled: Mask
    sigma: float | None = None
    """The noise level given to `write_kspace`."""
    is_real: bool = False
    """Whether the image is known to have no phase."""
    notices: tuple[str, ...] = ()
    origin: str = "corner"
    """Where the image's origin was before it was moved to the corner."""

    @classmethod
    def of(cls, samples: Array, sampled: Mask, name: str, notices: Sequence[str]) -> "KSpace":
        """Keep the samples that are marked and are numbers, as they are laid out."""
        sampled = sampled & ~np.isnan(samples)
        samples = np.where(sampled, samples, 0)
        if not samples.any():
            raise InputError(f"{name} has no samples, or the mask leaves none; {_SENSE}")
        if not np.isfinite(samples).all():
            raise InputError(f"{name} holds infinite values; set them to zero, which means not sampled")
        return cls(samples, sampled, notices=tuple(notices))

    def in_our_layout(self, origin: str) -> "KSpace":
        """Move zero frequency to [0, 0] and the image's origin to its corner, with a notice of what was found."""
        power = np.abs(self.samples / np.abs(self.samples).max()) ** 2
        centred = tuple(axis for axis in (0, 1) if _is_in_middle(power.sum(1 - axis)))
        samples, sampled = self.samples, self.sampled
        if centred:
            samples, sampled = np.fft.ifftshift(samples, centred), np.fft.ifftshift(sampled, centred)
        layout = f"zero frequency is found in the {_PLACES[centred]}"
        if origin == "auto":
            # Zero frequency in the corner suggests a plain FFT, which a mere seam does not disprove.
            origin, other = ("middle", "corner") if _is_wrapped(samples, bool(centred)) else ("corner", "middle")
            layout += (
                f", and the image's origin is guessed to be in its {origin}; "
                f"if the result has its quadrants swapped, give --origin {other}"
            )
        moved = KSpace(samples, sampled, notices=(*self.notices, layout))
        moved = moved.with_origin_in_middle() if origin == "middle" else moved
        return replace(moved, is_real=_is_hermitian(moved.samples, sampled))

    def with_origin_in_middle(self) -> "KSpace":
        """Take the samples as those of `ifftshift(image)`, and return those of the image."""
        samples = self.samples
        for axis, length in enumerate(samples.shape):
            ramp = np.exp(-2j * np.pi * np.fft.fftfreq(length) * (length // 2)).astype(samples.dtype)
            samples = samples * np.expand_dims(ramp, 1 - axis)
        return replace(self, samples=samples, origin="middle")


def kspace_of(kspace: ArrayLike, mask: ArrayLike | None, origin: str = "auto") -> KSpace:
    """Understand k-space that is given as arrays. `mask` is true where it was sampled; masked entries were not."""
    array = np.asarray(kspace)
    if array.dtype.kind != "c" or array.ndim != 2 or min(array.shape) < 2:
        raise InputError(f"the k-space is {array.dtype} of shape {array.shape}; give complex (rows, columns)")
    samples = np.where(np.ma.getmaskarray(np.asanyarray(kspace)), np.nan, array)
    if mask is None:
        return KSpace.of(samples, measured_in(samples), "the k-space", ()).in_our_layout(origin)
    sampled, notices = fitted(spread(np.asarray(mask), samples.shape, "the mask"), samples, "the mask")
    return KSpace.of(samples, sampled, "the k-space", shaded(np.asarray(mask), "the mask") + notices).in_our_layout(
        origin
    )


def measured_in(samples: Array) -> Mask:
    """Mark the samples that are neither zero nor NaN."""
    return np.asarray(np.abs(samples) > 0)


def spread(mask: Array, shape: tuple[int, ...], name: str) -> Mask:
    """Return a mask of the samples' shape, from one of that shape or one with an entry per line."""
    plane = np.atleast_2d(mask.squeeze() if mask.ndim > 2 else mask)
    if mask.ndim == 1 and len(mask) != shape[1]:
        plane = plane.T
    if plane.ndim != 2 or any(length not in (1, full) for length, full in zip(plane.shape, shape, strict=True)):
        raise InputError(f"{name} has shape {mask.shape} but the k-space has {shape}; give a mask of the same size")
    return np.broadcast_to(plane != 0, shape).copy()


def shaded(mask: Array, name: str) -> list[str]:
    """Return a notice if a mask is more than a yes or no for each sample, as weights or a list of indices are."""
    if len(np.unique(mask[mask != 0])) < 2:
        return []
    return [f"{name} has several values besides 0, and all count as true; check that it is a mask of 0 and 1"]


def fitted(sampled: Mask, samples: Array, name: str) -> tuple[Mask, list[str]]:
    """Correct a mask whose sense or layout is evidently not that of the data."""
    measured = measured_in(samples)
    if measured.any() and (sampled != measured).all():
        return measured, [f"{name} marks as missing exactly the samples that are there, so it is read the other way"]
    for shift in (np.fft.fftshift, np.fft.ifftshift):
        if (sampled != measured).any() and (shift(sampled) == measured).all():
            return measured, [f"{name} has its centre elsewhere than the k-space, so it is shifted to match"]
    # A few true zeros do occur, in the spectra of symmetric phantoms for example.
    if measured.mean() > 0.9:
        # Nobody drops the strongest samples and keeps most of the others.
        drops_strongest = sampled.flat[np.argsort(-np.abs(samples), axis=None)[:16]].mean() < 0.2
        if drops_strongest and sampled.mean() > 0.5:
            return ~sampled, [f"{name} marks the low frequencies as missing, so it is read the other way"]
        doubt = f"{name} drops the strongest samples; check that it is laid out like the k-space, with white missing"
        return sampled, [doubt] if drops_strongest else []
    if np.count_nonzero(sampled & ~measured) > 0.25 * np.count_nonzero(sampled):
        raise InputError(
            f"{name} does not fit the k-space: {np.mean(~measured[sampled]):.0%} of what it keeps is zero; {_SENSE}"
        )
    return sampled, []


def _is_in_middle(profile: Array) -> bool:
    """Say whether weight along a circular axis gathers nearer to its middle than to its ends."""
    return bool(profile @ np.cos(2 * np.pi * np.arange(len(profile)) / len(profile)) < 0)


def _is_wrapped(samples: Array, by_seam: bool) -> bool:
    """Say whether the plain inverse FFT has the image's middle in its corners.

    The image's true edges run either along the frame or along the cross through the middle. Around an object
    they are much darker than the other lines. In a full picture they are a seam, as opposite edges do not match.
    """
    image = np.fft.ifft2(samples / np.abs(samples).max())
    darker_cross, seam_in_cross = 1.0, 1.0
    for axis, length in enumerate(image.shape):
        frame, cross = 0, -(length // 2)
        light = (np.abs(image) ** 2).mean(1 - axis) + 1e-30
        darker_cross *= light[frame] / light[cross]
        steps = (np.abs(image - np.roll(image, 1, axis)) ** 2).mean(1 - axis) + 1e-30
        seam_in_cross *= max(steps[cross], steps.mean()) / max(steps[frame], steps.mean())
    if 1 / _EMPTY < darker_cross < _EMPTY:
        return by_seam and bool(seam_in_cross > _SEAM)
    return bool(darker_cross > 1)


def _is_hermitian(samples: Array, sampled: Mask) -> bool:
    """Say whether opposite frequencies are conjugate to rounding, which only a simulated real image gives."""
    mirrored, both = opposite(samples), opposite(sampled) & sampled
    if np.count_nonzero(both) < 16:
        return False
    return bool(np.abs(samples - mirrored.conj())[both].sum() < 1e-5 * np.abs(samples[both]).sum())
