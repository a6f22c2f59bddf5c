"""The public functions."""

import warnings
from collections.abc import Callable, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tvcli.api.arrays import alignment_of, blur_for, comparison_of, layout_of
from tvcli.api.keywords import Degrading, Merging, PresetName, Reconstructing, Restoring, Solving, with_keywords
from tvcli.api.restoring import layout_and_request, restore_array
from tvcli.api.result import Result
from tvcli.core.arrays import Array
from tvcli.core.declared import UNDECLARED
from tvcli.core.image import StoredImage
from tvcli.errors import InputError, SettingError
from tvcli.files.arrays import FileArray
from tvcli.files.settings import read_layers
from tvcli.options import DEGRADING, HANDLING, RESTORING, merged
from tvcli.restore import masked, measurement
from tvcli.restore.alignment import kspace_arrays, letters_of
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.simulate import degrade as degrading


@with_keywords
def deblur(image: ArrayLike, blur: Any = None, **options: Unpack[Restoring]) -> Result:
    """Remove blur and noise.

    Args:
        image: Integers or floats. NaN, infinite and masked samples count as missing. An array from
            `read_image`, or a crop of one, is treated as the command treats its file. An xarray gives its axes and
            its voxel, and samples with its fill value stay as they are. A large Dask or Zarr array is read by blocks.
        blur: A spec such as "G(7,5)", a kernel array or a kernel file. A 3-D one restores volumes. It is estimated
            if not given, or if it is "shake" or "defocus".
        **options

    Returns:
        A `Result`, whose `image` has the input's shape, type and units.

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> blurred = tvcli.degrade(truth, "M(9,30)", noise=0.005, seed=0)
        >>> tvcli.psnr(truth, tvcli.deblur(blurred, "M(9,30)").image) > tvcli.psnr(truth, blurred) + 5
        True
    """
    return Result.of(restore_array("deblur", image, None, blur=blur, **options))


@with_keywords
def denoise(image: ArrayLike, **options: Unpack[Restoring]) -> Result:
    """Remove noise.

    Args:
        image: Integers or floats. With a Z among its `axes`, neighbouring slices help each other.
        **options

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> noisy = tvcli.degrade(truth, noise=0.08, seed=0)
        >>> tvcli.psnr(truth, tvcli.denoise(noisy).image) > tvcli.psnr(truth, noisy) + 5
        True
    """
    if options.get("blur") is not None:
        raise SettingError("denoise takes no blur; call deblur instead")
    return Result.of(restore_array("denoise", image, None, **options))


@with_keywords
def inpaint(
    image: ArrayLike, mask: ArrayLike | None = None, *, blur: Any = None, **options: Unpack[Restoring]
) -> Result:
    """Fill in missing pixels.

    Args:
        image: Integers or floats. Masked and NaN samples are missing too, and without `mask` so is a fill value.
        mask: True or white where a pixel is missing: one plane for all, or one for each.
        blur: As for `deblur`, but none by default.
        **options

    Example:
        >>> truth = tvcli.read_image("sample_images/camera.png")[100:228, 200:328]
        >>> holes = np.random.default_rng(0).random(truth.shape) < 0.3
        >>> tvcli.psnr(truth, tvcli.inpaint(truth * ~holes, holes).image) > 30
        True
    """
    return Result.of(restore_array("inpaint", image, mask, blur=blur, **options))


@with_keywords
def merge(
    frames: Sequence[ArrayLike] | Array,
    *,
    blur: Any = None,
    preset: PresetName = None,
    trace: bool = False,
    **options: Unpack[Merging],
) -> Result:
    """Make one picture from several frames of a scene. Whatever moves stays where the first has it.

    Args:
        frames: Pictures of one size and type, or an array with them along its first axis. Each is taken by its index
            when it is needed, so they need not all be in memory. NaN and masked samples do not count.
        blur: As for `deblur`. "none" keeps shaken photographs as they are.
        **options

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
        layout, values = layout_of(frames[index], None, None, None), masked.values_of(frames[index])
        if len(pixels := layout.planes(values)) > 1:
            raise InputError(f"frame {index + 1} has the shape {layout.shape}; give (rows, columns[, channels])")
        holes = layout.planes(np.ma.getmaskarray(values))[0].any(axis=-1) if masked.is_masked(values) else None
        return StoredImage(pixels[0], hidden=holes)

    if not isinstance(frames, Sized) or not len(frames):
        raise InputError("there are no frames; give a list of pictures, or an array with them along its first axis")
    first = frames[0]
    layout, request = layout_and_request("deblur", first, None, None, preset, {"blur": blur, **options})
    result = merging.merge(
        [Frame(f"frame {index + 1}", partial(read, index)) for index in range(len(frames))],
        request,
        Watch(trace=trace, examine=trace),
        declared=first.declared if isinstance(first, FileArray) else UNDECLARED,
    )
    return Result.of(replace(result, image=layout.array(result.image)))


@with_keywords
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
    **options: Unpack[Reconstructing],
) -> Result:
    """Make an image from part of its unitary Fourier transform. An image with phase comes back as its magnitude.

    Args:
        kspace: Complex (rows, columns), with zero frequency in the middle or in the corner. Coils are a first or a last
            axis, whichever is shorter, and slices come before all.
        mask: True where k-space was sampled; by default, where it is not zero.
        maps: The coils' sensitivities over the image, shaped like k-space. By default they come from its centre.
        axes: The axes of `kspace` if they are in doubt, such as "ZYX" for slices or "YXC" for coils.
        origin: "corner" for `fft2(image)`, "middle" for `fft2(ifftshift(image))`. By default it is guessed.
        noise: The deviation of the noise in one complex sample.
        **options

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
        both = comparison_of(np.expand_dims(truth, -1) if is_volume else truth, planes, request.data_range)
        watch = Watch(trace=True, reference=both.reference, reference_white=both.reference_white)
    result = reconstruction.reconstruct(given, request, watch)
    image = result.image.reshape(*given.stack.lengths, *given.size)
    return Result.of(replace(result, image=image, notices=[*given.notices, *result.notices]))


