"""NIfTI-1 and NIfTI-2, through nibabel. Columns, rows and slices are the file's i, j and k, however they lie."""

import gzip
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.stack import Imaging
from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Picture
from tvcli.files.lengths import microns, voxel_of
from tvcli.files.reading import read_bytes

# It would print what it mends in a header.
logging.getLogger("nibabel.global").disabled = True

_AXES = "XYZTC"
_LONGEST_IN_VERSION_1 = 32767
_COMMENT = 6
_SCANNER = 1


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, dict[str, int], Any]]:
    """Yield the image, unread, its sizes, slowest first, and its file. nibabel itself would go by the file's name."""
    with gzip.open(path) if read_bytes(path, 2) == b"\x1f\x8b" else path.open("rb") as file:
        kind = nibabel.Nifti2Image if file.read(7)[4:] == b"n+2" else nibabel.Nifti1Image
        file.seek(0)
        image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)
        dtype = image.get_data_dtype()
        if dtype.kind not in "iuf" or dtype.itemsize > 8 or not 2 <= len(image.shape) <= len(_AXES):
            raise InputError(
                f"{path} holds {image.header.get_value_label('datatype')} samples in {len(image.shape)} dimensions; "
                "give real numbers in 2 to 5"
            )
        yield image, dict(zip(_AXES[: len(image.shape)][::-1], image.shape[::-1], strict=True)), file


def _is_scaled(image: Any) -> bool:
    return (image.dataobj.slope, image.dataobj.inter) != (1, 0)


def probe(path: Path, name: str) -> Header:
    with _opened(path) as (image, sizes, _):
        return header_of(sizes, max(image.get_data_dtype().itemsize, 4 * _is_scaled(image)))


def _unit(header: Any) -> str:
    """Where no unit is given, every program takes millimetres."""
    return {1: "m", 3: "um"}.get(int(header["xyzt_units"]) & 7, "mm")


def read(path: Path, name: str) -> Picture:
    with _opened(path) as (image, sizes, file):
        try:
            values, notices = np.array(image.dataobj.get_unscaled()).T, []
        except OSError as error:
            raise ValueError("it ends early") if str(error).startswith("Expected") else error from None
        file.read(1)  # a compressed file's checksum is only tested at its end
        if _is_scaled(image):
            slope, intercept = image.dataobj.slope, image.dataobj.inter
            values = values.astype(np.result_type(values, np.float32))
            values *= slope
            values += intercept
            notices.append(f"values are in the file's units: stored x {slope:g} {intercept:+g}")
        sides = [microns(abs(side), _unit(image.header)) for side in image.header.get_zooms()[:3]]
        return picture_of(
            values,
            sizes,
            notices,
            format=name,
            imaging=Imaging(voxel_of(*sides)),
            native={"nifti": image.header.copy()},
            native_name="the affine and the rest of the NIfTI header",
        )


def write(source: Conversion, path: Path, name: str) -> list[str]:
    values, notices = _as_stored(source)
    metadata, old = source.metadata, source.metadata.native.get("nifti")
    is_long = isinstance(old, nibabel.Nifti2Header) or max(values.shape) > _LONGEST_IN_VERSION_1
    if old is not None and [n for n in old.get_data_shape()[2:] if n > 1] == [n for n in values.shape[2:] if n > 1]:
        values = values.reshape(*values.shape[:2], *old.get_data_shape()[2:])
    image = (nibabel.Nifti2Image if is_long else nibabel.Nifti1Image)(values, None, old, dtype=values.dtype)
    header = image.header
    if old is None:
        header.set_xyzt_units("mm")
        if (affine := metadata.native.get("affine")) is not None:
            header.set_sform(affine, _SCANNER)
            header.set_qform(affine, _SCANNER)
    _place(header, source)
    if source.scale != 1:
        header["cal_min"] = header["cal_max"] = 0
    if metadata.provenance:
        header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, metadata.provenance.encode()))
    with path.open("wb") as plain:
        is_packed = source.suffix.endswith(".gz")
        with gzip.GzipFile("", "wb", 1, plain, mtime=0) if is_packed else nullcontext(plain) as file:
            image.to_file_map({"image": nibabel.FileHolder(fileobj=file)})
    return notices


def _as_stored(source: Conversion) -> tuple[Array, list[str]]:
    """Return the samples along X, Y and as many of Z, T and C as it takes."""
    stack, notices = source.picture.stack, []
    lengths = {axis: length for axis, length in zip(stack.axes, stack.lengths, strict=True) if length > 1}
    axes = "".join(lengths).replace("S", "C") + "YX"
    if len(stack.unnamed) == 1 and (free := next((axis for axis in "ZT" if axis not in axes), None)):
        axes = axes.replace(stack.unnamed, free)
        notices.append(f"NIfTI has no unnamed axis, so the planes are written along {free}; --axes can say otherwise")
    if not set(axes) <= set(_AXES) or math.prod(lengths.values()) != source.shape[0]:
        raise InputError(f"NIfTI cannot hold the axes {stack.axes}YX; name them with --axes, or use --format tif")
    wanted = _AXES[: max(map(_AXES.index, axes)) + 1]
    lacking = "".join(axis for axis in wanted if axis not in axes)
    values = source.whole().reshape(*[1] * len(lacking), *lengths.values(), *source.shape[1:3])
    return values.transpose([(lacking + axes).index(axis) for axis in wanted]), notices


def _place(header: Any, source: Conversion) -> None:
    """Move both of the header's affines to the corner of any crop, and give them the picture's voxel."""
    zooms, unit = list(header.get_zooms()), microns(1, _unit(header)) or 1.0
    change = np.eye(4)
    change[:2, 3] = source.metadata.origin
    forms = [header.get_qform(coded=True), header.get_sform(coded=True)]
    for axis, side in enumerate((source.metadata.imaging.voxel or ())[: len(zooms)]):
        if side and not math.isclose(side / unit, zooms[axis], rel_tol=1e-6):
            change[axis] *= side / unit / (zooms[axis] or 1)
            zooms[axis] = side / unit
    if np.array_equal(change, np.eye(4)):
        return
    if not any(code for _, code in forms) and source.metadata.is_cropped and "nifti" in source.metadata.native:
        # With no affine, readers centre the image, which would move a crop.
        forms[1] = source.metadata.native["nifti"].get_base_affine(), "aligned"
    for (affine, code), put in zip(forms, (header.set_qform, header.set_sform), strict=True):
        if code:
            put(affine @ change, code)
    header.set_zooms(zooms)
