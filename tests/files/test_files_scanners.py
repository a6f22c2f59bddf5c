"""The files of BART, ISMRMRD and fastMRI, and arrays with coils and slices."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
import scans
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine
from scans import centred_fft, combined, psnr
from scipy.io import savemat

import tvcli
from tvcli.errors import InputError
from tvcli.files.kspace import read_kspace
from tvcli.files.kspace.bart import write_cfl

IMAGES = scans.coil_images(4, 46, 39)
SLICES = np.stack([IMAGES, 0.5 * IMAGES[:, ::-1]])
LINES = scans.lines(39, 2)
# The readout runs along the rows, and sees twice the field of view.
OVERSAMPLED = np.pad(SLICES, [(0, 0), (0, 0), (23, 23), (0, 0)])

needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="there is no bart on PATH to exchange files with")


def assert_holds(kspace, images, mask=True):
    assert kspace.samples.shape == np.broadcast_shapes(images.shape, (1, 1, 1, 1))
    assert np.allclose(
        kspace.samples, np.fft.fft2(images, norm="ortho") * np.fft.ifftshift(np.atleast_1d(mask)), atol=1e-5
    )


def header(readout, lines, trajectory="cartesian", depth=1, centre=None, more="", wanted=None):
    """`wanted` is the image's lines and thickness, if they are not the encoded ones."""

    def space(name, x, y=lines, thickness=5):
        matrix = f"<matrixSize><x>{x}</x><y>{y}</y><z>{depth}</z></matrixSize>"
        return f"<{name}>{matrix}<fieldOfView_mm><x>{2 * x}</x><y>{y}</y><z>{thickness}</z></fieldOfView_mm></{name}>"

    limits = (
        f"<kspace_encoding_step_1><center>{lines // 2 if centre is None else centre}</center></kspace_encoding_step_1>"
    )
    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
        f"{space('encodedSpace', readout)}{space('reconSpace', readout // 2, *wanted or ())}"
        f"<encodingLimits>{limits}</encodingLimits>"
        f"<trajectory>{trajectory}</trajectory>{more}</encoding></ismrmrdHeader>"
    )


def line(samples, flags=(), centre=None, head=None, **counters):
    acquisition = ismrmrd.Acquisition.from_array(np.complex64(samples))
    acquisition.center_sample = samples.shape[1] // 2 if centre is None else centre
    for flag in flags:
        acquisition.set_flag(flag)
    for name, value in counters.items():
        setattr(acquisition.idx, name, value)
    for name, value in (head or {}).items():
        setattr(acquisition, name, value)
    return acquisition


def lines_of(kspace, mask, first=0, **more):
    return [line(kspace[..., at], kspace_encode_step_1=at - first, **more) for at in np.flatnonzero(mask)]


def write_ismrmrd(xml, acquisitions):
    with ismrmrd.Dataset("scan.h5", mode="w") as dataset:
        dataset.write_xml_header(xml)
        for acquisition in acquisitions:
            dataset.append_acquisition(acquisition)
    return Path("scan.h5")


def bart(*words):
    return subprocess.run(["bart", *map(str, words)], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("order", "axes"), [((0, 1, 2, 3), None), ((0, 2, 3, 1), None), ((2, 3, 1, 0), None), ((2, 3, 0, 1), "YXZC")]
)
def test_arrays_may_have_their_coils_first_or_last(workdir, order, axes):
    stored = centred_fft(SLICES).transpose(order)
    np.save("k.npy", stored)
    savemat("k.mat", {"kspace": stored, "mask": np.broadcast_to(LINES, SLICES.shape).transpose(order)})
    assert_holds(kspace := read_kspace(Path("k.npy"), axes=axes), SLICES)
    assert any("--axes" in notice for notice in kspace.notices) == (axes is None)
    assert_holds(read_kspace(Path("k.mat"), axes=axes), SLICES, LINES)


