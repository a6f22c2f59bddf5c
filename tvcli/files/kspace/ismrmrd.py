"""ISMRMRD raw data (Inati et al. 2017) in HDF5: an XML header, and the lines of k-space as they were acquired.

fastMRI's files have the same header, beside an array.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kspace import KSpace
from tvcli.core.stack import Imaging, Stack, Voxel
from tvcli.errors import InputError
from tvcli.files.kspace.readout import not_cartesian, slices_along
from tvcli.files.kspace.sampling import kept, measured_in
from tvcli.files.reading import decoding
from tvcli.files.variables import hdf5

# The flags of a line, by the standard's numbers.
_NOISE = 19
_CALIBRATION = 20
_CALIBRATION_AND_IMAGING = 21
_REVERSED = 22
# Navigators, phase corrections, feedback, dummy scans, coil corrections and phase stabilisation.
_OF_NO_IMAGE = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)
# The counters that tell one image from another, slowest first, with their axes.
_COUNTERS = {"set": "Q", "contrast": "Q", "phase": "Q", "repetition": "T", "slice": "Z"}
_LINES_AT_A_TIME = 256
_MICRONS_A_MILLIMETRE = 1000


@dataclass(frozen=True)
class Encoding:
    """What the header says. Triples run along the readout and the two phase encodings.

    Attributes:
        matrix: The lengths of k-space.
        readout: The pixels along the readout, without its oversampling.
        centres: The counters of the lines through zero frequency, along the two phase encodings.
        pixel: In µm, or zeros.
        is_calibrated_apart: Lines for calibration belong to a scan with another contrast.
    """

    matrix: tuple[int, ...]
    readout: int
    centres: tuple[int, ...]
    pixel: tuple[float, ...]
    is_calibrated_apart: bool

    def voxel(self, columns: int, rows: int, slices: int) -> Imaging:
        """Return the voxel of images whose columns, rows and slices run along these of the three directions."""
        x, y, z = self.pixel[columns], self.pixel[rows], self.pixel[slices]
        return Imaging(Voxel(x, y, z or None) if x and y else None)


def fastmri_encoding(path: Path) -> Encoding | None:
    """Return the header of one of fastMRI's files, or None if the HDF5 file has none."""
    with decoding(path, "fastMRI"), hdf5.opened(path) as file:
        header = hdf5.datasets(file).get("ismrmrd_header")
        return None if header is None else _encoding(header, path)


def read_ismrmrd(path: Path, max_pixels: float) -> tuple[KSpace, int] | None:
    """Return centred k-space and the pixels that its columns are meant to give, or None for another HDF5 file."""
    with decoding(path, "ISMRMRD"), hdf5.opened(path) as file:
        found = hdf5.datasets(file)
        groups = [name.removesuffix("xml") for name in found if name.endswith("/xml")]
        groups = [group for group in groups if group + "data" in found]
        if not groups:
            return None
        if len(groups) > 1:
            raise InputError(f"{path} holds several scans ({', '.join(groups)}); save each to a file of its own")
        lines, encoding = found[groups[0] + "data"], _encoding(found[groups[0] + "xml"], path)
        _check_size(path, len(lines) * lines.dtype.itemsize, max_pixels)
        return _assembled(lines, encoding, path, max_pixels)


