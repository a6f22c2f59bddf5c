"""Metadata that changes what samples mean is honoured; what has become false is mended; nothing is lost unsaid."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from makers import RAMP, loaded, noise
from PIL import Image, PngImagePlugin

from tvcli.files.images import write_picture

pytestmark = pytest.mark.usefixtures("workdir")
QUICK = ("--model", "tvl2", "--mu", 30)


def directory(*entries, following=0):
    packed = b"".join(struct.pack("<HHII", *entry) for entry in entries)
    return struct.pack("<H", len(entries)) + packed + struct.pack("<I", following)


def thumbnail():
    Image.fromarray(RAMP[:8, :8]).save(file := io.BytesIO(), "jpeg")
    return file.getvalue()


def exif_with_thumbnail(orientation=1):
    first = directory((256, 3, 1, 48), (274, 3, 1, orientation), following=38)
    return b"II*\0\x08\0\0\0" + first + directory((513, 4, 1, 68), (514, 4, 1, len(thumbnail()))) + thumbnail()


def segment(marker, content):
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content


def test_no_thumbnail_survives_a_crop():
    resources = b"8BIM\4\x0c\0\0" + len(thumbnail()).to_bytes(4) + thumbnail() + bytes(len(thumbnail()) % 2)
    extra = segment(0xED, b"Photoshop 3.0\0" + resources + b"8BIM\4\4\0\0\0\0\0\4IPTC")
    xmp = b'<d GPano:FullPanoWidthPixels="9" a:b="kept"><xmp:Thumbnails><i>OLD</i></xmp:Thumbnails></d>'
    Image.fromarray(RAMP).save("a.jpg", exif=b"Exif\0\0" + exif_with_thumbnail(), xmp=xmp, extra=extra)
    warning, remark = write_picture(loaded("a.jpg").cropped(0, 0, 9, 9), Path("b.jpg"))
    assert "thumbnail" in remark
    assert "panorama" in warning
    content = Path("b.jpg").read_bytes()
    assert (content.count(b"\xff\xd8\xff"), b"IPTC" in content) == (1, True)
    with Image.open("b.jpg") as image:
        assert (image.info["xmp"], image.getexif()[256]) == (b'<d a:b="kept"></d>', 9)


@pytest.mark.parametrize("packed", [False, True])
def test_exif_in_png_text_is_applied_once(packed):
    block, texts = b"Exif\0\0" + exif_with_thumbnail(6), PngImagePlugin.PngInfo()
    texts.add_text("Raw profile type APP1", f"\nexif\n{len(block)}\n{block.hex()}\n", zip=packed)
    texts.add_text("exif:Orientation", "6")
    Image.fromarray(RAMP).save("a.png", pnginfo=texts)
    write_picture(loaded("a.png"), Path("b.png"))
    with Image.open("b.png") as image:
        assert (image.size, image.getexif()[274], image.text) == ((32, 48), 1, {})


def test_other_parts_of_a_jpeg_are_named_and_unlinked():
    xmp, extra = b'<d GCamera:MicroVideo="1"/>', segment(0xE1, b"FLIR\0") + segment(0xE5, b"mine")
    Image.fromarray(RAMP).save("a.jpg", xmp=xmp, extra=extra, progressive=True)
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + b"\0\0\0\x18ftypmp42")
    warning, remark = write_picture(loaded("a.jpg"), Path("b.jpg"))
    assert all(part in warning for part in ("FLIR", "video"))
    assert all(part in remark for part in ("APP5", "XMP's links"))
    assert loaded("b.jpg").metadata.xmp == b"<d/>"


@pytest.mark.parametrize(("note", "is_kept"), [(b"\1\0canon style", False), (b"Nikon\0\2 own offsets", True)])
def test_a_makers_note_moves_into_tiff_only_if_it_can(note, is_kept):
    exif = b"II*\0\x08\0\0\0" + directory((34665, 4, 1, 26)) + directory((37500, 7, len(note), 44)) + note
    Image.fromarray(RAMP).save("a.jpg", exif=b"Exif\0\0" + exif)
    notices = write_picture(loaded("a.jpg"), Path("b.tif"))
    assert (note in Path("b.tif").read_bytes(), not notices) == (is_kept, is_kept)


@pytest.mark.parametrize("order", "<>")
def test_other_programs_tiff_tags_are_copied_or_named(order):
    tags = [(34682, 2, 0, "[Scan]"), (50844, 12, 92, (9.0,) * 92), (65000, 5, 1, (3, 4)), (37724, 7, 6, b"layers")]
    tifffile.imwrite("a.tif", noise(9, 9), metadata=None, extratags=tags, byteorder=order)
    assert "ImageSourceData" in write_picture(loaded("a.tif").cropped(1, 2, 4, 4), Path("b.tif"))[0]
    with tifffile.TiffFile("b.tif") as file:
        found = file.pages.first.tags
        assert (34682 in found, found[65000].value, tuple(found[50844].value[1:5])) == (True, (3, 4), (9, 7, 8, 9))


@pytest.mark.parametrize("description", ['{"shape": [96, 128]}', "ImageJ=1.54f\nimages=5\nslices=5\n"])
def test_a_stale_description_is_no_damage(description):
    tifffile.imwrite("missing corrupted.tif", noise(9, 9), metadata=None, description=description)
    assert np.array_equal(loaded("missing corrupted.tif").to_array(), noise(9, 9))


def test_missing_ome_planes_are_not_invented():
    tifffile.imwrite("a.ome.tif", noise(5, 6, 7), metadata={"axes": "ZYX", "PhysicalSizeX": 0.1})
    xml = tifffile.tiffcomment("a.ome.tif")
    tifffile.imwrite("b.tif", noise(2, 6, 7), metadata=None, description=xml)
    picture = loaded("b.tif")
    assert (len(picture.pixels), picture.stack.imaging.voxel.x, "lacks planes" in picture.notices[0]) == (2, 0.1, True)


def holed(kind):
    """Write a flat picture whose left columns hold no data, and return its name."""
    values = np.full((20, 24), 500, {"float": "f4", "nan": "f4", "unsigned.fits": "u2"}.get(kind, "i2"))
    values[:, :8] = {"float": np.finfo("f4").min, "nan": np.nan}.get(kind, 7)
    if kind.endswith("fits"):
        fits.writeto("a.fits", values)
        fits.setval("a.fits", "BLANK", value=7 - 32768 * (kind == "unsigned.fits"))
        return "a.fits"
    text = {"float": "-3.40282e+38", "nan": "nan", "integer": "7"}.get(kind)
    with tifffile.TiffWriter("a.tif", shaped=False) as file:
        file.write(values, extratags=[(42113, 2, 0, text)] if text else [])
        if not text:
            file.write(values == 500, photometric="mask", subfiletype=4)
    return "a.tif"


@pytest.mark.parametrize(
    "command", [("degrade",), ("deblur", *QUICK, "--data-range", 1000)], ids=lambda words: words[0]
)
@pytest.mark.parametrize("kind", ["float", "nan", "integer", "mask page", "signed.fits", "unsigned.fits"])
def test_pixels_with_no_data_neither_change_nor_spread(cli, kind, command):
    name = holed(kind)
    cli(*command, name, "--blur", "G:1.5", "--crop", "2,0,20,20", "-o", f"b{name}")
    result = loaded(f"b{name}")
    void = np.isnan(result.pixels[..., 0]) if kind.endswith("fits") else result.void()
    assert np.array_equal(void[0], np.broadcast_to(np.arange(20) < 6, (20, 20)))
    assert np.abs(result.pixels[0, :, 6:] - 500.0).max() <= 1


@pytest.mark.parametrize("kind", ["nan", "integer", "mask page"])
def test_inpaint_fills_pixels_with_no_data(cli, kind):
    cli("inpaint", holed(kind), *QUICK, "--data-range", 1000, "-o", "b.tif")
    assert loaded("b.tif").void() is None
    assert np.abs(loaded("b.tif").pixels - 500.0).max() <= 1


def test_an_erased_hole_under_the_mask_is_filled(cli):
    hole = np.zeros((32, 48), bool)
    hole[10:14, 10:14] = True
    Image.fromarray(np.dstack([RAMP, np.full_like(hole, 255, "u1")]) * ~hole[..., None]).save("a.png")
    Image.fromarray(hole).save("mask.png")
    assert "opaque" in cli("inpaint", "a.png", "--mask", "mask.png", *QUICK, "-o", "b.png").stderr
    assert loaded("b.png").alpha.min() == 255
    assert np.abs(loaded("b.png").pixels[0][hole] - RAMP[hole].astype(float)).max() < 15


def test_a_mosaic_is_converted_but_not_restored(cli):
    fits.writeto("a.fits", noise(20, 20), fits.Header({"BAYERPAT": "RGGB"}))
    assert "mosaic" in cli("denoise", "a.fits", status=1).stderr
    cli("degrade", "a.fits", "--crop", "1,2,8,8", "-o", "b.fits")
    assert [fits.getval("b.fits", card) for card in ("XBAYROFF", "YBAYROFF")] == [1, 0]


def test_every_sky_system_follows_a_crop():
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": 0.1, "CDELT2": 0.1, "CRPIX1": 4.5}
    cards |= {"CTYPE1A": "X", "CTYPE2A": "Y", "CRPIX2A": 3, "LTM1_1": 1, "CNPIX1": 100, "DATASEC": "[1:9,1:9]"}
    fits.writeto("a.fits", noise(9, 9), fits.Header(cards))
    assert "DATASEC" in write_picture(loaded("a.fits").cropped(2, 3, 4, 4), Path("b.fits"))[0]
    before, after = fits.getheader("a.fits"), fits.getheader("b.fits")
    assert [after[card] for card in ("LTV1", "LTV2", "CNPIX1")] == [-2, -3, 102]
    for header in (before, after):
        del header["CNPIX1"]
    for key in " A":
        assert np.allclose(WCS(before, key=key).wcs_pix2world(2, 3, 0), WCS(after, key=key).wcs_pix2world(0, 0, 0))


def test_values_far_from_white_get_a_hint_where_white_matters(cli):
    np.save("a.npy", noise(20, 20, dtype="f4"))
    np.save("b.npy", noise(20, 20, dtype="f4") + 1)
    assert cli("compare", "a.npy", "b.npy").stderr.count("--data-range") == 1
    assert "--data-range" in cli("denoise", "a.npy", *QUICK).stderr
    assert not cli("compare", "a.npy", "b.npy", "--data-range", 200).stderr
    assert not cli("degrade", "a.npy", "--blur", "G:1").stderr
