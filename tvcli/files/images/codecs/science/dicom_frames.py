"""What a DICOM header says of each frame: where it lies, when it was taken, and its scale (PS3.3 C.7.6 and C.8)."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pydicom.valuerep import DT

from tvcli.core.arrays import Array
from tvcli.files.lengths import positive

# The functional groups of an enhanced file that are read. A classic file has their attributes at its top.
_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "TemporalPositionSequence",
    "CardiacSynchronizationSequence",
    "MREchoSequence",
    "MRDiffusionSequence",
    "MRImageFrameTypeSequence",
    "MRTimingAndRelatedParametersSequence",
)
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing")
_TIME_VECTORS = ("FrameTime", "FrameTimeVector", "TimeSlotVector", "TimeSliceVector")


class Frame(NamedTuple):
    """One image of a file. Lengths are in mm and times in seconds. What is not stated is None, or 0 in a key.

    Attributes:
        corner: The middle of its first pixel.
        directions: Unit vectors across, down and through it.
        offset: How far it lies from the file's first frame along the normal, if a vector or its number says so.
        pixel: The distances between its rows and between its columns.
        depth: The stated distance between slices, else their thickness.
        rescale: Its slope and intercept.
        contrast: A key that tells echoes, magnitude from phase, and a gamma camera's windows and heads apart.
        volume: A key that all slices of a volume share.
        stored: A key that sorts by the numbers of the file and of the frame.
        turn: A key that sorts the frames at one position as they were taken.
        clocks: Its time by each clock that DICOM has, the most telling first.
        period: The stated time from one volume to the next.
    """

    name: str
    corner: Array | None
    directions: Array | None
    offset: float | None
    pixel: tuple[float, ...] | None
    depth: float | None
    rescale: tuple[float, float] | None
    stack: str
    acquisition: float
    contrast: tuple[Any, ...]
    volume: tuple[Any, ...]
    stored: tuple[float, float]
    turn: tuple[Any, ...]
    clocks: tuple[float, ...]
    period: float | None


class _Attributes:
    """The values in some datasets, of which the first that has one counts. A malformed number is not there."""

    def __init__(self, datasets: Sequence[Any]) -> None:
        self._datasets = datasets

    def get(self, *keywords: str) -> Any:
        found = (dataset.get(keyword) for keyword in keywords for dataset in self._datasets if keyword in dataset)
        return next((value for value in found if value not in (None, "")), None)

    def numbers(self, *keywords: str, count: int | None = None) -> tuple[float, ...]:
        with suppress(TypeError, ValueError):
            values = np.array(self.get(*keywords), float).ravel()
            if np.isfinite(values).all() and count in (None, len(values)):
                return tuple(values.tolist())
        return ()

    def number(self, *keywords: str) -> float:
        return (self.numbers(*keywords) or (0.0,))[0]

    def text(self, *keywords: str) -> str:
        return str(self.get(*keywords) or "")


def frame_count(data: Any) -> int:
    return int(data.get("NumberOfFrames") or 1)


def frames_of(data: Any, file_name: str) -> list[Frame]:
    """Return a file's frames as they are stored."""
    count, own_groups = frame_count(data), data.get("PerFrameFunctionalGroupsSequence") or []
    shared = _items(data.get("SharedFunctionalGroupsSequence") or [])
    # Nuclear medicine places a reconstructed volume by its detector.
    top = [data, *(data.get("DetectorInformationSequence") or [])[:1]] if "SliceVector" in data else [data]
    whole = _Attributes([*shared, *top])
    first_corner, offsets, elapsed = _corner(whole), _offsets(whole, count), _elapsed(data, count)
    windows = whole.numbers("EnergyWindowVector", count=count) or [0.0] * count
    heads = whole.numbers("DetectorVector", count=count) or [0.0] * count
    frames = []
    for number in range(count):
        groups = [*_items(own_groups[number : number + 1]), *shared]
        its = _Attributes([*groups, *top])
        directions, depth = _directions(its), _depth(its)
        offset = None if offsets is None else float(offsets[number])
        corner = _corner(its if count == 1 else _Attributes(groups))
        # What the top of a file gives is the first frame's.
        if corner is None and offset is not None and directions is not None and first_corner is not None:
            corner = first_corner + offset * directions[2]
        if offset is None and depth and (place := its.number("InStackPositionNumber")):
            offset = (place - 1) * depth
        contrast = (*_contrast(its), windows[number], heads[number])
        time = its.number("TemporalPositionIndex", "TemporalPositionIdentifier")
        acquisition, stack = its.number("AcquisitionNumber"), its.text("StackID")
        clocks = (float(elapsed[number]), *_clocks(its))
        stored = its.number("InstanceNumber"), its.number("ConcatenationFrameOffsetNumber") + number
        frames.append(
            Frame(
                name=file_name if count == 1 else f"frame {number + 1} of {file_name}",
                corner=corner,
                directions=directions,
                offset=offset,
                pixel=_pixel(its),
                depth=depth,
                rescale=_rescale(its),
                stack=stack,
                acquisition=acquisition,
                contrast=contrast,
                volume=(time, contrast, its.number("DiffusionBValue"), its.numbers("DiffusionGradientOrientation")),
                stored=stored,
                turn=(time, acquisition, clocks, its.numbers("DimensionIndexValues"), stack, contrast, stored),
                clocks=clocks,
                period=_period(its),
            )
        )
    return frames


