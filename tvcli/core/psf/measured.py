"""A measured PSF is taken as it comes. Each function returns the table, changed or not, and notices."""

import math

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.filters import median3, neighbour_range

Step = tuple[Array, list[str]]

_AXES = ("slices", "rows", "columns")
# A pedestal holds at least this share of the table's weight. One under a PSF in a plane may be its own wings.
_LEAST_PEDESTAL = {2: 0.1, 3: 0.05}
# In voxels, for a plane and for a volume: a PSF that is nearer to the centre is not moved.
_NEAR_CENTRE = {2: 1.5, 3: 0.9}
# Voxels whose sides differ by a smaller share are taken to be the same.
_SAME_SPACING = 0.02
# A spot correlates at least so well with itself after a half turn. A shake does not.
_SYMMETRY = 0.9
# The share of a volume's PSF that is kept when its rim is cut.
_KEPT_LIGHT = 0.99
# A hot pixel is this many times as high as any neighbour, and so many deviations of the noise more.
_HOT_RATIO = 6.0
_HOT_DEVIATIONS = 8.0
# In noise, half of the samples lie under the mean of their two neighbours. In a computed PSF's tails, nearly all do.
_MOST_CONVEX = 0.6


def _named(numbers: Array | list[int], sign: str = "") -> str:
    names = _AXES[-len(numbers) :]
    return ", ".join(
        f"{number:{sign}.3g} {name}" for number, name in zip(numbers[::-1], names[::-1], strict=True) if number
    )


def _sides(shape: Shape) -> str:
    return " x ".join(map(str, shape[::-1]))