def test_matlabs_hdf5_files_keep_their_axes(workdir):
    stored = np.moveaxis(centred_fft(IMAGES), 0, -1).T
    with h5py.File("k.mat", "w", userblock_size=512) as file:
        file["ksp"] = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
    with open("k.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_holds(read_kspace(Path("k.mat")), IMAGES)


@needs_bart
def test_barts_files_are_read_and_it_reads_ours(cli):
    bart("phantom", "-k", "-s", 4, "-x", 48, "full")
    bart("fft", "-iu", 3, "full", "coils")
    bart("rss", 8, "coils", "truth")
    scans.write_cfl(Path("pattern"), scans.lines(48, 2)[None])
    bart("fmac", "full", "pattern", "k")
    bart("ecalib", "-m", 1, "k", "maps")
    cli("reconstruct", "k.cfl", "-o", "ours.cfl")
    cli("reconstruct", "full.cfl", "--mask", "pattern.cfl", "--maps", "maps.cfl", "-o", "mapped.cfl")
    assert float(bart("nrmse", "truth", "ours")) < 0.05
    assert float(bart("nrmse", "truth", "mapped")) < 0.1

    cli("degrade", "phantom:47", "-o", "head.tif")
    cli("degrade", "head.tif", "--coils", 4, "-o", "made.cfl")
    bart("fft", "-iu", 3, "made", "coils")
    bart("rss", 8, "coils", "image")
    assert np.allclose(scans.read_cfl(Path("image")).squeeze(), tvcli.read_image("head.tif"), atol=1e-5)
    assert "PSNR" in cli("reconstruct", "made.cfl").stdout


@pytest.mark.parametrize("is_volume", [False, True])
def test_slices_go_back_into_barts_own_dimensions(cli, is_volume):
    kspace = scans.scan(SLICES, LINES, 0)
    if is_volume:
        stored = np.moveaxis(centred_fft(kspace, (0,)), 1, -1)
    else:
        stored = kspace.transpose(2, 3, 1, 0).reshape(1, 46, 39, 4, *[1] * 9, 2)
    scans.write_cfl(Path("k"), stored)
    cli("reconstruct", *sorted(Path().iterdir()), "--format", "cfl")
    result = scans.read_cfl(Path("k.restored.cfl"))
    assert result.shape[: stored.ndim] == (*stored.shape[:3], 1, *stored.shape[4:])
    assert psnr(combined(SLICES), np.moveaxis(result.real.squeeze(), 0 if is_volume else -1, 0)) > 35


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "lacks its header k.hdr"),
        ("# Dimensions\n99999 99999 99999 32\n", "99999 x 99999 x 99999 x 32 samples in k.hdr take"),
        ("# Dimensions\n4 4\n", "has 512 bytes"),
        ("# Dimensions\n8 -8\n", "no line of dimensions"),
        ("# Dimensions\r\n64\r\n", "is no k-space"),
    ],
)
def test_a_header_that_is_missing_or_disagrees_gets_one_message(cli, text, cause):
    np.ones(64, np.complex64).tofile("k.cfl")
    if text:
        Path("k.hdr").write_bytes(text.encode())
    (message,) = cli("reconstruct", "k.cfl", status=1).stderr.splitlines()
    assert cause in message


@given(st.text("0123456789 -.e\t\n#", max_size=30))
def test_no_header_ends_in_anything_but_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.cfl"
    np.ones(7, np.complex64).tofile(path)
    path.with_suffix(".hdr").write_text("# Dimensions\n" + text)
    with pytest.raises(InputError, match=r"any\.(hdr|cfl)"):
        read_kspace(path)


def test_a_header_is_not_overwritten_and_no_pipe_takes_a_cfl(cli, tvrestore):
    np.save("k.npy", scans.scan(IMAGES, LINES))
    Path("out.hdr").write_text("mine")
    assert "out.hdr already exists" in cli("reconstruct", "k.npy", "-o", "out.cfl", status=1).stderr
    assert "pipe" in tvrestore("reconstruct", "k.npy", "-o", "-", "--format", "cfl", status=2).stderr
    assert (Path("out.hdr").read_text(), Path("out.cfl").exists()) == ("mine", False)


def test_radial_spokes_are_refused(workdir):
    radii, angles = np.ogrid[-32:32, 0 : np.pi : 20j]
    spokes = np.exp(-(radii**2) / 8 + 1j * radii * np.cos(angles)) + 1e-3
    scans.write_cfl(Path("k"), spokes[None, ..., None] * [1, 2])
    with pytest.raises(InputError, match=r"not Cartesian.*spokes"):
        read_kspace(Path("k.cfl"))


