"""Archives that hold only data."""

import contextlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mfg_envs.base.files import FilePath, replacing

FORMAT_VERSION = 2


class FormatError(ValueError):
    """A file is damaged, is not ours, or comes from a later release."""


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
            with zipfile.ZipFile(file) as archive:
                header = _header(archive)
                if header.get("format") != f"mfg-toolkit {kind}":
                    raise foreign
                if header["format_version"] > FORMAT_VERSION:
                    raise FormatError(
                        f"{path} has format version {header['format_version']}, and this release "
                        f"reads up to {FORMAT_VERSION}. Upgrade mfg-toolkit."
                    )
                names = [name for name in archive.namelist() if name != "header.npy"]
                arrays = {name.removesuffix(".npy"): _array(archive, name) for name in names}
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


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as entry:
        return np.lib.format.read_array(entry, allow_pickle=False)


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    try:
        header = json.loads(str(_array(archive, "header.npy")))
    except (KeyError, ValueError):
        return {}
    return header if isinstance(header, dict) else {}
