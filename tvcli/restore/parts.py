"""The planes or volumes that an image is restored as, each with its kernel."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.image import StoredImage
from tvcli.core.jpeg import Quantisation
from tvcli.core.kernels import Kernel
from tvcli.core.model import BlurEstimate, ForwardModel, Origin, Sought
from tvcli.core.psf.fitting import check_channels, fitted
from tvcli.core.specs import NO_BLUR, Blur, Optics, Stars
from tvcli.core.stack import Parts, Stack
from tvcli.errors import SettingError
from tvcli.estimate.noise.measure import MOST_IMPULSES_FOR_NETWORK, impulses_of
from tvcli.restore import checks
from tvcli.restore.instrument import as_counts
from tvcli.restore.kind import Kind, is_psf, kind_of
from tvcli.restore.request import Request, check_abilities


@dataclass(frozen=True, eq=False)
class Divided:
    """An image as the parts that are restored one by one.

    Attributes:
        request: What the user asked for.
        parts: How it was cut, so that the output can be cut alike.
        images: The planes or volumes.
        blur: The blur that was given, fitted to this image; None if it has yet to be estimated.
        kinds: What each is.
        channels: The number of its channel.
        times: The length of the image along T.
        kernels: The kernel of each part, if they differ.
        channel_kernels: The kernel of each channel, if one was given for each.
        has_psf: The blur is an instrument's, and is taken at its word.
        jpeg: The tables of the JPEG file that it came from.
        exposure: In seconds, if its file says.
        notices: What was found about holes, and about the noise that was given.
        window_depth: If the images are windows that stand for larger ones, the slices of each. A volume is several.
    """

    request: Request
    parts: Parts
    images: list[StoredImage]
    blur: BlurEstimate | None
    kinds: tuple[Kind | None, ...] = ()
    channels: tuple[int, ...] = ()
    times: int = 1
    kernels: tuple[Kernel, ...] = ()
    channel_kernels: tuple[Kernel, ...] = ()
    has_psf: bool = False
    jpeg: Quantisation | None = None
    exposure: float | None = None
    notices: tuple[str, ...] = ()
    window_depth: int | None = None

    @property
    def is_sample(self) -> bool:
        """The images are windows that stand for larger ones."""
        return self.window_depth is not None

    @property
    def psfs(self) -> tuple[Kernel, ...]:
        """The kernel of each part, under a blur that is known."""
        assert self.blur is not None
        return self.kernels or (self.blur.model.kernel,) * len(self.images)

    def under(self, psfs: Sequence[Kernel], *, name: str = "", notice: str = "") -> "Divided":
        """Return the image with other `psfs`, and with any new `name` for them and `notice` of them."""
        assert self.blur is not None
        notices = (*self.blur.notices, notice) if notice else self.blur.notices
        blur = replace(self.blur, model=ForwardModel(psfs[0]), name=name or self.blur.name, notices=notices)
        return replace(self, blur=blur, kernels=tuple(psfs))

    def by_channel(self) -> dict[int, list[int]]:
        """Return the indices of each channel's images."""
        indices = defaultdict(list)
        for index, channel in enumerate(self.channels):
            indices[channel].append(index)
        return indices


