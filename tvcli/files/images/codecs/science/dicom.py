"""DICOM, through pydicom. Values are rescaled to the modality's units; nothing about the patient is carried over."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.encaps import generate_frames

from tvcli.core.arrays import Array
from tvcli.core.stack import Imaging
from tvcli.errors import InputError
from tvcli.files.images.codecs.jpeg_segments import colours_named
from tvcli.files.images.picture import Header, Picture, white_for
from tvcli.files.lengths import microns, positive, voxel_of

logging.getLogger("pydicom").addHandler(logging.NullHandler())

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
# pydicom's own decoders for these need further libraries, one of them under the GPL.
_DECODERS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg8_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
    **{f"1.2.840.10008.1.2.4.{number}": "jpegxl_decode" for number in (110, 111, 112)},
}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"):
        data: Any = pydicom.dcmread(path, defer_size="64 KB", force=True)
        if not any(keyword in data for keyword in _PIXELS):
            raise InputError(f"{path} is a DICOM file with no image: a report, an index, or damaged; give an image")
        syntax = data.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian).value
        if syntax not in (*_DECODERS, *uid.UncompressedTransferSyntaxes, uid.RLELossless):
            raise InputError(f"{path} is compressed as {syntax.name}, which is not supported; export it uncompressed")
        yield data


def _frames(data: Any) -> int:
    return int(data.get("NumberOfFrames") or 1)


def _has_palette(data: Any) -> bool:
    return bool(data.PhotometricInterpretation == "PALETTE COLOR")


def _holder(data: Any, group: str, frame: int = 0) -> Any:
    """Return where a frame's attributes of one group are: with the frame, shared, or at the top."""
    places = (
        *data.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *data.get("SharedFunctionalGroupsSequence", []),
    )
    return next((place.get(group)[0] for place in places if place.get(group)), data)


def _rescales(data: Any) -> Array:
    """Return each frame's slope and intercept."""
    count = _frames(data) if "PerFrameFunctionalGroupsSequence" in data else 1
    holders = (_holder(data, "PixelValueTransformationSequence", frame) for frame in range(count))
    dose = data.get("DoseGridScaling") or 1
    return np.array([(each.get("RescaleSlope") or dose, each.get("RescaleIntercept") or 0) for each in holders], float)


