"""Named models in three dimensions, against CVXPY, and Richardson-Lucy against its definition."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import matrix
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import tvcli

SHAPE = (4, 5, 4)
RANDOM = np.random.default_rng(0)
PSF = RANDOM.random((3, 3, 3)) * 0.3
PSF[1, 1, 1] = 3
PSF /= PSF.sum()
STEPS = np.kron(RANDOM.uniform(0.2, 1, (2, 2, 2)), np.ones((2, 3, 2)))[:, :5]
DATA = ndimage.convolve(STEPS, PSF, mode="wrap") + RANDOM.normal(0, 0.02, SHAPE)
FITS = {
    "tvl2": (100, lambda u: cp.sum_squares(u - DATA.ravel()) / 2),
    "tvl1": (4, lambda u: cp.norm1(u - DATA.ravel())),
    "tvkl": (40, lambda u: cp.sum(cp.kl_div(DATA.ravel(), u))),
}


def cost(x, blur, differences, model):
    mu, fit = FITS[model]
    return cp.sum(cp.norm(cp.vstack([each @ x for each in differences]), axis=0)) + mu * fit(blur @ x)


def solved(model, **options):
    return tvcli.deblur(DATA, PSF, axes="ZYX", model=model, mu=FITS[model][0], tol=0, max_iter=2500, **options).image


@pytest.mark.parametrize("z_step", [1, 2.5])
@pytest.mark.parametrize("model", FITS)
def test_a_periodic_volume_reaches_the_optimum(model, z_step):
    blur = matrix(lambda x: ndimage.convolve(x, PSF, mode="wrap"), SHAPE)
    steps = (z_step, 1, 1)
    differences = [matrix(lambda x, a=axis: (np.roll(x, -1, a) - x) / steps[a], SHAPE) for axis in range(3)]
    x = cp.Variable(DATA.size, nonneg=model == "tvkl")
    objective = cost(x, blur, differences, model)
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    x.value = solved(model, boundary="periodic", voxel=(0.1, 0.1 * z_step)).ravel()
    assert objective.value == pytest.approx(best, rel=2e-3)


def test_free_borders_reach_the_optimum_on_all_three_axes():
    wide = tuple(side + 2 for side in SHAPE)
    blur = matrix(lambda x: signal.convolve(x, PSF, "valid"), wide)
    differences = [matrix(lambda x, a=axis: np.diff(x, axis=a, append=x.take([-1], a)), wide) for axis in range(3)]
    x = cp.Variable(blur.shape[1])
    cp.Problem(cp.Minimize(cost(x, blur, differences, "tvl2"))).solve(cp.CLARABEL)
    best = x.value.reshape(wide)[1:-1, 1:-1, 1:-1]
    assert np.abs(solved("tvl2") - best).mean() < 0.1 * np.abs(solved("tvl2", boundary="periodic") - best).mean()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_richardson_lucy_is_scikit_images_away_from_the_border(dimensions):
    psf = PSF if dimensions == 3 else PSF.sum(axis=0)
    data, inside = np.random.default_rng(1).uniform(0.2, 1, (24,) * dimensions), (slice(10, -10),) * dimensions
    ours = tvcli.deblur(data, psf, solver="rl", max_iter=4)
    assert ours.iterations == 4
    assert ours.image[inside] == pytest.approx(richardson_lucy(data, psf, 4, clip=False)[inside], rel=1e-6)


def test_richardson_lucy_leaves_an_even_volume_even_up_to_its_border():
    assert tvcli.deblur(np.full((6, 9, 8), 0.4), PSF, solver="rl").image == pytest.approx(0.4)
