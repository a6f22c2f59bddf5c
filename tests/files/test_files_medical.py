"""NIfTI, and slices that are stacked."""

from pathlib import Path

import makers
import nibabel
import numpy as np
import pytest
import tifffile
from makers import loaded
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from tvcli.core.stack import Imaging, Placement, Voxel
from tvcli.files.images import Picture, write_picture

VALUES = makers.noise(5, 12, 16, dtype="int16")
AFFINE = from_matvec(Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix() * [-0.5, 0.8, 2], [90, -120, 7])


def nifti(name, values=VALUES, kind=nibabel.Nifti1Image, affine=AFFINE):
    image = kind(values.T, affine)
    if affine is not None:
        image.set_qform(from_matvec(affine[:3, :3], [1, 2, 3]), "scanner")
    nibabel.save(image, name)


@pytest.mark.parametrize(
    ("suffix", "kind", "affine"),
    [
        (".nii", nibabel.Nifti1Image, AFFINE),
        (".nii.gz", nibabel.Nifti2Image, AFFINE),
        (".nii", nibabel.Nifti1Image, None),
    ],
)
def test_a_crop_stays_in_its_place(cli, suffix, kind, affine):
    nifti(f"a{suffix}", kind=kind, affine=affine)
    cli("denoise", f"a{suffix}", "--crop", "3,2,10,8", "--model", "tvl2", "--mu", 1e9)
    before, after = nibabel.load(f"a{suffix}"), nibabel.load(f"a.restored{suffix}")
    assert (type(after), after.get_data_dtype()) == (kind, np.int16)
    assert np.array_equal(after.dataobj, before.dataobj[3:13, 2:10])
    assert np.allclose(after.affine, before.slicer[3:13, 2:10].affine, atol=1e-4)
    assert b"tvl2" in after.header.extensions[-1].get_content()
    if affine is not None:
        assert np.allclose(after.get_qform()[:3, 3], apply_affine(before.get_qform(), [3, 2, 0]), atol=1e-4)
        assert loaded(f"a{suffix}").metadata.imaging.voxel == pytest.approx(Voxel(500, 800, 2000))


def test_scaled_values_and_times_are_kept(cli):
    image = nibabel.Nifti1Image(np.stack([VALUES, 2 * VALUES]).T, AFFINE)
    image.header.set_zooms((0.5, 0.8, 2, 1.5))
    image.header.set_slope_inter(0.5, -10)
    nibabel.save(image, "a.nii")
    assert loaded("a.nii").stack.axes == "TZ"
    cli("degrade", "a.nii", "-o", "b.nii.gz", "--voxel", "1000,4000")
    after = nibabel.load("b.nii.gz")
    assert np.array_equal(after.get_fdata(), nibabel.load("a.nii").get_fdata())
    assert after.header.get_zooms() == (1, 1, 4, 1.5)
    assert np.allclose(after.affine, AFFINE * [2, 1.25, 2, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "damage"), [("a.nii", "cut"), ("a.nii.gz", "cut"), ("a.nii", "header"), ("a.nii.gz", "bit")]
)
def test_a_damaged_nifti_gets_one_message(cli, name, damage):
    nifti(name)
    content = bytearray(Path(name).read_bytes())
    if damage == "cut":
        del content[-300:]
    else:
        content[70 if damage == "header" else -6] ^= 0x55
    Path(name).write_bytes(content)
    (message,) = cli("degrade", name, status=1).stderr.splitlines()
    assert "damaged" in message


@pytest.mark.parametrize(
    ("unit", "step", "due"), [("msec", 800, 0.8), ("sec", 1, 1), (None, 2.5, 2.5), (None, 1, None), ("hz", 3, None)]
)
def test_a_nifti_time_step_is_read_in_its_unit(workdir, unit, step, due):
    image = nibabel.Nifti1Image(np.stack([VALUES] * 2).T, AFFINE)
    image.header.set_zooms((0.5, 0.8, 2, step))
    image.header.set_xyzt_units("micron", unit)
    nibabel.save(image, "a.nii")
    imaging = loaded("a.nii").metadata.imaging
    assert (imaging.interval, imaging.voxel) == (due, (0.5, 0.8, 2))
    assert np.allclose(imaging.placement.corner, AFFINE[:3, 3])
    assert np.allclose(np.transpose(imaging.placement.directions) * imaging.voxel, AFFINE[:3, :3])


def test_an_sform_alone_gives_the_voxel(cli):
    image = nibabel.Nifti1Image(VALUES.T, None)
    image.header.set_sform(AFFINE, "scanner")
    nibabel.save(image, "a.nii")
    assert loaded("a.nii").metadata.imaging.voxel == pytest.approx((500, 800, 2000))
    cli("degrade", "a.nii", "-o", "b.nii", "--voxel", "1000,4000")
    assert np.allclose(nibabel.load("b.nii").affine, AFFINE * [2, 1.25, 2, 1], atol=1e-4)


