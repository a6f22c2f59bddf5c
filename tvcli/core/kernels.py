"""Blur kernels, and the tables of those with a formula: float64, with sum 1."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.declared import RowOrder
from tvcli.errors import InputError


@dataclass(frozen=True, eq=False)
class Kernel:
    """How a point of light is spread.

    Attributes:
        taps: The table, centred on index `size // 2` of each spatial axis.
        mixes_channels: Two axes come before the spatial ones, and entry (i, j) blurs channel j into channel i.
        spacing: The distance between taps along each spatial axis, in µm, where it is known.
        row_order: That of its file, where that states one.
    """

    taps: Array
    mixes_channels: bool = False
    spacing: tuple[float | None, ...] | None = None
    row_order: RowOrder | None = None

    @classmethod
    def of(cls, taps: Array) -> "Kernel":
        """Read a user's or a record's array, where a square matrix of tables stands for blur across channels."""
        return cls(taps, taps.shape[:-2] == taps.shape[:1] * 2)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of taps along each spatial axis."""
        return self.taps.shape[2 * self.mixes_channels :]

    @property
    def axes(self) -> tuple[int, ...]:
        """The spatial axes, of the taps and of an image alike."""
        return tuple(range(-len(self.shape), 0))

    @property
    def is_volume(self) -> bool:
        return len(self.shape) == 3

    @property
    def z_scale(self) -> float | None:
        """The distance between columns over that between slices, if both are known."""
        depth, *_, width = self.spacing if self.spacing and self.is_volume else (None, None)
        return width / depth if width and depth else None

    @property
    def is_identity(self) -> bool:
        """It does not blur."""
        return self.taps.size == 1

    @property
    def width(self) -> float:
        """The standard deviation of a plane's kernel in pixels, as a mean over directions."""
        variances = []
        for profile in (self.taps.sum(axis=0), self.taps.sum(axis=1)):
            places = np.arange(len(profile))
            variances.append(np.average((places - np.average(places, weights=profile)) ** 2, weights=profile))
        return math.sqrt(np.mean(variances))

    def taps_in(self, dimensions: int) -> Array:
        """Return the table of a blur within channels, with a first axis of length 1 if it has too few."""
        return self.taps.reshape((1, *self.shape)[-dimensions:])

    def sections(self) -> dict[str, Array]:
        """Return the 2-D tables that show it, by name. Those of a volume pass through its peak."""
        if self.mixes_channels:
            return {"XY": np.block([list(row) for row in self.taps])}
        if not self.is_volume:
            return {"XY": self.taps}
        z, y, _ = np.unravel_index(self.taps.argmax(), self.shape)
        return {"XY": self.taps[z], "XZ": self.taps[:, y]}

    def check_channels(self, channels: int) -> None:
        """Refuse an image with another number of channels than are mixed."""
        if self.mixes_channels and (mixed := len(self.taps)) != channels:
            raise InputError(
                f"the blur mixes {mixed} channels and the image has {channels}; give a --blur that suits the image"
            )


IDENTITY = Kernel(np.ones((1, 1)))
IDENTITY.taps.flags.writeable = False


def normalised(kernel: Array, name: str = "the kernel") -> Array:
    """Scale a kernel to sum 1, or refuse it with a message that starts with `name`."""
    if kernel.ndim not in (2, 3) or kernel.size == 0 or kernel.dtype.kind not in "biuf":
        raise InputError(f"{name} is {kernel.dtype} of shape {kernel.shape}; give a 2-D or 3-D table of real numbers")
    kernel = kernel.astype(np.float64)
    if not np.isfinite(kernel).all():
        raise InputError(f"{name} holds NaN or infinite values; replace them with numbers")
    if not kernel.any():
        raise InputError(f"{name} is all zero; give a kernel that is bright where the light falls")
    kernel /= np.abs(kernel).max()
    if abs(kernel.sum()) < 1e-6 * np.abs(kernel).sum():
        raise InputError(f"{name} sums to zero, as an edge filter does; give a blur kernel, whose sum is positive")
    kernel /= kernel.sum()
    return kernel


def _offsets(size: int) -> Array:
    return np.arange(size) - (size - 1) / 2


