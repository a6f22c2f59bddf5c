"""The networks' layers, compiled and in NumPy, against SciPy and against each other."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from tvcli.core.operators.layers import Filter, convolve, fold, project, unfold
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to

SIDES, WIDTHS = st.integers(1, 6).map(lambda cells: 4 * cells), st.sampled_from([16, 32, 48])


def draw(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


@pytest.mark.parametrize("fused", [False, True])
@given(st.integers(1, 2), SIDES, SIDES, WIDTHS, st.booleans(), st.booleans(), st.sampled_from([1, 3]))
def test_a_convolution_sums_correlations(fused, pictures, rows, columns, width, rectify, add, threads):
    features, taps = draw(pictures, rows, columns, width), draw(9, width, width) / 20
    out, seen = features[..., ::-1].copy(), np.maximum(features, 0) if rectify else features
    checked = [0, 7, width - 1]
    expected = add * out[..., checked]
    for source in range(width):
        for place, target in enumerate(checked):
            weights = taps[:, source, target].reshape(1, 3, 3)
            expected[..., place] += scipy.ndimage.correlate(seen[..., source], weights, mode="constant")
    with compiled(fused), limited_to(threads):
        convolve(features, Filter(taps), rectify, out, add)
    np.testing.assert_allclose(out[..., checked], expected, atol=2e-4)


@given(SIDES, SIDES, st.integers(1, 70), WIDTHS)
def test_a_projection_is_a_matrix_product(rows, columns, inputs, outputs):
    features, matrix = draw(1, rows, columns, inputs), draw(inputs, outputs)
    with compiled():
        np.testing.assert_allclose(project(features, matrix), features.astype(float) @ matrix, atol=1e-4)


@pytest.mark.parametrize("fused", [False, True])
@given(st.sampled_from([1, 3]), SIDES, SIDES)
def test_unfolding_undoes_folding_but_for_what_was_taken(fused, channels, rows, columns):
    image, less = draw(channels, rows, columns), draw(channels, rows // 2, columns // 2)
    features = np.zeros((rows // 2, columns // 2, 16), np.float32)
    with compiled(fused):
        fold(image, less, features, 0)
        back = unfold(features, channels)
    np.testing.assert_allclose(back, image - less.repeat(2, 1).repeat(2, 2), atol=1e-6)
    np.testing.assert_allclose(features[0, 1, :4], image[0, :2, 2:4].ravel() - less[0, 0, 1], atol=1e-6)
