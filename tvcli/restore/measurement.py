"""Measure: all that is known of the data y = Ax + n before anything is chosen."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import StoredImage, clearest
from tvcli.core.jpeg import Quantisation
from tvcli.core.kernels import Kernel
from tvcli.core.kspace import KSpace
from tvcli.core.model import BlurEstimate, ForwardModel, Origin, Sought
from tvcli.core.runtime.engine import compiled
from tvcli.core.stack import Parts, Stack
from tvcli.core.units import white_of
from tvcli.estimate.blur import verdicts
from tvcli.estimate.noise.measure import NoiseEstimate, impulses_of, measure_noise
from tvcli.options import Layer
from tvcli.restore import checks
from tvcli.restore.advice import advised
from tvcli.restore.kind import Kind
from tvcli.restore.parts import Divided
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.samples import samples_of
from tvcli.restore.transfer import possible_lights


@dataclass(frozen=True, eq=False)
class Measurement:
    """One plane or volume, and how it came about.

    Attributes:
        image: The samples, and which of them are known. Those at its extremes may be clipped.
        request: What the user said of it.
        kind: What it is, where that matters.
        model: The forward model.
        origin: Where that comes from.
        jpeg: The tables of the JPEG file that it came from.
        z_scale: In a volume, the distance between columns over that between slices, if it is known.
        copy: If the blur is wide, it was measured on this reduced copy, and the model is the copy's alone.
        reduction: The copy's pixels are so many times as wide.
        is_in_time_lapse: It has neighbours in time.
    """

    image: StoredImage
    request: Request
    kind: Kind | None
    model: ForwardModel
    origin: Origin
    jpeg: Quantisation | None = None
    z_scale: float | None = None
    copy: "Measurement | None" = None
    reduction: int = 1
    is_in_time_lapse: bool = False

    @property
    def kernel(self) -> Kernel:
        """The forward model's."""
        return self.model.kernel

    @property
    def white(self) -> float:
        """The stored value of white."""
        return white_of(self.image.pixels.dtype, self.request.data_range)

    @cached_property
    def noise(self) -> NoiseEstimate:
        """It is read when first needed: not for a given weight, nor for blurred counts, which have a detector."""
        return self.noise_under(self.kernel)

    def noise_under(self, kernel: Kernel) -> NoiseEstimate:
        """Return the noise if the blur is this. Whatever that cannot have left counts as noise."""
        request = self.request
        return measure_noise(
            self.image,
            kernel,
            given=request.noise,
            white=self.white,
            periodic=request.periodic,
            robust=not request.is_named or request.fit == "l1",
            with_denoiser=request.allows_networks and not kernel.mixes_channels,
            jpeg=self.jpeg,
        )


@dataclass(frozen=True, eq=False)
class KSpaceMeasurement:
    """Part of an image's Fourier transform.

    Attributes:
        request: What the user asked for.
        samples: Complex (rows, columns), laid out as in `partial_fourier`.
        sampled: True where they were measured.
        real: The image is known to have no phase.
        sigma: The recorded noise level of one sample, in the samples' units, if there is one.
    """

    request: Request
    samples: Array
    sampled: Mask
    real: bool
    sigma: float | None


@dataclass(frozen=True, eq=False)
class CoilMeasurement:
    """One slice of a `KSpace` that has several coils, or maps. The attributes are that slice's part of its own."""

    request: Request
    samples: Array
    sampled: Mask
    sigma: float | None
    noise_scan: Array | None
    calibration: tuple[Array, Mask] | None
    maps: Array | None


def measure_slice(kspace: KSpace, number: int, request: Request) -> KSpaceMeasurement | CoilMeasurement:
    """Return the measurement of one slice."""
    precision = np.complex64 if kspace.samples.dtype == np.complex64 else np.complex128
    samples, sampled = kspace.samples[number].astype(precision, copy=False), kspace.sampled[number]
    if not kspace.has_sensitivities:
        return KSpaceMeasurement(request, samples[0], sampled, kspace.is_real, kspace.sigma)
    calibration, maps = kspace.calibration, kspace.maps
    return CoilMeasurement(
        request,
        samples,
        sampled,
        sigma=kspace.sigma,
        noise_scan=kspace.noise_scan,
        calibration=None if calibration is None else (calibration.samples[number], calibration.sampled[number]),
        maps=None if maps is None else maps[number % len(maps)].astype(precision, copy=False),
    )


