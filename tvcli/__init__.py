"""Total-variation image restoration. Names load on first use, so the command starts without NumPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tvcli.errors import TvrestoreError

if TYPE_CHECKING:
    from tvcli.api.functions import (
        deblur,
        degrade,
        denoise,
        estimate_kernel,
        inpaint,
        merge,
        psnr,
        reconstruct,
        snr,
        solve,
        ssim,
    )
    from tvcli.api.result import Result
    from tvcli.files.images import read_image, write_image

__version__ = "0.1.0"
__all__ = [
    "Result",
    "TvrestoreError",
    "deblur",
    "degrade",
    "denoise",
    "estimate_kernel",
    "inpaint",
    "merge",
    "psnr",
    "read_image",
    "reconstruct",
    "snr",
    "solve",
    "ssim",
    "write_image",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'tvcli' has no attribute {name!r}")
    return getattr(import_module("tvcli.files.images" if name.endswith("_image") else "tvcli.api.functions"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
