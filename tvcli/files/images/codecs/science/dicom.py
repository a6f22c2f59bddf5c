"""DICOM, through pydicom. Values are rescaled to the modality's units; nothing about the patient is carried over."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.encaps import generate_frames

from tvcli.core.arrays import Array, Mask
from tvcli.errors import InputError
from tvcli.files.images.codecs.jpeg_segments import colours_named
from tvcli.files.images.codecs.science.dicom_frames import Frame, frame_count, frames_of
from tvcli.files.images.codecs.science.dicom_layout import Layout, as_given, layout_of
from tvcli.files.images.picture import Header, Picture, white_for
from tvcli.files.positions import IrregularError
from tvcli.files.reading import decoding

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
        if "MOSAIC" in (data.get("ImageType") or ()):
            raise InputError(
                f"{path} is a Siemens mosaic, whose slices are the tiles of one picture; "
                "convert its series to NIfTI, with dcm2niix for example, and give that"
            )
        yield data


def _has_palette(data: Any) -> bool:
    return bool(data.PhotometricInterpretation == "PALETTE COLOR")


def probe(path: Path, name: str) -> Header:
    with _opened(path) as data:
        samples, itemsize = 3 if _has_palette(data) else data.SamplesPerPixel, -(-data.BitsAllocated // 8)
        is_rescaled = any(key in data for key in ("RescaleSlope", "SharedFunctionalGroupsSequence", "DoseGridScaling"))
        return Header.of(frame_count(data), data.Rows, data.Columns, samples, max(itemsize, 4 * is_rescaled))


def _decoded(data: Any) -> Array:
    """Return (frames, rows, columns, samples) as stored, but with colours as RGB."""
    shape, syntax = (frame_count(data), data.Rows, data.Columns, data.SamplesPerPixel), data.file_meta.TransferSyntaxUID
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


def with_padding(values: Array, is_padding: Mask) -> tuple[Array, tuple[float, float] | None]:
    """Return the values, and a range that holds their padding and nothing else, though each slice had its own."""
    if not is_padding.any():
        return values, None
    low, high = values[is_padding].min(), values[is_padding].max()
    if np.array_equal((values >= low) & (values <= high), is_padding):
        return values, (float(low), float(high))
    if np.isnan(low) or (values[~is_padding] == low).any():
        values, low = values.astype(np.result_type(values, np.float32)), math.nan
    values[is_padding] = low
    return values, (float(low), float(low))


def read(path: Path, name: str) -> Picture:
    with _opened(path) as data:
        picture, frames = _as_stored(data, path)
        # A gamma camera states a thickness for projections too.
        has_slices = frames[0].depth and ("DetectorVector" not in data or "SliceVector" in data)
    try:
        layout = layout_of(frames) or as_given(frames, "Z" if has_slices else "Q")
    except IrregularError as cause:
        layout = as_given(frames, "Q", f"{cause}; the frames stay in their order, with no step or position")
    return arranged(picture, frames, layout)


def read_as_stored(path: Path) -> tuple[Picture, list[Frame]]:
    """Read one file of a series."""
    with decoding(path, "DICOM"), _opened(path) as data:
        return _as_stored(data, path)


def arranged(stored: Picture, frames: Sequence[Frame], layout: Layout) -> Picture:
    """Put the frames into their layout, and say how they were rescaled."""
    order, stack, notices = layout
    axes, lengths = (stack.axes, stack.lengths) if len(order) > 1 else ("", ())
    axes += "YXS" if stored.pixels.shape[-1] > 1 or stored.alpha is not None else "YX"
    metadata = replace(stored.metadata, axes=axes, stack=lengths, imaging=stack.imaging)
    planes = slice(None) if (np.diff(order) > 0).all() else order  # a slice makes no copy
    alpha = None if stored.alpha is None else stored.alpha[planes]
    return Picture(stored.pixels[planes], alpha, metadata, (*notices, *_rescales_in_words(frames), *stored.notices))


def _rescales_in_words(frames: Sequence[Frame]) -> list[str]:
    rescales = {frame.rescale for frame in frames if frame.rescale}
    if rescales <= {(1, 0)}:
        return []
    formula = "stored x {:g} {:+g}".format(*min(rescales)) if len(rescales) == 1 else "each slice has its own rescale"
    notices = [f"values are in the modality's units: {formula}"]
    if bare := [frame.name for frame in frames if not frame.rescale]:
        which = f"{bare[0]} lacks" if len(bare) == 1 else f"{bare[0]} and {len(bare) - 1} more lack"
        notices.append(f"{which} the rescale that the other slices have, and may be in other units; export them again")
    return notices


def _as_stored(data: Any, path: Path) -> tuple[Picture, list[Frame]]:
    values, frames, notices = _decoded(data), frames_of(data, path.name), []
    rescales = np.array([frame.rescale or (1, 0) for frame in frames], float)
    padding, white = _padding(data, values), white_for(values, data.get("BitsStored", 0))
    is_negative = data.PhotometricInterpretation == "MONOCHROME1"
    if _has_palette(data):
        values, white, padding = _through_palette(values[..., 0], data), None, None
    elif "ModalityLUTSequence" in data:
        values, white = pixels.apply_modality_lut(values, data), None
        padding = None if padding is None else pixels.apply_modality_lut(padding, data)
        notices.append("values are in the modality's units, through its table")
    elif (rescales != (1, 0)).any():
        is_padding = np.False_ if padding is None else (values >= padding[0]) & (values <= padding[1])
        values, ends = with_padding(_rescaled(values, rescales), np.asarray(is_padding))
        padding, white = None if ends is None else np.array(ends), None
    elif data.get("BitsStored") == 1:
        values = values * np.uint8(255)
    is_inverted = is_negative and values.dtype.kind == "u"
    if is_inverted:
        top = values.dtype.type(white or np.iinfo(values.dtype).max)
        values, padding = top - values, None if padding is None else top - np.minimum(padding, top)
        notices.append("it shows zero as white (MONOCHROME1): a TIFF output says so too, and others are inverted")
    elif is_negative:
        notices.append("it shows low values as white (MONOCHROME1); the output keeps the values, so looks inverted")
    picture = Picture.from_samples(
        values,
        tuple(notices),
        format="DICOM",
        lossy=data.file_meta.TransferSyntaxUID in _LOSSY_JPEG or data.get("LossyImageCompression") == "01",
        white=white,
        profile=data.get("ICCProfile"),
        linear=values.shape[-1] == 1,
        no_data=None if padding is None else (float(padding.min()), float(padding.max())),
        native={"zero_is_white": is_inverted},
        dropped=("the patient's and the study's data, the display window and any overlays",),
    )
    return picture, frames
