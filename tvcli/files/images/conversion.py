"""Pixels on their way to a file: scaled to the depth asked for, rounded, and counted where they clip."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.storing import Losses
from tvcli.core.transfer import to_encoded
from tvcli.core.units import white_of
from tvcli.errors import counted
from tvcli.files.images.picture import Picture, bands
from tvcli.files.images.profiles import is_linear, with_srgb_curve


class Conversion:
    """A picture's samples in the type `dtype`, alpha last, made a band of rows at a time for a file with `suffix`."""

    RESCALED = "values are rescaled"
    ENCODED = "values get the sRGB curve, since 8 bits are too few for linear light"

    def __init__(self, picture: Picture, dtype: np.dtype[Any], suffix: str = "", keeps_units: bool = False) -> None:
        self.picture, self.metadata, self.dtype, self.suffix = picture, picture.metadata, dtype, suffix
        planes, rows, columns, channels = picture.pixels.shape
        self.shape = (planes, rows, columns, channels + (picture.alpha is not None))
        self.scale = 1.0 if keeps_units or self._keeps_units() else white_of(dtype) / picture.white
        self.white = self.metadata.white if self.scale == 1 and picture.white != white_of(dtype) else None
        """The white level to declare in the file."""
        self.ceiling: float | None = None
        """A largest value below the type's own, for formats that declare one."""
        self.premultiply = False
        self._clipped = self._not_numbers = 0
        self._rounding = Losses()
        profile = self.metadata.profile
        self._encodes = dtype == np.uint8 and self.metadata.dtype.itemsize > 1 and is_linear(profile)
        if profile and self._encodes:
            self.metadata = replace(self.metadata, profile=with_srgb_curve(profile), linear=False)

    @property
    def no_data(self) -> Any:
        """What the value for no measurement becomes, or None."""
        if self.metadata.no_data is None:
            return None
        with np.errstate(over="ignore"):
            value = np.array(
                self.metadata.no_data[:1], self.metadata.dtype if self.metadata.dtype.kind == "f" else float
            )
        return Conversion(self.picture, self.dtype)._converted(value, self.scale)[0]

    def _keeps_units(self) -> bool:
        source, target = self.metadata.dtype, self.dtype
        if target.kind == "f":
            return source.kind == "f" or self.metadata.format == "FITS"  # whose header names the unit
        return source.kind != "f" and source.itemsize == target.itemsize

    def bands(self) -> Iterator[Array]:
        """Yield (rows, columns, samples) from the top of the first plane to the bottom of the last."""
        planes, rows, columns, samples = self.shape
        for plane in range(planes):
            for band in bands(rows, columns * samples):
                pixels = self.picture.pixels[plane, band]
                if self._encodes:
                    pixels = to_encoded(pixels / np.float32(self.picture.white)) * self.picture.white
                if self.picture.alpha is None:
                    yield self._converted(pixels, self.scale)
                    continue
                alpha = self.picture.alpha[plane, band, :, None]
                opaque = white_of(alpha.dtype)
                if self.premultiply:
                    pixels = pixels * (alpha / opaque)
                alpha = self._converted(alpha, white_of(self.dtype) / opaque)
                yield np.concatenate([self._converted(pixels, self.scale), alpha], -1)

    def whole(self) -> Array:
        """Return (planes, rows, columns, samples), which is the picture's own array if nothing changes."""
        if self.picture.alpha is None and self._is_ready(self.picture.pixels, self.scale):
            return self.picture.pixels
        result = np.empty(self.shape, self.dtype)
        rows, top = result.reshape(-1, *self.shape[2:]), 0
        for band in self.bands():
            rows[top : top + len(band)] = band
            top += len(band)
        return result

    def converted(self, values: Array) -> Array:
        """Return any samples that are like the picture's, for one that is not in memory."""
        return self._converted(values, self.scale)

    def notices(self) -> list[str]:
        """Say what changed in the samples converted so far."""
        notices = [self.ENCODED] if self._encodes else []
        if self.scale != 1:
            notices.append(f"{self.RESCALED}: white was {self.picture.white:g} and is {white_of(self.dtype):g}")
        if self._clipped:
            low, high = self._limits()
            guessed_white = self.metadata.dtype.kind == "f" and self.scale != 1
            remedy = "--data-range sets white" if guessed_white else "--depth float --format tif keeps them"
            share = 100 * self._clipped / self.picture.pixels.size
            number = counted(self._clipped, "value is", "values are")
            notices.append(f"{number} clipped to {low:g}..{high:g} ({share:.2g}%); {remedy}")
        if self._not_numbers:
            number = counted(self._not_numbers, "NaN value is", "NaN values are")
            notices.append(f"{number} written as 0; --depth float --format tif keeps NaN")
        return notices + self._rounding.notices(self.dtype)

    def _is_ready(self, values: Array, scale: float) -> bool:
        return values.dtype == self.dtype and scale == 1 and self.ceiling is None

    def _limits(self) -> tuple[float, float]:
        limits = np.finfo(self.dtype) if self.dtype.kind == "f" else np.iinfo(self.dtype)
        high = float(limits.max)
        if self.dtype.kind != "f" and self.dtype.itemsize == 8:
            high = float(np.nextafter(high, 0))  # the limit itself rounds up, out of range
        return float(limits.min), self.ceiling or high

    def _converted(self, values: Array, scale: float) -> Array:
        if self._is_ready(values, scale):
            return values
        result = values.astype(np.result_type(values.dtype, self.dtype, np.float32))
        if scale != 1:
            with np.errstate(over="ignore"):
                result *= scale
        if self.dtype.kind != "f":
            exact, result = result, np.rint(result)
            with np.errstate(invalid="ignore"):
                rounding = Losses.of_rounding(exact, result, 0.0)
            self._rounding += rounding if math.isfinite(rounding.flux) else Losses()
        low, high = self._limits()
        if not (result.min() >= low and result.max() <= high):
            outside = (result < low) | (result > high)
            if self.dtype.kind == "f":
                outside &= np.isfinite(result)
            else:
                missing = np.isnan(result)
                self._not_numbers += int(np.count_nonzero(missing))
                result[missing] = 0
            self._clipped += int(np.count_nonzero(outside))
            np.clip(result, low, high, out=result, where=outside)
        return result.astype(self.dtype, copy=False)
