"""Measure: all that is known of the data y = Ax + n before anything is chosen."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.image import StoredImage, clearest
from tvcli.core.jpeg import Quantisation
from tvcli.core.kernels import Kernel
from tvcli.core.kspace import KSpace
from tvcli.core.model import BlurEstimate, ForwardModel, Origin, Sought
from tvcli.core.units import white_of
from tvcli.estimate.counts.defects import defects_of
from tvcli.estimate.counts.detector import detector_of
from tvcli.estimate.noise.measure import NoiseEstimate, impulses_of, measure_noise
from tvcli.estimate.noise.stripes import Stripes, stripes_of
from tvcli.restore import checks
from tvcli.restore.kind import MOST_IMPULSES_IN_COUNTS, Kind, kind_of
from tvcli.restore.parts import Divided
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.transfer import possible_lights


@dataclass(frozen=True, eq=False)
class Measurement:
    """One plane or volume, and how it came about.

    Attributes:
        image: The samples, and which of them are known. Those at its extremes may be clipped.
        request: What the user said of it.
        white: The stored value of white.
        model: The forward model.
        origin: Where that comes from.
        noise: None if nothing depends on it, and for a blurred volume, whose algorithms measure its detector.
        jpeg: The tables of the JPEG file that it came from.
        stripes: In a volume, the offsets of rows and columns that its slices share.
        z_scale: In a volume, the distance between columns over that between slices, if it is known.
        defects: The number of hot or dead samples in blurred counts, which the image has as missing.
    """

    image: StoredImage
    request: Request
    white: float
    model: ForwardModel
    origin: Origin
    noise: NoiseEstimate | None
    jpeg: Quantisation | None = None
    stripes: Stripes | None = None
    z_scale: float | None = None
    defects: int = 0

    @property
    def kernel(self) -> Kernel:
        """The forward model's."""
        return self.model.kernel

    @cached_property
    def kind(self) -> Kind:
        """Photograph or counts. Finding out takes a pass over the image, so it waits until it matters."""
        return kind_of(self.image, self.request)


@dataclass(frozen=True, eq=False)
class KSpaceMeasurement:
    """Part of an image's Fourier transform.

    Attributes:
        samples: Complex (rows, columns), laid out as in `partial_fourier`.
        sampled: True where they were measured.
        real: The image is known to have no phase.
        sigma: The recorded noise level of one sample, in the samples' units, if there is one.
    """

    samples: Array
    sampled: Mask
    real: bool
    sigma: float | None


@dataclass(frozen=True, eq=False)
class CoilMeasurement:
    """One slice of a `KSpace` that has several coils, or maps. The attributes are that slice's part of its own."""

    samples: Array
    sampled: Mask
    sigma: float | None
    noise_scan: Array | None
    calibration: tuple[Array, Mask] | None
    maps: Array | None


def measure_slice(kspace: KSpace, number: int) -> KSpaceMeasurement | CoilMeasurement:
    """Return the measurement of one slice."""
    precision = np.complex64 if kspace.samples.dtype == np.complex64 else np.complex128
    samples, sampled = kspace.samples[number].astype(precision, copy=False), kspace.sampled[number]
    if not kspace.has_sensitivities:
        return KSpaceMeasurement(samples[0], sampled, kspace.is_real, kspace.sigma)
    calibration, maps = kspace.calibration, kspace.maps
    return CoilMeasurement(
        samples,
        sampled,
        sigma=kspace.sigma,
        noise_scan=kspace.noise_scan,
        calibration=None if calibration is None else (calibration.samples[number], calibration.sampled[number]),
        maps=None if maps is None else maps[number % len(maps)].astype(precision, copy=False),
    )