def test_a_place_on_a_stage_and_a_time_step_reach_nifti(workdir):
    imaging = Imaging(Voxel(2, 3, 5), interval=0.25, placement=Placement((100, -200, 30)))
    picture = Picture.from_samples(VALUES[:4, ..., None], axes="TZYX", stack=(2, 2), imaging=imaging)
    write_picture(picture.cropped(4, 1, 8, 8).with_voxel((4, 6)), Path("a.nii"))
    header = nibabel.load("a.nii").header
    assert (header.get_xyzt_units(), header.get_zooms()[3]) == (("mm", "sec"), 0.25)
    for form in (header.get_sform(), header.get_qform()):
        assert np.allclose(1000 * apply_affine(form, [1, 1, 1]), [120, -192, 36])


def test_nifti_slices_are_stacked_with_the_step_between_them(cli):
    for number, values in enumerate(VALUES[:3]):
        nifti(f"z{number}.nii", values[None], affine=AFFINE @ from_matvec(np.eye(3), [0, 0, -2 * number]))
    cli("degrade", "z0.nii", "z1.nii", "z2.nii", "--as-stack", "-o", "a.nii")
    assert np.allclose(nibabel.load("a.nii").affine, AFFINE * [1, 1, -2, 1], atol=1e-4)


def series(heights, uid="1.2.7", prefix="IM", **more):
    """Write slices whose names are in another order than their positions."""
    Path("scan").mkdir(exist_ok=True)
    for number, (values, height) in enumerate(zip(VALUES, heights, strict=False)):
        geometry = {"ImagePositionPatient": [10, 20, height], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        scale = {"RescaleSlope": 1 + number / 2, "RescaleIntercept": 0}
        attributes = geometry | scale | {"PixelSpacing": [0.8, 0.5], "SliceThickness": 9, "SeriesInstanceUID": uid}
        makers.dicom(f"scan/{prefix}{number * 3 % 5}", values, **attributes | more)


def test_a_dicom_series_is_stacked_by_position_and_keeps_its_place(cli):
    series([-4, -2, 0, 2, 4])
    assert "--as-stack" in cli("degrade", "scan", "-o", "each/").stderr
    assert "--as-stack" not in cli("degrade", "scan", "--as-stack", "-o", "a.nii").stderr
    volume = nibabel.load("a.nii")
    assert np.array_equal(volume.get_fdata().T, VALUES * np.arange(1, 3.5, 0.5)[:, None, None])
    assert np.allclose(apply_affine(volume.affine, [2, 1, 3]), [-11, -20.8, 2])
    assert "3-D" in cli("denoise", "scan", "--as-stack").stdout
    assert loaded("scan.restored.tif").stack.imaging.voxel == Voxel(500, 800, 2000)


@pytest.mark.parametrize(
    ("heights", "status", "cause"),
    [
        ([0, 2, 4, 10, 12], 0, "2 slices are missing, first after IM1"),
        ([0, 2, 4, 7, 9], 0, "uneven, from 2 to 3 mm"),
        ([0, 2, 2], 1, "same position"),
    ],
)
def test_what_is_wrong_with_a_series_is_named(cli, heights, status, cause):
    series(heights)
    assert cause in cli("degrade", "scan", "--as-stack", status=status).stderr


def test_mixed_series_are_named_and_one_can_be_chosen(cli):
    series([0, 2, 4])
    series([0, 5], uid="1.2.8", prefix="LOC")
    assert "mix 2 DICOM series" in cli("degrade", "scan", "--as-stack", status=1).stderr
    cli("degrade", "scan", "--as-stack", "--series", 1, "-o", "a.tif")
    assert tifffile.imread("a.tif").shape == (2, 12, 16)


def test_other_files_are_stacked_in_natural_order(cli):
    names = [f"z{number}.tif" for number in (8, 9, 10, 12, 13)]
    for name, values in zip(names, VALUES, strict=True):
        tifffile.imwrite(name, values)
    assert "missing after z10.tif" in cli("degrade", *sorted(names), "--as-stack", "-o", "a.ome.tif").stderr
    assert np.array_equal(tifffile.imread("a.ome.tif"), VALUES)
    assert "--max-pixels" in cli("degrade", *names, "--as-stack", "--max-pixels", 500, status=1).stderr
    tifffile.imwrite(names[2], VALUES[0, :5])
    assert "slices of one size" in cli("degrade", *names, "--as-stack", status=1).stderr
