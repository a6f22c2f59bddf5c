"""Blur from a padded domain to the picture in its corner, a few slices at a time so that they stay in the cache.

Arrays are (slices, rows, columns), and a 2-D picture has one slice. Only the spectra of the slices are held whole.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from tvcli.core.arrays import Array, Shape, energy
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.runtime.engine import fused_in
from tvcli.core.runtime.threads import map_threads

Value = TypeVar("Value")

# A slab of this many samples stays in the cache.
_SLAB_SAMPLES = 1 << 17


@fused_in("fft")
def filter_depth(spectra: Array, transfer: Array, given: int, wanted: int, adjoint: bool) -> None:
    """Filter the slices' spectra along Z, in place. Those after the first `given` count as zero."""
    import scipy.fft

    whole = scipy.fft.fft(spectra[:given], len(spectra), axis=0)
    whole *= transfer.conj() if adjoint else transfer
    spectra[:wanted] = scipy.fft.ifft(whole, axis=0, overwrite_x=True)[:wanted]


class SlabBlur:
    """K, from a periodic domain of `input_shape` to a picture of `output_shape` in its corner.

    Beside `forward` and `adjoint`, it has Kᵀ r(Kx) in three stages that never hold x, Kx or the result whole:
    `start_forward`, `map_residual` and `finish_adjoint`. Their callbacks may run on several threads.
    """

    def __init__(self, taps: Array, size: Shape, domain: Shape, dtype: np.dtype[np.floating]) -> None:
        self.input_shape, self.output_shape, self.dtype = domain, size, dtype
        self.transfer = np.ascontiguousarray(Convolution.of(Kernel(taps), domain, dtype).spectrum)
        self.energy = energy(taps)
        self._spectra = np.empty_like(self.transfer)

    def release(self) -> None:
        """Give back the memory of the spectra. Their new array takes none until the next blur writes to it."""
        self._spectra = np.empty_like(self.transfer)

    def forward(self, image: Array) -> Array:
        """Return Kx, for (channels, slices, rows, columns)."""
        blurred = np.empty((len(image), *self.output_shape), self.dtype)
        for channel, out in zip(image, blurred, strict=True):
            self.start_forward(channel.__getitem__)
            self.map_residual(partial(_kept, out))
        return blurred

    def adjoint(self, data: Array) -> Array:
        """Return Kᵀy, for (channels, slices, rows, columns)."""
        return np.stack([self.adjoint_of(channel.__getitem__) for channel in data])

    def adjoint_of(self, source: Callable[[slice], Array], out: Array | None = None) -> Array:
        """Return Kᵀy, for the one channel whose slabs `source` gives, in `out` if there is one."""
        slices, rows, columns = self.output_shape
        margins = ((0, 0), (0, self.input_shape[1] - rows), (0, self.input_shape[2] - columns))

        def transform(slab: slice) -> None:
            self._spectra[slab] = rfft2(np.pad(source(slab).astype(self.dtype, copy=False), margins))

        self.over_slabs(transform, slices)
        self._filter(slices, self.input_shape[0], adjoint=True)
        out = np.empty(self.input_shape, self.dtype) if out is None else out
        self.finish_adjoint(partial(_kept, out))
        return out

    def slabs(self, slices: int) -> list[slice]:
        """Return the ranges that cover so many slices."""
        step = max(_SLAB_SAMPLES // math.prod(self.input_shape[1:]), 1)
        return [slice(top, min(top + step, slices)) for top in range(0, slices, step)]

    def over_slabs(self, work: Callable[[slice], Value], slices: int) -> list[Value]:
        """Call `work` on the ranges that cover so many slices."""
        return map_threads(work, self.slabs(slices))

    def start_forward(self, source: Callable[[slice], Array]) -> None:
        """Start Kx, for the x whose slabs `source` gives."""
        self.over_slabs(lambda slab: np.copyto(self._spectra[slab], rfft2(source(slab))), self.input_shape[0])
        self._filter(self.input_shape[0], self.output_shape[0], adjoint=False)

    def map_residual(self, residual: Callable[[slice, Array], Array]) -> None:
        """Finish Kx, and start Kᵀr for the r that `residual` makes of each of its slabs."""
        slices, rows, columns = self.output_shape

        def work(slab: slice) -> None:
            image = irfft2(self._spectra[slab], self.input_shape[1:])
            picture = image[:, :rows, :columns]
            picture[...] = residual(slab, picture)
            image[:, rows:] = image[:, :, columns:] = 0
            self._spectra[slab] = rfft2(image)

        self.over_slabs(work, slices)
        self._filter(slices, self.input_shape[0], adjoint=True)

    def finish_adjoint(self, sink: Callable[[slice, Array], Value]) -> list[Value]:
        """Finish Kᵀr, hand each slab to `sink`, and return its answers."""
        slices, *sides = self.input_shape
        return self.over_slabs(lambda slab: sink(slab, irfft2(self._spectra[slab], tuple(sides))), slices)

    def _filter(self, given: int, wanted: int, adjoint: bool) -> None:
        if self.input_shape[0] > 1:
            filter_depth(self._spectra, self.transfer, given, wanted, adjoint)
        else:
            self._spectra *= self.transfer.conj() if adjoint else self.transfer


def _kept(whole: Array, slab: slice, values: Array) -> Array:
    whole[slab] = values
    return whole[slab]
