"""Images of every kind but TIFF and FITS, made and judged by other libraries than those that handle them."""

import io
import struct
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import png
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps

from tvcli.core.runtime.threads import limited_to
from tvcli.errors import InputError
from tvcli.files.images import (
    Picture,
    check_writable,
    default_suffix,
    is_image_name,
    probe,
    read_image,
    read_picture,
    write_image,
    write_picture,
)

LIMIT = 10**6
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(*shape, dtype=np.uint8):
    generator = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        return generator.normal(size=shape).astype(dtype)
    return generator.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def copied(source, target, depth=None):
    return write_picture(read_picture(source, LIMIT), target, depth)


def chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 16])
def test_png_keeps_every_sample(tmp_path, capfd, samples, bits):
    values = noise(5, 7 * samples, dtype=f"uint{bits}")
    writer = png.Writer(7, 5, greyscale=samples < 3, alpha=samples % 2 == 0, bitdepth=bits, interlace=True)
    with (tmp_path / "in.png").open("wb") as file:
        writer.write(file, values.tolist())
    assert np.array_equal(read_image(tmp_path / "in.png").reshape(5, -1), values)
    assert probe(tmp_path / "in.png") == ((1, 5, 7, 3 if samples > 2 else 1), values.nbytes)
    assert copied(tmp_path / "in.png", tmp_path / "out.png") == []
    _, _, rows, info = png.Reader(bytes=(tmp_path / "out.png").read_bytes()).read()
    assert (info["bitdepth"], [list(row) for row in rows]) == (bits, values.tolist())
    assert capfd.readouterr().err == ""


def test_few_bits_widen_and_palettes_become_colours(tmp_path):
    png.from_array([[0, 1, 2, 3]], "L;2").save(tmp_path / "grey.png")
    assert read_image(tmp_path / "grey.png").tolist() == [[0, 85, 170, 255]]
    image = Image.frombytes("P", (2, 1), b"\0\1")
    image.putpalette([9, 8, 7, 1, 2, 3])
    for name in ("palette.png", "palette.gif"):
        image.save(tmp_path / name, transparency=1)
        assert read_image(tmp_path / name).tolist() == [[[9, 8, 7, 255], [1, 2, 3, 0]]]


@pytest.mark.parametrize("shape", [(1, 1), (700, 900, 3)])
@pytest.mark.parametrize("suffix", ["png", "bmp", "ppm", "tif", "webp"])
def test_pillow_reads_what_is_written(tmp_path, suffix, shape):
    values = noise(*shape)
    write_image(tmp_path / f"a.{suffix}", values)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert np.array_equal(image.convert("RGB" if len(shape) == 3 else "L"), values)
    assert np.array_equal(np.atleast_3d(read_image(tmp_path / f"a.{suffix}"))[..., 0], np.atleast_3d(values)[..., 0])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_orientation_is_applied_once(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    source = tmp_path / f"in.{suffix}"
    Image.fromarray(noise(6, 9, 3)).save(source, exif=exif)
    with Image.open(source) as image:
        seen = np.asarray(ImageOps.exif_transpose(image))
    assert np.array_equal(read_image(source), seen)
    assert probe(source).shape == (1, *seen.shape)
    copied(source, tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as image:
        assert np.array_equal(ImageOps.exif_transpose(image), seen)


@pytest.mark.parametrize("target", ["jpg", "png", "tif"])
@pytest.mark.parametrize("middle", ["jpg", "png", "tif"])
def test_tags_survive_any_pair_of_formats(tmp_path, middle, target):
    exif = Image.Exif()
    exif.update({271: "Maker", 34665: {36867: "2020:01:02 03:04:05", 33434: 0.25}, 34853: {1: "N", 2: (1.0, 2.0, 3.0)}})
    tags = {"exif": exif, "icc_profile": PROFILE, "dpi": (300, 150), "xmp": b"<x:xmpmeta/>"}
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "in.jpg", **tags)
    assert copied(tmp_path / "in.jpg", tmp_path / f"middle.{middle}") == []
    assert copied(tmp_path / f"middle.{middle}", tmp_path / f"out.{target}") == []
    with Image.open(tmp_path / f"out.{target}") as image:
        found = image.getexif()
        assert (found[271], found.get_ifd(34665), found.get_ifd(34853)) == (exif[271], exif[34665], exif[34853])
        assert (image.info["icc_profile"], image.info["xmp"]) == (PROFILE, tags["xmp"])
        assert [float(value) for value in image.info["dpi"]] == pytest.approx([300, 150], abs=0.02)


def test_what_a_format_cannot_keep_is_named(tmp_path):
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "in.png", icc_profile=PROFILE)
    assert "colour profile" in copied(tmp_path / "in.png", tmp_path / "out.bmp")[0]