def measure_blur(divided: Divided, watch: Watch = Watch()) -> BlurEstimate:
    """Return the blur of the whole image, with the light that it acted on and its error.

    An unknown blur is estimated. A camera's blur that the user gave is tried on the picture.
    """
    images, given, request = divided.images, divided.blur, divided.request
    white = white_of(images[0].pixels.dtype, request.data_range)
    if given is None:
        watch.progress("estimating the blur", 0.0)
        return _estimated(divided, white)

    kernel = given.model.kernel
    if kernel.is_identity or kernel.is_volume:
        return given
    lights = possible_lights(request, images)
    model = replace(given.model, linear=lights[0])
    is_exact = given.origin is Origin.RECORD or divided.has_psf or kernel.mixes_channels
    if request.allows_networks and not is_exact:
        from tvcli.estimate.blur.given import checked

        model = checked(model, clearest(images), white, lights)
    return replace(given, model=model)


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None, sought: Sought = Sought.ANY) -> BlurEstimate:
    """Estimate one blur of the `sought` kind for all of a photograph. The other arguments are those of `InMemory`."""
    parts, request = Parts(Stack()), Request.of("deblur", [Layer("given", {"blur": sought})])
    images = parts.images(pixels, None, samples_of(pixels, request, hidden=hidden).hidden)
    with compiled():
        return _estimated(Divided(request, parts, images, blur=None), white_of(pixels.dtype), by_region=False)


def _estimated(divided: Divided, white: float, by_region: bool = True) -> BlurEstimate:
    """Only the whole picture can be reduced, or have a kernel for each region."""
    from tvcli.estimate.blur.unknown import blur_of  # which loads Numba

    seen = [image for image, kind in zip_longest(divided.images, divided.kinds) if kind is not Kind.DRAWING]
    if not seen:
        return verdicts.needless("this is a drawing")
    plane, request = clearest(seen), divided.request
    assert isinstance(request.blur, Sought)
    # Holes, impulses, a wrap and the settings of a solve all belong to the picture's own pixels.
    is_plain = request.task == "deblur" and not (request.periodic or request.tunes_tv or request.is_of_counts)
    if request.blur_from and not divided.is_sample:  # which is from that region already
        plane = plane.part(checks.window_of_blur(request.blur_from, plane.size))
    blur = blur_of(
        plane,
        white,
        possible_lights(request, divided.images),
        sought=request.blur,
        with_networks=request.allows_networks,
        may_reduce=lambda: is_plain and not (divided.is_sample or impulses_of(plane, request.noise).share),
        by_region=by_region and not (divided.is_sample or request.periodic or request.blur_from),
        exposure=divided.exposure,
    )
    return _with_advice(blur, request)


def refuted(blur: BlurEstimate, request: Request, figures: dict[str, Any] | None) -> BlurEstimate:
    """Return what is left of an estimate whose result failed the check."""
    failed = replace(blur, check=figures)
    return _with_advice(verdicts.left(failed, "removing it did more harm than good"), request)


def _with_advice(blur: BlurEstimate, request: Request) -> BlurEstimate:
    return replace(blur, notices=(advised(blur.doubt, request, blur.model.is_streak),)) if blur.doubt else blur


def measure(divided: Divided, index: int, blur: BlurEstimate) -> Measurement:
    """Return the measurement of one part of an image that has this `blur`."""
    image, request, kind = divided.images[index], divided.request, divided.kinds[index]
    if kind is Kind.DRAWING:
        return Measurement(image, request, kind, ForwardModel(), Origin.NOT_FOUND)
    model = replace(blur.model, kernel=divided.kernels[index]) if divided.kernels else blur.model
    if blur.reduction > 1:
        # Any share of the input is mixed in at full size.
        for_copy = replace(request, noise=request.noise and request.noise.averaged(blur.reduction), amount=1.0)
        copy = Measurement(image.binned(blur.reduction), for_copy, kind, model, blur.origin)
        return Measurement(image, request, kind, ForwardModel(), blur.origin, divided.jpeg, None, copy, blur.reduction)
    voxel = divided.parts.stack.imaging.voxel
    z_scale = (model.kernel.z_scale or (voxel and voxel.z_scale)) if image.is_volume else None
    return Measurement(
        image, request, kind, model, blur.origin, divided.jpeg, z_scale or None, is_in_time_lapse=divided.times > 1
    )
