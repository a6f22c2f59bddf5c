"""The Python API.

Arrays are (rows, columns), (rows, columns, channels) or (planes, rows, columns, channels), unless `axes` names their
axes. They are never changed.
"""

import os
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED
from tvcli.core.lazy import AXES, LazyImage
from tvcli.core.metrics import Comparison
from tvcli.core.specs import Blur
from tvcli.core.stack import Voxel
from tvcli.core.units import white_of
from tvcli.errors import SettingError
from tvcli.files.arrays import FileArray, Layout
from tvcli.files.settings import read_layers
from tvcli.options import DEGRADING, HANDLING, RESTORING, merged
from tvcli.restore import pipeline
from tvcli.restore.checks import check_mask_size
from tvcli.restore.masked import restore_masked
from tvcli.restore.request import Request, Task
from tvcli.restore.result import Result, Watch
from tvcli.simulate import degrade as degrading

PresetName = str | os.PathLike[str] | None

_READING = {name: HANDLING[name] for name in ("axes", "voxel")}


def deblur(image: ArrayLike, blur: Any = None, **options: Any) -> Result:
    """Remove blur and noise.

    Args:
        image: Integers or floats. NaN, infinite and masked samples count as missing. An array from
            `read_image`, or a crop of one, is treated as the command treats its file. An xarray gives its axes and
            its voxel, and a large Dask or Zarr array is read by blocks.
        blur: A spec such as "G(7,5)", a kernel array or a kernel file. A 3-D one restores volumes. It is estimated
            if not given, or if it is "shake" or "defocus".
        **options: The command's options: `blur_from` ((X, Y, W, H)), `noise`, `boundary`, `light`, `kind`, `dark`
            (a number or a frame), `flat`, `no_data`, `model`, `tv`, `mu`, `epsilon`, `smooth`, `amount`, `solver`,
            `tol`, `max_iter`, `set` (a dict), `preset`, `data_range`, `axes` (such as "ZYX") and `voxel` in µm, as
            (XY, Z) or (Z, Y, X).
            A larger `mu` is sharper and noisier; a larger `smooth` is smoother. `trace=True` adds the
            objective to the history and the resolution to the check, and `reference=array` adds PSNR.

    Returns:
        A `Result`, whose `image` has the input's shape, type and units.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> blurred = tvcli.degrade(truth, "M(9,30)", noise=0.005, seed=0)
        >>> tvcli.psnr(truth, tvcli.deblur(blurred, "M(9,30)").image) > tvcli.psnr(truth, blurred) + 5
        True
    """
    return _restore("deblur", image, None, blur=blur, **options)


def denoise(image: ArrayLike, **options: Any) -> Result:
    """Remove noise.

    Args:
        image: Integers or floats. With a Z among its `axes`, neighbouring slices help each other.
        **options: Those of `deblur`.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> noisy = tvcli.degrade(truth, noise=0.08, seed=0)
        >>> tvcli.psnr(truth, tvcli.denoise(noisy).image) > tvcli.psnr(truth, noisy) + 5
        True
    """
    if options.get("blur") is not None:
        raise SettingError("denoise takes no blur; call deblur instead")
    return _restore("denoise", image, None, **options)


