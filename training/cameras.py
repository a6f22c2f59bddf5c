"""A whole camera, from the sensor on. The truth goes through the same steps as the noisy picture."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special

from training.pens import log_uniform
from tvcli.core.arrays import Array
from tvcli.core.transfer import to_encoded, to_linear

_TO_VIDEO = np.float32([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])
_TENT = np.float32(np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]))
# Malvar, He and Cutler's filters (2004): for red or blue between two such neighbours in a row, and between four.
_BETWEEN_TWO = np.float32([[0, 0, 1, 0, 0], [0, -2, 0, -2, 0], [-2, 8, 10, 8, -2], [0, -2, 0, -2, 0], [0, 0, 1, 0, 0]])
_BETWEEN_FOUR = np.float32([[0, 0, -3, 0, 0], [0, 4, 0, 4, 0], [-3, 0, 12, 0, -3], [0, 4, 0, 4, 0], [0, 0, -3, 0, 0]])


def photographed(random: Generator, scene: Array, *, is_raw: bool) -> tuple[Array, Array]:
    """Return the truth and the noisy picture that a random camera makes of a square sRGB scene, before any rounding.

    If `is_raw`, the picture is only developed: nothing is clipped at black, smoothed or sharpened.
    """
    light = to_linear(scene) * (log_uniform(random, 0.04, 1) if random.random() < 0.65 else 1)
    balance = np.float32([random.uniform(1.2, 2.6), 1, random.uniform(1.2, 2.8)])
    crosstalk = _crosstalk(random)
    rows, columns = (np.indices(scene.shape[1:]) + random.integers(2, size=(2, 1, 1))) % 2
    colours = rows + columns
    mosaic = np.take_along_axis(_mixed(crosstalk, light), colours[None], 0)[0] / balance[colours]
    noise, deviation = _sensor_noise(random, mosaic)
    truth, seen = mosaic, mosaic + noise
    if not is_raw:
        # What clipping adds on average cannot be told from the scene's own colour, so the truth has it too.
        ratio = mosaic / deviation
        truth = mosaic * special.ndtr(ratio) + deviation * np.exp(-(ratio**2) / 2) / np.float32(np.sqrt(2 * np.pi))
        seen = np.maximum(seen, 0)
    demosaic = _demosaicer(random, colours, rows)
    truth, seen = (
        _mixed(np.linalg.inv(crosstalk), demosaic(np.minimum(each * balance[colours], 1))) for each in (truth, seen)
    )
    if is_raw:
        curve = to_encoded if random.random() < 0.7 else np.asarray
        return curve(np.minimum(truth, 1)), curve(np.minimum(seen, 1))
    finish = finisher(random)
    return finish(truth), finish(seen)


def _mixed(matrix: Array, image: Array) -> Array:
    return np.einsum("ab,bij->aij", np.float32(matrix), image)


def _crosstalk(random: Generator) -> Array:
    """Return the matrix from sRGB's primaries to a sensor's, which keeps grey."""
    neighbours = np.array([[0, 1, 0.2], [0.45, 0, 0.6], [0.1, 1, 0]])
    matrix = np.eye(3) + random.uniform(0.05, 0.6) * random.uniform(0.5, 1.3, (3, 3)) * neighbours
    return matrix / matrix.sum(axis=1, keepdims=True)


def _sensor_noise(random: Generator, mosaic: Array) -> tuple[Array, Array]:
    """Return shot and read noise, with their standard deviation. Both grow with the sensor's gain."""

    def normal(*shape: int) -> Array:
        return random.standard_normal(shape or mosaic.shape, np.float32)

    shot = log_uniform(random, 5e-5, 2.5e-2)
    read = 1.3 * shot * random.lognormal(0, 0.6) + log_uniform(random, 1e-4, 1e-3)
    floor = normal()
    if random.random() < 0.3:
        freedom = random.uniform(4, 12)
        floor = np.float32(random.standard_t(freedom, mosaic.shape) * np.sqrt(1 - 2 / freedom))
    if random.random() < 0.2:
        lines = normal(len(mosaic), 1) * random.uniform(0.05, 0.35)
        floor = floor + (lines if random.random() < 0.5 else lines.T)
    if random.random() < 0.3 and shot > 1e-3:
        photons = np.float32(random.poisson(mosaic / shot) * shot) - mosaic
    else:
        photons = normal() * np.sqrt(shot * mosaic)
    noise = photons + read * floor
    if random.random() < 0.3:
        # Sensors leak between neighbours, and phones filter even their raw data.
        step, share = random.choice([1, 2]), random.uniform(0, 0.15)
        noise = noise + share * sum(np.roll(noise, shift, axis) for shift in (-step, step) for axis in (0, 1))
    if random.random() < 0.06:
        is_hot = random.random(mosaic.shape) < log_uniform(random, 1e-4, 2e-3)
        noise = noise + is_hot * np.abs(normal()) * log_uniform(random, 5, 25) * read
    return np.float32(noise), np.float32(np.sqrt(shot * mosaic + read**2))


