"""An image of which single samples are missing, and not whole pixels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.storing import store
from tvcli.core.units import white_of
from tvcli.restore.request import Request
from tvcli.restore.result import Result


def restore_masked(
    pixels: Array, masked: Mask, request: Request, restore: Callable[[Array, Request], Result]
) -> Result:
    """Fill in the `masked` samples. Only NaN can mark single ones, so integers are given to `restore` as floats."""
    white = white_of(pixels.dtype, request.data_range)
    # Floats up to 255 would pass for counts.
    unit = white if pixels.itemsize == 1 and request.no_data in ("auto", "none") and not request.is_calibrated else 1.0
    floats = np.where(masked, np.nan, pixels.astype(np.result_type(pixels, np.float32)) / unit)
    result = restore(floats, replace(request, data_range=white / unit))
    losses = store(result.image * unit, image := np.empty_like(pixels))
    notices = [notice.replace("NaN or infinite", "masked, NaN or infinite") for notice in result.notices]
    settings = result.settings | {"data_range": white}
    return replace(result, image=image, settings=settings, notices=notices + losses.notices(image.dtype, False))
