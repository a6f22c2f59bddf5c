"""An image in memory, with everything needed to write it back as it came."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import Declared, RowOrder, are_mirrored
from tvcli.core.jpeg import Quantisation
from tvcli.core.stack import Imaging, Stack, Vector, Voxel
from tvcli.core.transfer import Encoding
from tvcli.core.units import white_of
from tvcli.errors import InputError, Remark
from tvcli.files.images.exposure import exposure_in
from tvcli.files.images.profiles import hdr_curve, is_linear

_BAND_SAMPLES = 1 << 19
AXES_HINT = "; --axes can say otherwise"
"""Ends each notice about axes that were guessed."""


class Converted(str):
    """A reader's notice that the picture lacks something of its file. It is true of every output but a copy."""


class Header(NamedTuple):
    """What a file will decode to: upright (planes, rows, columns, channels), and its bytes with alpha."""

    shape: tuple[int, int, int, int]
    decoded_bytes: int

    @classmethod
    def of(cls, planes: int, rows: int, columns: int, samples: int, itemsize: int, orientation: int = 1) -> "Header":
        """Describe stored planes of 1 to 4 samples, where the second of 2 and the fourth of 4 are alpha."""
        size = (columns, rows) if 5 <= orientation <= 8 else (rows, columns)
        return cls((planes, *size, 3 if samples >= 3 else 1), planes * rows * columns * samples * itemsize)


class Resolution(NamedTuple):
    """Pixels per unit, across and down. Without a unit the two give the pixels' shape, or use ImageJ's unit."""

    x: float
    y: float
    units_per_inch: float | None = 1.0


