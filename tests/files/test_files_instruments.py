"""DICOM, ND2, CZI, LIF, MRC and compressed FITS; and every such format when it is damaged or too large."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import imagecodecs
import makers
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from makers import RAMP, SAMPLES, loaded, noise
from pydicom import Dataset, uid

from tvcli.errors import InputError
from tvcli.files.images import read_picture, write_image, write_picture
from tvcli.files.images.formats import detected

pytestmark = pytest.mark.usefixtures("workdir")
QUICK = ("--model", "tvl2", "--mu", 1e4)


def test_dicom_is_rescaled_and_its_padding_is_left_alone(cli):
    stored = noise(20, 24, dtype="int16")
    stored[:5] = -2000
    rescale = {"RescaleSlope": 1, "RescaleIntercept": -1024, "PixelPaddingValue": -2000}
    makers.dicom("IM001", stored, PixelSpacing=[0.5, 0.25], **rescale)
    assert np.array_equal(loaded("IM001").to_array(), stored - 1024)
    run = cli("deblur", "IM001", "--blur", "G:1", *QUICK)
    result = loaded("IM001.restored.tif")
    assert (result.pixels[0, :5] == -3024).all()
    assert result.pixels[0, 5:].min() > -1200
    assert result.stack.imaging.voxel == (250, 500, None)
    assert "patient" in run.stderr
    assert b"Doe" not in Path("IM001.restored.tif").read_bytes()


def test_a_scanners_files_are_found_and_keep_their_numbers(cli):
    Path("in").mkdir()
    for name in ("1.2.840.5", "1.2.840.6", "IM001"):
        makers.dicom(f"in/{name}", noise(6, 7))
    cli("degrade", "in", "-o", "out", "--jobs", 1)
    assert {path.name for path in Path("out").iterdir()} == {"1.2.840.5.tif", "1.2.840.6.tif", "IM001.tif"}


def test_each_dicom_frame_has_its_own_rescale_and_place():
    def group(index):
        frame, values, place = Dataset(), Dataset(), Dataset()
        values.RescaleSlope, values.RescaleIntercept, place.ImagePositionPatient = index + 0.5, 0, [0, 0, 2 * index]
        frame.PixelValueTransformationSequence, frame.PlanePositionSequence = [values], [place]
        return frame

    makers.dicom(
        "a.dcm", noise(3, 6, 7), PixelSpacing=[1, 1], PerFrameFunctionalGroupsSequence=list(map(group, range(3)))
    )
    picture = loaded("a.dcm")
    assert np.array_equal(picture.pixels[..., 0], noise(3, 6, 7) * np.reshape([0.5, 1.5, 2.5], (3, 1, 1)))
    assert (picture.stack.axes, picture.stack.imaging.voxel.z) == ("Z", 2000)


def lossless_jpeg(frame):
    colours = {"colorspace": "RGB", "outcolorspace": "RGB"} if frame.ndim == 3 else {"bitspersample": 16}
    return imagecodecs.jpeg8_encode(frame, lossless=True, **colours)


@pytest.mark.parametrize(
    "frames", [noise(2, 9, 8, dtype="int16") - 99, np.stack([RAMP, RAMP[::-1]])], ids=["signed", "RGB"]
)
@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (None, None),
        (uid.JPEGLosslessSV1, lambda frame: lossless_jpeg(frame.view(f"u{frame.itemsize}"))),
        (uid.JPEGLSLossless, lambda frame: imagecodecs.jpegls_encode(frame.view(f"u{frame.itemsize}"))),
        (uid.JPEG2000Lossless, lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k")),
    ],
)
def test_compressed_dicom_is_exact(frames, syntax, encode):
    makers.dicom("a.dcm", frames, "RGB" if frames.ndim == 4 else "MONOCHROME2", syntax=syntax, encode=encode)
    assert np.array_equal(loaded("a.dcm").pixels.squeeze(), frames)


def test_a_dicom_cine_in_jpeg_has_its_colours():
    frames, encode = np.stack([RAMP] * 2), lambda frame: imagecodecs.jpeg8_encode(frame, 98)
    makers.dicom("a.dcm", frames, "YBR_FULL", syntax=uid.JPEGBaseline8Bit, encode=encode, FrameTime=40)
    assert loaded("a.dcm").stack.axes == "T"
    assert np.abs(loaded("a.dcm").pixels - frames.astype(float)).mean() < 2


@pytest.mark.parametrize("spacing", [{}, {"PixelSpacing": [0.1, 0.1]}])
def test_monochrome1_looks_the_same_in_every_output(spacing):
    makers.dicom("a.dcm", noise(6, 7), "MONOCHROME1", 12, **spacing)
    assert np.array_equal(loaded("a.dcm").to_array(), 4095 - noise(6, 7))
    write_picture(loaded("a.dcm"), Path("a.tif"))
    assert np.array_equal(tifffile.imread("a.tif"), noise(6, 7))
    assert np.array_equal(loaded("a.tif").pixels, loaded("a.dcm").pixels)


@pytest.mark.parametrize("slices", [1, 4])
def test_nd2_positions_are_an_axis_or_a_series(slices):
    samples = noise(3, slices, 6, 8, 2)
    makers.nd2("a.nd2", samples)
    whole = loaded("a.nd2")
    assert (whole.stack.axes, whole.white) == ("RZC" if slices > 1 else "RC", 4095)
    assert (whole.stack.imaging.aperture, whole.stack.imaging.channels[1].name) == (1.3, "dye 1")
    write_picture(whole, Path("a.tif"))
    assert loaded("a.tif").stack == whole.stack
    assert np.array_equal(tifffile.imread("a.tif"), np.moveaxis(samples, -1, 2).squeeze())
    assert np.array_equal(loaded("a.nd2", 2).pixels.ravel(), np.moveaxis(samples[2], -1, 1).ravel())


def test_an_nd2_is_read_even_if_its_optics_are_not():
    makers.nd2("a.nd2", noise(1, 1, 6, 8, 1), has_dyes=False)
    picture = loaded("a.nd2")
    assert np.array_equal(picture.to_array(), noise(6, 8))
    assert picture.stack.imaging.voxel or "--voxel" in picture.notices[0]


@pytest.mark.parametrize("compression", [0, 4, 6])
def test_czi_scenes_are_series_and_tiles_are_laid_out(compression):
    tile = noise(6, 8)
    mosaic = [({"Z": z, "S": 0, "M": m, "X": 50 + 8 * m, "Y": 2 * m}, tile + z) for z in range(2) for m in range(2)]
    makers.czi("a.czi", [*mosaic, ({"Z": 0, "S": 1, "M": 0, "X": 900}, tile)], compression)
    picture = loaded("a.czi")
    assert (picture.pixels.shape, picture.stack.imaging.voxel) == ((2, 8, 16, 1), (0.25, 0.25, 0.5))
    assert np.array_equal(picture.pixels[1, 2:, 8:, 0], tile + 1)
    assert np.array_equal(picture.void()[0], picture.pixels[0, ..., 0] == 0)
    assert "--series" in picture.notices[0]
    assert np.array_equal(loaded("a.czi", 1).to_array(), tile)


@pytest.mark.parametrize("compression", [0, 4])
def test_czi_colours_are_red_first(compression):
    makers.czi("a.czi", [({"C": 0}, RAMP)], compression)
    assert np.array_equal(loaded("a.czi").to_array(), RAMP)


def test_lif_rows_may_be_depth(cli):
    makers.lif("a.lif", ("section", "CZX", noise(2, 16, 18)), ("sections", "YZX", noise(5, 6, 7)))
    section, volume = loaded("a.lif"), loaded("a.lif", 1)
    assert (section.stack.imaging.rows_are_depth, section.stack.imaging.voxel) == (True, (0.25, 0.5, None))
    assert (volume.stack.axes, volume.stack.imaging.voxel, volume.stack.imaging.aperture) == (
        "Z",
        (0.25, 0.25, 0.5),
        1.3,
    )
    assert np.array_equal(volume.pixels[..., 0], noise(5, 6, 7).swapaxes(0, 1))
    assert "0 'section', 1 'sections'" in cli("degrade", "a.lif", "--series", 2, status=1).stderr
    cli("degrade", "a.lif", "--series", 1, "--noise", 0.001)
    assert cli("denoise", "a.degraded.tif", *QUICK, "--json").lines[0]["reference"] == "a.lif"
    cli("compare", "a.lif", "a.degraded.tif", "--series", 1)


def test_a_lif_cut_short_in_a_later_image_is_refused():
    makers.lif("a.lif", ("one", "YX", noise(6, 7)), ("two", "YX", noise(6, 7)))
    Path("a.lif").write_bytes(Path("a.lif").read_bytes()[:-9])
    with pytest.raises(InputError, match="ends early"):
        loaded("a.lif")


def test_series_chooses_among_the_images_of_a_tiff():
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(noise(5, 6), metadata={"PhysicalSizeX": 0.1})
        file.write(noise(2, 7, 8), metadata={"axes": "ZYX", "PhysicalSizeX": 0.2})
    write_picture(loaded("a.ome.tif", 1), Path("b.tif"))
    assert (loaded("b.tif").pixels.shape, loaded("b.tif").stack.imaging.voxel.x) == ((2, 7, 8, 1), 0.2)


@pytest.mark.parametrize("shape", [(6, 8), (3, 6, 8), (2, 3, 6, 8)])
@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "float16", "float32"])
def test_mrc_keeps_its_mode_voxel_and_place(dtype, shape):
    with mrcfile.new("a.mrc", noise(*shape, dtype=dtype, top=100)) as file:
        file.voxel_size, file.header.origin = (2, 3, 4), (10, 10, 10)
    assert loaded("a.mrc").stack.imaging.voxel[:2] == (2e-4, 3e-4)
    assert write_picture(loaded("a.mrc").cropped(1, 2, 4, 3), Path("b.mrc")) == []
    with mrcfile.open("b.mrc") as file:
        assert (file.data.dtype, file.voxel_size.item(), file.header.origin.item()) == (dtype, (2, 3, 4), (12, 16, 10))
        assert np.array_equal(file.data, noise(*shape, top=100)[..., 2:5, 1:5])


@pytest.fixture
def every_format():
    """Fill the folder `in` with a file of each format that has a library of its own."""
    Path("in").mkdir()
    values = noise(32, 48, top=4000)
    for suffix in ("avif", "jxl", "mrc"):
        write_image(f"in/{suffix}.{suffix}", values if suffix == "mrc" else RAMP)
    shutil.copy(SAMPLES / "ramp-turned.heic", "in/heic.heic")
    Path("in/jp2.jp2").write_bytes(imagecodecs.jpeg2k_encode(values))
    makers.dng("in/dng.dng", values)
    makers.dicom("in/dcm.dcm", values)
    makers.nd2("in/nd2.nd2", values[None, None, ..., None])
    makers.czi("in/czi.czi", [({"C": 0}, values)])
    makers.lif("in/lif.lif", ("one", "YX", values))
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(noise(200, 200, top=4000))]).writeto("in/fz.fits.fz")
    fits.writeto("in/gz.fits.gz", values)
    Path("in/map.map.gz").write_bytes(gzip.compress(Path("in/mrc.mrc").read_bytes()))
    return sorted(Path("in").iterdir())


def test_a_folder_run_goes_on_past_damaged_files_with_one_message_each(every_format, tvrestore):
    for path in every_format:
        content = path.read_bytes()
        path.with_name(f"cut-{path.name}").write_bytes(content[: len(content) * 6 // 10])
        path.with_name(f"stub-{path.name}").write_bytes(content[:40])
        path.with_name(f"wiped-{path.name}").write_bytes(content[:12] + b"\xee" * 200 + content[212:])
    run = tvrestore("degrade", "in", "-o", "out", "--jobs", 1, "--json", status=1)
    failed = {Path(line["input"]).name for line in run.lines if line["status"] == "failed"}
    assert failed == {f"{kind}-{path.name}" for path in every_format for kind in ("cut", "stub", "wiped")}
    messages = run.stderr.partition(f"{len(every_format)} done")[0].splitlines()
    assert [line for line in messages if not line.startswith(("error: in/", "warning: in/"))] == []
    assert run.stderr.count("error: ") == len(failed)
    assert {"gz.fits", "fz.fits", "map.mrc", "heic.png", "dng.tif"} < {path.name for path in Path("out").iterdir()}


def test_the_size_is_checked_before_decoding(every_format, monkeypatch):
    for path in every_format:
        monkeypatch.setattr(detected(path).codec(), "read", pytest.fail)
        with pytest.raises(InputError, match="--max-pixels"):
            read_picture(path, 1000)


def test_each_missing_extra_is_named_with_its_libraries(every_format, monkeypatch):
    for path in every_format:
        if (entry := detected(path)).extra not in ("", "fits"):  # astropy can be hidden only from a new process
            monkeypatch.setitem(sys.modules, entry.needs, None)
            monkeypatch.delitem(sys.modules, f"tvcli.files.images.codecs.{entry.module}", raising=False)
            with pytest.raises(
                InputError, match=f"extra '{entry.extra}'.* install .*'{entry.needs.replace('_', '-')}>="
            ):
                read_picture(path, 10**6)


def test_a_png_run_imports_no_other_format():
    write_image("a.png", RAMP)
    script = "import sys; from tvcli.cli import main; main(['degrade', 'a.png'], standalone_mode=False)"
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {script}"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert [name.rpartition(".")[2] for name in modules if name.startswith("tvcli.files.images.codecs.")] == ["png"]
