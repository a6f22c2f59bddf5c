"""The table of formats: how each is recognised, what it can hold, and which module handles it."""

import os
import re
import zlib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from tvcli.errors import InputError, missing_extra
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Header, Picture
from tvcli.files.reading import read_bytes
from tvcli.files.stores import is_one_image


class Codec(Protocol):
    """The functions of a format's module. `series` is passed if the format holds them. `write` returns notices."""

    def probe(self, path: Path, name: str, *series: Any) -> Header: ...
    def read(self, path: Path, name: str, *series: Any) -> Picture: ...
    def write(self, source: Conversion, path: Path, name: str) -> list[str]: ...


class LazyCodec(Protocol):
    """What a format that holds `windows` has besides."""

    def opened(self, path: Path, name: str, *series: Any) -> Opened: ...


@dataclass(frozen=True)
class Format:
    """`types` are the sample types that it is written in; without any, outputs are by default named `instead`.

    An optional library that it `needs` is in `extra`.
    """

    name: str
    module: str
    signature: bytes
    suffixes: str
    types: str = ""
    holds: str = ""
    largest_side: int = 2**31 - 1
    needs: str = ""
    extra: str = ""
    instead: str = ".tif"

    def can_hold(self, feature: str) -> bool:
        return feature in self.holds.split()

    def codec(self) -> Codec:
        """Import the format's module, and with it only the libraries that this format needs."""
        try:
            return cast(Codec, import_module(f"tvcli.files.images.codecs.{self.module}"))
        except ModuleNotFoundError as error:
            if not (self.needs and (error.name or "").startswith(self.needs)):
                raise
            raise missing_extra(f"the format {self.name}", self.extra) from None


class RawInsideError(InputError):
    """A TIFF file turns out to be a camera's raw file."""


_START = 348
# The attributes of an HDF5 file's root lie within so many bytes.
_HDF5_ROOT = 1 << 13
_WIDE = "uint8 uint16 uint32 uint64 int8 int16 int32 int64 float32 float64"
_TAGS = "profile exif xmp"

_BRAND = rb"....ftyp(.{4}){0,12}"

RAW = Format(
    "camera raw",
    "photo.raw",
    rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx|FOVb|\0MRM|II....HEAPCCDR",
    ".dng .cr2 .cr3 .crw .nef .nrw .arw .srf .sr2 .raf .orf .rw2 .rwl .pef .srw .x3f .3fr .fff .iiq .erf .mef .mos "
    ".mrw .dcr .kdc",
    needs="rawpy",
    extra="raw",
)
DICOM = Format("DICOM", "science.dicom", rb".{128}DICM", ".dcm .dicom .ima", needs="pydicom", extra="dicom")
# It is a folder, which no signature fits.
OME_ZARR = Format(
    "OME-Zarr",
    "science.ome_zarr",
    rb"(?!)",
    ".ome.zarr .zarr",
    f"{_WIDE} float16",
    "colour stack series voxel interval channels windows provenance",
    needs="zarr",
    extra="zarr",
)
IMARIS = Format(
    "Imaris",
    "science.imaris",
    rb"(?!)",
    ".ims",
    holds="windows series",
    needs="h5py",
    extra="hdf5",
    instead=".ome.zarr",
)
# The first whose signature fits is taken. A DICOM file may start like a TIFF file, and an old ND2 like JPEG 2000.
FORMATS = (
    DICOM,
    RAW,
    Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", ".png", "uint8 uint16", f"colour alpha resolution provenance {_TAGS}"),
    Format(
        "TIFF",
        "tiff",
        rb"II[*+]\0|MM\0[*+]",
        ".tif .tiff .btf .tf8 .ome.tif .ome.tiff .ome.btf",
        f"{_WIDE} float16",
        f"colour alpha stack white voxel interval optics no_data masked glow series resolution provenance {_TAGS}",
    ),
    Format(
        "JPEG",
        "pillow",
        rb"\xff\xd8\xff",
        ".jpg .jpeg .jpe .jfif",
        "uint8",
        f"colour resolution quality {_TAGS}",
        65500,
    ),
    Format("WebP", "pillow", rb"RIFF....WEBP", ".webp", "uint8", f"colour alpha quality {_TAGS}", 16383),
    Format("BMP", "pillow", rb"BM.{13}\0\0\0", ".bmp", "uint8", "colour resolution"),
    Format("GIF", "pillow", rb"GIF8[79]a", ".gif", instead=".png"),
    Format("PGM", "netpbm", rb"P[25][\s#]", ".pgm", "uint8 uint16", "white"),
    Format("PPM", "netpbm", rb"P[36][\s#]", ".ppm .pnm", "uint8 uint16", "colour white"),
    Format("PBM", "netpbm", rb"P[14][\s#]", ".pbm", instead=".png"),
    Format("PFM", "netpbm", rb"P[Ff]\s", ".pfm", "float32", "colour"),
    Format(
        "FITS",
        "science.fits",
        rb"SIMPLE  =",
        ".fits .fit .fts .fits.fz .fit.fz .fts.fz .fz .fits.gz .fit.gz .fts.gz",
        _WIDE,
        "stack no_data gzip",
        needs="astropy",
        extra="fits",
    ),
    Format("NumPy", "npy", rb"\x93NUMPY", ".npy", f"{_WIDE} float16", "colour alpha stack"),
    Format(
        "AVIF",
        "photo.avif",
        _BRAND + rb"avi[fs]",
        ".avif",
        "uint8 uint16",
        f"colour alpha white quality {_TAGS}",
        16384,
    ),
    Format(
        "HEIC",
        "photo.heic",
        _BRAND + rb"(he[iv][cxms]|mif1|msf1)",
        ".heic .heif .hif",
        holds="series",
        needs="pi_heif",
        extra="heic",
        instead=".png",
    ),
    Format("JPEG XL", "photo.jxl", rb"\xff\x0a|....JXL ", ".jxl", "uint8 uint16 float32", f"colour alpha glow {_TAGS}"),
    Format("ND2", "science.nd2", rb"\xda\xce\xbe\x0a", ".nd2", holds="series", needs="nd2", extra="microscopy"),
    Format("JPEG 2000", "photo.jpeg2000", rb"....jP  |\xff\x4f\xff\x51", ".jp2 .j2k .j2c .jpc .jpf .jpx .jph"),
    Format("CZI", "science.czi", rb"ZISRAWFILE", ".czi", holds="series", needs="czifile", extra="microscopy"),
    Format("LIF", "science.lif", rb"p\0\0\0....\*", ".lif", holds="series", needs="liffile", extra="microscopy"),
    Format(
        "MRC",
        "science.mrc",
        rb".{208}MAP[ \0]",
        ".mrc .mrcs .map .rec .st .ali .ccp4 .mrc.gz .map.gz",
        "uint8 int8 int16 uint16 float16 float32",
        "stack voxel gzip",
        needs="mrcfile",
        extra="microscopy",
    ),
    Format(
        "NIfTI",
        "science.nifti",
        rb".{344}n\+1\0|....n\+2\0",
        ".nii .nii.gz",
        _WIDE,
        "stack voxel directions interval gzip",
        needs="nibabel",
        extra="nifti",
    ),
    OME_ZARR,
    IMARIS,
)
BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes.split()}
# Outputs are not compressed this way, except NIfTI's.
WRITTEN_SUFFIXES = frozenset(
    suffix
    for suffix, entry in BY_SUFFIX.items()
    if entry.types and (not suffix.endswith((".gz", ".fz")) or entry.name == "NIfTI")
)
# The formats whose files may lack their signature, or have another's, and are then known by name.
_BY_NAME = {"camera raw": ("TIFF", None), "ND2": ("JPEG 2000",), "DICOM": (None,), "MRC": (None,)}

