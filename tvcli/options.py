"""The options that presets, the command and the Python API share: names, values, defaults and help. No NumPy."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from tvcli.errors import SettingError

MAX_PIXELS = 500_000_000


@dataclass(frozen=True)
class Range:
    """The numbers that an option takes."""

    low: float
    high: float = math.inf
    open_low: bool = False
    whole: bool = False

    def __str__(self) -> str:
        start = f"above {self.low:g}" if self.open_low else f"from {self.low:g}"
        kind = "a whole number" if self.whole else "a number"
        return f"{kind} {start}" + (f" to {self.high:g}" if self.high < math.inf else "")

    def read(self, value: object) -> float | None:
        """Return a number, or text such as `2/255` or `40%`, as a number in the range; None if it is not one."""
        try:
            if isinstance(value, str):
                top, _, bottom = value.strip().removesuffix("%").partition("/")
                number = float(top) / float(bottom or 1) / (100 if value.strip().endswith("%") else 1)
            elif isinstance(value, numbers.Real) and not isinstance(value, bool):
                number = float(value)
            else:
                return None
        except (ValueError, ArithmeticError):
            return None
        inside = (
            math.isfinite(number) and self.low <= number <= self.high and not (self.open_low and number == self.low)
        )
        if not inside or (self.whole and not number.is_integer()):
            return None
        return int(number) if self.whole else number


class Switch:
    """An option that is on or off."""

    def __str__(self) -> str:
        return "true or false"

    def read(self, value: object) -> bool | None:
        """Return the value if it is of this kind, and otherwise None."""
        return value if isinstance(value, bool) else None


class Region:
    """A rectangle of pixels."""

    def __str__(self) -> str:
        return "X,Y,W,H in whole pixels from the top left corner, such as 100,50,512,512"

    def read(self, value: object) -> tuple[int, ...] | None:
        """Return the value if it is of this kind, and otherwise None."""
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        sizes = tuple(int(size) for part in parts if (size := Range(0, whole=True).read(part)) is not None)
        return sizes if len(sizes) == len(parts) == 4 and min(sizes[2:]) > 0 else None


class Axes:
    """The names of an array's axes."""

    def __str__(self) -> str:
        return "a letter for each axis as stored, such as ZYX or TZCYX: Y and X, and any of Z, T, C and S for colours"

    def read(self, value: object) -> str | None:
        """Return the value if it is of this kind, and otherwise None."""
        letters = str(value).strip().upper()
        return letters if set("YX") <= set(letters) <= set("TZCYXS") and len(set(letters)) == len(letters) else None


class Sides:
    """The sides of a voxel."""

    def __str__(self) -> str:
        return "XY or XY,Z in µm, such as 0.065,0.2"

    def read(self, value: object) -> tuple[float, ...] | None:
        """Return the value if it is of this kind, and otherwise None."""
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        sides = tuple(side for part in parts if (side := Range(1e-6, 1e6).read(part)) is not None)
        return sides if len(sides) == len(parts) and len(sides) in (1, 2) else None


class Factors:
    """A factor, or several that are compared."""

    _EACH = Range(0.001, 1000)

    def __str__(self) -> str:
        return f"{self._EACH}, or several different ones to compare, such as 0.5,1,2"

    def read(self, value: object) -> float | tuple[float, ...] | None:
        """Return the value if it is of this kind, and otherwise None."""
        if not isinstance(value, str | list | tuple):
            return self._EACH.read(value)
        parts = value.split(",") if isinstance(value, str) else value
        factors = tuple(factor for part in parts if (factor := self._EACH.read(part)) is not None)
        # They name the outputs, and so must differ as they are printed.
        if not factors or len({f"{factor:g}" for factor in factors}) < len(parts):
            return None
        return factors if len(factors) > 1 else factors[0]


ANY_NUMBER = Range(-math.inf)


class Marker:
    """The value that marks samples as no data, or a word."""

    def __str__(self) -> str:
        return "auto, none, or the value that unrecorded samples have, such as 0 or -9999"

    def read(self, value: object) -> str | float | None:
        """Return the value if it is of this kind, and otherwise None."""
        word = str(value).strip().lower()
        return word if word in ("auto", "none") else ANY_NUMBER.read(value)


@dataclass(frozen=True)
class Option:
    """A setting. `takes` is a kind of value, a tuple of words, or None for what its user checks (specs, names)."""

    name: str
    takes: Range | Switch | Region | Axes | Sides | Factors | Marker | tuple[str, ...] | None
    help: str
    default: Any = None

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return "--" + self.name.replace("_", "-")

    def read(self, value: Any, label: str | None = None) -> Any:
        """Return the checked value, or refuse it in the name of `label`, by default the flag."""
        if self.takes is None:
            return value
        if not isinstance(self.takes, tuple):
            if (checked := self.takes.read(value)) is not None:
                return checked
            raise SettingError(f"{label or self.flag} cannot be {value!r}; give {self.takes}")
        if (word := str(value).lower()) in self.takes:
            return word
        raise unknown_name(label or self.flag, word, self.takes)


class Layer(NamedTuple):
    """The settings from one source: `given`, `preset` or `record`."""

    source: str
    values: Mapping[str, Any]


def merged(layers: Iterable[Layer], options: Mapping[str, Option]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return each option's value, from the first layer that has it or else its default, and where it came from."""
    values = {name: option.default for name, option in options.items()}
    sources = dict.fromkeys(options, "default")
    for source, layer in reversed(list(layers)):
        values.update(layer)
        sources.update(dict.fromkeys(layer, source))
    return values, sources


def unknown_name(what: str, name: str, known: Iterable[str]) -> SettingError:
    """Return the error for a name that does not exist, with the nearest that does."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, 1, 0.5)
    guess = f" Did you mean {nearest[0]}?" if nearest else ""
    return SettingError(f"{what}: {name!r} is unknown.{guess} The choices are: {', '.join(known) or 'none'}")


_POSITIVE = Range(0, 1e30, open_low=True)

_BLUR = Option("blur", None, "auto, shake, defocus, none, a kernel file, or a spec such as G(7,1.5)")
_NOISE = Option("noise", None, "A spec such as 0.01, sp(0.4) or poisson(200)+0.01")
_LIGHTS = ("auto", "linear", "stored")
_LIGHT_HELP = "Whether the blur acts on light, under the sRGB curve, or on values"
_DATA_RANGE = Option("data_range", _POSITIVE, "The value of white; by default the largest integer of the type, or 1.0")

RESTORING = {
    option.name: option
    for option in (
        _BLUR,
        Option("blur_from", Region(), "Estimate the blur in this region, and restore the whole picture"),
        _NOISE,
        Option("boundary", ("free", "periodic"), "What lies beyond the frame", "free"),
        Option("light", _LIGHTS, _LIGHT_HELP, "auto"),
        Option("kind", ("auto", "photo", "counts"), "A photograph, or a measurement of light", "auto"),
        Option("dark", None, "The camera's offset, in counts or as a dark frame, to subtract"),
        Option("flat", None, "A flat field, to divide by"),
        Option("no_data", Marker(), "The value of unrecorded samples; auto finds padding and hot pixels", "auto"),
        Option("model", None, "What to minimise", "auto"),
        Option("tv", ("iso", "aniso"), "Isotropic or anisotropic total variation", "iso"),
        Option("mu", _POSITIVE, "Weight of the data; larger is sharper and noisier. Chosen if not given"),
        Option("epsilon", Range(0), "Largest residual norm, for csalsa. From the noise if not given"),
        Option("smooth", Factors(), "2 is twice as smooth as 1; 0.5,1,2 compares three", 1.0),
        Option("amount", Range(0, 1), "0.7 keeps some of the grain; 1 is the full effect", 1.0),
        Option("solver", None, "The algorithm, if not the model's own default"),
        Option("tol", Range(0), "Stop when the relative change falls below this; 0 runs every iteration"),
        Option("max_iter", Range(1, whole=True), "Stop after this many iterations"),
        Option("set", None, "What only one model or solver has; see `tvrestore solvers`"),
        _DATA_RANGE,
    )
}

DEGRADING = {
    option.name: option
    for option in (
        _BLUR,
        _NOISE,
        Option("boundary", ("reflect", "periodic"), "What lies beyond the frame", "reflect"),
        Option("light", _LIGHTS, _LIGHT_HELP, "stored"),
        Option("missing", Range(0, 1), "Share of the pixels to remove, at random"),
        Option("radial_lines", Range(1, 100_000, whole=True), "Keep this many radial lines of k-space"),
        Option("coils", Range(1, 128, whole=True), "Give k-space as a ring of this many coils sees it"),
        Option("acceleration", Range(1, 1000), "Keep the central columns of k-space, and one in so many of the others"),
        Option("seed", Range(0, 2**53, whole=True), "Seed of the noise and the holes; drawn if not given"),
        _DATA_RANGE,
    )
}
# With any of these, `degrade` gives k-space.
KSPACE_OPTIONS = ("radial_lines", "coils", "acceleration")

# How files are found and written. What replaces files or reaches a network is left to the command line, not presets.
HANDLING = {
    option.name: option
    for option in (
        Option("format", None, "Such as png or tif; by default the input's"),
        Option(
            "depth", ("8", "16", "float", "counts"), "Sample type of the output; counts is float in the input's units"
        ),
        Option("quality", Range(1, 100, whole=True), "Quality of a JPEG, or of a lossy WebP or AVIF"),
        Option("skip_existing", Switch(), "Pass over inputs whose output exists, to resume a run", False),
        Option("recursive", Switch(), "Look in subfolders too", False),
        Option("jobs", Range(1, 4096, whole=True), "Files at a time; by default one per core, as memory allows"),
        Option("axes", Axes(), "The input's axes as stored, such as ZYX or TZCYX, if the file does not name them"),
        Option("voxel", Sides(), "The size of a voxel in µm, if the file does not give it"),
        Option("series", Range(0, whole=True), "Which image of a file that holds several, from 0"),
        Option("as_stack", Switch(), "Take the inputs, such as a DICOM series, as the slices of one volume", False),
        Option(
            "origin",
            ("auto", "corner", "middle"),
            "Where the image's origin is: corner for fft2(image), middle for fft2(ifftshift(image))",
            "auto",
        ),
        Option("crop", Region(), "Use only this region"),
        Option("max_pixels", Range(1), "Refuse a larger image, all planes counted", MAX_PIXELS),
    )
}
