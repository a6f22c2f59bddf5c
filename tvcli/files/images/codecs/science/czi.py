"""Zeiss's CZI. czifile finds the blocks; they are decoded and laid out here, since its releases differ in both."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.stack import Channel, Imaging
from tvcli.errors import InputError
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Picture, white_for
from tvcli.files.images.series import chosen
from tvcli.files.lengths import microns, positive, voxel_of

_KNOWN = _PLAIN, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
# CZI's axes that would be mistaken for ours.
_RENAMED = {"R": "rotation"}


class _Block(NamedTuple):
    entry: Any
    scene: int
    spans: dict[str, range]
    samples: int
    dtype: np.dtype[Any]


def _block(entry: Any) -> _Block:
    is_old = not hasattr(entry, "dims")
    # The last axis is a pixel's samples.
    axes = zip((entry.axes if is_old else entry.dims)[:-1], entry.start, entry.shape, strict=False)
    spans = {_RENAMED.get(axis, axis): range(start, start + length) for axis, start, length in axes if axis != "M"}
    scene = spans.pop("S", range(1)).start if is_old else max(entry.scene_index, 0)
    return _Block(entry, scene, spans, entry.shape[-1], np.dtype(entry.dtype).base)


@contextmanager
def _opened(path: Path, series: int | None) -> Iterator[tuple[Any, list[_Block], list[str]]]:
    """Yield the file, the full-size blocks of one scene in the order of painting, and notices."""
    with warnings.catch_warnings(action="ignore"), czifile.CziFile(str(path)) as file:
        entries = [entry for entry in file.subblock_directory if tuple(entry.stored_shape) >= tuple(entry.shape)]
        blocks = [_block(entry) for entry in sorted(entries, key=lambda entry: entry.mosaic_index or 0)]
        scenes = sorted({block.scene for block in blocks})
        index, notices = chosen(path, [""] * len(scenes), series)
        blocks = [block for block in blocks if block.scene == scenes[index]]
        unsupported = {
            "complex samples": any(block.dtype.kind == "c" for block in blocks),
            "both grey and colour channels": len({block.samples for block in blocks}) > 1,
            "pixels in other files": any(block.entry.file_part for block in blocks),
            "an unknown compression": any(block.entry.compression not in _KNOWN for block in blocks),
            "blocks finer than its grid": any(tuple(b.entry.stored_shape) != tuple(b.entry.shape) for b in blocks),
        }
        if cause := next((cause for cause, holds in unsupported.items() if holds), None):
            raise InputError(f"{path} has {cause}, which is not supported; export it as OME-TIFF")
        yield file, blocks, notices


def _extent(blocks: list[_Block]) -> dict[str, range]:
    return {
        axis: range(min(each.spans[axis].start for each in blocks), max(each.spans[axis].stop for each in blocks))
        for axis in blocks[0].spans
    }


def _sizes(blocks: list[_Block]) -> dict[str, int]:
    return {axis: len(span) for axis, span in _extent(blocks).items()} | {"S": blocks[0].samples}


def probe(path: Path, name: str, series: int | None) -> Header:
    with _opened(path, series) as (_, blocks, _):
        return header_of(_sizes(blocks), max(block.dtype.itemsize for block in blocks))


def _decoded(file: Any, block: _Block) -> Array:
    entry, shape = block.entry, (*map(len, block.spans.values()), block.samples)
    segment = entry.data_segment() if hasattr(entry, "data_segment") else entry.read_segment_data(file)
    content: bytes | bytearray = bytes(segment.data(raw=True))
    if entry.compression in (_JPEG, _JPEG_XR):
        decode = imagecodecs.jpeg_decode if entry.compression == _JPEG else imagecodecs.jpegxr_decode
        return np.reshape(decode(content), shape)
    if entry.compression == _ZSTD_WITH_HEADER:
        header, content = content[: content[0]], imagecodecs.zstd_decode(content[content[0] :])
        if header[1:] == b"\1\1":  # all low bytes, then all high bytes
            content = np.frombuffer(content, np.uint8).reshape(2, -1).T.tobytes()
    elif entry.compression != _PLAIN:
        content = (imagecodecs.zstd_decode if entry.compression == _ZSTD else imagecodecs.lzw_decode)(content)
    values = np.frombuffer(content, block.dtype, np.prod(shape)).reshape(shape)
    return values[..., [2, 1, 0, 3][: block.samples]] if block.samples > 1 else values


def _imaging(root: ElementTree.Element, channels: range, has_depth: bool) -> Imaging:
    x, y, z = (microns(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m") for axis in "XYZ")
    image, objective = ".//Information/Image/", ".//Information/Instrument/Objectives/Objective"
    if (used := root.find(image + "ObjectiveSettings/ObjectiveRef")) is not None:
        objective += f"[@Id='{used.get('Id')}']"
    described = root.findall(image + "Dimensions/Channels/Channel")[channels.start : channels.stop]
    found = tuple(Channel(each.get("Name", ""), positive(each.findtext("EmissionWavelength"))) for each in described)
    return Imaging(
        voxel_of(x, y, z if has_depth else None),
        positive(root.findtext(objective + "/LensNA")),
        positive(root.findtext(objective + "/ImmersionRefractiveIndex"))
        or positive(root.findtext(image + "ObjectiveSettings/RefractiveIndex")),
        channels=found if len(found) == len(channels) else (),
        interval=positive(root.findtext(image + "Dimensions/T/Positions/Interval/Increment")),
    )


def read(path: Path, name: str, series: int | None) -> Picture:
    with _opened(path, series) as (file, blocks, notices):
        extent, sizes = _extent(blocks), _sizes(blocks)
        stored = np.zeros(tuple(sizes.values()), np.result_type(*{block.dtype for block in blocks}))
        gaps = np.ones((sizes["Y"], sizes["X"]), bool)
        for block in blocks:
            place = {
                axis: slice(block.spans[axis].start - whole.start, block.spans[axis].stop - whole.start)
                for axis, whole in extent.items()
            }
            stored[tuple(place.values())] = _decoded(file, block)
            gaps[place["Y"], place["X"]] = False
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        is_lossy = any(block.entry.compression in (_JPEG, _JPEG_XR) for block in blocks)
    picture = picture_of(
        stored,
        sizes,
        notices,
        format=name,
        lossy=is_lossy,
        white=white_for(stored, int(root.findtext(".//Information/Image/ComponentBitCount") or 0)),
        imaging=_imaging(root, extent.get("C", range(1)), sizes.get("Z", 1) > 1),
        dropped=("the acquisition's other settings, times, stage positions and attachments",),
    )
    return replace(picture, masked=gaps if gaps.any() else None)
