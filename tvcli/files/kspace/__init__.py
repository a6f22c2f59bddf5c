"""K-space files, our own and other people's."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvcli import __version__
from tvcli.core.arrays import Array
from tvcli.core.kspace import KSpace
from tvcli.core.stack import Imaging, Stack
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.kspace import arrays, bart
from tvcli.files.kspace.axes import arranged, maps_for
from tvcli.files.kspace.layout import as_scanners_store, in_our_layout, with_origin_in_middle
from tvcli.files.kspace.readout import check_no_spokes, without_oversampling
from tvcli.files.kspace.sampling import fitted, kept, shaded, spread
from tvcli.files.masks import mask_variable, read_mask
from tvcli.files.variables import Variable, has_variables, hdf5, list_variables, named

KSPACE_SUFFIXES = (".npz", ".npy", ".mat", bart.SUFFIX, ".h5", ".hdf5", ".mrd")
WRITTEN_KSPACE_SUFFIXES = (".npz", bart.SUFFIX)
# One slice from one coil is written in the first, which every release reads.
FORMATS = (1, 2)

_FORMAT_KEY = "tvrestore_kspace"


def write_kspace(path: Path, kspace: KSpace, overwrite: bool = False) -> None:
    """Save k-space to our own .npz file, or to BART's .cfl, which has the samples alone."""
    if bart.is_bart(path):
        dimensions = (bart.SLICE, bart.COIL, 0, 1)
        bart.write_cfl(path, as_scanners_store(kspace.samples), dimensions, f"tvrestore {__version__}", overwrite)
        return
    if path.suffix.lower() != ".npz":
        raise InputError(f"cannot write k-space to {path}; end the name with .npz or .cfl")
    variables = {_FORMAT_KEY: 2, "kspace": kspace.samples, "mask": kspace.sampled, "is_real": kspace.is_real}
    if kspace.samples.shape[:2] == (1, 1):
        variables |= {_FORMAT_KEY: 1, "kspace": kspace.samples[0, 0], "mask": kspace.sampled[0]}
    if kspace.sigma is not None:
        variables["sigma"] = kspace.sigma
    with written(path, overwrite) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **variables)  # type: ignore[arg-type]


def read_kspace(
    path: Path,
    *,
    mask: Path | None = None,
    maps: Path | None = None,
    max_pixels: float = np.inf,
    origin: str = "auto",
    axes: str | None = None,
) -> KSpace:
    """Read k-space. Its notices say whatever was guessed.

    Args:
        path: What was sampled comes from its mask variable (true where sampled), else from where it is not zero.
        mask: A file that is laid out like the first, and is white where samples are missing.
        maps: A file of the coils' sensitivities.
        max_pixels: The most values that a file may hold.
        origin, axes: As the options.
    """

    def masked(stored: KSpace) -> KSpace:
        return _masked(stored, mask, str(path), max_pixels) if mask else stored

    if path.suffix.lower() == bart.HEADER_SUFFIX:
        raise InputError(f"{path} is only a header; give the {bart.SUFFIX} file of the same name")
    if bart.is_bart(path):
        kspace = in_our_layout(masked(_from_bart(path, axes, max_pixels)), origin, is_from_scanner=True)
    elif hdf5.is_hdf5(path) and (scan := _from_ismrmrd(path, axes, max_pixels)):
        kspace = without_oversampling(in_our_layout(masked(scan[0]), origin, is_from_scanner=True), -1, scan[1])
    else:
        variables = list_variables(path, (*arrays.PLAIN_SAMPLE_NAMES, arrays.MASK_NAMES[0]))
        if _FORMAT_KEY in variables:
            kspace = masked(_our_own(variables, path, max_pixels))
            kspace = with_origin_in_middle(kspace) if origin == "middle" else kspace
        elif hdf5.is_hdf5(path) and (scan := _from_fastmri(variables, path, axes, max_pixels)):
            kspace = without_oversampling(in_our_layout(masked(scan[0]), origin, is_from_scanner=True), -2, scan[1])
        else:
            kspace = in_our_layout(masked(_from_variables(variables, path, axes, max_pixels)), origin)
    return (
        replace(kspace, maps=maps_for(kspace, _read_maps(maps, max_pixels), f"the maps in {maps}")) if maps else kspace
    )


def kspace_of(
    kspace: ArrayLike, mask: ArrayLike | None, maps: ArrayLike | None, origin: str, axes: str | None
) -> KSpace:
    """Understand k-space that is given as arrays. `mask` is true where it was sampled; masked entries were not."""
    array = np.asarray(kspace)
    if array.dtype.kind != "c":
        raise InputError(f"the k-space is {array.dtype} of shape {array.shape}; give complex (rows, columns)")
    if np.ma.is_masked(kspace):
        array = np.where(np.ma.getmaskarray(np.asanyarray(kspace)), np.nan, array)
    stored = arrays.of_arrays(array, None if mask is None else np.asarray(mask), axes, ("the k-space", "the mask"))
    given = in_our_layout(stored, origin)
    return given if maps is None else replace(given, maps=maps_for(given, np.asarray(maps), "the maps"))


