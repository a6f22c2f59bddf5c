"""A reduced copy of an image, on which a wide blur is removed in less time and with no loss."""

import math
from dataclasses import replace

import numpy as np

from tvcli.core.image import StoredImage
from tvcli.core.specs import Noise
from tvcli.restore.parts import Divided
from tvcli.restore.request import Request
from tvcli.restore.result import Watch


def reduced_job(divided: Divided, request: Request, watch: Watch, factor: int) -> tuple[Divided, Request, Watch]:
    """Return the same job on pixels `factor` times as wide."""
    small = replace(divided, images=[image.binned(factor) for image in divided.images], jpeg=None)
    if watch.reference is not None:
        planes = [StoredImage(plane).binned(factor).pixels for plane in watch.reference]
        watch = replace(watch, reference=np.stack(planes))
    # Any share of the input is mixed in at full size.
    return small, replace(request, noise=request.noise and _averaged(request.noise, factor), amount=1.0), watch


def _averaged(noise: Noise, factor: int) -> Noise:
    bsnr = None if noise.bsnr is None else noise.bsnr + 20 * math.log10(factor)
    return replace(noise, sigma=noise.sigma / factor, photons=noise.photons * factor**2, bsnr=bsnr)
