"""K-space that is given as arrays, or as the variables of a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.kspace import KSpace
from tvcli.core.stack import Stack
from tvcli.errors import InputError
from tvcli.files.kspace.axes import arranged, axes_of
from tvcli.files.kspace.readout import check_no_spokes, not_cartesian
from tvcli.files.kspace.sampling import fitted, kept, measured_in, shaded, spread
from tvcli.files.variables import Variable, named

SAMPLE_NAMES = ("kspace", "ksp", "kdata", "kspacedata", "samples", "k", "data", "raw", "y", "b")
PLAIN_SAMPLE_NAMES = SAMPLE_NAMES[:4]
MASK_NAMES = ("mask", "sampled", "samplingmask", "sampling", "pattern", "omega", "picks", "m")
MAP_NAMES = ("maps", "smaps", "sens", "sensmaps", "sensitivities", "sensitivitymaps", "csm", "mps")
_NOISE_NAMES = ("noise", "noisescan")
_TRAJECTORY_NAMES = ("traj", "ktraj", "trajectory", "coord", "coords")


def of_arrays(
    array: Array, mask: Array | None, axes: str | None, names: Sequence[str], *, trusts_mask: bool = False
) -> KSpace:
    """Return k-space as it is stored, but for the order of its axes.

    Args:
        array: Complex, and zero or NaN where it was not sampled.
        mask: True where it was.
        axes: The letters of the array's axes, if the user gave them.
        names: What messages call the array and the mask.
        trusts_mask: The mask is not checked against the samples.
    """
    letters, lengths, notices = axes_of(array.shape, axes, names[0])
    samples, stack = arranged(array.reshape(lengths), letters)
    if mask is not None and len(lengths) > 2 and mask.squeeze().shape == array.squeeze().shape:
        mask = arranged(mask.reshape(lengths), letters)[0].max(axis=1)
    return of_arranged(samples, stack, mask, names, trusts_mask=trusts_mask).noting(*notices)


def of_arranged(
    samples: Array, stack: Stack, mask: Array | None, names: Sequence[str], *, trusts_mask: bool = False
) -> KSpace:
    """The same, for (slices, coils, rows, columns)."""
    if samples.shape[1] > 1:
        check_no_spokes(samples[len(samples) // 2], names[0])
    samples = samples.astype(np.result_type(samples.dtype, np.complex64), copy=False)
    if mask is None:
        return replace(kept(samples, measured_in(samples), names[0]), stack=stack)
    sampled: Mask = spread(mask, samples, names[1])
    notices = shaded(mask, names[1])
    if not trusts_mask:
        sampled, corrections = fitted(sampled, samples, names[1])
        notices += corrections
    return replace(kept(samples, sampled, names[0], notices), stack=stack)


def samples_among(variables: dict[str, Variable], path: Path) -> Variable:
    """Return the variable that holds the samples."""
    if trajectories := [name for name in named(variables, _TRAJECTORY_NAMES) if len(variables[name].squeezed) > 1]:
        raise not_cartesian(str(path), f"it has a trajectory, {trajectories[0]}")
    others = named(variables, (*MAP_NAMES, *_NOISE_NAMES))
    planes = {name: each for name, each in variables.items() if len(each.squeezed) >= 2 and name not in others}
    candidates = [name for name, variable in planes.items() if variable.dtype.kind == "c"]
    names = named(planes, PLAIN_SAMPLE_NAMES) or named(candidates, SAMPLE_NAMES) or candidates
    if len(names) > 1:
        raise InputError(f"{path} holds several complex arrays ({', '.join(names)}); name the right one 'kspace'")
    if names := names or [name for name, variable in planes.items() if _is_in_parts(variable)]:
        return variables[names[0]]
    raise InputError(f"{path} holds no 2-D array of complex numbers; save the k-space as one, named 'kspace'")


def complex_values(variable: Variable, max_pixels: float) -> Array:
    """Load a variable, whose real and imaginary parts may lie along a last axis, as PyTorch stores them."""
    if not _is_in_parts(variable):
        return variable.load(max_pixels)
    parts = variable.load(2 * max_pixels).squeeze()
    return np.asarray(parts[..., 0] + 1j * parts[..., 1])


def _is_in_parts(variable: Variable) -> bool:
    return variable.dtype.kind != "c" and len(variable.squeezed) > 2 and variable.squeezed[-1] == 2


def mask_among(variables: dict[str, Variable], samples: Array, path: Path) -> tuple[Array | None, str]:
    """Return the mask that goes with these samples, if there is one, and its name."""
    arrays, shape = {name: each for name, each in variables.items() if each.size > 1}, samples.squeeze().shape

    def looks_like_mask(variable: Variable) -> bool:
        shapes: tuple[Shape, ...] = (shape, shape[-2:], shape[:2])
        return variable.squeezed in shapes and bool(np.isin(variable.load(samples.size), (0, 1)).all())

    names = named(arrays, MASK_NAMES[:1]) or named(arrays, MASK_NAMES)
    names = names or [name for name, variable in arrays.items() if looks_like_mask(variable)]
    if len(names) > 1:
        raise InputError(f"{path} holds several masks ({', '.join(names)}); name the right one 'mask'")
    if not names:
        return None, ""
    mask = arrays[names[0]].load(samples.size, "give a mask of the same size as the k-space")
    return mask, f"{names[0]} in {path}"


def noise_among(variables: dict[str, Variable], coils: int, max_pixels: float) -> Array | None:
    """Return a scan of the coils' noise as (coils, any number), if there is one."""
    for name in named(variables, _NOISE_NAMES):
        shape = variables[name].squeezed
        if coils > 1 and len(shape) > 1 and coils in (shape[0], shape[-1]):
            noise = variables[name].load(max_pixels).squeeze()
            return noise.reshape(coils, -1) if shape[0] == coils else noise.reshape(-1, coils).T
    return None
