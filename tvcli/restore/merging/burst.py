"""The frames that could be aligned, and their weighted sum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.image import Window
from tvcli.core.runtime.threads import map_threads
from tvcli.core.storing import store
from tvcli.estimate.blur.windows import busiest_window
from tvcli.restore.merging import weights
from tvcli.restore.merging.frames import Frame, Loaded, Placed, cell_means, exposure_between, grey_of, noise_level
from tvcli.restore.merging.kernels import Curve, Shakes, filtered
from tvcli.restore.merging.registration import Sketch

# In pixels: the side of the part that shakes are measured on, and the rows that are summed at a time.
_EXCERPT = 512
_BAND_ROWS = 384
# The bands in which a frame's usual difference is read.
_BANDS_READ = 4
# The frames that are decoded side by side. Each costs its size in memory.
_READ_AT_ONCE = 2
# No frame counts for more than so many first ones, whatever its noise seems to be.
_MOST_WEIGHT = 16.0
# The frames whose median shows what the first alone has.
_IN_MEDIAN = 3
_IN_MEDIAN_OF_COUNTS = 7


class Band(NamedTuple):
    """A `window` of whole rows, with a margin. Its `own` rows in the picture are those `inside` it."""

    window: Window
    own: slice
    inside: slice


@dataclass(frozen=True, eq=False)
class Burst:
    """The `placed` frames, the first of which is the first of all, and the grey `excerpts` of each at one place.

    The `shape` and the deviation of the `noise` are the first's.
    """

    placed: Sequence[Placed]
    excerpts: Sequence[Array]
    shape: Shape
    noise: float
    curve: Curve
    is_of_counts: bool

    @classmethod
    def of(
        cls, first: Loaded, frames: Sequence[Frame], curve: Curve, is_of_counts: bool, progress: Callable[[float], None]
    ) -> "Burst":
        """Align the frames. The `first` is read already."""
        grey, channels = grey_of(first.pixels), first.pixels.shape[-1]
        sketch, means, noise = Sketch.of(grey), cell_means(first, np.eye(3), curve), noise_level(grey)
        window = busiest_window(grey[None], _EXCERPT)
        placed = [Placed(frames[0], np.eye(3), np.ones(channels, np.float32), np.zeros(channels, np.float32), 1.0)]
        excerpts, done = [grey[window].copy()], []
        del grey

        def place(frame: Frame) -> tuple[Placed, Array] | None:
            loaded = Loaded.of(frame)
            grey = grey_of(loaded.pixels)
            where = sketch.map_to(Sketch.of(grey))
            done.append(frame)
            progress(len(done) / (len(frames) - 1))
            if where is None:
                return None
            gain, offset = exposure_between(means, cell_means(loaded, where, curve))
            its_noise = float(gain.mean()) * noise_level(grey)
            weight = min((noise / its_noise) ** 2, _MOST_WEIGHT) if noise and its_noise else 1.0
            found = Placed(frame, where, gain, offset, weight)
            image, is_known = found.window_of(loaded, window)
            return found, np.where(is_known, grey_of(image), excerpts[0])

        for found, excerpt in filter(None, map_threads(place, frames[1:])):
            placed.append(found)
            excerpts.append(excerpt)
        return cls(placed, excerpts, first.pixels.shape, noise, curve, is_of_counts)

    def bands(self, margin: int) -> list[Band]:
        """Return bands that cover the picture."""
        rows, columns, _ = self.shape
        bands = []
        for top in range(0, rows, _BAND_ROWS):
            own, start = slice(top, min(top + _BAND_ROWS, rows)), max(top - margin, 0)
            window = slice(start, min(own.stop + margin, rows)), slice(0, columns)
            bands.append(Band(window, own, slice(top - start, own.stop - start)))
        return bands

    def without_transients(self, first: Loaded) -> Array:
        """Return the first frame's pixels, with those of the next few in place of what is thin and only there."""
        number = _IN_MEDIAN_OF_COUNTS if self.is_of_counts else _IN_MEDIAN
        others = list(_loaded(self.placed[1:number]))
        mended = np.empty(self.shape, np.float32 if self.is_of_counts else first.pixels.dtype)

        def mend(band: Band) -> None:
            window, own, inside = band
            ours = first.pixels[window].astype(np.float32)
            views = (each.window_of(loaded, window) for each, loaded in others)
            middle = _lower_median([ours, *(np.where(is_known[..., None], image, ours) for image, is_known in views)])
            store(weights.without_transients(ours, middle, is_of_counts=self.is_of_counts)[inside], mended[own])

        map_threads(mend, self.bands(weights.RADIUS))
        return mended

    def summed(
        self, reference: Array, shakes: Shakes | None, progress: Callable[[float], None]
    ) -> tuple[Array, list[float]]:
        """Return the frames' mean in stored units, under the `common` kernel of any shakes, and each frame's share.

        Where a frame is unlike the `reference`, which is the first restored, that stands in for it.
        """
        total, counted = np.zeros(self.shape, np.float32), []
        all_weight = sum(each.weight for each in self.placed)
        for index, (each, loaded) in enumerate(_loaded(self.placed)):
            addend = _Addend(each, loaded, reference, shakes.kernels[index] if shakes else None, self.curve)
            counted.append(each.weight * addend.realigned().add_to(total, each.weight / all_weight, self))
            progress((index + 1) / len(self.placed))
        if shakes:
            total = filtered(total, shakes.evens)
            for _, own, _ in self.bands(0):
                total[own] = self.curve.stored(total[own])
        return total, [each / (sum(counted) or 1) for each in counted]


