"""`auto` for a drawing with no damage: it stays as it is."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from tvcli.core.arrays import Array
from tvcli.core.image import WHOLE
from tvcli.core.specs import Noise
from tvcli.core.units import Units
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.methods.solving import single_step
from tvcli.restore.plan import Account, Footprint, Settings, Solved, Storing, TileJob, Verdict, title_of_auto
from tvcli.restore.result import Watch


def plan(measurement: Measurement) -> "DrawingPlan":
    request = measurement.request
    return DrawingPlan(
        settings=Settings(request, 0.0, request.tolerance, request.iteration_limit, Noise()),
        footprint=Footprint(arrays=2),
        storing=Storing(Units(0.0, 1.0), measurement.white, keeps_known=True),
    )


@dataclass(frozen=True, eq=False)
class DrawingPlan:
    """Its units are the stored ones."""

    settings: Settings
    footprint: Footprint
    storing: Storing

    def solve(self, job: TileJob) -> tuple[Array, Solved]:
        image = job.image.patch(WHOLE, self.storing.units, job.image.precision).image
        return image, Solved(converged=True, history=[single_step(image, image, time.perf_counter())])

    def check(self, measurement: Measurement, solved: Sequence[Solved], watch: Watch) -> Verdict:
        return Verdict()

    def account(self, solved: Sequence[Solved]) -> Account:
        title = title_of_auto(["a drawing, left as it is"])
        return Account(title, self.settings, solved, found_noise=False, kind=Kind.DRAWING, noise_in_words="none")
