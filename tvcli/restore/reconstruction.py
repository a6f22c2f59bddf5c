"""From k-space to a result: measure, choose, run and check for each slice, and then describe."""

import time
from typing import NamedTuple

import numpy as np

from tvcli.core.kspace import KSpace
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import Blur
from tvcli.errors import SettingError
from tvcli.estimate.kspace_faults import mended
from tvcli.restore.choose import SlicePlan, choose
from tvcli.restore.describe.kspace import kspace_result
from tvcli.restore.forecast import is_worth_compiling
from tvcli.restore.measurement import measure_slice
from tvcli.restore.plan import Job, Solved, Verdict
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Stage, Watch

# The share of a slice's progress that its plan stands for.
_CHOOSING = 0.2


class _Slice(NamedTuple):
    """How a slice went. Only the first keeps its plan, as that holds its maps."""

    plan: SlicePlan | None
    solved: Solved
    verdict: Verdict
    choosing_seconds: float
    solving_seconds: float


def reconstruct(scan: KSpace, request: Request, watch: Watch = Watch()) -> Result:
    """Make images from parts of their Fourier transforms.

    Returns:
        A result whose image is (slices, rows, columns, 1), in the units of the samples. It is the magnitude, unless
        the image is known to be real. A slice without samples is black.
    """
    if not (isinstance(request.blur, Blur) and request.blur.kernel.is_identity):
        raise SettingError("reconstruct takes no --blur; leave it out, and deblur the result if need be")
    started = time.perf_counter()
    # With its weight given, a model is solved as written.
    scan, notices = mended(scan) if request.weight is None else (scan, [])
    precision = np.float32 if scan.samples.dtype == np.complex64 else np.float64
    image = np.zeros((len(scan.samples), *scan.size, 1), precision)
    numbers = [number for number, samples in enumerate(scan.samples) if samples.any()]
    stage = Stage(watch, "solving", len(numbers))
    # The iterates of an oversampled scan cover more than a reference does, so their history has no PSNR.
    truth = watch.reference if scan.field in (None, scan.size) else None

    def one(place: int) -> _Slice:
        number, begun = numbers[place], time.perf_counter()
        plan = choose(measure_slice(scan, number, request), lambda share: stage.at(place, _CHOOSING * share))
        chosen = time.perf_counter()
        reference = None if truth is None else truth[number]
        job = Job(watch=watch, reference=reference, progress=lambda share: stage.at(place, max(share, _CHOOSING)))
        picture, solved = plan.solve(job)
        image[number, ..., 0] = picture[0]
        job.progress(1.0)
        return _Slice(
            plan if place == 0 else None, solved, plan.check(solved), chosen - begun, time.perf_counter() - chosen
        )

    # With coils the time goes on their transforms, which have no compiled loops.
    with compiled(not scan.has_sensitivities and is_worth_compiling(request, image.size, short_lived=False)):
        slices = map_threads(one, range(len(numbers)))
    plan, elapsed = slices[0].plan, time.perf_counter() - started
    assert plan is not None
    choosing, solving = sum(each.choosing_seconds for each in slices), sum(each.solving_seconds for each in slices)
    seconds = {"choose": elapsed * choosing / (choosing + solving), "solve": elapsed * solving / (choosing + solving)}
    solved = [each.solved for each in slices]
    return kspace_result(scan.within_field(image), plan, solved, [*notices, *slices[0].verdict.notices], seconds)
