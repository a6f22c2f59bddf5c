"""ISMRMRD raw data (Inati et al. 2017) in HDF5: an XML header, and the lines of k-space as they were acquired.

fastMRI's files have the same header, beside an array.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kspace import KSpace
from tvcli.errors import InputError
from tvcli.estimate.coils.espirit import LEAST_CENTRE, centre_size
from tvcli.files.kspace.counters import images_of
from tvcli.files.kspace.encoding import Encoding, encodings_of
from tvcli.files.kspace.readout import check_whole_readout, not_cartesian, slices_along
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
_LINES_AT_A_TIME = 256


def fastmri_encoding(path: Path) -> Encoding | None:
    """Return the header of one of fastMRI's files, or None if the HDF5 file has none."""
    with decoding(path, "fastMRI"), hdf5.opened(path) as file:
        header = hdf5.datasets(file).get("ismrmrd_header")
        return None if header is None else _cartesian(encodings_of(header)[0], path)


def read_ismrmrd(path: Path, max_pixels: float) -> tuple[KSpace, int] | None:
    """Return centred k-space and the columns that it can be cut to at once, or None for another HDF5 file."""
    with decoding(path, "ISMRMRD"), hdf5.opened(path) as file:
        found = hdf5.datasets(file)
        groups = [name.removesuffix("xml") for name in found if name.endswith("/xml")]
        groups = [group for group in groups if group + "data" in found]
        if not groups:
            return None
        if len(groups) > 1:
            raise InputError(f"{path} holds several scans ({', '.join(groups)}); save each to a file of its own")
        lines, encodings = found[groups[0] + "data"], encodings_of(found[groups[0] + "xml"])
        _check_size(path, len(lines) * lines.dtype.itemsize, max_pixels)
        return _assembled(lines, encodings, path, max_pixels)


def _cartesian(encoding: Encoding, path: Path) -> Encoding:
    if encoding.trajectory != "cartesian":
        raise not_cartesian(str(path), f"its trajectory is {encoding.trajectory[:40]}")
    return encoding


def _check_size(path: Path, values: int, max_pixels: float) -> None:
    if values > max_pixels:
        raise InputError(
            f"{path} holds {values:,} values, over the limit of {max_pixels:,.0f}; "
            "raise --max-pixels if there is memory for it"
        )


def _has(heads: Array, *flags: int) -> Mask:
    return np.asarray(heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0)


def _roles(heads: Array, encodings: list[Encoding], path: Path) -> tuple[Encoding, Mask, Mask, list[str]]:
    """Return the first encoding that has an image, its lines, those of any separate calibration, and a notice."""
    is_used, spaces = ~_has(heads, *_OF_NO_IMAGE), heads["encoding_space_ref"]
    only_calibrates = _has(heads, _CALIBRATION) & ~_has(heads, _CALIBRATION_AND_IMAGING)
    with_images = np.unique(spaces[is_used & ~only_calibrates])
    space = with_images[0] if with_images.size else 0
    encoding, is_ours = _cartesian(encodings[space], path), spaces == space
    alike = [number for number, other in enumerate(encodings) if encoding.holds(other)]
    is_apart = is_used & only_calibrates & np.isin(spaces, alike) & (encoding.is_calibrated_apart | ~is_ours)
    is_imaging = is_used & is_ours & ~is_apart
    if not is_imaging.any():
        raise InputError(f"{path} holds no lines of an image, only noise or calibration; give the scan itself")
    notice = f"it has images in {len(with_images)} encodings, and only those of encoding {space} are made"
    return encoding, is_imaging, is_apart, [notice] if len(with_images) > 1 else []


def _assembled(lines: Any, encodings: list[Encoding], path: Path, max_pixels: float) -> tuple[KSpace, int]:
    heads = np.concatenate([chunk["head"].copy() for chunk in _chunks(lines)] or [np.zeros(0, lines.dtype["head"])])
    encoding, is_imaging, is_apart, notices = _roles(heads, encodings, path)
    counters, stack, doubts = images_of(heads[is_imaging], encoding)
    is_reversed, is_noise = _has(heads, _REVERSED), _has(heads, _NOISE)
    images = [tuple(int(counts[name]) for name in counters) for counts in heads["idx"][is_imaging]]
    if len(set(zip(images, is_reversed[is_imaging], strict=True))) > len(set(images)):
        raise not_cartesian(str(path), "the lines of an image run in both directions, as echo-planar ones do")

    lengths, coils = tuple(map(len, counters.values())), int(heads["active_channels"][is_imaging].max())
    _check_size(path, math.prod((*lengths, coils, *encoding.matrix)), max_pixels)
    imaging = _Grid(counters, coils, encoding)
    # One calibration serves all the images of its slice.
    of_slices = {name: values if name == "slice" else [] for name, values in counters.items()}
    is_apart &= heads["active_channels"] == coils
    if "slice" in counters:
        is_apart &= np.isin(heads["idx"]["slice"], counters["slice"])
    apart = _Grid(of_slices, coils, _centred_on(heads[is_apart], encoding)) if is_apart.any() else None
    noise = []
    for number, data in enumerate(data for chunk in _chunks(lines) for data in chunk["data"]):
        head, grid = heads[number], imaging if is_imaging[number] else apart if is_apart[number] else None
        if grid or (is_noise[number] and head["active_channels"] == coils):
            line = np.asarray(data, np.float32).view(np.complex64).reshape(coils, head["number_of_samples"])
            if grid:
                grid.add(line, head, is_reversed[number])
            else:
                noise.append(line)

    is_volume = encoding.matrix[2] > 1
    if is_volume:
        check_whole_readout(imaging.counts > 0, -1, str(path))
    if not apart and coils > 1 and imaging.lacks_a_centre():
        apart = imaging.pooled(of_slices)  # interleaved frames calibrate together
    kspace = replace(
        imaging.kspace(lengths, path),
        calibration=apart.kspace(lengths, path) if apart else None,
        noise_scan=np.concatenate(noise, axis=1) if noise else None,
        stack=stack,
        field=(encoding.pixels(2), encoding.pixels(1)) if is_volume else (encoding.pixels(1), encoding.pixels(0)),
    )
    return kspace.noting(*notices, *doubts), kspace.size[1] if is_volume else encoding.pixels(0)


