"""The Python API. Arrays are (rows, columns) or (rows, columns, channels); they are never changed."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Mask
from tvcli.core.light import white_of
from tvcli.core.metrics import Comparison
from tvcli.errors import InputError, SettingError
from tvcli.files.settings import read_layers
from tvcli.options import DEGRADING, HANDLING, RESTORING, merged
from tvcli.restore import pipeline
from tvcli.restore.checks import check_mask_size
from tvcli.restore.request import Request, Task
from tvcli.restore.result import Result, Watch
from tvcli.simulate import degrade as degrading

PresetName = str | os.PathLike[str] | None


def deblur(image: ArrayLike, blur: Any = None, **options: Any) -> Result:
    """Remove blur and noise.

    Args:
        image: Integers or floats. NaN and infinite samples count as missing.
        blur: A spec such as "G(7,5)", a kernel array or a kernel file. It is estimated if not given.
        **options: The command's options: `noise`, `boundary`, `light`, `model`, `tv`, `mu`, `epsilon`, `smooth`,
            `solver`, `tol`, `max_iter`, `set` (a dict), `preset` and `data_range`. A larger `mu` is sharper and
            noisier; a larger `smooth` is smoother. `trace=True` adds the objective to the history, and
            `reference=array` PSNR.
    """
    return _restore("deblur", image, None, blur=blur, **options)


def denoise(image: ArrayLike, **options: Any) -> Result:
    """Remove noise. The options are those of `deblur`."""
    if options.get("blur") is not None:
        raise SettingError("denoise takes no blur; call deblur instead")
    return _restore("denoise", image, None, **options)


def inpaint(image: ArrayLike, mask: ArrayLike | None = None, **options: Any) -> Result:
    """Fill the pixels where `mask` is true or white, and any that are NaN. The options are those of `deblur`."""
    if mask is None:
        return _restore("inpaint", image, None, **options)
    from tvcli.files.masks import marks_of

    marks, pixels = marks_of(mask), _planes(image)
    check_mask_size(marks.levels, pixels)
    missing, notices = marks.missing_in(pixels)
    result = _restore("inpaint", image, missing, **options)
    return replace(result, notices=[*notices, *result.notices])


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    origin: str | None = None,
    preset: PresetName = None,
    reference: ArrayLike | None = None,
    trace: bool = False,
    **options: Any,
) -> Result:
    """Make an image from part of its unitary Fourier transform. An image with phase comes back as its magnitude.

    Args:
        kspace: Complex (rows, columns), with zero frequency in the middle or in the corner.
        mask: True where k-space was sampled; by default, where it is not zero.
        origin: "corner" for `fft2(image)`, "middle" for `fft2(ifftshift(image))`. By default it is guessed.
        **options: Those of `deblur`, without `blur`. Noise is that of one complex sample.
    """
    from tvcli.files.kspace.layout import kspace_of

    request = Request.of("reconstruct", read_layers(RESTORING, options, preset))
    reading = {"origin": HANDLING["origin"]}
    values, _ = merged(read_layers(reading, {"origin": origin}, preset), reading)
    given, watch = kspace_of(kspace, mask, values["origin"]), Watch(trace=trace)
    if reference is not None:
        both = _comparison(reference, given.samples.real, request.data_range)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white)
    result = pipeline.reconstruct(given.samples, given.sampled, request, real=given.is_real, watch=watch)
    return replace(result, image=result.image[0, ..., 0], notices=[*given.notices, *result.notices])


def degrade(image: ArrayLike, blur: Any = None, *, preset: PresetName = None, **options: Any) -> Array:
    """Return a blurred, noisy or incomplete copy, in the same type and units.

    The options are `noise`, `boundary`, `light`, `missing`, `radial_lines`, `seed` and `data_range`. With `missing`,
    the result is a masked array, which `inpaint` takes as it is. With `radial_lines`, it is k-space for `reconstruct`:
    the unitary FFT with white at 1, zero frequency at [0, 0] and zeros off the lines.
    """
    degradation = degrading.Degradation.of(read_layers(DEGRADING, {"blur": blur, **options}, preset))
    if degradation.radial_lines:
        from tvcli.simulate.radial import sample_radially

        return sample_radially(_planes(image), degradation).samples
    degraded = degrading.degrade(_planes(image), degradation)
    for notice in (*degradation.blur.notices, *degraded.notices):
        warnings.warn(notice, stacklevel=2)
    if degraded.missing is None:
        return degraded.pixels.reshape(np.shape(image))
    holes = np.broadcast_to(degraded.missing[..., None], degraded.pixels.shape)
    return np.ma.MaskedArray(degraded.pixels, holes.copy()).reshape(np.shape(image))


def estimate_kernel(image: ArrayLike) -> Array:
    """Return the blur kernel of an image, centred and with sum 1. For a sharp image it is [[1.0]]."""
    return pipeline.estimate_kernel(_planes(image)).kernel.taps.copy()


def snr(reference: ArrayLike, image: ArrayLike) -> float:
    """Return 10 log₁₀(‖reference − its mean‖² / ‖reference − image‖²), in dB."""
    return _comparison(reference, image, None).errors()["snr"]


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio in dB. White is `data_range`, else each array's own."""
    return _comparison(reference, image, data_range).errors()["psnr"]


def ssim(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the mean structural similarity, with a Gaussian window of sigma 1.5."""
    return _comparison(reference, image, data_range).ssim()


def _planes(image: ArrayLike) -> Array:
    """View an image as a stack of one plane."""
    array = np.asarray(image)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "iuf":
        raise InputError(
            f"the image is {array.dtype} of shape {array.shape}; "
            "give integers or floats of shape (rows, columns) or (rows, columns, channels)"
        )
    return np.atleast_3d(array)[None]


def _comparison(reference: ArrayLike, image: ArrayLike, data_range: float | None) -> Comparison:
    if data_range is not None:
        data_range = RESTORING["data_range"].read(data_range)
    pair = _planes(reference), _planes(image)
    return Comparison(*pair, white_of(pair[0].dtype, data_range), white_of(pair[1].dtype, data_range))


def _restore(
    task: Task,
    image: ArrayLike,
    missing: Mask | None,
    *,
    preset: PresetName = None,
    reference: ArrayLike | None = None,
    trace: bool = False,
    **options: Any,
) -> Result:
    request = Request.of(task, read_layers(RESTORING, options, preset))
    pixels, watch = _planes(image), Watch(trace=trace)
    if missing is None and isinstance(image, np.ma.MaskedArray):
        missing = np.asarray(np.ma.getmaskarray(image).reshape(pixels.shape[1:]).any(axis=-1))
    if reference is not None:
        both = _comparison(reference, image, request.data_range)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white)
    result = pipeline.restore(pixels, request, missing=missing, watch=watch)
    return replace(result, image=result.image.reshape(np.shape(image)))
