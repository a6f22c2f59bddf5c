"""The refiner's examples: `auto`'s own results on blurred scenes. They are slow to make, so they are kept."""

import functools

import numpy as np
from scipy import signal

from training import noises
from training.blurs import mistaken, random_kernel
from training.examples import Example, picture_loss
from training.provenance import folder_of_examples
from training.scenes import as_grey, log_uniform, with_cloth, with_grain
from tvcli.core.kernels import Kernel
from tvcli.estimate.weight import typical_mu
from tvcli.files.settings import read_layers
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.options import RESTORING
from tvcli.restore.algorithms import photograph
from tvcli.restore.measurement import measure_blur
from tvcli.restore.parts import divide
from tvcli.restore.passes.refiner import FAINTEST_SEEN
from tvcli.restore.pipeline import make_plans
from tvcli.restore.plan import TileJob
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.tiling import tiles

WIDTHS, BLOCKS, STEPS = (32, 64, 96), (1, 1, 2), 16_000
loss = picture_loss
_TOLERANCE = 0.008
# Each round adds this share of its count as new examples, up to a number that takes 6 GB.
_NEW_SHARE, _MOST = 0.2, 3400


def examples(scenes, seed, round_, count, work):
    total = min(round(count * (1 + _NEW_SHARE * round_)), _MOST)
    folder = folder_of_examples(work, "examples", scenes.digest, seed)
    return [_kept(scenes, seed, index, folder / f"{index}.npy") for index in range(total)]


@functools.cache
def _kept(scenes, seed, index, path):
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            np.save(file, _example(scenes, np.random.default_rng([seed, index, 2])))
        path.with_suffix(".part").replace(path)
    both = np.load(path)
    inputs, target = both[..., : -features.PICTURE], both[..., -features.PICTURE :]
    return Example(inputs, target, _TOLERANCE)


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


def _scene(scenes, random):
    while True:
        side, zoom = ((256, 1.0), (192, 0.75), (256, random.uniform(1, 2)))[random.choice(3, p=[0.45, 0.35, 0.2])]
        scene = scenes.draw(random, side, zoom)
        if (chance := random.random()) < 0.27:
            scene = np.float32((with_cloth if chance < 0.17 else with_grain)(random, scene))
        scene = as_grey(random, scene) if random.random() < 0.6 else scene
        if scene.std(axis=(1, 2)).mean() > random.uniform(0.02, 0.12):
            return scene


def _example(scenes, random):
    scene = _scene(scenes, random)
    kernel = random_kernel(random)
    blurred = np.float32(signal.fftconvolve(scene, kernel[None], "valid")).clip(0, 1)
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
    if random.random() < 0.09:
        kernel, options = mistaken(random, kernel), {"noise": max(sigma, log_uniform(random, 0.004, 0.015) * span)}
        options["mu"] = typical_mu(options["noise"] / span, Kernel(kernel)) / span
    request = Request.of("deblur", read_layers(RESTORING, {"blur": kernel, "model": "auto", **options}))
    divided = divide(seen[None], request)
    (plan,) = make_plans(divided, measure_blur(divided, request, Watch()), request)
    maps = photograph.deconvolve(plan, TileJob(*tiles.whole(seen.shape[:2]))).refiner_input.maps
    truth = features.opponent(extended(plan.units.solved(truth[: len(maps[0])])))
    both = np.dstack([features.for_refiner(*maps), features.folded([truth - maps[0]])])
    return both[: seen.shape[0] // 2, : seen.shape[1] // 2].astype(np.float16)
