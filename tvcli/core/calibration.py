"""A camera's dark frame and flat field."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.declared import RowOrder, are_mirrored
from tvcli.core.image import WHOLE, Window
from tvcli.core.stack import Stack
from tvcli.errors import InputError

# A pixel with less than this share of the flat's median caught next to no light, and holds no data.
_LEAST_RESPONSE = 0.02


@dataclass(frozen=True, eq=False)
class Frame:
    """What `--dark` or `--flat` gave.

    Attributes:
        flag: The option.
        name: Its file, or what stands for an array.
        pixels: (planes, rows, columns, channels).
        window: The part of it that the image was cropped to.
        row_order: That of its file, where that states one.
    """

    flag: str
    name: str
    pixels: Array
    window: Window = WHOLE
    row_order: RowOrder | None = None

    def __str__(self) -> str:
        return self.name

    def in_order(self, order: RowOrder | None) -> "Frame":
        """Return the frame for an image whose rows have this order."""
        if not are_mirrored(self.row_order, order):
            return self
        return replace(self, pixels=self.pixels[:, ::-1], row_order=order)

    def within(self, size: Shape, window: Window) -> "Frame":
        """Return the frame for a window of an image of this size."""
        self.check_size(size)
        return replace(self, window=window)

    def part(self, window: Window) -> "Frame":
        """Return the frame for a window of the part that it was cropped to already."""
        spans = zip(window, self.window, strict=True)
        return replace(
            self, window=tuple(slice((old.start or 0) + new.start, (old.start or 0) + new.stop) for new, old in spans)
        )

    def of_channel(self, channel: int, channels: int) -> "Frame":
        """Return the frame for one of an image's channels."""
        return replace(self, pixels=self.pixels[channel, None]) if len(self.pixels) == channels else self

    def check_size(self, size: Shape) -> None:
        """Refuse a frame that does not have these rows and columns."""
        if (own := self.pixels[0][self.window].shape[:2]) != tuple(size):
            raise InputError(
                f"{self.flag} {self.name} is {own[1]} x {own[0]} and the image {size[1]} x {size[0]}; "
                "give a frame that was taken with the same region and binning"
            )

    def master(self, channels: int, colours: int) -> Array:
        """Return (1 or `channels`, rows, columns, colours). Any other number of planes is averaged."""
        if self.pixels.shape[-1] not in (1, colours):
            raise InputError(f"{self.flag} {self.name} is in colour and the image is not; give a grey frame")
        if len(self.pixels) == channels:
            return self.pixels.astype(np.float32)
        return np.asarray(self.pixels.mean(axis=0, keepdims=True, dtype=np.float64), np.float32)


def calibrated(pixels: Array, stack: Stack, dark: Frame | float | None, flat: Frame | None) -> tuple[Array, Mask]:
    """Return the pixels as floats, less the dark and over the flat, and where those two are of no use.

    A flat of integers is as the camera gave it, so the dark is taken from it too. One of floats is a finished master.
    """
    frames = [each for each in (dark, flat) if isinstance(each, Frame)]
    for frame in frames:
        frame.check_size(pixels.shape[1:3])
    window = (slice(None), *(frames[0].window if frames else WHOLE))
    if isinstance(dark, Frame):
        offsets = dark.master(stack.channels, pixels.shape[-1])
    else:
        offsets = np.full((1, 1, 1, 1), dark or 0.0, np.float32)
    responses = np.ones((1, 1, 1, 1), np.float32)
    if flat is not None:
        responses = _responses(flat, offsets, stack.channels, pixels.shape[-1])[window]
    if isinstance(dark, Frame):
        offsets = offsets[window]

    result = pixels.astype(np.float64 if pixels.dtype == np.float64 else np.float32)
    useless = np.zeros(pixels.shape[:-1], bool)
    for channel, (index,) in stack.parts(np.arange(len(pixels))[:, None], in_depth=False):
        offset, response = offsets[channel % len(offsets)], responses[channel % len(responses)]
        usable = np.isfinite(offset) & (response > _LEAST_RESPONSE) & np.isfinite(response)
        result[index] -= np.where(usable, offset, 0)
        result[index] /= np.where(usable, response, 1)
        useless[index] = ~usable.all(axis=-1)
    return result, useless


def _responses(flat: Frame, offsets: Array, channels: int, colours: int) -> Array:
    """Return the flat with a median of 1 in each channel."""
    light = flat.master(channels, colours)
    if flat.pixels.dtype.kind != "f":
        light = light - offsets
    is_lit = np.isfinite(light) & (light > 0)
    if is_lit.mean(axis=(1, 2)).min() < 0.25:
        raise InputError(f"{flat.flag} {flat.name} has no light in most pixels; give a picture of an evenly lit field")
    return np.asarray(light / np.nanmedian(np.where(is_lit, light, np.nan), axis=(1, 2), keepdims=True))
