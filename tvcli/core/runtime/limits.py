"""What the job may use of the machine, by its control groups (Docker, Kubernetes, systemd, Slurm) and by Slurm's word.

A limit on any group above the process's own holds too.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# A group's controllers and name; a hierarchy's root, mount point, version and options.
_MEMBERSHIP = re.compile(r"^\d+:([^:\n]*):(.*)$", re.M)
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", re.M)
# The files of a limit and of what is in use, and the prefix of the keys in memory.stat that count subgroups too.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def core_limit() -> float:
    """Return the cores' worth of time that the job may take, or infinity."""
    limits = [_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or math.inf]
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)


def memory_left() -> float:
    """Return the bytes that the job may still take, or infinity. Cached files give way, so they count as free."""
    left = [_left_by_slurm()]
    for group in _groups("memory"):
        counts = dict(re.findall(r"(\w+) (\d+)", _text(group / "memory.stat")))
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if (limit := _number(group / limit_file)) is not None:
                cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                left.append(limit - max((_number(group / use_file) or 0) - cached, 0))
    return max(min(left), 0)


def _left_by_slurm() -> float:
    """Some sites enforce a job's memory by polling, with no control group."""
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * (_slurm("CPUS_ON_NODE") or 1)
    if not megabytes:
        return math.inf
    import psutil

    return (megabytes << 20) - int(psutil.Process().memory_info().rss)


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's control group and of those above it, in either version."""
    memberships = _MEMBERSHIP.findall(_text(_PROCESS / "cgroup"))
    for *places, kind, options in _MOUNT.findall(_text(_PROCESS / "mountinfo")):
        if kind == "cgroup" and controller not in options.split(","):
            continue
        root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place) for place in places)
        for controllers, name in memberships:
            if (controller if kind == "cgroup" else "") in controllers.split(","):
                own = PurePosixPath(name)
                # A container sees its own group as the top, under whatever name.
                below = own.relative_to(root) if own.is_relative_to(root) and ".." not in own.parts else PurePosixPath()
                yield from (Path(point, folder) for folder in (below, *below.parents))


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _number(path: Path) -> int | None:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else None
