"""The XML header of ISMRMRD (Inati et al. 2017), which fastMRI's files have too."""

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvcli.core.stack import Voxel
from tvcli.files.lengths import microns

# A field of view is rounded to whole lines, so the wanted matrix may miss it by this many pixels.
_ROUNDING = 1.5


@dataclass(frozen=True)
class Encoding:
    """One way in which a scan's lines are laid out. Triples run along the readout and the two phase encodings.

    Attributes:
        matrix, field: The lengths of k-space, and the field of view that it encodes, in mm or zeros.
        wanted_matrix, wanted_field: The same of the image that is meant.
        centres: The counters of the lines through zero frequency, along the two phase encodings.
        is_calibrated_apart: Lines for calibration belong to a scan with another contrast.
        tick: The seconds in which a line's time stamps rise by 1. The standard leaves that to the vendor.
    """

    trajectory: str
    matrix: tuple[int, ...]
    field: tuple[float, ...]
    wanted_matrix: tuple[float, ...]
    wanted_field: tuple[float, ...]
    centres: tuple[int, ...]
    is_calibrated_apart: bool
    tick: float | None

    def holds(self, other: "Encoding") -> bool:
        """Say whether the samples of another encoding, such as a calibration's, lie on this one's grid."""
        is_within = all(its <= ours for its, ours in zip(other.matrix, self.matrix, strict=True))
        return is_within and (other.trajectory, other.field) == (self.trajectory, self.field)

    def pixels(self, axis: int) -> int:
        """Return the pixels that the image has along an axis, without any oversampling."""
        length, wanted, field = self.matrix[axis], self.wanted_matrix[axis], self.field[axis]
        # A matrix may also differ by interpolation, so the fields of view are asked first.
        if 0 < self.wanted_field[axis] < field:
            within = length * self.wanted_field[axis] / field
            wanted = wanted if abs(wanted - within) < _ROUNDING else within
        elif axis:
            wanted = length
        return min(max(round(wanted or length), 2), length)

    def side(self, axis: int) -> float:
        """Return the voxel's side in mm, or 0. A 2-D scan's encoded thickness may include a gap or oversampling."""
        if axis == 2 and self.matrix[2] == 1 and self.wanted_field[2]:
            return self.wanted_field[2] / max(self.wanted_matrix[2], 1)
        return self.field[axis] / self.matrix[axis]

    def voxel(self, columns: int, rows: int, slices: int) -> Voxel | None:
        """Return the voxel of images whose columns, rows and slices run along these of the three axes."""
        x, y, z = (microns(self.side(axis), "mm") for axis in (columns, rows, slices))
        return Voxel(x, y, z) if x and y else None


def encodings_of(header: Any) -> list[Encoding]:
    """Parse an HDF5 dataset of XML."""
    root = ElementTree.fromstring(np.ravel(header[()])[0])
    is_siemens = "siemens" in _text(root, "acquisitionSystemInformation", "systemVendor").lower()
    return [_encoding(element, 2.5e-3 if is_siemens else None) for element in root.findall("{*}encoding") or [root]]


def _text(element: ElementTree.Element, *names: str) -> str:
    return (element.findtext("/".join("{*}" + name for name in names)) or "").strip()


def _encoding(element: ElementTree.Element, tick: float | None) -> Encoding:
    def triple(space: str, kind: str) -> tuple[float, ...]:
        return tuple(float(_text(element, space, kind, axis) or 0) for axis in "xyz")

    matrix = tuple(max(int(length), 1) for length in triple("encodedSpace", "matrixSize"))
    centres = (_text(element, "encodingLimits", f"kspace_encoding_step_{step}", "center") for step in (1, 2))
    return Encoding(
        trajectory=_text(element, "trajectory") or "cartesian",
        matrix=matrix,
        field=triple("encodedSpace", "fieldOfView_mm"),
        wanted_matrix=triple("reconSpace", "matrixSize"),
        wanted_field=triple("reconSpace", "fieldOfView_mm"),
        centres=tuple(int(centre or length // 2) for centre, length in zip(centres, matrix[1:], strict=True)),
        is_calibrated_apart=_text(element, "parallelImaging", "calibrationMode") in ("separate", "external"),
        tick=tick,
    )
