"""HEIC, AVIF, JPEG XL, JPEG 2000 and raw files, and colour spaces."""

import io
from pathlib import Path

import imagecodecs
import makers
import numpy as np
import pytest
from makers import RAMP, SAMPLES, loaded, noise
from PIL import Image, ImageCms, ImageOps
from scipy.ndimage import uniform_filter1d

import tvcli
from tvcli.core.transfer import Encoding, to_encoded, to_linear
from tvcli.errors import InputError
from tvcli.files.images import Picture, write_picture
from tvcli.files.images.codecs.photo.boxes import box, boxes
from tvcli.files.images.codecs.photo.items import Item, assembled, parsed
from tvcli.files.images.orientation import orientation_in
from tvcli.files.images.profiles import CodePoints, code_points_in, profile_of

pytestmark = pytest.mark.usefixtures("workdir")
ADOBE = bytes(imagecodecs.cms_profile("adobergb"))


def exif(orientation=1):
    tags = Image.Exif()
    tags.update({271: "Maker", 274: orientation})
    return tags.tobytes()


def shown(path):
    """A file as a viewer with colour management shows it."""
    with Image.open(path) as image:
        profile = io.BytesIO(image.info["icc_profile"])
        return np.asarray(ImageCms.profileToProfile(image, profile, ImageCms.createProfile("sRGB")), float)


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize(("name", "dtype"), [("a.avif", "u1"), ("a.jxl", "u1"), ("a.jxl", "u2"), ("a.jxl", "f4")])
def test_avif_and_jxl_are_written_without_loss(name, dtype, samples):
    values = noise(1, 9, 14, samples, dtype=dtype)
    assert write_picture(Picture.from_samples(values, exif=exif()[6:], xmp=b"<x/>"), Path(name)) == []
    back = loaded(name)
    assert np.array_equal(np.atleast_3d(back.to_array()), values[0])
    assert (back.metadata.exif, back.metadata.xmp, back.metadata.profile) == (exif()[6:], b"<x/>", None)


@pytest.mark.parametrize("name", ["a.avif", "a.jxl", "a.png", "a.tif"])
@pytest.mark.parametrize(
    "profile", [ADOBE, *(profile_of(CodePoints(*each)) for each in [(9, 16), (12, 13), (1, 8), (5, 1)])], ids=range(5)
)
def test_the_colour_space_is_kept(name, profile):
    write_picture(Picture.from_samples(RAMP[None], profile=profile), Path(name))
    assert loaded(name).metadata.profile == profile
    assert np.array_equal(loaded(name).pixels[0], RAMP)


def test_another_reader_finds_the_metadata_of_an_avif():
    write_picture(Picture.from_samples(RAMP[None], profile=ADOBE, exif=exif()[6:], xmp=b"<x/>"), Path("a.avif"))
    with Image.open("a.avif") as image:
        assert (image.info["icc_profile"], image.info["xmp"], image.getexif()[271]) == (ADOBE, b"<x/>", "Maker")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_is_turned_once(orientation):
    Image.fromarray(RAMP).save("a.avif", exif=exif(orientation), quality=95, subsampling="4:4:4")
    picture = loaded("a.avif")
    with Image.open("a.avif") as image:
        assert np.abs(picture.pixels[0] - np.asarray(ImageOps.exif_transpose(image), float)).max() <= 2
    assert orientation_in(picture.metadata.exif) == 1


@pytest.mark.parametrize("levels", ["full", "limited"])
def test_grey_avif_has_its_full_range(levels):
    Image.fromarray(RAMP[..., 0]).save("a.avif", quality=100, subsampling="4:0:0", range=levels)
    with Image.open("a.avif") as image:
        assert np.abs(loaded("a.avif").to_array() - np.asarray(image.convert("L"), float)).max() <= 1


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_goes_back_to_its_bits(bits):
    values = noise(8, 9, 4, top=2**bits)
    Path("a.avif").write_bytes(imagecodecs.avif_encode(values, 100, bitspersample=bits, primaries=9, transfer=16))
    picture = loaded("a.avif")
    assert np.allclose(picture.to_array() / 65535, values / (2**bits - 1), atol=1e-5)
    assert "PQ" in picture.notices[-1]
    assert picture.encoding is Encoding.HDR
    assert write_picture(picture, Path("b.avif")) == []
    assert np.array_equal(imagecodecs.avif_decode(Path("b.avif").read_bytes()), values)
    write_picture(picture, Path("b.png"))
    assert b"cICP\x09\x10\0\1" in Path("b.png").read_bytes()


