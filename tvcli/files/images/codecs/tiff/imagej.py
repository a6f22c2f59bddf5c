"""ImageJ's description of a TIFF file."""

import re
from typing import Any

from tvcli.core.stack import Imaging
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Resolution
from tvcli.files.lengths import if_microscopic, microns, on_stage, positive, seconds, voxel_of

_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_LEVELS = ("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")
_OF_CHANNELS = ("mode", "Ranges", "LUTs")


def imaging_in(entries: dict[str, Any], resolution: Resolution | None) -> Imaging:
    def unit(axis: str) -> str:
        name = str(entries.get(f"{axis}unit", entries.get("unit", "")))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda found: chr(int(found[1], 16)), name)

    across, down = resolution[:2] if resolution else (1, 1)
    # ImageJ leaves out a step of exactly one unit.
    spacing = positive(str(entries.get("spacing", 1 if "slices" in entries else None)).lstrip("-"))
    voxel = voxel_of(microns(1 / across, unit("x")), microns(1 / down, unit("y")), microns(spacing, unit("z")))
    voxel = if_microscopic(voxel) if unit("x") in ("inch", "cm") else voxel
    # An origin is the pixel at which a coordinate is 0.
    corner = [-_origin(entries, axis) * (side or 0) for axis, side in zip("xyz", voxel or (0, 0, 0), strict=True)]
    interval = seconds(entries.get("finterval"), unit("t") if "tunit" in entries else "s")
    return Imaging(voxel, interval=interval, placement=on_stage(corner, ["um"] * 3))


def _origin(entries: dict[str, Any], axis: str) -> float:
    origin = entries.get(f"{axis}origin")
    return origin if isinstance(origin, int | float) else 0


def can_hold(source: Conversion, axes: str) -> bool:
    types = ("uint8",) if source.shape[-1] > 1 else ("uint8", "uint16", "int16", "float32")
    return source.dtype.name in types and re.fullmatch("T?[ZI]?C?YXS?", axes) is not None and source.shape[-1] != 2


def options(source: Conversion, axes: str) -> dict[str, Any]:
    """Return keywords for tifffile's writer: the source's entries if it has any, corrected where they are stale."""
    metadata, native = source.metadata, source.metadata.native
    stale = _LAYOUT + (_LEVELS if source.scale != 1 else ())
    if metadata.is_cropped:
        stale += ("ROI", "Overlays")
    if native.get("axes") != metadata.axes:
        stale += _OF_CHANNELS
    kept = {key: value for key, value in native.get("imagej", {}).items() if key not in stale}
    if "description" in native:
        kept["Info"] = native["description"]
    if metadata.provenance:
        kept["Info"] = "\n".join(filter(None, [kept.get("Info"), metadata.provenance]))
    chosen: dict[str, Any] = {"imagej": True}
    voxel = metadata.imaging.voxel
    if voxel and not ("imagej" in native and native["imaging"].voxel == voxel):
        kept = {key: value for key, value in kept.items() if key not in ("yunit", "zunit", "spacing")}
        kept |= {"unit": "micron"} | ({"spacing": voxel.z or 0} if voxel.z or re.search("[ZI]", axes) else {})
        chosen |= {"resolution": (1 / voxel.x, 1 / voxel.y), "resolutionunit": 1}
    if (corner := metadata.corner) and voxel:
        kept |= {f"{axis}origin": -at / side for axis, at, side in zip("xyz", corner, voxel, strict=True) if side}
    if metadata.imaging.interval and "finterval" not in kept:
        kept |= {"finterval": metadata.imaging.interval, "tunit": "sec"}
    # ImageJ writes its description in ASCII, with Java's escapes.
    for key, value in kept.items():
        if isinstance(value, str) and key not in ("Info", "Labels"):
            kept[key] = re.sub(r"[^\x00-\x7f]", lambda found: f"\\u{ord(found[0]):04X}", value)
    if native.get("colormap") is not None and source.dtype == metadata.dtype and source.shape[-1] == 1:
        chosen |= {"colormap": native["colormap"], "photometric": None}
    return chosen | {"metadata": kept | {"axes": axes.replace("I", "Z")}}
