"""The operators in three dimensions, against SciPy and their own adjoints."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tvcli.core.kernels import Kernel
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.differences import differences, differences_adjoint, laplacian
from tvcli.core.operators.slabs import SlabBlur
from tvcli.core.runtime.engine import compiled

SIZES = st.tuples(*[st.integers(4, 9)] * 3)
TAPS = st.tuples(*[st.integers(1, 4)] * 3)


@given(SIZES, TAPS)
def test_convolution_is_scipys(size, shape):
    random = np.random.default_rng(0)
    taps, x = random.random(shape), random.normal(size=(1, *size))
    blur = Convolution.of(Kernel(taps), size, x.dtype)
    assert blur.forward(x)[0] == pytest.approx(ndimage.convolve(x[0], taps, mode="wrap"))


@pytest.mark.parametrize("engine", [nullcontext, compiled])
@pytest.mark.parametrize("frame", [(12, 32, 48), (11, 25, 37), (20, 256, 288)])
def test_blur_by_slabs_is_scipys_and_has_its_adjoint(frame, engine):
    random, size = np.random.default_rng(0), tuple(side - 4 for side in frame)
    taps, x, y = (random.random(shape, np.float32) - 0.5 for shape in ((3, 4, 5), frame, size))
    with engine():
        blur = SlabBlur(taps, size, frame, x.dtype)
        (blurred,), (back,) = blur.forward(x[None]), blur.adjoint(y[None])
    np.testing.assert_allclose(blurred, ndimage.convolve(x, taps, mode="wrap")[tuple(map(slice, size))], atol=1e-5)
    assert np.vdot(blurred, y.astype(float)) == pytest.approx(np.vdot(x.astype(float), back), abs=1e-6 * x.size**0.5)


@pytest.mark.parametrize("engine", [nullcontext, compiled])
@pytest.mark.parametrize("size", [(5, 6, 7), (1, 9, 3)])
def test_the_laplacian_is_the_differences_times_their_adjoint(size, engine):
    x, scales = np.random.default_rng(0).random(size, np.float32), (0.5, 1.0, 1.0)
    expected = differences_adjoint(differences(x, 1, scales), 1, scales)
    with engine():
        np.testing.assert_allclose(laplacian(x, slice(None), 0.5), expected, atol=1e-5)
        np.testing.assert_allclose(laplacian(x, slice(2, 4), 0.5), expected[2:4], atol=1e-5)