def inpaint(image: ArrayLike, mask: ArrayLike | None = None, **options: Any) -> Result:
    """Fill in missing pixels.

    Args:
        image: Integers or floats. Masked and NaN samples are missing too.
        mask: (rows, columns), true or white where a pixel is missing.
        **options: Those of `deblur`, with `blur`.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> holes = np.random.default_rng(0).random(truth.shape) < 0.3
        >>> tvcli.psnr(truth, tvcli.inpaint(truth * ~holes, holes).image) > 30
        True
    """
    if mask is None:
        return _restore("inpaint", image, None, **options)
    from tvcli.files.masks import marks_of

    marks, pixels = marks_of(mask), _layout(image, options.get("axes"), None, options.get("preset")).planes(image)
    check_mask_size(marks.levels, pixels)
    missing, notices = marks.missing_in(pixels)
    result = _restore("inpaint", image, missing, **options)
    return replace(result, notices=[*notices, *result.notices])


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    maps: ArrayLike | None = None,
    axes: str | None = None,
    origin: str | None = None,
    preset: PresetName = None,
    reference: ArrayLike | None = None,
    trace: bool = False,
    **options: Any,
) -> Result:
    """Make an image from part of its unitary Fourier transform. An image with phase comes back as its magnitude.

    Args:
        kspace: Complex (rows, columns), with zero frequency in the middle or in the corner. Coils are a first or a last
            axis, whichever is shorter, and slices come before all.
        mask: True where k-space was sampled; by default, where it is not zero.
        maps: The coils' sensitivities over the image, shaped like k-space. By default they come from its centre.
        axes: The axes of `kspace` if they are in doubt, such as "ZYX" for slices or "YXC" for coils.
        origin: "corner" for `fft2(image)`, "middle" for `fft2(ifftshift(image))`. By default it is guessed.
        preset, reference, trace, **options: Those of `deblur`, without `blur`. Noise is that of one complex sample.

    Returns:
        A `Result`, whose `image` is (rows, columns) or (slices, rows, columns).

    Example:
        >>> square = np.pad(np.ones((16, 16)), 8)
        >>> tvcli.psnr(square, tvcli.reconstruct(tvcli.degrade(square, radial_lines=12)).image) > 35
        True
    """
    from tvcli.files.kspace import kspace_of
    from tvcli.restore import reconstruction

    layers, reading = read_layers(RESTORING, options, preset), {name: HANDLING[name] for name in ("origin", "axes")}
    values, _ = merged(read_layers(reading, {"origin": origin, "axes": axes}, preset), reading)
    given, watch = kspace_of(kspace, mask, maps, values["origin"], values["axes"]), Watch(trace=trace)
    request = Request.of("reconstruct", layers, with_coils=given.has_sensitivities)
    if reference is not None:
        planes = np.zeros((len(given.samples), *given.size, 1), given.samples.real.dtype)
        truth = np.asarray(reference)
        both = _comparison(truth[..., None] if truth.shape == planes.shape[:3] else truth, planes, request.data_range)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white)
    result = reconstruction.reconstruct(given, request, watch)
    image = result.image.reshape(*given.stack.lengths, *given.size)
    return replace(result, image=image, notices=[*given.notices, *result.notices])


def degrade(
    image: ArrayLike,
    blur: Any = None,
    *,
    preset: PresetName = None,
    axes: str | None = None,
    voxel: Any = None,
    **options: Any,
) -> Array:
    """Return a blurred, noisy or incomplete copy, in the same type and units.

    Args:
        image, blur, preset, axes, voxel: As for `deblur`.
        **options: `noise`, `boundary`, `light`, `missing`, `radial_lines`, `coils`, `acceleration`, `seed` and
            `data_range`.

    Returns:
        An array. With `missing` it is masked, and `inpaint` takes it as it is. With `radial_lines`, `coils` or
        `acceleration` it is k-space for `reconstruct`: the unitary FFT with white at 1, zero frequency at [0, 0] and
        zeros off the lines. Any slices, and then any coils, are its first axes.

    Example:
        >>> tvcli.degrade(np.uint8([[0, 0, 90, 0, 0]]), "A([1,3])")
        array([[ 0, 30, 30, 30,  0]], dtype=uint8)
    """
    layers = read_layers(DEGRADING, {"blur": blur, **options}, preset)
    degradation = degrading.Degradation.of(layers)
    layout = _layout(image, axes, voxel, preset, degradation.blur)
    pixels = layout.planes(image)
    if degradation.gives_kspace:
        from tvcli.simulate.kspace import sample_kspace

        samples = sample_kspace(pixels, degradation).samples
        return samples.squeeze(tuple(axis for axis in (0, 1) if samples.shape[axis] == 1))
    degradation, stack = degradation.fitted_to(pixels, layout.stack)
    degraded = degrading.degrade(pixels, degradation, stack)
    for notice in (*layout.notices, *degradation.blur.notices, *degraded.notices):
        warnings.warn(notice, stacklevel=2)
    if degraded.missing is None:
        return layout.array(degraded.pixels)
    holes = np.broadcast_to(degraded.missing[..., None], degraded.pixels.shape)
    return np.ma.MaskedArray(layout.array(degraded.pixels), layout.array(holes.copy()))


def estimate_kernel(image: ArrayLike) -> Array:
    """Return the blur kernel of a photograph, centred and with sum 1.

    Args:
        image: Integers or floats. A sharp one gives [[1.0]].

    Example:
        >>> tvcli.estimate_kernel(tvcli.read_image("sample_images/clock_motion.png")).shape[1] > 15
        True
    """
    return pipeline.estimate_kernel(_planes(image)).kernel.taps.copy()


