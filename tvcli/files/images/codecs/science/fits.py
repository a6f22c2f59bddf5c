"""FITS, through astropy. The first image is restored; the rest of the file is carried over byte for byte."""

import gzip
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from astropy.io import fits

from tvcli.core.arrays import Array
from tvcli.core.declared import RowOrder
from tvcli.errors import InputError, Remark, counted
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture, bands
from tvcli.files.reading import read_bytes

_BLOCK = 2880
_HISTORY_WIDTH = 72
_STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_SECTIONS = ("DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC", "DETSEC", "AMPSEC")
# Distortions that are looked up by pixel, in tables elsewhere in the file.
_TABLES = re.compile(r"(CPDIS|CPERR|DP|D2IM|D2IMDIS|D2IMERR)\d(\..*)?|D2IMEXT|NPOLEXT|AXISCORR")
# Every other format shows its first row at the top, which FITS viewers must be told.
_NOT_TOP_DOWN = ("FITS", "MRC", "NIfTI", "NumPy", "")
_MOSAIC_CARDS = ("BAYERPAT", "COLORTYP", "CFA_PAT")


def _unpacked(path: Path) -> BinaryIO:
    return cast(BinaryIO, gzip.open(path)) if read_bytes(path, 2) == b"\x1f\x8b" else path.open("rb")


@contextmanager
def _first_image(path: Path, file: BinaryIO) -> Iterator[tuple[Any, Any]]:
    """Yield the file's units, and the first that is an image."""
    with warnings.catch_warnings(action="ignore"), file, fits.open(file, memmap=False) as units:
        image = next((unit for unit in units if unit.is_image and len(unit.shape) >= 2), None)
        if image is None:
            raise InputError(f"{path} holds no image, only tables or spectra; give a FITS file with a 2-D image")
        yield units, image


def probe(path: Path, name: str) -> Header:
    with _first_image(path, _unpacked(path)) as (_, image):
        *stack, rows, columns = image.shape
        itemsize = abs(image.header["BITPIX"]) // 8
        unsigned = (image.header.get("BSCALE", 1), image.header.get("BZERO", 0)) == (1, 2 ** (8 * itemsize - 1))
        scaled = image.header.get("BSCALE", 1) != 1 or image.header.get("BZERO", 0) not in (0, -128)
        if (scaled or "BLANK" in image.header) and not unsigned and image.header["BITPIX"] > 0:
            itemsize = 4 if itemsize <= 2 else 8
        return Header.of(math.prod(stack), rows, columns, 1, itemsize)


def _no_data(header: Any, samples: Array) -> tuple[float, float] | None:
    if header["BITPIX"] < 0 or not isinstance(header.get("BLANK"), int):
        return None
    value = math.nan if samples.dtype.kind == "f" else header["BLANK"] + header.get("BZERO", 0)
    if samples.dtype.kind == "f" and header["BLANK"] == 0:  # which astropy takes for none
        samples[samples == header.get("BZERO", 0)] = math.nan
    return value, value


def _mosaic(header: Any) -> str:
    patterns = (str(header.get(card, "")).strip().upper() for card in _MOSAIC_CARDS)
    return next((each for each in patterns if re.fullmatch("[RGBCMY]{4,}|X-?TRANS", each)), "")


def read(path: Path, name: str) -> Picture:
    file = _unpacked(path)
    if isinstance(file, gzip.GzipFile):  # where each step back would start over
        with file:
            file = io.BytesIO(file.read())
    with _first_image(path, file) as (units, image):
        header, place = image.header, image.fileinfo()
        *stack, rows, columns = image.shape
        samples = np.empty(image.shape, image.section[(*[0] * len(stack), slice(1))].dtype.newbyteorder("="))
        for plane in np.ndindex(*stack):
            for band in bands(rows, columns):
                samples[(*plane, band)] = image.section[(*plane, band)]
        others = sum(unit is not image and unit.size > 0 for unit in units)
        file.seek(0)
        before = file.read(place["hdrLoc"])
        # The cards are taken as stored, since astropy refuses to print some that it can read.
        cards = re.sub(rb"[^ -~]", b" ", file.read(place["datLoc"] - place["hdrLoc"])).decode()
        if isinstance(image, fits.CompImageHDU):
            cards = header.tostring()
        file.seek(place["datLoc"] + place["datSpan"])
        native = {"header": cards, "before": before, "after": file.read(), "others": others}
        no_data = _no_data(header, samples)
        # A cube of three planes has been developed, whatever its header still says.
        mosaic = _mosaic(header) if stack != [3] else ""
        row_order = {order.value: order for order in RowOrder}.get(str(header.get("ROWORDER")).strip().upper())
        notices = []
        if others:
            rest = counted(others, "other part stays as it is", "other parts stay as they are")
            notices.append(f"only the first image ({image.name}) is read; {rest}")
        if header["BITPIX"] > 0 and samples.dtype.kind == "f":
            notices.append(Remark("integers with BSCALE, BZERO or BLANK are read as floats, in physical units"))
    return Picture.from_samples(
        samples.reshape(-1, rows, columns, 1),
        tuple(notices),
        format=name,
        axes="Q" * len(stack) + "YX",
        stack=tuple(stack),
        no_data=no_data,
        mosaic=mosaic,
        row_order=row_order,
        native=native,
        native_name="the FITS header",
    )