ANIMATION_REFUSAL = "is an animation, which is not supported; export its frames as files or a TIFF stack"
_UNSUPPORTED = {
    "a video": rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3",
    "a Photoshop document": rb"8BPS",
    "an OpenEXR image": rb"v/1\x01",
    "a PAM image": rb"P7\s",
    "a PDF document": rb"%PDF",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d",
    "a compressed archive": rb"\x1f\x8b|PK\x03\x04",
}


def suffix_of(path: Path) -> str:
    """Return the suffix as it is spelt, with both parts of one such as `.fits.gz`."""
    both = "".join(path.suffixes[-2:])
    if re.fullmatch(r"\.\d+\.\d+", both):  # the end of an identifier, which scanners use as a name
        return ""
    return both if both.lower() in BY_SUFFIX else path.suffix


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path))


def _by_signature(path: Path) -> Format | None:
    if os.path.isdir(path) and is_one_image(path):
        return OME_ZARR
    start = read_bytes(path, _START)
    if start.startswith(b"\x89HDF") and (path.suffix.lower() == ".ims" or b"Imaris" in read_bytes(path, _HDF5_ROOT)):
        return IMARIS
    if is_packed := start.startswith(b"\x1f\x8b"):
        try:
            start = zlib.decompressobj(31).decompress(read_bytes(path, 1 << 16), _START)
        except zlib.error:
            return None
    candidates = (entry for entry in FORMATS if entry.can_hold("gzip") or not is_packed)
    return next((entry for entry in candidates if re.match(entry.signature, start, re.DOTALL)), None)


def is_image(path: Path) -> bool:
    """Say whether a file starts like an image that can be read."""
    return _by_signature(path) is not None


def detected(path: Path) -> Format:
    """Tell a file's format from its first bytes."""
    found, named = _by_signature(path), BY_SUFFIX.get(suffix_of(path).lower())
    if named and (found.name if found else None) in _BY_NAME.get(named.name, ()):
        return named
    if found:
        return found
    for kind, signature in _UNSUPPORTED.items():
        if re.match(signature, read_bytes(path, _START), re.DOTALL):
            raise InputError(f"{path} is {kind}, which is not read as an image; export it as PNG or TIFF")
    if named:
        raise InputError(
            f"{path} is not an image in a known format, or is a damaged {named.name} file; export it again"
        )
    raise InputError(f"{path} is not an image in a known format; give one of {', '.join(f.name for f in FORMATS)}")
