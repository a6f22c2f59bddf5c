"""The stop near the optimum, which a small change of x does not show under a badly conditioned operator."""

from tvcli.core.arrays import Array
from tvcli.core.problem import Problem

# These were chosen on the problems of benchmarks/problems.py.

# The objective is taken at most every so many iterations, and once they have grown by this factor.
_EVERY = 3
_GROWTH = 1.06
# What is left of the descent is about what was gained since this share of the iterations.
_SINCE = 0.72
# Fewer values than this may agree by chance, while the objective swings.
_FEWEST = 4
# Outliers add a constant to the objective, so the gap is a share of at most so many times the prior.
_PRIORS = 4.0
# That is at least this share of the objective, and of the first one, since either may tend to 0.
_LEAST_SHARE = 0.02
_LEAST_SHARE_OF_FIRST = 1e-7


class Descent:
    """The objective's course, which ends within the share `gap` of the optimum. With a `gap` of 0 it never does."""

    def __init__(self, problem: Problem, gap: float) -> None:
        self._problem, self._gap = problem, gap
        self._values: dict[int, float] = {}
        self._due = 1.0

    def is_due(self, iteration: int) -> bool:
        """Say if this iterate is to be judged."""
        return self._gap > 0 and iteration >= self._due

    def has_ended(self, iteration: int, image: Array, predicted: Array | None) -> bool:
        """Judge an iterate. `predicted` saves a product with the operator."""
        self._due = max(iteration + _EVERY, iteration * _GROWTH)
        problem, values = self._problem, self._values
        prior = problem.prior.value(image, problem.extent)
        values[iteration] = objective = prior + problem.fit(image, predicted)
        since = sum(at > _SINCE * iteration for at in values) + 1
        recent = list(values.values())[-max(since, _FEWEST) :]
        size = min(objective, _PRIORS * prior + _LEAST_SHARE * objective) + _LEAST_SHARE_OF_FIRST * values[1]
        return len(recent) >= _FEWEST and max(recent) - min(recent) <= self._gap * size
