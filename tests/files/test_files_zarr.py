"""OME-Zarr and Imaris, against ngff-zarr and h5py."""

import json
import shutil
import sys
from pathlib import Path

import h5py
import makers
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from makers import loaded

from tvcli.core.stack import Channel, Voxel
from tvcli.errors import InputError

VALUES = makers.noise(1, 2, 6, 40, 48)
GENTLY = ("--model", "tvl2", "--mu", "1e9", "--max-iter", "2")


def store(name, version="0.5", **options):
    scale, shift = {"t": 2.0, "z": 300.0, "y": 100.0, "x": 110.0}, {"t": 0.0, "z": 1.0, "y": 2000.0, "x": -50.0}
    units = dict.fromkeys("zyx", "nanometer") | {"t": "second"}
    image = ngff_zarr.to_ngff_image(VALUES, list("tczyx"), scale, shift, "cells", units)
    factors, method = (
        [{"z": 1, "y": 2, "x": 2}, {"z": 2, "y": 4, "x": 4}],
        getattr(ngff_zarr.Methods, "DASK_BIN_SHRINK", ngff_zarr.Methods.ITKWASM_BIN_SHRINK),
    )
    pyramid = ngff_zarr.to_multiscales(image, factors, method=method, chunks=24)
    window = ngff_zarr.OmeroWindow(0, 255, 3, 200)
    channels = [
        ngff_zarr.OmeroChannel(colour, window, label) for colour, label in (("0000FF", "DAPI"), ("00FF00", "GFP"))
    ]
    pyramid.metadata.omero = ngff_zarr.Omero(channels)
    ngff_zarr.to_ngff_zarr(str(name), pyramid, version=version, **options)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    for version in ("0.4", "0.5"):
        store(folder / f"{version}.zarr", version)
    return lambda name, version="0.5": shutil.copytree(folder / f"{version}.zarr", name)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_result_is_valid_and_has_its_inputs_axes_place_channels_and_pyramid(cli, stores, version):
    stores("a.ome.zarr", version)
    imaging = loaded("a.ome.zarr").metadata.imaging
    assert (imaging.voxel, imaging.channels) == (
        Voxel(0.11, 0.1, 0.3),
        (Channel("DAPI", colour="0000FF"), Channel("GFP", colour="00FF00")),
    )
    (line,) = cli("denoise", ".", *GENTLY, "--crop", "4,8,40,32", "--max-pixels", 9, "--json").lines
    written = ngff_zarr.from_ngff_zarr(line["output"], validate=True)
    full, half, quarter = written.images
    assert (line["output"], zarr.open(line["output"]).metadata.zarr_format) == (
        "a.restored.ome.zarr",
        2 + (version == "0.5"),
    )
    assert np.array_equal(full.data, VALUES[..., 8:, 4:44])
    assert np.array_equal(half.data, VALUES[..., 8:, 4:44].reshape(1, 2, 6, 16, 2, 20, 2).mean(axis=(4, 6)).round())
    assert (quarter.data.shape, quarter.scale["z"], quarter.scale["x"], full.scale["t"]) == (
        (1, 2, 3, 8, 10),
        600,
        440,
        2,
    )
    assert (full.translation["x"], full.translation["y"], half.translation["x"]) == (390, 2800, 445)
    assert [(each.label, each.color) for each in written.metadata.omero.channels] == [
        ("DAPI", "0000FF"),
        ("GFP", "00FF00"),
    ]
    assert "tvl2" in zarr.open(line["output"]).attrs["tvrestore"]["history"][0]
    assert not list(Path().glob(".*"))


def test_a_tiff_becomes_a_store_and_a_tiff_again(cli):
    values = makers.noise(3, 2, 20, 600)
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 0.4, "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite("a.ome.tif", values, metadata=metadata)
    cli("degrade", "a.ome.tif", "-o", "a.zarr/")
    images = ngff_zarr.from_ngff_zarr("a.zarr", validate=True).images
    assert [image.data.shape for image in images] == [(2, 3, 20, 600), (2, 3, 10, 300), (2, 3, 5, 150)]
    cli("degrade", "a.zarr", "-o", "b.ome.tif")
    assert np.array_equal(tifffile.imread("b.ome.tif"), values)
    assert loaded("b.ome.tif").metadata.imaging == loaded("a.ome.tif").metadata.imaging


def test_a_degraded_store_has_a_record_and_a_reference(cli, stores):
    stores("a.zarr")
    cli("degrade", "a.zarr", "--blur", "G(3,1)", "--noise", "1e-4")
    (line,) = cli("deblur", "a.degraded.zarr", "--model", "tvl2", "--mu", 1e6, "--json").lines
    assert (line["sources"]["blur"], line["reference"]) == ("record", "a.zarr")
    assert cli("compare", "a.zarr", line["output"], "--json").lines[0]["metrics"] == line["metrics"]


