"""What a scan's readout allows: dropping its oversampling, and cutting a volume into slices."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kspace import KSpace
from tvcli.errors import InputError

# Each spoke of a radial scan crosses zero frequency, where all have at least this share of the largest sample.
_SHARED_CENTRE = 0.5
# Away from there, the median has less than this share.
_FAINT_RIM = 0.1


def not_cartesian(name: str, evidence: str) -> InputError:
    """Return the error for samples that lie on no grid."""
    return InputError(f"{name} is not Cartesian: {evidence}. Only samples on a grid are reconstructed; grid them first")


def check_no_spokes(samples: Array, name: str) -> None:
    """Refuse a slice, (coils, rows, columns) as stored, whose lines are spokes or spiral arms. No header says so."""
    sizes = np.abs(samples).max(axis=0)
    if not sizes.all() or np.median(sizes) > _FAINT_RIM * sizes.max():
        return
    if any(sizes.max(axis=axis).min() > _SHARED_CENTRE * sizes.max() for axis in (0, 1)):
        raise not_cartesian(name, "every line of it passes through zero frequency, as radial spokes do")


def is_whole_along(sampled: Mask, axis: int) -> bool:
    """Say whether all lines along an axis that were sampled at all were sampled alike, and for the most part."""
    lines = np.moveaxis(sampled, axis, -1).reshape(-1, sampled.shape[axis])
    lines = lines[lines.any(axis=1)]
    # A measured sample may happen to be zero.
    return bool(lines.size and np.mean(lines == lines.any(axis=0)) > 0.99 and lines.mean() >= 0.5)


def without_oversampling(kspace: KSpace, axis: int, length: int) -> KSpace:
    """Return the k-space of the middle `length` pixels along the readout, which is the `axis` −2 or −1."""
    if length >= kspace.samples.shape[axis] or not is_whole_along(kspace.sampled, axis):
        return kspace  # whose `field` cuts the image instead
    return _cut(kspace, axis, length)


def _cut(kspace: KSpace, axis: int, length: int) -> KSpace:
    whole = kspace.samples.shape[axis]
    middle = np.arange(length) + whole // 2 - length // 2
    sampled = kspace.sampled.take(np.rint(np.fft.fftfreq(length) * whole).astype(int), axis)
    samples = np.empty((len(sampled), kspace.coils, *sampled.shape[1:]), kspace.samples.dtype)
    for cut, coils, mask in zip(samples, kspace.samples, sampled, strict=True):
        lines = np.fft.ifft(coils, axis=axis, norm="ortho").take(middle, axis)
        cut[...] = np.fft.fft(lines, axis=axis, norm="ortho") * mask
    calibration = kspace.calibration and _cut(kspace.calibration, axis, length)
    return replace(kspace, samples=samples, sampled=sampled, calibration=calibration)


def check_whole_readout(sampled: Mask, axis: int, name: str) -> None:
    """Refuse 3-D k-space that `slices_along` cannot cut."""
    if not is_whole_along(sampled, axis):
        raise InputError(
            f"{name} is 3-D k-space whose readout is not fully sampled, so it cannot be cut into slices; "
            "put the readout first, or give --axes if it holds slices already"
        )


def slices_along(volumes: Array, axis: int) -> Array:
    """Undo the transform along the readout of centred 3-D k-space, which leaves a 2-D k-space at each place."""
    return np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(volumes, axis), axis=axis, norm="ortho"), axis)
