"""Noise as sensors and cameras make it. Each function takes a scene and returns the noise to add."""

import io

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from training.pens import log_uniform
from tvcli.core.colours import OPPONENT
from tvcli.core.jpeg import Quantisation


def white(random, scene, sigma):
    return sigma * random.standard_normal(scene.shape, np.float32)


def photons(random, scene):
    peak, dark = log_uniform(random, 0.7, 2000), random.choice([0, random.uniform(0, 0.2)])
    counted = random.poisson((scene + dark) * peak) / peak - dark
    return np.float32(counted - scene) + white(random, scene, random.choice([0, random.uniform(0, 3)]).item() / peak)


def speckle(random, scene):
    looks = log_uniform(random, 1, 60)
    return scene * np.float32(random.gamma(looks, 1 / looks, scene.shape) - 1)


def camera(random, scene, sigma):
    """Correlated, coloured noise of this overall level, which depends on the brightness and on the detail."""
    noise = (_from_sensor if random.random() < 0.55 else _from_fields)(
        random, np.broadcast_to(scene, (3, *scene.shape[1:]))
    )
    if random.random() < 0.5:
        # A camera's own smoothing spares edges, and so leaves more noise there.
        edges = ndimage.gaussian_gradient_magnitude(scene.mean(axis=0), 1.2)
        flat = 1 / (1 + (edges / (sigma * log_uniform(random, 0.3, 2))) ** 2)
        smoothed = _filtered(noise, _low_pass(scene, random.uniform(0.6, 1.6)))
        noise = noise + random.uniform(0.2, 0.8) * flat * (smoothed - noise)
    noise = noise if len(scene) == 3 else noise.mean(axis=0, keepdims=True)
    return np.float32(noise * (sigma / (noise.std() + 1e-12)))


def rounded(image):
    return np.round(image.clip(0, 1) * 255) / 255


def compressed(random, image, quality):
    """Return the picture after JPEG, whose grid may have moved since."""
    return as_jpeg(random, image, quality, is_moved=random.random() < 0.5)[0]


def as_jpeg(random, image, quality, is_moved):
    """Return the picture after JPEG, with its tables unless it `is_moved` off their grid, as by cropping."""
    top, left = random.integers(8, size=2) if is_moved else (0, 0)
    pixels = np.pad(np.uint8(np.round(image.clip(0, 1) * 255)), ((0, 0), (top, 0), (left, 0)), "reflect")
    file = io.BytesIO()
    picture = Image.fromarray(pixels[0] if len(image) == 1 else np.moveaxis(pixels, 0, -1))
    subsampling = int(random.choice([0, 1, 2], p=[0.25, 0.15, 0.6]))
    picture.save(file, "JPEG", quality=int(quality), subsampling=subsampling)
    if random.random() < 0.15:
        # Cameras and editors have tables of their own, most of them flatter than the standard's.
        flatness, tables = random.uniform(0.2, 0.9), Image.open(file).quantization.values()
        tables = [np.power(table, 1 - flatness) * np.mean(table[:24]) ** flatness for table in tables]
        file = io.BytesIO()
        picture.save(
            file, "JPEG", qtables=[np.rint(each).astype(int).tolist() for each in tables], subsampling=subsampling
        )
    saved = Image.open(file)
    seen = np.moveaxis(np.atleast_3d(np.asarray(saved, np.float32)), -1, 0)[:, top:, left:] / 255
    return seen, None if is_moved else Quantisation.of(saved.quantization, level=1 / 255)


def _low_pass(image, width):
    down, across = fft.fftfreq(image.shape[-2])[:, None], fft.rfftfreq(image.shape[-1])
    return np.float32(np.exp(-2 * (np.pi * width * down) ** 2) * np.exp(-2 * (np.pi * width * across) ** 2))


def _filtered(image, response):
    return fft.irfft2(fft.rfft2(image) * response, image.shape[-2:])


def _mixed(matrix, image):
    return np.tensordot(np.float32(matrix), image, 1)