def _from_bart(path: Path, axes: str | None, max_pixels: float) -> KSpace:
    array, names = bart.variable_of(path).load(max_pixels), (str(path), "")
    if axes:
        return arrays.of_arrays(array, None, axes, names)
    array, letters, dimensions = bart.with_named_axes(array, path)
    samples, stack = arranged(array, letters)
    if samples.shape[1] == 1:  # `of_arranged` checks several coils
        check_no_spokes(samples[len(samples) // 2], str(path))
    return replace(arrays.of_arranged(samples, stack, None, names), bart_axes=dimensions)


def _from_ismrmrd(path: Path, axes: str | None, max_pixels: float) -> tuple[KSpace, int] | None:
    from tvcli.files.kspace.ismrmrd import read_ismrmrd

    scan = read_ismrmrd(path, max_pixels)
    if scan and axes:
        raise InputError(f"{path} labels each of its lines, so --axes does not apply; leave it out")
    return scan


def _from_fastmri(
    variables: dict[str, Variable], path: Path, axes: str | None, max_pixels: float
) -> tuple[KSpace, int] | None:
    """Return the k-space, whose rows run along the readout, and the pixels that they are meant to give."""
    from tvcli.files.kspace.ismrmrd import fastmri_encoding

    if not (encoding := fastmri_encoding(path)):
        return None
    usual = {3: "ZYX", 4: "ZCYX"}.get(len(arrays.samples_among(variables, path).shape))
    stored = _from_variables(variables, path, axes or usual, max_pixels)
    rows, columns = stored.size
    if rows != encoding.matrix[0]:  # it was cropped since, and the header no longer holds
        return stored, rows
    # Lines that were added or left out at the rim change the pixel, and not the field of view.
    encoding = replace(encoding, matrix=(rows, columns, encoding.matrix[2]))
    stack = replace(stored.stack, imaging=Imaging(encoding.voxel(columns=1, rows=0, slices=2)))
    return replace(stored, stack=stack, field=(encoding.pixels(0), encoding.pixels(1))), encoding.pixels(0)


def _from_variables(
    variables: dict[str, Variable], path: Path, axes: str | None, max_pixels: float, *, trusts_mask: bool = False
) -> KSpace:
    variable = arrays.samples_among(variables, path)
    others = {name: each for name, each in variables.items() if each is not variable}
    array = arrays.complex_values(variable, max_pixels)
    mask, name = arrays.mask_among(others, array, path)
    stored = arrays.of_arrays(array, mask, axes, (str(path), name), trusts_mask=trusts_mask)
    return replace(stored, noise_scan=arrays.noise_among(others, stored.coils, max_pixels))


def _our_own(variables: dict[str, Variable], path: Path, max_pixels: float) -> KSpace:
    if (version := _number(variables[_FORMAT_KEY])) not in FORMATS:
        raise InputError(f"{path} is in k-space format {version:g}, which this release cannot read; upgrade tvrestore")
    stored = _from_variables(variables, path, "YX" if version == 1 else "ZCYX", max_pixels, trusts_mask=True)
    return replace(
        stored,
        sigma=_number(variables["sigma"]) if "sigma" in variables else None,
        is_real="is_real" in variables and bool(_number(variables["is_real"])),
        stack=stored.stack if len(stored.samples) > 1 else Stack(),
    )


def _number(variable: Variable) -> float:
    if variable.size != 1 or variable.dtype.kind == "c":
        raise InputError(f"{variable.path} holds {variable.name}, which is not one real number; write the file again")
    return float(variable.load(1).item())


def _masked(stored: KSpace, path: Path, name: str, max_pixels: float) -> KSpace:
    """Leave out the samples at which a file is white."""
    if bart.is_bart(path):
        # BART's patterns mark what was sampled.
        mask, doubts = bart.variable_of(path).load(max_pixels) == 0, list[str]()
    elif has_variables(path):
        mask = mask_variable(path, arrays.MASK_NAMES, max_pixels)
        doubts = shaded(mask, str(path))
    else:
        mask, doubts = read_mask(path, max_pixels).white()
    sampled, corrections = fitted(~spread(mask, stored.samples, str(path)), stored.samples, str(path))
    left = kept(stored.samples, sampled & stored.sampled, name)
    return replace(stored, samples=left.samples, sampled=left.sampled).noting(*doubts, *corrections)


def _read_maps(path: Path, max_pixels: float) -> Array:
    if bart.is_bart(path):
        return bart.variable_of(path).load(max_pixels)
    variables = {name: each for name, each in list_variables(path).items() if len(each.squeezed) > 1}
    names = named(variables, arrays.MAP_NAMES) or list(variables)
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} arrays; save the sensitivities alone, or name them 'maps'")
    return variables[names[0]].load(max_pixels)
