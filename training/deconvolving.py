"""The volume refiner's examples: `auto`'s own fits to drawn specimens."""

from dataclasses import replace

import numpy as np
import torch
from scipy import signal

from training.pens import log_uniform
from training.specimens import faint_spots, optics, specimen
from training.task import Example, Task
from tvcli.core.kernels import Kernel
from tvcli.core.psf.width import narrowed
from tvcli.core.stack import Stack
from tvcli.files.settings import read_layers
from tvcli.networks.volumes import GROUP, for_volume_refiner
from tvcli.options import RESTORING
from tvcli.restore.measurement import measure_blur
from tvcli.restore.parts import divide
from tvcli.restore.passes.volume_refiner import pedestal_of, volume_refiner_input
from tvcli.restore.pipeline import measured_and_chosen
from tvcli.restore.plan import TileJob
from tvcli.restore.request import Request

_SIDE = 64
# At half scale: the side of the boxes whose flux is scored. Their errors count this many times.
_APERTURE = 5
_FLUX_WEIGHT = 2.0
# The shares of the specimens that are dark on a bright ground, and that lie on a glow.
_DARK_SHARE = 0.1
_GLOW_SHARE = 0.2
# The shares of the stacks that have few slices, and that have no noise.
_THIN_SHARE = 0.1
_NOISE_FREE_SHARE = 0.08
# The share of the examples that are spots near the limit of detection.
_SPOTS_SHARE = 0.07
# The share of the PSFs whose size is wrong, and the deviation of its log. A gross error is narrowed before the fit.
_MISSIZED_SHARE = 0.35
_SIZE_ERROR = 0.11
# Errors under this share of the fit's own matter little. Under less, what is easily won on spots outweighs the rest.
_TOLERANCE = 0.6
# A stack of this size gets the fewest iterations.
_LARGE = (256, 1024, 1024)
# An example has this many groups of slices side by side, each in a random view.
_GROUPS = 12


def loss(output, target, tolerance):
    """Return the mean log of each patch's weighted squared error in light, in which that of the flux counts again.

    The weights do not depend on the truth.
    """
    root, truth, weights = target.chunk(3, -1)
    errors = (root + output) * (root + output).abs() - truth
    flux_errors, cell_weights = (
        torch.nn.functional.avg_pool2d(each.mean(-1), _APERTURE, stride=1) for each in (errors, weights)
    )
    squares = (errors * weights).square().mean((1, 2, 3))
    squares = squares + _FLUX_WEIGHT * (flux_errors * cell_weights).square().mean((1, 2))
    return torch.log(squares + tolerance**2).mean()


def _weights(root, typical):
    """Between errors in light, which PSNR counts, and errors in its root, which the eye sees."""
    return (root * root / typical + 1) ** -0.25


def _group(random, fitted, truth, typical):
    turn, top = (random.choice([1, -1], 3), random.integers(2)), random.integers(len(truth) - GROUP + 1)
    view = fitted.turned(*turn)
    root, truth = (each.root[top : top + GROUP] for each in (view, fitted._replace(root=truth).turned(*turn)))
    cells = np.concatenate([root, truth, _weights(root, typical)]).reshape(-1, _SIDE // 2, 2, _SIDE // 2, 2)
    target = cells.transpose(1, 3, 0, 2, 4).reshape(_SIDE // 2, _SIDE // 2, -1)
    return for_volume_refiner(view, top), target


def _example(scenes, random):
    fitted, truth = _fit(scenes, random, random.random() < _THIN_SHARE, random.random() < _NOISE_FREE_SHARE)
    pedestal = pedestal_of(fitted.root)
    root = fitted.root - pedestal
    true_root = np.sign(truth) * np.sqrt(np.abs(truth)) - pedestal
    truth = true_root * np.abs(true_root)
    typical = 2 * np.mean(root**2)
    error = np.mean(((root**2 - truth) * _weights(root, typical)) ** 2)
    groups = [_group(random, fitted._replace(root=root), truth, typical) for _ in range(_GROUPS)]
    features, target = (np.hstack(part) for part in zip(*groups, strict=True))
    return Example(features, target, float(np.sqrt(_TOLERANCE * error)))


def _photons(scenes, random, size, psf, squash):
    """Return a specimen's light, and that light under the PSF."""
    shape = tuple(np.add(size, psf.shape) - 1)
    inside = tuple(slice(side // 2, side // 2 + length) for side, length in zip(psf.shape, size, strict=True))
    if random.random() < _SPOTS_SHARE:
        scene = faint_spots(random, shape, squash, psf)
        return scene[inside], signal.fftconvolve(scene, psf, "valid").clip(0)
    while True:
        scene = specimen(scenes, random, shape, squash)
        if scene[inside].max() > 0.2 * scene.max() > 0:
            break
    truth, blurred = scene[inside], signal.fftconvolve(scene, psf, "valid").clip(0)
    scale = log_uniform(random, *((20, 3000) if random.random() < 0.7 else (4, 60_000))) / blurred.max()
    if (chance := random.random()) < _DARK_SHARE:
        # Transmitted light, or a negative stain. Contrast that is faint must still stand above the ground's noise.
        ground = scene.max() * log_uniform(random, 1, 4)
        truth, blurred = ground - truth, ground - blurred
        scale = min(log_uniform(random, 5, 100) ** 2 * ground / np.ptp(blurred) ** 2, 1e6 / ground)
    elif chance < _DARK_SHARE + _GLOW_SHARE:
        ground = min(log_uniform(random, 0.05, 10), scale * blurred.max() / 10) * blurred.max()
        truth, blurred = ground + truth, ground + blurred
    return scale * truth, scale * blurred


def _fit(scenes, random, is_thin, is_noise_free):
    """Return the fit, and the true light in its units."""
    size = (int(random.choice([4, 6, 10] if is_thin else [16, 24, 32])), _SIDE, _SIDE)
    true, believed, squash = optics(random)
    if random.random() < _MISSIZED_SHARE:
        believed = narrowed(Kernel(np.float64(believed)), random.lognormal(0, _SIZE_ERROR)).taps
    truth, blurred = _photons(scenes, random, size, true, squash)
    gain, read = log_uniform(random, 0.5, 4), log_uniform(random, 0.5, 4)
    offset = random.uniform(30, 200) * gain
    seen = np.round(offset + gain * (random.poisson(blurred.clip(0)) + random.normal(0, read, size)))
    seen = np.float32(offset + gain * blurred if is_noise_free else seen)
    options = {"blur": believed, "smooth": random.lognormal(0, 0.15)}
    request = Request.of("deblur", read_layers(RESTORING, options))
    divided = divide(seen[..., None], request, Stack("Z", size[:1]))
    _, (plan,) = measured_and_chosen(divided, measure_blur(divided))
    job = TileJob.whole(divided.images[0])
    if random.random() < 0.4:
        job = replace(job, size=_LARGE)
    fit = plan.deconvolve(plan.flaws_of(job), job)
    return volume_refiner_input(fit), np.float32(
        plan.storing.units.solved(offset + gain * truth) - fit.problem.floor - fit.raised
    )


TASK = Task(
    widths=(48, 64, 96),
    blocks=((1, 1), (1, 1), (1, 0)),
    example=_example,
    loss=loss,
    steps=20_000,
    rate=0.007,
    # A patch is one whole group.
    grid=_SIDE // 2,
    # With 90, it learns its own examples far better than others.
    uses=22,
    # These take 7 GB.
    pool=2500,
    runs_auto=True,
)
