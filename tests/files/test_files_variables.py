"""NumPy's, MATLAB's and Octave's files of variables: whole, huge and damaged."""

import io
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse
from scipy.io import savemat

from tvcli.errors import InputError
from tvcli.files.variables import list_variables, matlab_child

OCTAVE = Path(__file__).parents[1] / "samples" / "octave-text.mat"
PSF = np.outer([1, 2, 1], [1, 3, 4]) / 32
SEVERAL = {"psf": PSF, "z": PSF * 1j, "thin": sparse.csc_array(np.triu(PSF) * (1 + 1j)), "note": "text"}


def loaded(path):
    return {name: variable.load(10_000) for name, variable in list_variables(Path(path)).items()}


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


FILES = {
    "v4": saved(savemat, SEVERAL, format="4"),
    "v6": saved(savemat, SEVERAL | {"s": {"a": PSF, "b": "text", "c": SEVERAL["thin"]}}),
    "v7": saved(savemat, SEVERAL | {"s": {"a": PSF, "b": "text", "c": SEVERAL["thin"]}}, do_compression=True),
    "npz": saved(np.savez_compressed, psf=PSF, z=PSF * 1j),
    "npy": saved(np.save, PSF),
    "octave": OCTAVE.read_bytes(),
}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("variables") / "scratch.mat"


@given(
    arrays.arrays(
        st.sampled_from(["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]),
        arrays.array_shapes(min_dims=2, max_dims=4, max_side=4),
    ),
    st.booleans(),
)
def test_what_scipy_writes_is_read(scratch, array, compressed):
    fields = {"text": "x", "cells": np.array([1, "b"], object), "none": [], "inner": {"a": 1}, "last": array}
    savemat(scratch, {"a": array, "scan": fields}, do_compression=compressed)
    found = loaded(scratch)
    assert list(found) == ["a", "scan.none", "scan.last"]
    for name in ("a", "scan.last"):
        np.testing.assert_array_equal(found[name], array, strict=True)


@pytest.mark.parametrize("kind", ["v4", "v6", "v7"])
def test_each_level_has_real_complex_and_sparse_matrices(scratch, kind):
    scratch.write_bytes(FILES[kind])
    found = loaded(scratch)
    assert "note" not in found
    assert np.array_equal([found["psf"], found["z"], found["thin"]], [PSF, PSF * 1j, SEVERAL["thin"].toarray()])


def test_big_endian_doubles_may_be_stored_as_bytes(scratch):
    matrix = struct.pack(">4I2I2iHH4sHH4B", 6, 8, 6, 0, 5, 8, 2, 2, 1, 1, b"k", 4, 2, 1, 2, 3, 4)
    scratch.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(matrix)) + matrix)
    np.testing.assert_array_equal(loaded(scratch)["k"], np.array([[1.0, 3], [2, 4]]), strict=True)


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_octave_text_gives_its_arrays_and_not_those_inside_cells_or_strings(scratch, start):
    scratch.write_bytes(start + FILES["octave"])
    expected = {
        "bytes": np.uint8([[1, 2], [3, 4]]),
        "cube": np.arange(1.0, 13).reshape(2, 3, 2, order="F"),
        "diagonal": np.eye(2, 3),
        "n": np.array([[3.0]]),
        "none": np.zeros((0, 0)),
        "psf": np.arange(1.0, 7).reshape(2, 3),
        "sb": np.array([[True, False], [False, False]]),
        "scan.mask": np.array([[0.0, 1], [1, 1]]),
        "thin": np.array([[0, 5], [0, 0], [6j, 0]]),
        "truth": np.array([[True, False], [False, False]]),
        "yes": np.array([[True]]),
        "z": np.complex64([[1 + 2j, 3], [np.nan, -4j]]),
        "zlast": np.array([[np.nan, np.inf]]),
    }
    found = loaded(scratch)
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_a_kernel_is_taken_from_octave_text_and_a_titled_table_is_still_a_table(cli):
    Path("titled.txt").write_text("# name: mine\n# type: measured\n1 2 3\n4 5 6\n")
    for path in (OCTAVE, "titled.txt"):
        assert np.allclose(cli("kernel", path, "--json").lines[0]["kernel"], np.arange(1, 7).reshape(2, 3) / 21)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=120)
@given(st.data())
def test_any_damage_gives_arrays_of_the_listed_shape_or_one_message(scratch, kind, data):
    content = bytearray(FILES[kind])
    places = st.integers(0, len(content) - 1)
    for place, value in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=3)):
        content[place] = value
    scratch.write_bytes(content[: data.draw(st.none() | places)])
    try:
        is_sound = all(each.load(10_000).shape == each.shape for each in list_variables(scratch).values())
    except InputError as error:
        is_sound = str(error).startswith(str(scratch)) and "\n" not in str(error)
    assert is_sound


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FILES["v6"][:176] + b"\x63" + FILES["v6"][177:], "damaged"),
        (FILES["v7"][:-9], "truncated"),
        (FILES["octave"].replace(b" 4 5 6\n", b""), "3 numbers in place of 6"),
        (b"MATLAB 7.3 MAT-file", "damaged or truncated MATLAB 7.3"),
        (b"Octave-1-L\0", "binary"),
        (b"\x1f\x8b\x08\0", "gzip"),
    ],
    ids=range(6),
)
def test_the_command_names_the_fault(tvrestore, content, cause):
    Path("psf.mat").write_bytes(content)
    [line] = tvrestore("kernel", "psf.mat", status=2).stderr.splitlines()
    assert "psf.mat" in line
    assert cause in line


