"""Samples of an image's Fourier transform, from our own files and from other people's."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.masks import read_mask
from tvcli.files.variables import has_variables, named, read_variables

KSPACE_SUFFIXES = (".npz", ".npy", ".mat")
FORMAT = 1

# Ratios of energy, multiplied over both axes, that count as an empty edge and as a seam.
_EMPTY, _SEAM = 25, 1.5
_FORMAT_KEY = "tvrestore_kspace"
_SAMPLE_NAMES = ("kspace", "ksp", "kdata", "kspacedata", "samples", "k", "data", "raw", "y", "b")
_MASK_NAMES = ("mask", "sampled", "samplingmask", "sampling", "pattern", "omega", "picks", "m")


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


def write_kspace(
    path: Path,
    samples: Array,
    sampled: Mask,
    *,
    sigma: float | None = None,
    is_real: bool = False,
    overwrite: bool = False,
) -> None:
    """Save samples, laid out as in `KSpace`, to a .npz file."""
    if path.suffix.lower() != ".npz":
        raise InputError(f"cannot write k-space to {path}; end the name with .npz")
    variables = {_FORMAT_KEY: FORMAT, "kspace": np.where(sampled, samples, 0), "mask": sampled, "is_real": is_real}
    if sigma is not None:
        variables["sigma"] = sigma
    with written(path, overwrite) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **variables)  # type: ignore[arg-type]


def read_kspace(path: Path, mask_path: Path | None = None, max_pixels: float = np.inf) -> KSpace:
    """Read 2-D k-space from .npz, .npy or .mat. Notices say how its layout was understood.

    What was sampled comes from the file's mask variable (true where sampled), else from where it is not zero.
    `mask_path` is laid out like the file, and is white where samples are missing.
    """
    variables = read_variables(path)
    is_ours = _FORMAT_KEY in variables
    if is_ours and variables[_FORMAT_KEY].tolist() != FORMAT:
        raise InputError(f"{path} is in k-space format {variables[_FORMAT_KEY]}, not {FORMAT}; upgrade tvrestore")
    name = _samples_name(variables, path)
    samples = _plane(variables.pop(name), path, max_pixels)
    is_number = ~np.isnan(samples)
    samples = np.where(is_number, samples, 0)
    stored = _stored_mask(variables, samples.shape, path)
    sampled = samples != 0
    notices: list[str] = []
    if stored is not None:
        sampled, notices = (stored, []) if is_ours else _fitted(stored, samples, f"the mask in {path.name}")
    if mask_path:
        given, more = _fitted(~_missing(mask_path, samples.shape, max_pixels), samples, str(mask_path))
        sampled, notices = (given if stored is None else given & sampled), notices + more
    sampled = sampled & is_number
    samples = np.where(sampled, samples, 0)
    if not samples.any():
        raise InputError(f"{path} has no samples, or the mask leaves none; white in a mask file means missing")
    if not np.isfinite(samples).all():
        raise InputError(f"{path} holds infinite values; set them to zero, which means not sampled")
    if is_ours:
        sigma = float(variables["sigma"].item()) if "sigma" in variables else None
        return KSpace(samples, sampled, sigma, bool(np.all(variables.get("is_real", False))), tuple(notices))
    samples, sampled, layout = _in_our_layout(samples, sampled)
    return KSpace(samples, sampled, is_real=_is_hermitian(samples, sampled), notices=(*notices, layout))


def _samples_name(variables: dict[str, Array], path: Path) -> str:
    planes = {name: array for name, array in variables.items() if array.squeeze().ndim >= 2}
    candidates = {name: array for name, array in planes.items() if array.dtype.kind == "c"}
    names = named(planes, _SAMPLE_NAMES[:4]) or named(candidates, _SAMPLE_NAMES) or list(candidates)
    if len(names) > 1:
        raise InputError(f"{path} holds several complex arrays ({', '.join(names)}); name the right one 'kspace'")
    if names:
        return names[0]
    if pairs := [name for name, array in planes.items() if array.ndim > 2 and array.shape[-1] == 2]:
        return pairs[0]
    raise InputError(f"{path} holds no 2-D array of complex numbers; save the k-space as one, named 'kspace'")


def _plane(array: Array, path: Path, max_pixels: float) -> Array:
    array = array.squeeze()
    if array.dtype.kind != "c" and array.shape[2:] == (2,):  # real and imaginary parts, as PyTorch stores them
        array = array[..., 0] + 1j * array[..., 1]
    if array.ndim != 2:
        raise InputError(f"{path} has shape {array.shape}; coils and slices are not supported, so save one 2-D slice")
    if array.size > max_pixels:
        raise InputError(f"{path} has {array.size:,} samples, over the limit of {max_pixels:,.0f}; raise --max-pixels")
    return array.astype(np.result_type(array.dtype, np.complex64), copy=False)


def _spread(mask: Array, shape: tuple[int, ...], name: str) -> Mask:
    """Return a mask of the samples' shape, from one of that shape or one with an entry per line."""
    plane = np.atleast_2d(mask.squeeze() if mask.ndim > 2 else mask)
    if mask.ndim == 1 and len(mask) != shape[1]:
        plane = plane.T
    if plane.ndim != 2 or any(length not in (1, full) for length, full in zip(plane.shape, shape, strict=True)):
        raise InputError(f"{name} has shape {mask.shape} but the k-space has {shape}; give a mask of the same size")
    return np.broadcast_to(plane != 0, shape).copy()