def probe(path: Path, name: str) -> Header:
    with _opened(path) as data:
        samples, itemsize = 3 if _has_palette(data) else data.SamplesPerPixel, -(-data.BitsAllocated // 8)
        is_rescaled = any(key in data for key in ("RescaleSlope", "SharedFunctionalGroupsSequence", "DoseGridScaling"))
        return Header.of(_frames(data), data.Rows, data.Columns, samples, max(itemsize, 4 * is_rescaled))


def _decoded(data: Any) -> Array:
    """Return (frames, rows, columns, samples) as stored, but with colours as RGB."""
    shape, syntax = (_frames(data), data.Rows, data.Columns, data.SamplesPerPixel), data.file_meta.TransferSyntaxUID
    if syntax not in _DECODERS:
        return np.array(pixels.pixel_array(data, allow_excess_frames=False)).reshape(shape)
    frames = [_frame(stream, data) for stream in generate_frames(data.PixelData, number_of_frames=shape[0])]
    if len(frames) != shape[0]:
        raise ValueError(f"its header lists {shape[0]} frames, and it holds {len(frames)}")
    stored = np.stack(frames)
    # The stream may not know the sign, which the header does.
    spare, kind = max(8 * stored.itemsize - data.BitsStored, 0), "i" if data.PixelRepresentation else "u"
    if stored.dtype.kind not in (kind, "f"):
        stored = (stored << spare).view(f"{kind}{stored.itemsize}") >> spare
    return stored


def _frame(stream: bytes, data: Any) -> Array:
    """Decode (rows, columns, samples). Where a stream names its colours, it overrules the header."""
    syntax, shape = data.file_meta.TransferSyntaxUID, (data.Rows, data.Columns, data.SamplesPerPixel)
    decoder, options = _DECODERS[syntax], {}
    if decoder != "jpegxl_decode" and b"\xff\xd9" not in stream[-16:]:
        raise ValueError("a frame ends early")
    is_ybr = shape[-1] == 3 and data.PhotometricInterpretation.startswith("YBR_FULL")
    if decoder == "jpeg8_decode" and shape[-1] == 3:
        if syntax in _LOSSY_JPEG and (named := colours_named(stream)):
            is_ybr = named == "YCbCr"
        options = dict.fromkeys(("colorspace", "outcolorspace"), "YCbCr" if is_ybr and syntax in _LOSSY_JPEG else "RGB")
    elif decoder == "jpegxl_decode" or (decoder == "jpeg2k_decode" and _mixes_components(stream)):
        is_ybr = False  # which these decoders undo themselves
    values = np.atleast_3d(getattr(imagecodecs, decoder)(stream, **options))
    if values.shape != shape and shape[-1] > 1:
        values = np.moveaxis(values, 0, -1)
    if values.shape != shape:
        raise ValueError(f"its header gives the shape {shape}, and a frame has another")
    return np.asarray(pixels.convert_color_space(values, "YBR_FULL", "RGB") if is_ybr else values)


def _mixes_components(stream: bytes) -> bool:
    """Say whether a JPEG 2000 stream has a colour transform of its own, by the flag in its coding style."""
    style = stream.find(b"\xff\x52\0", stream.find(b"\xff\x4f\xff\x51"))
    return style > 0 and stream[style + 8] != 0


def _through_palette(indices: Array, data: Any) -> Array:
    """Return the colours. Entries of 8 bits are often held in 16, whatever the descriptor says."""
    colours = np.asarray(pixels.apply_color_lut(indices, data)[..., :3])
    every = np.arange(np.iinfo(indices.dtype).min, np.iinfo(indices.dtype).max + 1, dtype=indices.dtype)
    is_narrow = indices.itemsize <= 2 and pixels.apply_color_lut(every, data).max() < 256
    return colours.astype(np.uint8) if is_narrow else colours


def _rescaled(stored: Array, rescales: Array) -> Array:
    """Return whole numbers in 16 bits where that is exact, else floats."""
    slopes, intercepts = rescales.T[..., None, None, None]
    values: Array = stored * slopes.astype(np.result_type(stored, np.float32))
    values += intercepts
    if stored.dtype.kind != "f" and not (rescales % 1).any() and -(2**15) <= values.min() <= values.max() < 2**15:
        return values.astype(np.int16)
    return values


def _padding(data: Any, stored: Array) -> Array | None:
    """Return the lowest and the highest stored value that stands for no tissue."""
    ends = [data.get(keyword) for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    numbers = [int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends if end is not None]
    # The cast mends a signed value that was stored as unsigned.
    return np.sort(np.array(numbers).astype(stored.dtype))[[0, -1]] if numbers else None


def _geometry(data: Any) -> tuple[str, Imaging]:
    """Return the axis along the frames, and the voxel."""
    measures = _holder(data, "PixelMeasuresSequence")
    down, across = measures.get("PixelSpacing") or data.get("ImagerPixelSpacing") or (None, None)
    depth = positive(abs(measures.get("SpacingBetweenSlices") or 0)) or positive(measures.get("SliceThickness"))
    places = [
        _holder(data, "PlanePositionSequence", frame).get("ImagePositionPatient") for frame in range(_frames(data))
    ]
    axis = "T" if "FrameTime" in data or "FrameTimeVector" in data else "Z" if depth else "Q"
    if len(places) > 1 and all(places) and "PerFrameFunctionalGroupsSequence" in data:
        steps = np.diff(np.array(places, float), axis=0)
        depth = float(np.linalg.norm(steps[0]))
        axis = "Z" if depth and np.allclose(steps, steps[0], atol=0.02 * depth) else "Q"
    z = microns(depth, "mm") if axis == "Z" and len(places) > 1 else None
    return axis, Imaging(voxel_of(microns(across, "mm"), microns(down, "mm"), z))


def read(path: Path, name: str) -> Picture:
    with _opened(path) as data:
        values, rescales, notices = _decoded(data), _rescales(data), []
        padding, white = _padding(data, values), white_for(values, data.get("BitsStored", 0))
        is_negative = data.PhotometricInterpretation == "MONOCHROME1"
        if _has_palette(data):
            values, white, padding = _through_palette(values[..., 0], data), None, None
        elif "ModalityLUTSequence" in data:
            values, white = pixels.apply_modality_lut(values, data), None
            padding = None if padding is None else pixels.apply_modality_lut(padding, data)
            notices.append("values are in the modality's units, through its table")
        elif (rescales != (1, 0)).any():
            lowest = None if padding is None else (values >= padding[0]) & (values <= padding[1])
            values, white = _rescaled(values, rescales), None
            padding = np.array([values[lowest].min(), values[lowest].max()]) if np.any(lowest) else None
            notices.append("values are in the modality's units: stored x {:g} {:+g}".format(*rescales[0]))
        elif data.get("BitsStored") == 1:
            values = values * np.uint8(255)
        is_inverted = is_negative and values.dtype.kind == "u"
        if is_inverted:
            top = values.dtype.type(white or np.iinfo(values.dtype).max)
            values, padding = top - values, None if padding is None else top - np.minimum(padding, top)
            notices.append("it shows zero as white (MONOCHROME1): a TIFF output says so too, and others are inverted")
        elif is_negative:
            notices.append("it shows low values as white (MONOCHROME1); the output keeps the values, so looks inverted")
        axis, imaging = _geometry(data)
        return Picture.from_samples(
            values,
            tuple(notices),
            format=name,
            lossy=data.file_meta.TransferSyntaxUID in _LOSSY_JPEG or data.get("LossyImageCompression") == "01",
            white=white,
            profile=data.get("ICCProfile"),
            axes=(axis if len(values) > 1 else "") + ("YXS" if values.shape[-1] > 1 else "YX"),
            stack=values.shape[:1] if len(values) > 1 else (),
            imaging=imaging,
            linear=values.shape[-1] == 1,
            no_data=None if padding is None else (float(padding.min()), float(padding.max())),
            native={"zero_is_white": is_inverted},
            dropped=("the patient's and the study's data, the display window and any overlays",),
        )