@pytest.mark.parametrize("kind", ["plate", "collection"])
def test_series_picks_an_image(stores, workdir, kind):
    root, names = zarr.open_group("p.zarr", zarr_format=2), ["A/1/0", "B/2/0"] if kind == "plate" else ["0", "1"]
    if kind == "plate":
        root.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
        for well in ("A/1", "B/2"):
            root.create_group(well).attrs["well"] = {"images": [{"path": "0"}]}
    for name in names:
        stores(f"p.zarr/{name}", "0.4")
    first = zarr.open(f"p.zarr/{names[0]}").attrs["multiscales"][0]["datasets"][0]["path"]
    zarr.open(f"p.zarr/{names[0]}/{first}")[...] = 7
    assert f"1 {names[1]}" in loaded("p.zarr").notices[0]
    assert (loaded("p.zarr", 0).pixels.max(), loaded("p.zarr", 1).pixels.max()) == (7, VALUES.max())


@pytest.mark.parametrize("damage", ["header", "no header", "array", "chunk cut short", "chunk missing"])
def test_a_damaged_store_gets_one_message_or_its_fill_value(cli, stores, damage):
    stores("a.zarr")
    array = Path(
        "a.zarr",
        json.loads(Path("a.zarr/zarr.json").read_text())["attributes"]["ome"]["multiscales"][0]["datasets"][0]["path"],
    )
    chunk = array / "c/0/0/0/0/0"
    if damage == "chunk missing":
        chunk.unlink()
        assert not loaded("a.zarr").pixels[0, :24, :24].any()
        return
    if damage == "no header":
        Path("a.zarr/zarr.json").unlink()
    elif damage == "array":
        shutil.rmtree(array)
        ours = json.loads(Path("a.zarr/zarr.json").read_text())
        Path("a.zarr/zarr.json").write_text(json.dumps(ours | {"consolidated_metadata": None}))
    else:
        path = chunk if damage == "chunk cut short" else Path("a.zarr/zarr.json")
        path.write_bytes(path.read_bytes()[:60])
    (message,) = cli("denoise", "a.zarr", *GENTLY, status=1).stderr.splitlines()
    assert "a.zarr is a damaged or truncated OME-Zarr" in message
    assert [path.name for path in Path().iterdir()] == ["a.zarr"]


def test_only_a_store_is_overwritten(cli, stores):
    stores("a.zarr")
    stores("old.zarr", "0.4")
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.txt").write_text("years")
    assert "--overwrite" in cli("degrade", "a.zarr", "-o", "old.zarr", status=1).stderr
    assert "never replaced" in cli("degrade", "a.zarr", "-o", "mine.zarr", "--overwrite", status=1).stderr
    cli("degrade", "a.zarr", "-o", "old.zarr", "--overwrite")
    assert (Path("old.zarr/.zgroup").exists(), Path("mine.zarr/thesis.txt").read_text()) == (False, "years")
    stores("old.zarr/inner")
    assert "lies in it" in cli("degrade", "old.zarr/inner", "-o", "old.zarr", "--overwrite", status=2).stderr


def test_an_address_and_a_missing_extra_are_named(cli, stores, monkeypatch):
    assert "only local paths" in cli("denoise", "s3://bucket/a.zarr", status=1).stderr
    stores("a.zarr")
    for name in [name for name in sys.modules if "ome_zarr" in name and name.startswith("tvcli")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert "extra 'zarr'" in cli("denoise", "a.zarr", status=1).stderr


def imaris(name):
    def describe(item, **attributes):
        item.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in attributes.items()})

    with h5py.File(name, "w") as file:
        describe(file, ImarisVersion="5.5.0")
        extents = {"ExtMin0": 10, "ExtMax0": 14.8, "ExtMin1": 0, "ExtMax1": 4, "ExtMin2": -1, "ExtMax2": 2}
        describe(file.create_group("DataSetInfo/Image"), X=48, Y=40, Z=6, Unit="µm", **extents)
        for number, values in enumerate(VALUES[0]):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {number}")
            group.create_dataset("Data", data=np.pad(values, [(0, 2), (0, 24), (0, 16)]), compression="gzip")
            describe(group, ImageSizeX=48, ImageSizeY=40, ImageSizeZ=6)
            describe(
                file.create_group(f"DataSetInfo/Channel {number}"), Name=f"dye {number}", LSMEmissionWavelength=520
            )


def test_imaris_is_read_without_its_padding_and_becomes_a_store(cli):
    imaris("a.ims")
    cli("denoise", "a.ims", *GENTLY)
    picture = loaded("a.restored.ome.zarr")
    assert np.array_equal(picture.pixels.reshape(6, 2, 40, 48), VALUES[0].swapaxes(0, 1))
    assert (picture.stack.imaging.voxel, picture.stack.imaging.channels[1]) == (
        Voxel(0.1, 0.1, 0.5),
        Channel("dye 1", 520),
    )
    Path("b.ims").write_bytes(Path("a.ims").read_bytes()[:20000])
    with pytest.raises(InputError, match="damaged or truncated Imaris"):
        loaded("b.ims")
