"""Train a network from random weights, on a GPU if PyTorch sees one. Run it again to resume.

python -m training grey_denoiser PICTURES WORK
"""

import argparse
import pkgutil
from dataclasses import replace
from pathlib import Path

import torch

from training.run import train
from training.scenes import Scenes
from tvcli.core.runtime.threads import usable_cores

# Only the one that is asked for is imported, since some need the whole product.
TASKS = {
    "grey_denoiser": "training.denoising:GREY",
    "colour_denoiser": "training.denoising:COLOUR",
    "sharpener": "training.sharpening:TASK",
    "blur_width": "training.blur_width:TASK",
    "quality": "training.quality:TASK",
    "refiner": "training.refining:TASK",
    "volume_refiner": "training.deconvolving:TASK",
}


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", choices=TASKS)
    parser.add_argument("pictures", type=Path, nargs="+", help="folders of clean pictures, with their subfolders")
    parser.add_argument("work", type=Path, help="a folder for the checkpoint and the weights, NETWORK.npz")
    parser.add_argument("--steps", type=_positive, help="the optimiser's steps; each network has its own default")
    parser.add_argument("--batch", type=_positive, help="the patches in a step; each network has its own default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="processes that make examples; all cores but one for a GPU")
    given = parser.parse_args()

    task = pkgutil.resolve_name(TASKS[given.network])
    task = replace(task, steps=given.steps or task.steps, batch=given.batch or task.batch)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    spare_cores = usable_cores() - 1 if device.type == "cuda" or task.runs_auto else 0
    workers = spare_cores if given.workers is None else given.workers
    try:
        scenes = Scenes(*given.pictures)
        given.work.mkdir(parents=True, exist_ok=True)
        torch.backends.cudnn.deterministic = True
        torch.set_flush_denormal(True)
        train(given.network, task, scenes, given.work, given.seed, workers, device)
    except ValueError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
