"""An image that is in memory. Each of its planes or volumes is measured whole, and gets a plan of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.stack import Stack
from tvcli.core.units import white_of
from tvcli.restore import transfer
from tvcli.restore.parts import divide
from tvcli.restore.plan import Plan, Solved
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.run import Tiles
from tvcli.restore.samples import samples_of


class InMemory:
    """A `Source` of the pipeline."""

    def __init__(
        self,
        pixels: Array,
        request: Request,
        *,
        stack: Stack = Stack(),
        declared: Declared = UNDECLARED,
        missing: Mask | None = None,
        hidden: Mask | None = None,
        as_float: bool = False,
    ) -> None:
        """Mark what is no data, calibrate the rest, and cut it into parts.

        Args:
            pixels: (planes, rows, columns, channels), of any real type. They are not changed.
            request: What the user asked for.
            stack: What the planes stand for.
            declared: What the file says about its samples.
            missing: (rows, columns), True where a pixel is to be filled in.
            hidden: (planes, rows, columns), True where a pixel is transparent: it is not fitted, and stays as it is.
            as_float: Give integer input back as float32 in its own units, unrounded and unclipped.
        """
        request = request.in_order(declared.row_order)
        found = samples_of(pixels, request, stack, missing, hidden)
        samples, white = found.pixels, white_of(pixels.dtype, request.data_range)
        if request.is_calibrated:
            # The calibrated samples are floats, whatever the input's type.
            request = replace(request, data_range=white)
        request, needs_curve = transfer.for_encoding(request, declared.encoding, pixels)
        self._curve = transfer.Curve.of(white, declared.unclipping) if needs_curve else None
        if self._curve:
            samples = self._curve.applied(samples, declared.unclipping)
        self.divided = divide(samples, request, stack, missing, found.hidden, declared)
        self.shape, self.notices = pixels.shape, found.notices + self.divided.notices
        self._pixels, self._hidden = pixels, found.hidden
        self._dtype = np.dtype(np.float32) if as_float and pixels.dtype.kind != "f" else pixels.dtype

    def run(self, plans: Sequence[Plan], watch: Watch) -> list[list[Solved]]:
        reference = watch.reference
        if reference is not None and self._curve:
            reference = replace(self._curve, white=watch.reference_white).applied(reference)
        references = [] if reference is None else self.divided.parts.views(reference)
        neighbours = self.divided.parts.neighbours(self.shape) if self.divided.times > 1 else ()
        self._tiles = Tiles.solved(plans, self.divided.images, self._dtype, watch, references, neighbours)
        return self._tiles.outcomes

    def result(self, is_unchanged: bool) -> Array:
        if is_unchanged:
            return self._pixels.astype(self._dtype, order="C")
        image = np.empty(self.shape, self._dtype)
        for part, target in enumerate(self.divided.parts.views(image)):
            self._tiles.blended(part, target)
        if self._curve:
            image = self._curve.undone(image)
        if self._hidden is not None:
            np.copyto(image, self._pixels, where=self._hidden[..., None])
        return image
