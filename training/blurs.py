"""Random blur kernels, and the slightly wrong ones that users and estimators give for them."""

import numpy as np
from scipy import ndimage

from training.pens import log_uniform
from tvcli.core.kernels import centred_in

REACH = 15
_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]


def random_kernel(random):
    return _trimmed(random.choice([_shake, _gaussian, _disk, _line, _box], p=[0.42, 0.24, 0.16, 0.1, 0.08])(random))


def mistaken(random, kernel):
    """Return the kernel a little larger or smaller, turned, softer and uneven."""
    wide, angle = np.pad(kernel, 3), random.normal(0, 0.04)
    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * random.lognormal(0, 0.05)
    centre = np.array(wide.shape) // 2
    wide = ndimage.affine_transform(wide, matrix, centre - matrix @ centre, order=3).clip(0)
    wide = ndimage.gaussian_filter(wide, random.uniform(0, 0.5))
    return _trimmed(wide * random.lognormal(0, random.uniform(0, 0.25), wide.shape))


def real_kernel(random):
    """Return a kernel as cameras have them: mostly shakes, and some of those out of focus."""
    kernel = random_kernel(random) if random.random() < 0.6 else _trimmed(_shake(random))
    return _softened(kernel, random.uniform(0.3, 1.2)) if random.random() < 0.25 else kernel


def guessed(random, kernel):
    """Return what an estimator might give for the kernel, from exact to false."""
    if (chance := random.random()) < 0.13:
        return np.ones((1, 1))
    if chance < 0.22:
        return random_kernel(random)
    if chance < 0.32 or kernel.size == 1:
        return (
            _trimmed(_gaussian(random)) if random.random() < 0.7 else _softened(np.ones((1, 1)), random.uniform(0.4, 1))
        )
    faults = [mistaken, mistaken, rescaled, _partial, _with_stray_light, _thinned, _thinned, _mirrored]
    for index in random.choice(len(faults), random.choice(4, p=[0.17, 0.43, 0.3, 0.1])):
        kernel = faults[index](random, kernel)
    return kernel


def _softened(kernel, width):
    return _trimmed(ndimage.gaussian_filter(np.pad(kernel, 4), width))


def rescaled(random, kernel):
    wide, factor = np.pad(kernel, 6), random.lognormal(0, 0.17)
    centre = np.array(wide.shape) // 2
    return _trimmed(ndimage.affine_transform(wide, np.eye(2) * factor, centre * (1 - factor), order=1))


def _partial(random, kernel):
    """Some parts are too faint, or missing."""
    field = ndimage.gaussian_filter(random.normal(size=np.add(kernel.shape, 8)), random.uniform(1, 4))[4:-4, 4:-4]
    return _trimmed(kernel * np.exp(field / (field.std() + 0.02) * random.uniform(0.2, 1.2)))


def _with_stray_light(random, kernel):
    other = random_kernel(random) if random.random() < 0.7 else np.ones((1, 1))
    shape, share = np.maximum(kernel.shape, other.shape), random.uniform(0.04, 0.4)
    return _trimmed((1 - share) * centred_in(kernel, *shape) + share * centred_in(other, *shape))


def _thinned(random, kernel):
    """Thinner or thicker than it is."""
    if random.random() < 0.45:
        return _softened(kernel, random.uniform(0.4, 1.3))
    return _trimmed(np.maximum(kernel - random.uniform(0, 0.25) * kernel.max(), 0) ** random.uniform(1, 2))


def _mirrored(random, kernel):
    share = random.choice([0.3, 0.5, 1])
    return (1 - share) * kernel + share * kernel[::-1, ::-1]


def _trimmed(kernel):
    kernel = np.where(kernel > kernel.max() / 500, kernel, 0)
    rows, columns = (
        min(used.min(), size - 1 - used.max()) for used, size in zip(kernel.nonzero(), kernel.shape, strict=True)
    )
    return kernel[rows : len(kernel) - rows, columns : kernel.shape[1] - columns] / kernel.sum()


def _drawn(random, path):
    path = path - path.mean(axis=1, keepdims=True)
    path *= min((REACH - 2) / np.abs(path).max(), 1)
    fine = np.histogram2d(*path, np.linspace(-REACH - 0.5, REACH + 0.5, 3 * len(_X) + 1))[0]
    return ndimage.gaussian_filter(fine, 3 * random.uniform(0.3, 0.8))[1::3, 1::3]


def _shake(random):
    speed = ndimage.gaussian_filter1d(random.normal(size=(2, 600)), log_uniform(random, 15, 120))
    path = np.cumsum(speed / speed.std() + random.normal(0, 0.4, (2, 1)), axis=1)
    return _drawn(random, path * random.uniform(4, 26) / np.ptp(path, axis=1).max())


def _line(random):
    angle = random.uniform(0, np.pi)
    return _drawn(random, np.outer([np.sin(angle), np.cos(angle)], np.linspace(0, random.uniform(4, 26), 400)))


def _gaussian(random):
    width = log_uniform(random, 0.6, 3.2)
    return np.exp(-(_X**2 * random.lognormal(0, 0.15) + _Y**2 * random.lognormal(0, 0.15)) / (2 * width**2))


def _disk(random):
    return (random.uniform(1.5, 8) + 0.5 - np.hypot(_X, _Y)).clip(0, 1)


def _box(random):
    return np.float64(np.maximum(abs(_X), abs(_Y)) <= random.integers(1, 7))
