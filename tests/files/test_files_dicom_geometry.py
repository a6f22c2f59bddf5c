"""Where and when DICOM's frames lie, in one file or in a series."""

from pathlib import Path

import makers
import nibabel
import numpy as np
import pytest
from makers import loaded
from nibabel.affines import apply_affine
from pydicom import Dataset
from scipy.spatial.transform import Rotation

from tvcli.errors import InputError
from tvcli.files.images.slices import read_slices

pytestmark = pytest.mark.usefixtures("workdir")
ACROSS, DOWN, NORMAL = Rotation.from_rotvec([0.9, -1.4, 0.3]).as_matrix().round(6)
CORNER = np.array([10, -20, 30])
# The functional group of each attribute.
GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "DiffusionBValue": "MRDiffusionSequence",
    "NominalCardiacTriggerDelayTime": "CardiacSynchronizationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


def item(**attributes):
    data = Dataset()
    data.update(attributes)
    return data


def at(height, shift=0, **more):
    return {
        "ImagePositionPatient": (CORNER + height * NORMAL + shift * DOWN).round(4).tolist(),
        "ImageOrientationPatient": [*ACROSS, *DOWN],
        "PixelSpacing": [2, 0.5],
        "SliceThickness": 9,
    } | more


def flat(*levels):
    return np.broadcast_to(np.uint16(levels)[:, None, None], (len(levels), 4, 6)).copy()


def enhanced(frames, name="a.dcm", **top):
    """Write frames, each a level and its attributes, into one file."""
    groups = [Dataset() for _ in frames]
    for group, (_, attributes) in zip(groups, frames, strict=True):
        for keyword, value in attributes.items():
            sequence = group.setdefault(GROUPS.get(keyword, "FrameContentSequence"), [Dataset()])
            setattr(sequence.value[0], keyword, value)
    makers.dicom(name, flat(*(level for level, _ in frames)), PerFrameFunctionalGroupsSequence=groups, **top)
    return loaded(name)


def classic(frames):
    """Write them into a file each."""
    for number, (level, attributes) in enumerate(frames):
        makers.dicom(f"{number}.dcm", flat(level)[0] if np.isscalar(level) else level, **attributes)
    return read_slices(list(Path().glob("*.dcm")), np.inf, None)


def shuffled(frames):
    return [frames[number] for number in np.random.default_rng(1).permutation(len(frames))]


def levels(picture):
    return picture.pixels[:, 0, 0, 0].tolist()


def assert_placed(name, column, row, plane, due):
    header = nibabel.load(name).header
    for form, code in (header.get_sform(coded=True), header.get_qform(coded=True)):
        assert code
        assert np.allclose(apply_affine(form, [column, row, plane]), due * [-1, -1, 1], atol=0.01)


@pytest.mark.parametrize(
    ("write", "volume", "interval"),
    [
        (enhanced, lambda n: {"TemporalPositionIndex": n + 1, "FrameAcquisitionDateTime": f"2020010112000{2 * n}"}, 2),
        (enhanced, lambda n: {"NominalCardiacTriggerDelayTime": 40 * n}, 0.04),
        (enhanced, lambda n: {"EffectiveEchoTime": 10 * n + 5}, None),
        (enhanced, lambda n: {"DiffusionBValue": 500 * n}, None),
        (enhanced, lambda n: {"StackID": str(n)}, None),
        (enhanced, lambda n: {"DimensionIndexValues": [1, n], "DiffusionBValue": [0, 900, 0][n]}, None),
        (
            classic,
            lambda n: {
                "AcquisitionDate": f"2020010{1 + bool(n)}",
                "AcquisitionTime": ["235958", "000001", "000004"][n],
            },
            3,
        ),
        (classic, lambda n: {"TemporalPositionIdentifier": n + 1, "RepetitionTime": 1500}, 1.5),
        (classic, lambda n: {"InstanceNumber": n, "RepetitionTime": 5, "ScanningSequence": "GR"}, None),
        (classic, lambda n: {"EchoTime": 10 * n + 5, "RepetitionTime": 1500}, None),
        (classic, lambda n: {"FrameReferenceTime": [5e3, 2e4, 6e4][n]}, None),
    ],
    ids=["times", "cine", "echoes", "b", "stacks", "dimensions", "midnight", "EPI", "not EPI", "echo files", "uneven"],
)
def test_several_volumes_in_any_order_lie_along_time(write, volume, interval):
    # Positions are rounded anew for each volume.
    frames = [(4 * n + z, at(3 * z + 0.01 * n, **volume(n))) for n in range(3) for z in range(4)]
    picture = write(shuffled(frames))
    assert (picture.stack.axes, picture.stack.lengths, levels(picture)) == ("TZ", (3, 4), list(range(12)))
    assert picture.stack.imaging.voxel == pytest.approx((500, 2000, 3000), rel=1e-4)
    assert picture.stack.imaging.interval == interval