def _centred_on(heads: Array, encoding: Encoding) -> Encoding:
    """A separate calibration lies around zero frequency, whether its lines count as the image's do, or from 0."""
    centres = []
    for step, centre in enumerate(encoding.centres, 1):
        numbers = heads["idx"][f"kspace_encode_step_{step}"].astype(int)
        middle = (numbers.min() + numbers.max() + 1) // 2
        centres.append(centre if abs(centre - middle) <= np.ptp(numbers) / 4 else middle)
    return replace(encoding, centres=tuple(centres))


def _chunks(lines: Any) -> Any:
    return (lines[start : start + _LINES_AT_A_TIME] for start in range(0, len(lines), _LINES_AT_A_TIME))


class _Grid:
    """The mean of the lines at each place of (*images, coils, second phase encoding, first, readout).

    It has an axis for each counter. Along one whose values are not given, all lines fall together.
    """

    def __init__(self, counters: dict[str, list[int]], coils: int, encoding: Encoding) -> None:
        self._counters, self._encoding = counters, encoding
        lengths = [len(values) or 1 for values in counters.values()]
        self.sums = np.zeros((*lengths, coils, *encoding.matrix[::-1]), np.complex64)
        self.counts = np.zeros((*lengths, 1, *encoding.matrix[::-1]), np.uint16)

    def add(self, line: Array, head: Any, is_reversed: bool) -> None:
        (width, *sides), centres = self._encoding.matrix, self._encoding.centres
        steps = [int(head["idx"][f"kspace_encode_step_{step}"]) for step in (1, 2)]
        row, depth = (step - centre + side // 2 for step, centre, side in zip(steps, centres, sides, strict=True))
        first, last = int(head["discard_pre"]), line.shape[1] - int(head["discard_post"])
        line, centre = line[:, first:last], int(head["center_sample"]) - first
        if is_reversed:
            line, centre = line[:, ::-1], line.shape[1] - 1 - centre
        # A partial echo lies where its centre says.
        start = 0 if line.shape[1] == width else width // 2 - centre
        if not (0 <= row < sides[0] and 0 <= depth < sides[1] and 0 <= start < start + last - first <= width):
            raise ValueError(f"line {steps[0]}, of {line.shape[1]} samples, lies outside the header's matrix")
        image = (values.index(head["idx"][name]) if values else 0 for name, values in self._counters.items())
        place: tuple[Any, ...] = (*image, slice(None), depth, row, slice(start, start + line.shape[1]))
        self.sums[place] += line
        self.counts[place] += 1

    def lacks_a_centre(self) -> bool:
        """Say whether some image has too few lines around zero frequency to find the coils' sensitivities from."""
        masks: Array = self.counts > 0
        masks = masks.max(axis=-1) if masks.shape[-3] > 1 else masks[..., 0, :, :]
        masks = np.fft.ifftshift(masks.reshape(-1, *masks.shape[-2:]), axes=(1, 2))
        return any(mask.any() and min(centre_size(mask)) < LEAST_CENTRE for mask in masks)

    def pooled(self, counters: dict[str, list[int]]) -> "_Grid":
        """Return the grid in which the lines fall together along the counters whose values are not given."""
        grid = _Grid(counters, self.sums.shape[-4], self._encoding)
        axes = tuple(axis for axis, values in enumerate(counters.values()) if not values)
        grid.sums, grid.counts = self.sums.sum(axes, keepdims=True), self.counts.sum(axes, keepdims=True)
        return grid

    def kspace(self, lengths: tuple[int, ...], path: Path) -> KSpace:
        """Return the slices of so many images along each counter. This uses up the grid."""
        samples = self.sums
        samples /= np.maximum(self.counts, 1)
        if samples.shape[-3] == 1:
            samples = samples[..., 0, :, :]
        else:
            slices = self._encoding.pixels(0)
            start = samples.shape[-1] // 2 - slices // 2
            samples = np.moveaxis(slices_along(samples, -1)[..., start : start + slices], -1, -4)
        samples = np.broadcast_to(samples, (*lengths, *samples.shape[len(lengths) :])).reshape(-1, *samples.shape[-3:])
        return kept(samples, measured_in(samples), str(path))
