"""The search for each frame's shake, in which a sharp picture, the kernels and the alignment improve each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.restore.merging.kernels import Curve, Shakes, centred_on_first, filtered, kernels_between
from tvcli.restore.merging.registration import Sketch
from tvcli.restore.merging.resampling import resampled

# The rounds that each start gets, and those that the better one gets then. By trial.
_FIRST_ROUNDS = 1
_FURTHER_ROUNDS = 2


class _Guess(NamedTuple):
    """The `kernels` that take a sharp picture to the frames under these `maps`, and the energy that they miss."""

    sharp: Array
    maps: Sequence[Array]
    kernels: Sequence[Array]
    misfit: float


@dataclass(frozen=True, eq=False)
class ShakeSearch:
    """The `pictures` are grey and roughly aligned. `restored` removes a kernel from one, or whatever blur it finds."""

    pictures: Sequence[Array]
    weights: Sequence[float]
    curve: Curve
    restored: Callable[[Array, Array | None], Array]

    def shakes(self, start: Array) -> Shakes | None:
        """Return the frames' kernels, if they differ. `start` is a first guess at the sharp picture."""
        unmoved = [np.eye(3)] * len(self.pictures)
        of_all = self._guess(start, unmoved)
        if not Shakes.of(of_all.kernels, self.weights).differ:
            return None
        # The first frame needs no alignment, but its own shake may be mistaken.
        of_first = self._guess(self.restored(self.pictures[0], None), unmoved)
        best = min((self._improved(each, _FIRST_ROUNDS) for each in (of_all, of_first)), key=lambda each: each.misfit)
        return Shakes.of(centred_on_first(self._improved(best, _FURTHER_ROUNDS).kernels), self.weights)

    def _views(self, maps: Sequence[Array]) -> list[Array]:
        pairs = zip(self.pictures, maps, strict=True)
        return [resampled(picture[..., None], where, picture.shape)[..., 0] for picture, where in pairs]

    def _guess(self, sharp: Array, maps: Sequence[Array]) -> _Guess:
        views = self._views(maps)
        kernels = kernels_between(self.curve.light(sharp), [self.curve.light(view) for view in views])
        rim = len(kernels[0]) // 2
        errors = (self.curve.blurred(sharp, taps) - view for taps, view in zip(kernels, views, strict=True))
        return _Guess(sharp, maps, kernels, sum(energy(error[rim:-rim, rim:-rim]) for error in errors))

    def _improved(self, guess: _Guess, rounds: int) -> _Guess:
        """A round that explains the frames worse is not taken."""
        for _ in range(rounds):
            predictions = (Sketch.of(self.curve.blurred(guess.sharp, taps)) for taps in guess.kernels[1:])
            others = zip(predictions, self.pictures[1:], guess.maps[1:], strict=True)
            maps = [np.eye(3), *(predicted.refined(Sketch.of(picture), where) for predicted, picture, where in others)]
            shakes = Shakes.of(self._guess(guess.sharp, maps).kernels, self.weights)
            pairs = zip(self._views(maps), shakes.kernels, strict=True)
            matched = [filtered(self.curve.light(view), taps[::-1, ::-1]) for view, taps in pairs]
            total = filtered(np.average(matched, 0, self.weights).astype(np.float32), shakes.evens)
            found = self._guess(self.restored(self.curve.stored(total), shakes.common), maps)
            if found.misfit >= guess.misfit:
                break
            guess = found
        return guess