def snr(reference: ArrayLike, image: ArrayLike) -> float:
    """Return 10 log₁₀(‖reference − its mean‖² / ‖reference − image‖²), in dB.

    Args:
        reference, image: Arrays of one shape, each with the white of its type.

    Example:
        >>> round(tvcli.snr([[0.0, 1.0]], [[0.05, 0.95]]), 1)
        20.0
    """
    return _comparison(reference, image, None).errors()["snr"]


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio in dB.

    Args:
        reference, image: Arrays of one shape.
        data_range: The value of white, if not that of each array's type.

    Example:
        >>> round(tvcli.psnr([[0.0, 100.0]], [[1.0, 99.0]], data_range=100), 1)
        40.0
    """
    return _comparison(reference, image, data_range).errors()["psnr"]


def ssim(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the mean structural similarity, with a Gaussian window of sigma 1.5, averaged over planes and channels.

    Args:
        reference, image: Arrays of one shape.
        data_range: The value of white, if not that of each array's type.

    Example:
        >>> round(tvcli.ssim(np.eye(16), np.eye(16)), 6)
        1.0
    """
    return _comparison(reference, image, data_range).ssim()


def _layout(image: ArrayLike, axes: str | None, voxel: Any, preset: PresetName, blur: object = None) -> Layout:
    sides = None
    if voxel is not None and not isinstance(voxel, str) and np.ndim(voxel) == 1 and len(voxel) == 3:
        z, y, x = (_READING["voxel"].read(side)[0] for side in voxel)
        voxel, sides = None, Voxel(x, y, z)
    values, _ = merged(read_layers(_READING, {"axes": axes, "voxel": voxel}, preset), _READING)
    if sides is None and values["voxel"]:
        sides = Voxel(values["voxel"][0], *values["voxel"])
    array = image if isinstance(image, FileArray) or hasattr(image, "dims") or _is_chunked(image) else np.asarray(image)
    return Layout.of(array, values["axes"], sides, isinstance(blur, Blur) and blur.kernel.is_volume)


def _is_chunked(image: ArrayLike) -> bool:
    """Say whether it is an array of Dask, Zarr or HDF5, or an xarray around one."""
    return bool(getattr(image, "chunks", None))


def _planes(image: ArrayLike) -> Array:
    return Layout.of(np.asarray(image)).planes(image)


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
    axes: str | None = None,
    voxel: Any = None,
    **options: Any,
) -> Result:
    request = Request.of(task, read_layers(RESTORING, options, preset))
    layout, watch = _layout(image, axes, voxel, preset, request.blur), Watch(trace=trace, examine=trace)
    for notice in layout.notices:
        warnings.warn(notice, stacklevel=3)
    if _is_chunked(image) and reference is None and (result := _restore_by_blocks(image, layout, request, missing)):
        return result
    if reference is not None:
        white = _comparison(reference, image, request.data_range).reference_white
        watch = Watch(trace=True, reference=layout.planes(reference), reference_white=white, examine=trace)
    declared = image.declared if isinstance(image, FileArray) and axes is None else UNDECLARED
    pixels = layout.planes(image)
    restore = partial(pipeline.restore, stack=layout.stack, declared=declared, watch=watch)
    if not isinstance(image, np.ma.MaskedArray):
        result = restore(pixels, request, missing=missing)
    elif ((masked := layout.planes(np.ma.getmaskarray(image))) == masked[:1, ..., :1]).all():
        holes = masked[0, ..., 0]
        result = restore(pixels, request, missing=holes if missing is None else holes | missing)
    else:
        result = restore_masked(pixels, masked, request, partial(restore, missing=missing))
    return replace(result, image=layout.array(result.image), notices=[*layout.notices, *result.notices])


def _restore_by_blocks(image: Any, layout: Layout, request: Request, missing: Mask | None) -> Result | None:
    """Return None if the image is small, or has colours, or too many axes that are not named."""
    from tvcli.restore import blockwise

    free = iter(axis for axis in "TC" if axis not in layout.axes)
    axes = "".join(axis if axis in AXES else next(free, "?") for axis in layout.axes)
    if layout.colours > 1 or "?" in axes:
        return None
    lazy = LazyImage.of(image, axes, layout.stack.imaging)
    if not blockwise.is_needed(lazy):
        return None
    result = blockwise.restore_into_memory(lazy, request, missing)
    lacking = [place for place, axis in enumerate(AXES) if axis not in axes]
    return replace(result, image=result.image.transpose(*map(AXES.index, axes), *lacking).reshape(layout.shape))
