"""The cores and the memory that this process may use."""

import contextlib
import math
import os
import sys
from pathlib import Path

# A container's limit, under versions 2 and 1 of Linux's control groups.
_QUOTAS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    """Return the number of cores, within the process's affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def memory() -> float:
    """Return the bytes that the machine, its container and ``ulimit -v`` allow at most."""
    if sys.platform == "win32":
        # Windows grants no memory that it lacks, so a MemoryError comes in time.
        return math.inf
    import resource

    page = resource.getpagesize()
    limits = [os.sysconf("SC_PHYS_PAGES") * page]
    for quota in _QUOTAS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(quota).read_text()))
    addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
    if addresses != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            addresses -= int(Path("/proc/self/statm").read_text().split()[0]) * page
        limits.append(addresses)
    return min(limits)
