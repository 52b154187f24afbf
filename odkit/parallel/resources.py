"""Refuses a job that cannot fit, before it starts."""

import contextlib
import math
import os
import shutil
import sys
from pathlib import Path

import psutil

from odkit.errors import InputError

_CONTROL_GROUP = Path("/sys/fs/cgroup")


def _control_group(*names: str) -> list[float]:
    """The numbers in the first of a container's limit files that exists. A limit that is not set is infinite."""
    for name in names:
        with contextlib.suppress(OSError, ValueError):
            words = (_CONTROL_GROUP / name).read_text(encoding="ascii").split()
            return [math.inf if word in ("max", "-1") else float(word) for word in words] or [math.inf]
    return [math.inf]


def cores() -> int:
    """Count the cores that this process may run on, or a container's quota if that is less."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota, *rest = _control_group("cpu.max", "cpu/cpu.cfs_quota_us")
    if math.isinf(quota):
        return count
    period, *_ = rest or _control_group("cpu/cpu.cfs_period_us")  # version 1 keeps it in a file of its own
    return max(min(count, math.ceil(quota / period)), 1)


def free_memory() -> float:
    """The least of what the machine, a container and ``ulimit -v`` leave."""
    used = psutil.Process().memory_info()
    limits = [
        psutil.virtual_memory().available,
        _control_group("memory.max", "memory/memory.limit_in_bytes")[0] - used.rss,
    ]
    if sys.platform != "win32":
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if limit != resource.RLIM_INFINITY:
            limits.append(limit - used.vms)
    return max(min(limits), 0.0)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def require(job: str, memory_bytes: float, fix: str, folder: Path | None = None, disk_bytes: float = 0.0) -> None:
    """Refuse a job that needs more memory than is free, or more room than there is in ``folder``."""
    available = free_memory()
    if memory_bytes > available:
        raise InputError(f"{job} needs about {_size(memory_bytes)} of memory, and {_size(available)} is free; {fix}")
    if folder is not None:
        existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError("is not a folder that can be written to; choose another place for the results", existing)
        free = shutil.disk_usage(existing).free
        if disk_bytes > free:
            raise InputError(f"{job} needs about {_size(disk_bytes)} of disk, and {_size(free)} is free; {fix}", folder)
