"""The order and the geometry of a DICOM series, from its files' headers."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom

from tvcli.core.arrays import Array
from tvcli.errors import InputError
from tvcli.files.images.series import chosen, listed
from tvcli.files.lengths import microns
from tvcli.files.reading import decoding

# Steps that differ by less than this share are even, as positions are rounded.
_EVEN = 0.02
# In mm: nearer slices are at the same place.
_SAME_PLACE = 1e-3
# From DICOM's axes, which point left and back, to NIfTI's.
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


class Ordered(NamedTuple):
    """The `step` between slices is in µm, and the `affine` is NIfTI's. Both are None if no positions are given."""

    paths: list[Path]
    step: float | None
    affine: Array | None
    notices: list[str]


def ordered(paths: Sequence[Path], series: int | None) -> Ordered:
    """Return the files of one series along their normal. Those with no image, such as an index, are passed over."""
    found: dict[str, dict[Path, Any]] = defaultdict(dict)
    with warnings.catch_warnings(action="ignore"):
        for path in paths:
            with decoding(path, "DICOM"):
                header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
                if "Rows" in header or "DirectoryRecordSequence" not in header:
                    found[str(header.get("SeriesInstanceUID", ""))][path] = header
        groups = list(found.values())
        names = [f"({len(group)} files, from {next(iter(group)).name})" for group in groups]
        if len(groups) > 1 and series is None:
            raise InputError(f"the files mix {len(groups)} DICOM series; --series chooses among {listed(names)}")
        with decoding(paths[0], "DICOM"):
            return _by_position(groups[chosen(paths[0].parent, names, series)[0]])


def _by_position(headers: dict[Path, Any]) -> Ordered:
    paths, first = list(headers), next(iter(headers.values()))
    if not all(each.get("ImagePositionPatient") and each.get("ImageOrientationPatient") for each in headers.values()):
        paths.sort(key=lambda path: int(headers[path].get("InstanceNumber") or 0))
        return Ordered(paths, None, None, ["the files give no positions, so they are stacked by their numbers"])
    across, down = np.reshape(np.array(first.ImageOrientationPatient, float), (2, 3))
    for path, header in headers.items():
        if not np.allclose(np.array(header.ImageOrientationPatient, float), [*across, *down], atol=1e-3):
            raise InputError(f"{path} and {paths[0]} are not parallel, as a localiser is not; give only the slices")
    normal = np.cross(across, down)
    paths.sort(key=lambda path: float(np.array(headers[path].ImagePositionPatient, float) @ normal))
    places = np.array([headers[path].ImagePositionPatient for path in paths], float)
    steps = np.diff(places @ normal)
    if (steps < _SAME_PLACE).any():
        twins = paths[int(steps.argmin()) :][:2]
        raise InputError(
            f"{twins[0]} and {twins[1]} lie at the same position, so the series has several times or echoes; "
            "give the files of one"
        )
    if not len(steps):
        return Ordered(paths, None, None, [])
    # The lower median is a step that really occurs.
    usual = int(np.argsort(steps)[(len(steps) - 1) // 2])
    is_odd = np.abs(steps / steps[usual] - 1) > _EVEN
    shift = np.diff(places, axis=0)[~is_odd].mean(axis=0)
    notices = [_oddities(paths, steps, float(steps[usual]), is_odd)] if is_odd.any() else []
    if np.linalg.norm(np.cross(shift, normal)) > _EVEN * steps[usual]:
        notices.append("the slices are shifted sideways, as under a tilted gantry, and are stacked without that shear")
    spacing, affine = np.array(first.get("PixelSpacing") or (1, 1), float), np.eye(4)
    affine[:3] = np.transpose([across * spacing[1], down * spacing[0], shift, places[0]])
    return Ordered(paths, microns(round(float(shift @ normal), 6), "mm"), _TO_RAS @ affine, notices)


def _oddities(paths: Sequence[Path], steps: Array, usual: float, is_odd: Array) -> str:
    multiples, after = steps[is_odd] / usual, paths[int(is_odd.argmax())].name
    if np.allclose(multiples, multiples.round(), atol=2 * _EVEN) and multiples.min() > 1:
        missing = round(float((multiples - 1).sum()))
        fault = (
            f"a slice is missing after {after}"
            if missing == 1
            else f"{missing} slices are missing, first after {after}"
        )
    else:
        fault = f"the spacing is uneven, from {steps.min():.4g} to {steps.max():.4g} mm, first after {after}"
    return f"{fault}; all are stacked as if they were {usual:.4g} mm apart"