def test_the_echoes_of_several_times_are_channels():
    places = np.ndindex(3, 2, 2)
    frames = [(n, at(z, TriggerTime=30 * t, EchoTime=4 + echo)) for n, (t, z, echo) in enumerate(places)]
    picture = classic(shuffled(frames))
    assert (picture.stack.axes, picture.stack.imaging.interval, levels(picture)) == ("TZC", 0.03, list(range(12)))


def test_a_file_for_each_volume_gives_a_nifti_with_its_place_and_time_step(cli):
    for n in range(2):
        frames = [(3 * n + z, at(4 * z, FrameAcquisitionDateTime=f"2020010112000{n}.{5 * n}")) for z in (2, 1, 0)]
        enhanced(frames, f"{n}.dcm")
    cli("degrade", "0.dcm", "1.dcm", "--as-stack", "--crop", "2,1,3,3", "-o", "a.nii")
    image = nibabel.load("a.nii")
    assert image.get_fdata()[0, 0].T.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert (image.header.get_zooms()[3], image.header.get_xyzt_units()) == (1.5, ("mm", "sec"))
    assert_placed("a.nii", 2, 1, 2, CORNER + 2 * ACROSS + 4 * DOWN + 8 * NORMAL)


def test_one_slice_has_a_place(cli):
    classic([(1, at(0))])
    cli("degrade", "0.dcm", "-o", "a.nii")
    assert nibabel.load("a.nii").header.get_zooms() == (0.5, 2, 9)
    assert_placed("a.nii", 2, 3, 0, CORNER + ACROSS + 6 * DOWN)


def test_a_tilted_gantry_shears_the_sform_and_leaves_the_qform_in_the_slices_plane(cli):
    classic([(z, at(3 * z, shift=z)) for z in range(3)])
    assert "tilted gantry" in cli("degrade", "0.dcm", "1.dcm", "2.dcm", "--as-stack", "-o", "a.nii").stderr
    assert_placed("a.nii", 4, 3, 0, CORNER + 2 * ACROSS + 6 * DOWN)
    due = (CORNER + 6 * NORMAL + 2 * DOWN) * [-1, -1, 1]
    assert np.allclose(apply_affine(nibabel.load("a.nii").affine, [0, 0, 2]), due, atol=0.01)
    assert loaded("a.nii").metadata.imaging.voxel.z == pytest.approx(3000, rel=1e-4)


@pytest.mark.parametrize("first", [0, 30], ids=["relative", "absolute"])
def test_a_dose_grid_lies_at_its_offsets(cli, first):
    makers.dicom("a.dcm", flat(2, 1, 0), **at(0, GridFrameOffsetVector=[first, first - 2.5, first - 5]))
    cli("degrade", "a.dcm", "-o", "a.nii")
    assert nibabel.load("a.nii").get_fdata()[0, 0].tolist() == [0, 1, 2]
    assert_placed("a.nii", 0, 0, 1, CORNER - 2.5 * NORMAL)


def test_a_gated_tomogram_has_its_slices_and_its_time_slots(cli):
    gate = item(DataInformationSequence=[item(FrameTime=50)])
    vectors = {"SliceVector": [1, 2, 3] * 2, "TimeSlotVector": [1, 1, 1, 2, 2, 2], "GatedInformationSequence": [gate]}
    detector = {"DetectorInformationSequence": [item(**at(0))], "PixelSpacing": [2, 2], "SpacingBetweenSlices": -4}
    makers.dicom("a.dcm", flat(2, 1, 0, 5, 4, 3), **vectors, **detector)
    assert (levels(loaded("a.dcm")), loaded("a.dcm").stack.imaging.interval) == (list(range(6)), 0.05)
    cli("degrade", "a.dcm", "-o", "a.nii")
    assert_placed("a.nii", 0, 0, 0, CORNER - 8 * NORMAL)


