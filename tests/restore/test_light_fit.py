"""The fit in linear light, against a general optimiser; and kernels by region."""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal
from skimage import data

import tvcli
from tvcli.core.domain import PaddedDomain
from tvcli.core.kernels import Kernel, gaussian
from tvcli.core.model import BlurEstimate, ForwardModel, Origin
from tvcli.core.resampling import reduced_kernel
from tvcli.core.specs import parse_blur
from tvcli.core.transfer import to_encoded
from tvcli.estimate.blur import unknown
from tvcli.estimate.blur.shape import moments
from tvcli.solvers.saturated_rl import PEDESTAL, SaturatedFit, _smoothing_pull


def test_the_pull_is_the_gradient_of_the_smoothed_variation_of_the_root():
    light, softness = np.random.default_rng(0).uniform(0.05, 1, (3, 5, 6)), 0.1

    def variation(flat):
        root = np.sqrt(flat.reshape(light.shape))
        steps = (np.diff(root, axis=axis, append=root.take([-1], axis)) ** 2 for axis in (1, 2))
        return len(light) * np.sqrt(sum(steps).mean(axis=0) + softness**2).sum()

    _smoothing_pull(np.float32(light), softness, pull := np.empty(light.shape, np.float32))
    np.testing.assert_allclose(pull.ravel(), 2 * optimize.approx_fprime(light.ravel(), variation), atol=1e-3)


def test_a_clipped_lamp_gets_back_its_light():
    light, kernel = np.full((48, 48), 0.05), gaussian(11, 11, 1.5)
    light[24, 24] = 30
    seen = np.float32(to_encoded(signal.convolve2d(light, kernel, "same", "symm").clip(0, 1)))[None]
    assert (seen >= 0.999).sum() >= 5
    frame = PaddedDomain.around((48, 48), Kernel(kernel), periodic=False)
    found = (
        frame.crop(SaturatedFit(seen, seen >= 0.999, None, Kernel(kernel), frame).run(200, 3000).light)[0] - PEDESTAL
    )
    assert found[23:26, 23:26].sum() == pytest.approx(light[23:26, 23:26].sum(), rel=0.05)
    assert np.delete(found, np.s_[21:28], 0) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("factor", [2, 3])
def test_a_reduced_kernel_keeps_its_centre_and_its_width(factor):
    centre, spread = moments(reduced_kernel(gaussian(61, 61, 7), factor))
    assert centre == pytest.approx(0, abs=1e-9)
    assert np.sqrt(spread.diagonal()) == pytest.approx(7 / factor, rel=0.03)


def test_each_region_is_restored_with_its_own_kernel(monkeypatch):
    truth, kernels = (
        np.float32(data.camera()[100:260, 100:420] / 255),
        [parse_blur(f"M(9,{a})").kernel for a in (0, 90)],
    )
    halves = [ndimage.convolve(truth, kernel.taps) for kernel in kernels]
    seen = tvcli.degrade(np.hstack([halves[0][:, :160], halves[1][:, 160:]]), noise=0.005, seed=0)
    blur = BlurEstimate(ForwardModel(kernels[0], error=0.005, regions=(tuple(kernels),)), Origin.SHAKE, "estimated")
    monkeypatch.setattr(unknown, "blur_of", lambda *planes, **options: blur)
    restored = tvcli.deblur(seen).image
    for part in (np.s_[:, :140], np.s_[:, 180:]):
        assert tvcli.psnr(truth[part], restored[part]) > tvcli.psnr(truth[part], seen[part]) + 3
