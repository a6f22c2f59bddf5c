"""Clean scenes: varied views of a folder's pictures, and drawn text, line art, patterns and stars."""

import copy
import string
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

from training import drawings
from training.pens import FONTS, colour, font, log_uniform, named_font, paper_and_ink
from training.provenance import digest
from tvcli.core.arrays import Array

SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp"}
SMALLEST = 256
# In pixels: a picture with a longer side is a camera's whole frame. Halving it hides its own lens and grain.
_LONGEST_CROP = 1024
_DRAWN_SHARE = 0.11
_TRIES_FOR_CALM = 4
_ONE_VALIDATES_IN = 25


class Scenes:
    """Each scene is (3, side, side) in float32, from 0 to 1.

    `digest` is a hash of all the folders' pictures, and `frames` are the cameras' whole frames among them.
    """

    def __init__(self, *folders: Path) -> None:
        """Take the folders' pictures, but for the few that are `set_aside`."""
        found = (path for folder in folders for path in Path(folder).rglob("*") if path.suffix.lower() in SUFFIXES)
        paths = sorted(found, key=lambda path: (path.name, path.parent.name))
        self.digest = digest(paths)
        self._names = " and ".join(map(str, folders))
        set_aside = set(sorted(set(map(photograph_of, paths)))[::_ONE_VALIDATES_IN])
        self.validation_paths = [path for path in paths if photograph_of(path) in set_aside]
        self._load([path for path in paths if photograph_of(path) not in set_aside])
        for name in FONTS:
            named_font(name, SMALLEST)

    def set_aside(self) -> "Scenes":
        """Return the scenes for validation."""
        scenes = copy.copy(self)
        scenes._load(self.validation_paths)
        return scenes

    def _load(self, paths: list[Path]) -> None:
        with ThreadPoolExecutor() as readers:
            pictures = list(readers.map(_read, paths))
        self.frames = [picture for picture in pictures if _is_frame(picture) and min(picture.size) >= 2 * SMALLEST]
        pictures = [picture.reduce(2) if _is_frame(picture) else picture for picture in pictures]
        self.pictures = [picture for picture in pictures if min(picture.size) >= SMALLEST]
        if not self.pictures:
            size = f"{SMALLEST}x{SMALLEST}"
            raise ValueError(f"{self._names} has too few pictures of {size} or more; give a folder of clean ones")
        # Flat pictures teach little, and large ones hold more.
        detail = np.array([np.diff(np.float32(picture.convert("L")), axis=0).std() for picture in self.pictures])
        self.chances = np.float64(np.minimum(detail, 14) + 1.5) * [each.width * each.height for each in self.pictures]
        self.chances /= self.chances.sum()

    def draw(self, random, side, zoom=1.0, drawn_share=_DRAWN_SHARE):
        """What `drawn_share` adds to the usual share is text."""
        if (chance := random.random()) < drawn_share:
            kinds = [text, _line_art, _patterns, _patterns, stars, _on_screen]
            scene = (random.choice(kinds) if chance < _DRAWN_SHARE else text)(random, side)
            if zoom > 1:
                scene = ndimage.gaussian_filter(scene, (0, zoom / 2, zoom / 2))
        else:
            scene = _recoloured(random, _planes(self._view(random, side, zoom)))
        scene = np.rot90(scene, random.integers(4), (1, 2))[:, :: random.choice([1, -1])]
        return np.ascontiguousarray(scene.clip(0, 1), np.float32)

    def drawing(self, random: Generator, side: int) -> Array:
        """Return what no camera has seen, and what must therefore come back as it is."""
        if (chance := random.random()) < 0.25:
            style = drawings.dithered if chance < 0.17 else drawings.pixel_art
            scene = _planes(style(random, self._view(random, side, 1.0)))
        else:
            scene = (_on_screen if chance < 0.85 else _line_art)(random, side)
        return np.ascontiguousarray(np.rot90(scene, random.integers(4), (1, 2)))

    def frame_part(self, random: Generator, side: int, factor: int = 1) -> Array:
        """Return any part of one of the `frames` as its camera made it, with pixels `factor` times as wide."""
        frame = self.frames[random.integers(len(self.frames))]
        span = side * min(factor, min(frame.size) // side)
        left, top = (int(random.integers(length - span + 1)) for length in frame.size)
        part = _planes(frame.reduce(span // side, (left, top, left + span, top + span)))
        return np.ascontiguousarray(np.rot90(part, random.integers(4), (1, 2))[:, :: random.choice([1, -1])])

    def grain(self, random: Generator, side: int) -> Array:
        """Return a real camera's noise: the finest detail of a calm part of one of the `frames`."""
        parts = (self.frame_part(random, side) for _ in range(_TRIES_FOR_CALM))
        fine = [part - ndimage.gaussian_filter(part, (0, 2, 2)) for part in parts]
        return min(fine, key=lambda each: np.abs(each).max())

    def _view(self, random, side, zoom):
        picture = self.pictures[random.choice(len(self.pictures), p=self.chances)]
        span = min(round(side / zoom), *picture.size)
        left, top = (int(random.integers(length - span + 1)) for length in picture.size)
        method = Image.Resampling.LANCZOS if random.random() < 0.5 else Image.Resampling.BICUBIC
        return picture.resize((side, side), method, (left, top, left + span, top + span))


def _read(path: Path) -> Image.Image:
    return Image.open(path).convert("RGB")


def _is_frame(picture: Image.Image) -> bool:
    return max(picture.size) > _LONGEST_CROP


def photograph_of(path: Path) -> str:
    """Return the name that a frame, PHOTOGRAPH.jpg, shares with its crops, PHOTOGRAPH.N.png."""
    return path.name.split(".")[0]


def with_grain(random, scene):
    """Return the scene with the fine, crisp texture that passes for noise: its own, sharpened, or that of grass."""
    grey = scene.mean(axis=0)
    if random.random() < 0.6:
        fine = scene - ndimage.gaussian_filter(scene, (0, *[random.uniform(0.5, 1.0)] * 2))
        busy = ndimage.uniform_filter(fine.mean(axis=0) ** 2, 9)
        # What flat areas hold is the picture's own noise.
        return (scene + random.uniform(0.7, 4) * fine * busy / (busy + 0.006**2)).clip(0, 1)
    cover = 1 if random.random() < 0.5 else ndimage.gaussian_filter(np.float32(grey > np.median(grey)), 2)
    base = random.uniform(0.3, 1) * (scene - 0.45) + 0.45
    return np.float32(base * (1 + log_uniform(random, 0.1, 0.5) * cover * _litter(random, len(grey)))).clip(0, 1)


def with_cloth(random, scene):
    """Return the scene with fine stripes or weaves on some of its areas, which pass for ringing."""
    side = scene.shape[-1]
    y, x = np.mgrid[:side, :side].astype(np.float32) / side
    areas = ndimage.gaussian_filter(scene.mean(axis=0), 2) + random.normal(0, 0.3) * x + random.normal(0, 0.3) * y
    for low, high in pairwise(np.quantile(areas, [0, *np.sort(random.random(3)), 1])):
        cover = ndimage.gaussian_filter(np.float32((low <= areas) & (areas < high)), 1) * (random.random() < 0.7)
        folds = ndimage.gaussian_filter(random.normal(size=(2, side, side)), (0, 14, 14))
        folds *= random.uniform(0, 2.5) / side / folds.std()
        for _ in range(random.choice([1, 1, 2])):
            scale = random.uniform(1, 1.8)
            scene = scene * (1 + cover * _stripes(random, scale * (x + folds[0]), scale * (y + folds[1]), 3.4))
    return np.float32(scene.clip(0, 1))


def with_screen(random, scene):
    """Return the scene behind a fence, a mesh or a halftone screen. Their regularity tells them from noise."""
    side = scene.shape[-1]
    y, x = np.mgrid[:side, :side]
    is_upright, period = random.random() < 0.6, log_uniform(random, 2.5, 16)
    if is_upright and random.random() < 0.5:
        period = round(period)
    turned = (x + 1j * y) * np.exp(0 if is_upright else 1j * random.uniform(0, np.pi)) / period
    stretch = random.choice([1, random.uniform(0.6, 1.2)], p=[0.7, 0.3])
    across, down = (np.cos(2 * np.pi * (part + random.random())) for part in (turned.real, stretch * turned.imag))
    sharpness, thickness = log_uniform(random, 0.3, 3) * period, random.uniform(0.1, 0.9)
    bars = [((wave - np.cos(np.pi * thickness / 2)) * sharpness + 0.5).clip(0, 1) for wave in (across, down)]
    shapes = ((1 + across * down) / 2, (2 + across + down) / 4, np.maximum(*bars), bars[0] * bars[1], bars[0])
    shade = log_uniform(random, 0.1, 0.9) * shapes[random.integers(len(shapes))]
    if random.random() < 0.3:
        shade = shade * (ndimage.gaussian_filter(scene[0], 3) > np.quantile(scene[0], random.uniform(0.1, 0.6)))
    return np.float32(scene + shade * (random.choice([0, random.random()], p=[0.7, 0.3]) - scene))


def with_joints(random: Generator, scene: Array) -> Array:
    """Return the scene as a wall of bricks, tiles or planks. Their thin joints pass for the traces of a wide blur."""
    side = scene.shape[-1]
    y, x = np.mgrid[:side, :side] - side / 2
    turned = (x + 1j * y) * np.exp(1j * (random.normal(0, 0.06) if random.random() < 0.7 else random.uniform(0, np.pi)))
    depth = 1 + (random.uniform(-0.35, 0.35) * x + random.uniform(-0.35, 0.35) * y) / side
    wobble = ndimage.gaussian_filter(random.normal(size=(2, side, side)), (0, *[log_uniform(random, 1.5, 8)] * 2))
    along, across = np.stack([turned.real, turned.imag]) / depth + random.uniform(0, 0.4) * wobble / wobble.std()
    height = log_uniform(random, 5, 70)
    length, joint = height * log_uniform(random, 1, 6), log_uniform(random, 0.5, height / 5)
    course, within = np.divmod(across + random.uniform(0, height), height)
    piece, onward = np.divmod(along + course * length * random.choice([0, 0.5, random.random()]), length)
    distance = np.minimum(np.minimum(within, height - within), np.minimum(onward, length - onward))
    cover = (0.5 + joint / 2 - distance * depth).clip(0, 1)
    shades = random.normal(0, log_uniform(random, 0.01, 0.2), (16, 16))[np.int_(course) % 16, np.int_(piece) % 16]
    ground = scene.mean(axis=(1, 2), keepdims=True).clip(0.15, 0.85)
    wall = (ground + log_uniform(random, 0.03, 0.7) * (scene - ground)) * (1 + shades)
    wall += cover * log_uniform(random, 0.15, 0.9) * (random.integers(2) - wall)
    return np.float32(wall.clip(0, 1))


def with_surface(random, scene):
    """Return the scene with the faint, uneven texture of paper, skin or plaster."""
    side = scene.shape[-1]
    fine, coarse, patches = (
        ndimage.gaussian_filter(random.normal(size=(side, side)), width * random.lognormal(0, 0.3, 2))
        for width in (random.uniform(0.5, 1.1), log_uniform(random, 1.2, 4), log_uniform(random, 1, 6))
    )
    texture = fine / fine.std() * np.exp(random.uniform(0.15, 0.5) * patches / patches.std())
    texture += random.uniform(0.2, 1) * coarse / coarse.std()
    return np.float32(scene * (1 + log_uniform(random, 0.01, 0.06) * texture / texture.std())).clip(0, 1)


def with_lamps(random, light):
    """Return a grey scene's light, dimmed, with small lamps and lit windows far brighter than white."""
    side = len(light)
    sheet = Image.new("F", (2 * side,) * 2)
    pen = ImageDraw.Draw(sheet)
    for _ in range(round(log_uniform(random, 2, 25))):
        corner, size = random.uniform(0, 2 * side, 2), log_uniform(random, 2, 16) * random.lognormal(0, 0.2, 2)
        shape = pen.ellipse if random.random() < 0.8 else pen.rectangle
        shape([*corner, *(corner + size)], log_uniform(random, 1, 80))
    return light * log_uniform(random, 0.08, 0.7) + np.asarray(sheet.reduce(2))


def _litter(random, side):
    """Overlapping blades and grains at the scale of a pixel, with mean 0 and deviation 1."""
    scale, reach, count = int(random.choice([1, 2])), log_uniform(random, 0.7, 6), side**2 // 10
    sheet = Image.new("L", (scale * side,) * 2, 110)
    pen, starts = ImageDraw.Draw(sheet), random.uniform(0, scale * side, (count, 2))
    strokes = random.normal(0, scale * reach, (count, 2)) * random.uniform(0.3, 1, 2)
    shades, widths = random.gamma(4, 27, count).clip(0, 255).astype(int), random.geometric(0.65, count)
    for line, shade, width in zip(
        np.hstack([starts, starts + strokes]).tolist(), shades.tolist(), widths.tolist(), strict=True
    ):
        pen.line(line, shade, width)
    litter = np.float32(sheet.reduce(scale))
    litter += random.uniform(-0.6, 1) * (litter - ndimage.gaussian_filter(litter, 0.8))
    litter -= litter.mean()
    patches, clumps = (
        ndimage.gaussian_filter(random.normal(size=litter.shape), log_uniform(random, 1.2, 6)) for _ in "ab"
    )
    litter = litter / litter.std() * np.exp(random.uniform(0.15, 0.5) * patches / patches.std())
    litter += random.uniform(0.1, 1) * clumps / clumps.std()
    return litter / litter.std()


def vivid(random, scene):
    """Return the scene with stronger colours, or with some of its shades dyed, as in cloth, fruit and paint."""
    grey = scene.mean(axis=0)
    if random.random() < 0.65:
        tint = scene - grey
        return (grey + tint * np.clip(random.uniform(0.08, 0.22) / (tint.std() + 1e-6), 1, 4)).clip(0, 1)
    areas = ndimage.gaussian_filter(scene[random.integers(3)], random.uniform(0, 1.5))
    for edge in np.quantile(areas, random.uniform(0.1, 0.9, 2)):
        cover = (0.5 + random.choice([1, -1]) * (areas - edge) / log_uniform(random, 0.03, 0.3)).clip(0, 1)
        dye = random.permutation([random.uniform(1, 1.4), random.uniform(0.2, 1.1), random.uniform(0.1, 0.7)])
        scene = scene * (1 + cover * (dye[:, None, None] - 1))
    return np.float32(scene.clip(0, 1))


def as_grey(random, scene):
    return np.tensordot(random.dirichlet([6, 12, 3]), scene, 1)[None].astype(np.float32)


def _planes(picture):
    return np.moveaxis(np.asarray(picture, np.float32), -1, 0) / 255


def _recoloured(random, scene):
    if random.random() < 0.3:
        scene = scene[random.permutation(3)]
    if random.random() < 0.4:
        grey = scene.mean(axis=0)
        scene = (grey + log_uniform(random, 0.6, 2.0) * (scene - grey)).clip(0, 1)
    if random.random() < 0.4:
        scene = scene ** log_uniform(random, 0.7, 1.4) * random.uniform(0.8, 1.25)
    return scene


def _on_screen(random: Generator, side: int) -> Array:
    draw = random.choice([drawings.screenshot, drawings.plot, drawings.code], p=[0.6, 0.22, 0.18])
    return _planes(draw(random, side))


def _sheet(random, side):
    """Return a sheet at twice the scale, a pen for it, and an ink that shows on it."""
    paper, ink = paper_and_ink(random)
    sheet = Image.new("RGB", (2 * side, 2 * side), paper)
    return sheet, ImageDraw.Draw(sheet), ink


def text(random, side):
    sheet, pen, ink = _sheet(random, side)
    size = 2 * round(log_uniform(random, 8, 40))
    face, letters = font(random, size), list(string.ascii_lowercase * 3 + " " * 16)
    letters += list(string.ascii_uppercase + string.digits + ".,")
    for top in range(-size // 2, 2 * side, round(size * random.uniform(1.1, 1.7))):
        pen.text((-size // 2, top), "".join(random.choice(letters, 5 * side // size)), ink, face)
    if random.random() < 0.5:
        sheet = sheet.rotate(random.normal(0, 6), Image.Resampling.BILINEAR, fillcolor=sheet.getpixel((0, 0)))
    return _planes(sheet.reduce(2))


def _line_art(random, side):
    sheet, pen, ink = _sheet(random, side)
    for _ in range(random.integers(8, 40)):
        corners, width = random.uniform(-side / 2, 2.5 * side, (2, 2)), round(log_uniform(random, 1.5, 10))
        box, fill = np.sort(corners, axis=0).ravel().tolist(), colour(random) if random.random() < 0.3 else None
        if (kind := random.integers(3)) == 0:
            pen.line(corners.ravel().tolist(), ink, width)
        else:
            (pen.ellipse if kind == 1 else pen.rectangle)(box, fill, ink, width)
    return _planes(sheet.reduce(2))


def _stripes(random, x, y, finest):
    """Return bent stripes over coordinates from 0 to 1, with a period of at least `finest` pixels before bending."""
    angle, bend = random.uniform(0, np.pi), random.normal(0, 4, 3).tolist()
    along = x * float(np.cos(angle)) + y * float(np.sin(angle))
    along += random.uniform(0, 0.05) * np.sin(bend[0] * x + bend[1] * y + bend[2])
    return log_uniform(random, 0.05, 0.5) * np.sin(along * (2 * np.pi * len(x) / log_uniform(random, finest, 14)))


def _patterns(random, side):
    """Overlapping shaded disks, many with warped stripes or weaves, as on cloth."""
    y, x = np.mgrid[:side, :side].astype(np.float32) / side
    scene = np.zeros((3, side, side), np.float32)
    for index in range(7):
        shade = 1 + random.normal(0, 0.3) * (x - 0.5) + random.normal(0, 0.3) * (y - 0.5)
        for _ in range(random.choice([0, 1, 1, 2])):
            shade += _stripes(random, x, y, 2.6)
        inside = log_uniform(random, 0.15, 0.6) - np.hypot(x - random.random(), y - random.random())
        cover = (inside * side / random.uniform(1, 2.5)).clip(0, 1) if index else 1
        scene += cover * (np.float32(colour(random, 30, 220))[:, None, None] / 255 * shade - scene)
    return scene


def stars(random, side):
    """Return a sky with stars, which may be barely sampled, and of like or very unlike brightness."""
    count, scene = round(log_uniform(random, 10, 400)), np.zeros((3, side, side), np.float32)
    rows, columns = random.integers(side, size=(2, count))
    fluxes = random.pareto(1.0, count) if random.random() < 0.6 else log_uniform(random, 1, 10) * random.random(count)
    scene[:, rows, columns] = fluxes * random.uniform(0.6, 1, (3, count))
    width = log_uniform(random, 0.45, 2.2)
    scene = ndimage.gaussian_filter(scene, (0, width, width)) * width**2 / 2
    if random.random() < 0.6:
        # A star is seldom in the middle of a pixel.
        for axis in (1, 2):
            scene += random.uniform(0, 0.5) * (np.roll(scene, 1, axis) - scene)
    return scene + random.uniform(0.02, 0.25)
