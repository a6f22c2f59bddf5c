"""A microscope's point-spread function, by the scalar model of Gibson and Lanni (1992). Lengths are in µm.

A point at `depth` in a sample of index nₛ is seen through an immersion medium of index nᵢ, with the focus moved `z`
into the sample. With ρ the radius in the pupil and k = 2π/λ, the intensity at a distance r from the axis is

    h(r, z) = |∫₀¹ J₀(k NA r ρ) exp(i k [depth √(nₛ² − NA²ρ²) − z √(nᵢ² − NA²ρ²)]) ρ dρ|².

The coverslip and the immersion medium are those that the objective was designed for.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.stack import Voxel

# A dye absorbs at about this share of the wavelength that it emits.
_STOKES = 0.93
# The table reaches this many axial resolutions and Airy radii from the focus. Light from further off is an even haze.
_DEPTHS = {False: 10, True: 4}
_RADII = {False: 20, True: 5}
_IN_FOCUS_RADII = 8
_STEPS_IN_AIRY_RADIUS = 24


@dataclass(frozen=True)
class Microscope:
    """`wavelength` is that of the emitted light. A `confocal` one has a pinhole of one Airy unit."""

    aperture: float
    wavelength: float
    immersion: float
    sample: float
    depth: float = 0.0
    confocal: bool = False

    @property
    def _used_aperture(self) -> float:
        """A sample sends no light beyond its own index."""
        return min(self.aperture, self.sample)

    @property
    def airy_radius(self) -> float:
        """The radius of the first dark ring in focus, in µm."""
        return 0.61 * self.wavelength / self._used_aperture

    @property
    def axial_resolution(self) -> float:
        """From the focus to the first minimum on the axis."""
        return self.wavelength / (self.immersion - math.sqrt(self.immersion**2 - self._used_aperture**2))

    @property
    def nyquist(self) -> tuple[float, float]:
        """The largest pixel and step between slices, in µm, that sample all that a widefield image holds."""
        return self.wavelength / (4 * self._used_aperture), self.axial_resolution / 2

    def profiles(self, radii: Array, heights: Array) -> Array:
        """Return h, (heights, radii), for one pass through the objective."""
        from scipy.special import j0

        k, aperture = 2 * math.pi / self.wavelength, self._used_aperture
        turns = (aperture * radii.max() + self.immersion * np.abs(heights).max() + self.sample * self.depth) * k
        # Even steps in the ray's angle tame the square roots at the pupil's rim.
        count = 200 + math.ceil(2 * turns)
        angles = (np.arange(count) + 0.5) * (math.pi / 2 / count)
        sines = aperture * np.sin(angles)
        path = self.depth * np.sqrt(self.sample**2 - sines**2)
        path = path - heights[:, None] * np.sqrt(self.immersion**2 - sines**2)
        field = (np.exp(1j * k * path) * np.sin(2 * angles) / count) @ j0(k * np.outer(sines, radii))
        return np.asarray(field.real**2 + field.imag**2)

    def focus(self) -> float:
        """Return the z at which the point is brightest."""
        if not self.depth:
            return 0.0
        paraxial = self.depth * self.immersion / self.sample
        reach = 2 * self.axial_resolution + 1.5 * abs(paraxial - self.depth)
        heights = paraxial + np.linspace(-reach, reach, 801)
        return float(heights[self.profiles(np.zeros(1), heights).argmax()])

    def intensity(self, distances: Array, heights: Array) -> Array:
        """Return the PSF at these `distances` from the axis, for each of the `heights` above its focus."""
        step = self.airy_radius / _STEPS_IN_AIRY_RADIUS
        radii = np.arange(0, distances.max() + self.airy_radius + 2 * step, step)
        heights = heights + self.focus()
        profiles = self.profiles(radii, heights)
        if self.confocal:
            exciting = replace(self, wavelength=_STOKES * self.wavelength).profiles(radii, heights)
            profiles = exciting * self._through_pinhole(profiles, radii)
        return np.stack([np.interp(distances, radii, profile) for profile in profiles])

    def _through_pinhole(self, profiles: Array, radii: Array) -> Array:
        """Sum each ring of emitted light by the share of it that falls into a pinhole at each radius."""
        rings, offsets = radii[:, None] + 1e-9, radii + 1e-9
        cosines = (rings**2 + offsets**2 - self.airy_radius**2) / (2 * rings * offsets)
        return np.asarray(profiles @ (rings * np.arccos(cosines.clip(-1, 1))))

    def reach(self, voxel: Voxel) -> tuple[int, int, int]:
        """Return the slices, rows and columns that the table has on each side of its centre."""
        aberration = self.depth * abs(1 - self.immersion / self.sample)
        radius = self.airy_radius * (_RADII[self.confocal] if voxel.z else min(_RADII[self.confocal], _IN_FOCUS_RADII))
        slices = math.ceil((_DEPTHS[self.confocal] * self.axial_resolution + aberration) / voxel.z) if voxel.z else 0
        return slices, math.ceil(radius / voxel.y), math.ceil(radius / voxel.x)

    def table(self, voxel: Voxel, reach: tuple[int, ...]) -> Array:
        """Return (slices, rows, columns) with sum 1. A pixel too wide to sample the PSF gathers it over its area."""
        finest = self.wavelength / (4 * self.aperture)
        parts = min(math.ceil(max(voxel.x, voxel.y) / finest), 9)
        y, x = (
            (np.arange((2 * half + 1) * parts) - ((2 * half + 1) * parts - 1) / 2) * side / parts
            for half, side in zip(reach[1:], (voxel.y, voxel.x), strict=True)
        )
        fine = self.intensity(np.hypot(y[:, None], x), np.arange(-reach[0], reach[0] + 1) * (voxel.z or 0.0))
        table = fine.reshape(len(fine), -1, parts, 2 * reach[2] + 1, parts).sum(axis=(2, 4))
        return np.asarray(table / table.sum())