@dataclass(frozen=True)
class Metadata:
    """What a file holds besides its pixels."""

    dtype: np.dtype[Any]
    """The source's sample type, to which results are rounded."""
    format: str = ""
    lossy: bool = False
    white: float | None = None
    """The white level, if it is not the type's own: 4095 for 12 bits. `--depth` scales by it."""
    profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    resolution: Resolution | None = None
    axes: str = ""
    """The stored order of axes, where the format has a choice: Y rows, X columns, S samples, others planes."""
    stack: tuple[int, ...] = ()
    """The lengths of the axes that were merged into planes."""
    origin: tuple[int, int] = (0, 0)
    """The (x, y) of the first pixel in the source, after cropping."""
    is_cropped: bool = False
    imaging: Imaging = Imaging()
    row_order: RowOrder | None = None
    linear: bool = False
    """The samples are known to be in proportion to light, as a sensor's are."""
    no_data: tuple[float, float] | None = None
    """The lowest and highest value that stand for no measurement; NaN for NaN."""
    mosaic: str = ""
    """The colours of the sensor's filters, such as RGGB, if the samples still lie under them."""
    premultiplied: bool = False
    glows: bool = False
    """Transparent pixels add light, so the colours stay multiplied by their alpha in memory too."""
    native: Mapping[str, Any] = field(default_factory=dict)
    """What only the source's format can hold."""
    native_name: str = ""
    """What to call `native` in a notice when it is lost; empty if it does not matter."""
    provenance: str = ""
    """A line of ASCII on how the pixels were made, which is added to what the file says."""
    quality: int | None = None
    """From 1 to 100, for a format that can be lossy. Without it, only JPEG is."""
    most_bytes: float = math.inf
    """The size that a JPEG with no `quality` is kept under."""
    dropped: tuple[str, ...] = ()
    """The names of the source's parts that no output gets."""

    @property
    def corner(self) -> Vector | None:
        """The µm from the origin of a stage or a scanner to the first voxel, after any crop, along the image's axes."""
        placement, voxel = self.imaging.placement, self.imaging.voxel
        if placement is None or voxel is None:
            return None
        x, y, z = np.linalg.lstsq(np.transpose(placement.directions or np.eye(3)), placement.corner)[0].tolist()
        left, top = self.origin
        return round(x + left * voxel.x, 9), round(y + top * voxel.y, 9), round(z, 9)


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright `pixels` of shape (planes, rows, columns, 1 or 3), in the file's own type and units.

    `alpha` is (planes, rows, columns), straight, in the source's type. To write a result, replace `pixels`
    with an array of the same type, or with floats in the same units. `masked` is (rows, columns), True where the file
    says that no plane has data. For `jpeg` and `unclipping`, see `Declared`.
    """

    pixels: Array
    alpha: Array | None
    metadata: Metadata
    notices: tuple[str, ...] = ()
    masked: Mask | None = None
    jpeg: Quantisation | None = None
    unclipping: Array | None = None

    @property
    def white(self) -> float:
        """The value of white: the declared level, else the largest value of an integer type, else 1."""
        return self.metadata.white or white_of(self.metadata.dtype)

    @property
    def encoding(self) -> Encoding:
        """What the file declares about its transfer curve."""
        if is_linear(self.metadata.profile):
            return Encoding.LINEAR_PHOTOGRAPH
        if self.metadata.linear:
            return Encoding.LINEAR
        return Encoding.HDR if hdr_curve(self.metadata.profile) else Encoding.UNDECLARED

    @property
    def declared(self) -> Declared:
        """All that the file says about its samples and that a restoration can use."""
        return Declared(
            self.encoding, self.jpeg, self.unclipping, self.metadata.row_order, exposure_in(self.metadata.exif)
        )

    def plane(self, index: int) -> "Picture":
        """Return one plane as a picture of its own."""
        if len(self.pixels) == 1:
            return self
        pixels, alpha = (None if each is None else each[index : index + 1] for each in (self.pixels, self.alpha))
        assert pixels is not None
        axes = "YX" if pixels.shape[-1] == 1 and alpha is None else "YXS"
        return replace(self, pixels=pixels, alpha=alpha, metadata=replace(self.metadata, axes=axes, stack=()))

    def void(self) -> Mask | None:
        """Return (planes, rows, columns), True where a pixel holds no measurement, or None if all do."""
        void = None if self.masked is None else np.broadcast_to(self.masked, self.pixels.shape[:3])
        if self.metadata.no_data:
            with np.errstate(over="ignore"):
                low, high = np.array(
                    self.metadata.no_data, self.pixels.dtype if self.pixels.dtype.kind == "f" else float
                )
            marks = np.isnan(self.pixels) if np.isnan(low) else (self.pixels >= low) & (self.pixels <= high)
            void = np.asarray(marks.all(-1) if void is None else marks.all(-1) | void)
        return void if void is not None and void.any() else None

    @property
    def stack(self) -> Stack:
        """What the planes stand for."""
        metadata = self.metadata
        names = [axis for axis in metadata.axes if axis not in "YX"]
        if len(names) > len(metadata.stack):  # the samples of a pixel are no planes
            names = [axis for axis in names if axis != "S"]
        if len(names) != len(metadata.stack) or math.prod(metadata.stack) != len(self.pixels):
            return Stack("Q", (len(self.pixels),), metadata.imaging)
        return Stack("".join(names), metadata.stack, metadata.imaging)

    @classmethod
    def from_samples(cls, samples: Array, notices: tuple[str, ...] = (), **metadata: Any) -> "Picture":
        """Wrap (planes, rows, columns, 1 to 4 samples), alpha last. Keywords are fields of `Metadata`."""
        if samples.dtype.kind == "b":
            samples = samples * np.uint8(255)
        samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
        pixels, alpha = (samples[..., :-1], samples[..., -1]) if samples.shape[-1] in (2, 4) else (samples, None)
        metadata["linear"] = metadata.get("linear") or is_linear(metadata.get("profile"))
        return cls(pixels, alpha, Metadata(samples.dtype, **metadata), notices)

    @classmethod
    def from_array(cls, array: Array) -> "Picture":
        """Wrap (rows, columns), (rows, columns, channels) or (planes, rows, columns, channels), with no copy.

        The last of 2 or 4 channels is alpha. More than 4 channels become planes.
        """
        if array.ndim not in (2, 3, 4) or array.size == 0 or array.dtype.kind not in "biuf":
            raise InputError(
                f"the array is {array.dtype} of shape {array.shape}; give real numbers as (rows, columns[, channels])"
            )
        if array.ndim > 2 and array.shape[-1] == 1:
            array, axes = array[..., 0], "QYX"[4 - array.ndim :]
        else:
            axes = {2: "YX", 3: "YXS", 4: "QYXS"}[array.ndim]
        samples, stack = as_planes(array, axes, colour="S" in axes and array.shape[-1] <= 4)
        return cls.from_samples(samples, axes=axes, stack=stack)

    def to_array(self) -> Array:
        """Return (rows, columns) or (rows, columns, channels), alpha last; a stack keeps all four axes."""
        samples = self.pixels if self.alpha is None else np.concatenate([self.pixels, self.alpha[..., None]], -1)
        if len(samples) == 1:
            samples = samples[0, ..., 0] if samples.shape[-1] == 1 else samples[0]
        return np.ascontiguousarray(samples)

    @property
    def stored_layout(self) -> tuple[str, tuple[int, ...]]:
        """The names and the lengths of the axes, in the order of the file."""
        *planes, channels = self.pixels.shape
        stored, axes = as_stored(np.broadcast_to(0, (*planes, channels + (self.alpha is not None))), self.metadata)
        return axes, stored.shape

    def with_axes(self, axes: str) -> "Picture":
        """Return the picture with a new name for each stored axis; those of length 1 may all be left out."""
        own, shape = self.stored_layout
        notices = tuple(notice for notice in self.notices if not notice.endswith(AXES_HINT))
        if axes == own:
            return replace(self, notices=notices)
        lengths = shape if len(axes) == len(shape) else tuple(length for length in shape if length > 1)
        if len(axes) != len(lengths):
            raise InputError(
                f"--axes {axes} names {len(axes)} axes, and the image has {len(shape)}, of lengths "
                f"{' x '.join(map(str, shape))} (read as {own}); give one letter for each"
            )
        colours = lengths[axes.index("S")] if "S" in axes else 1
        if colours > 4:
            raise InputError(f"--axes {axes} gives S {colours} colours, and 4 is the most; name separate channels C")
        samples = self.pixels if self.alpha is None else np.concatenate([self.pixels, self.alpha[..., None]], -1)
        samples, stack = as_planes(as_stored(samples, self.metadata)[0].reshape(lengths), axes, colours > 1)
        imaging = self.metadata.imaging
        if len(imaging.channels) != (lengths[axes.index("C")] if "C" in axes else 1):
            imaging = replace(imaging, channels=())
        stored = own if len(axes) == len(own) else [axis for axis, n in zip(own, shape, strict=True) if n > 1]
        if any(old != new and old in "ZYX" for old, new in zip(stored, axes, strict=True)):
            imaging = replace(imaging, placement=None)
        named = Picture.from_samples(samples)
        premultiplied = self.metadata.premultiplied and named.alpha is not None
        metadata = replace(self.metadata, axes=axes, stack=stack, imaging=imaging, premultiplied=premultiplied)
        masked = self.masked if named.pixels.shape[1:3] == self.pixels.shape[1:3] else None
        return Picture(named.pixels, named.alpha, metadata, notices, masked)

    def with_voxel(self, sides: tuple[float, ...]) -> "Picture":
        """Return the picture with a voxel of (XY,) or (XY, Z) µm. Without Z, the file's own is kept."""
        imaging = self.metadata.imaging
        if imaging.rows_are_depth and imaging.voxel:
            voxel = Voxel(sides[0], sides[1] if sides[1:] else imaging.voxel.y, imaging.voxel.z and sides[0])
        else:
            voxel = Voxel(sides[0], sides[0], sides[1] if sides[1:] else imaging.voxel.z if imaging.voxel else None)
        resolution = self.metadata.resolution and Resolution(1e4 / voxel.x, 1e4 / voxel.y, 2.54)
        metadata = replace(self.metadata, imaging=replace(imaging, voxel=voxel), resolution=resolution)
        return replace(self, metadata=metadata)

    def in_order(self, order: RowOrder | None) -> "Picture":
        """Return a mask or a reference with its rows as in an image of this order."""
        if not are_mirrored(self.metadata.row_order, order):
            return self
        return replace(self, pixels=self.pixels[:, ::-1], metadata=replace(self.metadata, row_order=order))

    def cropped(self, x: int, y: int, width: int, height: int) -> "Picture":
        """Return a copy of the region whose top left pixel is in column `x` and row `y`."""
        _, rows, columns, _ = self.pixels.shape
        check_region((x, y, width, height), (rows, columns))
        region = np.s_[:, y : y + height, x : x + width]
        declared = self.declared.within(region[1:])
        left, top = self.metadata.origin
        is_cropped = self.metadata.is_cropped or (width, height) != (columns, rows)
        return replace(
            self,
            pixels=self.pixels[region].copy(),
            alpha=None if self.alpha is None else self.alpha[region].copy(),
            masked=None if self.masked is None else self.masked[region[1:]].copy(),
            jpeg=declared.jpeg,
            unclipping=declared.unclipping,
            metadata=replace(self.metadata, origin=(left + x, top + y), is_cropped=is_cropped),
        )