def _demosaicer(random: Generator, colours: Array, rows: Array) -> Callable[[Array], Array]:
    """Return bilinear interpolation, Malvar's, or that of colour differences, which may follow the edges."""
    red, blue = colours == 0, colours == 2
    method = random.choice(["bilinear", "malvar", "differences", "directed"], p=[0.15, 0.3, 0.15, 0.4])
    curvature = {"bilinear": 0, "malvar": 0.25}.get(method, random.choice([0, 0.125, 0.25, 0.25]))
    window = random.choice([1, 3, 5])

    def filtered(image: Array, taps: Array) -> Array:
        return ndimage.correlate(image, taps, mode="mirror")

    def demosaic(mosaic: Array) -> Array:
        taps = [-curvature, 0.5, 2 * curvature, 0.5, -curvature]
        down, across = (ndimage.correlate1d(mosaic, taps, axis, mode="mirror") for axis in (0, 1))
        green = (down + across) / 2
        if method == "directed":
            steps = [np.abs(ndimage.correlate1d(mosaic, [1, 0, -1], axis, mode="mirror")) for axis in (0, 1)]
            green = np.where(ndimage.uniform_filter(steps[0] - steps[1], window) < 0, down, across)
        green = np.where(red | blue, green, mosaic)
        if method == "bilinear":
            others = [filtered(mosaic * sites, _TENT) for sites in (red, blue)]
        elif method == "malvar":
            in_row, in_column, diagonal = (
                filtered(mosaic, each / 16) for each in (_BETWEEN_TWO, _BETWEEN_TWO.T, _BETWEEN_FOUR)
            )
            others = [
                np.select([own, opposite, rows == row], [mosaic, diagonal, in_row], in_column)
                for own, opposite, row in ((red, blue, 0), (blue, red, 1))
            ]
        else:
            others = [green + filtered((mosaic - green) * sites, _TENT) for sites in (red, blue)]
        return np.stack([others[0], green, others[1]])

    return demosaic


def finisher(random: Generator) -> Callable[[Array], Array]:
    """Return the way from linear light to a finished picture: a tone curve, and often smoothing and sharpening."""
    gain = log_uniform(random, 1, 4) if random.random() < 0.25 else 1
    contrast = random.uniform(0, 1) if random.random() < 0.7 else 0
    is_processed = random.random() < 0.42
    colour_width, colour_share = log_uniform(random, 0.6, 5), random.uniform(0.6, 1)
    smooth_width, smooth_share = random.uniform(0.6, 1.8), random.choice([0, random.uniform(0.3, 0.95)])
    edge = log_uniform(random, 0.005, 0.05)
    sharp_width, sharpening = random.uniform(0.6, 1.6), random.choice([0, random.uniform(0, 1.5)], p=[0.3, 0.7])

    def finish(light: Array) -> Array:
        image = to_encoded((light * gain).clip(0, 1))
        image += contrast * (image * image * (3 - 2 * image) - image)
        if not is_processed:
            return image
        video = _mixed(_TO_VIDEO, image)
        luma, chroma = video[0], video[1:]
        chroma += colour_share * (ndimage.gaussian_filter(chroma, (0, colour_width, colour_width)) - chroma)
        if smooth_share:
            # A camera's own smoothing spares what stands out, and so leaves more noise at edges.
            detail = luma - ndimage.gaussian_filter(luma, smooth_width)
            luma -= smooth_share * detail / (1 + ndimage.uniform_filter(detail**2, 3) / edge**2)
        luma += sharpening * (luma - ndimage.gaussian_filter(luma, sharp_width))
        return _mixed(np.linalg.inv(_TO_VIDEO), video).clip(0, 1)

    return finish
