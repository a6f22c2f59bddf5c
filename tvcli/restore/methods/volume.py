"""What planes have, for volumes: a named model, and the denoiser."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, count, norm
from tvcli.core.frames import Frame
from tvcli.core.light import with_light_of
from tvcli.core.plane import Patch, Plane, Window
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import NO_BLUR, Blur
from tvcli.estimate.counts.detector import detector_of
from tvcli.estimate.survey import Survey
from tvcli.estimate.weight import Progress, held_out_mu, typical_mu
from tvcli.networks import features
from tvcli.networks.correction import correction, extended
from tvcli.restore.methods.base import Solved, TileJob
from tvcli.restore.methods.denoiser import Denoiser
from tvcli.restore.methods.named import NamedModel, fidelity_of, prior_of
from tvcli.restore.request import Request
from tvcli.solvers.registry import SOLVERS

_TRIAL_SIZE = (16, 48, 48)
# The slices that are surveyed, and those that are transformed together.
_SURVEYED, _GROUP = 4, 8


class NamedVolume(NamedModel):
    """An open weight is the one that best predicts voxels of a small block that the solve was not shown."""

    @staticmethod
    def takes(request: Request) -> bool:
        return NamedModel.takes(request) and request.in_depth

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey | None:
        return None

    def choose(self, progress: Progress) -> None:
        request, plane = self.request, self.plane
        if request.weight is not None or not SOLVERS[request.solver].weighted:
            return
        units = plane.natural_units._replace(offset=0.0) if request.fit == "kl" else plane.natural_units
        detector, patch = detector_of(plane, request.noise, self.white), plane.patch(self._busiest(), units)
        mean = float(patch.image.mean())
        sigma = max(math.sqrt(detector.variance_at(units.offset + units.scale * mean)) / units.scale, 1e-4)
        start = typical_mu(sigma, self.kernel) * {"l1": sigma, "kl": max(mean, sigma**2)}.get(request.fit, 1.0)
        image = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        frame = Frame.around(patch.size, self.kernel, periodic=False)
        problem = frame.problem(image, patch.weights, self.kernel, fidelity_of(request, start), prior_of(request))
        mu = held_out_mu([problem], start, progress, partial(fidelity_of, request)) / request.smooth
        self.weight = mu if request.fit in ("l1", "kl") else mu * self.white / units.scale
        self.noise = request.noise or detector.noise(self.white, detector.dark)
        self.sources["noise"] = request.sources["noise"] if request.noise else "estimate"
        if not request.tunes_solver:
            self.units = units

    def _busiest(self) -> Window:
        def spread(window: Window) -> float:
            values = self.plane.values(window)
            return float(values.std(dtype=np.float64)) if values.size else -1.0

        starts = (
            np.unique(np.linspace(0, max(n - side, 0), 5, dtype=int))
            for n, side in zip(self.plane.size, _TRIAL_SIZE, strict=True)
        )
        corners = np.stack(np.meshgrid(*starts), axis=-1).reshape(-1, 3).tolist()
        return max(
            (tuple(slice(at, at + side) for at, side in zip(c, _TRIAL_SIZE, strict=True)) for c in corners), key=spread
        )


class VolumeDenoiser(Denoiser):
    """The network cleans the cosine transform along Z of each few slices, where what they share stands out."""

    @staticmethod
    def takes(request: Request) -> bool:
        is_sharp = request.in_depth and isinstance(request.blur, Blur) and request.blur.kernel.is_identity
        return is_sharp and Denoiser.takes(replace(request, blur=NO_BLUR)) and request.allows_networks

    @staticmethod
    def arrays(request: Request) -> int:
        return 6

    @staticmethod
    def surveyed(plane: Plane, request: Request, blur: Blur) -> Survey:
        return Denoiser.surveyed(some_slices(plane.pixels), request, NO_BLUR)

    @property
    def views(self) -> int:
        return 1

    def suits(self) -> bool:
        self.kernel = NO_BLUR.kernel
        self.reading = self._read_noise()
        return self.reading is not None and self.plane.known_count == self.plane.pixels.size

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        started, limits = time.perf_counter(), self.plane.limits(self.units, self.plane.precision)
        image = self.plane.patch(job.tile.window, self.units, self.plane.precision).image
        volume, core = image[0], job.tile.within(job.tile.core)

        def clean(z: int) -> int:
            patch, spiked = self.cleaned(Patch(volume[z, None]), limits)
            volume[z] = patch.image[0]
            return count(spiked[0][core[1:]])

        spikes = sum(map_threads(clean, range(len(volume)))[core[0]])
        depth = min(_GROUP, len(volume))
        cosines = np.cos(np.pi * np.arange(depth)[:, None] * (np.arange(depth) + 0.5) / depth) * math.sqrt(2 / depth)
        cosines[0] /= math.sqrt(2)
        fade = np.sin(np.pi * (np.arange(depth) + 0.5) / depth).astype(np.float32)
        change, shares = np.zeros_like(volume), np.zeros(len(volume), np.float32)
        for top in sorted({*range(0, len(volume) - depth, max(depth // 2, 1)), len(volume) - depth}):
            group = slice(top, top + depth)
            change[group] += self._change(volume[group], cosines.astype(np.float32)) * fade[:, None, None]
            shares[group] += fade
            job.progress(group.stop / len(volume))
        change /= shares[:, None, None]
        # The two make different errors, and the plain one serves better where slices differ much.
        singly = map_threads(lambda z: self._denoised(volume[z, None], limits, lambda: None), range(len(volume)))
        for z, alone in enumerate(singly):
            change[z] = (change[z] + alone[0] - volume[z]) / 2
        step = {"iteration": 1, "change": norm(change) / max(norm(image), 1), "seconds": time.perf_counter() - started}
        change += volume
        np.maximum(change, self._black(limits), out=change)
        return with_light_of(image, change[None], limits.floor), Solved(True, [step], spikes)

    def _change(self, slices: Array, cosines: Array) -> Array:
        wide = extended(slices)
        variances = np.stack([self.curve.at(features.brightness(each[None])) ** 2 for each in wide])
        waves = np.einsum("kz,zyx->kyx", cosines, wide)
        levels = np.sqrt(np.einsum("kz,zyx->kyx", cosines**2, variances))
        # Noise that the slices share, as after resampling, gathers in the slow waves.
        grain = np.median(np.abs(np.diff(np.diff(waves[:, :256, :256], 2, 1), 2, 2)), axis=(1, 2)) + 1e-12
        levels *= (grain / math.sqrt(np.mean(grain**2))).astype(np.float32)[:, None, None]

        def corrected(k: int) -> Array:
            maps = [waves[k, None], levels[k], np.zeros_like(levels[k, None])]
            return np.asarray(correction("denoiser", features.for_denoiser, maps, 1, lambda: None)[0])

        changes = np.stack(map_threads(corrected, range(len(waves))))[:, : slices.shape[1], : slices.shape[2]]
        reach = 8 * float(levels.max())
        return np.asarray(np.einsum("kz,kyx->zyx", cosines, changes.clip(-reach, reach)))

    def title(self) -> str:
        return "auto (denoising network, in 3-D)"


def some_slices(volume: Array) -> Plane:
    """Return a few slices from all depths, one under the other."""
    picks = np.unique((np.arange(_SURVEYED) + 0.5) * len(volume) // _SURVEYED).astype(int)
    return Plane(np.concatenate(volume[picks]))
