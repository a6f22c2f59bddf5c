"""NIfTI-1 and NIfTI-2, through nibabel. Columns, rows and slices are the file's i, j and k, however they lie."""

import gzip
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import from_matvec
from nibabel.spatialimages import HeaderDataError

from tvcli.core.arrays import Array
from tvcli.core.stack import Imaging, Placement
from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Metadata, Picture
from tvcli.files.lengths import positive, seconds, voxel_of
from tvcli.files.reading import read_bytes

# It would print what it mends in a header.
logging.getLogger("nibabel.global").disabled = True

_AXES = "XYZTC"
_LONGEST_IN_VERSION_1 = 32767
_COMMENT = 6
_SCANNER = 1
_TIME_UNITS = {8: "s", 16: "ms", 24: "us"}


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


def _unit(header: Any) -> float:
    """Return the header's unit of length in µm. Where none is given, every program takes millimetres."""
    return {1: 1e6, 3: 1.0}.get(int(header["xyzt_units"]) & 7, 1e3)


def _imaging(header: Any) -> Imaging:
    """The sform overrules the qform. Without a qform it also gives the voxel, as pixdim is often left at 1."""
    # The shortest decimal that is the same float32 is the number that was meant.
    steps, unit = np.abs([float(str(step)) for step in header["pixdim"][1:5]]), _unit(header)
    sides, dimensions, placement = steps[:3], len(header.get_data_shape()), None
    with suppress(HeaderDataError, ValueError):  # a quaternion that is no rotation
        columns, corner = np.split(header.get_best_affine()[:3].T, [3])
        if (header["sform_code"] or header["qform_code"]) and np.isfinite(columns).all() and np.linalg.det(columns):
            # Under a shear, the third is the distance between the slices' planes.
            lengths = np.abs(np.linalg.qr(columns.T).R.diagonal())
            if not sides.all() or not (header["qform_code"] or np.allclose(lengths, sides, rtol=1e-4, atol=0)):
                sides = lengths
            across, down, through = map(tuple, (columns / sides[:, None]).tolist())
            placement = Placement(tuple((corner[0] * unit).tolist()), (across, down, through))
    # With no unit, a step of 1 is a default, and any other is in seconds.
    time_unit = _TIME_UNITS.get(int(header["xyzt_units"]) & 56 or (0 if steps[3] == 1 else 8), "")
    return Imaging(
        voxel_of(*(positive(side, unit) for side in sides[:dimensions])),
        interval=seconds(steps[3], time_unit) if dimensions > 3 and header["dim"][4] > 1 else None,
        placement=placement,
    )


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
        return picture_of(
            values,
            sizes,
            notices,
            format=name,
            imaging=_imaging(image.header),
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
        _describe(header, metadata)
    else:
        _move(header, old, metadata)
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
    # Programs place a lone slice in a patient only if it has a third axis.
    placement = stack.imaging.placement
    is_in_patient = placement and placement.directions and "nifti" not in source.metadata.native
    wanted = _AXES[: max(map(_AXES.index, axes + "Z" if is_in_patient else axes)) + 1]
    lacking = "".join(axis for axis in wanted if axis not in axes)
    values = source.whole().reshape(*[1] * len(lacking), *lengths.values(), *source.shape[1:3])
    return values.transpose([(lacking + axes).index(axis) for axis in wanted]), notices


def _describe(header: Any, metadata: Metadata) -> None:
    """Give a new header the picture's voxel, time step and place."""
    imaging, has_time = metadata.imaging, len(header.get_data_shape()) > 3
    header.set_xyzt_units("mm", "sec" if imaging.interval and has_time else None)
    sides = [(side or 1000) / 1000 for side in imaging.voxel or (None,) * 3]
    if imaging.placement:
        columns = np.transpose(imaging.placement.directions or np.eye(3)) * sides
        corner = np.divide(imaging.placement.corner, 1000) + columns[:, :2] @ metadata.origin
        header.set_sform(from_matvec(columns, corner), _SCANNER)
        # A qform holds no shear. Left to round it, nibabel would turn the slices out of their planes.
        rotation, shape = np.linalg.qr(columns)
        header.set_qform(from_matvec(rotation * shape.diagonal(), corner), _SCANNER)
    header["pixdim"][1:5] = *sides, (has_time and imaging.interval) or 1


def _move(header: Any, old: Any, metadata: Metadata) -> None:
    """Move both of the `old` header's affines to the corner of any crop, and give them the picture's voxel."""
    steps, unit = old["pixdim"][1:4].copy(), _unit(old)
    before, after = (imaging.voxel or (None,) * 3 for imaging in (_imaging(old), metadata.imaging))
    change = np.eye(4)
    change[:2, 3] = metadata.origin
    for axis, (was, side) in enumerate(zip(before, after, strict=True)):
        if side and side != was:
            change[axis] *= side / (was or unit * (steps[axis] or 1))
            steps[axis] = side / unit
    if np.array_equal(change, np.eye(4)):
        return
    forms = [header.get_qform(coded=True), header.get_sform(coded=True)]
    if not any(code for _, code in forms) and metadata.is_cropped:
        # With no affine, readers centre the image, which would move a crop.
        forms[1] = old.get_base_affine(), "aligned"
    for (affine, code), put in zip(forms, (header.set_qform, header.set_sform), strict=True):
        if code:
            put(affine @ change, code)
    header["pixdim"][1:4] = steps