def check_region(region: tuple[int, ...], size: tuple[int, ...]) -> None:
    """Refuse a crop, X, Y, W and H, that leaves an image of these rows and columns."""
    (x, y, width, height), (rows, columns) = region, size
    if min(x, y) < 0 or min(width, height) < 1 or x + width > columns or y + height > rows:
        raise InputError(
            f"--crop {x},{y},{width},{height} is not inside the image, which is {columns} wide and {rows} high; "
            "give X,Y,W,H counted from the top left corner"
        )


def bands(rows: int, row_samples: int) -> Iterator[slice]:
    """Split rows into bands small enough that a temporary copy of one costs nothing."""
    step = max(1, _BAND_SAMPLES // row_samples)
    return (slice(top, min(top + step, rows)) for top in range(0, rows, step))


def as_bytes(array: Array) -> Iterator[bytes]:
    """Yield an array's bytes in C order. NumPy's own `tofile` does not notice a disk that fills near the end."""
    flat = np.ascontiguousarray(array).reshape(-1)
    return (flat[band].tobytes() for band in bands(len(flat), 1))


def widened(samples: Array, white: int) -> Array:
    """Stretch samples of under 8 bits so that their white is 255."""
    table = np.rint(np.arange(white + 1) * (255 / white)).astype(np.uint8)
    return np.asarray(table[samples.view(np.uint8)])


def filling_type(samples: Array, bits: int) -> tuple[Array, tuple[str, ...]]:
    """Stretch a photograph's samples to their type, since few viewers know another white. Return a notice too."""
    if bits == 8 * samples.itemsize:
        return samples, ()
    table = np.rint(np.linspace(0, white_of(samples.dtype), 2**bits)).astype(samples.dtype)
    notice = Remark(f"its {bits}-bit samples are widened to {8 * samples.itemsize} bits")
    return table.take(samples, mode="clip"), (notice,)


def white_for(samples: Array, bits: int) -> int | None:
    """Return the white of a count of bits, if that is less than the type has and the samples keep to it."""
    fits = samples.dtype.kind == "u" and 8 <= bits < 8 * samples.itemsize and samples.max() < 2**bits
    return 2**bits - 1 if fits else None


def straight(picture: Picture) -> Picture:
    """Divide premultiplied colours by their alpha, in place unless the type is too narrow for that."""
    if (alpha := picture.alpha) is None:
        return picture
    pixels, opaque = picture.pixels, white_of(alpha.dtype)
    if pixels.dtype.kind == "f" and (pixels[alpha == 0] > 0).any():
        return replace(picture, metadata=replace(picture.metadata, glows=True))
    metadata = replace(picture.metadata, premultiplied=True)
    if pixels.dtype.kind != "f" and (pixels.max(-1) > alpha).any(where=alpha > 0):
        pixels, metadata = pixels.astype(np.float32), replace(metadata, white=picture.white)
    planes, rows, columns, channels = pixels.shape
    for plane in range(planes):
        for band in bands(rows, columns * channels):
            cover = alpha[plane, band, :, None] / opaque
            divided = pixels[plane, band] / np.where(cover > 0, cover, 1)
            pixels[plane, band] = divided if pixels.dtype.kind == "f" else np.rint(divided)
    return replace(picture, pixels=pixels, metadata=metadata)


def _plane_order(axes: str, colour: bool) -> list[int]:
    last = [axes.index(axis) for axis in ("YXS" if colour else "YX")]
    return [index for index in range(len(axes)) if index not in last] + last


def as_planes(stored: Array, axes: str, colour: bool) -> tuple[Array, tuple[int, ...]]:
    """Return (planes, rows, columns, samples) and the lengths merged into planes. S is planes unless `colour`."""
    ordered = stored.transpose(_plane_order(axes, colour))
    if not colour:
        ordered = ordered[..., None]
    return ordered.reshape(-1, *ordered.shape[-3:]), ordered.shape[:-3]


def as_stored(samples: Array, metadata: Metadata) -> tuple[Array, str]:
    """Undo `as_planes`, and return the axes too. Planes that no longer fit the source's axes make a plain stack."""
    colour = samples.shape[-1] > 1
    axes, stack = metadata.axes, metadata.stack
    if math.prod(stack) != len(samples) or len(axes) != len(stack) + 2 + colour:
        stack = samples.shape[:1] if len(samples) > 1 else ()
        axes = "Q" * len(stack) + ("YXS" if colour else "YX")
    ordered = samples.reshape(*stack, *samples.shape[1 : 3 + colour])
    return ordered.transpose(np.argsort(_plane_order(axes, colour))), axes
