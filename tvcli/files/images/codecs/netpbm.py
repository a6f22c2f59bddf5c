"""PBM, PGM, PPM and PFM. Pillow is not used, since it rescales their values and cuts 16-bit colour to 8 bits."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.units import white_of
from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture, bands, widened
from tvcli.files.reading import read_bytes

_COMMENT = rb"#[^\r\n]*+"
_FIELD = rb"(?:\s|" + _COMMENT + rb")++([-+.\deE]+)"


class _Layout(NamedTuple):
    plain: bool
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    white: int
    start: int


def _layout(path: Path, name: str) -> _Layout:
    found = re.match(rb"P(.)" + _FIELD * (2 if name == "PBM" else 3) + rb"\s", read_bytes(path, 1 << 16))
    if not found:
        raise ValueError("its header is incomplete")
    shape = (int(found[3]), int(found[2]), 3 if found[1] in b"36F" else 1)
    if name == "PFM":
        return _Layout(False, shape, np.dtype("<f4" if float(found[4]) < 0 else ">f4"), 1, found.end())
    white = 1 if name == "PBM" else int(found[4])
    if not 0 < white < 2**16:
        raise ValueError(f"its white level is {white}")
    return _Layout(found[1] in b"123", shape, np.dtype(">u2" if white > 255 else "u1"), white, found.end())


def probe(path: Path, name: str) -> Header:
    layout = _layout(path, name)
    return Header.of(1, *layout.shape, layout.dtype.itemsize)


def _samples(path: Path, name: str, layout: _Layout) -> Array:
    rows, columns, channels = layout.shape
    if layout.plain:
        text = re.sub(_COMMENT, b"", path.read_bytes()[layout.start :])
        if name == "PBM":
            samples = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
        else:
            samples = np.fromstring(text, np.uint32, sep=" ")
        count = rows * columns * channels
    else:
        count = rows * (-(-columns // 8) if name == "PBM" else columns * channels)
        with path.open("rb") as file:
            file.seek(layout.start)
            samples = np.fromfile(file, layout.dtype, count)
            if re.match(rb"\s*P[1-6]\s", file.read(16)):
                raise InputError(f"{path} holds several images, which is not supported; split it into files")
    if len(samples) < count:
        raise ValueError("it ends early")
    if name == "PBM" and not layout.plain:
        return np.unpackbits(samples.reshape(rows, -1), axis=1, count=columns)[..., None]
    if name != "PFM" and samples.max() > layout.white:
        raise ValueError(f"it has values above its white level of {layout.white}")
    return samples[:count].reshape(layout.shape).astype(layout.dtype.newbyteorder("="), copy=False)


def read(path: Path, name: str) -> Picture:
    layout = _layout(path, name)
    samples, white = _samples(path, name, layout), None
    if name == "PFM":
        samples = samples[::-1]
    elif name == "PBM":
        samples = samples == 0
    elif layout.white < 255:
        samples = widened(samples, layout.white)
    elif layout.white != white_of(samples.dtype):
        white = layout.white
    comments = re.findall(_COMMENT, read_bytes(path, layout.start))
    return Picture.from_samples(samples[None], format=name, white=white, native={"netpbm_comments": comments})


def write(source: Conversion, path: Path, name: str) -> list[str]:
    _, rows, columns, channels = source.shape
    with path.open("wb") as file:
        if name == "PFM":
            file.write(f"P{'F' if channels == 3 else 'f'}\n{columns} {rows}\n-1.0\n".encode())
            upward = source.whole()[0, ::-1]
            file.writelines(upward[band].astype("<f4").tobytes() for band in bands(rows, columns * channels))
            return []
        if source.white and source.dtype == np.uint16 and 255 < source.white < 2**16:
            source.ceiling = round(source.white)
        white = source.ceiling or white_of(source.dtype)
        comments = [*source.metadata.native.get("netpbm_comments", ())]
        comments += [f"# {source.metadata.provenance}".encode()] if source.metadata.provenance else []
        lines = (b"P6" if channels == 3 else b"P5", *comments, f"{columns} {rows}\n{white:.0f}\n".encode())
        file.write(b"\n".join(lines))
        file.writelines(band.astype(source.dtype.newbyteorder(">")).tobytes() for band in source.bands())
    return []
