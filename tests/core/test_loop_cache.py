"""Compiled loops are kept between runs, and a cache that is damaged or cannot be written costs only time."""

import errno
import os

import numba
import pytest
from numba.core import caching

from tvcli.core.fused.jit import loop
from tvcli.core.runtime.engine import announcing_to


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def compiles(value=3):
    """Run a loop as a new process would, and tell whether it had to be compiled."""

    def halved(number):
        return number / 2

    stages = []
    with announcing_to(lambda stage, share: stages.append(stage)):
        assert loop(halved)(value) == value / 2
    return bool(stages)


def flipped(content):
    return content[:-200] + bytes(byte ^ 1 for byte in content[-200:-100]) + content[-100:]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[: len(content) // 2], flipped])
def test_a_damaged_cache_is_made_again(cache, suffix, damage):
    assert compiles()
    [path] = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert compiles()
    assert not compiles()


def test_code_that_was_saved_under_other_types_is_not_run(cache):
    assert compiles(3)
    assert compiles(3.5)
    integers, floats = sorted(cache.rglob("*.nbc"))
    floats.write_bytes(integers.read_bytes())
    assert compiles(3.5)


def test_a_full_disk_gets_a_warning(cache, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    with pytest.warns(UserWarning, match="No space left on device.*NUMBA_CACHE_DIR"):
        assert compiles()


def test_no_writable_folder_gets_a_warning(cache, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    with pytest.warns(UserWarning, match="no folder .* is writable.*NUMBA_CACHE_DIR"):
        assert compiles()


@pytest.mark.parametrize("variable", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_NUM_THREADS": "0"}])
def test_a_compiler_that_cannot_work_is_named(tvrestore, photo, variable):
    photo("a.png")
    [message] = tvrestore("denoise", "a.png", env=os.environ | variable, status=2).stderr.splitlines()
    assert "NUMBA_" in message