def gaussian(rows: int, columns: int, sigma: float) -> Array:
    """MATLAB's `fspecial('gaussian', [rows columns], sigma)`."""
    squared = _offsets(rows)[:, None] ** 2 + _offsets(columns) ** 2
    kernel = np.exp((squared.min() - squared) / (2 * sigma**2))
    kernel[kernel < np.finfo(float).eps] = 0
    return normalised(kernel)


def gaussian_size(sigma: float) -> int:
    """Return the odd width that holds three standard deviations each way."""
    return 2 * math.ceil(3 * sigma) + 1


def gaussian_3d(sigma_xy: float, sigma_z: float) -> Array:
    """A Gaussian in (slices, rows, columns), with its deviations in voxels."""
    sheet = gaussian(gaussian_size(sigma_xy), gaussian_size(sigma_xy), sigma_xy)
    return np.asarray(gaussian(gaussian_size(sigma_z), 1, sigma_z)[..., None] * sheet)


def moffat(fwhm: float, beta: float) -> Array:
    """(1 + r²/α²)^−β (Moffat 1969), as far as it has a ten-thousandth of its peak, and at most eight widths."""
    alpha = fwhm / 2 / math.sqrt(2 ** (1 / beta) - 1)
    offsets = _offsets(2 * math.ceil(min(alpha * math.sqrt(1e4 ** (1 / beta) - 1), 8 * fwhm)) + 1)
    return normalised((1 + (offsets[:, None] ** 2 + offsets**2) / alpha**2) ** -beta)


def average(rows: int, columns: int) -> Array:
    """MATLAB's `fspecial('average', [rows columns])`."""
    return np.full((rows, columns), 1 / (rows * columns))


def rational(size: int) -> Array:
    """1 / (1 + i² + j²), the third kernel of the C-SALSA paper."""
    return normalised(1 / (1 + _offsets(size)[:, None] ** 2 + _offsets(size) ** 2))


def disk(radius: float) -> Array:
    """MATLAB's `fspecial('disk', radius)`: the share of each pixel that the disk covers."""
    reach = math.ceil(radius - 0.5)
    edges = np.clip(np.arange(-reach - 0.5, reach + 1) / radius, -1, 1)
    x, y = np.abs(edges), np.abs(edges)[:, None]

    def under_arc(t: Array) -> Array:
        return np.asarray((t * np.sqrt(1 - t**2) + np.arcsin(t)) / 2)

    # The unit disk's area inside the rectangle from the centre to each pixel corner.
    crossing = np.minimum(x, np.sqrt(1 - y**2))
    area = (crossing * y + under_arc(x) - under_arc(crossing)) * np.sign(edges) * np.sign(edges)[:, None]
    covered = np.diff(np.diff(area, axis=0), axis=1)
    return normalised(np.where(covered > 1e-14, covered, 0))


def motion(length: float, degrees: float) -> Array:
    """MATLAB's `fspecial('motion', length, degrees)`: a line one pixel wide, turned counter-clockwise."""
    half = (max(length, 1) - 1) / 2
    cos, sin = math.cos(math.radians(degrees % 180)), math.sin(math.radians(degrees % 180))
    reach_x, reach_y = (math.ceil(half * abs(part) - 1e-9) for part in (cos, sin))
    x, y = _offsets(2 * reach_x + 1), -_offsets(2 * reach_y + 1)[:, None]
    across, along = y * cos - x * sin, np.abs(x * cos + y * sin)
    distance = np.where(np.hypot(x, y) >= half, np.hypot(across, along - half), np.abs(across))
    return normalised(np.maximum(1 - distance, 0))


def centred_in(kernel: Array, *sides: int) -> Array:
    """Pad the last axes with zeros to these sides, keeping the centre on index `size // 2`."""
    pairs = list(zip(sides, kernel.shape[-len(sides) :], strict=True))
    margins = [(new // 2 - old // 2, new - old - (new // 2 - old // 2)) for new, old in pairs]
    return np.pad(kernel, [(0, 0)] * (kernel.ndim - len(sides)) + margins)


def trimmed(whole: Array) -> Array:
    """Drop an empty margin of over two thirds of the table, equally from opposite sides so that the centre stays."""
    kernel = whole
    for axis, used in enumerate(np.nonzero(whole)):
        margin = min(used.min(), whole.shape[axis] - 1 - used.max())
        kernel = kernel.take(range(margin, whole.shape[axis] - margin), axis)
    return kernel if 3 * kernel.size < whole.size else whole