def divide(
    pixels: Array,
    request: Request,
    stack: Stack = Stack(),
    missing: Mask | None = None,
    hidden: Mask | None = None,
    declared: Declared = UNDECLARED,
) -> Divided:
    """Cut an image into its parts, or refuse a mask, a kernel or a solver that does not suit it.

    The arguments are those of `InMemory`.
    """
    checks.check_fit(pixels, request, missing)
    if request.blur is Sought.ANY and not request.blur_from and declared.jpeg is None:
        request = as_counts(pixels, request, stack, hidden)
    if isinstance(request.blur, Blur | Optics):
        divided = _under_given_blur(request.blur, pixels, request, stack, hidden)
    elif isinstance(request.blur, Stars):
        divided = _under_stars(pixels, request, stack, hidden)
    else:
        divided = Divided(request, Parts(stack, by_colour=request.is_of_counts and not request.is_named), [], blur=None)
    images = divided.parts.images(pixels, missing, hidden)
    notices = checks.check_holes(images, request) + checks.check_noise(images, request)
    mixes_channels = divided.blur is not None and divided.blur.model.kernel.mixes_channels
    if request.weight is None and not mixes_channels:
        # Grey stored as colour has one channel's worth of noise, not three.
        images = [replace(image, pixels=image.pixels[..., :1]) if image.is_grey() else image for image in images]
    is_blurred = divided.blur is None or not divided.blur.model.kernel.is_identity
    kinds = tuple(kind_of(image, request, is_blurred, is_jpeg=declared.jpeg is not None) for image in images)
    return replace(
        divided,
        images=images,
        kinds=kinds,
        channels=tuple(channel for channel, _ in divided.parts.of(pixels)),
        times=stack.length("T"),
        jpeg=declared.jpeg,
        exposure=declared.exposure,
        notices=tuple(notices),
    )


def _under_given_blur(
    given: Blur | Optics, pixels: Array, request: Request, stack: Stack, hidden: Mask | None
) -> Divided:
    blur, stack = fitted(given, stack, pixels.shape[1:3], adjusting=not request.is_named)
    check_channels(blur, stack.channels * pixels.shape[-1])
    checks.check_kernel_size(blur, (stack.length("Z"), *pixels.shape[1:3])[-len(blur.kernel.shape) :])
    check_abilities(request.task, blur, request.solver)
    if request.kind == Kind.PHOTOGRAPH and blur.kernel.is_volume:
        raise SettingError("--kind photo cannot take a 3-D PSF, as a volume holds counts; leave --kind out")
    if request.is_named or request.kind == Kind.PHOTOGRAPH or blur.kernel.mixes_channels:
        has_psf = False
    else:
        has_psf = request.is_of_counts or is_psf(blur, pixels, hidden)
    in_depth = blur.kernel.is_volume or (given is NO_BLUR and _is_denoised_as_volume(pixels, request, stack, hidden))
    parts = Parts(stack, in_depth, by_colour=in_depth or has_psf or bool(blur.channels))
    kernels = tuple(blur.channels[channel] for channel, _ in parts.of(pixels)) if blur.channels else ()
    origin = Origin.RECORD if request.sources["blur"] == "record" else Origin.GIVEN
    estimate = BlurEstimate(ForwardModel(blur.kernel), origin, blur.name, notices=blur.notices)
    return Divided(request, parts, [], estimate, kernels=kernels, channel_kernels=blur.channels, has_psf=has_psf)


def _is_denoised_as_volume(pixels: Array, request: Request, stack: Stack, hidden: Mask | None) -> bool:
    """Neighbouring slices help each other. Colour and dense impulses are better served plane by plane."""
    if request.task == "inpaint" or request.is_named or stack.length("Z") < 2 or pixels.shape[-1] > 1:
        return False
    volume = StoredImage(pixels, hidden=hidden)
    if request.kind == Kind.PHOTOGRAPH or not volume.known_count:
        return False
    return impulses_of(volume, request.noise).share <= MOST_IMPULSES_FOR_NETWORK


def _under_stars(pixels: Array, request: Request, stack: Stack, hidden: Mask | None) -> Divided:
    """Seeing changes from one exposure and colour to the next, so each part is measured."""
    from tvcli.estimate.counts.stars import psf_of

    parts = Parts(stack, in_depth=stack.length("Z") > 1, by_colour=True)
    found = [psf_of(image) for image in parts.images(pixels, None, hidden)]
    blurs = [fitted(Blur(Kernel(psf.taps), "stars"), stack, None, adjusting=False)[0] for psf in found]
    check_abilities(request.task, blurs[0], request.solver)
    estimate = BlurEstimate(ForwardModel(blurs[0].kernel), Origin.STARS, "stars", found[0].in_words())
    return Divided(request, parts, [], estimate, kernels=tuple(blur.kernel for blur in blurs), has_psf=True)