def test_twelve_bit_jxl_is_widened_and_glow_is_kept():
    values = noise(8, 9, 3, top=4096)
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(values, lossless=True, bitspersample=12))
    assert np.allclose(loaded("a.jxl").to_array() / 65535, values / 4095, atol=1e-5)
    flame = np.array([[[[2, 1, 0, 0], [1, 1, 1, 0.001]]]], np.float32)
    for name in ("b.jxl", "b.tif"):
        write_picture(Picture.from_samples(flame, glows=True), Path(name))
        assert loaded(name).metadata.glows
        assert np.array_equal(loaded(name).to_array(), flame[0])


@pytest.mark.parametrize(
    ("name", "encode"), [("a.avif", imagecodecs.avif_encode), ("a.jxl", imagecodecs.jpegxl_encode)]
)
def test_sequences_are_refused_by_name(name, encode):
    Path(name).write_bytes(encode(np.stack([RAMP, RAMP[::-1]])))
    with pytest.raises(InputError, match="animation"):
        loaded(name)


CLIP = box(b"ftyp", b"mp42") + box(b"moov", b"m" * 8) + box(b"mdat", b"V" * 2000)


@pytest.mark.parametrize("name", ["a.avif", "a.jxl", "a.jp2"])
@pytest.mark.parametrize(
    ("more", "named"),
    [
        (box(b"free", b"x" * 2000) + bytes(9), None),
        (box(b"mpvd", CLIP), "video clip"),
        (b"\xff" * 8 + CLIP, "video clip"),
        (box(b"jhgm", b"gain"), "gain map"),
        (box(b"brob", b"jumb", imagecodecs.brotli_encode(b"signed")), "JUMBF"),
        (box(b"uuid", b"u" * 2000), "the box uuid"),
        (b"\xff" * 2000, "at the end of the file"),
    ],
    ids=range(7),
)
def test_boxes_that_no_output_gets_are_named(name, more, named):
    if name == "a.jp2":
        Path(name).write_bytes(imagecodecs.jpeg2k_encode(RAMP))
    else:
        write_picture(Picture.from_samples(RAMP[None], profile=ADOBE, exif=exif()[6:], xmp=b"<x/>"), Path(name))
    Path(name).write_bytes(Path(name).read_bytes() + more)
    assert [named in each for each in loaded(name).metadata.dropped] == ([True] if named else [])


@pytest.mark.parametrize(
    ("kind", "reference", "named"),
    [
        (b"av01", b"thmb", "the thumbnail"),
        (b"av01", b"auxl", "the depth map or other auxiliary images"),
        (b"av01", None, "the other images"),
        (b"iden", b"dimg", "the other images"),
        (b"mime", b"cdsc", "the other metadata or attachments"),
        (b"mime", None, "the other metadata or attachments"),
    ],
)
def test_the_items_of_an_avif_that_no_output_gets_are_named(kind, reference, named):
    content = bytes(imagecodecs.avif_encode(np.dstack([RAMP, RAMP[..., 0]]), 100))
    items, main = parsed(content)
    links = {reference: [main]} if reference else {}
    properties = [] if kind == b"mime" else items[main].properties
    items[9] = Item(kind, items[main].content, b"text/plain" * (kind == b"mime"), properties, links)
    Path("a.avif").write_bytes(assembled(dict(boxes(content))[b"ftyp"], items, main))
    assert loaded("a.avif").metadata.dropped == (named,)


def test_a_pgm_keeps_its_comments():
    Path("a.pgm").write_bytes(b"P5\n# exposure 20 \xb5s\n2 1 # wide\n255\n#7")
    write_picture(loaded("a.pgm"), Path("b.pgm"))
    assert Path("b.pgm").read_bytes() == b"P5\n# exposure 20 \xb5s\n# wide\n2 1\n255\n#7"


def test_heic_is_upright_and_may_hold_several_images():
    picture = loaded(SAMPLES / "ramp-turned.heic")
    assert np.abs(picture.pixels[0] - np.rot90(RAMP, -1).astype(float)).max() < 8
    assert (orientation_in(picture.metadata.exif), b"Maker" in picture.metadata.exif) == (1, True)
    assert "--series" in picture.notices[0]
    assert loaded(SAMPLES / "ramp-turned.heic", 1).pixels.shape == (1, 16, 16, 3)


def test_deep_heic_keeps_its_alpha_and_curve(cli):
    run = cli("degrade", SAMPLES / "ramp-hlg.heic", "-o", "out/", "-v")
    picture = loaded("out/ramp-hlg.png")
    assert np.abs(picture.pixels[0] / 257 - RAMP).max() < 8
    assert picture.alpha[0, 0, [0, -1]] == pytest.approx([65535, 0], abs=700)
    assert code_points_in(picture.metadata.profile) == (9, 18)
    assert "HLG" in run.stderr
    assert ".heic files are not written" in run.stderr