def test_png_gamma_and_text_are_kept(tmp_path):
    write_image(tmp_path / "in.png", noise(2, 2))
    plain, extra = (tmp_path / "in.png").read_bytes(), chunk(b"gAMA", b"\0\1\x86\xa0") + chunk(b"tEXt", b"Title\0Moon")
    (tmp_path / "in.png").write_bytes(plain[:33] + extra + plain[33:])
    copied(tmp_path / "in.png", tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as image:
        assert image.info == {"gamma": 1.0, "Title": "Moon"}
        assert np.array_equal(image, noise(2, 2))


def test_jpeg_keeps_its_captions(tmp_path):
    iptc = b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x08\x1c\x02\x78\0\x03Sun"
    segment = b"\xff\xed" + struct.pack(">H", len(iptc) + 2) + iptc
    Image.fromarray(noise(8, 8)).save(tmp_path / "in.jpg", comment="Moon", extra=segment, icc_profile=PROFILE)
    copied(tmp_path / "in.jpg", tmp_path / "out.jpg")
    with Image.open(tmp_path / "out.jpg") as image:
        assert (image.info["comment"], image.info["photoshop"][0x404][-3:]) == (b"Moon", b"Sun")
        assert image.info["icc_profile"] == PROFILE


def test_jpeg_is_of_high_quality_and_marked_lossy(tmp_path):
    write_image(tmp_path / "a.jpg", noise(32, 32, 3))
    assert np.abs(read_image(tmp_path / "a.jpg") - noise(32, 32, 3).astype(int)).mean() < 3
    Image.fromarray(noise(8, 8, 4)).save(tmp_path / "b.webp")
    write_image(tmp_path / "c.webp", noise(8, 8, 4))
    lossy = [read_picture(tmp_path / name, LIMIT).metadata.lossy for name in ("a.jpg", "b.webp", "c.webp")]
    assert lossy == [True, True, False]
    assert np.array_equal(read_image(tmp_path / "c.webp"), noise(8, 8, 4))


def ink_profile():
    """A CMYK profile in which paper is white and any full ink is mid grey."""
    corners = bytes([255, 128, 128]) + bytes([128, 128, 128]) * 15
    table = b"mft1" + bytes(4) + bytes([4, 3, 2, 0]) + (np.eye(3) * 65536).astype(">i4").tobytes()
    table += bytes(range(256)) * 4 + corners + bytes(range(256)) * 3
    header = struct.pack(">I4xI12s12x4s", 144 + len(table), 0x02100000, b"prtrCMYKLab ", b"acsp").ljust(128, b"\0")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


def test_cmyk_becomes_rgb_through_its_profile_if_it_has_one(tmp_path):
    cyan = Image.new("CMYK", (8, 8), (255, 0, 0, 0))
    cyan.save(tmp_path / "plain.jpg")
    plain = read_picture(tmp_path / "plain.jpg", LIMIT)
    assert (plain.alpha, plain.pixels[0, 0, 0].tolist()) == (None, [0, 255, 255])
    cyan.save(tmp_path / "managed.jpg", icc_profile=ink_profile())
    managed = read_picture(tmp_path / "managed.jpg", LIMIT)
    assert np.ptp(managed.pixels) <= 1
    assert managed.metadata.profile[16:20] == b"RGB "


@pytest.mark.parametrize(
    ("content", "expected", "white"),
    [
        (b"P1 3 1\n01 0", [[255, 0, 255]], 255),
        (b"P4 3 2\n\x40\xa0", [[255, 0, 255], [0, 255, 0]], 255),
        (b"P2\n# note\n2 1\n15\n0 # more\n5\n", [[0, 85]], 255),
        (b"P5 2 1 4095\n\x0f\xff\x00\x0a", [[4095, 10]], 4095),
        (b"P6 1 1 65535\n\x01\x02\x03\x04\x05\x06", [[[258, 772, 1286]]], 65535),
        (b"Pf 1 2 1.0\n" + struct.pack(">2f", 0.5, -3), [[-3], [0.5]], 1),
    ],
)
def test_netpbm(tmp_path, content, expected, white):
    (tmp_path / "in").write_bytes(content)
    target = tmp_path / ("out.pfm" if white == 1 else "out.pnm")
    copied(tmp_path / "in", target)
    for path in (tmp_path / "in", target):
        assert (read_image(path).tolist(), read_picture(path, LIMIT).white) == (expected, white)


@pytest.mark.parametrize(
    ("shape", "planes"),
    [((5, 6), (1, 5, 6, 1)), ((5, 6, 1), (1, 5, 6, 1)), ((5, 6, 3), (1, 5, 6, 3)), ((2, 3, 5, 6), (6, 5, 6, 1))],
)
def test_npy_keeps_its_shape(tmp_path, shape, planes):
    np.save(tmp_path / "in.npy", np.asfortranarray(noise(*shape, dtype=">f8")))
    assert read_picture(tmp_path / "in.npy", LIMIT).pixels.shape == probe(tmp_path / "in.npy").shape == planes
    copied(tmp_path / "in.npy", tmp_path / "out.npy")
    assert np.array_equal(np.load(tmp_path / "out.npy"), noise(*shape, dtype=float))


def test_results_are_rounded_and_clipping_is_counted(tmp_path):
    result = np.array([-0.4, -0.6, 1.6, 255.4, 300, np.nan], np.float32).reshape(1, 1, 6, 1)
    clipped, missing = write_picture(replace(Picture.from_array(noise(1, 6)), pixels=result), tmp_path / "a.png")
    assert read_image(tmp_path / "a.png").tolist() == [[0, 0, 2, 255, 255, 0]]
    assert clipped.startswith("2 values")
    assert missing.startswith("1 NaN")
    with pytest.warns(UserWarning, match="1 value is clipped"):
        write_image(tmp_path / "b.png", np.array([[0.5, 1.5]]), depth=8)


@pytest.mark.parametrize(("depth", "white"), [("8", 255), ("16", 65535), ("float", 1)])
@pytest.mark.parametrize("source", [np.uint8(255), np.uint16(65535), np.float32(1)])
def test_depth_maps_white_to_white(tmp_path, source, depth, white):
    write_image(tmp_path / "a.tif", np.array([[[0, source], [source, 0]]], source.dtype), depth=depth)
    assert read_image(tmp_path / "a.tif").tolist() == [[[0, white], [white, 0]]]


@pytest.mark.parametrize(
    ("array", "name", "remedy"),
    [
        (noise(2, 2, dtype=np.uint16), "a.jpg", "--depth 8"),
        (noise(2, 2, dtype=np.float32), "a.png", "--format tif .* --depth 16"),
        (noise(2, 2, 4), "a.jpg", "transparency; use --format"),
        (noise(2, 5, 5, 1), "a.png", "stack of 2 planes; use --format"),
        (noise(1, 20_000), "a.webp", "16383"),
        (noise(2, 2), "a.gif", "--format"),
    ],
)
def test_a_format_that_cannot_hold_the_picture_is_refused(tmp_path, array, name, remedy):
    with pytest.raises(InputError, match=remedy):
        check_writable(Picture.from_array(array), tmp_path / name)


def test_content_decides_and_names_only_list(tmp_path):
    Image.fromarray(noise(3, 3)).save(tmp_path / "really-png.JPG", "PNG")
    assert np.array_equal(read_image(tmp_path / "really-png.JPG"), noise(3, 3))
    assert is_image_name(tmp_path / "really-png.JPG")
    assert not is_image_name(tmp_path / "a.png.json")
    assert [default_suffix(tmp_path / name) for name in ("a.JPG", "a.gif", "a")] == [".JPG", ".png", ".png"]


def test_crop_counts_from_the_top_left():
    picture = Picture.from_array(noise(5, 7, 4))
    assert np.array_equal(picture.cropped(1, 2, 6, 3).to_array(), noise(5, 7, 4)[2:, 1:])
    with pytest.raises(InputError, match="7 wide and 5 high"):
        picture.cropped(2, 2, 6, 3)


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_animation_is_refused(tmp_path, suffix):
    frames = [Image.new("RGB", (4, 4), colour) for colour in ("red", "blue")]
    frames[0].save(tmp_path / f"a.{suffix}", save_all=True, append_images=frames[1:])
    with pytest.raises(InputError, match="animation"):
        read_image(tmp_path / f"a.{suffix}")


def test_bad_files_are_refused_by_cause(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([[{}]]))
    causes = {
        b"": "is empty",
        b"some words": "not an image",
        b"\0\0\0\x18ftypheic": "HEIC",
        b"II*\0\x10\0\0\0CR\2\0": "camera raw",
        pickled.getvalue(): "pickled",
    }
    for content, cause in causes.items():
        (tmp_path / "bad.png").write_bytes(content)
        with pytest.raises(InputError, match=f"bad.png .*{cause}"):
            read_image(tmp_path / "bad.png")
    with pytest.raises(InputError, match="does not exist"):
        read_image(tmp_path / "gone.png")


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for suffix in ("png", "jpg", "webp", "bmp", "pgm", "tif", "npy"):
        write_image(folder / f"a.{suffix}", noise(24, 24))
    return sorted(folder.iterdir())


@pytest.mark.parametrize("share", [0.03, 0.5, 0.95])
def test_truncated_files_are_refused(tmp_path, capfd, whole_files, share):
    for path in whole_files:
        (tmp_path / "cut").write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(InputError, match="truncated"):
            read_image(tmp_path / "cut")
    assert capfd.readouterr().err == ""


@settings(max_examples=300)
@given(st.integers(0, 6), st.dictionaries(st.integers(0, 200), st.integers(0, 255), min_size=1, max_size=3))
def test_a_damaged_header_gives_a_message_or_the_promised_shape(whole_files, which, changes):
    content, path = bytearray(whole_files[which].read_bytes()), whole_files[0].with_name("damaged")
    for offset, byte in changes.items():
        content[offset] = byte
    path.write_bytes(content)
    try:
        outcome = read_picture(path, LIMIT).pixels.shape == probe(path).shape
    except InputError as error:
        outcome = "damaged" in str(error)
    assert outcome


def test_size_is_judged_from_the_header(tmp_path):
    header = chunk(b"IHDR", struct.pack(">IIBB3x", 50_000, 40_000, 8, 2))
    (tmp_path / "bomb.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"") + chunk(b"IEND", b""))
    with pytest.raises(InputError, match=r"2,000,000,000 pixels.*--max-pixels"):
        read_picture(tmp_path / "bomb.png", 5e8)


def test_pillows_own_size_limit_does_not_apply(tmp_path, monkeypatch):
    write_image(tmp_path / "scan.jpg", np.zeros((2000, 2000), np.uint8))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10**6)
    assert read_image(tmp_path / "scan.jpg").shape == (2000, 2000)


def test_writing_png_makes_no_copy_of_the_image(tmp_path):
    picture = replace(Picture.from_array(noise(1, 1)), pixels=np.broadcast_to(np.float32(7), (1, 4000, 4000, 1)))
    tracemalloc.start()
    with limited_to(1):
        write_picture(picture, tmp_path / "a.png")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 4000 / 2


def test_png_needs_no_other_formats_library(tmp_path):
    script = (
        "import sys, numpy; from tvcli.files.images import read_image, write_image;"
        "write_image('a.png', numpy.eye(3) > 0); read_image('a.png');"
        "print([name for name in ('PIL', 'tifffile', 'imageio', 'astropy', 'scipy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "[]"
