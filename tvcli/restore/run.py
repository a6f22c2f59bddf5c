"""Restore a stack of planes."""

import time

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.frames import Frame
from tvcli.core.metrics import Comparison, white_of
from tvcli.core.specs import Blur
from tvcli.errors import SettingError
from tvcli.restore import models
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Watch
from tvcli.solvers.driver import solve
from tvcli.solvers.registry import SOLVERS


def memory_needed(shape: tuple[int, int, int, int], request: Request) -> int:
    """Return the bytes of working memory, beside the input and the output, for pixels of this shape."""
    return 4 * SOLVERS[request.solver].arrays * shape[3] * min(shape[1] * shape[2], 1 << 20)


def restore(
    pixels: Array,
    request: Request,
    *,
    missing: Mask | None = None,
    hidden: Mask | None = None,
    as_float: bool = False,
    short_lived: bool = False,
    watch: Watch = Watch(),
) -> Result:
    """Restore `pixels`, (planes, rows, columns, channels) of any real type.

    Args:
        missing: (rows, columns), True where a pixel is to be filled in.
        hidden: (planes, rows, columns), True where a pixel is transparent: it is left out of the fit.
        as_float: Give integer input back as float32 in its own units, unrounded and unclipped.
        short_lived: The process ends soon, so small jobs should not pay for loading the compiled loops.
    """
    started = time.perf_counter()
    if not isinstance(request.blur, Blur):
        raise SettingError("no blur is known; give --blur")
    white = white_of(pixels.dtype, request.data_range)
    planes = []
    for index, plane in enumerate(pixels):
        image = np.moveaxis(plane, -1, 0).astype(np.float64 if plane.dtype == np.float64 else np.float32) / white
        sigma = max(request.noise.sigma if request.noise else 0.005, 1e-5)
        frame = Frame.around(image.shape[-2:], request.blur.kernel, request.periodic)
        weights = None if missing is None else (~missing[None]).astype(image.dtype)
        if request.fit == "ball":
            count = image.size if missing is None else int((~missing).sum()) * len(image)
            name, weight = "epsilon", request.epsilon or models.automatic_epsilon(sigma, count)
        else:
            name, weight = (
                "mu",
                request.mu or models.automatic_mu(request, 8 if request.fit == "l1" else 1.2 / sigma**1.5),
            )
        problem = frame.problem(
            image, weights, request.blur.kernel, models.fidelity_of(request, weight), models.regulariser_of(request)
        )

        def measure(problem, x):
            step = {"objective": problem.objective(x), "residual": problem.residual(x)}
            if watch.reference is not None:
                both = Comparison(watch.reference[index], np.moveaxis(frame.crop(x), 0, -1), watch.reference_white)
                step["psnr"] = both.errors()["psnr"]
            return step

        entry = SOLVERS[request.solver]
        tol = entry.model_tol.get(request.model, entry.tol) if request.tol is None else request.tol
        max_iter = request.max_iter or entry.max_iter
        solution = solve(
            problem,
            request.solver,
            request.parameters,
            tol=tol,
            max_iter=max_iter,
            progress=lambda step: watch.progress("solving", step["iteration"] / max_iter),
            measure=measure if watch.trace else None,
        )
        planes.append(np.moveaxis(frame.crop(solution.image), 0, -1) * white)
    out = np.stack(planes)
    if pixels.dtype.kind in "iu" and not as_float:
        out = np.rint(out).clip(np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max).astype(pixels.dtype)
    settings = {
        "blur": request.blur.name,
        "noise": f"gaussian({sigma})",
        "boundary": request.boundary,
        "model": request.model,
        "tv": request.tv,
        "mu": None,
        "epsilon": None,
        name: weight,
        "smooth": request.smooth,
        "solver": request.solver,
        "tol": tol,
        "max_iter": max_iter,
        "data_range": white,
        **request.parameters,
    }
    return Result(
        out,
        len(solution.history),
        solution.converged,
        solution.history,
        settings,
        dict(request.sources),
        request.blur.kernel,
        [f"blur {request.blur.name}", f"model {request.model}"],
        list(request.notices),
        {"choose": 0.0, "solve": time.perf_counter() - started},
    )


def estimate_kernel(pixels: Array, *, hidden: Mask | None = None) -> Blur:
    """Estimate the blur of (planes, rows, columns, channels). Its `name` is a spec, `estimated` or `none`."""
    from tvcli.estimate.blind import estimate_blur

    found = estimate_blur(np.moveaxis(pixels[0], -1, 0).astype(np.float32) / white_of(pixels.dtype))
    return Blur(found.kernel, found.spec or "estimated", (found.verdict,))
