"""The last pass over a deconvolved volume, by a network that has learnt the errors of the Poisson fit."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.layers import unfold
from tvcli.core.operators.slabs import SlabBlur
from tvcli.networks.unet import shipped
from tvcli.networks.volumes import GROUP, Fitted, for_volume_refiner
from tvcli.solvers.poisson.fit import PoissonFit

# In cycles a voxel: where the bands of frequency meet. The weights were trained with these.
_AXIAL_EDGES = (0.1, 0.25)
_LATERAL_EDGES = (0.06, 0.14, 0.24, 0.36)
# The share of the voxels that lie under the pedestal.
_LOWEST_SHARE = 0.001


def volume_refiner_input(fit: PoissonFit) -> Fitted:
    """Return what the refiner sees of a fit. Its root is a view of the fit's own."""
    blur, z_scale = fit.problem.blur, fit.problem.z_scale
    inside = tuple(map(slice, blur.output_shape))
    contrasts = _band_contrasts(blur, z_scale)
    return Fitted(fit.root[inside], fit.curvature[inside], fit.weights[inside[1:]], contrasts, z_scale)


def _band_contrasts(blur: SlabBlur, z_scale: float) -> Array:
    """Return, for bands of axial and lateral frequency, the size of the blur's transfer over that of the Laplacian."""
    depths, rows = np.abs(np.fft.fftfreq(blur.input_shape[0])), np.fft.fftfreq(blur.input_shape[1])
    rings = np.digitize(np.hypot(rows[:, None], np.fft.rfftfreq(blur.input_shape[2])), _LATERAL_EDGES).ravel()
    flat = laplacian_spectrum((1, *blur.input_shape[1:]), blur.dtype, (0.0, 1.0, 1.0))[0]
    sums = np.zeros((2, len(_AXIAL_EDGES) + 1, len(_LATERAL_EDGES) + 1))
    for transfer, depth in zip(blur.transfer, depths, strict=True):
        for total, gains in zip(sums, (abs(transfer), flat + (2 * z_scale * np.sin(np.pi * depth)) ** 2), strict=True):
            total[np.digitize(depth, _AXIAL_EDGES)] += np.bincount(rings, gains.ravel() ** 2, total.shape[1])
    return np.asarray(np.sqrt(sums[0] / (sums[1] + 1e-9)), np.float32).ravel()


def pedestal_of(root: Array) -> float:
    """Return the level that a root stands on, as it does under dark objects. The refiner sees only what is above it.

    The penalty does not see it either, and the refiner's errors would grow with it.
    """
    return float(np.quantile(root[:, ::3, ::3], _LOWEST_SHARE))


def refine(fitted: Fitted, scratch: Array) -> Array:
    """Return the corrected root in `scratch`, which has its shape."""
    pedestal = pedestal_of(fitted.root)
    fitted.root[...] -= pedestal
    for top in range(0, len(scratch), GROUP):
        output = shipped("volume_refiner")(for_volume_refiner(fitted, top)[None])[0]
        part = scratch[top : top + GROUP]
        part[...] = unfold(output, GROUP)[tuple(map(slice, part.shape))]
    fitted.root[...] += pedestal
    scratch += fitted.root
    return np.asarray(np.maximum(scratch, 0, out=scratch))
