"""Drawn fluorescent specimens, and the microscopes that see them. Volumes are (slices, rows, columns)."""

import numpy as np
from scipy import fft, ndimage, spatial

from training.pens import log_uniform
from tvcli.core.psf.optics import Microscope
from tvcli.core.stack import Voxel

# The share of the structures with detail finer than a voxel. At 0.45 the refiner makes points of round spots.
_CRISP_SHARE = 0.2


def specimen(scenes, random, shape, squash):
    """Return a few kinds of structure in one volume. `squash` is a pixel's width over the step between slices."""
    shares = {_bodies: 0.32, _fibres: 0.18, _points: 0.15, _foam: 0.06, _clouds: 0.08, _solids: 0.1, _photograph: 0.11}
    kinds, chances = list(shares), list(shares.values())
    volume = np.zeros(shape, np.float32)
    for index in range(random.choice([1, 2, 3], p=[0.5, 0.33, 0.17])):
        part = kinds[random.choice(len(kinds), p=chances)](scenes, random, shape, squash)
        width = random.uniform(0.1, 0.7) if random.random() < _CRISP_SHARE else random.uniform(0.6, 1.6)
        part = ndimage.gaussian_filter(np.float32(part), (width * random.uniform(squash, 1), width, width))
        volume += part / (part.max() + 1e-9) * (log_uniform(random, 0.1, 2) if index else 1)
    if random.random() < 0.3:
        volume += log_uniform(random, 0.002, 0.1) * np.exp(0.4 * _field(random, shape, 15, squash))
    return volume