def test_a_wrong_checksum_is_noticed(scratch):
    content = saved(savemat, {"psf": PSF}, do_compression=True)
    scratch.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(InputError, match="damaged"):
        loaded(scratch)


@pytest.mark.parametrize("in_struct", [False, True])
def test_only_the_wanted_variable_is_loaded(workdir, in_struct):
    variables = {"operator": sparse.eye(1 << 18, format="csc"), "big": np.zeros((1000, 1000)), "psf": PSF}
    savemat("all.mat", {"s": variables} if in_struct else variables, do_compression=True)
    tracemalloc.start()
    try:
        values = list_variables(Path("all.mat"))["s.psf" if in_struct else "psf"].load(9)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()
    assert np.array_equal(values, PSF)


@pytest.mark.parametrize(
    ("beside", "field", "wanted", "opened"),
    [
        ("psf", "movie", ("kernel", "psf"), False),
        ("mask", "movie", ("mask",), False),
        ("mask", "movie", ("kspace", "mask"), True),
        ("kspace", "mask", ("kspace", "mask"), True),
    ],
)
def test_a_large_struct_is_loaded_only_if_it_may_be_needed(workdir, monkeypatch, beside, field, wanted, opened):
    savemat("all.mat", {"s": {field: np.zeros((20, 20))}, beside: PSF, "other": PSF})
    asked, load = set(), matlab_child._loaded
    monkeypatch.setattr(matlab_child, "_SMALL_STRUCT", 1000)
    monkeypatch.setattr(matlab_child, "_loaded", lambda *given: asked.update(given[1]) or load(*given))
    assert (f"s.{field}" in [name for name, *_ in matlab_child.arrays(Path("all.mat"), wanted)]) == opened
    assert asked == ({"s"} if opened else set())


def test_a_string_object_is_passed_over_and_the_last_of_one_name_counts(scratch):
    text = struct.pack("<4I2H4s2H4s2H4s", 6, 8, 17, 0, 1, 4, b"note", 1, 4, b"MCOS", 1, 3, b"str")
    first, second = saved(savemat, {"psf": PSF}), saved(savemat, {"psf": np.int16([[1, 2]])})
    scratch.write_bytes(first + struct.pack("<2I", 14, len(text)) + text + second[128:])
    [(name, values)] = loaded(scratch).items()
    assert (name, values.tolist(), values.dtype) == ("psf", [[1, 2]], np.int16)


def test_threads_get_their_own_values_after_a_crash(workdir):
    Path("bad.mat").write_bytes(FILES["v6"][:176] + b"\x63" + FILES["v6"][177:])
    with pytest.raises(InputError, match="damaged"):
        loaded("bad.mat")
    for number in range(8):
        savemat(f"{number}.mat", {"k": PSF * number})
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(loaded, [f"{number}.mat" for number in range(8)]))
    assert np.array_equal([each["k"] for each in found], [PSF * number for number in range(8)])


def test_an_unguarded_script_runs_once_and_nothing_in_its_folder_is_imported(workdir):
    savemat("psf.mat", {"psf": PSF})
    Path("scipy.py").write_text("raise SystemExit")
    Path("script.py").write_text(
        "from pathlib import Path\nfrom tvcli.files.variables import list_variables\n"
        "print(list_variables(Path('psf.mat'))['psf'].load(9).sum())"
    )
    done = subprocess.run([sys.executable, "-X", "dev", "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1.0\n", "")


def test_a_pickle_beside_the_wanted_variable_is_passed_over(cli):
    np.savez("k.npz", psf=PSF, notes=np.array([{}, {}]))
    assert np.allclose(cli("kernel", "k.npz", "--json").lines[0]["kernel"], PSF)
    np.savez("k.npz", psf=np.array([{}]), other=PSF)
    assert "pickled" in cli("kernel", "k.npz", status=2).stderr


def test_sizes_are_refused_from_the_header(cli, photo):
    photo("in.png")
    with zipfile.ZipFile("huge.npz", "w") as archive, archive.open("kspace.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (10**6, 10**6)})
    savemat("huge.mat", {"mask": sparse.eye(1 << 16, format="csc")}, do_compression=True)
    np.save("k.npy", np.ones((4, 4), complex))
    assert "--max-pixels" in cli("reconstruct", "huge.npz", status=1).stderr
    assert "--max-pixels" in cli("reconstruct", "k.npy", "--mask", "huge.mat", status=1).stderr
    assert "--max-pixels" in cli("inpaint", "in.png", "--mask", "huge.mat", status=1).stderr
    assert "save a small kernel" in cli("kernel", "huge.mat", status=2).stderr