def _items(functional_groups: Sequence[Any]) -> list[Any]:
    return [item for each in functional_groups for group in _GROUPS if group in each for item in each.get(group) or []]


def _corner(its: _Attributes) -> Array | None:
    return np.array(position) if (position := its.numbers("ImagePositionPatient", count=3)) else None


def _directions(its: _Attributes) -> Array | None:
    across, down = np.reshape(its.numbers("ImageOrientationPatient", count=6) or np.zeros(6), (2, 3))
    length = np.linalg.norm(normal := np.cross(across, down))
    return np.array([across, down, normal / length]) if abs(length - 1) < 0.1 else None


def _depth(its: _Attributes) -> float | None:
    return positive(abs(its.number("SpacingBetweenSlices"))) or positive(its.number("SliceThickness"))


def _pixel(its: _Attributes) -> tuple[float, ...] | None:
    sides = its.numbers(*_SPACINGS, count=2)
    return sides if sides and min(sides) > 0 else None


def _contrast(its: _Attributes) -> tuple[float, float, str, str]:
    echo = its.number("EffectiveEchoTime", "EchoTime"), its.number("EchoNumbers")
    return *echo, its.text("ComplexImageComponent"), its.text("FrameType", "ImageType")


def _rescale(its: _Attributes) -> tuple[float, float] | None:
    has_table = its.get("ModalityLUTSequence") or its.get("PhotometricInterpretation") == "PALETTE COLOR"
    if has_table or its.get("RescaleSlope", "RescaleIntercept", "DoseGridScaling") is None:
        return None
    return float(its.get("RescaleSlope", "DoseGridScaling") or 1), float(its.get("RescaleIntercept") or 0)


def _offsets(whole: _Attributes, count: int) -> Array | None:
    """Return each frame's distance from the first, as a dose grid, a tomogram or a film gives it."""
    if heights := whole.numbers("GridFrameOffsetVector", "SliceLocationVector", count=count):
        return np.array([height - heights[0] for height in heights])
    if slices := whole.numbers("SliceVector", count=count):
        # Here the spacing's sign is the direction.
        spacing = whole.number("SpacingBetweenSlices") or whole.number("SliceThickness")
        return (np.array(slices) - 1) * spacing if spacing else None
    return np.zeros(count) if count > 1 and whole.get(*_TIME_VECTORS) is not None else None


def _elapsed(data: Any, count: int) -> Array:
    """Return each frame's time in a film, or in a gated or dynamic study of nuclear medicine; else zeros."""
    gates, phases = data.get("GatedInformationSequence") or [], data.get("PhaseInformationSequence") or []
    whole = _Attributes([data, *(item for gate in gates for item in gate.get("DataInformationSequence") or [])])
    if steps := whole.numbers("FrameTimeVector", count=count):
        return np.asarray(np.cumsum(steps) / 1000)
    timing = _Attributes(phases if len(phases) == 1 else [])
    step = whole.number("FrameTime") or timing.number("ActualFrameDuration") + timing.number("PauseBetweenFrames")
    numbers = whole.numbers("TimeSlotVector", "TimeSliceVector", count=count) or range(count)
    return np.array([number * step / 1000 for number in numbers])


def _clocks(its: _Attributes) -> tuple[float, ...]:
    time_of_day = its.text("AcquisitionTime").replace(":", "")
    return (
        its.number("TemporalPositionTimeOffset"),
        its.number("NominalCardiacTriggerDelayTime", "TriggerTime") / 1000,
        _seconds(its.text("FrameAcquisitionDateTime", "FrameReferenceDateTime", "AcquisitionDateTime")),
        _seconds((its.text("AcquisitionDate") or "20000101") + time_of_day),
        its.number("FrameReferenceTime") / 1000,
    )


def _seconds(date_and_time: str) -> float:
    with suppress(ValueError):
        if moment := DT(date_and_time):
            return (datetime.combine(moment.date(), moment.time()) - datetime(2000, 1, 1)).total_seconds()
    return 0.0


def _period(its: _Attributes) -> float | None:
    """Only an echo-planar scan takes a whole volume in one repetition."""
    sequence = its.text("ScanningSequence")
    may_be_echo_planar = "EP" in sequence if sequence else its.text("EchoPlanarPulseSequence") != "NO"
    return positive(its.number("TemporalResolution") or may_be_echo_planar * its.number("RepetitionTime"), 1e-3)
