"""Score the command on a folder of damaged pictures that have a truth.

    python benchmarks/pairs.py INPUTS TRUTHS [--shift PIXELS] [--fit offset|gain] [--least DB] -- COMMAND [OPTION...]

An input's truth is the file of its name, in any format, or else the one with the longest name that its own starts with:
`scene1.png` serves `scene1-shake3.png`. Each picture goes through the command as a user would run it, and is written
without loss. The script exits 1 if the mean lead over the yardstick is under `--least`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

import tvcli
from tvcli.files.images import is_image_name

# In pixels: the widths among which the Gaussian yardstick takes its best.
GAUSSIAN_SIGMAS = np.geomspace(0.3, 8, 20)
QUARTERS = (-0.5, -0.25, 0, 0.25, 0.5)


def pictures_in(folder):
    return sorted(path for path in folder.iterdir() if is_image_name(path))


def partner_of(path, candidates):
    matches = [each for each in candidates if path.stem.startswith(each.stem)]
    if not matches:
        sys.exit(f"{path} has no partner: no name among {len(candidates)} files is the start of its own")
    return max(matches, key=lambda each: len(each.stem))


def read(path):
    """Return (rows, columns, channels) with white at 1, and without alpha."""
    with warnings.catch_warnings(action="ignore"):
        image = np.atleast_3d(tvcli.read_image(path))[..., :3]
    return image / (1.0 if image.dtype.kind == "f" else np.iinfo(image.dtype).max)


def squared_error(image, truth, fit):
    """Return the mean squared error. Under a fitted gain, the truth's range stands for white."""
    if fit == "offset":
        image = image + np.mean(truth - image, axis=(0, 1))
    if fit == "gain":
        return np.var(truth) * (1 - np.corrcoef(image.ravel(), truth.ravel())[0, 1] ** 2) / np.ptp(truth) ** 2
    return np.mean((image - truth) ** 2)


def psnr(image, truth, shift, fit):
    """Return it inside a rim of `shift` pixels, where the image is moved by up to so many to match, in quarters."""
    if not shift:
        return -10 * np.log10(squared_error(image, truth, fit))
    inside = truth[shift:-shift, shift:-shift]
    grey, wanted = image.mean(axis=2), inside.mean(axis=2)
    distances = signal.correlate(grey**2, np.ones_like(wanted), "valid") - 2 * signal.correlate(grey, wanted, "valid")
    corner = np.array(np.unravel_index(distances.argmin(), distances.shape))
    moved = (
        ndimage.affine_transform(image, [1, 1, 1], [*(corner + quarters), 0], inside.shape, order=1, mode="nearest")
        for quarters in product(QUARTERS, repeat=2)
    )
    return -10 * np.log10(min(squared_error(each, inside, fit) for each in moved))


def restored(path, command, kernel, folder):
    output = folder / f"{path.stem}.tif"
    words = [*command, path, "-o", output, "--overwrite", "--json", *(["--blur", kernel] if kernel else [])]
    done = subprocess.run([sys.executable, "-m", "tvcli", *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return read(output), json.loads(done.stdout)


def parse(words):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", type=Path)
    parser.add_argument("truths", type=Path)
    parser.add_argument("command", nargs="+", help="deblur or denoise, with any options")
    parser.add_argument("--kernels", type=Path, help="a folder with each input's kernel, paired as the truths are")
    parser.add_argument("--shift", type=int, default=0, help="how far a result may have moved, as under unknown blur")
    parser.add_argument("--fit", choices=["offset", "gain"], help="fit each colour's offset, or a gain and an offset")
    parser.add_argument(
        "--yardstick",
        default="input",
        help="input; gaussian, for the best Gaussian filter on each picture; or a folder of another program's results",
    )
    parser.add_argument("--least", type=float, default=0.0, help="the exit status is 1 under this mean lead, in dB")
    parser.add_argument("--keep", type=Path, help="leave the results in this folder")
    return parser.parse_args(words)


def scores(path, arguments, folder):
    """Return the PSNR of an input, of its yardstick and of its result, and whether the run had a doubt."""
    seen, truth = read(path), read(partner_of(path, pictures_in(arguments.truths)))
    if seen.shape != truth.shape:
        sys.exit(f"{path} is {seen.shape}, and its truth is {truth.shape}; crop them alike")
    kernel = arguments.kernels and partner_of(path, list(arguments.kernels.iterdir()))
    result, told = restored(path, arguments.command, kernel, folder)
    if arguments.yardstick == "input":
        rivals = [seen]
    elif arguments.yardstick == "gaussian":
        rivals = [ndimage.gaussian_filter(seen, (sigma, sigma, 0)) for sigma in GAUSSIAN_SIGMAS]
    else:
        rivals = [read(partner_of(path, pictures_in(Path(arguments.yardstick))))]

    def score(image):
        return psnr(image, truth, arguments.shift, arguments.fit)

    before = score(seen)
    yardstick = before if arguments.yardstick == "input" else max(map(score, rivals))
    return before, yardstick, score(result), bool(told["doubts"])


def main(words=None):
    arguments, leads = parse(words), []
    if not (paths := pictures_in(arguments.inputs)):
        sys.exit(f"{arguments.inputs} holds no pictures")
    print("| Picture | Input | Yardstick | tvrestore | Lead | Doubt |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for path in paths:
            before, yardstick, ours, is_doubted = scores(path, arguments, arguments.keep or Path(scratch))
            leads.append(ours - yardstick)
            cells = f"{before:.2f} | {yardstick:.2f} | {ours:.2f} | {leads[-1]:+.2f} | {'yes' if is_doubted else ''}"
            print(f"| {path.name} | {cells} |", flush=True)
    print(f"Mean lead {np.mean(leads):+.2f} dB (floor {arguments.least:+g}), at least {min(leads):+.2f}")
    return int(not np.mean(leads) >= arguments.least)


if __name__ == "__main__":
    sys.exit(main())
