"""Unknown blur: quality on synthetic blurs of scikit-image's pictures, and the time of the whole command.

    python benchmarks/blind.py [shakes] [cameras] [large] [roll] [formulas] [sharp] [time]

With no name, all run. The exit status is 1 if a figure is under its floor.
"""

import io
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data
from skimage.registration import phase_cross_correlation

import tvcli
from tvcli.core.specs import parse_blur
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.estimate.blur.shape import centred

SCENES = ("astronaut", "camera", "chelsea", "coffee", "coins", "rocket")
SHARP = (*SCENES, "brick", "checkerboard", "grass", "hubble_deep_field", "moon", "page", "text")
NOISE, RIM = 0.004, 15
# In dB.
LEAST_ROLL_LEAD = 1.9
LEAST_FORMULA_GAINS = {"D(4)": 4.5, "G(2)": 2.3, "M(15,30)": 7.0}
# The sharp pictures that come back under 40 dB: two read as soft, and one loses its grain.
LEAST_SHARP = {"brick": 31, "text": 28, "hubble_deep_field": 34}
PEER = (
    "import sys, numpy, imageio.v3 as iio; from skimage.restoration import richardson_lucy;"
    "image = numpy.atleast_3d(iio.imread(sys.argv[1]) / 255); kernel = numpy.load(sys.argv[2]);"
    "[richardson_lucy(image[..., channel], kernel) for channel in range(image.shape[2])]"
)


