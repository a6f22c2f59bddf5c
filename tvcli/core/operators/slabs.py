"""Blur from a frame to the picture in its corner, a few slices at a time so that they stay in the cache.

Arrays are (slices, rows, columns), and a 2-D picture has one slice. Only the spectra of the slices are held whole.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.runtime.engine import fused_in
from tvcli.core.runtime.threads import map_threads

Value = TypeVar("Value")

_SLAB_SAMPLES = 1 << 17


@fused_in("fft")
def filter_depth(spectra: Array, transfer: Array, given: int, wanted: int, adjoint: bool) -> None:
    """Filter the slices' spectra along Z, in place. Those after the first `given` count as zero."""
    import scipy.fft

    whole = scipy.fft.fft(spectra[:given], len(spectra), axis=0)
    whole *= transfer.conj() if adjoint else transfer
    spectra[:wanted] = scipy.fft.ifft(whole, axis=0, overwrite_x=True)[:wanted]


class SlabBlur:
    """K, from a periodic `frame` to a picture of this `size`. Sources and sinks may run on several threads."""

    def __init__(self, taps: Array, size: Shape, frame: Shape, dtype: np.dtype[np.floating]) -> None:
        self.size, self.frame, self.dtype = size, frame, dtype
        self.transfer = np.ascontiguousarray(Convolution.of(Kernel(taps), frame, dtype).spectrum)
        self._spectra = np.empty_like(self.transfer)

    def over_slabs(self, work: Callable[[slice], Value], slices: int) -> list[Value]:
        """Call `work` on ranges that cover so many slices."""
        step = max(_SLAB_SAMPLES // math.prod(self.frame[1:]), 1)
        return map_threads(work, (slice(top, min(top + step, slices)) for top in range(0, slices, step)))

    def spread(self, source: Callable[[slice], Array]) -> None:
        """Start Kx, for the x whose slabs `source` gives."""
        self.over_slabs(lambda slab: np.copyto(self._spectra[slab], rfft2(source(slab))), self.frame[0])
        self._filter(self.frame[0], self.size[0], adjoint=False)

    def reply(self, answer: Callable[[slice, Array], Array]) -> None:
        """Finish Kx, and start Kᵀr for the r that `answer` makes of each of its slabs."""

        def work(slab: slice) -> None:
            image = irfft2(self._spectra[slab], self.frame[1:])
            picture = image[:, : self.size[1], : self.size[2]]
            picture[...] = answer(slab, picture)
            image[:, self.size[1] :] = image[:, :, self.size[2] :] = 0
            self._spectra[slab] = rfft2(image)

        self.over_slabs(work, self.size[0])
        self._filter(self.size[0], self.frame[0], adjoint=True)

    def gather(self, sink: Callable[[slice, Array], Value]) -> list[Value]:
        """Finish Kᵀr, and hand each slab to `sink`."""
        return self.over_slabs(lambda slab: sink(slab, irfft2(self._spectra[slab], self.frame[1:])), self.frame[0])

    def adjoint(self, source: Callable[[slice], Array]) -> Array:
        """Return Kᵀr, for the r whose slabs `source` gives."""
        self._spectra.fill(0)
        self.reply(lambda slab, _: source(slab))
        out = np.empty(self.frame, self.dtype)
        self.gather(lambda slab, part: np.copyto(out[slab], part))
        return out

    def _filter(self, given: int, wanted: int, adjoint: bool) -> None:
        if self.frame[0] > 1:
            filter_depth(self._spectra, self.transfer, given, wanted, adjoint)
        else:
            self._spectra *= self.transfer.conj() if adjoint else self.transfer
