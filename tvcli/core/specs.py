"""The text forms of blur and noise, such as `G(7,5)` and `0.01+sp(0.2)`."""

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace

from tvcli.core import kernels
from tvcli.core.arrays import Array
from tvcli.core.declared import RowOrder, are_mirrored
from tvcli.errors import SettingError, counted

LARGEST_KERNEL = 2001

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_CALL = re.compile(r"([a-z_]+3?)(?:\((.*)\)|:(.*))", re.DOTALL)


class _Mistake(Exception):
    """What is wrong with one part of a spec."""


@dataclass(frozen=True, eq=False)
class Blur:
    """A blur as the user, a preset or a record gives it.

    Attributes:
        name: Its spec if it has one, else its file or a description.
        linear: It acts on light, which the picture stores under the sRGB curve.
        channels: If it differs between channels, the kernel of each. `kernel` is then the first.
        measured: It is from a file or an array, and has yet to be fitted to an image.
        optical: It is the PSF of a microscope or a telescope, so the image holds counts.
    """

    kernel: kernels.Kernel
    name: str
    notices: tuple[str, ...] = ()
    linear: bool = False
    channels: tuple[kernels.Kernel, ...] = ()
    measured: bool = False
    optical: bool = False

    def in_order(self, order: RowOrder | None) -> "Blur":
        """Return the blur for an image whose rows have this order."""
        if not are_mirrored(self.kernel.row_order, order):
            return self
        kernel, *channels = (
            replace(each, taps=each.taps[..., ::-1, :], row_order=order) for each in (self.kernel, *self.channels)
        )
        return replace(self, kernel=kernel, channels=tuple(channels))

    @property
    def light(self) -> str:
        """The value of `--light` that it stands for."""
        return "linear" if self.linear else "stored"


NO_BLUR = Blur(kernels.IDENTITY, "none")


@dataclass(frozen=True)
class Optics:
    """A microscope, whose PSF awaits an image's voxels. Without `wavelengths`, in nm, the image gives it all."""

    kind: str
    aperture: float = 0.0
    wavelengths: tuple[float, ...] = ()
    immersion: float = 0.0
    sample: float = 0.0
    depth: float = 0.0

    @property
    def name(self) -> str:
        """Its spec."""
        colours = ",".join(f"{wavelength:g}" for wavelength in self.wavelengths)
        numbers = [self.immersion]
        if self.depth or self.sample != self.immersion:
            numbers.append(self.sample)
        if self.depth:
            numbers.append(self.depth)
        rest = ",".join(f"{number:g}" for number in numbers)
        return f"{self.kind}({self.aperture:g},{f'[{colours}]' if ',' in colours else colours},{rest})"


class Stars:
    """The PSF is to be measured on an image's stars or beads."""


Recipe = Optics | Stars


@dataclass(frozen=True)
class Noise:
    """Noise with white at 1, applied in this order. `bsnr`, in dB, stands in for `sigma`; zero photons is none."""

    photons: float = 0.0
    sigma: float = 0.0
    bsnr: float | None = None
    random_valued: float = 0.0
    salt_pepper: float = 0.0

    def __str__(self) -> str:
        parts = [
            f"{name}({getattr(self, field):.6g})"
            for name, (field, _) in _NOISES.items()
            if getattr(self, field) != _QUIET[field]
        ]
        return "+".join(parts) or "none"

    def averaged(self, factor: float) -> "Noise":
        """Return what is left in the mean of `factor`² samples."""
        bsnr = None if self.bsnr is None else self.bsnr + 20 * math.log10(factor)
        return replace(self, sigma=self.sigma / factor, photons=self.photons * factor**2, bsnr=bsnr)


_QUIET = {field.name: field.default for field in fields(Noise)}
_NOISES = {
    "poisson": ("photons", "poisson(200)"),
    "gaussian": ("sigma", "gaussian(0.01)"),
    "bsnr": ("bsnr", "bsnr(40)"),
    "rv": ("random_valued", "rv(0.25)"),
    "sp": ("salt_pepper", "sp(0.4)"),
}


