"""The denoiser's task. Its examples are made afresh for each round."""

import numpy as np

from training.examples import Example, picture_loss
from training.noisy import noisy_scene
from tvcli.networks import features

WIDTHS, BLOCKS, STEPS = (48, 80, 112), (1, 1, 2), 34_000
loss = picture_loss


def examples(scenes, seed, round_, count, work):
    random = np.random.default_rng([seed, round_, 1])
    return [_example(random, noisy_scene(scenes, random)) for _ in range(count)]


def _example(random, noisy):
    sigma = float(np.sqrt(np.mean(noisy.level**2)))
    # A level is never exact, and a user gives one number for all brightnesses.
    level = (noisy.level if random.random() < 0.88 else sigma) * random.lognormal(
        0, 0.03 if noisy.kind == "white" else 0.15
    )
    seen, clipping = features.opponent(noisy.seen), features.opponent(features.halved(noisy.clipping))
    inputs = features.for_denoiser(seen, level, clipping)
    target = features.folded([features.opponent(noisy.scene) - seen])
    return Example(inputs, target, float(np.hypot(0.2 * sigma, 0.003)))
