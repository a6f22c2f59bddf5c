"""Simulated MRI scans, laid out as scanners give them: zero frequency and the image's origin are both in the middle."""

import numpy as np
from skimage import data, transform

AXES = (-2, -1)


def centred_fft(images, axes=AXES):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def head(rows, columns):
    """Return a textured oval in a bright shell, with a smooth phase."""
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    radius, texture = np.hypot(y / 0.9, x / 0.9), transform.resize(data.camera(), (rows, columns))
    return ((0.2 + 0.6 * texture) * (radius < 0.85) + (abs(radius - 0.95) < 0.05)) * np.exp(1j * (x + 2 * y**2))


def loops(coils, rows, columns):
    """Return the sensitivities of coils around the head. They are not normalised."""
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    offsets = x + 1j * y - 1.5 * np.exp(2j * np.pi * (np.arange(coils) + 0.3) / coils)[:, None, None]
    return offsets.conj() / np.abs(offsets) ** 2.5 / coils**0.5


def coil_images(coils, rows, columns, fold=0):
    """The head reaches `fold` columns beyond the field of view on each side, and wraps around."""
    wide = head(rows, columns + 2 * fold) * loops(coils, rows, columns + 2 * fold)
    images = np.zeros((coils, rows, columns), complex)
    np.add.at(images, (..., (np.arange(columns + 2 * fold) - fold) % columns), wide)
    return images


def lines(columns, every=3, centre=16):
    offsets = np.arange(columns) - columns // 2
    return (offsets % every == 0) | (np.abs(offsets + 0.5) < centre / 2)


def noise(shape, sigma, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, sigma / 2**0.5, (2, *shape))
    return real + 1j * imaginary


def scan(images, mask, sigma=0.003, seed=0):
    """Return the k-space of the coils' images."""
    return np.complex64((centred_fft(images) + noise(images.shape, sigma, seed)) * mask)


def combined(images):
    return np.linalg.norm(images, axis=-3)


def psnr(truth, image):
    return float(10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2)))


def write_cfl(path, array):
    """Write an array whose axes are BART's dimensions."""
    np.complex64(array).ravel("F").tofile(path.with_suffix(".cfl"))
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} \n")


def read_cfl(path):
    shape = [int(length) for length in path.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(path.with_suffix(".cfl"), np.complex64).reshape(shape, order="F")
