"""Where a decoder, a header or a default would give wrong values without a word."""

import io
import struct
from importlib.metadata import requires
from pathlib import Path

import imagecodecs
import makers
import mrcfile
import numpy as np
import pytest
import tifffile
from makers import loaded
from packaging.requirements import Requirement
from PIL import Image
from pydicom import uid

from tvcli.core.stack import Voxel
from tvcli.errors import InputError
from tvcli.files.images import write_picture
from tvcli.files.images.codecs.photo.boxes import box
from tvcli.files.images.codecs.photo.jxl_header import with_profile
from tvcli.files.images.profiles import CodePoints, is_linear, profile_of

COLOURS = np.uint8([[[200, 60, 40], [30, 30, 30]], [[60, 90, 200], [220, 220, 220]]]).repeat(16, 0).repeat(16, 1)


@pytest.mark.parametrize("channels", [3, 1])
def test_a_jpeg_2000_profile_is_carried_and_not_applied(workdir, channels):
    stored, profile = COLOURS[..., :channels], profile_of(CodePoints(9, 1), channels == 1, gamma=1.5)
    header = box(b"ihdr", struct.pack(">IIH4B", 32, 32, channels, 7, 7, 0, 0)) + box(b"colr", b"\2\0\0" + profile)
    stream = imagecodecs.jpeg2k_encode(stored.squeeze(), codecformat="j2k", reversible=True)
    start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    Path("a.jp2").write_bytes(start + box(b"jp2h", header) + box(b"jp2c", stream))
    picture = loaded("a.jp2")
    assert np.array_equal(picture.pixels[0], stored)
    assert picture.metadata.profile == profile


@pytest.mark.parametrize("channels", [1, 4])
def test_a_lossy_jpeg_xl_with_a_profile_keeps_its_shadows(workdir, channels):
    ramp = np.tile(np.arange(64, dtype=np.uint8).repeat(4)[None, :, None], (32, 1, channels))
    ramp[..., 3:] = 200
    stream = bytes(imagecodecs.jpegxl_encode(ramp[None], distance=0.1, lossless=False, usecontainer=False))
    Path("a.jxl").write_bytes(with_profile(stream, profile_of(CodePoints(1, 1), channels == 1, gamma=2.2)))
    picture = loaded("a.jxl")
    assert not is_linear(picture.metadata.profile)
    assert np.abs(picture.to_array().reshape(ramp.shape) - np.int16(ramp)).max() <= 2


@pytest.mark.parametrize("label", ["RGB", "YBR_FULL"])
@pytest.mark.parametrize("stream", ["JFIF", "RGB", "JPEG 2000"])
def test_a_dicom_stream_that_names_its_colours_is_believed(workdir, label, stream):
    def encode(frame):
        if stream == "JPEG 2000":
            return imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True, mct=True)
        Image.fromarray(frame).save(file := io.BytesIO(), "JPEG", quality=95, subsampling=0, keep_rgb=stream == "RGB")
        return file.getvalue()

    syntax = uid.JPEG2000Lossless if stream == "JPEG 2000" else uid.JPEGBaseline8Bit
    makers.dicom("a.dcm", COLOURS[None], label, syntax=syntax, encode=encode)
    assert np.abs(loaded("a.dcm").pixels[0] - np.int16(COLOURS)).mean() < 2


def test_a_dicom_stream_of_another_sign_is_mended_and_one_of_another_shape_refused(workdir):
    values = np.arange(0, 4096, 4, dtype=np.uint16).reshape(1, 16, 64)

    def signed(frame):
        return imagecodecs.jpeg2k_encode(np.int16(frame << 4) >> 4, codecformat="j2k", reversible=True)

    makers.dicom("a.dcm", values, bits=12, syntax=uid.JPEG2000Lossless, encode=signed)
    assert np.array_equal(loaded("a.dcm").pixels[..., 0], values)
    makers.dicom("b.dcm", values, bits=12, syntax=uid.JPEG2000Lossless, encode=signed, Rows=32, Columns=32)
    with pytest.raises(InputError, match="header gives the shape"):
        loaded("b.dcm")


