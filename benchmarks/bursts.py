"""Simulated bursts and star fields in several frames. The tests use them too."""

import numpy as np
from scipy import ndimage, signal


def viewed(scene, side, shift=(0, 0), degrees=0.0):
    """Return the middle of a scene as a camera sees it that has turned, and moved by `shift` (down, across)."""
    angle = np.radians(degrees)
    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    offset = (np.array(scene.shape[:2]) - 1) / 2 + shift - matrix @ np.full(2, (side - 1) / 2)
    planes = np.moveaxis(np.atleast_3d(scene), -1, 0)
    return np.dstack([ndimage.affine_transform(each, matrix, offset, (side, side), mode="reflect") for each in planes])


def shake(random, length, reach=15):
    speed = ndimage.gaussian_filter1d(random.normal(size=(2, 400)), 40)
    path = np.cumsum(speed / speed.std() + random.normal(0, 0.5, (2, 1)), axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * length / np.ptp(path, axis=1).max()
    taps = ndimage.gaussian_filter(np.histogram2d(*path, np.arange(-reach - 0.5, reach + 1))[0], 0.5)
    return taps / taps.sum()


def hand_held(photograph, random, side, *, frames=6, photons=80, shake_length=0, subject=None):
    """Return the first frame's truth and all frames, in 8 bits. A `subject` crosses the scene."""
    scene, shots, reach = (photograph / 255) ** 2.2, [], 15
    for index in range(frames):
        pose = (random.uniform(-6, 6, 2), random.normal(0, 0.5)) if index else ()
        light = viewed(scene, side + 2 * reach, *pose).clip(0)
        if subject is not None:
            rows, columns, left = *subject.shape[:2], reach + 10 + 12 * index
            light[side // 2 : side // 2 + rows, left : left + columns] = (subject / 255) ** 2.2
        if not index:
            truth = 255 * light[reach:-reach, reach:-reach].clip(0, 1) ** (1 / 2.2)
        taps = shake(random, random.uniform(0.5, 1) * shake_length) if shake_length else np.pad([[1.0]], reach)
        light = signal.fftconvolve(light, taps[..., None], "valid", axes=(0, 1)).clip(0)
        shots.append(
            np.uint8(255 * (random.poisson(light * photons) / photons).clip(0, 1) ** (1 / 2.2) + 0.5).squeeze()
        )
    return truth.squeeze(), shots


class Stars:
    """Points on a jittered grid, with room round each to measure it."""

    def __init__(self, random, side=192, spacing=24):
        grid = np.mgrid[-side : 2 * side : spacing, -side : 2 * side : spacing].reshape(2, -1).T
        self.side, self.places = side, grid + random.uniform(-5, 5, grid.shape)
        self.fluxes = 10 ** random.uniform(3.3, 5, len(grid))

    def light(self, shift=(0, 0), degrees=0.0, width=1.4):
        """Return their light in a frame whose stars have turned about its middle, and then moved by `shift`."""
        middle = (self.side - 1) / 2
        turned = ((self.places - middle) @ [1j, 1]) * np.exp(-1j * np.radians(degrees))
        rows, columns = (
            np.exp(-(((np.arange(self.side) - at[:, None] - middle - by) / width) ** 2) / 2)
            for at, by in zip((turned.imag, turned.real), shift, strict=True)
        )
        return np.einsum("s,sy,sx->yx", self.fluxes / (2 * np.pi * width**2), rows, columns, optimize=True)

    def exposure(self, random, shift=(0, 0), degrees=0.0, *, width=1.4, sky=400, clearness=1.0):
        return np.float32(random.poisson(sky + clearness * self.light(shift, degrees, width)))

    def shares_kept(self, image, radius=8):
        """Return each inner star's flux in an aperture, above the sky, over its true flux."""
        y, x = np.indices(image.shape)
        is_inner = (np.abs(self.places - self.side / 2) < self.side / 2 - 2 * radius).all(axis=1)
        above = image - image[self.light(width=2) < 0.1].mean()
        sums = [above[np.hypot(y - row, x - column) < radius].sum() for row, column in self.places[is_inner]]
        return np.array(sums) / self.fluxes[is_inner]