def test_ismrmrd_lines_are_placed_averaged_and_cut_to_the_field_of_view(workdir):
    kspace, mask = centred_fft(OVERSAMPLED), LINES & (np.arange(39) >= 5)
    acquisitions = [line(np.ones((4, 10)), [ismrmrd.ACQ_IS_NAVIGATION_DATA])]
    for average, factor in enumerate((0.5, 1.5)):
        for number in (1, 0):
            acquisitions += lines_of(factor * kspace[number], mask, first=5, slice=number, average=average)
    read = read_kspace(write_ismrmrd(header(92, 39, centre=14), acquisitions))
    assert_holds(read, SLICES.swapaxes(2, 3), mask[:, None])
    assert (read.stack.axes, read.stack.imaging.voxel, read.notices) == ("Z", (2000, 1000, 5000), ())


def test_a_partial_echo_and_a_calibration_of_another_contrast(cli):
    kspace, mode = (
        centred_fft(OVERSAMPLED[0]),
        "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>",
    )
    other = centred_fft(OVERSAMPLED[0] * np.linspace(3, 1, 39))
    acquisitions = lines_of(kspace[:, 8:], scans.lines(39, 2, centre=0), centre=38)
    acquisitions += lines_of(other, scans.lines(39, 99), flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION])
    cli("reconstruct", write_ismrmrd(header(92, 39, more=mode), acquisitions))
    assert psnr(combined(IMAGES).T, tifffile.imread("scan.restored.tif")) > 30


def test_an_ismrmrd_volume_is_cut_across_its_readout(workdir):
    volume = np.stack([IMAGES[:, ::4, ::4] * level for level in (0, 0, 1, 2, 3, 4, 0, 0)])
    kspace = centred_fft(volume, (0, 2, 3))
    steps = np.ndindex(12, 10)
    acquisitions = [line(kspace[..., z, y].T, kspace_encode_step_1=y, kspace_encode_step_2=z) for z, y in steps]
    assert_holds(read_kspace(write_ismrmrd(header(8, 10, depth=12), acquisitions)), volume[2:6])


def test_a_noise_scan_whitens_the_coils(cli):
    mixing = np.diag([12, 1, 1, 1]) + np.tri(4, k=-1) * [8, 0, 0, 0]
    kspace = centred_fft(OVERSAMPLED[0]) + np.tensordot(mixing, scans.noise((4, 92, 39), 0.004), 1)
    noise = [line(mixing @ scans.noise((4, 500), 0.004, 1), [ismrmrd.ACQ_IS_NOISE_MEASUREMENT])]
    scores = []
    for scan in ([], noise):
        run = cli(
            "reconstruct",
            write_ismrmrd(header(92, 39), scan + lines_of(kspace, LINES)),
            "--model",
            "tvl2",
            "--overwrite",
            "--json",
        )
        scores.append(psnr(combined(IMAGES).T, tifffile.imread("scan.restored.tif")))
    assert "whitened" in json.loads(run.stdout)["summary"][0]
    assert scores[1] > scores[0] + 3


@pytest.mark.parametrize(
    ("xml", "flags", "cause"),
    [
        (header(8, 4, "spiral"), [], "not Cartesian: its trajectory is spiral"),
        (header(8, 4), [ismrmrd.ACQ_IS_NOISE_MEASUREMENT], "no lines of an image"),
        (header(4, 4), [], "outside the header's matrix"),
        (header(60000, 60000), [], "--max-pixels"),
        (header(8, 4)[:-9], [], "damaged"),
    ],
    ids=range(5),
)
def test_ismrmrd_that_cannot_be_used_is_refused(cli, xml, flags, cause):
    (message,) = cli("reconstruct", write_ismrmrd(xml, [line(np.ones((2, 8)), flags)]), status=1).stderr.splitlines()
    assert cause in message


@pytest.mark.parametrize("coils", [slice(None), 0], ids=["several coils", "one coil"])
def test_fastmri_gives_a_stack_without_its_oversampling(cli, coils):
    with h5py.File("knee.h5", "w") as file:
        file["kspace"], file["mask"] = scans.scan(OVERSAMPLED, 1, 0)[:, coils], np.float32(LINES)
        file["ismrmrd_header"], file["reconstruction_rss"] = header(92, 39), combined(SLICES)
    assert_holds(read_kspace(Path("knee.h5")), SLICES[:, :1] if coils == 0 else SLICES, LINES)
    cli("reconstruct", "knee.h5", "--max-iter", 5)
    with tifffile.TiffFile("knee.restored.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZYX", (2, 46, 39))
    Path("cut.h5").write_bytes(Path("knee.h5").read_bytes()[:9000])
    assert "damaged or truncated" in cli("reconstruct", "cut.h5", status=1).stderr