def _loaded(placed: Sequence[Placed]) -> Iterator[tuple[Placed, Loaded]]:
    """Yield each frame with its samples."""
    for start in range(0, len(placed), _READ_AT_ONCE):
        yield from map_threads(lambda each: (each, Loaded.of(each.frame)), placed[start : start + _READ_AT_ONCE])


def _lower_median(images: list[Array]) -> Array:
    """The images are used up. Of two, the darker stands."""
    for rank in range((len(images) + 1) // 2):
        for other in images[rank + 1 :]:
            least = np.minimum(images[rank], other)
            np.maximum(images[rank], other, out=other)
            images[rank] = least
    return images[rank]


@dataclass(frozen=True, eq=False)
class _Addend:
    """One frame, and what predicts it: the `reference` under its `kernel`, if it has one."""

    placed: Placed
    loaded: Loaded
    reference: Array
    kernel: Array | None
    curve: Curve

    def realigned(self) -> "_Addend":
        """Frames with different shakes are only roughly aligned. With its own, the prediction is exact."""
        if self.kernel is None:
            return self
        predicted = Sketch.of(self.curve.blurred(grey_of(self.reference), self.kernel))
        where = predicted.refined(Sketch.of(grey_of(self.loaded.pixels)), self.placed.where)
        return replace(self, placed=replace(self.placed, where=where))

    def add_to(self, total: Array, share: float, burst: Burst) -> float:
        """Add this share of the frame, and return the mean weight of its samples."""
        bands = burst.bands(weights.RADIUS + (0 if self.kernel is None else len(self.kernel)))
        picks = np.unique(np.linspace(0, len(bands), _BANDS_READ + 2).astype(int)[1:-1])
        read = dict(zip(picks.tolist(), map_threads(lambda at: self._compared(bands[at].window), picks), strict=True))
        usual = weights.Usual.of(np.hstack([each.samples() for each in read.values()]), has_seeing=burst.is_of_counts)

        def add(at: int) -> float:
            window, own, inside = bands[at]
            compared = read.pop(at) if at in read else self._compared(window)
            trust = usual.weights(compared)
            image = compared.mixed(trust)
            if self.kernel is not None:
                image = filtered(self.curve.light(image), self.kernel[::-1, ::-1])
            total[own] += share * image[inside]
            return float(trust[inside].sum())

        return sum(map_threads(add, range(len(bands)))) / total[..., 0].size

    def _compared(self, window: Window) -> weights.Compared:
        predicted = self.reference[window]
        if self.kernel is not None:
            predicted = self.curve.blurred(predicted, self.kernel)
        return weights.Compared.of(*self.placed.window_of(self.loaded, window), predicted)