def measure_blur(
    divided: Divided, request: Request, watch: Watch, *, by_region: bool = True, may_reduce: bool = True
) -> BlurEstimate:
    """Return the blur of the whole image, with the light that it acted on and its error.

    An unknown blur is estimated, and may vary `by_region`, or be given for a reduced copy if it `may_reduce`.
    A camera's blur that the user gave is tried on the picture.
    """
    images, given = divided.images, divided.blur
    white = white_of(images[0].pixels.dtype, request.data_range)
    if given is None:
        watch.progress("estimating the blur", 0.0)
        return _estimated(images, request, white, by_region, may_reduce)

    kernel = given.model.kernel
    if kernel.is_identity or kernel.is_volume:
        return given
    lights = possible_lights(request, images)
    model = replace(given.model, linear=lights[0])
    is_exact = given.origin is Origin.RECORD or divided.has_psf or kernel.mixes_channels
    if request.allows_networks and not is_exact:
        from tvcli.estimate.camera.given import checked

        model = checked(model, clearest(images), white, lights)
    return replace(given, model=model)


def _estimated(
    images: list[StoredImage], request: Request, white: float, by_region: bool, may_reduce: bool
) -> BlurEstimate:
    from tvcli.estimate.blind import blur_of  # which loads Numba

    assert isinstance(request.blur, Sought)
    plane = clearest(images)
    # Holes, impulses, a wrap and the settings of a solve all belong to the picture's own pixels.
    is_plain = request.task == "deblur" and not (request.periodic or request.tunes_tv)
    may_reduce = (
        may_reduce
        and is_plain
        and request.allows_networks
        and not request.is_of_counts
        and not impulses_of(plane, request.noise).share
    )
    if request.blur_from:
        plane = plane.part(checks.window_of_blur(request.blur_from, plane.size))
    return blur_of(
        plane,
        white,
        possible_lights(request, images),
        sought=request.blur,
        with_networks=request.allows_networks,
        may_reduce=may_reduce,
        by_region=by_region and not (request.periodic or request.blur_from),
    )


def measure(divided: Divided, index: int, blur: BlurEstimate, request: Request) -> Measurement:
    """Return the measurement of one part of an image that has this `blur`."""
    image = divided.images[index]
    white = white_of(image.pixels.dtype, request.data_range)
    model = replace(blur.model, kernel=divided.kernels[index]) if divided.kernels else blur.model

    image, defects = _without_defects(image, model.kernel, request, white)

    read = partial(
        measure_noise,
        given=request.noise,
        white=white,
        periodic=request.periodic,
        robust=not request.is_named or request.fit == "l1",
        with_denoiser=request.allows_networks and not model.kernel.mixes_channels,
    )
    if not image.is_volume:
        noise = read(image, model.kernel, jpeg=divided.jpeg) if request.needs_weight or not request.is_named else None
        return Measurement(image, request, white, model, blur.origin, noise, jpeg=divided.jpeg, defects=defects)
    voxel = divided.parts.stack.imaging.voxel
    return Measurement(
        image,
        request,
        white,
        model,
        blur.origin,
        noise=read(image) if model.kernel.is_identity and request.allows_networks else None,
        stripes=None if request.is_named else stripes_of(image),
        z_scale=model.kernel.z_scale or (voxel.z_scale if voxel else None),
        defects=defects,
    )


def measure_part(settled: Measurement, image: StoredImage) -> Measurement:
    """Return the measurement of a part of an image whose blur and noise are `settled`. Its flaws are its own."""
    request = settled.request
    image, defects = _without_defects(image, settled.kernel, request, settled.white)
    stripes = stripes_of(image) if image.is_volume and not request.is_named else None
    return replace(settled, image=image, stripes=stripes, defects=defects)


def _without_defects(image: StoredImage, psf: Kernel, request: Request, white: float) -> tuple[StoredImage, int]:
    """Return counts with their hot and dead pixels and cosmic rays as missing, and how many samples that is."""
    if not request.seeks_no_data or request.is_named or psf.is_identity or psf.mixes_channels:
        return image, 0
    if not image.known_count or kind_of(image, request) is not Kind.COUNTS:
        return image, 0
    found = defects_of(image, psf.taps, detector_of(image, request.noise, white))
    number = count(found)
    if not number or (not image.is_volume and number > MOST_IMPULSES_IN_COUNTS * found.size):
        return image, 0
    return replace(image, missing=found if image.missing is None else found | image.missing), number
