"""The kernel of a night scene, from the streaks of its lamps (after Hu, Cho, Wang and Yang 2014).

A small lamp's streak is a picture of the kernel, thickened by the lamp and flattened by clipping. Fitting the kernel to
all lamps at once undoes both.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvcli.core.arrays import Array, Mask, norm
from tvcli.core.domain import PaddedDomain
from tvcli.core.kernels import Kernel, centred_in
from tvcli.core.operators.convolution import Convolution, around_origin
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.fft import fast_size, irfft2, rfft2
from tvcli.core.transfer import to_linear
from tvcli.estimate.blur.shape import centred
from tvcli.estimate.blur.trial import Grey
from tvcli.estimate.blur.windows import busiest_window
from tvcli.solvers.saturated_rl import SaturatedFit

# A streak is narrower than this, and at its brightest holds this many times the light around it.
_WIDEST, _CONTRAST, _DIMMEST = 19, 3.0, 0.1
_MOST_COMPARED = 30
# A scene's own bright patches may agree, or be thin, but seldom both.
_BY_CHANCE_TO_SURE = 1.1, 1.5
# Light that stands this far above its ground is a lamp's. The rest of the scene is only a ground, so it is smooth.
_LAMP, _MU = 0.6, 300.0
_SIDE, _ROUNDS, _LIGHT_STEPS, _KERNEL_STEPS = 416, 3, 15, 12


class _Streak(NamedTuple):
    taps: Array
    unclipped: float
    peak: float


def streak_kernels(grey: Grey, largest: int, count: int) -> tuple[list[Array], float]:
    """Return up to `count` unlike kernels, the finest of the streaks that others resemble, and a confidence."""
    found = sorted(_streaks(grey, largest), key=lambda each: -min(each.peak, 0.5) * each.unclipped)[:_MOST_COMPARED]
    if len(found) < 2:
        return [], 0.0
    side = fast_size(max(max(each.taps.shape) for each in found) + 8)
    spectra = rfft2(np.stack([centred_in(each.taps, side, side) for each in found]))
    # In their coarsest part, all blobs are alike.
    laplacian = laplacian_spectrum((side, side), np.dtype(np.float32))
    spectra *= np.sqrt(laplacian / (laplacian + 0.5))
    overlaps = np.array([irfft2(spectra * each.conj(), (side, side)).max(axis=(1, 2)) for each in spectra])
    likeness = overlaps / np.sqrt(np.outer(*[overlaps.diagonal()] * 2))
    # The square of this is about the length of a thin trace, and small for a blob or a dot.
    thinness = [
        math.hypot(*(norm(np.diff(each.taps, axis=axis)) for axis in (0, 1))) / norm(each.taps) ** 1.5 for each in found
    ]
    agreement = np.sort(likeness, axis=1)[:, -4:-1].mean(axis=1)
    merit = agreement**4 * thinness * [each.unclipped for each in found]
    chosen, confidence = [], float(np.interp((agreement**2 * thinness)[merit.argmax()], _BY_CHANCE_TO_SURE, (0, 1)))
    for _ in range(min(count, len(found))):
        chosen.append(centred(found[best := merit.argmax()].taps))
        merit *= (1 - likeness[best] ** 4).clip(0)
    return chosen if confidence > 0 else [], confidence


def lights_in(values: Array) -> Mask:
    """Mark what is narrow and brighter than its ground, in a grey picture with white at 1."""
    return _stands_out(*_over_ground(values))


def _over_ground(values: Array) -> tuple[Array, Array]:
    """Return the light of what is narrower than a streak can be, and that of the rest."""
    light = to_linear(values)
    ground = ndimage.uniform_filter(ndimage.grey_opening(ndimage.uniform_filter(light, 3), _WIDEST), _WIDEST // 2)
    return light - ground, ground


def _stands_out(excess: Array, ground: Array) -> Mask:
    return np.asarray(ndimage.uniform_filter(excess, 2) > 0.35 * ground + 0.012)


def _streaks(grey: Grey, largest: int) -> list[_Streak]:
    (excess, ground), joined = _over_ground(grey.values), np.ones((3, 3))
    labels, _ = ndimage.label(_stands_out(excess, ground), joined)
    found = []
    for label, tight in enumerate(ndimage.find_objects(labels), 1):
        is_inside = all(
            span.start >= 2 and span.stop + 2 <= side for span, side in zip(tight, excess.shape, strict=True)
        )
        if not (is_inside and 5 <= max(span.stop - span.start for span in tight) <= largest):
            continue
        box = tuple(slice(span.start - 2, span.stop + 2) for span in tight)
        own = np.maximum(excess[box], 0) * (labels[box] == label)
        if (peak := float(own.max())) > max(_CONTRAST * ground[box].mean(), _DIMMEST):
            # The faintest part may be the scene's own.
            parts, _ = ndimage.label(own > 0.07 * peak, joined)
            trace = ndimage.binary_dilation(parts == parts.flat[own.argmax()])
            taps = np.maximum(excess[box], 0) * trace
            found.append(_Streak(taps / taps.sum(), 1 - float(grey.clipped[box][trace].mean()), peak))
    return found


def fitted_to_lamps(grey: Grey, start: Array) -> Array:
    """Return the kernel after fitting the lamps and it in turn."""
    window = busiest_window(grey.values[None], max(_SIDE, 4 * max(start.shape)))
    grey = Grey(grey.values[window], grey.clipped[window], grey.noise)
    kernel = np.pad(start, 3).astype(np.float32)
    # A multiplicative step cannot light a dark tap.
    kernel += 1e-3 * kernel.max() * (ndimage.maximum_filter(kernel, 5) > 0)
    frame = PaddedDomain.around(grey.values.shape, Kernel(kernel), periodic=False)
    fit = SaturatedFit(grey.values[None], grey.clipped[None], None, Kernel(kernel / kernel.sum()), frame)
    for round_ in range(_ROUNDS):
        light = fit.run(_LIGHT_STEPS + 10 * (not round_), _MU).light
        ground = ndimage.grey_opening(light, (1, 13, 13))
        lamps = np.where(ndimage.maximum_filter(light - ground > _LAMP, 3), light - ground, 0)
        if not lamps.any():
            break
        # Ghosts beside the lamps would go on explaining what the kernel lacks.
        calm = ndimage.median_filter((light - lamps)[:, ::2, ::2], (1, 5, 5)).repeat(2, 1).repeat(2, 2)
        rest = np.where(fit.blur.forward(lamps) > 0.03, calm, light - lamps)
        kernel = _stepped(fit, kernel / kernel.sum(), lamps, fit.blur.forward(rest))
        fit.light, fit.blur = rest + lamps, Convolution.of(Kernel(kernel), frame.shape, light.dtype)
    return centred(np.where(kernel > kernel.max() / 200, kernel, 0))


def _stepped(fit: SaturatedFit, kernel: Array, lamps: Array, ground: Array) -> Array:
    """Take Richardson and Lucy's steps on the kernel, with the lamps as its blur."""
    shape, spectrum, previous = fit.domain.shape, rfft2(lamps), kernel

    def gathered(values: Array) -> Array:
        return np.asarray(irfft2(rfft2(values) * spectrum.conj(), shape)[0][around_origin(kernel.shape)])

    for step in range(_KERNEL_STEPS):
        ahead, previous = kernel * ((kernel + 1e-12) / (previous + 1e-12)) ** (step / (step + 3)), kernel
        transfer = Convolution.of(Kernel(ahead), shape, lamps.dtype).spectrum
        ratios, asking = fit.misfit(irfft2(transfer * spectrum, shape) + ground)
        if step % 4 == 0:
            seen = gathered(asking) + 0.1 * lamps.sum()
        kernel = ahead * np.clip(1 + gathered(ratios) / seen, 0.3, 3)
    return np.asarray(kernel / kernel.sum())
