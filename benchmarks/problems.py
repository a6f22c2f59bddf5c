"""Linear inverse problems of the kinds that researchers bring, each as `tvcli.solve` takes it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from skimage import color, data, transform


class Posed(NamedTuple):
    """`measured` is `forward(truth)` plus white noise of the deviation `sigma`. `operator` is what the user gives."""

    operator: Any
    forward: Any
    adjoint: Any
    truth: np.ndarray
    measured: np.ndarray
    sigma: float


def scene(name, side):
    picture = getattr(data, name)()
    grey = color.rgb2gray(picture) if picture.ndim == 3 else picture
    return transform.resize(grey[: min(grey.shape), : min(grey.shape)], (side, side))


def _projections(side, angles):
    down, across = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    places = np.outer(np.cos(angles), across) + np.outer(np.sin(angles), down) + 0.75 * side
    places += 1.5 * side * np.arange(len(angles))[:, None]
    bins, pixels = np.floor(places).astype(int).ravel(), np.tile(np.arange(side**2), len(angles))
    shares = places.ravel() - bins
    entries = np.r_[1 - shares, shares], (np.r_[bins, bins + 1], np.r_[pixels, pixels])
    return sparse.csr_array(entries, (round(1.5 * side * len(angles)), side**2))


def few_views(side, random):
    return _projections(side, np.linspace(0, np.pi, side // 5, endpoint=False))


def narrow_angle(side, random):
    return _projections(side, np.linspace(0, 0.6 * np.pi, side // 2))


def upscaling(side, random):
    def adjoint(small):
        large = np.zeros((side, side))
        large[::2, ::2] = small
        return ndimage.gaussian_filter(large, 1.0)

    return lambda image: ndimage.gaussian_filter(image, 1.0)[::2, ::2], adjoint


def sensing(side, random):
    signs, is_kept = random.choice([-1.0, 1.0], (side, side)), random.random((side, side)) < 0.3

    def adjoint(samples):
        spectrum = np.zeros((side, side))
        spectrum[is_kept] = samples
        return signs * fft.idctn(spectrum, norm="ortho")

    return lambda image: fft.dctn(signs * image, norm="ortho")[is_kept], adjoint


def coils(side, random):
    down, across = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    places = across + 1j * down - 1.3 * np.exp(0.5j * np.pi * np.arange(4))[:, None, None]
    maps = np.exp(1j * np.angle(places)) / np.abs(places)
    is_kept = (np.abs(fft.fftfreq(side)) < 0.05) | (random.random(side) < 0.2)

    def adjoint(lines):
        spectra = np.zeros(maps.shape, complex)
        spectra[:, is_kept] = lines
        return (maps.conj() * fft.ifft2(spectra, norm="ortho")).sum(axis=0)

    return lambda image: fft.fft2(maps * image, norm="ortho")[:, is_kept], adjoint


def vignetted_blur(side, random):
    gain = np.outer(*[np.hanning(side) + 0.4] * 2)
    return (
        lambda image: gain * ndimage.uniform_filter(image, 7),
        lambda blurred: ndimage.uniform_filter(gain * blurred, 7),
    )


def holes(side, random):
    return sparse.eye_array(side**2, format="csr")[np.flatnonzero(random.random(side**2) < 0.4)]


def denoising(side, random):
    return sparse.eye_array(side**2, format="csr")


KINDS = {
    kind.__name__: kind
    for kind in (few_views, narrow_angle, upscaling, sensing, coils, vignetted_blur, holes, denoising)
}


def posed(kind, picture, side, noise, seed=0):
    """Return a problem whose `noise` is a share of the deviation of its clean data."""
    random, truth = np.random.default_rng(seed), scene(picture, side)
    operator = KINDS[kind](side, random)
    if isinstance(operator, tuple):
        forward, adjoint = operator
    else:
        forward, adjoint = (lambda x: operator @ x.ravel()), (lambda y: (operator.T @ y).reshape(truth.shape))
    clean = forward(truth)
    white = random.normal(size=clean.shape)
    if np.iscomplexobj(clean):
        white = (white + 1j * random.normal(size=clean.shape)) / 2**0.5
    sigma = noise * clean.std()
    return Posed(operator, forward, adjoint, truth, clean + sigma * white, sigma)
