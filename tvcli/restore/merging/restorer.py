"""The one pipeline, for the pictures that a merge makes in the first frame's units."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.declared import UNDECLARED, Declared
from tvcli.core.kernels import Kernel, trimmed
from tvcli.core.model import Sought
from tvcli.core.specs import NO_BLUR, Blur, Noise
from tvcli.core.transfer import Encoding
from tvcli.options import Layer
from tvcli.restore import pipeline
from tvcli.restore.change import Effect
from tvcli.restore.in_memory import InMemory
from tvcli.restore.merging.burst import Burst
from tvcli.restore.merging.kernels import Curve, Shakes, sharpest_of
from tvcli.restore.merging.shakes import ShakeSearch
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch

# In pixels: a smaller picture does not show its shakes.
_SMALLEST_SHAKEN = 96


@dataclass(frozen=True, eq=False)
class Restorer:
    """Pictures are (rows, columns, channels), and those in floats are used up.

    Attributes:
        request: What the user asked for, with the kind that the first frame shows.
        declared: What the first frame's file says.
        white: Its stored value.
        unit: Floats are divided by this first, so that those from 8 bits do not pass for counts.
        shakes: The frames' own, if they differ.
    """

    request: Request
    declared: Declared
    white: float
    unit: float
    shakes: Shakes | None = None

    @property
    def curve(self) -> Curve:
        """That under which a camera's shake is a convolution."""
        is_encoded = self.declared.encoding is Encoding.UNDECLARED and self.request.light != "stored"
        return Curve(self.white if is_encoded and not self.request.is_of_counts else None)

    def with_blur_of(self, burst: Burst) -> "Restorer":
        """Settle a blur that is left open. Counts keep theirs, and the pipeline finds one that frames share."""
        request = self.request
        sharp = replace(self, request=replace(request, blur=NO_BLUR)) if request.blur is Sought.ANY else self
        if request.is_of_counts or request.blur not in (Sought.ANY, Sought.SHAKE):
            return sharp
        if min(burst.excerpts[0].shape) < _SMALLEST_SHAKEN:
            return self

        def restored(grey: Array, taps: Array | None) -> Array:
            return np.asarray(self._plainly(grey[..., None].copy(), Sought.ANY if taps is None else taps).image[..., 0])

        start = self._plainly(sharpest_of(burst.excerpts)[..., None], Sought.ANY)
        search = ShakeSearch(burst.excerpts, [each.weight for each in burst.placed], self.curve, restored)
        if shakes := search.shakes(start.image[..., 0]):
            return replace(self, shakes=shakes)
        return self if start._effect is Effect.DEBLURRED or start.notices else sharp

    def reference(self, first: Array) -> Array:
        """Return the first frame restored alone, in floats."""
        return self._plainly(first, self.shakes.kernels[0] if self.shakes else NO_BLUR, self.declared).image

    def outcome(self, total: Array, frames: float, sigma: float, watch: Watch) -> Result:
        """Restore the mean of so many `frames`, whose noise has this deviation, as the user asked."""
        request = self.request
        if request.is_of_counts and request.noise is None:
            # In a deep stack, the faintest stars would pass for noise.
            sources = {**request.sources, "noise": "estimate"}
            request = replace(request, noise=Noise(sigma=sigma / self.white), sources=sources)
        request = replace(request, noise=request.noise and request.noise.averaged(frames**0.5))
        if self.shakes:
            request = self._under(request, self.shakes.common)
        return self._restored(total, request, replace(self.declared, jpeg=None, unclipping=None), watch)

    def _under(self, request: Request, taps: Array) -> Request:
        blur = Blur(Kernel(trimmed(taps.astype(float) / taps.sum(dtype=float))), "estimated")
        light, sources = "linear" if self.curve.white else "stored", {**request.sources, "blur": "estimate"}
        return replace(request, blur=blur, light=light, sources=sources)

    def _plainly(self, pixels: Array, blur: Array | Blur | Sought, declared: Declared = UNDECLARED) -> Result:
        """Restore a picture as `auto` does with no other setting."""
        network = self.request.parameters.get("network", "on")
        request = Request.of("deblur", [Layer("given", {"set": {"network": network}, "kind": self.request.kind})])
        request = self._under(request, blur) if isinstance(blur, np.ndarray) else replace(request, blur=blur)
        return self._restored(pixels, request, declared, Watch())

    def _restored(self, pixels: Array, request: Request, declared: Declared, watch: Watch) -> Result:
        unit = self.unit if pixels.dtype.kind == "f" else 1.0
        if unit != 1:
            pixels /= unit
        request = replace(request, dark=None, flat=None, no_data="none", data_range=self.white / unit)
        result = pipeline.restore(InMemory(pixels[None], request, declared=declared, as_float=True), watch)
        image = result.image[0].astype(np.float32, copy=False)
        image *= unit
        return replace(result, image=image, settings=result.settings | {"data_range": self.white})