def unwrapped(taps: Array) -> Step:
    """Move a peak that lies in the corners, as an FFT wants it, to the middle."""

    def wraps(axis: int) -> bool:
        profile = np.moveaxis(taps, axis, 0).reshape(taps.shape[axis], -1).max(axis=1)
        profile = profile - profile.min()
        if len(profile) < 5 or not max(profile[0], profile[-1]) >= profile.max() > 0:
            return False
        near, far = sorted((profile[1], profile[-1]) if profile[0] > profile[-1] else (profile[0], profile[-2]))
        return bool(near > far / 5 and profile[len(profile) // 2] < profile.max() / 5)

    axes = [axis for axis in range(taps.ndim) if wraps(axis)]
    if axes[-2:] != [taps.ndim - 2, taps.ndim - 1]:
        return taps, []
    return np.fft.fftshift(taps, axes), ["the PSF is in FFT order, so its peak is moved from the corner to the centre"]


def without_hot_pixels(taps: Array) -> Step:
    """Replace the lone bright samples of a camera's picture of a bead or a star by their neighbours' median."""
    level = float(np.median(taps))
    sigma = 1.4826 * float(np.median(np.abs(np.diff(taps)))) / math.sqrt(2) if min(taps.shape[-2:]) >= 5 else 0.0
    if not sigma or np.mean(taps[..., :-2] + taps[..., 2:] > 2 * taps[..., 1:-1]) > _MOST_CONVEX:
        return taps, []  # it has no noise, so it was computed
    beside = neighbour_range(taps)[1]
    is_hot = taps - level > _HOT_RATIO * (beside - level).clip(0) + _HOT_DEVIATIONS * sigma
    smooth = median3(np.pad(taps, [(0, 0)] * (taps.ndim - 2) + [(1, 1)] * 2, "reflect"))[..., 1:-1, 1:-1]
    if not is_hot.any() or smooth.max() - level < _HOT_DEVIATIONS * sigma:
        return taps, []
    number = np.count_nonzero(is_hot)
    return np.where(is_hot, smooth, taps), [f"{number} hot {'pixel is' if number == 1 else 'pixels are'} removed"]


def _pedestal(taps: Array) -> tuple[float, float]:
    """Return the level and the noise of a background, as the rim of the slice in focus shows them, or zeros."""
    sheet = taps[np.unravel_index(taps.argmax(), taps.shape)[:-2]]
    if min(sheet.shape) < 5:
        return 0.0, 0.0
    rim = np.concatenate([sheet[0], sheet[-1], sheet[1:-1, 0], sheet[1:-1, -1]])
    level = float(np.median(rim))
    # A kernel that is merely cut off rises inside its border, while a background stays level.
    noise = float(np.median(np.abs(np.diff(sheet[[0, -1]], 4)))) / 6
    is_level = np.percentile(sheet[1:-1, 1:-1], 25) < 1.02 * level + noise and np.ptp(sheet) > 0.5 * level
    if not (is_level and level * taps.size > _LEAST_PEDESTAL[taps.ndim] * taps.sum()):
        return 0.0, 0.0
    rim = rim[np.abs(rim - level) <= 5 * np.quantile(np.abs(rim - level), 0.7)]
    return float(rim.mean()), float(rim.std())


def without_offset(taps: Array) -> Step:
    """Take a camera's offset from a measured PSF, if it has one."""
    level, sigma = _pedestal(taps)
    if not level or taps.max() - level < taps.min() - level + 2 * (level - taps.min()):
        return taps, _background_doubts(taps)  # a dark spot on white is no PSF with an offset
    share = min(level * taps.size / taps.sum(), 0.99)
    return without_noise(taps - level, sigma), [f"the PSF's background, {share:.0%} of its weight, is removed"]


def without_noise(taps: Array, sigma: float) -> Array:
    """Smooth the faint parts, and clear those that are only noise, which summed would outweigh the rest."""
    from scipy import ndimage

    if sigma:
        smooth = ndimage.uniform_filter(taps, 5, mode="constant")
        islands, _ = ndimage.label(smooth > 3 * sigma / math.sqrt(5**taps.ndim))
        own = islands == islands.flat[smooth.argmax()]
        taps = np.where(taps > 4 * sigma, taps, np.minimum(smooth, 4 * sigma)) * own
    return np.maximum(taps, 0)


def _core_offsets(taps: Array) -> Array:
    """Return how far the brighter half of the peak lies from the table's centre."""
    core = np.maximum(taps - taps.max() / 2, 0)
    return np.array(
        [np.average(at, weights=core) - side // 2 for at, side in zip(np.indices(taps.shape), taps.shape, strict=True)]
    )


def _window(taps: Array, middle: Array | list[int], reach: Array | list[int]) -> Array:
    """Return what lies within `reach` of this index, with zeros beyond the table."""
    room = int(np.max(reach))
    return np.pad(taps, room)[
        tuple(slice(at + room - far, at + room + far + 1) for at, far in zip(middle, reach, strict=True))
    ]


def centred(taps: Array) -> Step:
    """Put a spot in the middle. A shake in a plane has no centre, and stays."""
    offsets = _core_offsets(taps)
    shifts = np.where(np.abs(offsets) < _NEAR_CENTRE[3], 0, offsets).round().astype(int)
    if np.abs(offsets).max() < _NEAR_CENTRE[taps.ndim]:
        return taps, off_centre_doubts(taps) if taps.ndim == 2 else []
    middle = np.array(taps.shape) // 2 + shifts
    moved = _window(taps, middle, np.maximum(middle, np.array(taps.shape) - 1 - middle))
    if taps.ndim == 2 and np.sum(moved * np.flip(moved)) < _SYMMETRY * np.sum(moved**2):
        return taps, off_centre_doubts(taps)
    return moved, [f"the PSF is off centre by {_named(shifts, '+')}, and is centred"]


def resampled(taps: Array, own: tuple[float | None, ...], wanted: tuple[float | None, ...]) -> Step:
    """Share the light out among voxels of the `wanted` sides. A side that either lacks stays."""
    changes = []
    for axis, (old, new) in enumerate(zip(own, wanted, strict=True)):
        if not (old and new) or abs(new / old - 1) < _SAME_SPACING:
            continue
        from scipy.interpolate import PchipInterpolator

        side, ratio = taps.shape[axis], new / old
        edges = np.arange(side + 1) - side // 2 - 0.5
        reach = min(math.ceil((side // 2 + 0.5) / ratio - 0.5), 1000)
        below = np.insert(taps.cumsum(axis), 0, 0, axis)
        new_edges = (np.arange(-reach - 0.5, reach + 1) * ratio).clip(edges[0], edges[-1])
        taps = np.diff(PchipInterpolator(edges, below, axis)(new_edges), axis=axis)
        changes.append(f"{old:.4g} to {new:.4g} µm in {'Z' if axis == taps.ndim - 3 else 'XY'}")
    if not changes:
        return taps, []
    return taps, [f"the PSF is resampled to the image's pixels, from {' and '.join(dict.fromkeys(changes))}"]


def cropped(taps: Array, size: Shape) -> Step:
    """Cut a table that is larger than the image. A volume's also loses a wide rim that holds next to no light."""
    reach = [
        min(side, length) // 2 if side > length else side // 2 for side, length in zip(taps.shape, size, strict=True)
    ]
    is_larger = np.greater(taps.shape, np.add(size, 1)).any()
    if taps.ndim == 3:
        rings = np.maximum(
            *(np.abs(at - side // 2) for at, side in zip(np.indices(taps.shape[1:]), taps.shape[1:], strict=True))
        )
        enough = (
            int(np.argmax(np.bincount(rings.ravel(), taps.sum(axis=0).ravel()).cumsum() >= _KEPT_LIGHT * taps.sum()))
            + 2
        )
        if 1.5 * enough < min(reach[1:]) and min(reach[1:]) > 32:
            reach[1:] = enough, enough
        elif not is_larger:
            return taps, []
    elif not is_larger:
        return taps, []
    kept = _window(taps, [side // 2 for side in taps.shape], reach)
    share = min(kept.sum() / taps.sum(), 1)
    return kept, [
        f"the PSF is cropped from {_sides(taps.shape)} to {_sides(kept.shape)}, with {share:.0%} of its light"
    ]


def doubts(taps: Array) -> list[str]:
    """Return notices of what makes a kernel that is used as it stands look like a mistake."""
    return off_centre_doubts(taps) + _background_doubts(taps)


def off_centre_doubts(taps: Array) -> list[str]:
    """Return a warning if the table would move the picture."""
    weights = np.abs(taps) / np.abs(taps).sum()
    rows, columns = taps.shape
    places = np.array([weights.sum(1) @ np.arange(rows), weights.sum(0) @ np.arange(columns)])
    down, right = places - (rows // 2, columns // 2)
    spread = math.sqrt(float(np.sum(weights * ((np.indices(taps.shape).T - places).T ** 2).sum(axis=0))))
    if (
        max(abs(down) / max(2, rows / 5), abs(right) / max(2, columns / 5), math.hypot(down, right) / max(2, spread))
        <= 1
    ):
        return []
    return [
        f"the kernel is off centre by {right:+.1f} columns and {down:+.1f} rows, which will shift the result; "
        "put it in the middle of its frame"
    ]


def _background_doubts(taps: Array) -> list[str]:
    if not (level := _pedestal(taps)[0]):
        return []
    return [
        f"the kernel sits on a bright background, which holds {min(level * taps.size / taps.sum(), 1):.0%} of its "
        "weight; subtract the background, or invert the picture, so that it is black where no light falls"
    ]
