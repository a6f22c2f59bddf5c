"""K-space in memory, in the one layout that all readers bring it to."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.stack import Stack


@dataclass(frozen=True, eq=False)
class KSpace:
    """The unitary FFT of what each coil sees of each slice.

    Attributes:
        samples: Complex (slices, coils, rows, columns), with zero frequency at [0, 0], and zero where not `sampled`.
        sampled: (slices, rows, columns).
        sigma: The noise of one sample, if a simulation recorded it.
        is_real: The image is known to have no phase.
        noise_scan: (coils, any number) of samples that hold noise alone.
        calibration: A scan for finding the sensitivities, if the samples' own centre is not meant for that.
        maps: The sensitivities, if they are given: (slices or 1, sets, coils, rows, columns).
        stack: What the slices stand for, and where they lie.
        field: The rows and columns that are meant, around the image's middle, if the scan may be oversampled.
        bart_axes: In a file of BART's, the dimension of each axis of the stack, of the rows and of the columns.
        origin: Where the image's origin was before it was moved to the corner.
        notices: How the layout was understood.
    """

    samples: Array
    sampled: Mask
    sigma: float | None = None
    is_real: bool = False
    noise_scan: Array | None = None
    calibration: "KSpace | None" = None
    maps: Array | None = None
    stack: Stack = Stack()
    field: Shape | None = None
    bart_axes: tuple[int, ...] = ()
    origin: str = "corner"
    notices: tuple[str, ...] = ()

    @property
    def size(self) -> Shape:
        """The rows and columns."""
        return self.samples.shape[2:]

    @property
    def coils(self) -> int:
        """Their number."""
        return int(self.samples.shape[1])

    @property
    def has_sensitivities(self) -> bool:
        """The coils' sensitivities are part of the forward model."""
        return self.coils > 1 or self.maps is not None

    def noting(self, *notices: str) -> "KSpace":
        """Return it with more notices."""
        return replace(self, notices=(*self.notices, *notices))

    def planes(self) -> Array:
        """Return the samples in a picture's shape, which a record's checksum is of."""
        return self.samples.reshape(-1, *self.size, 1)

    def within_field(self, images: Array) -> Array:
        """Return the part that is meant of images whose first axes are the slices, rows and columns."""
        rows, columns = (
            slice(whole // 2 - length // 2, whole // 2 - length // 2 + length)
            for whole, length in zip(self.size, self.field or self.size, strict=True)
        )
        return np.ascontiguousarray(images[:, rows, columns])

    def zero_filled(self) -> Array:
        """Return the plain image of each slice, (slices, rows, columns)."""
        images = [root_sum_of_squares(np.fft.ifft2(each, norm="ortho")) for each in self.samples]
        return self.within_field(np.stack(images))


def root_sum_of_squares(images: Array) -> Array:
    """Return the magnitude over the first axis. No square overflows."""
    sizes = np.abs(images)
    largest = sizes.max() or 1
    return np.asarray(sizes[0] if len(sizes) == 1 else largest * np.sqrt(np.square(sizes / largest).sum(axis=0)))
