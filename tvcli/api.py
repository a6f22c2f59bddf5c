"""The Python API.

Arrays are (rows, columns), (rows, columns, channels) or (planes, rows, columns, channels), unless `axes` names their
axes. They are never changed. An array that goes with an image is turned by the names of its dimensions, or else taken
to lie as the image does.
"""

import os
import warnings
from collections.abc import Sequence, Sized
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED
from tvcli.core.image import StoredImage
from tvcli.core.lazy import AXES, LazyImage
from tvcli.core.metrics import Comparison
from tvcli.core.specs import Blur
from tvcli.core.stack import Voxel
from tvcli.core.units import white_of
from tvcli.errors import InputError, SettingError
from tvcli.files.arrays import FileArray, Layout
from tvcli.files.settings import read_layers
from tvcli.options import DEGRADING, HANDLING, RESTORING, merged
from tvcli.restore import masked, measurement, pipeline
from tvcli.restore.alignment import Alignment, kspace_arrays, letters_of
from tvcli.restore.checks import check_mask_size
from tvcli.restore.in_memory import InMemory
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
            its voxel, and samples with its fill value stay as they are. A large Dask or Zarr array is read by blocks.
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
        image: Integers or floats. Masked and NaN samples are missing too, and without `mask` so is a fill value.
        mask: True or white where a pixel is missing: one plane for all, or one for each.
        **options: Those of `deblur`, with `blur`.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> holes = np.random.default_rng(0).random(truth.shape) < 0.3
        >>> tvcli.psnr(truth, tvcli.inpaint(truth * ~holes, holes).image) > 30
        True
    """
    return _restore("inpaint", image, mask, **options)


def merge(
    frames: Sequence[ArrayLike] | Array, *, preset: PresetName = None, trace: bool = False, **options: Any
) -> Result:
    """Make one picture from several frames of a scene. Whatever moves stays where the first has it.

    Args:
        frames: Pictures of one size and type, or an array with them along its first axis. Each is taken by its index
            when it is needed, so they need not all be in memory. NaN and masked samples do not count.
        preset, trace, **options: Those of `deblur`. `blur="none"` keeps shaken photographs as they are.

    Returns:
        A `Result`, whose `image` is like the first frame, and whose `frames` has each one's shift and weight.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> frames = [tvcli.degrade(np.roll(truth, at, 1), noise=0.08, seed=at) for at in range(6)]
        >>> tvcli.psnr(truth, tvcli.merge(frames).image) > tvcli.psnr(truth, tvcli.denoise(frames[0]).image) + 2
        True
    """
    from tvcli.restore.merging import merge as merging
    from tvcli.restore.merging.frames import Frame

    def read(index: int) -> StoredImage:
        layout, values = _layout(frames[index], None, None, None), masked.values_of(frames[index])
        if len(pixels := layout.planes(values)) > 1:
            raise InputError(f"frame {index + 1} has the shape {layout.shape}; give (rows, columns[, channels])")
        holes = layout.planes(np.ma.getmaskarray(values))[0].any(axis=-1) if masked.is_masked(values) else None
        return StoredImage(pixels[0], hidden=holes)

    if not isinstance(frames, Sized) or not len(frames):
        raise InputError("there are no frames; give a list of pictures, or an array with them along its first axis")
    first = frames[0]
    layout, request = _layout_and_request("deblur", first, None, None, preset, options)
    result = merging.merge(
        [Frame(f"frame {index + 1}", partial(read, index)) for index in range(len(frames))],
        request,
        Watch(trace=trace, examine=trace),
        declared=first.declared if isinstance(first, FileArray) else UNDECLARED,
    )
    return replace(result, image=layout.array(result.image))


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
    named = letters_of(kspace)
    axes = values["axes"] or (named if named and set(named) <= set("TZCYX") else None)
    given, watch = kspace_of(*kspace_arrays(kspace, mask, maps, axes), values["origin"], axes), Watch(trace=trace)
    request = Request.of("reconstruct", layers, with_coils=given.has_sensitivities)
    if reference is not None:
        planes = np.zeros((len(given.samples), *given.size, 1), given.samples.real.dtype)
        truth = reference if letters_of(reference) else masked.values_of(reference)
        is_volume = not letters_of(reference) and np.shape(truth) == planes.shape[:3]
        both = _comparison(np.expand_dims(truth, -1) if is_volume else truth, planes, request.data_range)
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
        An array. It is masked if the image is, or with `missing`, and `inpaint` takes it as it is. With
        `radial_lines`, `coils` or `acceleration` it is k-space for `reconstruct`: the unitary FFT with white at 1,
        zero frequency at [0, 0] and zeros off the lines. Any slices, and then any coils, are its first axes.

    Example:
        >>> tvcli.degrade(np.uint8([[0, 0, 90, 0, 0]]), "A([1,3])")
        array([[ 0, 30, 30, 30,  0]], dtype=uint8)
    """
    layers = read_layers(DEGRADING, {"blur": _blur_for(image, blur, axes, preset), **options}, preset)
    degradation = degrading.Degradation.of(layers)
    layout, values = _layout(image, axes, voxel, preset, degradation.blur), masked.values_of(image)
    given, holes, fills = layout.planes(values), layout.planes(np.ma.getmaskarray(values)), masked.fill_values(image)
    gaps = holes | masked.holding_any(given, fills)
    pixels = masked.bridged(given, gaps) if gaps.any() else given
    if degradation.gives_kspace:
        from tvcli.simulate.kspace import sample_kspace

        samples = sample_kspace(pixels, degradation).samples
        return samples.squeeze(tuple(axis for axis in (0, 1) if samples.shape[axis] == 1))
    degradation, stack = degradation.fitted_to(pixels, layout.stack)
    degraded = degrading.degrade(pixels, degradation, stack)
    for notice in (*layout.notices, *degradation.blur.notices, *degraded.notices):
        warnings.warn(notice, stacklevel=2)
    masked.move_off(fills, degraded.pixels)
    np.copyto(degraded.pixels, given, where=gaps)
    if degraded.missing is None and not masked.is_masked(values):
        return layout.array(degraded.pixels)
    holes = holes.copy() if degraded.missing is None else holes | degraded.missing[..., None]
    fill = values.fill_value if isinstance(values, np.ma.MaskedArray) else None
    return np.ma.MaskedArray(layout.array(degraded.pixels), layout.array(holes), fill_value=fill)


