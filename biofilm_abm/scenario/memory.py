"""How much memory a run may take here."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# What Python and the compiled code take before any array, at the least.
_OWN_ADDRESSES, _OWN_BYTES = 600_000_000, 250_000_000


def usable_memory(root: Path = Path("/")) -> int:
    """The bytes left for arrays: the machine's, unless `ulimit`, a container or a batch job allows fewer."""
    import psutil

    limits = [*_ulimits(), *((limit, _OWN_BYTES) for limit in _group_limits(root))]
    return min([psutil.virtual_memory().total, *(max(limit - own, limit // 10) for limit, own in limits)])


def _ulimits() -> Iterator[tuple[int, int]]:
    if sys.platform != "win32":
        import resource

        for kind, own in ((resource.RLIMIT_AS, _OWN_ADDRESSES), (resource.RLIMIT_DATA, _OWN_BYTES)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit, own


def _group_limits(root: Path) -> Iterator[int]:
    """The limits of this process's Linux control groups, of either version, and of the groups above them."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = PurePosixPath(path.lstrip("/"))
        for place in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such group in a container's view, or "max"
                yield int((root / "sys/fs/cgroup" / folder / place / name).read_text())
