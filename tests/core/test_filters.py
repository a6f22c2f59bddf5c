"""Local sums against SciPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tvcli.core.filters import box_mean
from tvcli.core.resampling import cell_sums

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 30), st.integers(1, 30))


@given(SHAPES, st.integers(0, 12))
def test_a_box_mean_repeats_the_edges(shape, radius):
    image = np.random.default_rng(0).random(shape)
    expected = ndimage.uniform_filter(image, 2 * radius + 1, mode="nearest", axes=(1, 2))
    np.testing.assert_allclose(box_mean(image, radius), expected)


@given(SHAPES, st.integers(1, 9), st.integers(1, 9))
def test_the_last_cell_takes_what_is_left_over(shape, height, width):
    expected = image = np.random.default_rng(0).random(shape)
    for axis, side in ((1, height), (2, width)):
        expected = np.add.reduceat(expected, np.arange(max(shape[axis] // side, 1)) * side, axis)
    np.testing.assert_allclose(cell_sums(image, (height, width)), expected)
