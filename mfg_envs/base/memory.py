"""How much memory there is, and the refusal of what cannot fit."""

import contextlib
from pathlib import Path

_ALWAYS_FITS = 2**27


def available_memory() -> float:
    """The bytes that this process can still take, within its container's limit if it has one."""
    import psutil

    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request before it allocates, if it cannot fit."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := available_memory()):
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. "
            f"{remedy}"
        )
