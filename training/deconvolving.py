"""The volume refiner's examples: `auto`'s own fits to drawn specimens. They are slow to make, so they are kept."""

import functools
from unittest import mock

import numpy as np
import torch
from scipy import signal

import tvcli
from training.examples import Example
from training.scenes import log_uniform
from training.specimens import optics, specimen
from tvcli.networks.volumes import GROUP, Fitted, for_volume_refiner
from tvcli.restore.methods import counts
from tvcli.restore.passes import roots

WIDTHS, BLOCKS, STEPS, RATE = (48, 64, 96), (1, 1, 1), 16_000, 0.007
_SIDE = 64
# Each round has this share of its count in new volumes, up to a number that takes 3 GB, and cuts so many groups a step.
_NEW_SHARE, _MOST, _GROUPS = 0.2, 2800, 10


def loss(output, target, tolerance):
    """Return the mean log of each patch's weighted squared error in light. The weights do not depend on the truth."""
    root, truth, weights = target.chunk(3, -1)
    errors = ((root + output) * (root + output).abs() - truth) * weights
    return torch.log(errors.square().mean((1, 2, 3)) + tolerance**2).mean()


def examples(scenes, seed, round_, count, work):
    random, total = np.random.default_rng([seed, round_, 5]), min(round(count * (2 + _NEW_SHARE * round_)), _MOST)
    volumes = [_kept(scenes, seed, index, work / f"volumes-{seed}" / f"{index}.npz") for index in range(total)]
    return [_group(random, *volumes[index]) for index in random.integers(total, size=_GROUPS * count)]


def _weights(root, typical):
    """Between errors in light, which PSNR counts, and errors in its root, which the eye sees."""
    return (root * root / typical + 1) ** -0.25


def _group(random, fitted, truth, typical, tolerance):
    turn, top = (random.choice([1, -1], 3), random.integers(2)), random.integers(len(truth) - GROUP + 1)
    view = fitted.turned(*turn)
    root, truth = (each.root[top : top + GROUP] for each in (view, fitted._replace(root=truth).turned(*turn)))
    cells = np.concatenate([root, truth, _weights(root, typical)]).reshape(-1, _SIDE // 2, 2, _SIDE // 2, 2)
    target = cells.transpose(1, 3, 0, 2, 4).reshape(_SIDE // 2, _SIDE // 2, -1)
    return Example(for_volume_refiner(view, top), target, tolerance)


@functools.cache
def _kept(scenes, seed, index, path):
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        fitted, truth = _fit(scenes, np.random.default_rng([seed, index, 4]), index % 10 == 9, index % 25 == 3)
        with path.with_suffix(".part").open("wb") as file:
            np.savez(file, *fitted, truth)
        path.with_suffix(".part").replace(path)
    with np.load(path) as arrays:
        *maps, z_scale, truth = arrays.values()
    root = maps[0]
    typical = 2 * np.mean(root**2)
    error = np.mean(((root**2 - truth) * _weights(root, typical)) ** 2)
    return Fitted(*maps, float(z_scale)), truth, typical, float(np.sqrt(0.3 * error))


def _fit(scenes, random, is_thin, is_noise_free):
    """Return the fit, and the true light in its units."""
    size = (int(random.choice([4, 6, 10] if is_thin else [16, 24, 32])), _SIDE, _SIDE)
    true, believed, squash = optics(random)
    while True:
        scene = specimen(scenes, random, tuple(np.add(size, true.shape) - 1), squash)
        truth = scene[tuple(slice(side // 2, side // 2 + n) for side, n in zip(true.shape, size, strict=True))]
        if truth.max() > 0.2 * scene.max() > 0:
            break
    blurred = signal.fftconvolve(scene, true, "valid").clip(0)
    scale = log_uniform(random, *((20, 3000) if random.random() < 0.85 else (5, 50_000))) / blurred.max()
    gain, read = log_uniform(random, 0.5, 4), log_uniform(random, 0.5, 4)
    offset = random.uniform(30, 200) * gain
    seen = np.round(offset + gain * (random.poisson(scale * blurred) + random.normal(0, read, size)))
    seen = np.float32(offset + gain * scale * blurred if is_noise_free else seen)
    options = {"smooth": random.lognormal(0, 0.15)} | ({"voxel": (1, 1 / squash)} if random.random() < 0.5 else {})
    with (
        # A large stack gets fewer iterations.
        mock.patch.object(counts, "_FEW_SAMPLES", counts._FEW_SAMPLES if random.random() < 0.6 else 1),
        mock.patch.object(counts.Counts, "settle", autospec=True, side_effect=counts.Counts.settle) as settle,
        mock.patch.object(roots, "refine") as refine,
    ):
        tvcli.deblur(seen, believed, axes="ZYX", **options)
    method = settle.call_args.args[0]
    return refine.call_args.args[0], np.float32((offset + gain * scale * truth - method.offset) / method.units.scale)