def estimate_kernel(image: ArrayLike) -> Array:
    """Return the blur kernel of a photograph, centred and with sum 1.

    Args:
        image: Integers or floats. A sharp one gives [[1.0]].

    Example:
        >>> tvcli.estimate_kernel(tvcli.read_image("sample_images/clock_motion.png")).shape[1] > 15
        True
    """
    layout = _layout(image, None, None, None)
    values = masked.values_of(image)
    pixels = layout.planes(values)
    gaps = layout.planes(np.ma.getmaskarray(values)) | masked.holding_any(pixels, masked.fill_values(image))
    estimate = measurement.estimate_kernel(pixels, hidden=np.asarray(gaps.any(-1)) if gaps.any() else None)
    return _alignment(image, layout).kernel_back(estimate.kernel.taps).copy()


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
    is_described = isinstance(image, FileArray) or hasattr(image, "dims") or _is_chunked(image)
    array = image if is_described else masked.values_of(image)
    return Layout.of(array, values["axes"], sides, isinstance(blur, Blur) and blur.kernel.is_volume)


def _is_chunked(image: ArrayLike) -> bool:
    """Say whether it is an array of Dask, Zarr or HDF5, or an xarray around one."""
    return bool(getattr(image, "chunks", None))


def _alignment(image: ArrayLike, layout: Layout) -> Alignment:
    return Alignment(image, layout.shape, layout.axes or "QYXS")


def _is_array(value: Any) -> bool:
    """Tell an option's array from a spec, a file, a number and a table."""
    return isinstance(value, list | tuple) or hasattr(value, "uncertainty") or getattr(value, "ndim", 0) > 0


