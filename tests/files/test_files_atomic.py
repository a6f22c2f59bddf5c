"""Outputs appear whole or not at all."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tvcli.errors import InputError
from tvcli.files import atomic
from tvcli.files.atomic import written
from tvcli.files.images import write_image

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, locks or limits")


def write(path, text, overwrite=False, then=None):
    with written(path, overwrite) as temporary:
        temporary.write_text(text)
        if then:
            then()


def test_folders_are_made_and_long_names_fit(tmp_path):
    path = tmp_path / "new" / "deep" / ("é" * 125 + ".txt")
    write(path, "whole")
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "whole")


def test_an_existing_file_needs_overwrite(tmp_path):
    write(tmp_path / "a", "old")
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path / "a", "new")
    write(tmp_path / "a", "new", overwrite=True)
    assert (tmp_path / "a").read_text() == "new"


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="already exists"):
        write(tmp_path / "a", "ours", then=lambda: (tmp_path / "a").write_text("theirs"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_an_interrupt_leaves_the_old_file_alone(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    write(tmp_path / "a", "old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "a", "new", overwrite=True, then=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_things_in_the_way_are_named(tmp_path):
    write(tmp_path / "file", "")
    with pytest.raises(InputError, match=r"cannot make the folder .*file is a file"):
        write(tmp_path / "file" / "sub" / "a", "")
    with pytest.raises(InputError, match="is a folder"):
        write(tmp_path, "", overwrite=True)


@posix_only
def test_two_writers_do_not_mix(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_PATIENCE", 0.1)

    def second_writer():
        with pytest.raises(InputError, match="another run"):
            write(tmp_path / "a", "second")

    write(tmp_path / "a", "first", then=second_writer)
    assert (tmp_path / "a").read_text() == "first"


@posix_only
def test_a_second_writer_waits_for_the_first(tmp_path):
    with ThreadPoolExecutor() as pool:
        second = []

        def start_second():
            second.append(pool.submit(write, tmp_path / "a", "second", overwrite=True))
            time.sleep(0.1)

        write(tmp_path / "a", "first", then=start_second)
        second[0].result()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["second"]


@posix_only
def test_what_a_killed_process_left_is_cleared(tmp_path):
    script = (
        "import os, pathlib; from tvcli.files.atomic import written\n"
        "with written(pathlib.Path('a'), False) as part: part.write_text('half of a text'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    assert [path.name[0] for path in tmp_path.iterdir()] == ["."]
    write(tmp_path / "a", "whole")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "whole")]


@posix_only
@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "bmp", "pgm", "npy", "fits"])
@pytest.mark.parametrize("share", [0.5, 0.99])
def test_a_full_disk_gives_one_message_and_no_file(tmp_path, suffix, share):
    import resource

    values, path = np.random.default_rng(0).integers(0, 256, (100, 100), np.uint8), tmp_path / f"a.{suffix}"
    write_image(path, values)
    room, limits = int(share * path.stat().st_size), resource.getrlimit(resource.RLIMIT_FSIZE)
    path.unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(InputError, match="disk is full"):
            write_image(path, values)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == []
