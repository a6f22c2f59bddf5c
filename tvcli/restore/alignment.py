"""How an array that goes with an image lies against it: by the names of its dimensions, or else as the image does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.restore.masked import values_of, with_gaps

# The names that an xarray's dimensions may have.
_DIMENSIONS = {
    **{name: name.upper() for name in "tczyxs"},
    **dict.fromkeys(("row", "rows", "ky"), "Y"),
    **dict.fromkeys(("col", "column", "columns", "kx"), "X"),
    **dict.fromkeys(("depth", "slice", "plane"), "Z"),
    **dict.fromkeys(("time", "frame"), "T"),
    **dict.fromkeys(("ch", "channel", "channels", "band", "coil", "coils"), "C"),
    **dict.fromkeys(("rgb", "colour", "color"), "S"),
}


def letters_of(array: Any) -> str | None:
    """Return the axes of an xarray, if its dimensions name the rows and the columns."""
    letters = "".join(map(_letter, _names_of(array)))
    named = letters.replace("Q", "")
    return letters if {"Y", "X"} <= set(named) and len(set(named)) == len(named) else None


def _names_of(array: Any) -> tuple[Any, ...]:
    return tuple(getattr(array, "dims", ()))


def _letter(name: Any) -> str:
    return _DIMENSIONS.get(str(name).lower(), "Q")


@dataclass(frozen=True, eq=False)
class Alignment:
    """An `image` of any kind, its `shape`, and a letter for each of its `axes`. Q is one that has no known meaning."""

    image: Any
    shape: Shape
    axes: str

    def aligned(self, other: Any, values: Array) -> Array | None:
        """Return the `values` of `other` with the image's axes, of length 1 where it has none. None is a misfit."""
        places = self._by_name(other)
        if places is not None:
            values = self._by_label(other, values, places)
        elif (places := self._by_shape(values.shape)) is None:
            return None
        lengths = dict(zip(places, values.shape, strict=True))
        if any(place >= 0 and length != self.shape[place] for place, length in lengths.items() if length != 1):
            return None
        shape = [lengths.get(place, 1) for place in range(len(self.shape))]
        return values.transpose(np.argsort(places)).reshape(shape)

    def _by_name(self, other: Any) -> list[int] | None:
        """Return the image's axis for each dimension. One of length 1 may have none, and gets a negative number."""
        names, letters, places = _names_of(self.image), self.axes.replace("S", "C"), list[int]()
        for index, name in enumerate(_names_of(other)):
            letter = _letter(name).replace("S", "C")
            if name in names:
                places.append(names.index(name))
            elif letter != "Q" and letter in letters:
                places.append(letters.index(letter))
            elif other.shape[index] == 1:
                places.append(-1 - index)
            else:
                return None
        return places if places and len(set(places)) == len(places) else None

    def _by_label(self, other: Any, values: Array, places: list[int]) -> Array:
        """Follow coordinates that are the image's in another order, as those of a map with north up or down are."""
        names = _names_of(self.image)
        for axis, (name, place) in enumerate(zip(other.dims, places, strict=True)):
            if names and place >= 0 and name in other.coords and names[place] in self.image.coords:
                ours, theirs = np.asarray(self.image.coords[names[place]]), np.asarray(other.coords[name])
                if not np.array_equal(ours, theirs) and np.array_equal(np.sort(ours), np.sort(theirs)):
                    values = values.take(np.argsort(theirs)[np.argsort(np.argsort(ours))], axis)
        return values

    def _by_shape(self, shape: Shape) -> list[int] | None:
        """Return the axes that a plain array has, in the image's order: all, all but some outer ones, or a plane's."""
        everything = list(range(len(self.shape)))
        for left_out in ("", "S", "TQ", "TQZ", "C", "TQCS", "TQZCS"):
            places = [place for place in everything if self.axes[place] not in left_out]
            if len(places) == len(shape) and all(
                length == self.shape[place] or (length == 1 and self.axes[place] not in "YX")
                for place, length in zip(places, shape, strict=True)
            ):
                return places
        return None

    def kernel(self, other: Any, taps: Array) -> Array:
        """Return the `taps` of `other` as ([channels,] [slices,] rows, columns)."""
        own = dict(zip(_names_of(self.image), self.axes, strict=False))
        letters = "".join(own.get(name) or _letter(name) for name in _names_of(other)).replace("S", "C")
        if not ({"Y", "X"} <= set(letters) <= set("CZYX") and len(set(letters)) == len(letters)):
            return taps.transpose(self._spatial_order(taps.ndim))
        taps = taps.transpose([letters.index(axis) for axis in "CZYX" if axis in letters])
        return taps[:, None] if "C" in letters and "Z" not in letters else taps

    def kernel_back(self, taps: Array) -> Array:
        """Return ([slices,] rows, columns) in the image's order."""
        return taps.transpose(np.argsort(self._spatial_order(taps.ndim)))

    def _spatial_order(self, count: int) -> list[int]:
        """Return where the slices, rows and columns are, in a kernel that lies as the image does."""
        usual = {2: "YX", 3: "ZYX"}.get(count, "")
        stored = [axis for axis in self.axes.replace("Q", "Z") if axis in usual]
        return [stored.index(axis) for axis in usual] if len(stored) == count else list(range(count))


def kspace_arrays(kspace: Any, mask: Any, maps: Any, axes: str | None) -> tuple[Array, Array | None, Array | None]:
    """Return the samples, and a mask and maps as the reader of k-space expects them. It judges any that misfit."""
    samples = values_of(kspace)
    letters = axes if axes and len(axes) == samples.ndim else None
    alignment = Alignment(kspace, samples.shape, letters or "Q" * samples.ndim)
    sampled, sensitivities = (None if each is None else with_gaps(each, 0) for each in (mask, maps))
    if sampled is not None:
        if (aligned := alignment.aligned(mask, sampled)) is not None:
            sampled = np.broadcast_to(aligned, samples.shape)
        # The reader turns a mask only with coils or slices.
        sampled = sampled.T if letters == "XY" and (aligned is not None or 1 in sampled.shape) else sampled
    if sensitivities is not None and (aligned := alignment.aligned(maps, sensitivities)) is not None:
        order = [letters.index(axis) for axis in "TZCYX" if axis in letters] if letters else []
        sensitivities = aligned.transpose(order) if len(order) == samples.ndim else aligned
    return samples, sampled, sensitivities
