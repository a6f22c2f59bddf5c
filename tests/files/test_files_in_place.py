"""A run replaces its input only if nothing is lost, and no output is more open than its input."""

import io
import os
import stat
import struct
from contextlib import suppress
from pathlib import Path

import makers
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

import tvcli
from tvcli.batch.commands import restoring
from tvcli.core.runtime import memory
from tvcli.errors import InputError

QUICK = ("--model", "tvl2", "--mu", "20", "--max-iter", "2")
GREY = np.random.default_rng(0).integers(90, 140, (32, 32), np.uint8)
COLOUR = np.dstack([GREY, GREY.T, GREY[::-1]])
CLIP = b"\0\0\0\x18ftypmp42" + b"V" * 5000

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def contents(path):
    files = sorted(Path(path).rglob("*")) if Path(path).is_dir() else [Path(path)]
    return {file: file.read_bytes() for file in files if file.is_file()}


def encoded(kind, pixels=COLOUR, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def with_trailer(kind, trailer):
    return lambda name: Path(name).write_bytes(encoded(kind) + trailer)


def pages(*options, **of_file):
    def save(name):
        with tifffile.TiffWriter(name, **of_file) as file:
            for each in options:
                file.write(**{"data": GREY, "metadata": None} | each)

    return save


def store(*changes):
    def save(name):
        group = makers.ngff_image(zarr.open_group(name, mode="w"), GREY)
        for change in changes:
            change(group)

    return save


def plate(name):
    root = zarr.open_group(name, mode="w")
    root.attrs["ome"] = {"version": "0.5", "plate": {"wells": [{"path": "A/1"}, {"path": "A/2"}]}}
    for well in ("A/1", "A/2"):
        root.create_group(well).attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        makers.ngff_image(root.create_group(f"{well}/0"), GREY)


def with_second_picture(kind):
    def save(name):
        content = encoded("MPO", save_all=True, append_images=[Image.fromarray(COLOUR[::2, ::2])])
        size = len(content) - content.index(b"\xff\xd9") - 2
        Path(name).write_bytes(content.replace(struct.pack("<II", 0, size), struct.pack("<II", kind, size)))

    return save


def with_extension(name):
    fits.HDUList([fits.PrimaryHDU(GREY), fits.ImageHDU(GREY.T, name="ERR")]).writeto(name)


DEPTH_MAP = b'<rdf:RDF><rdf:Description GDepth:Data="AAAA"/></rdf:RDF>'
REFUSED = {
    "plate.zarr": (plate, "1 other image"),
    "labelled.zarr": (store(lambda group: group.create_group("labels")), "the label images"),
    "tables.zarr": (store(lambda group: group.create_array("areas", data=np.arange(5))), "'areas'"),
    "noted.zarr": (store(lambda group: group["0"].attrs.update(exposure=3)), "attributes of the array"),
    "series.tif": (pages({}, {"data": GREY[:20]}), "1 other image"),
    "pyramid.tif": (pages({"subifds": 1}, {"data": GREY[::2, ::2], "subfiletype": 1}), "pyramid"),
    "pages.tif": (pages({"description": "dusk"}, {"description": "dawn"}), "ImageDescription of each page"),
    "print.tif": (lambda name: Image.fromarray(COLOUR).convert("CMYK").save(name), "CMYK"),
    "live.jpg": (with_trailer("JPEG", CLIP), "the video clip"),
    "private.jpg": (with_trailer("JPEG", b"settings"), "private data"),
    "stereo.jpg": (with_second_picture(0x020002), "the extra pictures"),
    "depth.jpg": (lambda name: Path(name).write_bytes(encoded("JPEG", xmp=DEPTH_MAP)), "the depth map"),
    "misnamed.jpg": (with_trailer("PNG", b""), "its format, PNG"),
    "live.png": (with_trailer("PNG", CLIP), "the video clip"),
    "live.webp": (with_trailer("WEBP", CLIP), "the video clip"),
}
REPLACED = {
    "plain.zarr": store(lambda group: group.attrs.update(project="mice")),
    "stack.tif": pages({}, {}),
    "thumbnail.tif": pages({}, {"data": GREY[::5, ::5], "subfiletype": 1}),
    "preview.jpg": with_second_picture(0x010001),
    "plain.png": with_trailer("PNG", b""),
    "errors.fits": with_extension,
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_input_that_would_lose_something_is_named_and_kept(cli, monkeypatch, name):
    save, lost = REFUSED[name]
    save(name)
    before, options = contents(name), ("--series", 0, "--overwrite")
    cli("denoise", name, *QUICK, *options, "-o", f"other-{name}")
    monkeypatch.setattr(restoring, "restore", None)  # no work is begun
    for command in (["denoise", *QUICK], ["degrade"]):
        error = cli(*command, name, *options, "-o", name, status=1).stderr.splitlines()[-1]
        assert lost in error
        assert error.endswith("another -o")
    assert contents(name) == before


@pytest.mark.parametrize("name", REPLACED)
def test_an_input_that_loses_only_thumbnails_is_replaced(cli, name):
    REPLACED[name](name)
    before = contents(name)
    cli("denoise", name, *QUICK, "-o", name, "--overwrite")
    assert contents(name) != before
    if name.endswith("zarr"):
        assert zarr.open_group(name).attrs["project"] == "mice"


def test_the_rule_holds_in_blocks_through_links_and_pipes(cli, monkeypatch):
    REFUSED["labelled.zarr"][0]("a.zarr")
    monkeypatch.setattr("tvcli.restore.in_store.is_needed", lambda image: True)
    assert "label images" in cli("denoise", "a.zarr", *QUICK, "-o", "a.zarr", "--overwrite", status=1).stderr
    REFUSED["live.jpg"][0]("a.jpg")
    Path("link.jpg").symlink_to("a.jpg")
    for source in ("link.jpg", "-"):
        run = cli("degrade", source, "-o", "a.jpg", "--overwrite", input=Path("a.jpg").read_bytes(), status=1)
        assert "video clip" in run.stderr


def test_k_space_a_dark_frame_and_a_kernel_are_not_replaced_by_what_is_made_of_them(cli):
    np.save("k.npy", np.fft.fft2(GREY))
    assert ": the k-space" in cli("reconstruct", "k.npy", "-o", "k.npy", "--overwrite", status=1).stderr
    for name in ("a.tif", "dark.tif"):
        tifffile.imwrite(name, GREY)
    for command in (["denoise", "a.tif", "--dark"], ["kernel"]):
        assert "would replace" in cli(*command, "dark.tif", "-o", "dark.tif", "--overwrite", status=2).stderr


def test_a_picture_with_nothing_to_mend_is_copied_whatever_its_name_or_inks(cli):
    picture = Image.open(Path(__file__).parents[2] / "sample_images/chelsea.png").crop((120, 60, 248, 188))
    picture.save("download.jpg", "PNG")
    picture.convert("CMYK").save("print.tif")
    for name in ("download.jpg", "print.tif"):
        (line,) = cli("denoise", name, "--json").lines
        assert Path(line["output"]).read_bytes() == Path(name).read_bytes()
        assert line["notices"] == ["the output is a copy of the input's file"]
    assert "is written as JPEG" in cli("denoise", "download.jpg", *QUICK, "--overwrite").stderr


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def attributes(path):
    return {name: os.getxattr(path, name) for name in os.listxattr(path)} if hasattr(os, "listxattr") else {}


@pytest.fixture
def open_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


@posix_only
@pytest.mark.parametrize(
    ("own", "of_file", "of_store"), [(0o600, 0o600, 0o700), (0o440, 0o640, 0o750), (0o666, 0o644, 0o755)]
)
def test_a_new_output_is_no_more_open_than_its_input(cli, open_umask, own, of_file, of_store):
    tvcli.write_image("a.png", GREY)
    os.chmod("a.png", own)
    cli("degrade", "a.png", "--noise", 0.1, "-o", "b.png")
    cli("denoise", "a.png", *QUICK, "-o", "b.zarr", "--report", "b.html")
    cli("denoise", "b.zarr", *QUICK, "-o", "c.tif")
    assert {mode(name) for name in ("b.png", "b.png.tvrestore.json", "b.html", "c.tif")} == {of_file}
    assert mode("b.zarr") == of_store


@posix_only
def test_what_is_replaced_keeps_its_permissions(cli, open_umask):
    store()("a.zarr")
    tvcli.write_image("a.png", GREY)
    modes = {"a.zarr": 0o770, "a.zarr/zarr.json": 0o660, "a.png": 0o664}
    for name, wanted in modes.items():
        os.chmod(name, wanted)
    os.utime("a.png", (0, 0))
    with suppress(AttributeError, OSError):  # not every system and disk has them
        os.setxattr("a.png", "user.xdg.tags", b"holiday")
    tags = attributes("a.png")
    for name in ("a.zarr", "a.png"):
        cli("degrade", name, "--noise", 0.1, "-o", name, "--overwrite")
    assert {name: mode(name) for name in modes} == modes
    assert (mode("a.zarr/0"), attributes("a.png")) == (0o770, tags)
    assert os.path.getmtime("a.png") > 0


@pytest.mark.parametrize("output", ["out.png", "out.zarr"])
def test_an_output_that_another_run_finishes_meanwhile_is_skipped(cli, monkeypatch, output):
    def overtaken(*arguments, **options):
        tvcli.write_image(output, GREY)
        return restore(*arguments, **options)

    restore = restoring.restore
    monkeypatch.setattr(restoring, "restore", overtaken)
    tvcli.write_image("a.png", GREY)
    assert cli("denoise", "a.png", *QUICK, "-o", output, "--skip-existing", "--json").lines[0]["status"] == "skipped"
    assert np.array_equal(tvcli.read_image(output), GREY)


@pytest.mark.parametrize("command", [["denoise"], ["degrade"], ["compare", "map.png"]])
def test_an_image_beyond_the_jobs_memory_is_refused_from_its_header(cli, monkeypatch, command):
    header = b"IHDR" + struct.pack(">IIBB3x", 20_000, 20_000, 8, 0)
    Path("map.png").write_bytes(b"\x89PNG\r\n\x1a\n" + struct.pack(">I", 13) + header + bytes(4))
    monkeypatch.setattr(memory, "memory_left", lambda: 300e6)
    assert "needs about 1,200 MB of memory and 300 MB is free" in cli(*command, "map.png", status=1).stderr


def test_a_kernel_far_larger_than_the_picture_loses_its_zeros_or_is_refused():
    wide, narrow = (tvcli.deblur(GREY / 255, blur=f"G({size},1)", model="tvl2", mu=500) for size in (2001, 17))
    assert wide.kernel.shape == (17, 17)
    np.testing.assert_allclose(wide.image, narrow.image, atol=1e-9)
    with pytest.raises(InputError, match=r"A\(2001\) is 2001 x 2001 and the image only 32 x 32"):
        tvcli.deblur(GREY, blur="A(2001)")