def _blur_for(image: ArrayLike, blur: Any, axes: str | None, preset: PresetName) -> Any:
    if not _is_array(blur):
        return blur
    try:
        taps = masked.with_gaps(blur, 0)
    except ValueError:  # rows of different lengths, which its reader tells of
        return blur
    return _alignment(image, _layout(image, axes, None, preset)).kernel(blur, np.atleast_2d(taps))


def _frame_for(image: ArrayLike, layout: Layout, name: str, frame: Any) -> Array:
    """Return a dark or a flat as (planes, rows, columns, colours), or as it is if it does not fit the image."""
    # A flat of integers must stay one, and holds no data where it has no light.
    is_raw_flat = name == "flat" and masked.values_of(frame).dtype.kind != "f"
    values, alignment = masked.with_gaps(frame, 0 if is_raw_flat else np.nan), _alignment(image, layout)
    if (aligned := alignment.aligned(frame, values)) is not None:
        if "C" in layout.axes and aligned.shape[layout.axes.index("C")] > 1:  # then each plane is a channel's
            others = tuple(place for place, axis in enumerate(layout.axes) if axis not in "CYXS")
            mean = aligned.mean(others, keepdims=True)
            aligned = np.rint(mean).astype(values.dtype) if is_raw_flat else mean
        return layout.planes(aligned)
    if letters_of(frame):
        return Layout.of(frame).planes(values)
    exposures = [alignment.aligned(None, each) for each in values] if values.ndim > 2 else [None]
    return (
        values
        if exposures[0] is None
        else np.concatenate([layout.planes(each) for each in exposures if each is not None])
    )


def _marked_by(mask: ArrayLike, image: ArrayLike, layout: Layout, pixels: Array) -> tuple[Mask, list[str]]:
    """Return what a mask marks, as (one plane or all, rows, columns, 1), and notices."""
    from tvcli.files.masks import marks_of

    levels, alignment = np.ma.filled(masked.values_of(mask), 0), _alignment(image, layout)
    aligned = alignment.aligned(mask, levels)
    if aligned is None and letters_of(mask):
        raise InputError(
            f"the mask has the dimensions {', '.join(map(str, getattr(mask, 'dims', ())))} of lengths {levels.shape}, "
            f"and the image the shape {layout.shape}; give a mask of the same size"
        )
    if aligned is None:  # it may have colours of its own, or be upright
        levels = marks_of(levels).levels
        aligned = alignment.aligned(None, levels)
    if aligned is None:
        check_mask_size(levels, pixels)
        planes = levels[None, ..., None]
    elif len(planes := layout.planes(aligned)) > 1:
        planes = layout.planes(np.broadcast_to(aligned, layout.shape))
    planes = np.broadcast_to(planes, (len(planes), *pixels.shape[1:3], planes.shape[-1]))
    # Several planes are judged as one tall picture.
    tall = planes.reshape(-1, *planes.shape[2:])
    missing, notices = marks_of(tall).missing_in(pixels.reshape(-1, *tall.shape[:2], pixels.shape[-1]))
    return missing.reshape(*planes.shape[:3], 1), notices


def _compared(array: ArrayLike, image: ArrayLike, layout: Layout, data_range: float | None) -> tuple[Array, float]:
    """Return an array as the planes of an image, with NaN wherever it has no data, and its white."""
    own, values = _layout(array, None, None, None), masked.with_gaps(array, np.nan)
    aligned = _alignment(image, layout).aligned(array, values)
    fits = aligned is not None and aligned.shape == layout.shape
    dtype = array.dtype if hasattr(array, "dtype") else masked.values_of(array).dtype
    return layout.planes(aligned) if aligned is not None and fits else own.planes(values), white_of(dtype, data_range)


def _comparison(
    reference: ArrayLike, image: ArrayLike, data_range: float | None, layout: Layout | None = None
) -> Comparison:
    if data_range is not None:
        data_range = RESTORING["data_range"].read(data_range)
    # A plain array lies as the one with named dimensions does.
    leader = reference if layout is None and letters_of(reference) and not letters_of(image) else image
    layout = layout or _layout(leader, None, None, None)
    # The holes that `degrade` masks are part of an image's error. Where the reference is masked, there is no truth.
    scored = image.data if isinstance(image, np.ma.MaskedArray) else image
    (first, first_white), (second, second_white) = (
        _compared(each, leader, layout, data_range) for each in (reference, scored)
    )
    return Comparison(first, second, first_white, second_white)


