"""Lengths and times as files give them, in µm and in seconds."""

import math
from typing import Any

from tvcli.core.stack import Voxel

_MICRONS = {"pm": 1e-6, "å": 1e-4, "angstrom": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25_400.0}
_MICRONS |= {"nanometer": 1e-3, "millimeter": 1e3, "centimeter": 1e4, "picometer": 1e-6, "meter": 1e6}
_MICRONS |= dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1.0)
_SECONDS = {
    "ps": 1e-12,
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "h": 3600.0,
    "d": 86_400.0,
}
_SECONDS |= {"usec": 1e-6, "msec": 1e-3, "sec": 1.0, "min": 60.0, "hr": 3600.0}
_SECONDS |= {"picosecond": 1e-12, "nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0}
_SECONDS |= {"minute": 60.0, "hour": 3600.0, "day": 86_400.0}
# A print's pixels are larger, and say nothing about the optics.
_LARGEST_PIXEL = 20.0


def positive(value: Any, factor: float = 1.0) -> float | None:
    """Return a number times `factor`, or None for what stands for "unknown": no number, zero or less."""
    try:
        number = float(value) * factor
    except (TypeError, ValueError):
        return None
    return float(f"{number:.12g}") if 0 < number < math.inf else None


def microns(value: Any, unit: str) -> float | None:
    return positive(value, _MICRONS.get(unit.strip().lower().removesuffix("s"), 0.0))


def seconds(value: Any, unit: str) -> float | None:
    name = unit.strip().lower()
    return positive(value, _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"), 0.0))


def voxel_of(x: float | None, y: float | None, z: float | None = None) -> Voxel | None:
    return Voxel(x, y or x, z) if x else None


def if_microscopic(voxel: Voxel | None) -> Voxel | None:
    return voxel if voxel and max(voxel.x, voxel.y) < _LARGEST_PIXEL else None
