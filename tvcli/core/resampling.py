"""Images and kernels on coarser and finer grids. Nothing here uses BLAS, whose threads would compete with ours."""

import math

import numpy as np

from tvcli.core.arrays import Array, Shape


def reduced(image: Array, factor: int) -> Array:
    """Return the mean of each square of `factor` pixels in the last two axes. Rows and columns left over are cut."""
    rows, columns = (side // factor * factor for side in image.shape[-2:])
    strips = image[..., :rows:factor, :columns]
    for offset in range(1, factor):
        strips = strips + image[..., offset:rows:factor, :columns]
    sums = strips[..., ::factor]
    for offset in range(1, factor):
        sums = sums + strips[..., offset::factor]
    return np.asarray(sums / factor**2)


def cell_sums(image: Array, sides: Shape, dtype: type[np.floating] | None = None) -> Array:
    """Sum over cells with these sides in the last axes. The last cell along an axis takes what is left over too."""
    for axis, side in enumerate(sides, -len(sides)):
        lines = np.moveaxis(image, axis, 0)
        cells = max(len(lines) // side, 1)
        whole, rest = lines[: cells * side], lines[cells * side :]
        sums = whole.reshape(cells, -1, *lines.shape[1:]).sum(axis=1, dtype=dtype)
        sums[-1] += rest.sum(axis=0, dtype=dtype)
        image = np.moveaxis(sums, 0, axis)
    return image


def binned(image: Array, factor: int) -> Array:
    """Like `reduced` for (channels, rows, columns), with the far edges mirrored so that nothing is cut."""
    return reduced(np.pad(image, [(0, 0), *((0, -side % factor) for side in image.shape[1:])], "symmetric"), factor)


def enlarged(image: Array, factor: int, size: Shape) -> Array:
    """Undo `binned` by linear interpolation, up to this size."""
    for axis, length in zip((1, 2), size, strict=True):
        places = ((np.arange(length, dtype=np.float32) + 0.5) / factor - 0.5).clip(0, image.shape[axis] - 1)
        before, after = (image.take(each.astype(int), axis) for each in (np.floor(places), np.ceil(places)))
        image = before + (after - before) * ((places % 1)[:, None] if axis == 1 else places % 1)
    return image


def enlarged_smoothly(image: Array, factor: int, window: tuple[slice, ...]) -> Array:
    """Undo `binned` for a window, by cubic interpolation. Lanczos's would draw rings around lamps."""
    from PIL import Image

    rows, columns = window
    size = (columns.stop - columns.start, rows.stop - rows.start)
    box = (columns.start / factor, rows.start / factor, columns.stop / factor, rows.stop / factor)
    return np.stack([np.asarray(Image.fromarray(plane).resize(size, Image.Resampling.BICUBIC, box)) for plane in image])


def linear_weights(places: Array, samples: Array, steepness: float = 1.0) -> Array:
    """Return the matrix (places, samples) of linear interpolation. A `steepness` above 1 narrows its tent."""
    return np.asarray((1 - steepness * np.abs(places[:, None] - samples)).clip(0))


def cell_weights(cells: int, side: float, places: Array) -> Array:
    """Return the matrix (places, cells) that runs straight between the centres of cells, and level beyond them.

    The cells are `side` pixels long, and `places` are pixels' indices.
    """
    among_cells = ((places + 0.5) / side - 0.5).clip(0, cells - 1)
    return linear_weights(among_cells, np.arange(cells)).astype(np.float32)


def resampled(table: Array, down: Array, across: Array) -> Array:
    """Apply a matrix (new, old) along each axis of a 2-D table."""
    return np.asarray(np.einsum("yb,xb->yx", np.einsum("ya,ab->yb", down, table), across))


def resampled_kernel(taps: Array, down: Array, across: Array) -> Array:
    """Apply a matrix (new, old) along each axis of a 2-D kernel, and scale it to sum 1."""
    for weights in (down, across):
        taps = np.einsum("ij,jk->ki", weights, taps)
    return np.asarray(taps / taps.sum())


def reduced_kernel(taps: Array, factor: int) -> Array:
    """Return a 2-D kernel on pixels `factor` times as wide, with the same centre and no negative tap."""
    if factor == 1:
        return np.asarray(taps / taps.sum())

    def weights(size: int) -> Array:
        fine = (np.arange(size) - size // 2) / factor
        radius = math.ceil(-fine[0])
        return linear_weights(np.arange(-radius, radius + 1), fine, (factor + 1) / factor)

    return resampled_kernel(taps, *map(weights, taps.shape))