def _number(text: str, role: str) -> float:
    match = re.fullmatch(rf"({_NUMBER})(?:/({_NUMBER}))?(%?)", text)
    if not match:
        raise _Mistake(f"the {role} {text!r} is not a number" if text else f"the {role} is missing")
    divisor = float(match[2] or 1) * (100 if match[3] else 1)
    if divisor == 0 or not math.isfinite(value := float(match[1]) / divisor):
        raise _Mistake(f"the {role} {text} is not a finite number")
    return value


def _within(text: str, role: str, least: float, most: float) -> float:
    if not least <= (value := _number(text, role)) <= most:
        raise _Mistake(f"the {role} {text} is not between {least:g} and {most:g}")
    return value


def _size(text: str) -> int:
    if not (size := _within(text, "size", 1, LARGEST_KERNEL)).is_integer():
        raise _Mistake(f"the size {text} is not a whole number")
    return int(size)


def _sides(text: str) -> tuple[int, int]:
    if pair := re.fullmatch(r"\[([^,]*),([^,]*)\]", text):
        return _size(pair[1]), _size(pair[2])
    return _size(text), _size(text)


def _gaussian(first: str, second: str | None = None) -> Array:
    if second is not None:
        return kernels.gaussian(*_sides(first), _within(second, "sigma", 0.001, 1e6))
    sigma = _within(first, "sigma", 0.001, LARGEST_KERNEL // 6)
    return kernels.gaussian(kernels.gaussian_size(sigma), kernels.gaussian_size(sigma), sigma)


def _motion(length: str, degrees: str) -> Array:
    return kernels.motion(_within(length, "length", 1, LARGEST_KERNEL), _number(degrees, "angle"))


def _gaussian_3d(across: str, deep: str) -> Array:
    return kernels.gaussian_3d(_within(across, "sigma", 0.001, 50), _within(deep, "sigma", 0.001, 50))


def _moffat(fwhm: str, beta: str = "2.5") -> Array:
    return kernels.moffat(_within(fwhm, "width", 0.1, LARGEST_KERNEL // 16), _within(beta, "beta", 1.01, 1000))


def _optics(kind: str, aperture: str, colours: str, immersion: str, sample: str = "", depth: str = "0") -> Optics:
    optics = Optics(
        kind,
        _within(aperture, "numerical aperture", 0.01, 2),
        tuple(_within(each, "wavelength in nm", 150, 3000) for each in colours.strip("[]").split(",")),
        _within(immersion, "immersion index", 1, 2.5),
        _within(sample or immersion, "sample index", 1, 2.5),
        _within(depth, "depth in µm", 0, 1000),
    )
    if optics.aperture >= optics.immersion:
        raise _Mistake(f"the numerical aperture {aperture} is not under the immersion index {immersion}")
    return optics


@dataclass(frozen=True)
class _Family:
    long_name: str
    counts: tuple[int, ...]
    takes: str
    example: str
    build: Callable[..., Array]


_FAMILIES = {
    "g": _Family("gaussian", (1, 2), "a size and a sigma, or a sigma", "G(7,1.5)", _gaussian),
    "m": _Family("motion", (2,), "a length and an angle", "M(15,30)", _motion),
    "a": _Family("average", (1,), "a size", "A(9)", lambda size: kernels.average(*_sides(size))),
    "d": _Family(
        "disk", (1,), "a radius", "D(4)", lambda r: kernels.disk(_within(r, "radius", 0.001, LARGEST_KERNEL // 2))
    ),
    "r": _Family("rational", (1,), "a size", "R(15)", lambda size: kernels.rational(_size(size))),
    "g3": _Family("gaussian3", (2,), "a sigma across and a sigma in depth", "G3(1.5,3)", _gaussian_3d),
    "moffat": _Family("moffat", (1, 2), "a width at half height, and maybe beta", "moffat(3)", _moffat),
}
_LETTERS = {name: letter for letter, family in _FAMILIES.items() for name in (letter, family.long_name)}
_MICROSCOPES = ("widefield", "confocal")
_STARS = "stars"


def _squeezed(text: str) -> str:
    """Drop case and spaces, except a space between two digits, which hides a missing comma."""
    return re.sub(r"(?<![\d.])\s+|\s+(?![\d.])", "", re.sub(r"\s+", " ", text.lower()))


def _call(text: str, known: Iterable[str], kind: str) -> tuple[str, list[str]]:
    """Split `name(a,b)` or `name:a,b` into its name and arguments."""
    name = text[: len(text) - len(text.lstrip("abcdefghijklmnopqrstuvwxyz_"))]
    if re.match(r"3([(:]|$)", text[len(name) :]) and f"{name}3" in known:
        name += "3"
    if name not in known:
        nearest = difflib.get_close_matches(name, list(known), 1)
        raise _Mistake(f"{name or text!r} is no kind of {kind}" + (f" (did you mean {nearest[0]}?)" if nearest else ""))
    if not (match := _CALL.fullmatch(text)):
        unclosed = text.count("(") > text.count(")")
        raise _Mistake("the closing bracket is missing" if unclosed else f"{name} needs its numbers in brackets")
    return name, re.split(r",(?![^\[]*\])", match[3] if match[2] is None else match[2])


def looks_like_spec(text: str) -> bool:
    """Tell a spec, even a mistyped one, from the name of a file."""
    return not re.search(r"\.[a-z]\w{1,4}$", text.strip(), re.IGNORECASE) and not re.match(r"[^(:]*[/\\]", text)


def parse_recipe(text: str) -> Recipe | None:
    """Read a spec whose kernel depends on the image, or return None for any other."""
    spec = _squeezed(text).removesuffix("()")
    if spec == _STARS:
        return Stars()
    if not spec.startswith(_MICROSCOPES):
        return None
    if spec in _MICROSCOPES:
        return Optics(spec)
    try:
        kind, arguments = _call(spec, _MICROSCOPES, "blur")
        if not 3 <= len(arguments) <= 5:
            raise _Mistake(f"{kind} takes NA, wavelength and immersion index, and maybe sample index and depth")
        return _optics(kind, *arguments)
    except _Mistake as mistake:
        raise SettingError(f"--blur {text!r}: {mistake}. Write, for example, widefield(1.4,525,1.515)") from None


def parse_blur(text: str) -> Blur:
    """Build the kernel of a spec, or of `none`."""
    spec = _squeezed(text)
    if spec == NO_BLUR.name:
        return NO_BLUR
    try:
        name, arguments = _call(spec, [*_LETTERS, *_MICROSCOPES, _STARS], "blur")
        if name not in _LETTERS:
            raise _Mistake(f"{name} needs an image, and stands alone")
        family = _FAMILIES[_LETTERS[name]]
        if len(arguments) not in family.counts:
            raise _Mistake(f"{family.long_name} takes {family.takes}, not {counted(len(arguments), 'number')}")
        short = family.example.partition("(")[0]
        return Blur(
            kernels.Kernel(family.build(*arguments)), f"{short}({','.join(arguments)})", optical=short == "moffat"
        )
    except _Mistake as mistake:
        meant = _FAMILIES.get(re.split("[(:]", spec)[0]) or _FAMILIES.get(spec[:1])
        examples = meant.example if meant else ", ".join(family.example for family in _FAMILIES.values())
        raise SettingError(f"--blur {text!r}: {mistake}. Write, for example, {examples} or a kernel file") from None


def _noise_level(name: str, text: str) -> float:
    if name == "bsnr":
        return _within(text, "ratio in dB", -100, 300)
    if name == "poisson":
        return _within(text, "photon count", 1e-15, 1e15)
    return _within(text, "standard deviation", 0, 1e15) if name == "gaussian" else _within(text, "share", 0, 1)


def parse_noise(text: str) -> Noise:
    """Read noise terms joined by `+`, or `none`."""
    spec = _squeezed(text)
    levels: dict[str, float] = {}
    example = "0.01, sp(0.4) or poisson(200)+0.01"
    try:
        for term in re.split(r"(?<![\d.]e)(?<![(:])\+", spec) if spec != "none" else ():
            name, arguments = _call(term, _NOISES, "noise") if term[:1].isalpha() else ("gaussian", [term])
            field, example = _NOISES[name]
            if len(arguments) != 1:
                raise _Mistake(f"{name} takes one number, not {len(arguments)}")
            if field in levels:
                raise _Mistake(f"{name} is given twice")
            levels[field] = _noise_level(name, arguments[0])
        if {"sigma", "bsnr"} <= levels.keys():
            raise _Mistake("gaussian and bsnr both set the Gaussian level")
    except _Mistake as mistake:
        raise SettingError(f"--noise {text!r}: {mistake}. Write, for example, {example}") from None
    return Noise(**levels)