@pytest.mark.parametrize(("declared", "factor"), [(8, 1), (16, 1), (8, 257), (16, 257)])
def test_a_dicom_palette_has_the_depth_of_its_entries(workdir, declared, factor):
    parts = {"Descriptor": [256, 0, declared], "Data": (factor * np.arange(256, dtype="<u2")).tobytes()}
    table = {f"{hue}PaletteColorLookupTable{part}": parts[part] for hue in ("Red", "Green", "Blue") for part in parts}
    makers.dicom("a.dcm", COLOURS[None, ..., 1], "PALETTE COLOR", **table)
    picture = loaded("a.dcm")
    assert np.allclose(picture.pixels[0, ..., 0] / picture.white, COLOURS[..., 1] / 255)


def test_imagejs_step_is_one_unit_if_it_is_left_out_and_stays_unknown_if_it_was(workdir):
    description = "ImageJ=1.54f\nimages=6\nslices=6\nunit=micron\n"
    options = {"photometric": "minisblack", "metadata": None, "resolution": (4, 4), "resolutionunit": 1}
    tifffile.imwrite("a.tif", makers.noise(6, 8, 8), description=description, **options)
    assert loaded("a.tif").metadata.imaging.voxel == Voxel(0.25, 0.25, 1.0)
    tifffile.imwrite("b.tif", makers.noise(6, 8, 8), imagej=True, metadata={"axes": "ZYX"})
    write_picture(loaded("b.tif").with_voxel((0.1,)), Path("c.tif"))
    assert loaded("c.tif").metadata.imaging.voxel == Voxel(0.1, 0.1, None)


def test_an_mrc_keeps_the_fields_that_explain_its_extended_header_and_its_bytes(workdir):
    with mrcfile.new("a.st", -makers.noise(3, 8, 8, dtype="int8", top=100)) as file:
        file.set_extended_header(np.int16([-6000, 0, 6000]).view("V1"))
        file.header.exttyp = b"SERI"
    with open("a.st", "r+b") as file:
        file.seek(128)
        file.write(struct.pack("<2h20x2i", 2, 1, 1146047817, 5))
    write_picture(loaded("a.st"), Path("b.st"))
    before, after = (Path(name).read_bytes() for name in ("a.st", "b.st"))
    assert (after[112:196], after[1024:]) == (before[112:196], before[1024:])


def test_a_makers_raw_file_reads_the_same_through_a_pipe(tvrestore):
    def block(kind, content):
        return kind + struct.pack(">I", len(content)) + content

    names = [(271, "s", 0, "KONICA MINOLTA", True), (272, "s", 0, "DiMAGE A200", True)]
    tifffile.imwrite(tags := io.BytesIO(), np.zeros((1, 1), "u1"), byteorder=">", metadata=None, extratags=names)
    sensor = block(b"\0PRD", b"27470002" + struct.pack(">4H4B2H", 64, 96, 64, 96, 16, 12, 0x52, 0, 0, 1))
    head = block(b"\0MRM", sensor + block(b"\0TTW", tags.getvalue() + bytes(-tags.tell() % 4)))
    Path("a.mrw").write_bytes(head + makers.noise(64, 96, top=2000).astype(">u2").tobytes())
    with open("a.mrw", "rb") as file:
        tvrestore("degrade", "-", "-o", "piped.tif", stdin=file)
    assert np.array_equal(loaded("piped.tif").pixels, loaded("a.mrw").pixels)


@pytest.mark.parametrize(("machine", "untested"), [("x86_64", "0.63.0"), ("arm64", "0.99.0")])
def test_numba_is_held_to_what_was_tested_and_has_wheels(machine, untested):
    mac = {"sys_platform": "darwin", "platform_machine": machine, "extra": ""}
    asked = [each for each in map(Requirement, requires("tvrestore")) if each.name == "numba"]
    allowed = [each.specifier for each in asked if not each.marker or each.marker.evaluate(mac)]
    assert all("0.62.1" in each for each in allowed)
    assert not all(untested in each for each in allowed)
