"""Train a network from a folder of clean pictures, on one core. Run it again to resume.

python -m training grey_denoiser PICTURES WORK
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import torch

from training import (
    criticising,
    deconvolving,
    denoising,
    gauging,
    joining,
    model,
    muon,
    provenance,
    refining,
    sharpening,
)
from training.examples import batch
from training.scenes import Scenes
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to

_TASKS = {
    "grey_denoiser": denoising.GREY,
    "colour_denoiser": denoising.COLOUR,
    "sharpener": sharpening,
    "gauge": gauging,
    "joiner": joining,
    "refiner": refining,
    "volume_refiner": deconvolving,
    "critic": criticising,
}
_ROUND, _WARM_UP = 250, 100
# The rate falls to 0 over this last share of the steps.
_RATE, _COOLING = 0.005, 0.7
# The validation set has pictures and a seed of its own. It is scored after every few rounds.
_VALIDATION_SEED = 2**31
_VALIDATION_BATCHES = 80
_VALIDATE_EVERY = 8


def save(path, weights, record):
    """Write the weights, with their `record` as JSON.

    Each array is rounded to steps of at most 1/32 of its deviation, which costs nothing measurable and packs well.
    """
    arrays = {key: values.detach().numpy() for key, values in weights.items()}
    steps = {key: 2 ** np.floor(np.log2(values.std(dtype=float) / 32)) for key, values in arrays.items()}
    rounded = {key: np.float16(np.rint(arrays[key] / step) * step) for key, step in steps.items()}
    with path.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, record=json.dumps(record), **rounded)
    path.with_suffix(".part").replace(path)


def averaged(weights, path):
    """Return the mean of these weights and those that they started from, which keeps what a short run forgets."""
    with np.load(path, allow_pickle=False) as earlier:
        return {key: (values + torch.from_numpy(np.float32(earlier[key]))) / 2 for key, values in weights.items()}


@torch.no_grad()
def validation_loss(task, weights, examples):
    """Return the task's mean loss on patches that are the same each time."""
    losses = []
    for index in range(min(_VALIDATION_BATCHES, len(examples))):
        features, target, tolerance = batch(np.random.default_rng(index), examples, task)
        losses.append(task.loss(model.forward(weights, features, model.HAS_BFLOAT16), target, tolerance).item())
    return float(np.mean(losses))


def train(name, pictures, work, steps, seed, start=None, rate=None, average=False):
    task = _TASKS[name]
    scenes, set_aside = Scenes(pictures), Scenes(pictures, for_validation=True)
    steps, rate = steps or task.STEPS, rate or getattr(task, "RATE", _RATE)
    recipe = {"commit": provenance.commit(), "seed": seed, "steps": steps, "rate": rate, "data": scenes.digest}
    recipe["start"] = start and provenance.digest([start])
    checkpoint = work / f"{name}.pt"
    state = torch.load(checkpoint) if checkpoint.exists() else {"step": 0, "recipe": recipe}
    for key, value in state["recipe"].items():
        if recipe[key] != value:
            raise ValueError(f"{checkpoint} was started with the {key} {value}; use that, or another work folder")
    validation = task.examples(set_aside, _VALIDATION_SEED, 0, min(_ROUND, steps), work)
    while state["step"] < steps:
        started, first = time.perf_counter(), state["step"]
        examples = task.examples(scenes, seed, first // _ROUND, min(_ROUND, steps), work)
        if not first:
            torch.manual_seed(seed)
            state["weights"] = model.initial_weights(examples[0].features.shape[-1], task.WIDTHS, task.BLOCKS)
            if start:
                model.take_over(state["weights"], start)
            state["momenta"] = {key: torch.zeros_like(value) for key, value in state["weights"].items()}
        weights, losses = state["weights"], []
        state["step"] = min((first // _ROUND + 1) * _ROUND, steps)
        for step in range(first, state["step"]):
            features, target, tolerance = batch(np.random.default_rng([seed, step]), examples, task)
            loss = task.loss(model.forward(weights, features, model.HAS_BFLOAT16), target, tolerance)
            loss.backward()
            # One odd batch must not fill the momentum.
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
            muon.step(weights, state["momenta"], rate * min((step + 1) / _WARM_UP, (1 - step / steps) / _COOLING, 1))
            losses.append(loss.item())
        line = f"step {state['step']}: loss {np.mean(losses):.3f}"
        record = recipe | {"steps": state["step"]}
        if state["step"] == steps or state["step"] % (_VALIDATE_EVERY * _ROUND) == 0:
            record["validation_loss"] = validation_loss(task, weights, validation)
            line += f", on validation {record['validation_loss']:.3f}"
        if average and state["step"] == steps:
            save(work / f"{name}.npz", averaged(weights, start), record | {"average": True})
        else:
            save(work / f"{name}.npz", weights, record)
        torch.save(state, checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
        print(f"{line}, {time.perf_counter() - started:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", choices=_TASKS)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures, searched with its subfolders")
    parser.add_argument("work", type=Path, help="a folder for the checkpoint and the weights, NETWORK.npz")
    parser.add_argument("--steps", type=int, help="the default suits a run from random weights")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from, in place of random ones")
    parser.add_argument(
        "--rate", type=float, help="the highest learning rate; a short run from --start needs a low one"
    )
    parser.add_argument("--average", action="store_true", help="end with the mean of the last weights and --start")
    given = parser.parse_args()
    if given.average and not given.start:
        parser.error("--average needs --start")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    given.work.mkdir(parents=True, exist_ok=True)
    try:
        with limited_to(1), compiled():
            train(
                given.network,
                given.pictures,
                given.work,
                given.steps,
                given.seed,
                given.start,
                given.rate,
                given.average,
            )
    except ValueError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
