"""FITS, through astropy. The first image is restored; the rest of the file is carried over byte for byte."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture, bands

_BLOCK = 2880
_STALE_CARDS = ("BSCALE", "BZERO", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


@contextmanager
def _first_image(path: Path) -> Iterator[tuple[Any, Any]]:
    """Yield the file's units, and the first that is an image."""
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, fits.open(file, memmap=False) as units:
        image = next((unit for unit in units if unit.is_image and len(unit.shape) >= 2), None)
        if image is None:
            raise InputError(f"{path} holds no image, only tables or spectra; give a FITS file with a 2-D image")
        yield units, image


def probe(path: Path, name: str) -> Header:
    with _first_image(path) as (_, image):
        *stack, rows, columns = image.shape
        itemsize = abs(image.header["BITPIX"]) // 8
        unsigned = (image.header.get("BSCALE", 1), image.header.get("BZERO", 0)) == (1, 2 ** (8 * itemsize - 1))
        scaled = image.header.get("BSCALE", 1) != 1 or image.header.get("BZERO", 0) not in (0, -128)
        if (scaled or "BLANK" in image.header) and not unsigned and image.header["BITPIX"] > 0:
            itemsize = 4 if itemsize <= 2 else 8
        return Header.of(math.prod(stack), rows, columns, 1, itemsize)


def read(path: Path, name: str) -> Picture:
    with _first_image(path) as (units, image), path.open("rb") as file:
        header, place = image.header, image.fileinfo()
        *stack, rows, columns = image.shape
        samples = np.empty(image.shape, image.section[(*[0] * len(stack), slice(1))].dtype.newbyteorder("="))
        for plane in np.ndindex(*stack):
            for band in bands(rows, columns):
                samples[(*plane, band)] = image.section[(*plane, band)]
        before = file.read(place["hdrLoc"])
        # The cards are taken as stored, since astropy refuses to print some that it can read.
        cards = re.sub(rb"[^ -~]", b" ", file.read(place["datLoc"] - place["hdrLoc"])).decode()
        if isinstance(image, fits.CompImageHDU):
            cards = header.tostring()
        file.seek(place["datLoc"] + place["datSpan"])
        native = {"header": cards, "before": before, "after": file.read()}
        others = sum(unit is not image and unit.size > 0 for unit in units)
        notices = []
        if others:
            notices.append(f"only the first image ({image.name}) is read; {others} other parts stay as they are")
        if header["BITPIX"] > 0 and samples.dtype.kind == "f":
            notices.append("integers with BSCALE, BZERO or BLANK are read as floats, in physical units")
    return Picture.from_samples(
        samples.reshape(-1, rows, columns, 1),
        tuple(notices),
        format=name,
        axes="Q" * len(stack) + "YX",
        stack=tuple(stack),
        native=native,
        native_name="the FITS header",
    )


def _header(source: Conversion) -> Any:
    metadata = source.metadata
    header = fits.Header.fromstring(metadata.native.get("header", ""))
    stale = [*_STALE_CARDS]
    if source.dtype.kind == "f" or source.dtype != metadata.dtype:
        stale.append("BLANK")
    if source.scale != 1:
        stale.append("BUNIT")
    for card in stale:
        header.remove(card, ignore_missing=True, remove_all=True)
    for axis, shift in enumerate(metadata.origin, 1):
        for card in header[f"CRPIX{axis}*"] if shift else ():
            header[card] -= shift
    planes, rows, columns, _ = source.shape
    stack = metadata.stack if math.prod(metadata.stack) == planes else (planes,) * (planes > 1)
    placeholder = np.broadcast_to(source.dtype.type(0), (*stack, rows, columns))
    unit = (fits.ImageHDU if metadata.native.get("before") else fits.PrimaryHDU)(placeholder, header)
    if "EXTEND" in header and not metadata.native.get("before"):
        unit.header.set("EXTEND", header["EXTEND"], after=f"NAXIS{placeholder.ndim}")
    return unit.header


def write(source: Conversion, path: Path, name: str) -> list[str]:
    native, size = source.metadata.native, source.dtype.itemsize
    # FITS has only unsigned bytes and signed wider integers; the others are offset by BZERO, which flips the top bit.
    offset = source.dtype.kind == ("i" if size == 1 else "u")
    with warnings.catch_warnings(action="ignore"), path.open("wb") as file:
        file.write(native.get("before", b""))
        file.write(_header(source).tostring().encode("ascii", "replace"))
        for band in source.bands():
            stored = band.astype(source.dtype.newbyteorder(">"), order="C").view(np.uint8)
            if offset:
                stored[..., 0] ^= 0x80
            file.write(stored.data)
        file.write(bytes(-file.tell() % _BLOCK))
        file.write(native.get("after", b""))
    return []
