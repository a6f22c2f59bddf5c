"""K-space files, our own and other people's."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.kspace.layout import KSpace, fitted, measured_in, shaded, spread
from tvcli.files.masks import mask_variable, read_mask
from tvcli.files.variables import Variable, has_variables, list_variables, named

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


def read_kspace(path: Path, mask_path: Path | None = None, max_pixels: float = np.inf, origin: str = "auto") -> KSpace:
    """Read 2-D k-space from .npz, .npy or .mat. Notices say how its layout was understood.

    What was sampled comes from the file's mask variable (true where sampled), else from where it is not zero.
    `mask_path` is laid out like the file, and is white where samples are missing. `origin` is that of the image.
    """
    variables = list_variables(path, (*_SAMPLE_NAMES[:4], _MASK_NAMES[0]))
    is_ours = _FORMAT_KEY in variables
    if is_ours and (version := _number(variables[_FORMAT_KEY])) != FORMAT:
        raise InputError(f"{path} is in k-space format {version:g}, not {FORMAT}; upgrade tvrestore")
    name = _samples_name(variables, path)
    samples = _plane(variables.pop(name), path, max_pixels)
    stored = _stored_mask(variables, samples.shape, path)
    sampled = measured_in(samples)
    notices: list[str] = []
    if stored is not None:
        sampled, notices = stored
        if not is_ours:
            sampled, more = fitted(sampled, samples, f"the mask in {path.name}")
            notices += more
    if mask_path:
        missing, doubts = _missing(mask_path, samples.shape, max_pixels)
        given, more = fitted(~missing, samples, str(mask_path))
        sampled, notices = (given if stored is None else given & sampled), notices + doubts + more
    kspace = KSpace.of(samples, sampled, str(path), notices)
    if not is_ours:
        return kspace.in_our_layout(origin)
    sigma = _number(variables["sigma"]) if "sigma" in variables else None
    kspace = replace(kspace, sigma=sigma, is_real="is_real" in variables and bool(_number(variables["is_real"])))
    return kspace.with_origin_in_middle() if origin == "middle" else kspace


def _number(variable: Variable) -> float:
    if variable.size != 1 or variable.dtype.kind == "c":
        raise InputError(f"{variable.path} holds {variable.name}, which is not one real number; write the file again")
    return float(variable.load(1).item())


def _samples_name(variables: dict[str, Variable], path: Path) -> str:
    planes = {name: variable for name, variable in variables.items() if len(variable.squeezed) >= 2}
    candidates = [name for name, variable in planes.items() if variable.dtype.kind == "c"]
    names = named(planes, _SAMPLE_NAMES[:4]) or named(candidates, _SAMPLE_NAMES) or candidates
    if len(names) > 1:
        raise InputError(f"{path} holds several complex arrays ({', '.join(names)}); name the right one 'kspace'")
    if names:
        return names[0]
    if pairs := [name for name, variable in planes.items() if len(variable.shape) > 2 and variable.shape[-1] == 2]:
        return pairs[0]
    raise InputError(f"{path} holds no 2-D array of complex numbers; save the k-space as one, named 'kspace'")


def _plane(variable: Variable, path: Path, max_pixels: float) -> Array:
    shape = variable.squeezed
    in_parts = variable.dtype.kind != "c" and shape[2:] == (2,)  # real and imaginary, as PyTorch stores them
    if len(shape) != 2 and not in_parts:
        raise InputError(f"{path} has shape {shape}; coils and slices are not supported, so save one 2-D slice")
    array = variable.load(max_pixels * (1 + in_parts)).squeeze()
    if in_parts:
        array = array[..., 0] + 1j * array[..., 1]
    return array.astype(np.result_type(array.dtype, np.complex64), copy=False)


def _stored_mask(variables: dict[str, Variable], shape: tuple[int, ...], path: Path) -> tuple[Mask, list[str]] | None:
    arrays, size = {name: variable for name, variable in variables.items() if variable.size > 1}, math.prod(shape)
    names = named(arrays, _MASK_NAMES[:1]) or named(arrays, _MASK_NAMES)
    # Only its values tell a mask of another name.
    names = names or [name for name, a in arrays.items() if a.squeezed == shape and np.isin(a.load(size), (0, 1)).all()]
    if len(names) > 1:
        raise InputError(f"{path} holds several masks ({', '.join(names)}); name the right one 'mask'")
    if not names:
        return None
    mask, name = arrays[names[0]].load(size, "give a mask of the same size as the k-space"), f"{names[0]} in {path}"
    return spread(mask, shape, name), shaded(mask, name)


def _missing(path: Path, shape: tuple[int, ...], max_pixels: float) -> tuple[Mask, list[str]]:
    if has_variables(path):
        mask = mask_variable(path, _MASK_NAMES, max_pixels)
        doubts = shaded(mask, str(path))
    else:
        mask, doubts = read_mask(path, max_pixels).white()
    return spread(mask, shape, str(path)), doubts
