"""The last pass over a deconvolved volume, by a network that has learnt the errors of the fit in `roots.py`."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.layers import unfold
from tvcli.core.operators.slabs import SlabBlur
from tvcli.networks.unet import shipped
from tvcli.networks.volumes import GROUP, Fitted, for_volume_refiner

# In cycles a voxel.
_AXIAL_EDGES, _LATERAL_EDGES = (0.1, 0.25), (0.06, 0.14, 0.24, 0.36)
# The steps along the three axes, whether rows and columns are swapped, and the first group's start.
_VIEWS = [((1, 1, 1), False, 0), ((-1, -1, -1), True, -2), ((1, 1, -1), False, -1), ((-1, -1, 1), True, -3)]


def band_contrasts(blur: SlabBlur, z_scale: float) -> Array:
    """Return, for bands of axial and lateral frequency, the size of the blur's transfer over that of the Laplacian."""
    depths, rows = np.abs(np.fft.fftfreq(blur.frame[0])), np.fft.fftfreq(blur.frame[1])
    rings = np.digitize(np.hypot(rows[:, None], np.fft.rfftfreq(blur.frame[2])), _LATERAL_EDGES).ravel()
    flat = laplacian_spectrum((1, *blur.frame[1:]), blur.dtype, (0.0, 1.0, 1.0))[0]
    sums = np.zeros((2, len(_AXIAL_EDGES) + 1, len(_LATERAL_EDGES) + 1))
    for transfer, depth in zip(blur.transfer, depths, strict=True):
        for total, gains in zip(sums, (abs(transfer), flat + (2 * z_scale * np.sin(np.pi * depth)) ** 2), strict=True):
            total[np.digitize(depth, _AXIAL_EDGES)] += np.bincount(rings, gains.ravel() ** 2, total.shape[1])
    return np.asarray(np.sqrt(sums[0] / (sums[1] + 1e-9)), np.float32).ravel()


def refine(fitted: Fitted, views: int, scratch: Array) -> None:
    """Correct the root in place, by the mean over up to so many views. `scratch` has its shape."""
    scratch.fill(0)
    for steps, swapped, first in _VIEWS[:views]:
        view, change = fitted.turned(steps, swapped), fitted._replace(root=scratch).turned(steps, swapped).root
        for top in range(first, len(change), GROUP):
            output = shipped("volume_refiner")(for_volume_refiner(view, top)[None])[0]
            part = change[max(top, 0) : top + GROUP]
            part += unfold(output, GROUP)[max(-top, 0) :][tuple(map(slice, part.shape))]
    scratch /= len(_VIEWS[:views])
    scratch += fitted.root
    np.maximum(scratch, 0, out=fitted.root)
