"""A named model, solved as it is written. Only what the request leaves open is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.fidelities import KullbackLeibler
from tvcli.core.flux import keep_flux
from tvcli.core.model import ForwardModel
from tvcli.core.operators.differences import Scales
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.units import LinearLight, Units
from tvcli.errors import Doubt
from tvcli.estimate.weight import Progress
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.named_weight import plane_weight, scales_of, volume_weight
from tvcli.restore.methods.objectives import fidelity_of, prior_of
from tvcli.restore.methods.solving import read_tile, run_solver, traced, verdict_on_kernel
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict
from tvcli.restore.result import Watch
from tvcli.solvers.driver import Step
from tvcli.solvers.registry import SOLVERS

# A relative change, by trial. With an automatic weight a picture is wanted, not an optimum, so `adm` stops once it no
# longer changes visibly.
_VISIBLE_CHANGE = 7e-4


def plan(measurement: Measurement, progress: Progress) -> "NamedPlan":
    """Choose the weight, unless it is given."""
    request, image = measurement.request, measurement.image
    weight, noise, tol, is_idle = request.weight or 0.0, request.noise, request.tolerance, False
    units = Units(0.0, measurement.white)
    if request.needs_weight:
        natural = image.natural_units
        if request.fit == "kl":
            natural = natural._replace(offset=0.0)  # photon counts start at 0
        if not request.tunes_solver:  # whose keys are meant for white at 1
            units = natural
        if image.is_volume:
            weight, noise = volume_weight(measurement, natural, progress)
        else:
            weight, is_idle = plane_weight(measurement, progress)
            noise = request.noise or measurement.noise.as_spec(measurement.white)
            if request.tol is None and request.solver == "adm" and request.fit == "l2":
                tol = _VISIBLE_CHANGE
    if measurement.model.linear:
        units = LinearLight(*(units if units.may_be_encoded else units.from_black()))
    return NamedPlan(
        settings=Settings(request, weight, tol, request.iteration_limit, noise),
        footprint=Footprint.of(SOLVERS[request.solver].arrays, measurement.model),
        storing=Storing(units, measurement.white),
        model=measurement.model,
        scales=scales_of(measurement),
        span=image.natural_units.scale / units.scale,
        known_count=image.known_count,
        is_idle=is_idle,
    )


@dataclass(frozen=True, eq=False)
class NamedPlan:
    """A model and its solver, as the request names them.

    Attributes:
        scales: The factor on the differences along each axis.
        span: The whole image's range in the plan's units, which the penalties of all tiles follow.
        known_count: The number of samples that ε is for.
        is_idle: The best weight only keeps the model from doing harm.
    """

    settings: Settings
    footprint: Footprint
    storing: Storing
    model: ForwardModel
    scales: Scales
    span: float
    known_count: int
    is_idle: bool

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        request, kernel = self.settings.request, self.model.at(*job.middle).kernel
        has_prior = SOLVERS[request.solver].weighted
        patch, domain = read_tile(job, self.storing.units, kernel, request.periodic)
        fidelity = fidelity_of(request, self._weight(count(patch.counted) / self.known_count))
        data = np.maximum(patch.image, 0) if request.fit == "kl" else patch.image
        problem = domain.problem(data, patch.weights, kernel, fidelity, prior_of(request, self.scales))
        if request.needs_weight or job.tile.window != job.tile.core:
            problem = replace(problem, span=self.span)

        def tracer(problem: Problem, x: Array) -> Step:
            if not has_prior:
                nothing = TotalVariation(scales=(0.0,) * len(problem.shape))
                problem = replace(problem, fidelity=KullbackLeibler(1.0), prior=nothing)
            return traced(self.storing, job, domain, problem, x)

        solution = run_solver(self.settings, problem, job, tracer)
        x = solution.image
        if request.fit == "kl" and request.needs_weight:
            # At the optimum, TV has taken TV(x)/μ from the total count. Give it back.
            weights = 1 if problem.weights is None else problem.weights
            observed, predicted = (
                np.sum(each * weights, dtype=np.float64) for each in (problem.data, problem.blur.forward(x))
            )
            keep_flux(x, wanted=float(observed), held=float(predicted))
        is_counted_out = request.tol is None and not has_prior
        return domain.crop(x), Solved(solution.converged or is_counted_out, solution.history)

    def _weight(self, share: float) -> float:
        """Return the weight in the plan's units, for a tile with this share of the known samples."""
        fit, weight = self.settings.request.fit, self.settings.weight
        if fit == "ball":
            return weight / self.storing.unit_in_whites * math.sqrt(share)
        return weight if fit in ("l1", "kl") else weight * self.storing.unit_in_whites

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        """Say if the model does not suit the image."""
        request, image, notices = measurement.request, measurement.image, list[str]()
        if request.fit == "kl" and image.extremes[0] < 0:
            notices.append("negative samples count as zero photons in tvkl; --model auto fits them as they are")
        has_read_noise = request.needs_weight and not image.is_volume
        if has_read_noise and request.fit != "l1" and measurement.noise.impulses.share:
            notices.append(
                Doubt(f"the image has impulse noise, which {request.model} smears; use --model auto or tvl1")
            )
        if self.is_idle:
            notices.append(Doubt(f"{self._title} cannot improve this picture, and changes it little; use --model auto"))
        of_kernel = verdict_on_kernel(measurement)
        return replace(of_kernel, notices=[*notices, *of_kernel.notices])

    def account(self, solved: Sequence[Solved]) -> Account:
        return Account(self._title, self.settings, solved, deblurs=not self.model.kernel.is_identity)

    @property
    def _title(self) -> str:
        return f"{self.settings.request.model} by {self.settings.request.solver}"
