"""What the API learns from an array itself: an xarray's, a file's, a masked one's."""

import numpy as np
import pytest
import specimens
import tifffile
import xarray

import tvcli

PSF = "G3(1,1)"
STACK = specimens.observed(specimens.cells, (8, 32, 36), np.full((3, 3, 3), 1 / 27), 500, 0)[1]


def test_an_xarray_gives_its_axes_and_its_voxel():
    coordinates = {"x": 0.1 * np.arange(36), "y": 0.1 * np.arange(32), "z": ("z", 300 * np.arange(8), {"units": "nm"})}
    labelled = xarray.DataArray(STACK, coordinates, ("z", "y", "x")).transpose("y", "z", "x")
    options = {"blur": "confocal(1.2,520,1.33)", "max_iter": 3}
    told = tvcli.deblur(STACK, axes="ZYX", voxel=(0.1, 0.3), **options).image
    assert np.array_equal(tvcli.deblur(labelled, **options).image.swapaxes(0, 1), told)
    assert np.array_equal(tvcli.deblur(STACK, axes="ZYX", voxel=(0.3, 0.1, 0.1), **options).image, told)


def test_a_last_axis_that_is_too_long_for_channels_is_questioned():
    with pytest.warns(UserWarning, match='axes="ZYX"'):
        result = tvcli.denoise(STACK, model="tvl2", mu=1e5)
    assert "axes" in result.notices[0]
    assert not any("axes" in notice for notice in tvcli.denoise(STACK, axes="YXC", model="tvl2", mu=1e5).notices)


def test_a_hyperstack_from_a_file_keeps_its_channels_apart(workdir):
    tifffile.imwrite("a.tif", np.stack([STACK, 9 * STACK[::-1]], 1), imagej=True, metadata={"axes": "ZCYX"})
    restored = tvcli.deblur(tvcli.read_image("a.tif")[:, 4:], PSF, max_iter=5).image
    assert restored.shape == (16, 28, 36, 1)
    assert np.array_equal(restored[::2, ..., 0], tvcli.deblur(STACK[:, 4:], PSF, max_iter=5).image)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_mask_counts_sample_by_sample(dtype):
    truth = np.linspace(40, 200, 3 * 24 * 24).reshape(3, 24, 24).astype(dtype)
    truth[0, 10:14, 10:14] = 250
    holes = np.zeros(truth.shape, bool)
    holes[1, 8:16, 8:16] = True
    filled = tvcli.inpaint(np.ma.MaskedArray(truth * ~holes, holes), axes="TYX", model="tvl2", mu=1e7).image
    assert filled.dtype == dtype
    assert np.abs(filled - np.int32(truth))[~holes].max() <= 1
    assert np.abs(filled - np.int32(truth))[holes].max() < 12
