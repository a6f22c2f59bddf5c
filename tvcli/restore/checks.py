"""Whether an image, its mask, its kernel and its noise can be restored together."""

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape, count
from tvcli.core.image import StoredImage, Window, range_of
from tvcli.core.specs import Blur
from tvcli.core.units import white_of
from tvcli.errors import InputError, counted
from tvcli.restore.request import Request

# A kernel that is so many times as long as the image leaves nothing to restore, and only takes time and memory.
_MOST_KERNEL_SHARE = 3
# In pixels: a kernel up to this length is solved quickly, whatever the image.
_SMALL_KERNEL = 255


def check_mask_size(mask: Mask, pixels: Array, name: str = "the mask") -> None:
    """Refuse a mask that is not the size of (planes, rows, columns, channels)."""
    if mask.shape != pixels.shape[1:3]:
        its, own = (" x ".join(map(str, shape[::-1])) for shape in (mask.shape, pixels.shape[1:3]))
        raise InputError(f"{name} is {its} and the image {own}; give a mask of the same size")


def check_fit(pixels: Array, request: Request, missing: Mask | None) -> None:
    """Refuse a mask or a kernel that is for another image."""
    if missing is not None:
        check_mask_size(missing, pixels)
    if isinstance(request.blur, Blur):
        request.blur.kernel.check_channels(pixels.shape[-1])


def check_kernel_size(blur: Blur, size: Shape) -> None:
    """Refuse a kernel that is far larger than planes or volumes of this size."""
    if any(
        taps > max(_MOST_KERNEL_SHARE * side, _SMALL_KERNEL) for taps, side in zip(blur.kernel.shape, size, strict=True)
    ):
        its, own = (" x ".join(map(str, shape[::-1])) for shape in (blur.kernel.shape, size))
        raise InputError(
            f"the kernel of {blur.name} is {its} and the image only {own}, so nothing can be restored; "
            "give the blur in pixels of this image"
        )


def check_holes(images: list[StoredImage], request: Request) -> list[str]:
    """Refuse an image with nothing known, or nothing to fill, and return notices about its holes."""
    missing, lost = images[0].missing, 0
    if missing is not None and missing.all():
        raise InputError("the mask marks every pixel as missing, so nothing is known; white means missing: invert it")
    if images[0].pixels.dtype.kind == "f":
        lost = sum(count(~np.isfinite(image.pixels[band])) for image in images for band in image.bands())
    if lost:
        if not any(image.known_count for image in images):
            raise InputError("every sample is NaN, infinite or masked, so nothing is known; check the image")
        notices = [not_finite_notice(lost)]
        if empty := sum(not image.known_count for image in images):
            notices.append(f"nothing is restored in {counted(empty, 'plane')} with no known sample")
        return notices
    if request.task == "inpaint" and missing is None:
        raise InputError("nothing says which pixels are missing; give --mask, a picture that is white there")
    if missing is not None and not missing.any():
        return ["the mask marks no pixel as missing; white means missing"]
    return []


def not_finite_notice(number: int) -> str:
    """Return what the user is told of so many NaN or infinite samples."""
    return counted(
        number,
        "NaN or infinite sample counts as missing, and is filled in",
        "NaN or infinite samples count as missing, and are filled in",
    )


def check_noise(images: list[StoredImage], request: Request) -> list[str]:
    """Return a notice if the noise that was given exceeds the whole range of the data, as one in counts would."""
    if request.noise is None or not request.noise.sigma:
        return []
    sigma, white = request.noise.sigma, white_of(images[0].pixels.dtype, request.data_range)
    span = range_of(images)
    if not 0 < span < sigma * white:
        return []
    return [
        f"--noise {sigma:g} is a share of white, and so {sigma * white:,.6g} in the image's units, while its values "
        f"only span {span:,.6g}; for {sigma:g} of those units, give --noise {sigma:g}/{white:g}"
    ]


def window_of_blur(region: tuple[int, ...], size: Shape) -> Window:
    """Return the rows and columns that `--blur-from` names, or refuse a region that leaves the picture."""
    left, top, width, height = region
    if left + width > size[1] or top + height > size[0]:
        raise InputError(
            f"--blur-from {left},{top},{width},{height} is not inside the image, which is {size[1]} wide and "
            f"{size[0]} high; give a region within it"
        )
    return slice(top, top + height), slice(left, left + width)
