"""Every restored file says how it was made, and `--depth counts` keeps the input's units."""

import json
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin

import tvcli

PIXELS = np.uint8(np.random.default_rng(0).normal(100, 9, (16, 16)))
QUICK = ["--model", "tvl2", "--mu", "20"]


def in_xmp(path):
    return ElementTree.fromstring(Image.open(path).info["xmp"]).find(".//{urn:tvrestore:1}History").text


def in_tiff(path):
    with tifffile.TiffFile(path) as file:
        if file.is_ome:
            return ElementTree.fromstring(file.ome_metadata).find("{*}Image/{*}Description").text
        return file.imagej_metadata["Info"] if file.is_imagej else file.pages[0].description


def in_mrc(path):
    with mrcfile.open(path) as file:
        return " ".join(file.get_labels())


READERS = {
    "png": lambda path: Image.open(path).text["Comment"],
    "jpg": in_xmp,
    "webp": in_xmp,
    "tif": in_tiff,
    "ome.tif": in_tiff,
    "fits": lambda path: " ".join(fits.getheader(path)["HISTORY"]),
    "mrc": in_mrc,
    "pgm": lambda path: Path(path).read_bytes().splitlines()[1].decode(),
}


@pytest.mark.parametrize("suffix", READERS)
def test_the_release_and_the_settings_are_in_the_formats_own_place(cli, suffix):
    tvcli.write_image("in.png", PIXELS)
    cli("deblur", "in.png", "--blur", "G(3,1)", *QUICK, "-o", f"out.{suffix}")
    text = READERS[suffix](f"out.{suffix}")
    assert all(part in text for part in (f"tvrestore {tvcli.__version__}", "G(3,1)", "mu 20", "no neural network"))


def test_it_names_a_network_and_no_file(cli, workdir):
    stack = np.uint16(np.random.default_rng(0).poisson(200, (4, 32, 32)))
    tifffile.imwrite("alice.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite("alice-psf.tif", np.ones((3, 3, 3), np.float32), photometric="minisblack")
    tifffile.imwrite("alice-dark.tif", np.full((32, 32), 9, np.uint16))
    cli("deblur", "alice.tif", "--blur", workdir / "alice-psf.tif", "--dark", "alice-dark.tif", "-o", "out.tif")
    (line,) = in_tiff("out.tif").splitlines()
    assert line.endswith("; a neural network was used")
    assert b"alice" not in Path("out.tif").read_bytes()


@pytest.mark.parametrize("suffix", ["jpg", "tif", "png", "ome.tif"])
def test_a_second_run_adds_a_line(cli, suffix):
    tvcli.write_image("in.png", PIXELS)
    cli("denoise", "in.png", *QUICK, "-o", f"once.{suffix}")
    cli("deblur", f"once.{suffix}", "--blur", "A(3)", *QUICK, "-o", f"twice.{suffix}")
    assert [line.split()[2] for line in READERS[suffix](f"twice.{suffix}").splitlines()] == ["denoise:", "deblur:"]


def with_comment(name, **options):
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Comment", "mouse 17, left eye", **options)
    Image.fromarray(PIXELS).save(name, pnginfo=texts)


def tiff_with(**options):
    return lambda name: tifffile.imwrite(name, PIXELS, **options)


FIELDS = {
    "slide.tif": (tiff_with(metadata=None, description="Aperio Image Library|MPP = 0.499"), in_tiff),
    "noted.tif": (tiff_with(description="mouse 17"), in_tiff),
    "steps.tif": (tiff_with(metadata={"history": ["registered"]}), lambda name: json.loads(in_tiff(name))["history"]),
    "imagej.tif": (tiff_with(imagej=True, metadata={"Info": '{"objective": "63x"}'}), in_tiff),
    "cells.ome.tif": (tiff_with(metadata={"Description": "mouse 17"}), in_tiff),
    "eye.png": (with_comment, READERS["png"]),
    "packed.png": (lambda name: with_comment(name, zip=True), READERS["png"]),
}


@pytest.mark.parametrize("name", FIELDS)
def test_another_programs_field_reads_the_same_and_the_line_goes_into_xmp(cli, name):
    save, read = FIELDS[name]
    save(name)
    cli("denoise", name, *QUICK, "-o", f"out-{name}")
    assert read(f"out-{name}") == read(name)
    assert "mu 20" in in_xmp(f"out-{name}")


def test_depth_counts_gives_floats_in_the_inputs_units(cli):
    tvcli.write_image("in.tif", np.uint16(PIXELS) * 9)
    for depth in ("counts", "float"):
        cli("denoise", "in.tif", *QUICK, "--depth", depth, "-o", f"{depth}.tif")
    counts, shares = tifffile.imread("counts.tif"), tifffile.imread("float.tif")
    assert counts.dtype == np.float32
    np.testing.assert_allclose(counts, 65535 * shares, rtol=1e-5)
