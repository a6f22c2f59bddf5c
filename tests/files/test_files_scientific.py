"""TIFF and FITS: sample types, stacks and their metadata."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from tvcli.errors import InputError
from tvcli.files.images import probe, read_image, read_picture, write_image, write_picture

LIMIT = 10**6


def ramp(*shape, dtype="uint16"):
    return (np.arange(np.prod(shape)).reshape(shape) * 7 % 120).astype(dtype)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out.tif"


def loaded(path):
    picture = read_picture(path, LIMIT)
    assert probe(path).shape == picture.pixels.shape
    return picture


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "float16", "float32", "float64"])
@pytest.mark.parametrize(
    "options", [{"byteorder": ">"}, {"compression": "lzw", "tile": (16, 16), "bigtiff": True}], ids=["plain", "tiled"]
)
def test_tiff_keeps_type_and_values(source, target, dtype, options):
    tifffile.imwrite(source, ramp(20, 18, dtype=dtype), **options)
    picture = loaded(source)
    assert write_picture(replace(picture, pixels=picture.pixels.astype(float)), target) == []
    result = tifffile.imread(target)
    assert (result.dtype, result.tolist()) == (dtype, ramp(20, 18).tolist())


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((3, 5, 6), {"photometric": "minisblack"}, (3, 5, 6, 1)),
        ((2, 5, 3), {"photometric": "minisblack", "metadata": None}, (2, 5, 3, 1)),
        ((1, 5, 6), {}, (1, 5, 6, 1)),
        ((5, 6, 1), {}, (1, 5, 6, 1)),
        ((3, 5, 6), {"photometric": "rgb", "planarconfig": "separate"}, (1, 5, 6, 3)),
        ((2, 5, 6, 3), {"photometric": "rgb"}, (2, 5, 6, 3)),
        ((5, 6, 3), {"photometric": "minisblack", "planarconfig": "contig"}, (3, 5, 6, 1)),
        ((5, 6, 4), {"photometric": "rgb", "extrasamples": ["unspecified"]}, (4, 5, 6, 1)),
        ((5, 6, 2), {"metadata": {"axes": "YXC"}}, (2, 5, 6, 1)),
        ((2, 3, 5, 6), {"imagej": True, "metadata": {"axes": "TCYX"}}, (6, 5, 6, 1)),
        ((3, 5, 6), {"imagej": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"}, (3, 5, 6, 1)),
        ((2, 5, 6, 3), {"imagej": True, "metadata": {"axes": "ZYXS"}}, (2, 5, 6, 3)),
        ((3, 2, 5, 6), {"ome": True, "photometric": "minisblack", "metadata": {"axes": "CZYX"}}, (6, 5, 6, 1)),
        ((2, 5, 6, 3), {"ome": True, "photometric": "rgb", "metadata": {"axes": "TYXS"}}, (2, 5, 6, 3)),
    ],
)
def test_axes_come_from_the_tags_and_are_written_back(source, target, shape, options, expected):
    tifffile.imwrite(source, ramp(*shape, dtype="uint8"), **options)
    assert loaded(source).pixels.shape == expected
    write_picture(loaded(source), target)
    assert np.array_equal(tifffile.imread(target), ramp(*shape))
    assert np.array_equal(loaded(target).pixels, loaded(source).pixels)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(target) as after:
        assert before.series[0].axes == after.series[0].axes


@pytest.mark.parametrize("depth", [None, "float"])
def test_imagej_keeps_calibration_and_its_table_stays_a_tint(source, target, depth):
    table = np.zeros((3, 256), np.uint16)
    table[1] = np.arange(256) * 257
    kept = {"spacing": 0.5, "unit": "um", "Labels": ["a", "b"], "Info": "λ = 488"}
    options = {"imagej": True, "colormap": table, "resolution": (8, 4), "metadata": {"axes": "ZYX", **kept}}
    tifffile.imwrite(source, ramp(2, 5, 6, dtype="uint8"), **options)
    assert np.array_equal(loaded(source).pixels[..., 0], ramp(2, 5, 6))
    write_picture(loaded(source), target, depth)
    with tifffile.TiffFile(target) as file:
        assert kept.items() <= file.imagej_metadata.items()
        assert file.pages.first.resolution == (8, 4)
        assert depth or np.array_equal(file.pages.first.colormap, table)


def test_ome_keeps_its_metadata_through_a_crop_and_a_new_depth(source, target):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeXUnit": "µm", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(source, ramp(2, 8, 9), ome=True, metadata=metadata)
    write_picture(loaded(source).cropped(1, 2, 5, 6), target, "float")
    with tifffile.TiffFile(target) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.series[0].kind, pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == ("ome", 0.1, "µm")
        assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]
        assert np.allclose(file.asarray() * 65535, ramp(2, 8, 9)[:, 2:, 1:6])


def test_one_file_of_an_ome_set_is_read_alone(source, target):
    tifffile.imwrite(source, ramp(2, 5, 6), ome=True, metadata={"axes": "CYX"})
    parts = "".join(
        f'<TiffData FirstC="{index}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{index}</UUID></TiffData>'
        for index, name in enumerate([source.name, "other.tif"])
    )
    xml = re.sub("<TiffData.*?/>", parts, tifffile.tiffcomment(source))
    tifffile.imwrite(source, ramp(5, 6), description=xml, metadata=None)
    assert "read alone" in loaded(source).notices[0]
    write_picture(loaded(source), target)
    assert np.array_equal(tifffile.imread(target), ramp(5, 6))


def test_description_and_map_coordinates_are_kept(source, target):
    tags = [
        (33550, 12, 3, (30.0, 30.0, 0.0), True),
        (33922, 12, 6, (0, 0, 0, 5, 7, 0), True),
        (34737, 2, 0, "Réunion|".encode(), True),
    ]
    tifffile.imwrite(source, ramp(5, 6), description="5 µm".encode(), metadata=None, extratags=tags)
    write_picture(loaded(source), target)
    with tifffile.TiffFile(target) as file:
        assert [file.pages.first.tags[tag].value for tag in (270, 33550, 34737)] == ["5 µm", (30, 30, 0), "Réunion|"]
    write_picture(loaded(source).cropped(1, 2, 2, 2), target, overwrite=True)
    with tifffile.TiffFile(target) as file:
        assert file.pages.first.tags[33922].value == (-1, -2, 0, 5, 7, 0)
    assert "map coordinates" in write_picture(loaded(source), target.with_suffix(".png"))[0]


def test_raw_behind_a_preview_is_refused(source):
    with tifffile.TiffWriter(source, shaped=False) as file:
        file.write(ramp(4, 4, 3, dtype="uint8"), subifds=1, subfiletype=1)
        file.write(ramp(16, 16), photometric="cfa")
    with pytest.raises(InputError, match="camera raw"):
        read_image(source)


def test_a_stack_written_page_by_page_is_one_stack(source):
    with tifffile.TiffWriter(source) as file:
        for plane in ramp(3, 5, 6):
            file.write(plane)
    assert np.array_equal(read_image(source)[..., 0], ramp(3, 5, 6))
    with pytest.raises(InputError, match="90 pixels"):
        read_picture(source, 89)


def test_twelve_bits_stay_as_stored_and_keep_their_white(source, target):
    tifffile.imwrite(source, np.array([[0, 4095]], np.uint16), bitspersample=12)
    write_picture(loaded(source), target)
    assert (tifffile.imread(target).tolist(), loaded(target).white) == ([[0, 4095]], 4095)
    write_picture(loaded(source), target, "8", overwrite=True)
    assert tifffile.imread(target).tolist() == [[0, 255]]


def test_tiff_is_read_as_a_viewer_shows_it(source):
    stored = np.array([[0, 1, 2]], np.uint8)
    tifffile.imwrite(source, stored, photometric="miniswhite", extratags=[(274, 3, 1, 6, True)])
    assert loaded(source).to_array().tolist() == [[255], [254], [253]]
    tifffile.imwrite(source, stored > 0, photometric="miniswhite")
    assert read_image(source).tolist() == [[255, 0, 0]]
    tifffile.imwrite(source, stored, colormap=ramp(3, 256) * 257)
    assert np.array_equal(read_image(source)[0], ramp(3, 256).T[:3])
    tifffile.imwrite(source, np.array([[[65535, 0, 0, 0]]], np.uint16), photometric="separated")
    assert loaded(source).to_array().tolist() == [[[0, 65535, 65535]]]


@pytest.mark.parametrize("red", [51, 200])
def test_premultiplied_alpha_is_straight_in_memory(source, target, red):
    stored = np.array([[[red, 20, 0, 51], [0, 0, 0, 0]]], np.uint8)
    tifffile.imwrite(source, stored, photometric="rgb", extrasamples=["assocalpha"])
    assert loaded(source).pixels[0, 0, 0].tolist() == [5 * red, 100, 0]
    write_picture(loaded(source), target)
    assert np.array_equal(tifffile.imread(target), stored)


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (ramp(4, 4, 3), {"photometric": "cielab"}, "Lab"),
        (ramp(4, 4), {"photometric": "cfa"}, "camera raw"),
        (ramp(4, 4, dtype="complex64"), {}, "complex"),
    ],
)
def test_unsupported_tiffs_are_refused_by_name(source, array, options, cause):
    tifffile.imwrite(source, array, **options)
    with pytest.raises(InputError, match=cause):
        read_image(source)


def test_pages_of_different_sizes_are_refused(source):
    with tifffile.TiffWriter(source) as file:
        file.write(ramp(5, 6))
        file.write(ramp(9, 4))
    with pytest.raises(InputError, match="different sizes"):
        read_image(source)


@pytest.mark.parametrize("share", [0.3, 0.7])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}], ids=str)
def test_a_truncated_stack_is_not_cut_down(source, options, compression, share):
    tifffile.imwrite(source, ramp(9, 50, 60), compression=compression, **options)
    source.write_bytes(source.read_bytes()[: int(share * source.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        read_image(source)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "uint32", "int64", "float32", "float64"])
def test_fits_keeps_type_values_and_header(tmp_path, dtype):
    header = fits.Header([("OBJECT", "M13"), ("CRPIX1", 10.0), ("CRPIX2", 20.0), ("HISTORY", "flat-fielded")])
    fits.writeto(tmp_path / "in.fits", ramp(2, 3, 5, 6, dtype=dtype), header, checksum=True)
    assert probe(tmp_path / "in.fits").decoded_bytes == ramp(2, 3, 5, 6, dtype=dtype).nbytes
    write_picture(loaded(tmp_path / "in.fits").cropped(1, 2, 4, 3), tmp_path / "out.fits")
    with fits.open(tmp_path / "out.fits", checksum=True) as units:
        units.verify("exception")
        data, header = units[0].data, units[0].header
        assert (data.dtype.name, data.tolist()) == (dtype, ramp(2, 3, 5, 6)[..., 2:, 1:5].tolist())
        assert [header[card] for card in ("OBJECT", "CRPIX1", "CRPIX2")] == ["M13", 9, 18]
        assert "CHECKSUM" not in header


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_its_other_parts(tmp_path, kind):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    fits.HDUList([fits.PrimaryHDU(), kind(ramp(5, 6), name="SCI"), table]).writeto(tmp_path / "in.fits")
    picture = loaded(tmp_path / "in.fits")
    assert "SCI" in picture.notices[0]
    write_picture(replace(picture, pixels=picture.pixels + 0.25), tmp_path / "out.fits", "float")
    with fits.open(tmp_path / "out.fits") as units:
        units.verify("exception")
        assert np.array_equal(units["SCI"].data, ramp(5, 6) + 0.25)
        assert units[2].data["flux"].tolist() == [1.5]


def test_scaled_fits_is_in_physical_units(tmp_path):
    unit = fits.PrimaryHDU(np.array([[2, 4, -1]], np.int16))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=-1)
    unit.writeto(tmp_path / "in.fits")
    picture = loaded(tmp_path / "in.fits")
    assert "physical units" in picture.notices[0]
    write_picture(picture, tmp_path / "out.fits")
    assert np.array_equal(fits.getdata(tmp_path / "out.fits"), [[11, 12, np.nan]], equal_nan=True)


def test_fits_cards_that_break_the_standard_are_carried_over(tmp_path):
    fits.writeto(tmp_path / "in.fits", ramp(5, 6), fits.Header([(f"CARD{index}", 1) for index in range(3)]))
    content = (tmp_path / "in.fits").read_bytes()
    for index, card in enumerate([b"OBSERVER= 'Ren\xe9\tX'", b"exposure= 1.5.2 s", b"BAD KEY!= 'open"]):
        start = content.index(b"CARD%d" % index)
        content = content[:start] + card.ljust(80) + content[start + 80 :]
    (tmp_path / "in.fits").write_bytes(content)
    write_picture(loaded(tmp_path / "in.fits"), tmp_path / "out.fits")
    assert np.array_equal(read_image(tmp_path / "out.fits"), ramp(5, 6))
    assert b"1.5.2 s" in (tmp_path / "out.fits").read_bytes()


def test_truncated_fits_is_refused(tmp_path):
    write_image(tmp_path / "a.fits", ramp(60, 60))
    assert np.array_equal(fits.getdata(tmp_path / "a.fits"), ramp(60, 60))
    (tmp_path / "a.fits").write_bytes((tmp_path / "a.fits").read_bytes()[:6000])
    with pytest.raises(InputError, match="truncated"):
        read_image(tmp_path / "a.fits")


def test_fits_without_astropy_gives_the_install_command(tmp_path):
    write_image(tmp_path / "a.fits", ramp(2, 2))
    script = "import sys; sys.modules['astropy'] = None; import tvcli.files.images as i; i.read_image('a.fits')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, text=True, capture_output=True)
    assert re.search(r"extra 'fits'.* pip install .*'astropy>=[\d.]+'$", done.stderr.splitlines()[-1])
