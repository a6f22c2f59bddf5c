"""`auto` for a photograph that is stored as linear light, as a raw file is.

It removes blur in linear light, with clipped lamps, but judges noise and texture on the sRGB curve. So it is handed
the picture with that curve, which gains 1 to 2 dB by day and over 10 dB among clipped lamps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tvcli.batch.commands import pictures
from tvcli.batch.jobs import Batch
from tvcli.core.arrays import Array, Mask
from tvcli.core.light import store, to_encoded, to_linear, white_of
from tvcli.core.specs import Blur
from tvcli.files.images import Picture
from tvcli.files.images.picture import bands
from tvcli.files.images.profiles import is_linear
from tvcli.restore import pipeline
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch


def suits(picture: Picture, request: Request, batch: Batch) -> bool:
    """A noise level that is given or recorded is about the stored values, and filled holes must match theirs."""
    pixels = picture.pixels
    is_photograph = is_linear(picture.metadata.profile) and len(pixels) == 1 and pixels.dtype.itemsize > 1
    is_plain = request.blur == "auto" or (isinstance(request.blur, Blur) and not request.blur.kernel.mixes_channels)
    is_free = request.model == "auto" and request.noise is None and pictures.given(batch, "light") != "stored"
    return is_photograph and is_plain and is_free and request.task != "inpaint"


def restore(pixels: Array, request: Request, *, hidden: Mask | None, watch: Watch, **options: Any) -> Result:
    """Like `pipeline.restore`. The noise, the weight and the history refer to the values with the curve."""
    white = request.data_range or white_of(pixels.dtype)
    if watch.reference is not None:
        watch = replace(watch, reference=_through(to_encoded, watch.reference, watch.reference_white))
    encoded, request = _through(to_encoded, pixels, white), replace(request, light="linear")
    result = pipeline.restore(encoded, request, hidden=hidden, watch=watch, **options)
    image = _through(to_linear, result.image, white)
    if hidden is not None:
        np.copyto(image, pixels, where=hidden[..., None])
    return replace(result, image=image)


def _through(curve: Callable[[Array], Array], pixels: Array, white: float) -> Array:
    result = np.empty(pixels.shape, pixels.dtype)
    for band in bands(pixels.shape[1], pixels[:, 0].size):
        values = np.divide(pixels[:, band], white, dtype=np.result_type(pixels.dtype, np.float32))
        store(curve(values) * white, result[:, band])
    return result
