"""Fit the weights by which a blur is selected, and print them for `tvcli/estimate/blind/selection.py`.

python -m training.selecting PICTURES WORK
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from training.faulty import faulty_shot, moved_to
from training.provenance import folder_of_examples
from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to
from tvcli.estimate.blind import contest, selection
from tvcli.estimate.blind.blur_map import map_blur
from tvcli.estimate.blind.sources.search import free_forms, largest_kernel
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.judge import Judge
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.trial import Grey

# In pixels: the side of a shot, and the rim that is not scored.
_SIDE = 288
_RIM = 12
# The joiner keeps most of a bad kernel's harm from the user, so a loss counts for only this share, down to so many dB.
_SHARE_OF_LOSS = 0.2
_WORST_LOSS = -5.0
# The penalty on the squared weights of features that have a deviation of 1.
_RIDGE = 0.1
_FOLDS = 5


class Entry(NamedTuple):
    """One candidate on one shot, with what it gained in dB."""

    features: dict[str, float]
    gain: float


def entries(scenes: Scenes, random: Generator) -> list[Entry]:
    """Return the candidates that `auto` would weigh on a random shot. There are none if it has no edges."""
    (seen, truth), _ = faulty_shot(scenes, random, _SIDE)
    plane = StoredImage(np.moveaxis(seen, 0, -1))
    excerpt, widths, largest = Excerpt.of(plane, WHOLE, 1.0), map_blur(plane, 1.0), largest_kernel(plane.size)
    views = [scene for linear in (False, True) if (scene := Scene.of(excerpt.image, linear=linear))]
    if len(views) < 2:
        return []
    judge, gauging = Judge(excerpt), selection.Gauging(widths.typical_width, widths.streak_chance)
    candidates = contest.from_edges(free_forms(views, largest), views, gauging, largest)
    candidates += contest.from_lamps(excerpt, judge, largest)
    truth = plane.display_units(1.0).solved(truth)

    def error(picture: Array, linear: bool) -> float:
        moved = moved_to(picture[None], Grey.of(truth, 1.0, linear).values[None])[0]
        return float(np.mean((picture - moved)[_RIM:-_RIM, _RIM:-_RIM] ** 2)) + 1e-7

    before = error(judge.grey(1, False).values, False)
    return [
        Entry(
            selection.features(judge, each, 1, gauging),
            10 * np.log10(before / error(judge.trial(each, 1, 0.0).picture, each.linear)),
        )
        for each in candidates
    ]


def fitted(shots: list[list[Entry]]) -> dict[str, float]:
    """Return the weights whose choices gain most, in the critic's dB. A soft choice makes that smooth."""
    names = sorted({name for shot in shots for entry in shot for name in entry.features})
    values = np.zeros((len(shots), max(map(len, shots)), len(names)))
    gains, absent = np.zeros(values.shape[:2]), np.full(values.shape[:2], -np.inf)
    for index, shot in enumerate(shots):
        rows = np.array([[entry.features.get(name, 0.0) for name in names] for entry in shot])
        values[index, : len(shot)], absent[index, : len(shot)] = rows - rows.mean(axis=0), 0
        gains[index, : len(shot)] = [_worth(entry) for entry in shot]
    deviations = values[absent == 0].std(axis=0) + 1e-9
    values /= deviations

    def cost(weights: Array) -> tuple[float, Array]:
        chances = special.softmax(values @ weights + absent, axis=1)
        expected = (chances * gains).sum(axis=1, keepdims=True)
        slope = np.einsum("sc,scn->n", chances * (gains - expected), values)
        return _RIDGE * weights @ weights - expected.sum(), 2 * _RIDGE * weights - slope

    weights = optimize.minimize(cost, np.zeros(len(names)), jac=True).x / deviations
    unit = abs(weights[names.index("quality")])
    return {name: round(float(weight / unit), 2) for name, weight in zip(names, weights, strict=True)}


def _worth(entry: Entry) -> float:
    return entry.gain if entry.gain > 0 else _SHARE_OF_LOSS * max(entry.gain, _WORST_LOSS)


def held_out_worth(shots: list[list[Entry]]) -> float:
    """Return the mean worth of the choices, each made by weights that were fitted on other shots."""
    chosen = []
    for fold in range(_FOLDS):
        weights = fitted([shot for index, shot in enumerate(shots) if index % _FOLDS != fold])
        for shot in shots[fold::_FOLDS]:
            merits = [selection.weighed(entry.features, weights) for entry in shot]
            chosen.append(_worth(shot[int(np.argmax(merits))]))
    return float(np.mean(chosen))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures, searched with its subfolders")
    parser.add_argument("work", type=Path, help="a folder that keeps the shots' results, so that a run can resume")
    parser.add_argument("--shots", type=int, default=400)
    given = parser.parse_args()
    scenes, shots = Scenes(given.pictures), []
    folder = folder_of_examples(given.work, "candidates", scenes.digest, 0)
    folder.mkdir(parents=True, exist_ok=True)
    with limited_to(1), compiled():
        for index in range(given.shots):
            path = folder / f"{index}.json"
            if not path.exists():
                path.write_text(json.dumps(entries(scenes, np.random.default_rng([index, 8]))))
            if shot := [Entry(*entry) for entry in json.loads(path.read_text())]:
                shots.append(shot)
    best = np.mean([max(map(_worth, shot)) for shot in shots])
    print(f"{len(shots)} shots: {held_out_worth(shots):.2f} dB on those held out, of a possible {best:.2f}")
    print(json.dumps(fitted(shots), indent=4))


if __name__ == "__main__":
    main()
