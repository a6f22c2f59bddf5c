"""The compiled twin of `split_field`."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.jit import in_bands, loop
from tvcli.core.splitting import Movement


def split_field(new: list[Array], d: Array, g: Array, q: Array, *, threshold: float, isotropic: bool) -> Movement:
    rows = d.shape[-2]
    # One sum for each row, so that the total does not depend on the number of threads.
    sums = np.zeros((rows, 4))
    components = tuple(map(np.ascontiguousarray, new))
    in_bands(_split_field, rows, d.size, components, d, g, q, np.array([threshold, 0], d.dtype), isotropic, sums)
    return Movement(*np.sqrt(sums.sum(axis=0)).tolist())


@loop
def _split_field(
    start: int,
    stop: int,
    new: tuple[Array, ...],
    d: Array,
    g: Array,
    q: Array,
    constants: Array,
    isotropic: bool,
    sums: Array,
) -> None:
    components, channels, _, columns = d.shape
    threshold, zero = constants[0], constants[1]
    kept = np.empty(columns, d.dtype)
    for row in range(start, stop):
        kept[:] = 0
        for component in range(components):
            for channel in range(channels):
                fresh, old, point = new[component][channel, row], d[component, channel, row], q[component, channel, row]
                moved = size = zero
                for column in range(columns):
                    step = fresh[column] - old[column]
                    moved += step * step
                    size += old[column] * old[column]
                for column in range(columns):
                    old[column] = fresh[column]
                for column in range(columns):
                    point[column] += fresh[column]
                    kept[column] += point[column] * point[column]
                sums[row, 0] += moved
                sums[row, 1] += size
        if isotropic:
            for column in range(columns):
                kept[column] = threshold / max(np.sqrt(kept[column]), threshold)
        for component in range(components):
            for channel in range(channels):
                old, point = g[component, channel, row], q[component, channel, row]
                if not isotropic:
                    for column in range(columns):
                        kept[column] = threshold / max(abs(point[column]), threshold)
                moved = size = zero
                for column in range(columns):
                    multiplier = point[column] * kept[column]
                    shrunk = point[column] - multiplier
                    moved += (shrunk - old[column]) * (shrunk - old[column])
                    size += old[column] * old[column]
                    old[column], point[column] = shrunk, multiplier
                sums[row, 2] += moved
                sums[row, 3] += size
