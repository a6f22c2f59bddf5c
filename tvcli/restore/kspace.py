"""Images from part of their Fourier transform, as in MRI."""

import math
import time

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kernels import IDENTITY
from tvcli.core.metrics import Comparison
from tvcli.core.operators.partial_fourier import as_plane
from tvcli.core.problem import Problem
from tvcli.core.runtime.engine import compiled
from tvcli.errors import SettingError
from tvcli.restore.kspace_plan import settle_kspace
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.solvers.driver import Step, solve

# Loading the compiled loops pays from about this many samples.
_WORTH_COMPILING = 100 * 100


def reconstruct(
    samples: Array,
    sampled: Mask,
    request: Request,
    *,
    real: bool = False,
    sigma: float | None = None,
    watch: Watch = Watch(),
) -> Result:
    """Return the image, (1, rows, columns, 1) float in the units of the samples: its magnitude, unless it is `real`.

    `sigma` is the recorded noise level, in the units of the samples. It gives way to the request's.
    """
    if request.blur == "auto" or request.blur.kernel.size > 1:
        raise SettingError("reconstruct takes no --blur; leave it out, and deblur the result if need be")
    started = time.perf_counter()
    samples = samples.astype(np.complex64 if samples.dtype == np.complex64 else np.complex128, copy=False)
    with compiled(samples.size >= _WORTH_COMPILING):
        plan = settle_kspace(np.where(sampled, samples, 0), sampled, request, real, sigma, watch)
        chosen, max_iter = time.perf_counter(), plan.settings["max_iter"]
        white = request.data_range or 1.0

        def picture(x: Array) -> Array:
            plane = x[0] if real else np.abs(as_plane(x))
            return np.asarray(plane[None, ..., None] * plan.unit, samples.real.dtype)

        def measure(problem: Problem, x: Array) -> Step:
            residual = math.sqrt(problem.residual(x) ** 2 + plan.unreachable)
            step = {"objective": problem.objective(x) * plan.unit / white, "residual": residual * plan.unit / white}
            if watch.reference is not None:
                step["psnr"] = Comparison(watch.reference, picture(x), watch.reference_white, white).errors()["psnr"]
            return step

        solution = solve(
            plan.problem,
            request.solver,
            request.parameters,
            tol=plan.settings["tol"],
            max_iter=max_iter,
            progress=lambda step: watch.progress("solving", step["iteration"] / max_iter),
            measure=measure if watch.trace else None,
        )
    return Result(
        image=picture(solution.image),
        iterations=len(solution.history),
        converged=solution.converged,
        history=solution.history,
        settings=plan.settings,
        sources=plan.sources,
        kernel=IDENTITY,
        summary=plan.summary,
        notices=plan.notices,
        seconds={"choose": chosen - started, "solve": time.perf_counter() - chosen},
    )