def picture(name: str, side: int, *, grey: bool = False) -> np.ndarray:
    """Return the middle of a picture as float32 (rows, columns, channels)."""
    pixels = np.atleast_3d(getattr(data, name)() / np.float32(255))
    top, left = (max(length - side, 0) // 2 for length in pixels.shape[:2])
    pixels = pixels[top : top + side, left : left + side]
    return pixels.mean(axis=2, keepdims=True) if grey else pixels


def shake(size: int, seed: int) -> np.ndarray:
    """Return the trace of a hand whose velocity drifts smoothly, seen through a good lens."""
    rng = np.random.default_rng(seed)
    velocity = ndimage.gaussian_filter1d(rng.standard_normal((2, 3000)), 130)[:, 1000:2000]
    path = (velocity + 0.6 * velocity.std() * rng.standard_normal((2, 1))).cumsum(axis=1)
    path -= (path.max(axis=1, keepdims=True) + path.min(axis=1, keepdims=True)) / 2
    path *= (size / 2 - 2.5) / np.abs(path).max()
    fine = ndimage.gaussian_filter(np.histogram2d(*path, 4 * size, [[-size / 2, size / 2]] * 2)[0], 2)
    return centred(fine.reshape(size, 4, size, 4).sum(axis=(1, 3)))


def blurred(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the blurred picture, into which light from outside the frame has leaked, and its truth."""
    image = signal.fftconvolve(scene, kernel[..., None], "valid", axes=(0, 1))
    top, left = kernel.shape[0] // 2, kernel.shape[1] // 2
    return image, scene[top : top + image.shape[0], left : left + image.shape[1]]


def eight_bits(image: np.ndarray) -> np.ndarray:
    return np.round(255 * image.clip(0, 1)).astype(np.uint8).squeeze()


def plain_capture(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    image, truth = blurred(scene, kernel)
    return eight_bits(image + NOISE * np.random.default_rng(0).standard_normal(image.shape)), eight_bits(truth)


def camera_capture(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blur the light, add photon noise, clip the highlights, apply the sRGB curve and save as JPEG."""
    light, truth = blurred(1.15 * to_linear(scene), kernel)
    light += np.sqrt(1e-4 * light.clip(0) + 1e-6) * np.random.default_rng(0).standard_normal(light.shape)
    file = io.BytesIO()
    Image.fromarray(eight_bits(to_encoded(light))).save(file, "JPEG", quality=90)
    return np.asarray(Image.open(file)), eight_bits(to_encoded(truth))


def aligned_psnr(truth: np.ndarray, image: np.ndarray) -> float:
    """Return the PSNR inside a rim, after the small shift that a blind estimate cannot know."""
    truth, image = (np.atleast_3d(pixels / 255) for pixels in (truth, image))
    inner = (slice(RIM, -RIM),) * 2
    edges = (ndimage.gaussian_laplace(pixels.mean(axis=2), 1)[inner] for pixels in (truth, image))
    shift = phase_cross_correlation(*edges, upsample_factor=4, normalization=None)[0]
    return tvcli.psnr(truth[inner], ndimage.shift(image, (*shift, 0), mode="nearest")[inner])


def against_true_kernel(
    capture: Callable, side: int, sizes: tuple[int, ...], floor: float, grey: bool
) -> Iterator[bool]:
    """Print each PSNR. The `floor` is on the mean gain over the input."""
    rows = []
    print(f"{'':16}{'input':>8}{'true':>8}{'unknown':>8}")
    for seed, (name, size) in enumerate(zip(SCENES * 2, sizes, strict=False)):
        kernel = shake(size, seed)
        image, truth = capture(picture(name, side, grey=grey), kernel)
        found = tvcli.deblur(image)
        rows.append([aligned_psnr(truth, each) for each in (image, tvcli.deblur(image, kernel).image, found.image)])
        print(f"{name:12}{size:4}", *(f"{value:7.2f}" for value in rows[-1]), "", found.summary[0].split(" (")[0])
    print(f"{'mean':16}", *(f"{value:7.2f}" for value in np.mean(rows, axis=0)))
    yield np.mean(rows, axis=0) @ [-1, 0, 1] >= floor


def mosaic(rows: int, columns: int) -> np.ndarray:
    names = ("coffee", "astronaut", "rocket", "chelsea")
    pieces = [np.pad(picture(name, 360), ((0, 60), (0, 0), (0, 0)), "symmetric")[:360] for name in names]
    return np.vstack([np.hstack([pieces[(row + column) % 4] for column in range(columns)]) for row in range(rows)])


def rolled(scene: np.ndarray, seed: int, degrees: float = 1.5, size: int = 19, poses: int = 48) -> np.ndarray:
    """Return the mean of a scene's views from a camera that drifts by `size` pixels while it rolls."""
    velocity = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal((2, poses)), poses / 6)
    path = velocity.cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * size / np.ptp(path, axis=1).max()
    views = (
        Image.fromarray(scene[..., 0]).rotate(angle, Image.Resampling.BILINEAR, translate=tuple(shift))
        for angle, shift in zip(np.linspace(-degrees / 2, degrees / 2, poses), path.T, strict=True)
    )
    return np.asarray(sum(map(np.asarray, views)) / poses)


def roll() -> Iterator[bool]:
    """Print the lead of regional kernels over one kernel."""
    scene, inner, leads = mosaic(3, 3).mean(axis=2, keepdims=True), np.s_[40:-40, 40:-40], []
    for seed in range(3):
        image, truth = (
            plain_capture(rolled(scene, seed)[inner][..., None], np.ones((1, 1)))[0],
            eight_bits(scene[inner]),
        )
        found = tvcli.deblur(image)
        with mock.patch("tvcli.estimate.blur.unknown.with_regions", lambda blur, *picture: blur):
            before, one, many = (aligned_psnr(truth, each) for each in (image, tvcli.deblur(image).image, found.image))
        print(f"input {before:.2f}, one kernel {one:.2f}, by region {many:.2f} ", found.summary[0].split(" (")[0])
        leads.append(many - one)
    print(f"mean lead {np.mean(leads):+.2f} dB (floor {LEAST_ROLL_LEAD})")
    yield np.mean(leads) >= LEAST_ROLL_LEAD


def formulas() -> Iterator[bool]:
    """No picture may lose."""
    for spec, floor in LEAST_FORMULA_GAINS.items():
        gains = []
        for name in SCENES:
            image, truth = plain_capture(picture(name, 300, grey=True), parse_blur(spec).kernel.taps)
            found = tvcli.deblur(image)
            before = tvcli.psnr(truth, image)
            gain, best = (tvcli.psnr(truth, each.image) - before for each in (found, tvcli.deblur(image, spec)))
            print(f"{spec:9}{name:12}{gain:+6.2f} dB with {found.settings['blur']}, {best:+.2f} with the true kernel")
            gains.append(gain)
        print(f"{spec:9}{'mean':12}{np.mean(gains):+6.2f} dB (floor {floor})")
        yield np.mean(gains) >= floor and min(gains) > -0.1


def sharp() -> Iterator[bool]:
    for name in SHARP:
        image = eight_bits(picture(name, 512))
        found = tvcli.deblur(image)
        psnr = tvcli.psnr(image, found.image)
        print(f"{name:18}{psnr:6.1f} dB, found {found.settings['blur']}")
        yield psnr >= LEAST_SHARP.get(name, 40)


def seconds(*arguments: object) -> float:
    """Return the faster of two runs of a Python process."""
    times = []
    for _ in range(2):
        started = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return min(times)


def speed() -> Iterator[bool]:
    strips = np.vstack([np.hstack([picture(name, 350)[:300] for name in ("coffee", "astronaut", "rocket")])] * 4)
    cases = [("255² grey", picture("camera", 300), 25, 255, 2.2), ("1000² colour", strips, 41, 1000, 0.7)]
    for name, scene, size, side, most in cases:
        with tempfile.TemporaryDirectory() as folder:
            source, kernel = Path(folder, "in.png"), Path(folder, "kernel.npy")
            np.save(kernel, shake(size, 0))
            Image.fromarray(plain_capture(scene, np.load(kernel))[0][:side, :side]).save(source)
            ours = seconds("-m", "tvcli", "deblur", source, "--overwrite")
            peer = seconds("-c", PEER, source, kernel)
        print(f"{name:13}{ours:5.1f} s, {ours / peer:.2f} times Richardson-Lucy given the kernel (at most {most})")
        yield ours <= most * peer


SUITES = {
    "shakes": lambda: against_true_kernel(plain_capture, 280, (15, 19, 23, 27, 31) * 2 + (21, 25), 7.9, grey=True),
    "cameras": lambda: against_true_kernel(camera_capture, 360, (21, 25, 17, 27, 21, 17), 6.4, grey=False),
    "large": lambda: against_true_kernel(plain_capture, 512, (101, 81, 41, 61, 41, 61), 6.0, grey=True),
    "roll": roll,
    "formulas": formulas,
    "sharp": sharp,
    "time": speed,
}


def main(names: list[str]) -> int:
    if set(names) - set(SUITES):
        sys.exit(__doc__)
    met = []
    for name in names or SUITES:
        print(f"\n{name}")
        met += SUITES[name]()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
