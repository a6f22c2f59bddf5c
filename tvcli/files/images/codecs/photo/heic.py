"""HEIC, through pi-heif, whose libheif turns and crops the picture itself."""

from pathlib import Path
from typing import Any

import numpy as np
import pi_heif

from tvcli.errors import InputError
from tvcli.files.images.codecs.photo.boxes import boxes, unread
from tvcli.files.images.formats import ANIMATION_REFUSAL
from tvcli.files.images.orientation import EXIF_PREFIX, marked_upright
from tvcli.files.images.picture import Header, Picture, filling_type, straight
from tvcli.files.images.profiles import CodePoints, profile_of
from tvcli.files.images.series import chosen
from tvcli.files.images.stale import THUMBNAIL

_AUXILIARY = {"gainmap": "the HDR gain map", "matte": "the portrait mattes"}


def _opened(path: Path, series: int | None) -> tuple[Any, list[str]]:
    content = path.read_bytes()
    kinds = dict(boxes(content))
    if b"moov" in kinds and b"meta" not in kinds:
        raise InputError(f"{path} {ANIMATION_REFUSAL}")
    file = pi_heif.open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    names = [f"({image.size[0]} x {image.size[1]})" for image in file]
    index, notices = chosen(path, names, series, file.primary_index)
    if b"moov" in kinds:
        notices.append("only its still image is read, not its sequence")
    return file[index], notices


def probe(path: Path, name: str, series: int | None) -> Header:
    image, _ = _opened(path, series)
    return Header.of(1, image.size[1], image.size[0], len(image.mode.partition(";")[0]), 1 + (";" in image.mode))


def _dropped(path: Path, info: dict[str, Any]) -> tuple[str, ...]:
    names = [
        next((name for word, name in _AUXILIARY.items() if word in kind), "auxiliary images")
        for kind in info.get("aux", ())
    ]
    if info.get("depth_images"):
        names.append("the depth map")
    if info.get("thumbnails"):
        names.append(THUMBNAIL)
    if info.get("metadata"):
        names.append("the other metadata or attachments")
    return tuple(dict.fromkeys(names + unread(path.read_bytes(), (b"ftyp", b"meta", b"mdat", b"moov"))))


def read(path: Path, name: str, series: int | None) -> Picture:
    image, notices = _opened(path, series)
    samples, info = np.atleast_3d(np.array(image))[None, :, : image.size[0]], image.info
    samples, widening = filling_type(samples, info["bit_depth"])
    colours = info.get("nclx_profile") or {}
    points = CodePoints(colours.get("color_primaries", 2), colours.get("transfer_characteristics", 2))
    picture = Picture.from_samples(
        samples,
        (*notices, *widening),
        format=name,
        lossy=True,
        profile=info.get("icc_profile") or profile_of(points, samples.shape[-1] < 3),
        exif=(info.get("exif") or b"").removeprefix(EXIF_PREFIX) or None,
        xmp=info.get("xmp") or None,
        native={"bits": info["bit_depth"]},
        dropped=_dropped(path, info),
    )
    return marked_upright(straight(picture) if image.premultiplied_alpha else picture)
