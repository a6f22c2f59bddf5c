"""Blur, noise and holes, for making test images."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.domain import PaddedDomain
from tvcli.core.kernels import Kernel
from tvcli.core.model import Sought
from tvcli.core.operators.convolution import Convolution
from tvcli.core.psf.fitting import check_channels, fitted
from tvcli.core.specs import NO_BLUR, Blur, Noise, Optics, Stars
from tvcli.core.stack import Parts, Stack
from tvcli.core.storing import HEAVY_CLIPPING, Losses, store
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import white_of
from tvcli.errors import InputError, SettingError
from tvcli.options import DEGRADING, KSPACE_OPTIONS, Layer, merged


@dataclass(frozen=True)
class Degradation:
    """The options of `degrade`. `--light` is part of the `blur`, which for `optics` awaits an image."""

    blur: Blur
    noise: Noise
    boundary: str
    missing: float | None
    radial_lines: int | None
    coils: int | None
    acceleration: float | None
    seed: int
    data_range: float | None
    optics: Optics | None = None

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Degradation":
        """Merge the layers, strongest first. A seed is drawn if none is given."""
        values, _ = merged(layers, DEGRADING)
        if isinstance(values["blur"], Sought | Stars):
            raise SettingError(
                "--blur auto, shake, defocus or stars only works when restoring; give degrade a spec such as G(7,5)"
            )
        if isinstance(values["blur"], Optics):
            values["optics"], values["blur"] = values["blur"], None
        values["blur"], values["noise"] = values["blur"] or NO_BLUR, values["noise"] or Noise()
        if values.pop("light") == "linear" and not values["blur"].kernel.is_identity:
            values["blur"] = replace(values["blur"], linear=True)
        if values["seed"] is None:
            values["seed"] = secrets.randbits(32)
        degradation = cls(**values)
        gaussian = Noise(sigma=degradation.noise.sigma, bsnr=degradation.noise.bsnr)
        if degradation.gives_kspace and (degradation.missing or degradation.blurs or degradation.noise != gaussian):
            flag = next(DEGRADING[name].flag for name in KSPACE_OPTIONS if values[name])
            raise SettingError(f"{flag} goes with Gaussian noise only; leave out other noise, --blur and --missing")
        if degradation.radial_lines and degradation.acceleration:
            raise SettingError("--radial-lines and --acceleration both choose the samples; give one of them")
        return degradation

    def fitted_to(self, pixels: Array, stack: Stack) -> tuple["Degradation", Stack]:
        """Return the degradation with the blur of this image, and its stack, with a Z axis if the blur has one."""
        blur, stack = fitted(self.optics or self.blur, stack, pixels.shape[1:3], adjusting=False)
        check_channels(blur, stack.channels * pixels.shape[-1])
        return replace(self, blur=blur, optics=None), stack

    @property
    def blurs(self) -> bool:
        return bool(self.optics) or not self.blur.kernel.is_identity

    @property
    def gives_kspace(self) -> bool:
        return any(getattr(self, name) for name in KSPACE_OPTIONS)

    @property
    def is_harmless(self) -> bool:
        """Nothing is to be done, so the command only converts."""
        return not self.blurs and self.noise == Noise() and not self.missing and not self.gives_kspace


@dataclass(frozen=True, eq=False)
class Degraded:
    """`noise` is what was added, with `bsnr` turned into a standard deviation. `missing` pixels are zero."""

    pixels: Array
    noise: Noise
    missing: Mask | None
    notices: list[str]


def degrade(pixels: Array, degradation: Degradation, stack: Stack = Stack(), *, as_float: bool = False) -> Degraded:
    """Degrade (planes, rows, columns, channels). `as_float` gives integers back as unrounded float32 in their units."""
    result = np.empty(pixels.shape, np.float32 if as_float and pixels.dtype.kind != "f" else pixels.dtype)
    if degradation.is_harmless:
        result[...] = pixels
        return Degraded(result, degradation.noise, None, [])
    degradation.blur.kernel.check_channels(pixels.shape[-1])
    white, noise, clipped = white_of(pixels.dtype, degradation.data_range), degradation.noise, 0
    random = np.random.default_rng(degradation.seed)
    blur, periodic = degradation.blur, degradation.boundary == "periodic"
    parts = Parts(stack, blur.kernel.is_volume, bool(blur.channels))
    for (channel, plane), target in zip(parts.of(pixels), parts.views(result), strict=True):
        image = np.divide(np.moveaxis(plane, -1, 0), white, dtype=np.result_type(plane.dtype, np.float32))
        kernel = blur.channels[channel] if blur.channels else blur.kernel
        image = _blurred(to_linear(image) if blur.linear else image, kernel, periodic)
        image = to_encoded(image) if blur.linear else image
        if noise.bsnr is not None:
            sigma = float(np.nanstd(image)) * 10 ** (-noise.bsnr / 20)
            noise = Noise(noise.photons, sigma, None, noise.random_valued, noise.salt_pepper)
        clipped += store(np.moveaxis(_noisy(image, noise, random), 0, -1) * white, target).clipped
    missing = None
    if degradation.missing:
        count = math.prod(pixels.shape[1:3])
        missing = random.permutation(np.arange(count) < round(degradation.missing * count)).reshape(pixels.shape[1:3])
        result[:, missing] = 0
    matters = result.itemsize > 1 or clipped > HEAVY_CLIPPING * result.size
    return Degraded(result, noise, missing, Losses(clipped).notices(result.dtype, matters))


def _blurred(image: Array, kernel: Kernel, periodic: bool) -> Array:
    if kernel.is_identity:
        return image
    if not np.isfinite(image).all():
        raise InputError("the image has NaN or infinite pixels, which blur would spread; fill them with inpaint first")
    frame = PaddedDomain.around(image.shape[1:], kernel, periodic)
    margins = [(inside.start, size - inside.stop) for inside, size in zip(frame.picture, frame.shape, strict=True)]
    mirrored = np.pad(image, [(0, 0), *margins], "symmetric")
    return frame.crop(Convolution.of(kernel, frame.shape, image.dtype).forward(mirrored))


def _noisy(image: Array, noise: Noise, random: np.random.Generator) -> Array:
    if noise.photons:
        try:
            image = (random.poisson(np.maximum(image, 0, dtype=float) * noise.photons) / noise.photons).astype(
                image.dtype
            )
        except ValueError:
            raise InputError("photon counts are NaN or too large to draw; lower them, or give --data-range") from None
    if noise.sigma:
        image = image + noise.sigma * random.standard_normal(image.shape, np.float32)
    if noise.random_valued:
        hit = random.random(image.shape, np.float32) < noise.random_valued
        image[hit] = random.random(np.count_nonzero(hit))
    if noise.salt_pepper:
        hit = random.random(image.shape, np.float32) < noise.salt_pepper
        image[hit] = random.integers(0, 2, np.count_nonzero(hit))
    return image
