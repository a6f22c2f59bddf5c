"""The table of formats: how each is recognised, what it can hold, and which module handles it."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture
from tvcli.files.reading import read_bytes


class Codec(Protocol):
    """The functions of a format's module. `write` returns notices."""

    def probe(self, path: Path, name: str) -> Header: ...
    def read(self, path: Path, name: str) -> Picture: ...
    def write(self, source: Conversion, path: Path, name: str) -> list[str]: ...


@dataclass(frozen=True)
class Format:
    """`types` are the sample types that it is written in, if any. An optional library that it `needs` is in `extra`."""

    name: str
    module: str
    signature: bytes
    suffixes: str
    types: str = ""
    holds: str = ""
    largest_side: int = 2**31 - 1
    needs: str = ""
    extra: str = ""

    def can_hold(self, feature: str) -> bool:
        return feature in self.holds.split()

    def codec(self) -> Codec:
        """Import the format's module, and with it only the libraries that this format needs."""
        try:
            return cast(Codec, import_module(f"tvcli.files.images.codecs.{self.module}"))
        except ModuleNotFoundError as error:
            if not (self.needs and (error.name or "").startswith(self.needs)):
                raise
            remedy = f"install it with: pip install 'tvrestore[{self.extra}]'"
            raise InputError(f"{self.name} files need {self.needs}; {remedy}") from None


_START = 132
_WIDE = "uint8 uint16 uint32 uint64 int8 int16 int32 int64 float32 float64"
_TAGS = "profile exif xmp"

FORMATS = (
    Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", ".png", "uint8 uint16", f"colour alpha resolution {_TAGS}"),
    Format(
        "TIFF",
        "tiff",
        rb"II[*+]\0|MM\0[*+]",
        ".tif .tiff .btf .tf8 .ome.tif .ome.tiff .ome.btf",
        f"{_WIDE} float16",
        f"colour alpha stack white imaging resolution {_TAGS}",
    ),
    Format("JPEG", "pillow", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", "uint8", f"colour resolution {_TAGS}", 65500),
    Format("WebP", "pillow", rb"RIFF....WEBP", ".webp", "uint8", f"colour alpha {_TAGS}", 16383),
    Format("BMP", "pillow", rb"BM.{13}\0\0\0", ".bmp", "uint8", "colour resolution"),
    Format("GIF", "pillow", rb"GIF8[79]a", ".gif"),
    Format("PGM", "netpbm", rb"P[25][\s#]", ".pgm", "uint8 uint16", "white"),
    Format("PPM", "netpbm", rb"P[36][\s#]", ".ppm .pnm", "uint8 uint16", "colour white"),
    Format("PBM", "netpbm", rb"P[14][\s#]", ".pbm"),
    Format("PFM", "netpbm", rb"P[Ff]\s", ".pfm", "float32", "colour"),
    Format("FITS", "fits", rb"SIMPLE  =", ".fits .fit .fts", _WIDE, "stack", needs="astropy", extra="fits"),
    Format("NumPy", "npy", rb"\x93NUMPY", ".npy", f"{_WIDE} float16", "colour alpha stack"),
)
BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes.split()}

ANIMATION_REFUSAL = "is an animation, which is not supported; export its frames as files or a TIFF stack"
RAW_REFUSAL = "is a camera raw file, which is not supported; develop it to a 16-bit TIFF first"
_RAW_SIGNATURE = rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx|FOVb|\0MRM|II....HEAPCCDR"
_UNSUPPORTED = {
    "an AVIF image": rb"....ftypavi[fs]",
    "a HEIF image": rb"....ftyp(hei|hev|mif1|msf1)",
    "a video": rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
    "a JPEG XL image": rb"\xff\x0a|....JXL ",
    "a JPEG 2000 image": rb"....jP  |\xff\x4f\xff\x51",
    "a Photoshop document": rb"8BPS",
    "an OpenEXR image": rb"v/1\x01",
    "a PAM image": rb"P7\s",
    "a DICOM file": rb".{128}DICM",
    "a PDF document": rb"%PDF",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d",
    "a compressed archive": rb"\x1f\x8b|PK\x03\x04",
}


def suffix_of(path: Path) -> str:
    """Return the suffix as it is spelt, with both parts of one such as `.fits.gz`."""
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in BY_SUFFIX else path.suffix


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path))


def is_image(path: Path) -> bool:
    """Say whether a file starts like an image that can be read."""
    start = read_bytes(path, _START)
    return any(re.match(entry.signature, start, re.DOTALL) for entry in FORMATS)


def detected(path: Path) -> Format:
    """Tell a file's format from its first bytes."""
    start = read_bytes(path, _START)
    if re.match(_RAW_SIGNATURE, start, re.DOTALL):
        raise InputError(f"{path} {RAW_REFUSAL}")
    for entry in FORMATS:
        if re.match(entry.signature, start, re.DOTALL):
            return entry
    for kind, signature in _UNSUPPORTED.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {kind}, which is not read as an image; export it as PNG or TIFF")
    raise InputError(f"{path} is not an image in a known format; give one of {', '.join(f.name for f in FORMATS)}")
