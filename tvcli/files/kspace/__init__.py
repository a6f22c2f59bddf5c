"""K-space files, our own and other people's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.kspace.layout import KSpace, fitted, measured_in, spread
from tvcli.files.masks import read_mask
from tvcli.files.variables import has_variables, named, read_variables

KSPACE_SUFFIXES = (".npz", ".npy", ".mat")
FORMAT = 1

_FORMAT_KEY = "tvrestore_kspace"
_SAMPLE_NAMES = ("kspace", "ksp", "kdata", "kspacedata", "samples", "k", "data", "raw", "y", "b")
_MASK_NAMES = ("mask", "sampled", "samplingmask", "sampling", "pattern", "omega", "picks", "m")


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
    stored = _stored_mask(variables, samples.shape, path)
    sampled = measured_in(samples)
    notices: list[str] = []
    if stored is not None:
        sampled, notices = (stored, []) if is_ours else fitted(stored, samples, f"the mask in {path.name}")
    if mask_path:
        given, more = fitted(~_missing(mask_path, samples.shape, max_pixels), samples, str(mask_path))
        sampled, notices = (given if stored is None else given & sampled), notices + more
    kspace = KSpace.of(samples, sampled, str(path), notices)
    if not is_ours:
        return kspace.in_our_layout()
    sigma = float(variables["sigma"].item()) if "sigma" in variables else None
    return replace(kspace, sigma=sigma, is_real=bool(np.all(variables.get("is_real", False))))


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


def _stored_mask(variables: dict[str, Array], shape: tuple[int, ...], path: Path) -> Mask | None:
    arrays = {name: array for name, array in variables.items() if array.size > 1}
    binary = [name for name, a in arrays.items() if a.squeeze().shape == shape and np.isin(a, (0, 1)).all()]
    names = named(arrays, _MASK_NAMES[:1]) or named(arrays, _MASK_NAMES) or binary
    if len(names) > 1:
        raise InputError(f"{path} holds several masks ({', '.join(names)}); name the right one 'mask'")
    return spread(arrays[names[0]], shape, f"{names[0]} in {path}") if names else None


def _missing(path: Path, shape: tuple[int, ...], max_pixels: float) -> Mask:
    if not has_variables(path):
        return spread(read_mask(path, max_pixels), shape, str(path))
    variables = {name: array for name, array in read_variables(path).items() if array.size > 1}
    names = named(variables, _MASK_NAMES) or list(variables)
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} arrays; save the mask alone, or name it 'mask'")
    return spread(variables[names[0]], shape, str(path))
