"""How many series fit into the memory that this process may use."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.series import SeriesDetector

#: What a series takes beside its particles after six weeks, with its share of the rows that are read or deferred.
_BYTES_PER_SERIES = 50_000
#: A sampling filter holds its particles several times over.
_COPIES_OF_PARTICLES = 3
#: This is left for the compiled filter, and for libraries that have yet to be loaded.
_RESERVE = 200_000_000
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def room_for_series(example: SeriesDetector) -> float:
    """Return how many more series like this one fit. That is infinite where the system does not say."""
    loop = example.loop
    if isinstance(loop, CompiledLoop):
        particles = loop.memory.nbytes
    else:
        particles = _COPIES_OF_PARTICLES * 8 * loop.count * loop.process.width
    return max((free_memory() - _RESERVE) / (_BYTES_PER_SERIES + particles), 1000)


def free_memory() -> float:
    """Return the bytes left under the lowest limit: the machine's, its container's, or one that `ulimit` has set."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident, data = resource.getpagesize(), 0, 0, 0
    with suppress(OSError):
        mapped, resident, _, _, _, data, _ = (page * int(size) for size in Path("/proc/self/statm").read_text().split())
    left = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - used)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # It is "max" if there is none.
            left.append(int(Path(path).read_text()) - resident)
    return min(left)