@pytest.mark.parametrize(
    ("attributes", "axes", "interval"),
    [
        ({"FrameTime": 40}, "T", 0.04),
        ({"FrameTimeVector": [0, 20, 20]}, "T", 0.02),
        ({"FrameTimeVector": [0, 20, 90]}, "T", None),
        ({"TimeSliceVector": [1, 2, 3], "PhaseInformationSequence": [item(ActualFrameDuration=2000)]}, "T", 2),
        ({"DetectorVector": [1, 1, 1], "AngularViewVector": [1, 2, 3]}, "Q", None),
        ({}, "Z", None),
    ],
)
def test_frames_without_positions_stay_in_their_order(attributes, axes, interval):
    makers.dicom("a.dcm", flat(0, 1, 2), SliceThickness=2, **attributes)
    picture = loaded("a.dcm")
    assert (picture.stack.axes, picture.stack.imaging.interval, levels(picture)) == (axes, interval, [0, 1, 2])


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([at(0), at(2, ImageOrientationPatient=[1, 0, 0, 0, 1, 0])], "not parallel"),
        ([at(0), at(2, PixelSpacing=[1, 1])], "different sizes"),
        ([at(0), at(0, shift=50)], "side by side"),
        ([at(0), at(2), at(2)], "incomplete"),
        ([at(z + n, AcquisitionNumber=n) for n in (0, 1) for z in (0, 5, 10)], "do not line up"),
        ([at(z, StackID=str(z // 9)) for z in (0, 2, 4, 11, 13)], "do not line up"),
        ([at(z, EffectiveEchoTime=echo) for z, echo in ((0, 1), (0, 2), (3, 1), (3, 4))], "same times, echoes"),
    ],
)
def test_frames_that_make_no_volume_are_refused_as_a_series_and_left_unplaced_in_one_file(frames, cause):
    with pytest.raises(InputError, match=f"{cause}.*leave out --as-stack"):
        classic(list(enumerate(frames)))
    picture = enhanced(list(enumerate(frames)))
    assert (picture.stack.axes, picture.stack.imaging.placement) == ("Q", None)
    assert levels(picture) == list(range(len(frames)))
    assert cause in picture.notices[0]


def test_copies_of_a_series_are_no_volumes():
    with pytest.raises(InputError, match="nothing tells apart"):
        classic([(z, at(z, InstanceNumber=z)) for z in (0, 1, 0, 1)])


@pytest.mark.parametrize("write", [classic, enhanced])
def test_a_slice_without_the_others_rescale_is_named(write):
    picture = write([(9, at(0, RescaleIntercept=-1)), (9, at(1)), (9, at(2, RescaleIntercept=-5))])
    assert levels(picture) == [8, 9, 4]
    assert "its own rescale" in picture.notices[0]
    assert picture.notices[1].startswith(("1.dcm lacks", "frame 2 of a.dcm lacks"))


@pytest.mark.parametrize("real", [50, 15, 10], ids=["beyond", "between", "equal"])
def test_each_slice_keeps_its_own_padding(real):
    def padded(value):
        return np.where(np.arange(6) < 2, np.uint16(value), flat(99)[0])

    frames = [(real, at(0)), (padded(10), at(1, PixelPaddingValue=10)), (padded(20), at(2, PixelPaddingValue=20))]
    picture = classic(frames)
    assert picture.void().sum((1, 2)).tolist() == [0, 8, 8]
    assert picture.pixels[:, 0, -1, 0].tolist() == [real, 99, 99]


def test_a_mosaic_is_refused_by_name(cli):
    makers.dicom("a.dcm", flat(1)[0], ImageType=["ORIGINAL", "PRIMARY", "M", "ND", "MOSAIC"])
    (message,) = cli("denoise", "a.dcm", status=1).stderr.splitlines()
    assert "Siemens mosaic" in message