def _from_fields(random, scene):
    """Sums of smoothed Gaussian fields, finer in brightness than in colour."""

    def response(finest, coarsest, most_of_coarse):
        fine = log_uniform(random, *finest)
        bands = [(fine, 1.0)] + [
            (log_uniform(random, fine, coarsest), random.uniform(0, most_of_coarse) ** 2) for _ in range(2)
        ]
        powers = [(_low_pass(scene, width) ** 2, share) for width, share in bands]
        power = sum(share * power / power.mean() for power, share in powers)
        return np.sqrt(power / power.mean())

    colour = response((0.4, 3.5), 8, 1.0) * log_uniform(random, 0.15, 1.2)
    responses = np.stack([response((0.35, 1.2), 6, 0.55), colour, colour * log_uniform(random, 0.5, 1.3)])
    noise = _mixed(OPPONENT.T, _filtered(white(random, scene, 1.0), np.float32(responses)))
    light = scene.mean(axis=0) + random.uniform(0, 1) * (scene - scene.mean(axis=0))
    strength = (light + 0.1) ** random.uniform(-0.9, 0.2) * np.minimum(light / random.uniform(0.01, 0.2) + 0.4, 1)
    return noise * strength * np.float32(random.lognormal(0, 0.12, (3, 1, 1)))


def _from_sensor(random, scene):
    """Shot and read noise on a Bayer mosaic, through demosaicing, colour correction, the curve and sharpening."""
    light = scene**2.2
    gains = np.float32([random.uniform(1.3, 2.6), 1, random.uniform(1.3, 2.6)])[:, None, None]
    crosstalk = np.eye(3) + random.uniform(0.05, 0.45) * random.uniform(0.4, 1.4, (3, 3)) * [
        [0, 1, 0.2],
        [0.5, 0, 0.6],
        [0.1, 1, 0],
    ]
    crosstalk /= crosstalk.sum(axis=1, keepdims=True)
    variance = _mixed(crosstalk, light) * gains + log_uniform(random, 0.001, 0.08) * gains**2
    noise = _mixed(np.linalg.inv(crosstalk), _demosaiced(random, white(random, scene, 1.0) * np.sqrt(variance)))
    slope = (light + log_uniform(random, 0.005, 0.06)) ** (1 / 2.2 - 1) * (1 - random.uniform(0, 0.8) * light)
    sharpening = 1 + random.uniform(0, 1.5) * (1 - _low_pass(scene, random.uniform(0.7, 1.6)))
    luma = sharpening * _low_pass(scene, random.uniform(0.2, 1.0))
    chroma = _low_pass(scene, log_uniform(random, 0.5, 5))
    chroma = (chroma + random.uniform(0, 0.6) ** 2 * (luma - chroma)) * random.uniform(0.5, 1.4)
    to_video = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])
    video = _filtered(_mixed(to_video, noise * slope), np.float32([luma, chroma, chroma]))
    return _mixed(np.linalg.inv(to_video), video)


def _demosaiced(random, image):
    """Keep one colour at each pixel. Interpolate green along rows, columns or both, then the differences from it."""
    rows, columns = (np.indices(image.shape[1:]) + random.integers(2, size=(2, 1, 1))) % 2
    red, blue = (rows == 0) & (columns == 0), (rows == 1) & (columns == 1)
    mosaic = np.where(red, image[0], np.where(blue, image[2], image[1]))
    curvature = random.choice([0, 0.125, 0.25, 0.25])
    taps = [-curvature, 0.5, 2 * curvature, 0.5, -curvature]
    down, across = (ndimage.correlate1d(mosaic, taps, axis, mode="mirror") for axis in (0, 1))
    green = (down + across) / 2
    if random.random() < 0.6:
        steps = [np.abs(ndimage.correlate1d(mosaic, [1, 0, -1], axis, mode="mirror")) for axis in (0, 1)]
        green = np.where(ndimage.uniform_filter(steps[0] - steps[1], 3) < 0, down, across)
    green = np.where(red | blue, green, mosaic)
    tent = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    red, blue = (green + ndimage.correlate((mosaic - green) * sites, tent, mode="mirror") for sites in (red, blue))
    return np.stack([red, green, blue])
