"""The Poisson fit's penalty, against the differences that define it."""

from contextlib import nullcontext

import numpy as np
import pytest

from tvcli.core.operators.differences import differences, differences_adjoint
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.solvers.poisson.penalty import PenaltyGradient

SCALES = (0.5, 1.0, 1.0)


def laplacian(volume):
    return differences_adjoint(differences(volume, 1, SCALES), 1, SCALES)


@pytest.mark.parametrize("engine", [nullcontext, compiled])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("slices", "thickness"), [(1, 1), (2, 1), (3, 1), (5, 3), (7, 7), (23, 1), (23, 2)])
def test_the_gradient_is_that_of_the_root_before_any_slab_was_overwritten(slices, thickness, threads, engine):
    random = np.random.default_rng(0)
    root, weights = random.random((slices, 6, 7), np.float32), random.random((6, 7), np.float32)
    expected = laplacian(weights * laplacian(root))
    slabs = [slice(top, min(top + thickness, slices)) for top in range(0, slices, thickness)]
    gradient = PenaltyGradient(root, weights, SCALES[0], slabs)

    def overwrite(slab):
        root[slab] = gradient.over(slab)

    with engine(), limited_to(threads):
        map_threads(overwrite, [slabs[index] for index in random.permutation(len(slabs))])
    np.testing.assert_allclose(root, expected, atol=1e-4)
