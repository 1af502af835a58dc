"""Files that are written whole or not at all, and archives that hold only data."""

import contextlib
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

FilePath = str | os.PathLike[str]
FORMAT_VERSION = 1


class FormatError(ValueError):
    """A file is damaged, is not ours, or comes from a later release."""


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
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    path: FilePath, kind: str, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """An `.npz` of `arrays`, with `header` as JSON text in its entry "header"."""
    header = {"format": f"mfg-toolkit {kind}", "format_version": FORMAT_VERSION, **header}
    for name, array in arrays.items():
        if np.asarray(array).dtype.hasobject:
            raise ValueError(f"Cannot save {name!r}: only arrays of numbers or text can be stored.")
    with replacing(path) as file:
        np.savez(file, header=json.dumps(header), **arrays)


@contextlib.contextmanager
def read_archive(path: FilePath, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The header and the arrays. A part that the caller misses counts as damage."""
    foreign = FormatError(f"{path} is not an mfg-toolkit {kind} file.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        file.seek(0)
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = _header(archive)
                if header.get("format") != f"mfg-toolkit {kind}":
                    raise foreign
                if header["format_version"] > FORMAT_VERSION:
                    raise FormatError(
                        f"{path} has format version {header['format_version']}, and this release "
                        f"reads up to {FORMAT_VERSION}. Upgrade mfg-toolkit."
                    )
                arrays = {name: archive[name] for name in archive if name != "header"}
            yield header, arrays
        except FormatError:
            raise
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FormatError(f"{path} is truncated or damaged: {cause}") from None


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError, AttributeError),
)


def _header(archive: Any) -> dict[str, Any]:
    try:
        header = json.loads(str(archive["header"]))
    except (KeyError, ValueError):
        return {}
    return header if isinstance(header, dict) else {}
