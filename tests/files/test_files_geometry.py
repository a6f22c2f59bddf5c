"""Where and when samples lie passes between the formats that can hold it, as their own libraries read it."""

import json
from pathlib import Path
from xml.etree import ElementTree

import h5py
import makers
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from makers import loaded
from scipy import ndimage

import tvcli
from tvcli.core.stack import Channel, Voxel

FILM = makers.noise(3, 1, 4, 16, 20)
# Along x, y and z, in µm, and the seconds between frames.
VOXEL, CORNER, INTERVAL = (0.25, 0.5, 2.0), (100.0, -40.0, 6.0), 2.5


def save_store(name):
    makers.ngff_image(zarr.open_group(name), FILM, [INTERVAL, 1, *VOXEL[::-1]], [0, 0, *CORNER[::-1]])


def save_ome(name):
    sizes = {f"PhysicalSize{axis}": side for axis, side in zip("XYZ", VOXEL, strict=True)}
    planes = {"DeltaT": np.repeat([0, 2500, 5000], 4).tolist(), "DeltaTUnit": ["ms"] * 12}
    for axis, start in zip("XYZ", CORNER, strict=True):
        planes |= {f"Position{axis}": [start / 1000] * 12, f"Position{axis}Unit": ["mm"] * 12}
    tifffile.imwrite(name, FILM[:, 0], photometric="minisblack", metadata={"axes": "TZYX", "Plane": planes} | sizes)


def save_imagej(name):
    entries = {"axes": "TZYX", "unit": "um", "spacing": 2, "finterval": 2500, "tunit": "ms"}
    entries |= {"xorigin": -400, "yorigin": 80, "zorigin": -3}
    tifffile.imwrite(name, FILM[:, 0], imagej=True, resolution=(4, 2), metadata=entries)


def describe(item, **attributes):
    item.attrs.update({key: np.frombuffer(str(value).encode("cp1252"), "S1") for key, value in attributes.items()})


def save_imaris(name):
    with h5py.File(name, "w") as file:
        for number, colour in (("", "0.000 0.500 1.000"), ("1", "1 0 0")):
            for time, values in enumerate(FILM[:, 0]):
                file[f"DataSet{number}/ResolutionLevel 0/TimePoint {time}/Channel 0/Data"] = values
            info = file.create_group(f"DataSetInfo{number}")
            describe(info.create_group("Channel 0"), Name="dye", Color=colour)
            describe(info.create_group("Image"), X=20, Y=16, Z=4, Unit="µm")
            for axis, (start, side, length) in enumerate(zip(CORNER, VOXEL, (20, 16, 4), strict=True)):
                faces = {f"ExtMin{axis}": start - side / 2, f"ExtMax{axis}": start + side * (length - 0.5)}
                describe(info["Image"], **faces)
            moments = {f"TimePoint{n + 1}": f"2020-01-01 12:00:{INTERVAL * n:06.3f}" for n in range(3)}
            describe(info.create_group("TimeInfo"), **moments)


def in_store(name):
    (pyramid,) = zarr.open_group(name).attrs["ome"]["multiscales"]
    scale, shift = (step[step["type"]] for step in pyramid["datasets"][0]["coordinateTransformations"])
    assert [axis.get("unit") for axis in pyramid["axes"] if axis["name"] != "c"] == ["second", *["micrometer"] * 3]
    return *scale[:-4:-1], *shift[:-4:-1], scale[0]


