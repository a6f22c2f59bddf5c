"""Which samples of k-space were measured: masks, and their fit to the data."""

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kspace import KSpace
from tvcli.errors import InputError

_SENSE = "white in a mask file means missing, and true in a mask variable means sampled"


def kept(samples: Array, sampled: Mask, name: str, notices: Sequence[str] = ()) -> KSpace:
    """Return the samples that are marked and are numbers. They are shaped as in `KSpace`, and otherwise as stored."""
    sampled = sampled & ~np.isnan(samples).any(axis=1)
    samples = np.where(sampled[:, None], samples, 0)
    if not samples.any():
        raise InputError(f"{name} has no samples, or the mask leaves none; {_SENSE}")
    if not np.isfinite(samples).all():
        raise InputError(f"{name} holds infinite values; set them to zero, which means not sampled")
    return KSpace(samples, sampled, notices=tuple(notices))


def measured_in(samples: Array) -> Mask:
    """Mark the (slices, rows, columns) at which some coil has neither zero nor NaN."""
    return np.stack([(np.abs(each) > 0).any(axis=0) for each in samples])


def spread(mask: Array, samples: Array, name: str) -> Mask:
    """Return a mask for each slice, from one for each, one for all, or one with an entry for each line."""
    slices, _, *size = samples.shape
    if slices > 1 and mask.squeeze().shape == (slices, *size):
        return np.asarray(mask.squeeze() != 0)
    plane = np.atleast_2d(mask.squeeze() if mask.ndim > 2 else mask)
    is_list_of_lines = mask.ndim != 2 and len(plane) == 1
    if is_list_of_lines and plane.size != size[1]:
        plane = plane.T
    if plane.ndim != 2 or any(length not in (1, full) for length, full in zip(plane.shape, size, strict=True)):
        raise InputError(
            f"{name} has shape {mask.shape} but the k-space has {tuple(size)}; give a mask of the same size"
        )
    return np.broadcast_to(plane != 0, (slices, *size)).copy()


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
        if (sampled != measured).any() and (shift(sampled, axes=(1, 2)) == measured).all():
            return measured, [f"{name} has its centre elsewhere than the k-space, so it is shifted to match"]
    # A few true zeros do occur, in the spectra of symmetric phantoms for example.
    if measured.mean() > 0.9:
        # Nobody drops the strongest samples and keeps most of the others.
        drops_strongest = sampled.flat[np.argsort(-np.abs(samples[:, 0]), axis=None)[:16]].mean() < 0.2
        if drops_strongest and sampled.mean() > 0.5:
            return ~sampled, [f"{name} marks the low frequencies as missing, so it is read the other way"]
        doubt = f"{name} drops the strongest samples; check that it is laid out like the k-space, with white missing"
        return sampled & _outside_padding(measured, samples), [doubt] if drops_strongest else []
    if np.count_nonzero(sampled & ~measured) > 0.25 * np.count_nonzero(sampled):
        raise InputError(
            f"{name} does not fit the k-space: {np.mean(~measured[sampled]):.0%} of what it keeps is zero; {_SENSE}"
        )
    return sampled & _outside_padding(measured, samples), []


def _outside_padding(measured: Mask, samples: Array) -> Mask:
    """A sample at which several coils all have zero was not measured, whatever a mask says."""
    return measured if samples.shape[1] > 1 else np.ones_like(measured)