def _offset(dtype: np.dtype[Any]) -> int:
    """Return BZERO: FITS has only unsigned bytes and signed wider integers."""
    if dtype.itemsize == 1:
        return -128 * (dtype.kind == "i")
    return (1 << 8 * dtype.itemsize - 1) * (dtype.kind == "u")


def _move(header: Any, x: int, y: int) -> None:
    """Make every system of coordinates count from the crop's first pixel."""
    for axis, shift in ((1, x), (2, y)):
        systems = {
            found[1] for card in header if (found := re.fullmatch(rf"(?:CRPIX|CTYPE|CRVAL){axis}([A-Z]?)", card))
        }
        steps = {f"CRPIX{axis}{system}": -shift for system in sorted(systems)}
        steps |= {f"LTV{axis}": -shift} if any(card.startswith(("LTV", "LTM")) for card in header) else {}
        steps |= {f"CNPIX{axis}": shift} if f"CNPIX{axis}" in header else {}
        for card, step in steps.items():
            header[card] = float(header.get(card, 0)) + step if card[:2] != "CN" else header[card] + step
        if _mosaic(header) and shift:
            card = "XY"[axis - 1] + "BAYROFF"
            header[card] = (int(header.get(card, 0)) + shift) % (2 if len(_mosaic(header)) == 4 else 6)
    for card in _unmovable(header):
        header.remove(card, ignore_missing=True, remove_all=True)


def _unmovable(header: Any) -> list[str]:
    return [card for card in header if card in _SECTIONS or _TABLES.fullmatch(card)]


def _header(source: Conversion) -> Any:
    metadata = source.metadata
    header = fits.Header.fromstring(metadata.native.get("header", ""))
    for card in _STALE_CARDS if source.scale == 1 else (*_STALE_CARDS, "BUNIT"):
        header.remove(card, ignore_missing=True, remove_all=True)
    if metadata.format not in _NOT_TOP_DOWN:
        header["ROWORDER"] = RowOrder.TOP_DOWN.value
    if metadata.is_cropped:
        _move(header, *metadata.origin)
    if metadata.no_data and source.dtype.kind != "f":
        header["BLANK"] = int(source.no_data) - _offset(source.dtype)
    for line in textwrap.wrap(metadata.provenance, _HISTORY_WIDTH):
        header.add_history(line)
    planes, rows, columns, _ = source.shape
    stack = metadata.stack
    if math.prod(stack) != planes:
        stack = (planes,) if planes > 1 else ()
    placeholder = np.broadcast_to(source.dtype.type(0), (*stack, rows, columns))
    unit = (fits.ImageHDU if metadata.native.get("before") else fits.PrimaryHDU)(placeholder, header)
    if "EXTEND" in header and not metadata.native.get("before"):
        unit.header.set("EXTEND", header["EXTEND"], after=f"NAXIS{placeholder.ndim}")
    return unit.header


def write(source: Conversion, path: Path, name: str) -> list[str]:
    metadata, native = source.metadata, source.metadata.native
    with warnings.catch_warnings(action="ignore"), path.open("wb") as file:
        file.write(native.get("before", b""))
        file.write(_header(source).tostring().encode("ascii", "replace"))
        for band in source.bands():
            stored = band.astype(source.dtype.newbyteorder(">"), order="C").view(np.uint8)
            if _offset(source.dtype):  # which flips the top bit
                stored[..., 0] ^= 0x80
            file.write(stored.data)
        file.write(bytes(-file.tell() % _BLOCK))
        file.write(native.get("after", b""))
        stale = _unmovable(fits.Header.fromstring(native.get("header", ""))) if metadata.is_cropped else []
    notices = [f"left out, as they do not fit the crop: the cards {', '.join(stale)}"] if stale else []
    if metadata.is_cropped and native.get("others"):
        notices.append("the file's other parts, such as masks or errors, are not cropped")
    if metadata.no_data and source.dtype.kind == "f" and not math.isnan(source.no_data):
        notices.append(f"left out, as FITS has no place for it in floats: that {source.no_data:g} means no data")
    return notices