def point(*shape, at, value=1):
    """Return the k-space of one coil that sees one bright voxel. Its readout is the first axis."""
    image = np.zeros((1, *shape))
    image[0, *at] = value
    return centred_fft(image, tuple(range(1, image.ndim)))


def lying(position, read=(0, 1, 0), phase=(0, 0, -1), through=(-1, 0, 0)):
    return {"position": position, "read_dir": read, "phase_dir": phase, "slice_dir": through}


def brightest(name):
    image = nibabel.load(name)
    return apply_affine(image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape)[:3])


def test_interleaved_slices_are_sorted_and_placed_and_cut_to_the_wanted_field(cli):
    acquisitions = []
    for number, place in enumerate([0, 2, 1]):
        kspace = point(16, 10, at=(9, 3), value=place + 1)
        acquisitions += lines_of(kspace, np.ones(10), slice=number, head=lying((30 - 6 * place, 10, 20)))
    cli("reconstruct", write_ismrmrd(header(16, 10, wanted=(7, 3)), acquisitions), "--max-iter", 2, "-o", "a.nii")
    image = nibabel.load("a.nii")
    assert (image.shape, image.header.get_zooms()) == ((8, 7, 3), (2, 1, 6))
    assert np.allclose(image.get_fdata().max((0, 1)), [1, 2, 3], atol=0.2)
    assert np.allclose(brightest("a.nii"), [-18, -12, 22])


def test_an_ismrmrd_volume_keeps_its_place(cli):
    kspace, head = point(8, 6, 5, at=(5, 1, 3)), lying((30, 10, 20))
    steps = np.ndindex(6, 5)
    lines = [line(kspace[..., y, z], kspace_encode_step_1=y, kspace_encode_step_2=z, head=head) for y, z in steps]
    cli("reconstruct", write_ismrmrd(header(8, 6, depth=5, wanted=(4, 3)), lines), "--max-iter", 2, "-o", "a.nii")
    assert nibabel.load("a.nii").shape == (4, 3, 4)
    assert np.allclose(brightest("a.nii"), [-29, -12, 22])


def test_the_slices_of_a_localiser_are_no_volume(workdir):
    heads, kspace = [lying((0, 0, 0)), lying((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))], point(8, 4, at=(4, 2))
    lines = [each for number in (0, 1) for each in lines_of(kspace, np.ones(4), slice=number, head=heads[number])]
    read = read_kspace(write_ismrmrd(header(8, 4), lines))
    assert (read.stack.axes, read.stack.imaging.placement) == ("Q", None)
    assert any("not parallel" in notice for notice in read.notices)


def test_a_flow_cine_has_its_time_step_and_axes_that_every_format_holds(cli):
    lines, vendor = (
        [],
        "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>",
    )
    for phase, flow in np.ndindex(3, 2):
        kspace, head = point(8, 4, at=(4, 2), value=1 + phase + 3 * flow), {"physiology_time_stamp": (16 * phase, 0, 0)}
        lines += lines_of(kspace, np.ones(4), phase=phase, set=flow, head=head)
    scan = write_ismrmrd(header(8, 4).replace("<encoding>", vendor + "<encoding>"), lines)
    for name in ("a.nii", "a.tif", "a.ome.zarr"):
        cli("reconstruct", scan, "--max-iter", 2, "-o", name)
    image, levels = nibabel.load("a.nii"), np.reshape(range(1, 7), (2, 3))
    assert image.header.get_zooms()[3] == pytest.approx(0.04)
    assert np.allclose(image.get_fdata().max((0, 1, 2)), levels.T, atol=0.4)
    assert np.allclose(tifffile.imread("a.tif").max((-2, -1)), levels, atol=0.4)
    assert np.allclose(zarr.open("a.ome.zarr", mode="r")["0"][:].max((-2, -1)).squeeze(), levels.T, atol=0.4)


