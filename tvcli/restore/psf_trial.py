"""Is a PSF too wide for the counts that it is to restore? Fits of a small part under narrower ones tell.

A narrower PSF always fits as well, with more degrees of freedom. One that is too wide fits worse, as light cannot be
negative, and draws shells and rings. Akaike's criterion shows the first, and the total variation the second.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.image import clearest
from tvcli.core.kernels import Kernel
from tvcli.core.psf.fitting import fitted
from tvcli.core.psf.width import narrowed
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import Optics
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import measure
from tvcli.restore.methods import counts
from tvcli.restore.parts import Divided
from tvcli.restore.plan import TileJob
from tvcli.restore.resolution import SMALLEST_SIDE, busiest_part
from tvcli.solvers.driver import Step
from tvcli.solvers.poisson.fit import PoissonFit

# The constants of this module were set by trial, on the drawn scenes of benchmarks/structure.py and volumes.py.

# In pixels: the side of the part in a plane and in a volume.
_SIDES = {2: 128, 3: 64}
# A short fit has yet to draw the rings that explain a PSF's excess. Points get their height slowly, so a fit goes on
# if its peak has risen by this factor.
_ITERATIONS = 60
_ITERATIONS_FOR_POINTS = 200
_RISE_OF_POINTS = 3.0
# The shares of the PSF's size that are tried in turn.
_SHARES = (0.85, 0.72, 0.61, 0.52, 0.44)
# For each degree of freedom: by how much the criterion must fall.
_CLEAR_FALL = 0.4
# A step wider raises a fit's total variation by up to this factor. What is beyond it is rings, and counts as a fall.
_USUAL_RISE = 1.35
# The last tenth too much hardly shows, and does more harm than a tenth too little.
_MARGIN = 0.88
# The shares of a sample's light, and of the brightest's, that so short a fit may miss.
_TOLERATED = 0.02
_TOLERATED_OF_PEAK = 0.002


class Score(NamedTuple):
    """Akaike's criterion of a fit, its degrees of freedom, and the total variation of its slices."""

    criterion: float
    freedom: float
    variation: float
    has_points: bool

    def fall_to(self, other: "Score") -> float:
        """Return how far the other's criterion is under this one, for each degree of freedom."""
        return (self.criterion - other.criterion) / (self.freedom + 1e-30)

    def rings_over(self, narrower: "Score") -> float:
        """Points that get sharper raise the variation too, so there it says nothing."""
        return 0.0 if narrower.has_points else max(self.variation / (narrower.variation + 1e-30) - _USUAL_RISE, 0)


def with_psfs_tried(divided: Divided) -> Divided:
    """Return the image with each channel's PSF narrowed, if its counts show that to be too wide."""
    request, blur = divided.request, divided.blur
    if blur is None or blur.model.kernel.is_identity or request.is_named or request.tunes_tv or request.periodic:
        return divided
    if isinstance(request.blur, Optics) and request.sources["blur"] == "estimate":
        divided = _widefield_or_confocal(divided, request.blur)
    channels = divided.by_channel()
    for channel, indices in channels.items():
        if (trial := Trial.of(divided, indices)) and (share := trial.fitting_share()) < 1:
            where = f"channel {channel + 1}" if len(channels) > 1 else "the image"
            notice = f"{where} is sharper than the PSF allows, so that is narrowed to {share:.0%} of its width"
            psfs = [narrowed(psf, share) if index in indices else psf for index, psf in enumerate(divided.psfs)]
            divided = divided.under(psfs, notice=notice)
    return divided


def _widefield_or_confocal(widefield: Divided, optics: Optics) -> Divided:
    """Files give their lens, and seldom their kind of microscope."""
    blur, _ = fitted(replace(optics, kind="confocal"), widefield.parts.stack, widefield.images[0].size[-2:], False)
    psfs = [blur.channels[channel] if blur.channels else blur.kernel for channel in widefield.channels]
    trial = Trial.of(widefield, widefield.by_channel()[0])
    if trial and trial.score(trial.plan.psf).fall_to(trial.score(psfs[trial.index])) > _CLEAR_FALL:
        return widefield.under(psfs, name=blur.name)
    return widefield


@dataclass(frozen=True, eq=False)
class Trial:
    """The fit of a part of the image with this `index`."""

    index: int
    plan: counts.CountsPlan
    flaws: counts.Flaws
    job: TileJob

    @classmethod
    def of(cls, divided: Divided, indices: Sequence[int]) -> "Trial | None":
        """Take the busiest part of the clearest of these images, if that holds counts and is large enough."""
        assert divided.blur is not None
        index = divided.images.index(clearest([divided.images[index] for index in indices]))
        whole = measure(divided, index, divided.blur)
        image = whole.image.part((slice(divided.window_depth),)) if whole.image.is_volume else whole.image
        if whole.kind is not Kind.COUNTS or min(image.size[-2:]) < SMALLEST_SIDE:
            return None
        part = image.part(busiest_part(image, _SIDES[len(image.size)]))
        if part.extremes[0] == part.extremes[1]:
            return None
        plan, job = counts.plan(replace(whole, image=part)), TileJob.whole(part)
        return cls(index, plan, plan.flaws_of(job), job)

    def fitting_share(self) -> float:
        """Return the share of its size that the PSF should have."""
        psf, best_share = self.plan.psf, 1.0
        best, first = map_threads(self.score, [psf, narrowed(psf, _SHARES[0])])
        for share in _SHARES:
            found = first if share == _SHARES[0] else self.score(narrowed(psf, share))
            if best.fall_to(found) + best.rings_over(found) <= _CLEAR_FALL:
                break
            best_share, best = _MARGIN * share, found
        return best_share

    def score(self, psf: Kernel) -> Score:
        """An allowance for the wings would differ between the PSFs, so there is none."""
        problem = replace(replace(self.plan, psf=psf).pose(self.flaws, self.job), wing_error=0.0)
        fit, sums = PoissonFit(problem), []
        fit.run(lambda _: _ITERATIONS_FOR_POINTS, _has_no_points)
        least = _TOLERATED_OF_PEAK * problem.data.max()

        def add(slab: slice, error: Array, deviation: Array) -> None:
            sums.append(energy(error / np.hypot(deviation, _TOLERATED * problem.data[slab].clip(0) + least)))

        fit.map_residual(add)
        freedom, light = fit.degrees_of_freedom, fit.intensity()
        variation = sum(float(np.abs(np.diff(light, axis=axis)).sum()) for axis in (1, 2))
        return Score(math.fsum(sums) / problem.grain + 2 * freedom, freedom, variation, len(fit.history) > _ITERATIONS)


def _has_no_points(fit: PoissonFit, step: Step) -> bool:
    return step["iteration"] == _ITERATIONS and fit.intensity().max() < _RISE_OF_POINTS * fit.problem.data.max()
