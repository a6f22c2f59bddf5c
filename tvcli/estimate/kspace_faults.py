"""Faults of a scan that are mended before it is reconstructed: spikes, and an echo off the centre."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.core.kspace import KSpace, root_sum_of_squares
from tvcli.core.operators.partial_fourier import opposite
from tvcli.errors import counted
from tvcli.estimate.coils.espirit import LEAST_CENTRE, centre_size

# These were set by hand, and tried on simulated scans.

# A spike is this many times as strong as any sample within so many steps, and has at least so many there.
_SPIKE_RATIO = 6.0
_REACH = 3
_FEWEST_NEIGHBOURS = 4
# In samples: an echo that is nearer to the centre does no harm.
_LEAST_OFFSET = 3


def mended(scan: KSpace) -> tuple[KSpace, list[str]]:
    """Return the scan without its spikes and with its echo at zero frequency, and what the user is told."""
    strengths, notices = np.stack([root_sum_of_squares(each) for each in scan.samples]), []
    spikes = np.stack([_spikes(*each) for each in zip(strengths, scan.sampled, strict=True)])
    if spikes.any():
        number = counted(count(spikes), "sample of k-space is a spike", "samples of k-space are spikes")
        notices.append(f"{number}, and left out")
        # The sensitivities need a centre with no gap, and a zero there costs them little.
        whole = replace(scan, samples=scan.samples * ~spikes[:, None])
        scan = replace(whole, sampled=scan.sampled & ~spikes, calibration=scan.calibration or whole)
        strengths[spikes] = 0
    # A shift is a ramp of phase, which a real image lacks and given maps may hold.
    if not scan.is_real and scan.maps is None and any(offsets := _echo(strengths, scan)):
        notices.append(f"the echo lies {offsets[0]} rows and {offsets[1]} columns off the centre, and is moved there")
        scan = _rolled(scan, offsets)
    return scan, notices


def _spikes(strength: Array, sampled: Mask) -> Mask:
    """An object is smaller than its field of view, so its own peaks are wider, and a pattern's come in pairs."""
    from scipy import ndimage

    around = np.ones((2 * _REACH + 1,) * 2, bool)
    around[_REACH, _REACH] = False
    strongest = np.maximum(ndimage.maximum_filter(strength, footprint=around, mode="wrap"), opposite(strength))
    neighbours = ndimage.correlate(sampled.astype(np.uint8), around, mode="wrap")
    return np.asarray((strength > _SPIKE_RATIO * strongest) & (strongest > 0) & (neighbours >= _FEWEST_NEIGHBOURS))


def _echo(strengths: Array, scan: KSpace) -> tuple[int, ...]:
    """Return the rows and columns by which to move it. All slices share one, and it needs a sampled centre."""
    power = np.square(strengths / (strengths.max() or 1)).sum(axis=0)
    peak = np.unravel_index(power.argmax(), power.shape)
    signed = ((int(at) + side // 2) % side - side // 2 for at, side in zip(peak, scan.size, strict=True))
    offsets = tuple(offset if abs(offset) >= _LEAST_OFFSET else 0 for offset in signed)
    centre = np.roll((scan.calibration or scan).sampled[0], np.negative(offsets), (0, 1))
    is_echo = power[peak] > _SPIKE_RATIO * power[0, 0]
    return offsets if is_echo and min(centre_size(centre)) >= LEAST_CENTRE else (0, 0)


def _rolled(scan: KSpace, offsets: tuple[int, ...]) -> KSpace:
    samples, sampled = (np.roll(each, np.negative(offsets), (-2, -1)) for each in (scan.samples, scan.sampled))
    calibration = scan.calibration and _rolled(scan.calibration, offsets)
    return replace(scan, samples=samples, sampled=sampled, calibration=calibration)