def test_barts_further_dimensions_share_an_axis_and_go_back_into_their_own(cli):
    levels = np.arange(1, 13).reshape(2, 1, 1, 1, 1, 3, 2)
    scans.write_cfl(Path("k"), point(6, 4, at=(3, 2)).reshape(6, 4, *[1] * 10) * levels)
    for name in ("a.nii", "a.cfl"):
        cli("reconstruct", "k.cfl", "--max-iter", 2, "-o", name)
    assert nibabel.load("a.nii").shape == (4, 6, 1, 3, 4)
    assert np.allclose(scans.read_cfl(Path("a")).real.max((0, 1)).squeeze(), levels.squeeze(), atol=0.4)


@pytest.mark.parametrize("missing", [0, 3], ids=["whole echo", "partial echo"])
def test_reversed_echoes_are_turned_round_but_echo_planar_lines_refused(workdir, missing):
    kspace, backwards = point(16, 4, at=(9, 1))[:, missing:], [ismrmrd.ACQ_IS_REVERSE]
    first = lines_of(kspace, np.ones(4), centre=8 - missing)
    second = lines_of(kspace[:, ::-1], np.ones(4), flags=backwards, centre=7, contrast=1)
    samples = read_kspace(write_ismrmrd(header(16, 4), first + second)).samples
    assert np.array_equal(samples[0], samples[1])
    with pytest.raises(InputError, match="both directions"):
        read_kspace(write_ismrmrd(header(16, 4), [*first, line(kspace[..., 0], backwards)]))


@pytest.mark.parametrize("kind", ["counted from 0", "in its own encoding", "short", "interleaved"])
def test_every_kind_of_calibration_lies_around_zero_frequency(workdir, kind):
    kspace, flags = centred_fft(OVERSAMPLED[0]), [ismrmrd.ACQ_IS_PARALLEL_CALIBRATION]
    mode = "interleaved" if kind == "interleaved" else "separate"
    xml = header(92, 39, more=f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>")
    is_even, is_central = np.arange(39) % 2 == 0, np.abs(np.arange(39) - 19) <= 5
    if kind == "interleaved":
        more = lines_of(kspace, ~is_even, repetition=1)
    elif kind == "short":
        more = lines_of(kspace[:, 26:66], is_central, flags=flags)
    else:
        head = {"encoding_space_ref": int(kind == "in its own encoding")}
        more = lines_of(kspace, is_central, first=14, flags=flags, head=head)
        xml = re.sub("<encoding>.*</encoding>", r"\g<0>\g<0>", xml)
    calibration = read_kspace(write_ismrmrd(xml, lines_of(kspace, is_even) + more)).calibration
    due = np.fft.fft2(IMAGES.swapaxes(1, 2), norm="ortho")
    assert np.allclose(calibration.samples[-1, :, :5, :5], due[:, :5, :5], atol=0.02 * np.abs(due).max())


def test_fastmri_is_cut_to_its_reconstruction_space(cli):
    with h5py.File("knee.h5", "w") as file:
        file["kspace"] = np.stack([point(16, 11, at=(9, 3))] * 2)
        # As in real files, the wanted lines are not quite the share of the field of view.
        file["ismrmrd_header"] = header(16, 11, wanted=(8, 3)).replace("<y>8</y><z>3", "<y>7.4</y><z>3")
    truth = np.zeros((2, 8, 8), np.float32)
    truth[:, 5, 2] = 1
    tifffile.imwrite("truth.tif", truth)
    cli("reconstruct", "knee.h5", "--max-iter", 2, "-o", "a.nii", "--reference", "truth.tif", "--report", "a.html")
    assert np.allclose(nibabel.load("a.nii").get_fdata().T, truth, atol=0.1)
    assert nibabel.load("a.nii").header.get_zooms() == (1, 2, 3)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_cfl_that_runs_out_of_room_says_so(workdir):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"k\.cfl: the disk is full"):
            write_cfl(Path("k.cfl"), IMAGES, (3, 0, 1), "", overwrite=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(Path().iterdir())


def test_hdf5_names_its_extra(cli, monkeypatch):
    h5py.File("k.h5", "w").close()
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "extra 'hdf5'" in cli("reconstruct", "k.h5", status=1).stderr