def _layout_and_request(
    task: Task, image: ArrayLike, axes: str | None, voxel: Any, preset: PresetName, options: dict[str, Any]
) -> tuple[Layout, Request]:
    frames = {name: options.pop(name) for name in ("dark", "flat") if _is_array(options.get(name))}
    layers = read_layers(RESTORING, options | {"blur": _blur_for(image, options.get("blur"), axes, preset)}, preset)
    layout = _layout(image, axes, voxel, preset, merged(layers, RESTORING)[0]["blur"])
    frames = {name: _frame_for(image, layout, name, frame) for name, frame in frames.items()}
    return layout, Request.of(task, [*read_layers(RESTORING, frames), *layers])


def _restore(
    task: Task,
    image: ArrayLike,
    mask: ArrayLike | None,
    *,
    preset: PresetName = None,
    reference: ArrayLike | None = None,
    trace: bool = False,
    axes: str | None = None,
    voxel: Any = None,
    **options: Any,
) -> Result:
    layout, request = _layout_and_request(task, image, axes, voxel, preset, options)
    watch = Watch(trace=trace, examine=trace)
    for notice in layout.notices:
        warnings.warn(notice, stacklevel=3)
    if reference is not None:
        both = _comparison(reference, image, request.data_range, layout)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white, examine=trace)
    marked, notices = None, list[str]()
    if mask is not None:
        marked, notices = _marked_by(mask, image, layout, layout.planes(masked.values_of(image)))
    result = _restore_by_blocks(image, layout, request, marked) if _is_chunked(image) and reference is None else None
    if result is None:
        declared = image.declared if isinstance(image, FileArray) and axes is None else UNDECLARED

        def restore(pixels: Array, request: Request, **masks: Any) -> Result:
            return pipeline.restore(InMemory(pixels, request, stack=layout.stack, declared=declared, **masks), watch)

        pixels = layout.planes(values := masked.values_of(image))
        holes = layout.planes(np.ma.getmaskarray(values)) if masked.is_masked(values) else None
        result = masked.restore_with_gaps(pixels, holes, marked, masked.fill_values(image), request, restore)
        result = replace(result, image=layout.array(result.image))
    kernel = _alignment(image, layout).kernel_back(result.kernel)
    return replace(result, kernel=kernel, notices=[*notices, *layout.notices, *result.notices])


def _restore_by_blocks(image: Any, layout: Layout, request: Request, marked: Mask | None) -> Result | None:
    """Return None if the image is small, or has colours, too many unnamed axes, or gaps that blocks cannot mark."""
    from tempfile import TemporaryDirectory

    from tvcli.restore import in_store

    fills = masked.fill_values(image)
    if len(fills) == 1 and request.task != "inpaint" and isinstance(request.no_data, str):
        request = replace(request, no_data=float(fills.pop()))
    if fills or masked.is_masked(image) or (marked is not None and len(marked) > 1):
        return None
    free = iter(axis for axis in "TC" if axis not in layout.axes)
    axes = "".join(axis if axis in AXES else next(free, "?") for axis in layout.axes)
    if layout.colours > 1 or "?" in axes:
        return None
    lazy = LazyImage.of(image, axes, layout.stack.imaging)
    if not in_store.is_needed(lazy):
        return None
    with TemporaryDirectory(prefix="tvrestore-") as folder:
        source = in_store.InStore(lazy, request, Path(folder), missing=None if marked is None else marked[0, ..., 0])
        result = pipeline.restore(source)
        whole = cast(LazyImage, result.image).whole()
    lacking = [place for place, axis in enumerate(AXES) if axis not in axes]
    return replace(result, image=whole.transpose(*map(AXES.index, axes), *lacking).reshape(layout.shape))
