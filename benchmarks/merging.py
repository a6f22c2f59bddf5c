"""`merge`: stars' flux, Siril's stack of the same exposures, and how time and memory grow.

    python benchmarks/merging.py [EXPOSURES TRUTH]

EXPOSURES is a folder of FITS frames, and TRUTH a far deeper stack in the first one's place. They need `siril-cli`.
Times and peak resident memory are those of whole processes. It needs Linux.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bursts
import numpy as np
from large import measured
from PIL import Image
from scipy import ndimage, optimize
from skimage import data

import tvcli

MOST_FLUX_ERROR, MOST_DENOISES, MOST_BYTES = 0.02, 5, 1.5e9
SIRIL = """requires 1.0.0
convert frame
register frame
stack r_frame rej 3 3 -norm=add -out=stack
"""


def flux():
    random, shares = np.random.default_rng(0), []
    for _ in range(4):
        stars = bursts.Stars(random, 256)
        others = (
            stars.exposure(
                random,
                random.uniform(-20, 20, 2),
                random.choice([0, 180]) + random.normal(0, 0.5),
                width=random.uniform(1.1, 1.9),
                sky=random.uniform(350, 700),
                clearness=random.uniform(0.7, 1.1),
            )
            for _ in range(11)
        )
        shares.append(stars.shares_kept(tvcli.merge([stars.exposure(random), *others]).image))
    means = [np.median(each) for each in shares]
    print("Stars' flux in four fields, over the truth:", ", ".join(f"{each:.3f}" for each in means), flush=True)
    return max(abs(each - 1) for each in means) <= MOST_FLUX_ERROR


def error_of_stack(image, truth, rim=48):
    """Return the error in dB on an asinh scale, at the best shift and gain, since Siril chooses its own."""
    image, truth = (np.float64(each) - np.median(each[rim:-rim, rim:-rim]) for each in (image, truth))
    inner = np.s_[rim:-rim, rim:-rim]
    match = np.fft.irfft2(np.fft.rfft2(truth.clip(0, 50)) * np.fft.rfft2(image.clip(0, 50)).conj(), truth.shape)
    start = (np.array(np.unravel_index(match.argmax(), match.shape)) + rim) % match.shape - rim
    gain = np.quantile(truth[inner], 0.99) / np.quantile(image[inner], 0.99)

    def error(guess):
        moved = guess[2] * gain * ndimage.shift(image, start + guess[:2])
        return np.mean((np.arcsinh(moved / 5) - np.arcsinh(truth / 5))[inner] ** 2)

    return 10 * np.log10(optimize.minimize(error, (0, 0, 1), method="Powell").fun)


def beside_siril(exposures, truth, folder):
    paths, truth = sorted(exposures.glob("*.fit*")), tvcli.read_image(truth)
    ours = tvcli.merge([np.float32(tvcli.read_image(path)) for path in paths]).image
    for path in paths:
        shutil.copy(path, folder)
    (folder / "stack.ssf").write_text(SIRIL)
    subprocess.run(["siril-cli", "-d", folder, "-s", folder / "stack.ssf"], check=True, capture_output=True)
    theirs = tvcli.read_image(next(folder.glob("stack.fit*")))
    first, ours, theirs = (error_of_stack(each, truth) for each in (tvcli.read_image(paths[0]), ours, theirs))
    print(f"Gain over the first exposure: {first - ours:.1f} dB, and Siril's {first - theirs:.1f}", flush=True)
    return ours <= theirs


def write_burst(folder, size, frames):
    folder.mkdir()
    tile = np.hstack([data.astronaut()[:400], data.coffee(), data.rocket()[:400]])
    strips = [np.roll(np.tile(tile, (1, 3, 1)), 377 * row**2, 1) for row in range(size[1] // 400 + 1)]
    scene = Image.fromarray(np.vstack(strips)[: size[1], : size[0]])
    random = np.random.default_rng(0)
    for index in range(frames):
        view = scene.rotate(random.normal(0, 0.3), Image.BICUBIC, translate=tuple(random.uniform(-9, 9, 2)))
        noise = 10 * random.standard_normal((*size[::-1], 3), np.float32)
        Image.fromarray(np.uint8((view + noise).clip(0, 255))).save(folder / f"{index}.jpg", quality=95)
    return folder


def timed(command, source):
    return measured(["-m", "tvcli", command, source, "-o", source.parent.with_name("out.jpg"), "--overwrite", "-q"])


def cost(folder):
    few, many = (write_burst(folder / str(frames), (1200, 900), frames) for frames in (6, 60))
    large = write_burst(folder / "large", (4000, 3000), 8)
    timed("merge", few / "*.jpg")  # fills Numba's cache
    (alone, _), (seconds, peak) = timed("denoise", large / "0.jpg"), timed("merge", large / "*.jpg")
    print(f"8 frames of 12 megapixels: {seconds:.1f} s, {seconds / alone:.1f} times denoise's, {peak / 1e9:.2f} GB")
    longer, larger = np.divide(timed("merge", many / "*.jpg"), timed("merge", few / "*.jpg"))
    print(f"60 frames of a megapixel against 6: {longer:.1f} times the time, {larger:.2f} times the memory")
    return seconds <= MOST_DENOISES * alone and peak <= MOST_BYTES and longer <= 5 and larger <= 1.3


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("exposures", type=Path, nargs="?")
    parser.add_argument("truth", type=Path, nargs="?")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        met = [
            flux(),
            not given.truth or beside_siril(given.exposures, given.truth, Path(scratch)),
            cost(Path(scratch)),
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
