"""Axes, voxels and optics: read from TIFF, overridden by options, and written for Fiji."""

import numpy as np
import pytest
import tifffile

from tvcli.core.stack import Channel, Imaging, Voxel
from tvcli.errors import InputError
from tvcli.files.images import Picture, read_picture, write_picture

OPTICS = Imaging(Voxel(0.1, 0.1, 0.3), 1.4, 1.515, 1.33, (Channel("DAPI", 461), Channel("GFP µ", 525)), True)


def noise(*shape, dtype="uint16"):
    return np.random.default_rng(0).integers(0, 200, shape).astype(dtype)


def loaded(path):
    return read_picture(path, 10**6)


@pytest.mark.parametrize(
    ("options", "voxel"),
    [
        ({"imagej": True, "resolution": (8, 4), "metadata": {"unit": "\\u00B5m", "spacing": 2}}, (0.125, 0.25, 2)),
        ({"imagej": True, "resolution": (0.01, 0.01), "metadata": {"unit": "nm", "spacing": 300}}, (0.1, 0.1, 0.3)),
        ({"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}}, None),
        ({"imagej": True, "metadata": {"unit": "pixel"}}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm"}}, (0.065, 0.065, None)),
        ({"resolution": (1e5, 1e5), "resolutionunit": "centimeter"}, (0.1, 0.1, None)),
        ({"resolution": (300, 300)}, None),
    ],
)
def test_the_voxel_is_read_and_can_be_overridden(workdir, options, voxel):
    tifffile.imwrite("in.tif", noise(5, 6, 7), **options)
    picture = loaded(workdir / "in.tif")
    assert picture.stack.imaging.voxel == voxel
    write_picture(picture.with_axes("ZYX").with_voxel((0.5, 1.5)), workdir / "out.tif")
    stack = loaded(workdir / "out.tif").stack
    assert (stack.axes, stack.imaging.voxel) == ("Z", (0.5, 0.5, 1.5))


@pytest.mark.parametrize(
    ("axes", "stack", "dtype", "imaging", "kind"),
    [
        ("ZYX", (3,), "float32", Imaging(OPTICS.voxel), "imagej"),
        ("TCYX", (3, 2), "uint8", Imaging(), "imagej"),
        ("ZYX", (3,), "float64", Imaging(OPTICS.voxel), "ome"),
        ("CZYX", (2, 4), "float32", Imaging(OPTICS.voxel), "ome"),
        ("CYX", (2,), "uint16", OPTICS, "ome"),
        ("QYX", (5,), "uint16", Imaging(OPTICS.voxel), "ome"),
        ("TRZCYX", (3, 2, 4, 2), "uint16", OPTICS, "ome"),
        ("RCYX", (3, 2), "uint16", OPTICS, "ome"),
    ],
)
def test_axes_and_optics_are_written(workdir, axes, stack, dtype, imaging, kind):
    samples = noise(np.prod(stack), 6, 7, 1, dtype=dtype)
    picture = Picture.from_samples(samples, axes=axes, stack=stack, imaging=imaging)
    assert write_picture(picture, workdir / "out.tif") == []
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == (kind, axes)
    back = loaded(workdir / "out.tif")
    assert back.stack == picture.stack
    assert np.array_equal(back.pixels, samples)


@pytest.mark.parametrize(
    ("name", "shape", "axes"),
    [("a.tif", (3, 20, 24), "ZYX"), ("a.tif", (4, 20, 24), "ZYX"), ("a.npy", (20, 24, 4), "YXZ")],
)
def test_axes_mend_a_stack_taken_for_colour_and_its_record_holds(cli, workdir, name, shape, axes):
    np.save("a.npy", noise(*shape))
    tifffile.imwrite("a.tif", noise(*shape), photometric="rgb", planarconfig="separate" if axes == "ZYX" else None)
    assert loaded(workdir / name).with_axes(axes).pixels.shape == (min(shape), 20, 24, 1)
    assert not cli("degrade", name, "--axes", axes, "--missing", "0.2", "-o", f"d{name}").stderr
    (line,) = cli(
        "inpaint", f"d{name}", "--axes", axes, "--model", "tvl2", "--mu", 50, "-o", f"r{name}", "--json"
    ).lines
    assert line["reference"] == name
    assert (np.load if axes == "YXZ" else tifffile.imread)(f"r{name}").shape == shape


def test_a_wrong_count_of_axes_is_refused():
    with pytest.raises(InputError, match="names 4 axes, and the image has 3, of lengths 5 x 6 x 3"):
        Picture.from_array(noise(5, 6, 3)).with_axes("TZYX")


def test_a_double_suffix_stays_whole(cli):
    tifffile.imwrite("a.ome.tif", noise(6, 7), ome=False)
    cli("degrade", "a.ome.tif")
    with tifffile.TiffFile("a.degraded.ome.tif") as file:
        assert file.is_ome
