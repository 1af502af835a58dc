"""Files that are written whole or not at all."""

import contextlib
import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]

# A draft of another machine's is taken for abandoned after this long.
_DRAFT_SECONDS = 24 * 3600


def check_destination(path: FilePath) -> Path:
    """`path`, if a file can go there. Call it before long work, not after."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {target}: it is a folder.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {target}: its folder is read-only.")
    return target


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    target = check_destination(path).resolve()
    stem, host = f".{target.name[:100]}.", f"{zlib.crc32(platform.node().encode()):08x}"
    _clear_drafts(target.parent, stem, host)
    draft = target.with_name(f"{stem}{host}-{os.getpid()}-{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _clear_drafts(folder: Path, stem: str, host: str) -> None:
    """Remove what killed writers of this file left behind, and spare the living."""
    import psutil

    form = re.compile(re.escape(stem) + r"(?:([0-9a-f]{8})-(\d+)-)?[0-9a-f]{8}\.tmp")
    with contextlib.suppress(OSError):
        for draft in filter(None, map(form.fullmatch, os.listdir(folder))):
            if draft[1] == host:
                in_use = psutil.pid_exists(int(draft[2]))
            else:
                age = time.time() - (folder / draft[0]).stat().st_mtime
                in_use = bool(draft[1]) and age < _DRAFT_SECONDS
            if not in_use:
                (folder / draft[0]).unlink()
