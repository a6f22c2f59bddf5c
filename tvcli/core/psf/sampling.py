"""Whether a voxel suits a microscope's optics, by its size over their Nyquist size."""

from tvcli.core.psf.optics import Microscope
from tvcli.core.stack import Voxel
from tvcli.errors import InputError

# A voxel that is so many times too large or too small is in another unit, which is off by 1,000.
_WRONG_UNIT = 60.0
# One that is so many times too large holds the PSF's core whole, and one so many times too small is unusual.
_TOO_COARSE = 4.0
_TOO_FINE = 8.0


def sampling_doubts(scope: Microscope, voxel: Voxel) -> list[str]:
    """Return warnings about a voxel that is far from the Nyquist size, or refuse one that cannot be in µm."""
    doubts = []
    for axes, side, nyquist in zip(("XY", "Z"), (max(voxel.x, voxel.y), voxel.z), scope.nyquist, strict=True):
        if not side:
            continue
        finding = f"the voxel is {side:.4g} µm in {axes}, and these optics' Nyquist size is {nyquist:.2g} µm"
        if side > _WRONG_UNIT * nyquist:
            raise InputError(f"{finding}; if that is nanometres, give --voxel in µm, as {side / 1000:.4g}")
        if side < nyquist / _WRONG_UNIT:
            raise InputError(f"{finding}; give --voxel in µm, and the wavelength in nm")
        if side > _TOO_COARSE * nyquist:
            doubts.append(f"{finding}, so little can be resolved along {axes}; check --voxel and the optics")
        elif side < nyquist / _TOO_FINE:
            doubts.append(f"{finding}; check --voxel and the optics, or bin the image")
    return doubts