def _field(random, shape, size, squash, slope=None):
    """Return Gaussian noise of deviation 1 with grains of this size, and with a `slope` finer ones too."""
    z, y, x = np.ix_(fft.fftfreq(shape[0]) * squash, fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    squares = np.float32((z * z + y * y + x * x) * (2 * np.pi * size) ** 2)
    gains = np.exp(-squares / 2) if slope is None else (1 + squares) ** (-slope / 2)
    field = fft.irfftn(fft.rfftn(random.standard_normal(shape, np.float32)) * gains, shape)
    return (field - field.mean()) / (field.std() + 1e-12)


def _texture(scenes, random, shape, squash):
    if random.random() < 0.3:
        # Two pictures, one across and one along the depth, give detail that no formula draws.
        across, along = (scenes.draw(random, max(shape), drawn_share=0).mean(axis=0) for _ in range(2))
        texture = across[: shape[1], : shape[2]] * along[: shape[0], : shape[1], None] + 0.02
        return texture / texture.mean()
    field = _field(random, shape, log_uniform(random, 0.8, 5), squash, random.choice([None, random.uniform(1.5, 3)]))
    strength = random.choice([0, random.uniform(0.05, 0.6)], p=[0.2, 0.8])
    return np.exp(strength * field) if random.random() < 0.6 else (1 + strength * field).clip(0)


def _bodies(scenes, random, shape, squash):
    """Cells, nuclei, vesicles and rods: filled, hollow or both."""
    volume, size = np.zeros(shape, np.float32), log_uniform(random, 3, 28)
    ripples = _field(random, shape, size / 2, squash) * random.choice([0, random.uniform(0, 0.15)])
    filling, rim = random.choice([0, 1, 1, 1]), random.choice([0, log_uniform(random, 0.3, 4)])
    inside, thickness = _texture(scenes, random, shape, squash), log_uniform(random, 0.5, 2)
    room = np.prod(shape) / squash / (4 * size**3)
    for _ in range(min(int(room * log_uniform(random, 0.02, 0.5)) + 2, 150)):
        centre, radii = random.uniform(0, shape), size * random.lognormal(0, 0.3, 3)
        radii[0] *= squash
        reach = 1.4 * np.array([radii[0], *[radii[1:].max()] * 2]) + 3
        box = tuple(map(slice, *np.clip([centre - reach, centre + reach], 0, shape).astype(int)))
        z, y, x = (at - middle for at, middle in zip(np.ogrid[box], centre, strict=True))
        turned = (y + 1j * x) * np.exp(1j * random.uniform(0, np.pi))
        distance = np.sqrt((z / radii[0]) ** 2 + (turned.real / radii[1]) ** 2 + (turned.imag / radii[2]) ** 2)
        depth = (1 - distance + ripples[box]) * size
        shell = (rim or 1 - filling) * np.exp(-((depth / thickness) ** 2))
        volume[box] += random.uniform(0.3, 1) * (filling * (depth + 0.5).clip(0, 1) * inside[box] + shell)
    if random.random() < 0.5:
        granules = ndimage.gaussian_filter(_points(scenes, random, shape, squash, 3e-4), random.uniform(0.5, 1.5))
        volume *= 1 + granules / (granules.max() + 1e-9) * random.uniform(1, 6)
    return volume


def _scattered(places, brightness, shape, between):
    """Put light at these places, `between` the voxels or at the nearest."""
    volume, corners = np.zeros(shape, np.float32), np.floor(places).astype(int)
    for step in np.ndindex((2, 2, 2) if between else (1, 1, 1)):
        at = corners + step
        shares = brightness * (np.prod(1 - np.abs(places - at), axis=1) if between else 1)
        kept = ((at >= 0) & (at < shape)).all(axis=1)
        np.add.at(volume, tuple(at[kept].T), shares[kept])
    return volume


def _fibres(scenes, random, shape, squash):
    count, steps = int(log_uniform(random, 6, 120)), int(log_uniform(random, 60, 600))
    bends = random.normal(size=(count, steps, 3)).cumsum(axis=1) * log_uniform(random, 0.005, 0.15)
    headings = ndimage.uniform_filter1d(bends, 9, axis=1) + random.normal(size=(count, 1, 3))
    headings[..., 0] *= random.uniform(0.2, 1)
    paths = np.cumsum(0.5 * headings / np.linalg.norm(headings, axis=2, keepdims=True), axis=1) * (squash, 1, 1)
    paths += random.uniform(0, shape, (count, 1, 3)) - paths[:, steps // 2, None]
    brightness = np.repeat(random.lognormal(0, random.uniform(0, 0.7), count), steps)
    volume = _scattered(paths.reshape(-1, 3), brightness, shape, random.random() < 0.6)
    if random.random() < 0.25:
        thick = ndimage.gaussian_filter(volume, np.multiply((squash, 1, 1), random.uniform(0.8, 2.5)))
        volume = np.minimum(thick, thick.max() * random.uniform(0.1, 0.5))
    return volume * _texture(scenes, random, shape, squash) if random.random() < 0.4 else volume


def _points(scenes, random, shape, squash, fewest=4e-5):
    count = int(np.prod(shape) * log_uniform(random, fewest, 4e-3)) + 1
    brightness = random.lognormal(0, random.uniform(0.1, 1), count)
    volume = _scattered(random.uniform(0, shape, (count, 3)), brightness, shape, random.random() < 0.6)
    return volume * (_field(random, shape, 8, squash) > 0) if random.random() < 0.25 else volume


def faint_spots(random, shape, squash, psf):
    """Return photons: an even glow, and spots on it with signal-to-noise ratios from under the limit of detection."""
    glow, count = log_uniform(random, 0.3, 1000), int(np.prod(shape) * log_uniform(random, 3e-5, 4e-4)) + 3
    ratios = 3 * (log_uniform(random, 8, 100) / 3) ** random.random(count)
    fluxes = ratios * np.sqrt(glow) / np.linalg.norm(psf)
    spots = _scattered(random.uniform(0, shape, (count, 3)), fluxes, shape, random.random() < 0.5)
    # Noise hides a faint spot's size. A network that has mostly seen points would make a point of each.
    widths = random.uniform(0.7, 1.4) * np.array([random.uniform(squash, 1), 1, 1])
    return glow + ndimage.gaussian_filter(spots, widths)


def _foam(scenes, random, shape, squash):
    """The membranes of a tissue."""
    stretch, size = (1 / squash, 1, 1), log_uniform(random, 12, 40)
    centres = random.uniform(0, shape, (int(np.prod(shape) / squash / size**3) + 3, 3))
    warp = np.stack([_field(random, shape, 6, squash) for _ in shape], -1) * random.uniform(0, 1.5)
    near, cells = spatial.KDTree(centres * stretch).query(np.stack(np.indices(shape), -1) * stretch + warp, 2)
    walls = np.exp(-(((near[..., 1] - near[..., 0]) / random.uniform(1, 3)) ** 2))
    filling = random.uniform(0, random.uniform(0, 0.6), len(centres))[cells[..., 0]]
    return (walls + filling) * _texture(scenes, random, shape, squash)


def _clouds(scenes, random, shape, squash):
    """Chromatin, reticula and other shapes without a name."""
    field = _field(random, shape, log_uniform(random, 1.5, 9), squash, random.choice([None, random.uniform(2, 4)]))
    field -= random.uniform(0, 2)
    shapes = (field.clip(0), np.float32(field > 0), np.exp(-((field * 5) ** 2)), np.exp(field))
    return shapes[random.integers(len(shapes))] * _texture(scenes, random, shape, squash)


def _solids(scenes, random, shape, squash):
    """Made things: blocks, plates, bars, tubes and gratings, at any angle or along the axes."""
    volume, places = np.zeros(shape, np.float32), np.stack(np.indices(shape, np.float32), -1) / (squash, 1, 1)
    for _ in range(random.integers(2, 8)):
        turn = (
            np.linalg.qr(random.normal(size=(3, 3)))[0] if random.random() < 0.6 else np.eye(3)[random.permutation(3)]
        )
        own = (places - random.uniform(0.2, 0.8, 3) * places[-1, -1, -1]) @ turn
        reach = np.abs(own) / [log_uniform(random, 1, 50) for _ in shape]
        distance = reach.max(axis=-1) if random.random() < 0.6 else np.maximum(np.hypot(*reach.T[:2]).T, reach[..., 2])
        inside = (distance < 1) & (distance > random.choice([0, 0, 0.7]))
        if random.random() < 0.3:
            inside &= np.sin(own[..., 0] * 2 * np.pi / log_uniform(random, 4, 16)) > random.uniform(-0.3, 0.7)
        volume += random.uniform(0.3, 1) * inside
    return volume * _texture(scenes, random, shape, squash) if random.random() < 0.3 else volume


def _photograph(scenes, random, shape, squash):
    """Natural detail that drifts with depth, in a wavy layer."""
    picture = scenes.draw(random, max(shape), random.uniform(0.5, 1), drawn_share=0).mean(axis=0)
    picture = (picture - np.quantile(picture, random.uniform(0, 0.6))).clip(0) ** random.uniform(1, 2)
    z, y, x = np.indices(shape, np.float32)
    drift = random.uniform(0, 4)
    volume = ndimage.map_coordinates(picture, [at + drift * _field(random, shape, 7, squash) for at in (y, x)], order=1)
    height = z - shape[0] * random.uniform(0.35, 0.65) + random.uniform(0, 4) * _field(random, shape, 14, squash)
    return volume * np.exp(-((height / log_uniform(random, 1, 12)) ** 2))


def optics(random):
    """Return the true PSF, the one that its owner believes in, and a pixel's width over the step between slices."""
    if random.random() < 0.17:
        widths = log_uniform(random, 0.8, 2.6) * np.array([random.uniform(0.9, 2.4), 1, 1])
        grid = np.ix_(*(np.arange(-(half := min(int(3.5 * width), 12)), half + 1) / width for width in widths))
        psfs = [np.exp(-sum(at**2 for at in grid) / 2 / wider**2) for wider in (1, random.lognormal(0, 0.06))]
        squash = random.uniform(0.3, 1)
    else:
        immersion = random.choice([1.0, 1.333, 1.515], p=[0.2, 0.25, 0.55])
        aperture, wavelength = immersion * random.uniform(0.6, 0.96), random.uniform(0.44, 0.7)
        sample, depth = (random.uniform(1.33, 1.47), random.uniform(0, 10)) if random.random() < 0.4 else (immersion, 0)
        confocal = random.random() < 0.3
        lenses = [
            Microscope(aperture * narrower, wavelength, immersion, sample, depth * deeper, confocal)
            for narrower, deeper in ((random.uniform(0.9, 1), random.uniform(0.6, 1.4)), (1, 1))
        ]
        side = lenses[0].airy_radius / log_uniform(random, 1.5, 5)
        step = max(lenses[0].axial_resolution / log_uniform(random, 1.5, 5), side)
        reach = (
            (random.integers(6, 9), 10, 10) if confocal else (random.integers(8, 14), *[random.integers(14, 25)] * 2)
        )
        psfs, squash = [lens.table(Voxel(side, side, step), reach) for lens in lenses], max(side / step, 0.2)
    true, believed = (np.float32(psf / psf.sum()) for psf in psfs)
    return true, believed if random.random() < 0.2 else true, squash