def _stored_mask(variables: dict[str, Array], shape: tuple[int, ...], path: Path) -> Mask | None:
    arrays = {name: array for name, array in variables.items() if array.size > 1}
    binary = [name for name, a in arrays.items() if a.squeeze().shape == shape and np.isin(a, (0, 1)).all()]
    names = named(arrays, _MASK_NAMES[:1]) or named(arrays, _MASK_NAMES) or binary
    if len(names) > 1:
        raise InputError(f"{path} holds several masks ({', '.join(names)}); name the right one 'mask'")
    return _spread(arrays[names[0]], shape, f"{names[0]} in {path}") if names else None


def _missing(path: Path, shape: tuple[int, ...], max_pixels: float) -> Mask:
    if not has_variables(path):
        return _spread(read_mask(path, max_pixels), shape, str(path))
    variables = {name: array for name, array in read_variables(path).items() if array.size > 1}
    names = named(variables, _MASK_NAMES) or list(variables)
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} arrays; save the mask alone, or name it 'mask'")
    return _spread(variables[names[0]], shape, str(path))


def _fitted(sampled: Mask, samples: Array, name: str) -> tuple[Mask, list[str]]:
    """Correct a mask whose sense or layout is evidently not that of the data."""
    measured = samples != 0
    if measured.any() and (sampled != measured).all():
        return measured, [f"{name} marks as missing exactly the samples that are there, so it is read the other way"]
    for shift in (np.fft.fftshift, np.fft.ifftshift):
        if (sampled != measured).any() and (shift(sampled) == measured).all():
            return measured, [f"{name} has its centre elsewhere than the k-space, so it is shifted to match"]
    # A few true zeros do occur, in the spectra of symmetric phantoms for example.
    if measured.mean() > 0.9:
        # Nobody drops the strongest samples and keeps most of the others.
        drops_strongest = sampled.flat[np.argsort(np.abs(samples), axis=None)[-16:]].mean() < 0.2
        if drops_strongest and sampled.mean() > 0.5:
            return ~sampled, [f"{name} marks the low frequencies as missing, so it is read the other way"]
        doubt = f"{name} drops the strongest samples; check that it is laid out like the k-space, with white missing"
        return sampled, [doubt] if drops_strongest else []
    if np.count_nonzero(sampled & ~measured) > 0.25 * np.count_nonzero(sampled):
        raise InputError(
            f"{name} does not fit the k-space: {np.mean(~measured[sampled]):.0%} of what it keeps is zero; "
            "white in a mask file means missing, and true in a mask variable means sampled"
        )
    return sampled, []


def _in_our_layout(samples: Array, sampled: Mask) -> tuple[Array, Mask, str]:
    """Move zero frequency to [0, 0] and the image's origin to its corner, and say what was found."""
    power = np.abs(samples / np.abs(samples).max()) ** 2
    centred = [axis for axis in (0, 1) if _is_in_middle(power.sum(1 - axis))]
    if centred:
        samples, sampled = np.fft.ifftshift(samples, centred), np.fft.ifftshift(sampled, centred)
    places = {(): "in the corner", (0,): "in the middle row", (1,): "in the middle column", (0, 1): "in the middle"}
    layout = f"zero frequency is found {places[tuple(centred)]}"
    if _is_wrapped(samples):
        for axis, length in enumerate(samples.shape):
            ramp = np.exp(-2j * np.pi * np.fft.fftfreq(length) * (length // 2)).astype(samples.dtype)
            samples = samples * np.expand_dims(ramp, 1 - axis)
        layout += ", and the image's origin in its middle"
    return samples, sampled, layout


def _is_in_middle(profile: Array) -> bool:
    """Say whether weight along a circular axis gathers nearer to its middle than to its ends."""
    return bool(profile @ np.cos(2 * np.pi * np.arange(len(profile)) / len(profile)) < 0)


def _is_wrapped(samples: Array) -> bool:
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
        return bool(seam_in_cross > _SEAM)
    return bool(darker_cross > 1)


def _is_hermitian(samples: Array, sampled: Mask) -> bool:
    """Say whether opposite frequencies are conjugate to rounding, which only a simulated real image gives."""
    mirrored, both = (np.roll(array[::-1, ::-1], 1, (0, 1)) for array in (samples, sampled))
    both = both & sampled
    if np.count_nonzero(both) < 16:
        return False
    return bool(np.abs(samples - mirrored.conj())[both].sum() < 1e-5 * np.abs(samples[both]).sum())
