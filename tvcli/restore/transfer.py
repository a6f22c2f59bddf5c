"""Did the blur act on light, or on the stored values? This module says which answers are possible.

Where both are, `estimate/` tries them on the picture. The answer is `ForwardModel.linear`, which all else reads.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage, clearest
from tvcli.core.model import Sought
from tvcli.core.specs import Blur
from tvcli.core.storing import store
from tvcli.core.transfer import Encoding, to_encoded, to_linear
from tvcli.core.units import white_of
from tvcli.restore.request import Request

# The pedestal is this many times as high as all but this share of the noise is deep. The curve is then nearly straight
# across the noise, and does not move its mean. By trial on simulated raw files.
_PEDESTAL_IN_DEPTHS = 3.0
_DEEPEST_SHARE = 0.001


def for_encoding(request: Request, encoding: Encoding, pixels: Array) -> tuple[Request, bool]:
    """Return the request with the `light` that the file allows, and whether the pixels must be given the sRGB curve.

    `auto` removes blur in linear light, with clipped lamps, but judges noise and texture on the sRGB curve. So a
    photograph that is stored as linear light, as a raw file is, gets that curve for the time of its restoration. This
    gains 1 to 2 dB by day, and over 10 dB among clipped lamps. The noise, the weight and the history then refer to
    the values with the curve.
    """
    # What a file declares overrules its record.
    asked = "auto" if request.sources["light"] == "record" else request.light
    if not encoding.rules_out_curve(asked):
        return request, False
    needs_curve = encoding is Encoding.LINEAR_PHOTOGRAPH and _gains_by_curve(request, pixels)
    sources = {**request.sources, "light": "default"}
    return replace(request, light="linear" if needs_curve else "stored", sources=sources), needs_curve


def _gains_by_curve(request: Request, pixels: Array) -> bool:
    """A noise level that is given or recorded is about the stored values, and filled holes must match theirs."""
    is_one_deep_picture = len(pixels) == 1 and pixels.dtype.itemsize > 1
    blur = request.blur
    has_plain_blur = isinstance(blur, Sought) or (isinstance(blur, Blur) and not blur.kernel.mixes_channels)
    is_free = not request.is_named and request.noise is None and request.task != "inpaint" and not request.is_of_counts
    return is_one_deep_picture and has_plain_blur and is_free


def possible_lights(request: Request, images: Sequence[StoredImage]) -> tuple[bool, ...]:
    """Return the values that `ForwardModel.linear` may take, the one to assume first."""
    if request.light != "auto":
        return (request.light == "linear",)
    if request.is_named:
        # A named model tries nothing, unless it has to find the blur and its own settings.
        is_left_open = isinstance(request.blur, Sought) and request.weight is None and not request.tunes_solver
        if not is_left_open:
            return (False,)
    if request.is_of_counts or (images[0].is_in_counts and request.kind == "auto"):
        return (False,)
    # Only a camera's values have its curve, and they run from black to about white.
    image = clearest(images)
    white = white_of(image.pixels.dtype, request.data_range)
    if image.natural_units.may_be_encoded and image.camera_units(white).scale == white:
        return (False, True)
    return (False,)


@dataclass(frozen=True)
class Curve:
    """The sRGB curve for a photograph in linear light, as (1, rows, columns, channels).

    A raw file's noise lies on both sides of black. Clipped there, it would brighten the shadows and tint them. So it is
    kept, on a `pedestal` of light, with white at 1, that is taken off again after the restoration.
    """

    white: float
    pedestal: float = 0.0

    @classmethod
    def of(cls, white: float, unclipping: Array | None) -> "Curve":
        """Return the curve for pixels with this white. For `unclipping`, see `Declared`."""
        if unclipping is None:
            return cls(white)
        depth = -float(np.quantile(unclipping[::4, ::4], _DEEPEST_SHARE))
        return cls(white, max(_PEDESTAL_IN_DEPTHS * depth / white, 0.0))

    def applied(self, pixels: Array, unclipping: Array | None = None) -> Array:
        """Return the pixels with the curve, in their own type."""
        result = np.empty(pixels.shape, pixels.dtype)
        for band in StoredImage(pixels[0]).bands():
            light = self._with_white_at_1(pixels[:, *band])
            if unclipping is not None:
                light += self._with_white_at_1(unclipping[band])
            store(to_encoded((light + self.pedestal) / (1 + self.pedestal)) * self.white, result[:, *band])
        return result

    def undone(self, pixels: Array) -> Array:
        """Undo `applied`, in place."""
        for band in StoredImage(pixels[0]).bands():
            light = to_linear(self._with_white_at_1(pixels[:, *band])) * (1 + self.pedestal) - self.pedestal
            store(light * self.white, pixels[:, *band])
        return pixels

    def _with_white_at_1(self, pixels: Array) -> Array:
        return np.asarray(np.divide(pixels, self.white, dtype=np.result_type(pixels.dtype, np.float32)))