@pytest.mark.parametrize("container", ["jp2", "j2k"])
@pytest.mark.parametrize(
    ("values", "bits", "planes"),
    [(RAMP, 8, 1), (noise(9, 8, top=4096), 12, 1), (noise(9, 8, dtype="i2") - 99, 16, 1), (noise(9, 8, 5), 16, 5)],
)
def test_jpeg_2000_keeps_its_values(container, values, bits, planes):
    Path("a").write_bytes(imagecodecs.jpeg2k_encode(values, codecformat=container, bitspersample=bits, planar=False))
    picture = loaded("a")
    assert (len(picture.pixels), picture.metadata.white) == (planes, 4095 if bits == 12 else None)
    assert np.array_equal(np.moveaxis(picture.pixels, 0, -1).squeeze(), values)


@pytest.mark.parametrize("name", ["a.dng", "a.nef", "a.tif"])
def test_raw_is_linear_upright_and_clips_at_white(name):
    mosaic = np.full((32, 48), 100 + 800, np.uint16)
    mosaic[:, 24:] = 4100
    makers.dng(name, mosaic, orientation=6)
    picture = loaded(name)
    assert picture.pixels[0, [8, 40], 16] / 65535 == pytest.approx(np.repeat([[0.2], [1]], 3, 1), abs=0.003)
    assert picture.metadata.linear
    assert b"Maker" in picture.metadata.exif


def test_raw_is_restored_as_light_and_looks_right_at_any_depth(cli):
    makers.dng("a.dng", np.full((32, 48), 100 + 800, np.uint16))
    options = ("--blur", "G:1", "--model", "tvl2", "--mu", 100, "--light", "linear", "--json")
    assert cli("deblur", "a.dng", *options).lines[0]["settings"]["light"] == "stored"
    cli("degrade", "a.restored.tif", "--depth", 8, "-o", "a.jpg")
    assert loaded("a.jpg").pixels.mean() == pytest.approx(124, abs=1)
    assert shown("a.jpg").mean() == pytest.approx(124, abs=1)
    assert shown("a.restored.tif").mean() == pytest.approx(124, abs=2)


def test_a_dng_without_its_tags_is_not_guessed_at():
    makers.dng("a.dng", noise(32, 48))
    Path("a.dng").write_bytes(Path("a.dng").read_bytes().replace((50706).to_bytes(2, "little"), b"\xee\xee", 1))
    with pytest.raises(InputError, match="damaged"):
        loaded("a.dng")


def test_clipped_lamps_in_a_linear_photograph_do_not_ring(cli):
    with Image.open(SAMPLES.parent.parent / "sample_images/camera.png") as image:
        scene = 0.15 * to_linear(np.asarray(image)[100:196, 200:296] / 255)
    scene[30:33, 30:33] = scene[60:63, 55:58] = 30
    taken = np.random.default_rng(0).poisson(8000 * uniform_filter1d(scene, 9)) / 8000
    samples = np.uint16(65535 * np.minimum(taken, 1))[None, ..., None]
    write_picture(Picture.from_samples(samples, profile=profile_of(CodePoints(curve=8), True)), Path("a.tif"))
    np.savetxt("shake.txt", np.ones((1, 9)))

    def error(light):
        cli("deblur", "a.tif", "--blur", "shake.txt", "--light", light, "-o", f"{light}.tif")
        return np.std(to_encoded(loaded(f"{light}.tif").to_array() / 65535) - to_encoded(np.minimum(scene, 1)))

    assert error("auto") < min(0.02, 0.75 * error("stored"))


@pytest.mark.filterwarnings("ignore:.*developed")
def test_the_api_treats_a_raw_file_as_the_command_does(cli):
    with Image.open(SAMPLES.parent.parent / "sample_images/camera.png") as image:
        light = uniform_filter1d(to_linear(np.asarray(image)[100:164, 200:264] / 255), 5)
    makers.dng("a.dng", np.uint16(100 + np.random.default_rng(0).poisson(3000 * light)))
    cli("deblur", "a.dng", "--blur", "M:5,0", "--crop", "0,0,48,64", "-o", "out.tif")
    raw = tvcli.read_image("a.dng")[:, :48]
    result = tvcli.deblur(raw, "M(5,0)")
    assert result.settings["light"] == "linear"
    assert np.array_equal(result.image, tvcli.read_image("out.tif"))
    # Values that were computed from it may have any curve.
    assert type(raw / 2) is np.ndarray
    assert tvcli.deblur(raw // 2, "M(5,0)").settings["light"] == "stored"
