"""How close an image is to a reference.

Arrays are (..., rows, columns, channels) of any real type, with the value of white given for each. The work goes
band by band, so a large image is never copied whole.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.errors import InputError

_BAND_SAMPLES = 1 << 16
# In pixels: the Gaussian window of Wang, Bovik, Sheikh and Simoncelli (2004).
_SSIM_SIGMA = 1.5
_SSIM_REACH = 5


def _decibels(signal: float, error: float) -> float:
    if error == 0 or signal == 0:
        return math.inf if error == 0 else -math.inf
    return 10 * (math.log10(signal) - math.log10(error))


@dataclass(frozen=True, eq=False)
class Comparison:
    """An image beside its reference. Samples that are not finite in either are left out."""

    reference: Array
    image: Array
    reference_white: float = 1.0
    image_white: float = 1.0

    def __post_init__(self) -> None:
        if self.reference.shape != self.image.shape:
            raise InputError(
                f"the reference has shape {self.reference.shape} and the image {self.image.shape}; "
                "give a reference of the same size and channels"
            )

    def _bands(self, overlap: int = 0) -> Iterator[tuple[Array, Array]]:
        rows, columns, channels = self.image.shape[-3:]
        step = max(_BAND_SAMPLES // (columns * channels), 4 * overlap, 1)
        for plane in np.ndindex(self.image.shape[:-3]):
            for top in range(0, rows - overlap, step):
                band = (*plane, slice(top, top + step + overlap))
                yield (
                    np.divide(self.reference[band], self.reference_white, dtype=np.float64),
                    np.divide(self.image[band], self.image_white, dtype=np.float64),
                )

    def errors(self) -> dict[str, float]:
        """Return `snr` (over the reference less its mean) and `psnr` in dB, and `relative_error`."""
        count, mean, spread, error = 0, 0.0, 0.0, 0.0
        for reference, image in self._bands():
            if not (finite := np.isfinite(reference) & np.isfinite(image)).all():
                reference, image = reference[finite], image[finite]
            if reference.size:
                shift, share = float(reference.mean()) - mean, reference.size / (count + reference.size)
                spread += energy(reference - (mean + shift)) + shift**2 * count * share
                count, mean = count + reference.size, mean + shift * share
                error += energy(reference - image)
        if not count:
            raise InputError("no sample is finite in both the image and its reference; check the two files")
        relative = 10 ** (-_decibels(spread + count * mean**2, error) / 20)
        return {"snr": _decibels(spread, error), "psnr": _decibels(count, error), "relative_error": relative}

    def ssim_bands(self) -> Iterator[Array]:
        """Yield the SSIM map in bands of rows, where the whole Gaussian window fits; it shrinks for tiny images."""
        reach = min(_SSIM_REACH, (min(self.image.shape[-3:-1]) - 1) // 2)
        window = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * _SSIM_SIGMA**2))
        window /= window.sum()

        def local(values: Array) -> Array:
            for axis in (0, 1):
                shifts = np.moveaxis(np.lib.stride_tricks.sliding_window_view(values, len(window), axis), -1, 0)
                # With columns and channels as one axis, the inner loop is long.
                values = np.einsum("kij,k->ij", shifts.reshape(*shifts.shape[:2], -1), window).reshape(shifts.shape[1:])
            return values

        for x, y in self._bands(2 * reach):
            with np.errstate(invalid="ignore"):
                mean_x, mean_y = local(x), local(y)
                product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
                covariance, variances = local(x * y) - product, local(x * x + y * y) - squares
                band = (
                    (2 * product + 0.01**2) * (2 * covariance + 0.03**2) / (squares + 0.01**2) / (variances + 0.03**2)
                )
            yield band

    def ssim(self) -> float:
        """Return the mean structural similarity of Wang et al. (2004)."""
        total, count = 0.0, 0
        for band in self.ssim_bands():
            finite = np.isfinite(band)
            total, count = total + float(band.sum(where=finite)), count + int(finite.sum())
        return total / count if count else math.nan

    def metrics(self) -> dict[str, float]:
        """Return all four."""
        return {**self.errors(), "ssim": self.ssim()}
