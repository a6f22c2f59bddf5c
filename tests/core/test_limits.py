"""The cores and the memory that a job may use, on mocked control groups of both versions."""

import math
import os
from types import SimpleNamespace

import psutil
import pytest

from tvcli.batch.executors import capacity
from tvcli.core.runtime import limits, threads
from tvcli.core.runtime.memory import free_memory

GB = 1 << 30
UNIFIED = "30 24 0:26 {root} {top} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
SPLIT = (
    "31 24 0:27 {root} {top}/cpu,cpuacct rw shared:5 - cgroup cgroup rw,cpu,cpuacct\n"
    "32 24 0:28 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
    "33 24 0:29 / {top}/unified rw - cgroup2 cgroup2 rw\n"
)


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine of 64 cores and 256 GB. Call it with the mounts, the process's groups and the groups' files."""
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(threads, "_core_limit", limits.core_limit)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=256 * GB))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def mount(mounts, groups, files, root="/"):
        top = tmp_path / "control groups"
        others = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        (tmp_path / "mountinfo").write_text(others + mounts.format(root=root, top=str(top).replace(" ", r"\040")))
        (tmp_path / "cgroup").write_text(groups)
        for name, content in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")

    return mount


def allowed():
    return threads.usable_cores(), free_memory() / GB


def test_without_control_groups_the_machine_is_the_limit(host):
    assert allowed() == (64, 256)


def test_version_2_takes_the_tightest_of_nested_groups(host):
    files = {
        "slurm/cpu.max": "1600000 100000",
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/other/cpu.max": "100000 100000",
        "slurm/memory.max": 64 * GB,
        "slurm/job/memory.max": 8 * GB,
        "slurm/job/memory.current": 5 * GB,
        "slurm/job/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {2 * GB}",
        "slurm/job/step/memory.max": "max",
    }
    host(UNIFIED, "0::/slurm/job/step\n", files)
    assert allowed() == (3, 6)


def test_version_1_takes_the_tightest_of_nested_groups(host):
    files = {
        "cpu,cpuacct/a/cpu.cfs_quota_us": 100000,
        "cpu,cpuacct/a/cpu.cfs_period_us": 50000,
        "cpu,cpuacct/a/b/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/a/b/cpu.cfs_period_us": 100000,
        "memory/c/memory.limit_in_bytes": 4 * GB,
        "memory/c/memory.usage_in_bytes": 2 * GB,
        "memory/c/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        "memory/c/d/memory.limit_in_bytes": 9223372036854771712,
    }
    host(SPLIT, "5:cpuset:/\n4:memory:/c/d\n3:cpu,cpuacct:/a/b\n0::/\n", files)
    assert allowed() == (2, 3)


@pytest.mark.parametrize(("root", "group"), [("/", "/"), ("/docker/1f", "/docker/1f"), ("/", "/../../outside")])
def test_a_container_sees_its_own_group_at_the_top(host, root, group):
    host(UNIFIED, f"0::{group}\n", {"cpu.max": "50000 100000", "memory.max": "max", "memory.high": GB}, root)
    assert allowed() == (1, 1)


def test_files_that_make_no_sense_set_no_limit(host):
    files = {"cpu.max": "0 0", "memory.max": "", "memory.high": 999 * GB, "memory.stat": "active_file many"}
    host(UNIFIED + "cut - cgroup2\n", "cut short\n0::/\n", files)
    assert allowed() == (64, 256)


def test_slurm_is_believed_without_control_groups(host, monkeypatch):
    for name, value in {"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 1024}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda process: SimpleNamespace(rss=GB))
    assert allowed() == (4, 7)


@pytest.mark.parametrize(("quota", "memory", "workers"), [(2, math.inf, 2), (32, 4 * GB, 3), (32, 0, 1)])
def test_the_limits_set_the_number_of_workers(host, monkeypatch, quota, memory, workers):
    host(UNIFIED, "0::/job\n", {"job/cpu.max": f"{quota}00000 100000", "job/memory.max": memory})
    monkeypatch.setattr(capacity, "_need", lambda job: GB)
    assert capacity.workers_for(range(100)) == workers
