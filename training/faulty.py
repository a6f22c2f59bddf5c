"""Whole pictures with the blurs that users bring, for what learns from `auto`'s own estimates."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from training import noises, shots
from training.pens import log_uniform
from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.core.kernels import centred_in
from tvcli.core.model import Sought
from tvcli.core.specs import parse_blur

# In pixels: what is cut from each side of a scene, so that light comes from beyond the frame.
_MARGIN = 16
# In pixels: the furthest that a kernel's result is taken to have moved.
_LONGEST_SHIFT = 8
# One shot in so many is a plain one.
PLAIN_EVERY = 7
# The share of the scenes that are pages. Under half give a kernel of their own, whose weight is fitted too.
_PAGE_SHARE = 0.22
# The share of each kind: one blur; a soft background too, which stays; a part with another blur; no blur.
_KINDS = {"even": 0.6, "background": 0.1, "uneven": 0.24, "sharp": 0.06}
# In pixels: the range of each shape's width.
_WIDTHS = {"bell": (0.8, 3.2), "disk": (1, 3.8), "shake": (1.0, 12), "line": (1.2, 9)}
_SHAPES = {"bell": 0.17, "disk": 0.22, "shake": 0.5, "line": 0.11}


class FaultyShot(NamedTuple):
    """A picture and its truth, and the kind of blur that its owner would ask to have removed."""

    seen: Array
    truth: Array
    sought: Sought


def _scene(scenes: Scenes, random: Generator, side: int) -> Array:
    """Return a page, or up to four scenes side by side, since one is too small to be crisp at this size."""
    channels = 1 if random.random() < 0.35 else 3
    if random.random() < _PAGE_SHARE:
        return scenes.draw(random, side, drawn_share=1)[:channels]
    across = int(random.choice([1, 2], p=[0.6, 0.4]))
    return np.block(
        [[shots.crisp_scene(scenes, random, side // across, channels) for _ in range(across)] for _ in range(across)]
    )


def faulty_shot(scenes: Scenes, random: Generator, side: int) -> FaultyShot:
    """Return a shot of this even side, and of this or any of the `_KINDS`."""
    scene = _scene(scenes, random, side + 2 * _MARGIN)
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    shape = str(random.choice(list(_SHAPES), p=list(_SHAPES.values())))
    width, cover = log_uniform(random, *_WIDTHS[shape]), shots.region(random, scene.shape[-1])
    kernel = shots.SHARP if kind == "sharp" else shots.kernel_of(random, shape, width)
    other = shots.kernel_of(random, shape, width * log_uniform(random, 0.4, 2))
    if random.random() < 0.15:
        # Something sharp and small, such as a date stamp.
        other, cover = (
            shots.SHARP,
            1 - (1 - cover) * shots.region(random, len(cover)) * shots.region(random, len(cover)),
        )
    behind = shots.kernel_of(random, "disk", log_uniform(random, 1.5, 5))

    def blur(light: Array) -> tuple[Array, Array]:
        if kind == "background":
            light = cover * light + (1 - cover) * shots.blurred(light[:, ::-1, ::-1], behind)
        seen = shots.blurred(light, kernel)
        if kind == "uneven":
            seen = cover * seen + (1 - cover) * shots.blurred(light, other)
        return seen[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN], light[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    has_depth = kind == "uneven" and shape in shots.ROUND_SHAPES and random.random() < 0.7
    return FaultyShot(*shots.exposed(random, scene, blur), Sought.DEFOCUS if has_depth else Sought.ANY)


def plain_shot(scenes: Scenes, random: Generator, side: int) -> FaultyShot:
    """Return a picture as papers make them: stored values under one exact formula, with a little white noise."""
    scene = _scene(scenes, random, side + 2 * _MARGIN)
    specs = [
        f"G({random.uniform(1, 2.8):.2f})",
        f"D({random.uniform(2, 7):.2f})",
        f"M({random.uniform(7, 29):.1f},{random.uniform(0, 180):.1f})",
    ]
    kernel = parse_blur(random.choice(specs, p=[0.65, 0.2, 0.15])).kernel.taps
    seen = shots.blurred(scene, centred_in(kernel, *[max(kernel.shape)] * 2))
    seen = noises.rounded(seen + random.normal(0, log_uniform(random, 0.002, 0.012), seen.shape))
    inner = np.s_[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    return FaultyShot(np.float32(seen[inner]), scene[inner], Sought.ANY)


def moved_to(restored: Array, truth: Array) -> Array:
    """Return the truth, moved to match a result. An estimated kernel moves the picture a little, which no one sees."""
    reach = _LONGEST_SHIFT
    edges, found = (ndimage.gaussian_laplace(each.mean(axis=0), 1.0) for each in (truth, restored))
    match = signal.correlate(found, edges[reach:-reach, reach:-reach], "valid")
    quarters = ndimage.zoom(match, (8 * reach + 1) / len(match), order=3)
    shift = np.array(np.unravel_index(quarters.argmax(), quarters.shape)) / 4 - reach
    return np.stack([ndimage.shift(plane, shift, mode="nearest") for plane in truth])
