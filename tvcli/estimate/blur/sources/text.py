"""The kernel of a page or a drawing, whose sharp picture has two tones (after Pan, Hu, Su and Yang 2014)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.filters import box_mean
from tvcli.core.kernels import Kernel
from tvcli.core.operators.differences import differences
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blur.scene import FramedScene, Scene
from tvcli.estimate.blur.shape import nearly_centred, windowed, without_specks
from tvcli.estimate.blur.sources.edges import gathered, strong_gradients
from tvcli.estimate.blur.sources.fit import Penalties, fitted
from tvcli.estimate.blur.sources.pyramid import descend, level_for, seed
from tvcli.estimate.blur.trial import Grey, Trial
from tvcli.estimate.blur.windows import busiest_window


class _Start(NamedTuple):
    """An edge pixel costs `weight`, and an inked one `inking` times that. Edges count from `salience` times it."""

    size: float
    weight: float
    inking: float
    salience: float
    penalties: Penalties


_STARTS = (
    _Start(30, 0.04, 1, 0.5, Penalties(noise=0.1, ridge=0.02, sparsity=0.01)),
    _Start(50, 0.07, 1, 0.5, Penalties(noise=1.0, ridge=0.1, sparsity=0.01)),
    _Start(30, 0.04, 2, 2.0, Penalties(noise=0.1, ridge=0.02, sparsity=0.03)),
)
_ROUNDS, _FIRST_POLISH, _LAST_POLISH = 7, 3, 16
_POLISH = Penalties(noise=0.3, ridge=0.01, sparsity=0.002, stride=1.5)
# As shares of full ink: less than the first is paper, and more than the second is ink.
_BARE, _FULL = 0.2, 0.9
# A page is bare paper in this share of its pixels, however blurred.
_LEAST_PAPER = 0.08
# No square of 45 pixels has more than this share of the darkest ink's depth.
_SOLID = 0.8
# Two tones leave at most this share of a page's deviation unexplained, beyond its noise.
_MOST_MISFIT = 0.2
_SIDE, _PAPER = 336, 0.95


def as_page(grey: Grey, light_ink: bool) -> Grey | None:
    """Return a part of the picture as dark ink on even paper, if it may be ink of one tone on paper of another."""
    rows, columns = (np.linspace(-1, 1, side, dtype=np.float32) for side in grey.values.shape)
    terms = np.stack(np.broadcast_arrays(np.float32(1), rows[:, None], columns, rows[:, None] * columns), axis=-1)
    darkest, middle, lightest = np.quantile(grey.values[::3, ::3], [0.005, 0.5, 0.995])
    if (is_dark := lightest - middle > 3 * (middle - darkest)) and not light_ink:
        return None
    values = 1 - grey.values if is_dark else grey.values
    few, sample = terms[::5, ::5].reshape(-1, 4), values[::5, ::5].ravel()
    paper = np.ones(len(sample), bool)
    for _ in range(6):
        shading = np.linalg.lstsq(few[paper], sample[paper])[0]
        paper = sample - few @ shading >= -max(grey.noise, 0.002)
    depth = few @ shading - sample
    if np.mean(np.abs(depth) < 0.03 * np.quantile(depth, 0.9) + grey.noise) < _LEAST_PAPER:
        return None
    if box_mean(depth.reshape(values[::5, ::5].shape), 4).max() > _SOLID * np.quantile(depth, 0.998):
        return None
    window = busiest_window(values[None], _SIDE)
    even = np.asarray(_PAPER + values[window] - terms[window] @ shading, np.float32)
    return Grey(even, np.zeros(even.shape, bool), grey.noise)


def of_page(page: Grey, others: list[Array], largest: int) -> Array | None:
    """Return the kernel under which two tones explain the page best, from our own starts and from `others`.

    Return None if they do not explain it.
    """
    if (scene := Scene.of(page.values[None])) is None:
        return None
    ink = replace(scene, grey=(_PAPER - page.values) / scene.edge_height)

    def attempt(start: _Start | Array) -> tuple[float, Array]:
        if isinstance(start, _Start):
            start = descend(ink, seed(0.45), level_for(start.size) + 1, 0, largest, partial(_refined, start))
        return _polished(page, start, _FIRST_POLISH, largest)

    starts: list[_Start | Array] = [*_STARTS, *others]
    misfit, kernel = min(map_threads(attempt, starts), key=lambda pair: pair[0])
    if misfit**2 > page.noise**2 + (_MOST_MISFIT * page.values.std()) ** 2:
        return None
    return nearly_centred(_polished(page, kernel, _LAST_POLISH, largest)[1])


def _refined(start: _Start, scene: Scene, kernel: Array, level: int) -> Array:
    frame = FramedScene(scene, kernel.shape)
    frame.blurred = frame.with_margin(frame.spectrum_of(kernel))
    for _ in range(_ROUNDS):
        transfer = frame.spectrum_of(kernel)
        sharp = _strokes(frame, transfer, start)
        frame.blurred = frame.refilled(frame.blurred, transfer * sharp)
        edges = strong_gradients(irfft2(sharp, frame.shape), start.salience * start.weight)
        kernel = without_specks(fitted(frame, kernel, transfer, edges, start.penalties))
    return kernel


def _strokes(frame: FramedScene, transfer: Array, start: _Start) -> Array:
    """Like `edges.cartoon`, for a picture that is also 0 in most places."""
    power, data, penalty = np.abs(transfer) ** 2, transfer.conj() * rfft2(frame.blurred), start.weight / 2
    spectrum = data * (1 / (power + penalty * frame.laplacian + 1e-4))
    for _ in range(6):
        ink, penalty = irfft2(spectrum, frame.shape), 2.2 * penalty
        wanted = gathered(strong_gradients(ink, start.weight / penalty))
        wanted += ink * (ink > (start.inking * start.weight / penalty) ** 0.5)
        spectrum = (data + penalty * rfft2(wanted)) * (1 / (power + penalty * (1 + frame.laplacian)))
    return np.asarray(spectrum)


def _polished(page: Grey, kernel: Array, rounds: int, largest: int) -> tuple[float, Array]:
    """Fit the kernel to its own restoration in two tones, again and again. Return what they leave unexplained, too."""
    scene, misfit = Scene(page.values, ~page.clipped, page.noise, 1.0, False), 0.0
    for _ in range(rounds):
        kernel = windowed(kernel, 2, largest).astype(np.float32)
        trial, frame = Trial(page, Kernel(kernel), linear=False), FramedScene(scene, kernel.shape)
        paper = np.median(trial.picture[trial.picture >= np.quantile(trial.picture, 0.3)])
        depth = max(float(np.quantile(paper - trial.picture, 0.99)), 1e-3)
        two_tone = paper - depth * (((paper - trial.picture) / depth - _BARE) / (_FULL - _BARE)).clip(0, 1)
        sharp, transfer = frame.extend(two_tone), frame.spectrum_of(kernel)
        # Near the border, light comes from ink that is not seen.
        top, left = (side // 2 + 1 for side in kernel.shape)
        frame.trusted_gradients *= frame.embed(np.pad(np.ones_like(two_tone)[top:-top, left:-left], ((top,), (left,))))
        left_over = (frame.blurred - irfft2(rfft2(sharp) * transfer, frame.shape))[frame.trusted_gradients > 0]
        misfit = norm(left_over - left_over.mean()) / max(left_over.size, 1) ** 0.5
        kernel = without_specks(fitted(frame, kernel, transfer, differences(sharp), _POLISH), faint=0.015)
    return misfit, kernel