def in_ome(name):
    pixels = ElementTree.fromstring(tifffile.tiffcomment(name)).find("{*}Image/{*}Pixels")
    plane = pixels.find("{*}Plane")
    unit = {"µm": 1, "mm": 1000}[plane.get("PositionXUnit")]
    interval = pixels.get("TimeIncrement") or float(pixels.find("{*}Plane[@TheT='1']").get("DeltaT")) / 1000
    sides = [float(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
    return *sides, *(unit * float(plane.get(f"Position{axis}")) for axis in "XYZ"), float(interval)


def in_tiff(name):
    with tifffile.TiffFile(name) as file:
        if file.is_ome:
            return in_ome(name)
        entries = file.imagej_metadata
        sides = [*(1 / count for count in file.pages.first.resolution), entries["spacing"]]
    corner = [-entries[f"{axis}origin"] * side for axis, side in zip("xyz", sides, strict=True)]
    return *sides, *corner, entries["finterval"] * {"sec": 1, "ms": 1e-3}[entries["tunit"]]


def in_nifti(name):
    image = nibabel.load(name)
    assert image.header.get_xyzt_units() == ("mm", "sec")
    return *(1000 * image.affine.diagonal()[:3]), *(1000 * image.affine[:3, 3]), image.header.get_zooms()[3]


SOURCES = {"a.zarr": save_store, "a.ome.tif": save_ome, "a.tif": save_imagej, "a.ims": save_imaris}
OUTPUTS = {"b.zarr": in_store, "b.ome.tif": in_ome, "b.tif": in_tiff, "b.nii": in_nifti}


@pytest.mark.parametrize("source", SOURCES)
def test_the_voxel_the_place_and_the_time_step_reach_every_output_and_follow_a_crop(cli, source):
    SOURCES[source](source)
    for output, read in OUTPUTS.items():
        cli("degrade", source, "--crop", "8,2,12,12", "-o", output)
        assert read(output) == pytest.approx((*VOXEL, 102, -39, 6, INTERVAL), rel=1e-5), output
    assert "the position, the time between frames" in cli("degrade", source, "-o", "b.fits").stderr


def test_an_mrc_origin_passes_both_ways(cli):
    save_store("a.zarr")
    cli("degrade", "a.zarr", "-o", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.header.origin.item() == pytest.approx([1e4 * start for start in CORNER])
    assert loaded("b.mrc").metadata.corner == pytest.approx(CORNER)


def test_imaris_has_colours_and_several_images(cli):
    save_imaris("a.ims")
    assert "only image 0 of 2" in cli("degrade", "a.ims", "-o", "b.zarr").stderr
    assert zarr.open_group("b.zarr").attrs["ome"]["omero"]["channels"][0]["color"] == "0080FF"
    cli("degrade", "a.ims", "--series", 1, "-o", "b.ome.tif")
    assert f'Color="{0xFF0000FF - 2**32}"' in tifffile.tiffcomment("b.ome.tif")


@pytest.mark.parametrize("version", ["0.1", "0.2", "plain array"])
@pytest.mark.parametrize("separator", "./")
def test_the_chunks_of_an_older_store_are_found_wherever_they_lie(workdir, version, separator):
    group = zarr.open_group("old.zarr", zarr_format=2)
    group.create_array(
        "0", data=FILM, chunks=(1, 1, 1, 16, 20), chunk_key_encoding={"name": "v2", "separator": separator}
    )
    group.attrs["multiscales"] = [{"version": version, "datasets": [{"path": "0"}]}]
    described = json.loads((header := Path("old.zarr/0/.zarray")).read_text())
    del described["dimension_separator"]
    header.write_text(json.dumps(described))
    picture = loaded("old.zarr/0" if version == "plain array" else "old.zarr")
    assert np.array_equal(picture.pixels.ravel(), FILM.ravel())


def test_the_xml_of_bioformats2raw_gives_each_image_its_optics(cli):
    image = (
        '<Image ID="Image:{0}"><ObjectiveSettings ID="Objective:{0}" RefractiveIndex="1.5"/><Pixels PhysicalSizeX="9">'
        '<Channel Name="é" EmissionWavelength="5{0}0"/><MetadataOnly/></Pixels></Image>'
    )
    objectives = "".join(f'<Objective ID="Objective:{number}" LensNA="1.{number}"/>' for number in (1, 2))
    xml = f'<OME xmlns="urn:ome"><Instrument>{objectives}</Instrument>{image.format(1)}{image.format(2)}</OME>'
    root = zarr.open_group("a.zarr", zarr_format=2)
    root.create_group("OME").attrs["series"] = ["0", "1"]
    Path("a.zarr/OME/METADATA.ome.xml").write_text(xml, encoding="utf-8")
    for name in "01":
        makers.ngff_image(root.create_group(name), FILM, [1, 1, *VOXEL[::-1]])
    for picture in (loaded("a.zarr", 1), loaded("a.zarr/1")):
        imaging = picture.metadata.imaging
        assert (imaging.aperture, imaging.channels, imaging.voxel) == (1.2, (Channel("é", 520),), Voxel(*VOXEL))
    assert "METADATA.ome.xml" in cli("degrade", "a.zarr", "-o", "b.ome.tif").stderr
    assert loaded("b.ome.tif").metadata.imaging.aperture == 1.1


@pytest.mark.parametrize("option", ["--blur", "--dark", "--flat", "--mask", "--reference"])
def test_a_fits_file_in_the_other_row_order_counts_as_one_in_the_pictures(cli, option):
    random = np.random.default_rng(0)
    aid = {"--blur": ndimage.gaussian_filter(np.diag([0, 0, 1, 3, 1, 1, 0.0]), 0.6), "--mask": np.tri(24, k=-20)}.get(
        option, random.uniform(0.2, 0.4, (24, 24))
    )
    fits.writeto("sky.fits", random.uniform(0.5, 1, (24, 24)), fits.Header({"ROWORDER": "TOP-DOWN"}))
    results = []
    for order, rows in (("TOP-DOWN", aid), ("BOTTOM-UP", aid[::-1])):
        fits.writeto(f"{order}.fits", rows, fits.Header({"ROWORDER": order}))
        options = ("--model", "tvl2", "--mu", 50, "--max-iter", 3, "--json", "--overwrite")
        command = {"--blur": "deblur", "--mask": "inpaint"}.get(option, "denoise")
        (line,) = cli(command, "sky.fits", option, f"{order}.fits", *options).lines
        results.append([*fits.getdata(line["output"]).ravel(), *(line["metrics"] or {}).values()])
    np.testing.assert_allclose(*results, rtol=1e-9)


def test_a_mask_and_a_fill_value_pass_through_python_to_a_file(workdir):
    values = np.where(np.eye(20, dtype=bool), -9999, makers.noise(20, 20, dtype="int16"))
    tifffile.imwrite("a.tif", values, extratags=[(42113, 2, 0, "-9999")])
    restored = tvcli.denoise(image := tvcli.read_image("a.tif"), model="tvl2", mu=1e4).image
    assert np.array_equal(restored < 0, values < 0)
    assert (restored.diagonal() == -9999).all()
    tvcli.write_image("b.tif", image)
    tvcli.write_image("c.tif", np.ma.masked_equal(values, -9999))
    assert all(np.array_equal(loaded(name).void()[0], values < 0) for name in ("b.tif", "c.tif"))


def test_naming_the_axes_anew_drops_a_place_that_no_longer_holds(workdir):
    save_store("a.zarr")
    picture = loaded("a.zarr")
    assert picture.with_axes("CZYX").metadata.corner == CORNER
    assert picture.with_axes("TZXY").metadata.corner is None


def test_a_fits_output_says_that_a_pictures_rows_run_down(cli):
    tvcli.write_image("a.png", FILM[0, 0, 0])
    cli("degrade", "a.png", "-o", "b.fits")
    assert fits.getheader("b.fits")["ROWORDER"] == "TOP-DOWN"
