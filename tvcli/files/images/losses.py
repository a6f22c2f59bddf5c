"""What an output lacks of the file that its picture came from."""

from collections.abc import Sequence

from tvcli.errors import Remark
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import Format

_TAG_NAMES = {"profile": "the colour profile", "exif": "EXIF", "xmp": "XMP", "resolution": "the resolution"}


def left_out_of(source: Conversion, entry: Format, stale: Sequence[str] = ()) -> list[str]:
    """Return notices of what a picture lost when it was written in a format. What was `stale` is lost too."""
    notices, dropped = source.notices(), dict.fromkeys([*source.metadata.dropped, *stale])
    if homeless := without_a_place(source, entry):
        notices.append(f"left out, as {entry.name} has no place for it: {', '.join(homeless)}")
    if missed := [name for name in dropped if not isinstance(name, Remark)]:
        notices.append(f"left out: {'; '.join(missed)}. Keep the input if that matters")
    if routine := [name for name in dropped if isinstance(name, Remark)]:
        notices.append(Remark(f"left out: {'; '.join(routine)}"))
    return notices


def without_a_place(source: Conversion, entry: Format) -> list[str]:
    """Return the names of what a picture has and a format cannot hold."""
    metadata = source.metadata
    lost = [name for tag, name in _TAG_NAMES.items() if getattr(metadata, tag) and not entry.can_hold(tag)]
    if source.white and source.dtype.kind == "u" and not entry.can_hold("white"):
        lost.append(f"the white level of {source.white:g}")
    lost += _of_imaging(source, entry)
    if metadata.no_data and not entry.can_hold("no_data"):
        lost.append(f"that {source.no_data:g} means no data")
    if source.picture.masked is not None and not entry.can_hold("masked"):
        lost.append("the mask of pixels with no data")
    if metadata.glows and not entry.can_hold("glow"):
        lost.append("the light that transparent pixels add")
    if metadata.native_name and metadata.format != entry.name:
        lost.append(metadata.native_name)
    return lost


def _of_imaging(source: Conversion, entry: Format) -> list[str]:
    imaging, resolution, lost = source.metadata.imaging, source.metadata.resolution, []
    held = imaging.geometry(imaging.channels) if entry.can_hold("channels") else imaging.geometry()
    if imaging != held and not entry.can_hold("optics"):
        lost.append("the optics" if entry.can_hold("channels") else "the optics and channels")
    voxel, placement = imaging.voxel, imaging.placement
    is_resolution = resolution and resolution.units_per_inch and not (voxel and voxel.z)
    if voxel and not (entry.can_hold("voxel") or is_resolution):
        lost.append("the voxel size")
    if placement and not entry.can_hold("voxel"):
        lost.append("the position")
    if placement and placement.directions and not entry.can_hold("directions"):
        lost.append("the orientation in the patient")
    if imaging.interval and not entry.can_hold("interval"):
        lost.append("the time between frames")
    return lost
