"""Lengths and times as files give them, in µm and in seconds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvcli.core.stack import Placement, Voxel

_MICRONS = {"pm": 1e-6, "å": 1e-4, "angstrom": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25_400.0}
_MICRONS |= {"nanometer": 1e-3, "millimeter": 1e3, "centimeter": 1e4, "picometer": 1e-6, "meter": 1e6}
_MICRONS |= dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1.0)
_SECONDS = {"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0}
_SECONDS |= {"nanosecond": 1e-9, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
_SECONDS |= dict.fromkeys(("us", "µs", "μs", "usec", "microsecond"), 1e-6)
_SECONDS |= dict.fromkeys(("d", "day"), 86_400.0)
# Frames whose steps differ by less than this share follow each other evenly, as clocks jitter.
_JITTER = 0.1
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


def interval_of(times: Sequence[float]) -> float | None:
    """Return the step between times, if they have one."""
    steps = np.diff(times)
    return positive(steps.mean()) if len(steps) and np.allclose(steps, steps.mean(), _JITTER, 0) else None


def on_stage(corner: Sequence[Any], units: Sequence[str]) -> Placement | None:
    """Return the place of a first voxel at this x, y and z. One that is 0, or has no unit, tells nothing."""
    try:
        x, y, z = (float(value or 0) * (microns(1, unit) or 0) for value, unit in zip(corner, units, strict=True))
    except ValueError:
        return None
    return Placement((x, y, z)) if math.isfinite(x + y + z) and any((x, y, z)) else None


def voxel_of(x: float | None, y: float | None, z: float | None = None) -> Voxel | None:
    return Voxel(x, y or x, z) if x else None


def if_microscopic(voxel: Voxel | None) -> Voxel | None:
    return voxel if voxel and max(voxel.x, voxel.y) < _LARGEST_PIXEL else None