def _encoding(header: Any, path: Path) -> Encoding:
    root = ElementTree.fromstring(np.ravel(header[()])[0])

    def text(*names: str) -> str:
        return (root.findtext("/".join("{*}" + name for name in ("encoding", *names))) or "").strip()

    def triple(space: str, kind: str) -> list[float]:
        return [float(text(space, kind, axis) or 0) for axis in "xyz"]

    if (trajectory := text("trajectory") or "cartesian") != "cartesian":
        raise not_cartesian(str(path), f"its trajectory is {trajectory[:40]}")
    matrix, field = (
        [max(int(n), 1) for n in triple("encodedSpace", "matrixSize")],
        triple("encodedSpace", "fieldOfView_mm"),
    )
    wanted, wanted_field = triple("reconSpace", "matrixSize")[0], triple("reconSpace", "fieldOfView_mm")[0]
    # A matrix may also differ by interpolation, so the fields of view are asked first.
    readout = matrix[0] * wanted_field / field[0] if 0 < wanted_field < field[0] else wanted or matrix[0]
    centres = (text("encodingLimits", f"kspace_encoding_step_{step}", "center") for step in (1, 2))
    return Encoding(
        matrix=tuple(matrix),
        readout=min(max(round(readout), 2), matrix[0]),
        centres=tuple(int(centre or length // 2) for centre, length in zip(centres, matrix[1:], strict=True)),
        pixel=tuple(_MICRONS_A_MILLIMETRE * side / length for side, length in zip(field, matrix, strict=True)),
        is_calibrated_apart=text("parallelImaging", "calibrationMode") in ("separate", "external"),
    )


def _check_size(path: Path, values: int, max_pixels: float) -> None:
    if values > max_pixels:
        raise InputError(
            f"{path} holds {values:,} values, over the limit of {max_pixels:,.0f}; "
            "raise --max-pixels if there is memory for it"
        )


def _has(heads: Array, *flags: int) -> Mask:
    return np.asarray(heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0)


def _assembled(lines: Any, encoding: Encoding, path: Path, max_pixels: float) -> tuple[KSpace, int]:
    heads = np.concatenate([chunk["head"].copy() for chunk in _chunks(lines)] or [np.zeros(0, lines.dtype["head"])])
    is_used = ~_has(heads, *_OF_NO_IMAGE) & (heads["encoding_space_ref"] == 0)
    is_apart = is_used & encoding.is_calibrated_apart & _has(heads, _CALIBRATION)
    is_apart &= ~_has(heads, _CALIBRATION_AND_IMAGING)
    is_imaging = is_used & ~is_apart
    if not is_imaging.any():
        raise InputError(f"{path} holds no lines of an image, only noise or calibration; give the scan itself")
    if _has(heads[is_used], _REVERSED).any():
        raise not_cartesian(str(path), "its lines run in both directions, as echo-planar ones do")

    counters = {name: np.unique(heads["idx"][name][is_imaging]) for name in _COUNTERS}
    counters = {name: values for name, values in counters.items() if len(values) > 1}
    lengths, coils = tuple(map(len, counters.values())), int(heads["active_channels"][is_imaging].max())
    shape = (*lengths, coils, *encoding.matrix[::-1])
    _check_size(path, math.prod(shape), max_pixels)
    imaging, apart, noise = _Grid(shape), _Grid(shape) if is_apart.any() else None, []
    every = (data for chunk in _chunks(lines) for data in chunk["data"])
    for number, (head, data, is_noise) in enumerate(zip(heads, every, _has(heads, _NOISE), strict=True)):
        if is_used[number] or (is_noise and head["active_channels"] == coils):
            line = np.asarray(data, np.float32).view(np.complex64).reshape(coils, head["number_of_samples"])
            if is_noise:
                noise.append(line)
                continue
            image = [np.searchsorted(values, head["idx"][name]) for name, values in counters.items()]
            if apart and is_apart[number]:
                # One calibration serves all the images of its slice.
                image = [at if name == "slice" else slice(None) for name, at in zip(counters, image, strict=True)]
            (apart if apart and is_apart[number] else imaging).add(line, head, tuple(image), encoding)

    axes, is_volume = "".join(_COUNTERS[name] for name in counters), encoding.matrix[2] > 1
    kspace = replace(
        imaging.kspace(encoding, path),
        calibration=apart.kspace(encoding, path) if apart else None,
        noise_scan=np.concatenate(noise, axis=1) if noise else None,
    )
    if is_volume:
        stack = Stack(axes.replace("Z", "Q") + "Z", (*lengths, encoding.readout), encoding.voxel(1, 2, 0))
        return replace(kspace, stack=stack).noting("it is a volume, and is cut across its readout"), kspace.size[1]
    return replace(kspace, stack=Stack(axes, lengths, encoding.voxel(0, 1, 2))), encoding.readout


def _chunks(lines: Any) -> Any:
    return (lines[start : start + _LINES_AT_A_TIME] for start in range(0, len(lines), _LINES_AT_A_TIME))


class _Grid:
    """The mean of the lines at each place of (*images, coils, second phase encoding, first, readout)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sums = np.zeros(shape, np.complex64)
        self._counts = np.zeros((*shape[:-4], 1, *shape[-3:]), np.uint16)

    def add(self, line: Array, head: Any, image: tuple[Any, ...], encoding: Encoding) -> None:
        width, *sides = encoding.matrix
        steps = [int(head["idx"][f"kspace_encode_step_{step}"]) for step in (1, 2)]
        row, depth = (
            step - centre + side // 2 for step, centre, side in zip(steps, encoding.centres, sides, strict=True)
        )
        first, last = int(head["discard_pre"]), line.shape[1] - int(head["discard_post"])
        # A partial echo lies where its centre says.
        shift = -first if last - first == width else width // 2 - int(head["center_sample"])
        if not (0 <= row < sides[0] and 0 <= depth < sides[1] and 0 <= first + shift < last + shift <= width):
            raise ValueError(f"line {steps[0]}, of {line.shape[1]} samples, lies outside the header's matrix")
        place = (*image, slice(None), depth, row, slice(first + shift, last + shift))
        self._sums[place] += line[:, first:last]
        self._counts[place] += 1

    def kspace(self, encoding: Encoding, path: Path) -> KSpace:
        samples = self._sums
        samples /= np.maximum(self._counts, 1)
        if samples.shape[-3] == 1:
            samples = samples[..., 0, :, :]
        else:
            start = samples.shape[-1] // 2 - encoding.readout // 2
            samples = np.moveaxis(slices_along(samples, -1, str(path))[..., start : start + encoding.readout], -1, -4)
        samples = samples.reshape(-1, *samples.shape[-3:])
        return kept(samples, measured_in(samples), str(path))
