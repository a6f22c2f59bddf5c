"""The test object of simulated MRI."""

import numpy as np

from tvcli.core.arrays import Array

PHANTOM_SIZE = 128

# Intensity, the two half axes, the centre and the tilt in degrees, on a square from -1 to 1.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def shepp_logan(size: int = PHANTOM_SIZE) -> Array:
    """Return the Shepp-Logan head in its usual higher contrast, as (size, size) float64 from 0 to 1."""
    x = np.linspace(-1, 1, size)
    y = -x[:, None]
    image = np.zeros((size, size))
    for intensity, width, height, centre_x, centre_y, degrees in _ELLIPSES:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        along, across = (x - centre_x) * cos + (y - centre_y) * sin, (y - centre_y) * cos - (x - centre_x) * sin
        image[(along / width) ** 2 + (across / height) ** 2 <= 1] += intensity
    return np.abs(image.round(6))
