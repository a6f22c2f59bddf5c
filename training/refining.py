"""The refiner's examples: `auto`'s own results on blurred scenes."""

import numpy as np
from scipy import signal

from training import noises
from training.blurs import mistaken, random_kernel, rescaled
from training.pens import log_uniform
from training.scenes import as_grey, with_cloth, with_grain
from training.task import Example, Task, picture_loss
from tvcli.core.kernels import Kernel
from tvcli.estimate.weight import typical_mu
from tvcli.files.settings import read_layers
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.options import RESTORING
from tvcli.restore.measurement import measure_blur
from tvcli.restore.parts import divide
from tvcli.restore.passes.refiner import FAINTEST_SEEN
from tvcli.restore.pipeline import measured_and_chosen
from tvcli.restore.plan import TileJob
from tvcli.restore.request import Request

# In pixels: the side of a blurred scene.
_SIDE = 192
# In natural units: errors under this matter little.
_TOLERANCE = 0.008
# The share of the examples whose kernel is wrong. Their noise is raised, as `auto` does for a kernel that misfits.
_MISTAKEN_SHARE = 0.2


def _damaged(random, blurred, sigma):
    chance = random.random()
    if chance < 0.25:
        return noises.compressed(random, blurred + noises.camera(random, blurred, sigma / 2), random.uniform(80, 99))
    if chance < 0.35:
        return noises.rounded(blurred + noises.camera(random, blurred, sigma / 2))
    if chance < 0.5:
        return blurred + noises.photons(random, blurred)
    seen = blurred + noises.white(random, blurred, sigma)
    if chance < 0.6:
        seen = np.where(
            random.random(seen.shape) < random.uniform(0.05, 0.6), random.integers(2, size=seen.shape), seen
        )
    return noises.rounded(seen)


def _scene(scenes, random, side):
    while True:
        zoom = random.choice([1, 0.75, random.uniform(1, 2)], p=[0.35, 0.45, 0.2])
        scene = scenes.draw(random, side, zoom)
        if (chance := random.random()) < 0.27:
            scene = np.float32((with_cloth if chance < 0.17 else with_grain)(random, scene))
        scene = as_grey(random, scene) if random.random() < 0.6 else scene
        if scene.std(axis=(1, 2)).mean() > random.uniform(0.02, 0.12):
            return scene


def _example(scenes, random):
    kernel = random_kernel(random)
    scene = _scene(scenes, random, _SIDE + max(kernel.shape) - 1)
    blurred = np.float32(signal.fftconvolve(scene, kernel[None], "valid"))[:, :_SIDE, :_SIDE].clip(0, 1)
    top, left = np.array(kernel.shape) // 2
    truth = scene[:, top : top + blurred.shape[1], left : left + blurred.shape[2]]
    span = float(np.ptp(blurred))
    sigma, options = log_uniform(random, FAINTEST_SEEN, 0.05) * span, {}
    if random.random() < 0.65:
        # Choosing the weight takes most of the time, and a roughly right one teaches as much.
        seen = blurred + noises.white(random, blurred, sigma)
        seen = noises.rounded(seen) if sigma > 0.002 else seen
        options["mu"] = typical_mu(sigma / span, Kernel(kernel)) / span * random.lognormal(0.1, 0.35)
    else:
        seen = _damaged(random, blurred, sigma)
    seen = np.moveaxis(np.float32(seen), 0, -1)
    if random.random() < _MISTAKEN_SHARE:
        fault, most_allowed = (mistaken, 0.015) if random.random() < 0.5 else (rescaled, 0.045)
        kernel, options = fault(random, kernel), {"noise": max(sigma, log_uniform(random, 0.004, most_allowed) * span)}
        options["mu"] = typical_mu(options["noise"] / span, Kernel(kernel)) / span
    request = Request.of(
        "deblur", read_layers(RESTORING, {"blur": kernel, "model": "auto", "kind": "photo", **options})
    )
    divided = divide(seen[None], request)
    _, (plan,) = measured_and_chosen(divided, measure_blur(divided))
    maps = plan.deconvolve(TileJob.whole(divided.images[0])).refiner_input.maps
    truth = features.opponent(extended(plan.storing.units.solved(truth[: len(maps[0])])))
    return Example(features.for_refiner(*maps), features.folded([truth - maps[0]]), _TOLERANCE)


TASK = Task(
    widths=(32, 64, 96),
    blocks=((1, 1), (1, 1), (2, 0)),
    example=_example,
    loss=picture_loss,
    steps=24_000,
    uses=64,
    runs_auto=True,
)
