"""How much of this machine the process may use.

Containers and batch systems set their limits through Linux's control groups. A limit on a group
binds all groups inside it, so the tightest one between this process and the root counts.
"""

from __future__ import annotations

import math
import os
import re
import resource
from functools import cache
from pathlib import Path

_PROCESS = Path("/proc/self")


def cores() -> int:
    """The number of cores that this process may keep busy. Part of a core counts as one."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for group in _groups(_PROCESS, "cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def memory() -> int:
    """The bytes that this process may use in all, however many of them are free now."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    for group in _groups(_PROCESS, "memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


@cache
def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of a process's control group and of those around it, in either version. Finding
    them takes longer than a short simulation.
    """
    found: list[Path] = []
    member_of = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            member_of["cgroup2"] = Path(group)
        elif controller in controllers.split(","):
            member_of["cgroup"] = Path(group)
    for line in _read(process / "mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        kind, options = file_system.split(" ")[0], file_system.split(" ")[-1].split(",")
        if kind not in member_of or (kind == "cgroup" and controller not in options):
            continue
        # A container often has only its own part of the tree mounted.
        mounted, place = (Path(_unescape(field)) for field in mount.split(" ")[3:5])
        if member_of[kind].is_relative_to(mounted):
            inside = member_of[kind].relative_to(mounted)
            if ".." not in inside.parts:
                found += (place / group for group in (inside, *inside.parents))
    return found


def _unescape(field: str) -> str:
    """The kernel writes a space in a path as \\040."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _numbers(path: Path) -> list[int]:
    """The positive numbers in a file. No limit is spelt `max` or -1, which are left out."""
    return [int(word) for word in _read(path).split() if word.isdigit() and int(word) > 0]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
