"""Fit the weights by which a blur is selected, on one core. Run it again to resume.

python -m training.selecting PICTURES WORK
"""

import argparse
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special

from training.provenance import folder_of_examples, kept
from training.scenes import Scenes
from training.selection_trials import Entry, rounds_of, shot_of
from tvcli.core.arrays import Array
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to
from tvcli.estimate.blur.selection import Features, merit_features, weighed

# A candidate's features, and its worth in dB.
Option = tuple[Features, float]

# The share of a loss that counts. The check keeps most of a bad kernel's harm from the user.
_SHARE_OF_LOSS = 0.1
# In dB: about what the sharpener gains alone.
_SHARPENERS_GAIN = 3.0
# In dB: no loss counts for more.
_WORST_LOSS = -10.0
# The penalty on the squared weights of features that have a deviation of 1. It costs nothing on shots held out.
_RIDGE = 3.0
_FOLDS = 5


def _table(rows: Sequence[Features], names: Sequence[str]) -> Array:
    return np.array([[row.get(name, 0.0) for name in names] for row in rows])


def fitted_merit(choices: Sequence[Sequence[Option]]) -> dict[str, float]:
    """Return the weights whose choices are worth most. A soft choice makes that smooth."""
    names = sorted({name for options in choices for features, _ in options for name in features})
    values = np.zeros((len(choices), max(map(len, choices)), len(names)))
    worths, absent = np.zeros(values.shape[:2]), np.full(values.shape[:2], -np.inf)
    for index, options in enumerate(choices):
        rows = _table([features for features, _ in options], names)
        values[index, : len(options)], absent[index, : len(options)] = rows - rows.mean(axis=0), 0
        worths[index, : len(options)] = [worth for _, worth in options]
    deviations = values[absent == 0].std(axis=0) + 1e-9
    values /= deviations

    def cost(weights: Array) -> tuple[float, Array]:
        chances = special.softmax(values @ weights + absent, axis=1)
        expected = (chances * worths).sum(axis=1, keepdims=True)
        slope = np.einsum("sc,scn->n", chances * (worths - expected), values)
        return _RIDGE * weights @ weights - expected.sum(), 2 * _RIDGE * weights - slope

    return _rounded(names, optimize.minimize(cost, np.zeros(len(names)), jac=True).x / deviations)


def _rounded(names: Sequence[str], weights: Array) -> dict[str, float]:
    return {name: float(f"{weight:.3g}") for name, weight in zip(names, weights, strict=True) if abs(weight) > 1e-6}


def held_out_worth(choices: Sequence[Sequence[Option]]) -> float:
    """Return the mean worth of the choices, each made by weights that were fitted on others."""
    chosen = []
    for held_out in np.array_split(np.arange(len(choices)), _FOLDS):
        weights = fitted_merit([options for index, options in enumerate(choices) if index not in held_out])
        chosen += [max(choices[index], key=lambda option: weighed(option[0], weights))[1] for index in held_out]
    return float(np.mean(chosen))


def worth_of(gain: float) -> float:
    """Return what a gain in dB is worth to the user."""
    if gain < 0:
        return _SHARE_OF_LOSS * max(gain, _WORST_LOSS)
    # The sharpener gives a small gain anyway, and the check makes up for a timid kernel less than for a bold one.
    return gain**2 / (gain + _SHARPENERS_GAIN)


def fit(scenes: Scenes, folder: Path, count: int) -> Features:
    """Return the weights from so many shots, and print how well they choose."""

    def rounds(index: int) -> list[list[Entry]]:
        return rounds_of(shot_of(scenes, index))

    choices = [
        [(merit_features(each.found), worth_of(each.gain)) for each in entries]
        for index in range(count)
        for entries in kept(folder / f"{index}.pickle", partial(rounds, index))
    ]
    best = np.mean([max(worth for _, worth in options) for options in choices])
    print(f"{held_out_worth(choices):.2f} dB on shots held out, of a possible {best:.2f}", flush=True)
    return fitted_merit(choices)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", type=Path, nargs="+", help="folders of clean pictures, with their subfolders")
    parser.add_argument("work", type=Path, help="a folder that keeps the shots' results, so that a run can resume")
    parser.add_argument("--shots", type=int, default=1000)
    given = parser.parse_args()
    scenes = Scenes(*given.pictures)
    folder = folder_of_examples(given.work, "candidates", scenes.digest)
    with limited_to(1), compiled():
        weights = fit(scenes, folder, given.shots)
    (given.work / "selection.json").write_text(json.dumps(weights, indent=2) + "\n")


if __name__ == "__main__":
    main()
