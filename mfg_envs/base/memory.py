"""How much memory there is, and the refusal of what cannot fit."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

_ALWAYS_FITS = 2**27
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request before it allocates, if it cannot fit."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := available_memory()):
        raise MemoryError(
            f"{what} needs about {n_bytes / 10**9:,.1f} GB, and {free / 1e9:,.1f} GB is free. "
            f"{remedy}"
        )


def available_memory() -> float:
    """The bytes that this process can still take, within its control groups and its `ulimit`."""
    import psutil

    process = psutil.Process()
    own, rooms = process.memory_info(), [psutil.virtual_memory().available]
    rooms += [limit - max(used, own.rss) for limit, used in _group_limits()]
    for name, held in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            rooms.append(limit - getattr(own, held))
    return float(max(min(rooms), 0))


def _group_limits() -> Iterator[tuple[int, int]]:
    """The limit and the use of each control group that holds this process, in either version."""
    try:
        lines = _OWN_GROUPS.read_text()
    except OSError:
        lines = "0::/"
    for controllers, group in re.findall(r"^\d+:([^:]*):/(.*)", lines, re.MULTILINE):
        if controllers and "memory" not in controllers.split(","):
            continue
        root = _GROUPS / controllers
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (root / part for part in (group, *Path(group).parents)):
            with contextlib.suppress(OSError, ValueError):  # No such group, or no limit in it.
                yield int((folder / name).read_text()), _used_in(folder)


def _used_in(group: Path) -> int:
    """What a group holds, without the file cache, which the system gives up on demand."""
    stat = group / "memory.stat"
    text = stat.read_text() if stat.exists() else ""
    return int(found[1]) if (found := re.search(r"^(?:anon|total_rss) (\d+)", text, re.M)) else 0
