"""The noise model, and the classical estimator against noise whose law and spectrum are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel, gaussian
from tvcli.core.noise import FREQUENCIES, NoiseModel
from tvcli.core.resampling import binned, enlarged
from tvcli.estimate.noise.measure import measure_noise

SCENE = ndimage.gaussian_filter(data.camera()[:300, 100:400] / 255, 1.5)
BLUR = Kernel(gaussian(11, 11, 1.5))


def read(image):
    return measure_noise(StoredImage(np.float32(image)[..., None]), BLUR)


@given(st.floats(1e-4, 1), st.floats(0, 1), st.floats(0.1, 10))
def test_scaling_keeps_the_shape_of_the_law(variance, gain, factor):
    noise, signals = NoiseModel.line(variance, gain, 0.5), np.linspace(0, 2, 5)
    scaled = noise.with_sigma(factor * noise.sigma)
    assert noise.variance_at(signals) == pytest.approx(variance + gain * (signals - 0.5))
    assert scaled.sigma_at(signals) == pytest.approx(factor * noise.sigma_at(signals))


@pytest.mark.parametrize(("photons", "read_noise"), [(0.3, 0), (3, 0), (200, 0), (200, 6)])
def test_the_law_of_photon_noise_is_read(photons, read_noise):
    random = np.random.default_rng(0)
    found = read(random.poisson(photons * SCENE) + read_noise * random.normal(size=SCENE.shape))
    levels = np.array([0.2, 0.7]) * photons
    variances = found.model.variance_at(found.units.solved(levels)) * found.units.scale**2
    assert variances == pytest.approx(levels + read_noise**2, rel=0.12)
    assert found.model.is_white


def test_smoothed_noise_has_a_falling_spectrum_and_does_more_harm():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SCENE.shape), 0.6)
    found = read(SCENE + 0.02 * noise / noise.std())
    assert found.model.sigma * found.units.scale == pytest.approx(0.02, rel=0.3)
    assert found.model.spectrum[FREQUENCIES < 4].mean() > 4 * found.model.spectrum[FREQUENCIES > 10].mean()
    assert found.model.as_white().sigma > 1.2 * found.model.sigma


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 2, 4]))
def test_enlarging_a_binned_ramp_gives_it_back_inside_its_rim(rows, columns, factor):
    ramp = np.add.outer(2.0 * np.arange(rows), np.arange(columns))[None]
    back = enlarged(binned(ramp, factor), factor, (rows, columns))
    inside = np.s_[:, factor : -2 * factor, factor : -2 * factor]
    assert back.shape == ramp.shape
    assert back[inside] == pytest.approx(ramp[inside])