@with_keywords
def solve(
    A: Any,
    y: ArrayLike,
    shape: int | Sequence[int],
    *,
    prior: Callable[[Array, float], Array] | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    weights: ArrayLike | None = None,
    start: ArrayLike | None = None,
    callback: Callable[[Array, dict[str, float]], object] | None = None,
    trace: bool = False,
    **options: Unpack[Solving],
) -> Result:
    """Find x from y = Ax + noise. By default it minimises TV(x) + mu/2 ‖Ax − y‖², all in the data's own units.

    Args:
        A: A dense or sparse matrix, or a SciPy or PyLops `LinearOperator`, on the flattened unknown; or a pair
            (forward, adjoint) of functions on it in its shape.
        y: The data, in any shape. The unknown is complex if the adjoint of them is.
        shape: The unknown's, of one to three axes.
        prior: A function prox(x, step) in place of the model's prior. It minimises `step` times your prior plus half
            the squared distance to x. For a denoiser, `step` is the variance of the noise to remove.
        bounds: (low, high), each a number, an array or None. They make the unknown real.
        weights: A factor on each datum's term of the fit. Data with 0 are left out, and may be NaN.
        start: The first iterate.
        callback: Gets each iterate and its step of history, and stops the solve by returning true.
        model: tvl2, tvl1, tvkl, hybrid or wavelet.
        solver: pdhg, adm, salsa, csalsa or rl; by default the fastest for the model.
        noise: The deviation of the noise in a datum of weight 1, or a spec. A weight that is not given is chosen
            from this, and without it by cross-validation.
        boundary: Whether differences wrap round: free or periodic.
        tol: Stop when the relative change falls below this. By default the run ends near the optimum.
        **options

    Returns:
        A `Result`, whose `image` has this shape. It is in single precision if y is.

    Example:
        >>> truth = np.repeat([0.0, 2.0, 1.0], 40)
        >>> A = np.random.default_rng(0).normal(size=(40, 120))
        >>> bool(np.abs(tvcli.solve(A, A @ truth, 120, mu=10).image - truth).max() < 0.01)
        True
    """
    from tvcli.restore.inverse import posing, solving

    known = {name: RESTORING[name] for name in solving.OPTIONS}
    request = Request.of("solve", read_layers(known, options))
    terms = posing.Terms(A, y, shape, prior, bounds, weights, start)
    return Result.of(solving.solve(terms, request, callback, trace))


@with_keywords
def degrade(
    image: ArrayLike,
    blur: Any = None,
    *,
    preset: PresetName = None,
    axes: str | None = None,
    voxel: Any = None,
    **options: Unpack[Degrading],
) -> Array:
    """Return a blurred, noisy or incomplete copy, in the same type and units.

    Args:
        image, blur: As for `deblur`.
        **options

    Returns:
        An array. It is masked if the image is, or with `missing`, and `inpaint` takes it as it is. With
        `radial_lines`, `coils` or `acceleration` it is k-space for `reconstruct`: the unitary FFT with white at 1,
        zero frequency at [0, 0] and zeros off the lines. Any slices, and then any coils, are its first axes.

    Example:
        >>> tvcli.degrade(np.uint8([[0, 0, 90, 0, 0]]), "A([1,3])")
        array([[ 0, 30, 30, 30,  0]], dtype=uint8)
    """
    layers = read_layers(DEGRADING, {"blur": blur_for(image, blur, axes, preset), **options}, preset)
    degradation = degrading.Degradation.of(layers)
    layout, values = layout_of(image, axes, voxel, preset, degradation.blur), masked.values_of(image)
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
    layout = layout_of(image, None, None, None)
    values = masked.values_of(image)
    pixels = layout.planes(values)
    gaps = layout.planes(np.ma.getmaskarray(values)) | masked.holding_any(pixels, masked.fill_values(image))
    estimate = measurement.estimate_kernel(pixels, hidden=np.asarray(gaps.any(-1)) if gaps.any() else None)
    return alignment_of(image, layout).kernel_back(estimate.kernel.taps).copy()


def snr(reference: ArrayLike, image: ArrayLike) -> float:
    """Return 10 log₁₀(‖reference − its mean‖² / ‖reference − image‖²), in dB.

    Args:
        reference, image: Arrays of one shape, each with the white of its type.

    Example:
        >>> round(tvcli.snr([[0.0, 1.0]], [[0.05, 0.95]]), 1)
        20.0
    """
    return comparison_of(reference, image, None).errors()["snr"]


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio in dB.

    Args:
        reference, image: Arrays of one shape.
        data_range: The value of white, if not that of each array's type.

    Example:
        >>> round(tvcli.psnr([[0.0, 100.0]], [[1.0, 99.0]], data_range=100), 1)
        40.0
    """
    return comparison_of(reference, image, data_range).errors()["psnr"]


def ssim(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the mean structural similarity, with a Gaussian window of sigma 1.5, averaged over planes and channels.

    Args:
        reference, image: Arrays of one shape.
        data_range: The value of white, if not that of each array's type.

    Example:
        >>> round(tvcli.ssim(np.eye(16), np.eye(16)), 6)
        1.0
    """
    return comparison_of(reference, image, data_range).ssim()
