"""Text, kernel and mask files as other programs save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy.io import savemat

import tvcli
from tvcli.core.kernels import Kernel, average, disk, gaussian, motion, rational
from tvcli.errors import InputError
from tvcli.files.kernels import read_kernels, write_kernels
from tvcli.files.reading import read_text
from tvcli.files.tables import parse_table

TABLE = [[0.5, 1.25, 0], [2, 0.25, 1]]
seeded = settings(max_examples=200)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_decoded(tmp_path, encoding):
    (tmp_path / "a").write_bytes("# 5 µm – café\r\n1 2\r3 4\n".encode(encoding))
    assert read_text(tmp_path / "a") == "# 5 µm – café\n1 2\n3 4\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("   5.0000000e-01   1.2500000e+00   0\n   2   2.5e-01   1\n", TABLE),
        ("0.5\t1.25\t0\t\n2\t0.25\t1\t\n", TABLE),
        ("0.5, 1.25, 0\n,,\n\n2, 0.25, 1", TABLE),
        ("0,5;1,25;0\n2;0,25;1", TABLE),
        ("0,5\t1,25\t0\n2\t0,25\t1", TABLE),
        ('"0,5","1,25",0\n2,"0,25",1', TABLE),
        ("sep=;\n;0.5;1.25;0\n;2;0.25;1", TABLE),
        ("3x3 blur, measured\n# note\n% note\n.5 1.25 0 # first\n2 .25 1", TABLE),
        ("X0\tX1\tX2\n0.5\t1.25\t0\n2\t0.25\t1", TABLE),
        (",0,1,2\n0,0.5,1.25,0\n1,2,0.25,1", TABLE),
        ("0,1,2\n0.5,1.25,0.0\n2.0,0.25,1.0", TABLE),
        ("[[0.5  1.25 0.  ]\n [2.   0.25 1.  ]]", TABLE),
        ("[0.5 1.25 0;\n 2 0.25 1];", TABLE),
        ("0,1,2\n3,4,5", [[0, 1, 2], [3, 4, 5]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("1, 2, 1", [[1, 2, 1]]),
        ("0,25\n0,5\n0,25", [[0.25], [0.5], [0.25]]),
        ("1\n2\n1", [[1], [2], [1]]),
    ],
)
def test_tables(text, expected):
    assert parse_table(text, "k")[0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 3\n4 5", "2 numbers on line 2"),
        ("1,,3\n4,5,6", "empty cell on line 1"),
        ("1\t\t3\n4\t\t6", "empty cell on line 1"),
        ("O.5 2 3\n4 5 6", "'O.5' on line 1"),
        ("1 2\n3 1_0", "'1_0' on line 2"),
        ("1,2,1;2,4,2", "mixes commas and semicolons"),
        ("only words", "no table"),
    ],
)
def test_bad_tables_name_the_line(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text, "k")


@seeded
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(-1e6, 1e6)),
    st.sampled_from([(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ",")]),
    st.sampled_from(["", "A title\n", "# 1 2 3\n\n"]),
)
def test_any_table_reads_back(table, marks, title):
    text = "\n".join(marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in table)
    assert np.array_equal(parse_table(title + text, "k")[0], table)


@seeded
@given(st.text('0123456789.,;-e \t\n#%"[]x', max_size=20))
def test_any_text_gives_a_table_or_a_message(text):
    try:
        outcome = parse_table(text, "k")[0].ndim == 2
    except InputError as error:
        outcome = str(error).startswith("k ")
    assert outcome


def read_kernel(path):
    (kernel,), notices = read_kernels(path)
    return kernel.taps, notices


@pytest.mark.parametrize("suffix", ["png", "tif", "txt", "csv", "npy"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (5, 1), (4, 3)])
def test_a_saved_kernel_reads_back(tmp_path, suffix, shape):
    kernel = np.random.default_rng(0).uniform(0.1, 1, shape)
    write_kernels([Kernel(kernel)], tmp_path / f"k.{suffix}")
    assert read_kernel(tmp_path / f"k.{suffix}")[0] == pytest.approx(kernel / kernel.sum(), abs=1e-5)


@pytest.mark.parametrize("size", [40, 41])
def test_a_wide_margin_is_trimmed_around_the_centre(tmp_path, size):
    picture = np.zeros((size, size, 3), np.uint8)
    picture[20, 20], picture[19, 22] = 150, 50
    Image.fromarray(picture).save(tmp_path / "k.png")
    kernel, notices = read_kernel(tmp_path / "k.png")
    row, column = kernel.shape[0] // 2, kernel.shape[1] // 2
    assert (kernel[row, column], kernel[row - 1, column + 2], notices) == (0.75, 0.25, [])
    assert max(kernel.shape) <= 6


def test_matlab_kernels_are_found_by_name(tmp_path):
    savemat(tmp_path / "k.mat", {"PSF": np.array(TABLE), "image": np.ones((9, 9)), "note": "text"})
    assert read_kernel(tmp_path / "k.mat")[0] == pytest.approx(np.array(TABLE) / 5)
    savemat(tmp_path / "k.mat", {"one": np.ones((3, 3)), "two": np.ones((3, 3))})
    with pytest.raises(InputError, match="one, two"):
        read_kernel(tmp_path / "k.mat")


@pytest.mark.parametrize(
    ("kernel", "doubt"),
    [
        (np.pad(average(3, 3), ((0, 18), (0, 18))), "off centre"),
        (gaussian(21, 21, 2) + 0.002, "bright background"),
        (gaussian(41, 41, 2) + np.random.default_rng(0).normal(0.001, 0.0003, (41, 41)), "bright background"),
        (1 - np.pad(np.eye(5), 5), "bright background"),
        *[(kernel, None) for kernel in (average(9, 9), gaussian(7, 7, 5), gaussian(5, 5, 1.5), gaussian(9, 9, 2))],
        *[(kernel, None) for kernel in (rational(15), disk(2), disk(5), motion(15, 30), average(2, 2))],
    ],
)
def test_doubtful_kernels_get_a_notice(tmp_path, kernel, doubt):
    np.save(tmp_path / "k.npy", kernel)
    notices = tvcli.deblur(np.eye(48), tmp_path / "k.npy", model="tvl2", mu=1, tol=0, max_iter=1).notices
    assert [doubt in notice for notice in notices] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"0 0", "all zero"), (b"1 nan", "NaN"), (b"1 -1", "sums to zero"), (b"\1\2\3", "not a text")],
)
def test_useless_kernels_are_refused(tmp_path, content, cause):
    (tmp_path / "k.txt").write_bytes(content)
    with pytest.raises(InputError, match=f"k.txt .*{cause}"):
        read_kernel(tmp_path / "k.txt")


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "k.npy", np.array([[{}]]))
    with pytest.raises(InputError, match="pickled"):
        read_kernel(tmp_path / "k.npy")
